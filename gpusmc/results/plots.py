"""Figures for each kind of result. Only this module imports Matplotlib."""

import os
from typing import Any

import numpy as np
from matplotlib import pyplot as plt

from gpusmc.errors import DataError, OptionError
from gpusmc.io import export
from gpusmc.paths import replacing
from gpusmc.results.base import column, elements

MOST_PANELS = 6


def _named(table: dict[str, np.ndarray], prefix: str) -> list[str]:
    return [name.removeprefix(prefix) for name in table if name.startswith(prefix)][:MOST_PANELS]


def _first_member(result: Any) -> dict[str, np.ndarray]:
    table, first = result.table(), slice(len(result.times))
    return {name: values[first] for name, values in table.items()}


def _stack(count: int) -> tuple[Any, Any]:
    figure, panels = plt.subplots(
        count, 1, sharex=True, squeeze=False, figsize=(8, 0.8 + 1.9 * count), layout="constrained"
    )
    return figure, panels[:, 0]


def _ess(panel: Any, steps: np.ndarray, table: dict[str, np.ndarray]) -> None:
    panel.plot(steps, table["ess"], color="C2", linewidth=1)
    panel.plot(
        steps[table["resampled"]], table["ess"][table["resampled"]], ".", color="C3", markersize=4, label="resampled"
    )
    panel.set(ylabel="ESS", ylim=(0, None))
    panel.legend(frameon=False, loc="lower right")


def _over_time(result: Any) -> Any:
    """Bands over the data. Observations share a state's panel when they are on its scale."""
    table, seen = _first_member(result), result._observations()
    times, names = result.times, _named(table, "mean_")
    shared: dict[str, str] = {}
    for name in names:
        for label, values in seen.items():
            if (
                label not in shared.values()
                and name not in shared
                and np.nanstd(values) > np.nanmean(np.abs(values - table[f"mean_{name}"])) * 1.1
            ):
                shared[name] = label
    apart = {label: values for label, values in seen.items() if label not in shared.values()}
    if not names:  # one simulated path
        apart = {name: values for name, values in table.items() if name not in ("row", "time")}
    figure, panels = _stack(len(names) + len(list(apart)[:MOST_PANELS]) + ("ess" in table))
    for panel, name in zip(panels, names, strict=False):
        mean, quantiles = table[f"mean_{name}"], f"q5_{name}" in table and f"q95_{name}" in table
        reach = 1.645 * np.sqrt(table[f"var_{name}"])
        band = (table[f"q5_{name}"], table[f"q95_{name}"]) if quantiles else (mean - reach, mean + reach)
        panel.fill_between(times, *band, alpha=0.25, linewidth=0, label="90% band" if quantiles else "±1.645 sd")
        panel.plot(times, mean, label="mean")
        if name in shared:
            panel.plot(times, seen[shared[name]], ".", color="0.2", markersize=4, label=f"observed {shared[name]}")
        panel.set_ylabel(name)
    for panel, (label, values) in zip(panels[len(names) :], list(apart.items())[:MOST_PANELS], strict=False):
        panel.plot(times, values, ".", color="0.2", markersize=4)
        panel.set_ylabel(label)
    if names:
        panels[0].legend(frameon=False, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))
    if "ess" in table:
        _ess(panels[-1], times, table)
    panels[-1].set_xlabel("time")
    return figure


def _pairs(figure: Any, draws: dict[str, np.ndarray]) -> None:
    """Marginals on the diagonal, and pairs below it."""
    names = [name for name, values in draws.items() if np.ptp(values) > 0][:MOST_PANELS] or list(draws)[:1]
    panels = figure.subplots(len(names), len(names), sharex="col", squeeze=False)
    for (down, across), panel in np.ndenumerate(panels):
        x, y = draws[names[across]].ravel(), draws[names[down]].ravel()
        if across > down:
            panel.set_visible(False)
        elif across == down:
            panel.hist(x, bins=40)
            panel.set_yticks([])
        else:
            every = max(1, len(x) // 3000)
            panel.plot(x[::every], y[::every], ".", markersize=2, alpha=0.3)
        panel.locator_params(axis="x", nbins=3)
        panel.tick_params(labelsize="small", labelleft=across == 0)
        # Slanted, since a name may be longer than its panel.
        slanted = {"rotation": 25, "horizontalalignment": "right", "rotation_mode": "anchor"} if len(names) > 3 else {}
        panel.set_xlabel(names[across] * (down == len(names) - 1), **slanted)
        panel.set_ylabel(names[down] * (across == 0 and down > 0), **slanted)


def _posterior(result: Any) -> Any:
    figure, table, draws = plt.figure(figsize=(12, 6.5), layout="constrained"), result.table(), result._flat_posterior()
    left, right = figure.subfigures(1, 2, width_ratios=(2, 3))
    _pairs(right, draws)
    if "chain" in table:
        panels = left.subplots(len(list(draws)[:MOST_PANELS]), 1, sharex=True, squeeze=False)[:, 0]
        for panel, (name, chains) in zip(panels, draws.items(), strict=False):
            panel.plot(chains[:8].T, linewidth=0.5, alpha=0.8)
            panel.set_ylabel(name)
        panels[-1].set_xlabel("draw")
        return figure
    if "member" in table:
        table = {name: values[table["member"] == 0] for name, values in table.items() if name != "member"}
    (unit, steps), panels = next(iter(table.items())), left.subplots(3, 1, sharex=True)
    first = "temperature" if "temperature" in table else "log_evidence"
    panels[0].plot(steps, table[first], ".-")
    panels[0].set(ylabel=first.replace("_", "-"), yscale="log" if first == "temperature" else "linear")
    _ess(panels[1], steps, table)
    panels[2].plot(steps, table["acceptance"], ".")
    panels[2].set(ylabel="acceptance", ylim=(0, 1), xlabel=unit)
    return figure


def _comparison(result: Any) -> Any:
    figure, (spread, scores) = plt.subplots(1, 2, figsize=(10, 3.6), width_ratios=(1, 2), layout="constrained")
    for place, values in enumerate(result.log_evidence):
        spread.plot(place + np.linspace(-0.15, 0.15, len(values)), values, ".")
    spread.set(
        xticks=[0, 1],
        xticklabels=[label[:24] for label in result.labels],
        xlim=(-0.5, 1.5),
        ylabel="log-evidence of each replicate",
    )
    for name, values in list(result.scores.items())[:8]:
        scores.plot(values, linewidth=1, label=name)
    scores.axhspan(-result.limit, result.limit, color="0.92", zorder=0, label="Monte Carlo error")
    scores.set(xlabel="row", ylabel="difference, in standard errors")
    scores.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


def _search(result: Any) -> Any:
    table = result.table()
    names = [name for name in table if name not in ("member", "iteration")][:MOST_PANELS]
    figure, panels = _stack(len(names))
    for panel, name in zip(panels, names, strict=True):
        panel.plot(table[name].reshape(-1, column(table, "iteration").max() + 1).T, linewidth=1)
        panel.set_ylabel(name)
    panels[-1].set_xlabel("iteration")
    return figure


def _by_unit(result: Any) -> Any:
    """The first state field of the first units, for the first member of a batch."""
    name, mean = next(iter(elements(result.mean, result.ess.ndim).items()))
    reach, first = 1.645 * np.sqrt(elements(result.var, mean.ndim)[name]), (0,) * (mean.ndim - 2)
    figure, panels = _stack(min(len(result.units), MOST_PANELS))
    for panel, unit, times, middle, half in zip(
        panels, result.units, result.times, mean[first], reach[first], strict=False
    ):
        panel.fill_between(times, middle - half, middle + half, alpha=0.25, linewidth=0)
        panel.plot(times, middle)
        panel.set_ylabel(f"{name} in {unit}", parse_math=False)
    panels[-1].set_xlabel("time")
    return figure


def _profile(result: Any) -> Any:
    figure, (panel,) = _stack(1)
    figure.set_figheight(4)
    (grid, smooth), points = result.curve, result.log_evidence
    panel.errorbar(
        result.values, points, result.log_evidence_se, fmt="o", color="0.2", markersize=4, label="best search"
    )
    panel.plot(grid, smooth, label="smoothed")
    panel.axhline(smooth.max() - result.cutoff, color="C3", linewidth=1)
    panel.axvspan(*result.interval, color="C3", alpha=0.1, linewidth=0, label=f"{result.confidence:.0%} interval")
    panel.set(xlabel=result.parameter, ylabel="profile log-likelihood")
    panel.legend(frameon=False)
    return figure


_FIGURES = {
    "FilterResult": _over_time,
    "PanelResult": _by_unit,
    "Paths": _over_time,
    "SamplerResult": _posterior,
    "ChainResult": _posterior,
    "Comparison": _comparison,
    "FitResult": _search,
    "ProfileResult": _profile,
}


def plot(result: Any, path: str | os.PathLike[str] | None) -> Any:
    if type(result).__name__ not in _FIGURES:
        raise OptionError(f"there is no plot for a {type(result).__name__}")
    if path is not None:
        export.check_target(path, export.PLOT_SUFFIXES)
    figure = _FIGURES[type(result).__name__](result)
    if path is not None:
        try:
            with replacing(path) as partial:
                figure.savefig(partial, dpi=110)
        except OSError as error:
            raise DataError(f"cannot write {path}: {error.strerror}") from None
    return figure
