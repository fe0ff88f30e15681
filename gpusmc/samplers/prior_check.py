"""Checking that a model's `sample_prior` draws from the density that its `log_prior` gives.

Moves that leave that density unchanged must leave such draws as they are in distribution. Each particle's rank after
some moves is compared with its rank before them.
"""

import numpy as np

from gpusmc.runs.coordinates import unconstrained
from gpusmc.samplers.cloud import Cloud
from gpusmc.samplers.moves.arms import Arm, Kind, Target
from gpusmc.samplers.moves.metropolis import Mover

DRAWS, MOST_STEPS = 2048, 300
SURPRISE = 5.5  # standard errors
_found: dict[tuple[object, ...], str] = {}


def prior_mismatch(mover: Mover) -> str:
    """A warning, or nothing. It does not depend on the run's seed."""
    model = mover.model
    pinned = model.estimated - {model.params.words[word].field for word in mover.free}
    # Priors from Python agree by construction, unless a pinned one says something of the others.
    if mover.is_still or (model.draws_all and not any(model.prior_terms[name].parents for name in pinned)):
        return ""
    key = (model.hash, mover.values.tobytes(), *mover.free, mover.context.precision)
    if key not in _found:
        label = _worst_feature(mover)
        cause = "a pinned parameter that is drawn given others, " * bool(pinned)
        _found[key] = (
            f"sample_prior disagrees with log_prior: moves under log_prior shift the draws of {label}. The evidence "
            f"is wrong unless they agree. Look for {cause}differing arguments or bounds, a missing term, or a "
            "missing Jacobian"
        ) * bool(label)
    return _found[key]


def _worst_feature(mover: Mover) -> str:
    model, size = mover.model, len(mover.moving)
    cloud = Cloud(mover.context.reseeded(0), model, model.params, DRAWS, resampling=mover.cloud.resampling)
    cloud.clear()
    trial = mover.on(cloud)

    def features() -> np.ndarray:
        values = cloud.struct.values(cloud.all_words())
        return np.column_stack([unconstrained(mover.groups, values)[:, mover.moving], values[:, cloud.words]])

    trial.draw_prior()
    before = np.nan_to_num(features(), posinf=0, neginf=0)
    low, middle, high = np.quantile(before, [0.25, 0.5, 0.75], axis=0)
    trial.set_shapes([[middle[:size], np.maximum(high - low, np.append(mover.integers, 0))[:size]]])
    rate = max(0, 8 / MOST_STEPS - 1 / size)
    scales = np.array([1.5, 1.5, 0.4, 0.05]) / np.sqrt(1 + rate * size)
    trial.set_arms([Arm(Kind.SUBSET, scale, rate) for scale in scales], np.full(4, 0.25))
    trial.move(min(16 * size, MOST_STEPS), Target(0, 0))
    both = np.vstack([before, np.nan_to_num(features(), posinf=0, neginf=0)])
    scores = np.zeros(size + 1)
    for place, values in enumerate(both.T):
        ordered = np.sort(values)
        ranks = (np.searchsorted(ordered, values) + np.searchsorted(ordered, values, "right")) / (4 * DRAWS)
        for statistic in (ranks, np.abs(ranks - 0.5)):
            change = statistic[DRAWS:] - statistic[:DRAWS]
            scores[place] = max(scores[place], abs(change.sum()) / np.sqrt(change @ change + 0.01))
    if scores.max() < SURPRISE:
        return ""
    worst = int(scores[:size].argmax())
    return model.params.words[mover.moving[worst]].label if scores[worst] > 4 else "the parameters together"
