"""The likelihood of an AR(1) coefficient, from one batch of filters, beside the exact curve."""

import numpy as np
from options import parse

import gpusmc

options, less = parse(__doc__)
data, grid = gpusmc.simulate("ar1", 200, **options)["y"], np.linspace(0.7, 0.98, 15)
estimates = gpusmc.ParticleFilter("ar1", 100_000 // less, params={"rho": grid}, **options).run(data).log_evidence
print(" rho    filters     exact")
for rho, estimate in zip(grid, estimates, strict=True):
    noises = {"transition_covariance": 1, "observation_covariance": 1, "initial_covariance": 1 / (1 - rho**2)}
    exact = gpusmc.LinearGaussian(transition=rho, observation=1, initial_mean=0, **noises).filter(data)
    print(f"{rho:.2f} {estimate:10.3f} {exact.log_evidence:9.3f}")
