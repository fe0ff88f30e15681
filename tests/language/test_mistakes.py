"""Mistakes in a model are named with their file, line and a caret; those that only running can show, with row and particle."""

import random
import re
import warnings

import numpy as np
import programs
import pytest
from oracles import MODELS
from snippets import dynamic

import gpusmc
from gpusmc.language.assembly import assemble
from gpusmc.templates import Target
from gpusmc.tools.checking import main_program

DOUBLING = "#define A0 1 + 1\n" + "".join(f"#define A{k + 1} A{k} + A{k}\n" for k in range(60))
CALLING = "real f0(real x) { return x + 1; }\n" + "".join(
    f"real f{k + 1}(real x) {{ return f{k}(f{k}(x)); }}\n" for k in range(60)
)


# The caret belongs under what follows `§`.
@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"step": "s->x = normal_rng(&§rng, 0, 1);"}, r"argument 1 of normal_rng must be Rng \*.*leave out the &"),
        ({"step": "s->x = §normal_rng(0, 1);"}, "takes 3 arguments, not 2; the first is rng"),
        ({"step": "s->x = §normal_rgn(rng, 0, 1);"}, "did you mean normal_rng"),
        ({"step": "s->x = p->§b;"}, "Params has no field b"),
        ({"step": "s.§x = 1;"}, "write ->x"),
        ({"step": "p->§a = 1;"}, "const"),
        ({"step": "s->x = s->§x ^ 2;"}, "use pow"),
        ({"step": "real sum; §sum += 1; s->x = sum;"}, "sum is used before it is set"),
        ({"step": "real sum; for (int k = 0; k < 99; k++) §sum += k; s->x = sum;"}, "sum is used before it is set"),
        ({"step": "real v[2]; v[0] = 1; s->x = v[§1];"}, "v is used before it is set"),
        ({"state": "real v[2], x;", "step": "s->v[§2] = 9;"}, "index 2 is out of bounds for 2 elements of v"),
        ({"state": "real v[2], x;", "step": "for (int k = 0; k <= 2; k++) s->v[§k] = 9;"}, "index 2 is out of bounds"),
        ({"step": "s->x = 1 / §0;"}, "integer division by zero"),
        ({"top": "void f(real *v) { *v = 1; }", "step": "int k; f(&§k);"}, r"must be real \*, and this is int \*"),
        ({"top": "real f(real x) { return §f(x); }", "step": "s->x = f(1);"}, "calls itself"),
        ({"step": "s->x = §1\ns->x = 2;"}, "expected ';'"),
        ({"step": "s->x = 1 §− 2;"}, "outside a comment"),
        ({"step": "§break;"}, "outside any loop"),
        ({"params": "int k = §2.5;"}, "not a constant int"),
        ({"params": "real<lower=0> §a = -1;"}, "cannot be -1"),
        ({"params": "simplex §w;"}, "must be an array"),
        ({"state": "§real<lower=0> x;"}, "only fields of Params have supports"),
        ({"top": "§#error too few"}, "too few"),
        ({"top": DOUBLING, "step": "\n§s->x = A60;"}, "more than 200,000 tokens"),
        ({"step": "s->x = " + "(" * 62 + "§" + "(" * 9 + "1" + ")" * 71 + ";"}, "nested more than 63 deep"),
    ],
)
def test_errors(tmp_path, parts, message):
    marked, path = dynamic(**parts), tmp_path / "Modèles (1)" / "model.cl"
    path.parent.mkdir()
    path.write_text(marked.replace("§", ""))
    with pytest.raises(gpusmc.ModelError, match=message) as caught:
        gpusmc.ParticleFilter(path, 4)
    first, shown, caret = str(caught.value).split("\n")
    before, after = marked.split("§")
    assert first.startswith(f"{path}:{before.count(chr(10)) + 1}: ")
    assert after.startswith(shown[len(caret) - 1 :].rstrip()[:20])


def test_runaway_calls_and_sums_are_refused(write):
    with pytest.raises(gpusmc.ModelError, match="operations"):
        gpusmc.Model(write(dynamic(top=CALLING, step="s->x = f60(s->x);")))
    with pytest.raises(gpusmc.ModelError, match="nested over a thousand deep"):
        gpusmc.Model(write(dynamic(step="s->x = " + "!" * 30_000 + "1;")))
    long = write(dynamic(step="s->x = " + " + ".join(["p->a"] * 1000) + ";"))
    assert gpusmc.simulate(long, 2, device="host:debug")["x"][1] == 1000


def test_what_can_run_right_is_warned_of_and_runs(write):
    top = """real side(real x) { if (x >= 0) return 1; else if (x < 0) return -1; }
    real corner(const real *m) { return m[3]; }
    real log_likelihood(State *s, Params *p, Data *d) { d->y -= 1; return -d->y * d->y; }
    void unused(real *out, const State *s) { real v[2] = {0}; out[0] = v[2]; }"""
    text = dynamic(top=top, init="real m[2][2] = {1, 2, 3, 4}; s->x = side(-1) + corner(m);").replace(
        "real log_likelihood(const", "real other(const"
    )
    with pytest.warns(RuntimeWarning) as caught:
        result = gpusmc.ParticleFilter(write(text), 1000).run([1.0])
    assert result.log_evidence == 0 and result.mean["x"][0] == 3
    said = " ".join(str(each.message) for each in caught)
    assert all(
        words in said for words in ("without returning a value", "one flat array", "log_likelihood changes Data")
    )


FAULTY = dynamic(
    "real x[2], big[50]; int k;",
    "int place = 0, far = 0, cell = 0, parts = 1, sign = 1;",
    step="""int odd = d->t == 2 && s->k;
    s->x[odd * p->place] = 1;
    s->big[odd * p->far] = 1;
    s->x[0] = last(p->early, odd * p->cell);
    s->x[1] = INT_MIN / (odd ? p->parts : 1) + positive(odd ? p->sign : 1);""",
    init="s->k = bernoulli_rng(rng, 0.02);",
    top="real last(const real *v, int k) { return v[k]; }\nreal positive(int k) { if (k > 0) return k; }",
)


@pytest.mark.filterwarnings("ignore:.*positive can reach its end")
def test_faults_name_their_line_row_and_particle(on, write):
    model = gpusmc.Model(write(FAULTY), tables={"early": [1.0, 2.0], "late": [7.0, 8.0]})
    healthy = gpusmc.ParticleFilter(model, 1100, params={"parts": -1}, **on).run(np.zeros(3))
    for params, message in [
        ({"place": 2}, ":8: index 2 is out of bounds for 2 elements"),
        ({"far": -(10**9)}, ":9: index -1000000000 is out of bounds for 50 elements"),
        ({"cell": 2}, ":1: index 2 is out of bounds"),
        ({"parts": 0}, ":11: integer division by zero"),
        ({"sign": 0}, ":2: this function ended without returning a value"),
    ]:
        with pytest.raises(gpusmc.NumericalError, match=rf"\.cl{message}.*, at row 2, particle \d+") as caught:
            gpusmc.ParticleFilter(model, 1100, params=params, **on).run(np.zeros(3))
        assert healthy.particles["k"][int(re.search(r"particle (\d+)", str(caught.value))[1])] == 1


def test_faults_in_other_algorithms(write):
    text = """struct Params { real shift[2]; };
    struct Data { real y; int group; };
    real log_likelihood(const Params *p, const Data *d) { return is_missing(d->y) ? 0 : normal_lpdf(d->y, p->shift[d->group], 1); }"""
    model, rows = (
        gpusmc.Model(write(text), priors={"shift": gpusmc.Prior("normal", 0, 1)}),
        {"y": [0, 0], "group": [1, np.nan]},
    )
    for run in (
        gpusmc.Tempering(model, 100).run,
        gpusmc.IBIS(model, 100).run,
        lambda data: gpusmc.log_density(model, data, {"shift": 0}),
    ):
        with pytest.raises(gpusmc.NumericalError, match=r":3: index -2147483648 .* \(it is a missing int\), at row 1"):
            run(rows)


def test_a_particle_of_no_weight_cannot_fault(write):
    path = write(
        dynamic(init="s->x = uniform_rng(rng, 0, 4);", step="s->x = p->w[(int)s->x];", score="s->x < 2 ? 0 : -INFINITY")
    )
    result = gpusmc.ParticleFilter(gpusmc.Model(path, tables={"w": [1.0, 1.0]}), 500, ess_threshold=0, seed=1).run(
        [0, 0]
    )
    assert result.mean["x"][1] == 1


def test_arithmetic_on_a_missing_int_is_nan(write):
    path = write(
        dynamic(data="int cases, deaths;", score="is_missing(d->cases) ? 0 : (2 * d->deaths + d->cases) * p->a")
    )
    particle_filter = gpusmc.ParticleFilter(path, 4)
    assert particle_filter.run({"cases": [1, np.nan], "deaths": [2, 2]}).log_evidence == pytest.approx(5)
    with pytest.raises(gpusmc.NumericalError, match="row 0"):
        particle_filter.run({"cases": [1], "deaths": [np.nan]})


STRAYS = [
    *"{}()[];,=#%$\\\"'*/\n&?:.<>-!~0",
    "->",
    "==",
    "1e999",
    "0x",
    "é",
    "${",
    "<%",
    "\n#define ",
    "\n#if ",
    "\n#endif\n",
    "...",
]
STRAYS += " struct for switch case default const enum typedef union goto return sizeof void int real State Params float2 simplex".replace(
    " ", " , "
).split(",")


def test_mangled_files_give_a_program_or_our_error(write):
    chance, outcomes = random.Random(0), set()
    sources = [
        (MODELS / "line.cl").read_text(),
        gpusmc.Model("tracking").source,
        gpusmc.Model("hidden_markov").source,
        FAULTY,
    ]
    sources += [dynamic(top=programs.written([3]), step="s->x = f3(s->x, 1, d->t);")]
    for attempt in range(500):
        pieces = re.findall(r"\w+|\s+|.", chance.choice(sources))
        for _ in range(chance.choice([1, 1, 2, 4])):
            place = chance.randrange(len(pieces))
            pieces[place : place + chance.randrange(3)] = chance.choices(
                chance.choice([STRAYS, pieces]), k=chance.randrange(3)
            )
        try:
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                definition = gpusmc.Model(write("".join(pieces), "mangled.cl"), tables={"early": [1.0]})._definition
                if attempt % 5 == 0:
                    template, variables = main_program(definition, Target("host", 1, "single"))
                    assert "KERNEL" in assemble(template, Target("host", 1, "single"), **variables).source
            outcomes.add(gpusmc.Model)
        except gpusmc.ModelError as error:
            outcomes.add(type(error))
    assert outcomes == {gpusmc.Model, gpusmc.ModelError}
