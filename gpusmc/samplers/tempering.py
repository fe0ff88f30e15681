"""Tempering from prior to posterior (Neal, 2001; Del Moral, Doucet and Jasra, 2006)."""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from gpusmc import checks
from gpusmc.errors import NumericalError, OptionError
from gpusmc.population.records import MOMENTS
from gpusmc.results.populations import SamplerResult
from gpusmc.runs.algorithm import ModelLike
from gpusmc.samplers.moves.arms import Target
from gpusmc.samplers.parameter_sampler import LEVEL, REPORT, MoveOptions, ParameterSampler

MOST_STAGES = 100_000


def checked_schedule(schedule: Any) -> str | list[float]:
    if isinstance(schedule, str):
        return checks.choice("schedule", schedule, ["adaptive"])
    values = checks.probabilities("a temperature", schedule)
    values = values[1:] if values[:1] == [0] else values
    if not values or abs(values[-1] - 1) > 1e-12 or (np.diff(values, prepend=0) <= 0).any():
        raise OptionError("a schedule must rise strictly and end at 1")
    return [*values[:-1], 1.0]


def path_integral(temperatures: np.ndarray, means: np.ndarray, variances: np.ndarray) -> float:
    """Integrate the mean log-likelihood over temperature (Gelman and Meng, 1998).

    Between stages it is taken as a - b / (temperature + c), with slopes in the ratio of the variances. That is exact
    for a flat prior and a Gaussian likelihood, and tends to the trapezoid rule for short steps.
    """
    with np.errstate(all="ignore"):
        excess = np.nan_to_num(np.sqrt(variances[:-1] / variances[1:]), nan=1, posinf=1e30).clip(1e-30) - 1
        shares = np.where(np.abs(excess) < 1e-4, 0.5, (1 + 1 / excess) * (1 - np.log1p(excess) / excess))
    return float(np.diff(temperatures) @ (means[:-1] + np.nan_to_num(shares) * np.diff(means)))


class Tempering(ParameterSampler):
    """Sample a static model's posterior and estimate its evidence, by raising the likelihood's power from 0 to 1.

    Args:
        model: a `Model`, a `.cl` file's path, or a built-in model's name.
        n: the number of particles.
        schedule: "adaptive", in which each stage brings the ESS down to `ess_threshold` of n; or temperatures that end
            at 1. With those, `ess_threshold=0` gives annealed importance sampling, and `schedule=[1], moves=0` plain
            importance sampling.
        waste_free: True or a chain's length, to keep every step of the moves as a particle.

    Every sampler of parameters also takes:
        params: pins parameters at these values.
        moves: the MCMC steps at each stage, or "auto" for as many as the particles need.
        proposal: "auto", "hmc", "mala", "walk", "independent", "binary", or names of the model's own functions.
        blocks: lists of parameters that move together.
        replicates: makes this many independent runs, and gives the result a leading axis.
        resampling, ess_threshold, monitors, and the options of every algorithm: see `ParticleFilter`.

    Example:
        result = gpusmc.Tempering("regression.cl", 10_000).run("data.csv")
        print(result.log_evidence, result.weights @ result.particles["slope"])
    """

    _if_collapsed = "Use schedule='adaptive', or more temperatures"

    def __init__(
        self,
        model: ModelLike,
        n: int,
        *,
        schedule: str | Sequence[float] = "adaptive",
        waste_free: bool | int = False,
        **options: Unpack[MoveOptions],
    ) -> None:
        self._schedule = checked_schedule(schedule)
        if self._schedule == "adaptive":
            checks.number("an adaptive schedule's ess_threshold", options.get("ess_threshold", 0.5), 0, 1, strict=True)
        super().__init__(model, n, {"schedule": self._schedule, "waste_free": waste_free}, waste_free, **options)

    def _begin(self) -> None:
        cloud, rows = self._cloud, self._uploaded.count
        self._mover.score(rows)
        # At temperature zero, particles of no likelihood already drop out.
        support = cloud.weigh_by("stage 0", cloud.likelihood, gain=0)
        if cloud.dead:
            self._log.extend(self._line(0, -np.inf)[None])
        elif support < 0 and self._schedule == "adaptive":
            self._rejuvenate(self._line(0, 0), True, Target(rows, 0))
        self._notes |= {
            "support": support,
            "mean": cloud.means[cloud.likelihood],
            "spread": cloud.variances[cloud.likelihood],
        }

    @property
    def _temperature(self) -> float:
        return float(self._log.values[-1, LEVEL]) if len(self._log) else 0.0

    def _remaining(self) -> int | None:
        if self._temperature == 1:
            return 0
        return None if isinstance(self._schedule, str) else len(self._schedule) - len(self._log)

    def _advance(self) -> None:
        cloud, stage, before = self._cloud, len(self._log), self._temperature
        wanted = self._settings["ess_threshold"] * cloud.n
        if isinstance(self._schedule, str):
            gains = np.diff(self._log.values[:, LEVEL], prepend=0) if stage else [None]
            gain, centre = cloud.operations.find_gain(1 - before, wanted, cloud.likelihood, gains[-1])
            temperature = 1.0 if gain >= self._context.real.type(1 - before) else before + gain
            if temperature == before or stage == MOST_STAGES:
                raise NumericalError(
                    f"stage {stage}: the temperature is stuck at {before:g}; use double precision or a fixed schedule"
                )
        else:
            temperature, centre = self._schedule[stage], cloud.centre_of(cloud.likelihood)
        cloud.shared["temperature"] = temperature
        for name in cloud.monitors:
            cloud.apply(name)
        increment = cloud.weigh_by(f"stage {stage}", cloud.likelihood, temperature - before, centre)
        line = self._line(temperature, increment + (self._notes["support"] if stage == 0 else 0))
        if temperature < 1 or not (self._chains or self._settings["moves"] == 0):
            resample = isinstance(self._schedule, str) or cloud.ess < wanted or wanted == cloud.n
            self._rejuvenate(line, resample, Target(self._uploaded.count, temperature))
        self._log.extend(line[None])

    def _result(self, **values: Any) -> SamplerResult:
        log, column, notes = self._log.values, REPORT + MOMENTS + 2 * self._cloud.likelihood, self._notes
        curve = np.vstack([[0, notes["mean"], notes["spread"]], log[:, [LEVEL, column, column + 1]]])
        path = -np.inf if self._cloud.dead else notes["support"] + path_integral(*curve.T)
        return super()._result(temperatures=log[:, LEVEL], log_evidence_path=path)
