"""Variable selection by SMC on a binary space, with the nested logistic proposal."""

import numpy as np
from options import HERE, parse

import gpusmc

options, less = parse(__doc__)
generator, rows, size = np.random.default_rng(options["seed"]), 200, 30 if less == 1 else 8
x = generator.normal(size=(rows, size)) + generator.normal(size=(rows, 1))
table = np.column_stack([x, x[:, :3] @ [0.5, -0.5, 0.25] + generator.normal(size=rows)])
table -= table.mean(axis=0)

model = gpusmc.Model(HERE / "models" / "selection.cl", tables={"products": table.T @ table}, rows=rows)
result = gpusmc.Tempering(model, 10_000 // less, proposal="binary", **options).run()
print("inclusion probabilities (the first three matter):", result.mean["included"][-1].round(2))
print(f"log-evidence against no predictors {result.log_evidence:.2f}, acceptance {result.acceptance.mean():.2f}")
