"""What a model's own prior shows and its declarations do not: parameters that it never draws, and supports."""

from collections.abc import Callable, Collection, Sequence

import numpy as np

from gpusmc.language.model import Definition
from gpusmc.language.structs import Struct
from gpusmc.language.supports import Support

Values = Callable[[np.ndarray], np.ndarray]
USUAL_BOUNDS = (0.0, 1.0, -1.0)
PROBED_DRAWS = 16


def undrawn_words(
    model: Definition,
    free: Sequence[int],
    drawn: np.ndarray,
    defaults: np.ndarray,
    draw: Values | None,
    started: Collection[str],
) -> list[int]:
    """They are settings, and no move changes them. `draw` gives draws such as `drawn`, from other starting values."""
    has_density = model.reads("Params", "log_prior")

    def is_setting(number: int) -> bool:
        word = model.params.words[number]
        if draw is None:
            return word.field not in {*started, *has_density}
        # For a parameter that has a density, a start stands in for a draw.
        if (drawn[:, number] != drawn[0, number]).any() or word.field in has_density & {*started}:
            return False
        if not word.integer or word.field not in model.functions["sample_prior"].writes["Params"] & has_density:
            return True
        # An int may be drawn and yet seldom vary. If so, it comes out the same whatever it was before.
        other = defaults.copy()
        other[number] += -1 if other[number] > 0 else 1
        return bool((draw(other)[:, number] == other[number]).all())

    held = {number for number in free if is_setting(number)}
    for name, span in model.params.spans.items():
        words = {*range(span.start, span.stop)}
        # Some of a correlation factor's words never vary.
        if (model.params.named[name].support.shape or _shape_of(model.params, name, drawn)) and words - held:
            held -= words
    return sorted(held)


def _shape_of(struct: Struct, name: str, drawn: np.ndarray) -> str:
    """Draws that all lie on a simplex, or are all correlation factors, do so by design."""
    field, values = struct.named[name], drawn[:, struct.spans[name]]
    for support in map(Support, ("simplex", "cholesky_factor_corr") if len(drawn) > 1 and field.size > 1 else ()):
        if not field.integer and not support.misfit(field.shape) and not support.violation(values, field.shape):
            return support.shape if support.shape != "simplex" or (values > 0).any(axis=0).all() else ""
    return ""


def undeclared_supports(
    struct: Struct, words: Collection[int], drawn: np.ndarray, log_priors: Values
) -> dict[int, Support]:
    """A bound counts if no draw passes it, and for each of some draws the prior ends exactly there."""
    found: dict[int, Support] = {}
    for name, span in struct.spans.items():
        if shape := _shape_of(struct, name, drawn):
            found |= {word: Support(shape) for word in range(span.start, span.stop) if word in words}
    few, probes, tried = drawn[:PROBED_DRAWS], [], []
    for word in (word for word in words if word not in found and not struct.words[word].integer):
        for bound in USUAL_BOUNDS:
            gaps = drawn[:, word] - bound
            if (gaps > 0).all() or (gaps < 0).all():
                reach = np.sign(gaps[0]) * min(np.abs(gaps).max(), 1)
                tried.append((word, bound, reach > 0))
                probes.append(bound + reach * np.array([1e-5, -1e-5, -0.03, -1, -30]))
    # A few words at a time, since each probe is a whole particle.
    for first in range(0, len(tried), 64):
        part = tried[first : first + 64]
        points = np.tile(few, (len(part), len(probes[0]), 1, 1))
        for place, (word, _, _) in enumerate(part):
            points[place, :, :, word] = probes[first + place][:, None]
        possible = np.isfinite(log_priors(points.reshape(-1, few.shape[1]))).reshape(points.shape[:-1])
        for (word, bound, is_lower), seen in zip(part, possible, strict=True):
            if seen[0].all() and not seen[1:].any():
                before = found.get(word, Support())
                found[word] = Support("", *((bound, before.upper) if is_lower else (before.lower, bound)))
    return found
