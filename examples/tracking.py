"""Track a simulated target, and plot the estimates over the observations in tracking.png."""

import matplotlib.pyplot as plt
from options import parse

import gpusmc

options, less = parse(__doc__)
truth = gpusmc.simulate("tracking", 100, **options)
result = gpusmc.ParticleFilter("tracking", 1_000_000 // less, **options).run(truth)
print(result)

figure, panel = plt.subplots(figsize=(7, 5), layout="constrained")
panel.plot(*truth["y"].T, ".", color="0.5", label="observed")
panel.plot(*truth["position"].T, color="C1", linewidth=1, label="true")
panel.plot(*result.mean["position"].T, color="C0", label="filtered")
panel.set(aspect="equal", xlabel="east", ylabel="north")
panel.legend(frameon=False)
figure.savefig("tracking.png")
