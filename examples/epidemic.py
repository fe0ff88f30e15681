"""Fit the first weeks of a simulated outbreak, profile its reproduction number, and forecast the rest: epidemic.png."""

import matplotlib.pyplot as plt
import numpy as np
from options import HERE, parse

import gpusmc

options, less = parse(__doc__)
model, n, weeks, seen = HERE / "models" / "seir.cl", 1000 // less, 7 * np.arange(1, 27), 16
truth = gpusmc.simulate(model, gpusmc.Series(len(weeks), time=weeks, start=0, max_step=1), **options)
data = gpusmc.Series(truth["reports"][:seen], time=weeks[:seen], start=0, max_step=1)

# Searches from scattered starts should agree.
draw = np.random.default_rng(0)
starts = {"reproduction": draw.uniform(1.2, 2.5, 8), "reported": draw.uniform(0.1, 0.8, 8), "first_cases": 10}
search = {"steps": {"reproduction": 0.03, "reported": 0.08, "first_cases": 0.2}, "initial": ["first_cases"], **options}
fit = gpusmc.IF2(model, n, params=starts, **search).run(data)
print(fit, "\n")

values = fit.params["reproduction"] + np.linspace(-0.15, 0.15, 15)
profile = gpusmc.ProfileLikelihood(model, n, parameter="reproduction", values=values, params=fit.params, **search).run(
    data
)
print(profile, "\n")

# The forecast allows for doubt about the parameters, by weighting the profile's points by their likelihoods.
weights = np.exp(profile.log_evidence - profile.log_evidence.max())
picks = draw.choice(len(values), 200, p=weights / weights.sum())
draws = {name: found[picks] for name, found in (profile.others | {"reproduction": profile.values}).items()}
paths = gpusmc.ParticleFilter(model, n, params=draws, **options).run(data).forecast(len(weeks) - seen, 10)
low, middle, high = np.quantile(paths["reports"], [0.05, 0.5, 0.95], axis=(0, 1))
print(
    f"the 90% band holds {np.mean((low <= truth['reports'][seen:]) & (truth['reports'][seen:] <= high)):.0%} of "
    "the later weeks"
)

figure, (climbs, curve, ahead) = plt.subplots(1, 3, figsize=(13, 3.8), layout="constrained")
climbs.plot(fit.mean["reproduction"].T, linewidth=1)
climbs.set(title="Searches", xlabel="iteration", ylabel="reproduction number")
curve.plot(profile.values, profile.log_evidence, "o", color="0.2", markersize=4)
curve.plot(*profile.curve)
curve.axvspan(*profile.interval, alpha=0.15, linewidth=0)
curve.set(title="Profile, and its 95% interval", xlabel="reproduction number", ylabel="log-likelihood")
ahead.fill_between(paths.times, low, high, alpha=0.25, linewidth=0, label="90% band")
ahead.plot(paths.times, middle, label="median")
ahead.plot(weeks[:seen], truth["reports"][:seen], "o", color="0.2", markersize=4, label="fitted")
ahead.plot(weeks[seen:], truth["reports"][seen:], "x", color="C3", label="held back")
ahead.set(title="Forecast", xlabel="day", ylabel="weekly reports")
ahead.legend(frameon=False)
figure.savefig("epidemic.png")
