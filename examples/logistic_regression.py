"""Bayesian logistic regression on simulated data, with the evidence by three samplers."""

import numpy as np
from options import HERE, parse

import gpusmc
from gpusmc import Prior

options, less = parse(__doc__)
generator = np.random.default_rng(options["seed"])
x = generator.normal(size=(500, 3))
data = {"x": x, "outcome": generator.logistic(size=500) < 0.5 + x @ [1, -2, 0]}
priors = {"intercept": Prior("normal", 0, 5), "slope": Prior("student_t", 4, 0, 2.5)}
model, n = gpusmc.Model(HERE / "models" / "logistic.cl", k=3, priors=priors), 10_000 // less

print(gpusmc.Tempering(model, 10 * n, waste_free=True, **options).run(data), "\n")
for algorithm in (gpusmc.IBIS, gpusmc.NestedSampling):
    print(f"log-evidence by {algorithm.__name__}: {algorithm(model, n, **options).run(data).log_evidence:.3f}")
