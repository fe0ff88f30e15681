"""Two-filter smoothing (Briers, Doucet and Maskell, 2010)."""

from collections.abc import Mapping

import numpy as np

from gpusmc.errors import NumericalError
from gpusmc.population.failures import CAUSES
from gpusmc.population.operations import Operations
from gpusmc.population.population import Population
from gpusmc.population.records import INCREMENT, MOMENTS
from gpusmc.runs.pacing import Pace, running
from gpusmc.smoothers.history import Frame
from gpusmc.smoothers.stored_filter import StoredFilter


def two_filter_moments(past: StoredFilter, backward: Mapping[int, Frame]) -> np.ndarray:
    """Smoothed means and variances, interleaved, as (rows, members, 2 words). `backward` runs from the end."""
    context, words, n = past.context, past.model.state.words, backward[0].n
    population = Population(context, n, len(words), members=past.members, columns=len(words))
    operations, kernel = (
        Operations(population, [word.integer for word in words]),
        past.program("two-filter")["step_back"],
    )
    kernel.bind(cursors=population["ends"], stranded=population["ends"], smoothed_weights=population.log_weights)
    kernel.bind(later_offset=0, paths=n, path_pitch=population.stride)
    moments, pace = [], Pace(n)
    with running(context, len(backward), "row") as advance:
        for row in range(len(backward)):
            frame = backward[len(backward) - 1 - row]
            states = frame.device(context, "states")
            past.bind(kernel, row - 1)
            kernel.bind(later=states, later_weights=frame.device(context, "log_weights"))
            past.launch_paced(kernel, past.members * n, pace)
            operations.phases.bind(states=states)
            reports = operations.weigh()
            if not np.isfinite(reports[:, INCREMENT]).all():
                raise NumericalError(
                    f"row {row}: log_transition, log_marginal or log_init is NaN or infinite, or the two filters' "
                    f"particles do not meet. {CAUSES}"
                )
            moments.append(reports[:, MOMENTS:])
            advance(1)
    return np.array(moments)
