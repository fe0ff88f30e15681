"""Choose the number of components in a Gaussian mixture by evidence, with a sampler composed as in vSMC."""

import numpy as np
from options import HERE, parse

import gpusmc

options, less = parse(__doc__)
generator, stages, power = np.random.default_rng(options["seed"]), 200 // less, 4
data = generator.normal(generator.choice([-3, 0, 3, 6], 100), 2**-0.5)
extent = {"centre": float(data.min() + data.max()) / 2, "width": float(np.ptp(data))}

for k in (3, 4, 5) if less == 1 else (4,):
    model = gpusmc.Model(HERE / "models" / "mixture.cl", k=k, **extent)
    sampler = gpusmc.Sampler(model, 10_000 // less, data=data, resampling="stratified", ess_threshold=0.5, **options)
    sampler.move(lambda population: population.temper((population.iteration / stages) ** power))
    sampler.mcmc("walk_mean", 3).mcmc("walk_log_precision").mcmc("walk_log_share")
    result = sampler.iterate(stages)
    print(f"{k} components: log-evidence {result.log_evidence:.2f}, acceptance {np.nanmean(result.acceptance):.2f}")
