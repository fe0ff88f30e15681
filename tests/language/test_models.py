"""Reading model files."""

import numpy as np
import pytest
from oracles import EVERYTHING

import gpusmc

BODY = """
void init(State *s, const Params *p, const Data *d, Rng *rng) { s->x = START; }
void transition(State *s, const Params *p, const Data *d, Rng *rng) { }
real log_likelihood(const State *s, const Params *p, const Data *d) { return 0; }
"""


def test_newcomers_c_works_everywhere(on, write):
    path = write(
        """
        #include <math.h>
        #define N (1 + 1)
        #define TILE 3
        enum { FIRST, DEAD, THIRD };  // names that the engine also uses
        typedef struct { real x; } Job;
        static const int COUNT = N + 1;
        const real weights[3] = {0.5, 1e1, .25f};
        typedef struct { real x, half[N][COUNT]; int new; } State;
        struct Params { real rate = log(2.0), pair[N] = {1, -2}; int local = 7; };
        real step(real x);
        static inline real logit(real x) { return 2 * x; }  /* clashes with the library */
        real step(real x) { return x > 0 ? logit(x) : 0; }  // and with OpenCL
        real start(State *s, const Params *p) {
            s->new = p->local + p->grid[p->grid_columns + THIRD] + max(1, abs(-TILE));
            for (int a = 0; a < N; ++a) for (int b = 0; b < COUNT; b++) s->half[a][b] = p->pair[a] * weights[b];
            return step(exp(p->rate)) + sqrt(4) + p->heights[1] + ${extra};
        }
        #define START \\
            start(s, p)
        """
        + BODY
    )
    model = gpusmc.Model(path, extra=0.5, tables={"grid": [[1, 2, 3], [4, 5, 6]], "heights": [0.0, 0.25]})
    mean = gpusmc.ParticleFilter(model, 40, **on).run(np.zeros(1)).mean
    assert mean["x"][0] == pytest.approx(6.75) and mean["new"][0] == 16
    np.testing.assert_allclose(mean["half"][0], [[0.5, 10, 0.25], [-1, -20, -0.5]])


def test_a_compile_error_names_the_included_file_and_line(write):
    write(
        "## a comment\n% for k in range(3):\n#define A${k} \\\n  1\n% endfor\n<%\n a = 1\n%>\nreal "
        "helper(void) {\n return A1 + wrong;\n}\n",
        "part one.cl",
    )
    path = write('struct State {\n real x;\n};\n#include "part one.cl"\n#define START helper()' + BODY, "main.cl")
    with pytest.raises(gpusmc.ModelError, match=r"(?s)part one\.cl:10: .*wrong"):
        gpusmc.ParticleFilter(path, 10).run(np.zeros(1))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\nstruct State { real x[${k}]; };", r"bad\.cl:2: a template variable is not set"),
        ("\n\n% if True\n", r"bad\.cl:3"),
        ("\n<% 1 / 0 %>", r"bad\.cl:2: ZeroDivisionError"),
        ("struct State {\n double x; };", r"bad\.cl:2: .*real or int"),
        ("struct State { real x }\n;", r"bad\.cl:1: expected ';'"),
        ("struct State { real x; }\nvoid init(State *s) { }", r"bad\.cl:1: .*';'"),
        ("struct State { real x[0]; };", "positive whole"),
        ("struct State { real x[1000000000]; };", "tables"),
        ("struct Params { real a[2] = {1, 2, 3}; };", "2 elements but 3"),
        ("struct State { real x; };\nreal counter = 0; void count(void) { counter++; }", r"bad\.cl:2: .*const"),
        ('#include "bad.cl"', "includes itself"),
        ('\n#include "absent.cl"', r"bad\.cl:2: no model file"),
        ("struct State { real x; };\n/* open", r"bad\.cl:2: .*never closed"),
        ("", "neither"),
        ("struct State { real x; };\nvoid init(State *s) { }", r"(?s)bad\.cl:2: .*void init\(State \*s, const Params"),
    ],
)
def test_mistakes_name_their_line(write, text, message):
    with pytest.raises(gpusmc.ModelError, match=message):
        gpusmc.ParticleFilter(write(text, "bad.cl"), 10)


def test_the_registry_and_the_hash(write):
    gpusmc.register("mine", EVERYTHING)
    included = gpusmc.Model(write('\ufeff// Débit\r\n<%include file="mine"/>\r\n'))
    assert included.hash == gpusmc.Model("mine").hash != gpusmc.Model("ar1").hash
    with pytest.raises(gpusmc.ModelError, match="did you mean 'volatility'"):
        gpusmc.Model("volatilty")
    with pytest.raises(gpusmc.ModelError, match="no template variable 'rho'"):
        gpusmc.Model("cox", rho=0.5)


def test_a_file_name_stays_text(write):
    path = write("struct State { real x; };\n#define START 1" + BODY, 'a"\n#error no\\.cl')
    assert gpusmc.ParticleFilter(path, 5).run(np.zeros(1)).mean["x"][0] == 1


def test_parameters_are_checked():
    for params, message in [
        ({"roh": 1}, "did you mean 'rho'"),
        ({"rho": "0.5"}, "numeric"),
        ({"rho": [[1]]}, "shape"),
        ({"rho": [1, 2], "mu": [1, 2, 3]}, "differ"),
    ]:
        with pytest.raises(gpusmc.OptionError, match=message):
            gpusmc.ParticleFilter("ar1", 10, params=params).run([0.0])
