"""C as people write it has C's meaning, on every device."""

import subprocess
import sys

import numpy as np
import pytest
from conftest import need
from oracles import ROOT
from snippets import dynamic

import gpusmc

TOP = r"""
#include <math.h>
#include <float.h>
#include <limits.h>
#include <stdio.h>
/* A comment is only a comment: Schön, ${\sigma}^2$, 95
 % of cases,
 ## and so on */
#ifndef QUIET
#define QUIET 2
#endif
#if defined(LOUD) || QUIET < 1
#error not this way
#elif QUIET == 2 && INT_MAX > 32767
#define SD 1.5e-1f
#endif
#define e 100
#define JOIN(a, b) a##b
#define FIRST(a, ...) a
#define LARGER(a, b) ({ real left = (a), right = (b); left > right ? left : right; })
#define WHEN(k) case k:
typedef enum { LOW = 1, HIGH = LOW << 2, NEXT } Regime;
typedef real Matrix[2][2];
typedef struct { real rate; int size[2]; } Site;
typedef union { float number; unsigned bits; } Bits;
const long N = 7;
const real dt = 0.5, ROOT = sqrt(4.0), W[] = {1, 2, 3,};
Site SITES[] = {{0.5, {1, 2}}, {.size[1] = 9, .rate = 2}, 3, 4, 5, [11] = {7}};
const real *const ROWS[2] = {W, W + 2};
real total(const real v[], int n);
real trace(const Matrix m) { return m[0][0] + m[1][1]; }
void twice(double *v) { *v *= 2; }
Site doubled(Site site) { site.rate *= 2; return site; }
real squares(int n) { real each[n]; for (int k = 0; k < n; k++) each[k] = k * k; return total(each, n); }
real total(const real v[], int n) { real sum = 0; for (const real *at = v; at != v + n; ++at) sum += *at; return sum; }
#define SUM total
int duff(int count) { int done = 0; switch (count % 2) do { case 0: done++; case 1: done++; } while ((count -= 2) > 0); return done; }
"""
# `one` is 1, but not known to be until the model runs.
CASES = {
    "x = p->whole;": 3,
    "x = p->half + p->rest[0] + p->rest[2] + p->quiet;": 0.5 + 4 + 0.15,
    "x = sizeof p->rest / sizeof p->rest[0] + sizeof(Site) / sizeof(Site);": 4,
    "Regime regime = one; x = regime + NEXT + dt + d->dt + ROOT;": 9.5,
    "x = SUM(W, 3) + JOIN(to, tal)(p->heights + 1, 2) + FIRST(1e1, 2, 3) + LARGER(one, -4);": 6 + 5 + 10 + 1,
    "static const real w[3] = {1, 2, 3}; x = w[one] + ROWS[one][0];": 5,
    "x = SITES[one].size[1] + SITES[2 * one].size[0] + SITES[11 * one].rate + doubled(SITES[0]).rate;": 9 + 4 + 7 + 1,
    "Matrix m = {{one, 2}, {3, 4}}; x = trace(m) + total((real[]){one, 5}, 2) + total(&m[0][0], 4);": 5 + 6 + 10,
    "x = 3 * one; twice(&x);": 6,
    "int k = 6 * one; k^=3; k %= 7; k <<= 3; k |= 3; k &= ~2; k >>= 1; k *= 3; k /= 2; k -= 1; x = k;": 29,
    "\n#if 10LL > 3 && 5ull == 5\nx = one;\n#else\nx = 0;\n#endif\n": 1,
    "real v[4] = {one, 2, 3, 4}; memmove(v + 1, v, 3 * sizeof(real)); memmove(v, v + 1, 2 * sizeof *v); x = 10 * v[3] + v[1];": 32,
    "int v[40]; memset(v, 0, sizeof v); v[one]++; Site a = {2}, b; memcpy(&b, &a, sizeof a); memset(&a, 0, sizeof a); x = v[1] + b.rate + a.rate;": 3,
    "x = squares(3 + one) + duff(5 * one) + duff(4 * one);": 14 + 5 + 4,
    "Bits bits = {.number = one}; bits.bits += 1 << 23; x = bits.number + as_float(as_int(bits.number));": 4,
    "switch (one) { case 0: break; WHEN(1) x = 7; }": 7,
    "x = -7 * one / 2 + -7 * one % 4 + (-1 < 0u) + (unsigned char)(300 * one) + 010 + 0x10 + 'a' + (one << 33l >> 1);": -6 + 44 + 24 + 97 + 1,
    "real new = one, kernel = 2, half = 3; int class = new > 0, global = 4; x = new + kernel + half + class + global;": 11,
    "\n#pragma unroll\nfor (int k = 0; k < 3; k++) x += 1;\n": 3,
    "x = (int)pow(2, 4 * one) + (pow(10, 3 * one) == 1000) + (pow(3 * one, 5) == 243) + (pow(10, -2 * one) == 0.01);": 19,
    "for (int k = -9; k < 10; k++) x += log10(pow(10, k * one)) == k && log2(exp2(3 * k * one)) == 3 * k;": 19,
    "x = lround(2.6 * one) + tgamma(5 * one) + cbrt(27 * one) + ldexp(one, 3) + remainder(5 * one, 3) + fdim(one, 3);": 37,
    "int power; real whole; x = frexp(12 * one, &power) + power + modf(2.5 * one, &whole) + whole;": 0.75 + 4 + 2.5,
    "x = (FLT_EPSILON == 0x1p-23f) + (FLT_MAX > 3e38) + (INT_MIN < 0) + (nextafter(one, 2) > 1) + cos(M_PI_2 * one) * 0;": 4,
    "uint k = 3; x = sign(-one) * pown(2, k) + mix(0, 4, 0.25) + step(0, one) + native_exp(one - 1) + popcount(7 * one) + expf(0);": -1,
    "float4 v = (float4)(one, 2, (float2)(2, 4)); v.xy += 1; v = v.wzyx * 2; x = v.x + dot(v.lo, v.hi) + length((float2)(3, 4));": 8 + 64 + 5,
    "int k = 0; again: if (++k < 3 + one) goto again; x = k;": 4,
}  # fmt: skip
PARAMS = "real whole = N / 2, half = (real)1 / 2, rest[HIGH - 1] = {4}; int one = 1;\n#if QUIET\nreal quiet = SD;\n#else\nreal quiet = 5;\n#endif\n"


def ordinary(write):
    helpers = "".join(
        f"real case{k}(const Params *p, const Data *d, int one) {{ real x = 0; {text} return x; }}\n"
        for k, text in enumerate(CASES)
    )
    init = "".join(f"s->x[{k}] = case{k}(p, d, p->one + (uniform_rng(rng, 0, 1) > 1));\n" for k in range(len(CASES)))
    text = dynamic(f"real x[{len(CASES)}];", PARAMS, init=init, top=TOP, more=helpers)
    return gpusmc.Model(write(text), tables={"heights": [1.0, 2.0, 3.0]})


def test_ordinary_c(on, write):
    found = gpusmc.simulate(ordinary(write), 1, replicates=3, **on)["x"][2, 0]
    assert dict(zip(CASES, found, strict=True)) == pytest.approx(CASES, rel=1e-6)


@pytest.mark.parametrize("target", ["sm_89", "gfx90a"])
def test_it_builds_for_gpus_from_ascii(write, target):
    try:
        assert gpusmc.check(ordinary(write), target=target, precision="single").source.isascii()
    except gpusmc.DeviceError as error:
        need("needs" not in str(error), error)
        raise


def test_large_private_arrays_run_one_particle_at_a_time(anywhere, write):
    step = "real all[20000]; for (int k = 0; k < 20000; k++) all[k] = k; s->x = all[discrete_range_rng(rng, 0, 19999)];"
    path = write(dynamic(step=step))
    result = gpusmc.ParticleFilter(path, 600, **anywhere).run([0.0, 0.0])
    assert result.mean["x"][1] == pytest.approx(10_000, abs=4 * 5774 / 600**0.5)
    assert list(gpusmc.check(path, **anywhere).scalar or ["transition"]) == ["transition"]


@pytest.mark.parametrize("device", ["auto", "host:debug"])
def test_printf(write, device):
    path = write(dynamic(step=r'printf("%s \"%d\" %.1f%% ö\n", "row", d->t, s->x + 2);'))
    code = f"import gpusmc; gpusmc.ParticleFilter({str(path)!r}, 3, device={device!r}).run([0.0, 0.0])"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT).decode() == 'row "1" 2.0% ö\n' * 3


def test_the_program_does_not_grow_with_a_loop_or_a_table(write):
    more = "real near(const Params *p, real x) { real sum = 0; for (int k = 0; k < p->w_size; k++) sum += normal_lpdf(p->w[k], x, 10); return sum; }"
    path = write(dynamic(score="near(p, s->x)", more=more))
    sources = [gpusmc.check(gpusmc.Model(path, tables={"w": np.zeros(size)})).source for size in (300, 300_000)]
    assert sources[0].count("\n") == sources[1].count("\n") and "smc_report(int_tables" not in sources[0]


def test_what_does_not_vary_leaves_the_loop_over_particles(write):
    score = "student_t_lpdf(d->y, p->a, s->x, 1) + lgamma(d->y) + slow(p)"
    more = (
        "real slow(const Params *p) { real sum = 0; for (int k = 0; k < 500; k++) sum += cos(k * p->a); return sum; }"
    )
    source = gpusmc.check(write(dynamic(score=score, more=more)), device="host:debug").source
    before, within = source.split("APART void move_particles_of")[1].split("\n}")[0].split("EACH(index")
    assert "smc_cos(" in before and within.count("smc_") == 1 and "smc_log_positive(" in within


def test_a_later_process_skips_the_front_end():
    code = "import gpusmc, sys; gpusmc.ParticleFilter('ar1', 9).run([0.0]); print('pycparser' in sys.modules)"
    assert [subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True) for _ in range(2)][
        1
    ] == "False\n"
