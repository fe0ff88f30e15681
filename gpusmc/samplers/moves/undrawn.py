"""Finding the parameters that a model's own `sample_prior` never draws. They are settings, and no move changes them."""

from collections.abc import Callable, Sequence

import numpy as np

from gpusmc.language.model import Definition


def undrawn_words(
    model: Definition, free: Sequence[int], defaults: np.ndarray, draw: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """A flag for each free word. `draw` gives many draws from the prior, as (draws, words), given starting values."""
    if model.draws_all or "sample_prior" not in model.functions:
        return np.zeros(len(free), bool)
    drawn = draw(defaults)

    def is_setting(number: int) -> bool:
        word = model.params.words[number]
        if (drawn[:, number] != drawn[0, number]).any():
            return False
        if not word.integer or word.field not in model.functions["sample_prior"].writes["Params"] & model.reads(
            "Params", "log_prior"
        ):
            return True
        # An int may be drawn and yet seldom vary. If so, it comes out the same whatever it was before.
        other = defaults.copy()
        other[number] += -1 if other[number] > 0 else 1
        return bool((draw(other)[:, number] == other[number]).all())

    return np.array([is_setting(number) for number in free])
