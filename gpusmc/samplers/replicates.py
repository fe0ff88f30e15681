"""Independent runs of a sampler, as one result."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpusmc.backends.profile import Profile
from gpusmc.errors import warn
from gpusmc.results.populations import SamplerResult
from gpusmc.results.snapshots import Snapshot

# What stands for the stages that a shorter run did not need. Everything else repeats its last value.
FILLS = {"log_evidence_steps": 0, "resampled": False, "moves": 0, "acceptance": np.nan, "weights": 0}


def _stacked(name: str, parts: Sequence[Any]) -> Any:
    if isinstance(parts[0], dict):
        return {key: _stacked("", [part[key] for part in parts]) for key in parts[0]}
    if not np.ndim(parts[0]):
        return np.array(parts)
    longest = max(map(len, parts))
    how: dict[str, Any] = {"constant_values": FILLS[name]} if name in FILLS else {"mode": "edge"}
    return np.array([np.pad(part, [(0, longest - len(part))] + [(0, 0)] * (part.ndim - 1), **how) for part in parts])


def stack(results: Sequence[SamplerResult], description: dict[str, Any], profile: Profile | None) -> SamplerResult:
    """Everything gains a leading axis."""
    names = [name for name in vars(results[0]) if not name.startswith("_") and name not in ("description", "profile")]
    values = {
        name: _stacked(name, [getattr(result, name) for result in results])
        for name in names
        if all(getattr(result, name) is not None for result in results)
    }
    last = (_stacked(name, [getattr(result, name) for result in results]) for name in ("particles", "weights"))
    return SamplerResult(description, profile, Snapshot(*last), **values)


def warn_of_replicates(result: SamplerResult, said: Sequence[Sequence[str]]) -> None:
    """Each kind of warning once; and of a spread that the standard errors cannot explain."""
    kinds: dict[str, list[tuple[int, str]]] = {}
    for member, messages in enumerate(said):
        for message in messages:
            kind = "".join(filter(str.isalpha, message.partition(":")[0]))
            kinds.setdefault(kind, []).append((member, message))
    for (member, message), *others in kinds.values():
        warn(f"in replicate {member}{f' and {len(others)} more' * bool(others)}, {message}")
    finite = np.isfinite(result.log_evidence)
    if finite.sum() > 1:
        from scipy import special

        spread, claimed = result.log_evidence[finite].std(ddof=1), np.sqrt(np.mean(result.log_evidence_se[finite] ** 2))
        if spread > 1.3 * claimed * np.sqrt(special.chdtri(finite.sum() - 1, 1e-3) / (finite.sum() - 1)) + 1e-4:
            warn(
                f"the replicates disagree: their log-evidences have a standard deviation of {spread:.2g}, and standard "
                f"errors of {claimed:.2g}. Some may have missed a mode; use more particles"
            )
