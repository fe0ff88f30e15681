"""Evaluating C expressions on a device, through a model as a user would."""

import numpy as np

import gpusmc


def evaluate(write, expressions, inputs, options, prelude="", integers=()):
    """Each expression, for each row of the inputs a, b, c and so on. All share one kernel, and one runs at a time."""
    names = "abcefg"[: np.shape(next(iter(inputs.values())) if isinstance(inputs, dict) else inputs)[1]]
    cases = "\n".join(
        f"case {place}: s->value = s->whole = {text}; break;"
        if name in integers
        else f"case {place}: s->value = {text}; break;"
        for place, (name, text) in enumerate(expressions.items())
    )
    source = f"""
        struct State {{ real value, {", ".join(names)}; int whole; }};
        struct Params {{ int which = 0; }};
        {prelude}
        void compute(State *s, const Params *p, Rng *rng) {{
            real {", ".join(f"{name} = s->{name}" for name in names)};
            switch (p->which) {{ {cases} }}
            rng->invalid = 0;
        }}
    """
    model, found = gpusmc.Model(write(source)), {}
    for place, name in enumerate(expressions):
        rows = np.asarray(inputs[name] if isinstance(inputs, dict) else inputs, float)

        def fill(sampler, rows=rows):
            sampler.particles = dict(zip(names, rows.T, strict=True))

        sampler = gpusmc.Sampler(model, len(rows), params={"which": place}, ess_threshold=0, **options)
        particles = sampler.init(fill).init("compute").initialize().particles
        found[name] = particles["whole" if name in integers else "value"].astype(float)
    return found


def rounded(values, options):
    with np.errstate(over="ignore"):
        return np.asarray(values, np.float32 if options["precision"] == "single" else float).astype(float)
