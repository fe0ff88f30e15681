"""Results that end in a weighted population."""

from typing import Any

import numpy as np

from gpusmc.backends.profile import Profile
from gpusmc.backends.streams import HostUse, on_host
from gpusmc.errors import OptionError
from gpusmc.language.structs import Struct
from gpusmc.population.records import ESS, INCREMENT, MOMENTS
from gpusmc.results.base import Named, Result, elements, long_table, spread_text
from gpusmc.results.posteriors import Posterior
from gpusmc.results.snapshots import Snapshot


def summaries(struct: Struct, reports: np.ndarray) -> dict[str, Any]:
    """What a result reads off the reports, with no copying."""
    moments = reports[..., MOMENTS : MOMENTS + 2 * len(struct.words)]
    return {
        "log_evidence_steps": reports[..., INCREMENT],
        "ess": reports[..., ESS],
        "mean": struct.split(moments[..., ::2]),
        "var": struct.split(moments[..., 1::2]),
    }


class PopulationResult(Result):
    """`ess`, `resampled`, `mean[name]`, `var[name]` and `monitors[name]` have an entry for each row or stage.

    `resampled[t]` says whether the weights of step t called for resampling. A batch adds a leading axis to everything.
    """

    log_evidence: Any
    log_evidence_steps: np.ndarray  # what each step added
    ess: np.ndarray
    resampled: np.ndarray
    mean: Named
    var: Named
    monitors: Named
    log_evidence_se: Any = None
    mean_se: Named | None = None

    def __init__(
        self, description: dict[str, Any], profile: Profile | None, snapshot: Snapshot, unit: str = "row", **values: Any
    ) -> None:
        super().__init__(description, profile)
        self._snapshot, self._step = snapshot, unit
        vars(self).update(values)

    @property
    def particles(self) -> Named:
        """The last population; under MPI, this rank's share of it."""
        return self._snapshot.particles

    @property
    def weights(self) -> np.ndarray:
        """Of the last `particles`. They sum to 1."""
        return self._snapshot.weights

    def device_particles(self) -> dict[str, Any]:
        """CuPy, PyOpenCL or NumPy views of the particles, with no copy. Particles run along the last axis."""
        return self._snapshot.views()

    def _columns(self) -> Named:
        return {}

    def table(self) -> Named:
        lead = self.ess.ndim
        columns = self._columns() | {"log_evidence": np.cumsum(self.log_evidence_steps, axis=-1)}
        columns |= {"ess": self.ess, "resampled": self.resampled}
        for prefix, named in {
            "mean_": self.mean,
            "var_": self.var,
            "se_": self.mean_se,
            "monitor_": self.monitors,
        }.items():
            columns |= elements(named or {}, lead, prefix)
        return long_table(columns, *self._axes())

    def _axes(self) -> tuple[str, ...]:
        return "member", self._step

    def _scalars(self) -> dict[str, Any]:
        return {"log_evidence": self.log_evidence, "log_evidence_se": self.log_evidence_se}

    def _facts(self) -> dict[str, str]:
        evidence = np.asarray(self.log_evidence)
        facts = {"particles": f"{self.description['options']['n']:,}", f"{self._step}s": f"{self.ess.shape[-1]:,}"}
        if evidence.ndim:
            facts |= {
                "members": f"{evidence.size:,}, of which {np.sum(~np.isfinite(evidence))} failed",
                "log-evidence": spread_text(evidence),
            }
        else:
            error = "" if self.log_evidence_se is None else f" (standard error {self.log_evidence_se:.3f})"
            facts["log-evidence"] = f"{evidence:.3f}{error}"
        if self.ess.size:
            facts["ESS"] = f"least {self.ess.min():,.0f}; resampled at {self.resampled.mean():.0%} of {self._step}s"
        return facts

    def _estimates(self) -> dict[str, dict[str, float]]:
        if self.ess.ndim > 1 or not self.ess.size:
            return {}
        spreads = elements(self.var, 1)
        return {
            name: {"last mean": values[-1], "sd": np.sqrt(spreads[name][-1])}
            for name, values in elements(self.mean, 1).items()
        }

    def _posterior(self) -> Named:
        weights, generator = np.atleast_2d(self.weights), on_host(self.seed, HostUse.POSTERIOR_DRAWS)
        if not weights.sum(axis=1).all():
            raise OptionError("every weight is zero, so there is no posterior")
        picks = np.array([generator.choice(len(row), len(row), p=row / row.sum()) for row in weights])
        lead = (np.arange(len(picks))[:, None],) if self.weights.ndim > 1 else ()
        return {name: values[(*lead, picks)] for name, values in self.particles.items()}


class SamplerResult(PopulationResult, Posterior):
    """A sampler's posterior, as its last `particles[name]` and their `weights`; and `log_evidence`, with
    `log_evidence_se`.

    `mean[name]`, `var[name]`, `ess`, `moves` and `acceptance` have an entry for each stage. Tempering also gives
    `temperatures`, and `log_evidence_path` by path sampling.
    """

    acceptance: np.ndarray
    moves: np.ndarray  # Metropolis steps at each stage
    temperatures: np.ndarray | None = None
    log_evidence_path: Any = None
    extras: Named  # further columns of the table, such as SMC2's `n_states`

    def _draws(self) -> tuple[Named, np.ndarray]:
        return self.particles, self.weights

    def _columns(self) -> Named:
        heat = {} if self.temperatures is None else {"temperature": self.temperatures}
        return heat | self.extras | {"moves": self.moves, "acceptance": self.acceptance}

    def _scalars(self) -> dict[str, Any]:
        return super()._scalars() | {"log_evidence_path": self.log_evidence_path}

    def _facts(self) -> dict[str, str]:
        facts, path = super()._facts(), self.log_evidence_path
        if np.ndim(self.log_evidence):
            facts["standard errors"] = spread_text(self.log_evidence_se)
        if path is not None:
            facts["by path sampling"] = spread_text(path) if np.ndim(path) else f"{path:.3f}"
        return facts

    def _estimates(self) -> dict[str, dict[str, float]]:
        weights, estimates = self.weights, {}
        for name, values in elements(self.particles, weights.ndim).items() if weights.sum() > 0 else ():
            kept, share = values[weights > 0], weights[weights > 0]
            mean = np.average(kept, weights=share)
            low, high = np.quantile(kept, [0.05, 0.95], weights=share, method="inverted_cdf")
            estimates[name] = {
                "mean": mean,
                "sd": np.average((kept - mean) ** 2, weights=share) ** 0.5,
                "5%": low,
                "95%": high,
            }
        return estimates
