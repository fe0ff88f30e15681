"""The values that a parameter may take."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

SHAPED = ("simplex", "ordered", "positive_ordered", "cholesky_factor_corr")
TOLERANCE = 1e-6  # on a sum that must be 1, which leaves room for values that were stored as floats


@dataclass(frozen=True)
class Support:
    """`shape` is one of SHAPED, or empty. The bounds include their ends, as Stan's do."""

    shape: str = ""
    lower: float = -math.inf
    upper: float = math.inf

    def __bool__(self) -> bool:
        return self != Support()

    def __str__(self) -> str:
        bounds = [
            f"{side}={value:g}"
            for side, value in (("lower", self.lower), ("upper", self.upper))
            if math.isfinite(value)
        ]
        return self.shape or f"<{', '.join(bounds)}>" * bool(bounds)

    def misfit(self, lengths: tuple[int, ...]) -> str:
        """Why a field of these lengths cannot have this support."""
        if not self.lower < self.upper:
            return "has a lower bound that is not below its upper bound"
        if self.shape == "cholesky_factor_corr":
            return "" if len(lengths) > 1 and lengths[-1] == lengths[-2] else "must be a square array"
        return f"must be an array to be {self.shape}" if self.shape and not lengths else ""

    def violation(self, words: Any, lengths: tuple[int, ...]) -> str:
        """How values lie outside it. Their last axis holds the field's words; a shape applies to its last axes."""
        values = np.reshape(words, (-1, *lengths))
        if self.shape == "simplex":
            fits, rule = (
                (values >= 0).all() and np.allclose(values.sum(-1), 1, 0, TOLERANCE),
                "must be shares that sum to 1",
            )
        elif self.shape == "cholesky_factor_corr":
            fits = (
                not np.triu(values, 1).any()
                and (np.diagonal(values, 0, -2, -1) > 0).all()
                and np.allclose((values**2).sum(-1), 1, 0, TOLERANCE)
            )
            rule = "must be lower triangular, with a positive diagonal and rows of length 1"
        elif self.shape:
            fits = (np.diff(values) > 0).all() and (self.shape == "ordered" or (values >= 0).all())
            rule = "must rise strictly" + " from 0 or more" * (self.shape != "ordered")
        else:
            outside = values[(values < self.lower) | (values > self.upper)]
            return f"is declared {self}, and cannot be {outside[0]:g}" if outside.size else ""
        return "" if fits else f"is declared {self}, so it {rule}"
