"""The chance that a random walk stays inside (-2, 2) for 200 steps: a filter's evidence, beside quadrature."""

import numpy as np
from options import HERE, parse
from scipy import stats

import gpusmc

options, less = parse(__doc__)
steps = 200
result = gpusmc.ParticleFilter(HERE / "models" / "confined_walk.cl", 1_000_000 // less, **options).run(np.arange(steps))

nodes, weights = np.polynomial.legendre.leggauss(60)
kernel = stats.norm.pdf(2 * nodes[:, None], 2 * nodes) * 2 * weights
exact = (stats.norm.pdf(2 * nodes) * 2 * weights) @ np.linalg.matrix_power(kernel, steps - 1).sum(axis=1)
print(f"filter {np.exp(result.log_evidence):.4g}, quadrature {exact:.4g}")
