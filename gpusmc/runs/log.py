"""Per-row summaries, kept on the host."""

import numpy as np


class Log:
    """An array that grows along its first axis in amortised constant time. Views of it stay valid."""

    def __init__(self, values: np.ndarray | None = None) -> None:
        self._store = np.zeros(0) if values is None else values
        self._length = len(self._store)

    def __len__(self) -> int:
        return self._length

    @property
    def values(self) -> np.ndarray:
        return self._store[: self._length]

    def extend(self, values: np.ndarray) -> None:
        end = self._length + len(values)
        if end > len(self._store):
            grown = np.empty((max(end, 2 * self._length), *values.shape[1:]))
            if self._length:
                grown[: self._length] = self.values
            self._store = grown
        self._store[self._length : end] = values
        self._length = end
