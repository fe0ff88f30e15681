"""Stochastic volatility on simulated returns, by PMMH and by SMC²."""

from options import parse

import gpusmc

options, less = parse(__doc__)
truth = {"mu": -1, "rho": 0.95, "sigma": 0.3}
returns = gpusmc.simulate("volatility", 400 // less, params=truth, **options)["y"]
n = gpusmc.choose_particles("volatility", returns, variance=0.7, params=truth, **options)
print(f"simulated with {truth}; filters of {n} particles\n")
print(gpusmc.PMMH("volatility", n, **options).run(returns, draws=8000 // less, warmup=2000 // less), "\n")
print(gpusmc.SMC2("volatility", 1000 // less, n_states=n, **options).run(returns))
