"""Where Markov chains start."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gpusmc.backends.streams import HostUse, on_host
from gpusmc.errors import ModelError, NumericalError, OptionError
from gpusmc.language.model import Definition
from gpusmc.runs.coordinates import constrained, unconstrained
from gpusmc.runs.parameters import parameter_values
from gpusmc.samplers.moves.metropolis import Mover
from gpusmc.samplers.moves.survey import Survey

CANDIDATES = 20  # of which each chain starts at the best
FAR = 10  # a coordinate beyond this may come from a vague prior


def given_starts(model: Definition, start: Any, params: Mapping[str, Any] | None, chains: int) -> np.ndarray:
    """Every word of every chain; those that are not given have their pinned values or defaults."""
    if not isinstance(start, Mapping | None):
        raise OptionError(f"start must map names to values, not be a {type(start).__name__}")
    known = {**(params or {}), **(start or {})}
    values = parameter_values(model, known, model.params.named)
    if (values.ndim > 1 and len(values) != chains) or {*(start or ())} & {*(params or ())}:
        raise OptionError(
            f"start needs one value, or one for each of the {chains} chains, of parameters that are not pinned"
        )
    for name, field in model.params.named.items() if "sample_prior" not in model.functions else ():
        if field.default is None and name not in known:
            raise ModelError(f"{model.path} has no sample_prior, so start must give {name}")
    return np.broadcast_to(values, (chains, len(model.params.words)))


def _off_the_edge(mover: Mover, values: np.ndarray) -> np.ndarray:
    """No move could leave it."""
    grouped = np.isin(range(values.shape[-1]), [word for group in mover.groups for word in group.words])
    coordinates = unconstrained(mover.groups, values)
    if np.isfinite(coordinates[:, grouped]).all():
        return values
    nudged = constrained(mover.groups, np.nan_to_num(coordinates, posinf=FAR, neginf=-FAR))
    # A value outside its support stays, to be refused.
    return np.where(grouped & (np.abs(nudged - values) < 0.01 * (1 + np.abs(nudged))), nudged, values)


def place_chains(mover: Mover, score: Callable[[], None], given: np.ndarray) -> np.ndarray:
    """Leave each chain at the best of its candidates, and return a cautious step for each moving coordinate.

    Every other candidate has its far coordinates brought near zero, since a vague prior's draws are seldom any use.
    """
    cloud, model, struct, groups = mover.cloud, mover.model, mover.model.params, mover.groups
    survey, generator = Survey(mover), on_host(mover.context.seed, HostUse.STARTS)
    started = np.array([word.field in mover.started for word in struct.words])
    chosen = np.isin(range(len(started)), np.compress(~mover.integers, mover.moving)) & ~started
    candidates, draws, scores = [], [], np.zeros((0, cloud.n))
    can_draw = "sample_prior" in model.functions
    cloud.clear()
    for attempt in range(50 * CANDIDATES if can_draw else 1):
        if can_draw:
            mover.draw_prior()
        values = struct.values(cloud.all_words())[:, : cloud.words] if can_draw else given
        draws.append(coordinates := unconstrained(groups, values))
        if attempt % 2:
            far = chosen & ~(np.abs(coordinates) < FAR)
            near = constrained(groups, np.where(far, generator.uniform(-2, 2, far.shape), coordinates))
            changed = [far[:, struct.spans[word.field]].any(axis=1) for word in struct.words]
            values = np.where(np.transpose(changed) & ~np.isin(range(len(started)), mover.held), near, values)
        values = np.where(started | (not can_draw), _off_the_edge(mover, given), values)
        padding = [(0, 0), (0, cloud.population.planes - cloud.words)]
        cloud.population.set_words(0, struct.pack(np.pad(values, padding), mover.context.real)[None])
        mover.score(0)
        # The likelihood is never asked about a point off the prior's support.
        if not (possible := np.isfinite(cloud.all_words()[:, cloud.words])).any():
            continue
        words = cloud.all_words()
        cloud.population.set_words(0, np.where(possible[:, None], words, words[possible.argmax()])[None])
        score()
        candidates.append(words := cloud.all_words())
        found = words[:, cloud.words] + words[:, cloud.likelihood] + survey.log_volumes()
        scores = np.vstack([scores, np.where(np.isfinite(found) & possible, found, -np.inf)])
        if attempt + 1 >= CANDIDATES and np.isfinite(scores.max(axis=0)).all():
            break
        if attempt + 1 >= CANDIDATES and started[mover.moving].all():
            break
    if not np.isfinite(scores.max(axis=0, initial=-np.inf)).all():
        advice = "give start=" + ", or more particles" * bool(model.state)
        where = "at start=" if mover.started else f"at any of {len(draws)} draws from the prior; {advice}"
        raise NumericalError(f"a chain has no finite prior and likelihood {where}")
    best = np.array([candidates[place][chain] for chain, place in enumerate(scores.argmax(axis=0))])
    cloud.population.set_words(0, best[None])
    return _first_steps(mover, np.vstack(draws), unconstrained(groups, struct.values(best)[:, : cloud.words]))


def _first_steps(mover: Mover, drawn: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Steps that are too short lengthen by themselves, while one that is too long stops all the coordinates."""
    low, high = np.quantile(np.nan_to_num(drawn[:, mover.moving], posinf=1e3, neginf=-1e3), [0.25, 0.75], axis=0)
    sizes = np.median(np.abs(starts[:, mover.moving]), axis=0)
    grouped = np.isin(mover.moving, [word for group in mover.groups for word in group.words])
    caps = np.where(grouped, 2, np.maximum(sizes, 1))
    return np.asarray(
        0.1 * np.where(high > low, np.minimum(high - low, caps), np.where(grouped | (sizes == 0), 1, sizes))
    )
