"""Fit a stochastic SIR model to the 1978 boarding-school influenza outbreak (see data/README.md)."""

from options import HERE, parse

import gpusmc
from gpusmc import Prior

options, less = parse(__doc__)
priors = {"contact": Prior("lognormal", 0.5, 0.7), "recovery": Prior("lognormal", -1, 0.7)}
model = gpusmc.Model(HERE / "models" / "sir.cl", priors=priors)
data = gpusmc.Series(HERE / "data" / "influenza.csv", time="day", start=0, max_step=1 / 12)

search = gpusmc.IF2(
    model, 2000 // less, steps=dict.fromkeys(priors, 0.1), scales=dict.fromkeys(priors, "log"), **options
)
fit = search.run(data, iterations=50)
print(fit, "\n")
posterior = gpusmc.PMMH(model, 128, start=fit.estimate, **options).run(data, draws=2000 // less, warmup=500 // less)
print(posterior)
print(f"\nreproduction number {(posterior.draws['contact'] / posterior.draws['recovery']).mean():.2f}")
