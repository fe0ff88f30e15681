"""Telling the user of members whose weights have all vanished, or become NaN."""

from collections.abc import Mapping

import numpy as np

from gpusmc.errors import NumericalError, warn
from gpusmc.language.structs import Struct
from gpusmc.population.population import Population
from gpusmc.population.records import DEAD, INCREMENT, INVALID, MOMENTS

VANISHED = "every weight is zero, so the log-evidence is -inf"
CAUSES = "Look for a distribution with impossible parameters, 0/0, the log of a negative number, or a missing value."


def warn_of_nan(named: Mapping[str, np.ndarray], unit: str = "row", axis: int = 0, first: int = 0) -> None:
    """Name the first NaN among what a model's functions produced. `axis` counts rows or stages from `first`."""
    places = {name: np.nonzero(np.isnan(values))[axis] for name, values in named.items()}
    if earliest := {name: found.min() for name, found in places.items() if len(found)}:
        name = min(earliest, key=earliest.__getitem__)
        warn(f"at {unit} {first + earliest[name]}, {name} is NaN. {CAUSES}")


def last_row_written(status: np.ndarray) -> int:
    """For a member that has failed. It may have done so in looking ahead, before the row had particles."""
    row = int(status["failed_row"])
    return row - (row > 0 and not np.isfinite(status["first_stage"]))


def invalid_weight(where: str, population: Population, row: int, struct: Struct, member: int = 0) -> NumericalError:
    """The error for a member whose status is INVALID, naming the particle and its state."""
    particle = int(population.status.get(member)["heaviest"])
    own = 0 <= particle - population.first < population.own
    words = population.words(row)[member, particle - population.first] if own else None
    parts = population.ranks.comm.allgather(words) if population.ranks else [words]
    values = struct.values(next(part for part in parts if part is not None)[: len(struct.words)])
    state = ", ".join(f"{word.label} = {value:.6g}" for word, value in zip(struct.words[:24], values, strict=False))
    return NumericalError(f"{where}: particle {particle} has a log-weight of NaN or +inf, where {state}. {CAUSES}")


def require_healthy(population: Population, struct: Struct, during: str, advice: str) -> None:
    """For algorithms that cannot go on without every member. `advice` is for one whose weights are all zero."""
    status = population.status.get()
    for member in np.flatnonzero(status["failure"]).tolist():
        row = int(status["failed_row"][member])
        if status["failure"][member] == INVALID:
            raise invalid_weight(f"{during}, row {row}", population, last_row_written(status[member]), struct, member)
        raise NumericalError(f"{during}, row {row}: every weight is zero; {advice}")


def flag_failures(
    found: Mapping[str, np.ndarray], first: int, status: np.ndarray, first_member: int | None
) -> np.ndarray:
    """Blank what was found for failed members, as (rows from `first`, members, ...), and warn of new ones.

    `first_member` is None unless this is a batch. Returns which rows of which members were blanked.
    """
    reports, failures, failed_rows = found["reports"], status["failure"], status["failed_row"]
    after = (first + np.arange(len(reports))[:, None] >= failed_rows) & (failures > 0)
    for values in found.values():
        values[after] = np.nan
    reports[after, :MOMENTS] = 0
    reports[after, INCREMENT] = np.broadcast_to(np.where(failures == INVALID, np.nan, -np.inf), after.shape)[after]
    for code, what in ((DEAD, VANISHED), (INVALID, "a weight is NaN or +inf")):
        if len(fresh := np.flatnonzero((failures == code) & (failed_rows >= first))):
            which = "" if first_member is None else f" of member {first_member + fresh[0]} ({len(fresh)} such members)"
            warn(f"at row {failed_rows[fresh[0]]}{which}, {what}")
    return np.asarray(after)
