"""Nested sampling (Skilling, 2006), also as SMC (Salomone, South, Drovandi and Kroese, 2018)."""

from typing import Any, Unpack

import numpy as np

from gpusmc import checks
from gpusmc.errors import NumericalError
from gpusmc.population.population import normalised
from gpusmc.population.records import INCREMENT, Weighing
from gpusmc.results.populations import SamplerResult
from gpusmc.results.snapshots import Snapshot
from gpusmc.runs.algorithm import ModelLike
from gpusmc.runs.log import Log
from gpusmc.samplers.cloud import monitored
from gpusmc.samplers.moves.arms import Target
from gpusmc.samplers.parameter_sampler import LEVEL, REPORT, MoveOptions, ParameterSampler

MOST_STAGES = 1_000_000


class NestedSampling(ParameterSampler):
    """Sample the prior above a rising likelihood. The result's particles are those dropped on the way, with weights.

    Args:
        model: a `Model`, a `.cl` file's path, or a built-in model's name.
        n: the number of live particles.
        method: "smc" measures the volume left by the share that survives; "classic" shrinks it by 1/n in the logarithm
            for each that is dropped.
        replace: how many of the worst each stage drops. By default half for "smc", and a twentieth for "classic".
        tolerance: the run ends when the live particles could add less than this share of the evidence.
        **options: `params`, `moves`, `proposal`, `replicates` and the rest, as for `Tempering`.
    """

    def __init__(
        self,
        model: ModelLike,
        n: int,
        *,
        method: str = "smc",
        replace: int | None = None,
        tolerance: float = 1e-3,
        **options: Unpack[MoveOptions],
    ) -> None:
        n, classic = checks.count("n", n, 2), checks.choice("method", method, ("smc", "classic")) == "classic"
        replace = max(1, n // (20 if classic else 2)) if replace is None else checks.count("replace", replace, 1, n - 1)
        # Killing keeps every survivor, and refills the others' places from among them.
        options.setdefault("resampling", "killing" if classic else "systematic")
        settings = {
            "method": method,
            "replace": replace,
            "tolerance": checks.number("tolerance", tolerance, 0, 1, strict=True),
        }
        checks.unused(
            "nested sampling, which resamples at every stage", ess_threshold=options.get("ess_threshold", 0.5) != 0.5
        )
        super().__init__(model, n, settings, **options)

    def _begin(self) -> None:
        self._mover.score(self._uploaded.count)
        self._cloud.weigh_by("stage 0", self._cloud.likelihood, gain=0)  # reports NaN
        self._cloud.operations.level_weights()
        self._cloud.observe("stage 0")
        self._dropped, self._variances = Log(), Log()
        self._notes |= {"log_volume": 0.0, "log_evidence": -np.inf, "finished": False}

    def _remaining(self) -> int | None:
        return 0 if self._notes["finished"] else None

    def _advance(self) -> None:
        cloud, notes, settings, n = self._cloud, self._notes, self._settings, self._cloud.n
        cut = (settings["replace"] - 0.5) / n
        lowest, middle, best = cloud.operations.quantiles([cut, (1 + cut) / 2, 1], cloud.likelihood, 1).ravel()
        if len(self._log) == MOST_STAGES:
            raise NumericalError(f"nested sampling has not ended in {MOST_STAGES:,} stages; is the likelihood bounded?")
        last = lowest == best or notes["log_volume"] + best < notes["log_evidence"] + np.log(settings["tolerance"])
        values = cloud.struct.values(cloud.all_words())
        dropped = values if last else values[values[:, cloud.likelihood] <= lowest]
        dropped = self._ranks.joined(dropped) if self._ranks else dropped
        dropped = dropped[np.argsort(dropped[:, cloud.likelihood], kind="stable")]
        live = n - np.arange(len(dropped))
        if settings["method"] == "classic" and not last:
            volumes = np.exp(-np.cumsum(np.append(0, 1 / live)))
        else:
            volumes = np.append(live, live[-1] - 1) / n
        log_weights = notes["log_volume"] + np.log(-np.diff(volumes)) + dropped[:, cloud.likelihood]
        self._dropped.extend(np.column_stack([dropped[:, : cloud.words], log_weights]))
        before = notes["log_evidence"]
        notes["log_evidence"] = float(np.logaddexp(before, np.logaddexp.reduce(log_weights)))
        if not last:
            notes["log_volume"] += np.log(volumes[-1])
            cloud.weigh(
                f"stage {len(self._log)}",
                Weighing.ABOVE_LOWEST,
                plane=cloud.likelihood,
                gain=0,
                centre=0,
                lowest=lowest,
            )
        # Steps add up to the evidence, which starts at zero and so has no logarithm until some mass is found.
        line = self._line(lowest, np.nan_to_num(notes["log_evidence"], neginf=0) - np.nan_to_num(before, neginf=0))
        if not last:
            # The temperature at which a typical likelihood is the bound's. Its gradients keep trajectories near there.
            pull = float(np.log(2) / (middle - lowest)) if middle > lowest > -np.inf else 0
            self._rejuvenate(line, True, Target(self._uploaded.count, 0, lowest, pull=pull))
        self._variances.extend(np.array([[notes["log_evidence"], cloud.evidence_variance]]))
        notes["finished"], cloud.dead = bool(last), bool(last and best == -np.inf)
        self._log.extend(line[None])

    def _result(self, **values: Any) -> SamplerResult:
        dropped, struct = self._dropped.values, self._cloud.struct
        weights = np.zeros(len(dropped)) if self._cloud.dead else normalised(dropped[:, -1])
        snapshot = Snapshot(struct.unpack(dropped[:, :-1]), weights)
        result = super()._result(
            snapshot=snapshot,
            log_evidence=self._notes["log_evidence"],
            log_evidence_se=np.nan if self._cloud.dead else self._standard_error(weights),
            extras={"lowest_log_likelihood": self._log.values[:, LEVEL]},
        )
        if not self._cloud.dead:
            self._end_on_posterior(result, dropped[weights > 0, :-1], weights[weights > 0])
        return result

    def _standard_error(self, weights: np.ndarray) -> float:
        """An error in the volume at one stage scales all the evidence that is found after it."""
        found, variances = self._variances.values.T
        later = -np.expm1(found - found[-1])
        return float(np.sqrt(max(later**2 @ np.diff(variances, prepend=0), 0) + weights @ weights))

    def _telling_signs(self) -> np.ndarray:
        """The moves hardly matter once nearly all the evidence is found."""
        found = self._variances.values[:, 0]
        late = int(np.sum(found > found[-1] + np.log(0.9))) - 1
        return self._signs.values[: max(len(self._signs) - late, 0)]

    def _weighed_ess(self) -> np.ndarray:
        """The last stage is not resampled."""
        return super()._weighed_ess()[:-1]

    def _end_on_posterior(self, result: SamplerResult, values: np.ndarray, weights: np.ndarray) -> None:
        """Earlier stages describe the live particles. The last describes the posterior, as in every other sampler."""
        struct, centre = self._cloud.struct, values[weights.argmax()]
        mean = centre + weights @ (values - centre)
        monitors = monitored(self._context, self._model, self._cloud.monitors, values)
        last = {
            "mean": struct.split(mean),
            "var": struct.split(weights @ (values - mean) ** 2),
            "monitors": {name: np.tensordot(weights, found, 1) for name, found in monitors.items()},
        }
        for kind, named in last.items():
            earlier = getattr(result, kind)
            setattr(result, kind, {name: np.concatenate([earlier[name][:-1], [named[name]]]) for name in named})
        result.ess = np.append(result.ess[:-1], 1 / (weights @ weights))

    def _own_state(self) -> dict[str, Any]:
        return super()._own_state() | {"dropped": self._dropped.values, "variances": self._variances.values}

    def _restore_own(self, state: dict[str, Any]) -> None:
        super()._restore_own(state)
        self._dropped, self._variances = Log(state["dropped"]), Log(state.get("variances"))
        if len(self._log) > len(self._variances):
            found = np.minimum(np.cumsum(self._log.values[:, REPORT + INCREMENT]), self._notes["log_evidence"])
            variances = np.linspace(0, self._cloud.families.independent, len(found) + 1)[1:]
            self._variances = Log(np.column_stack([found, variances]))
