"""What one attempt at lowering learns for the next.

Lowering assumes the best: that a loop unrolls, changes nothing and indexes nothing at run time. It notes where that was
wrong, and starts again until it learns nothing new.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from typing import Any

Range = tuple[int, int]
PATIENT_ROUNDS = 6


class Facts:
    def __init__(self) -> None:
        self._sets: dict[Hashable, dict[Any, None]] = defaultdict(dict)
        self._numbers: dict[Hashable, int] = {}
        self._assumed: dict[Hashable, Range] = {}
        self._found: dict[Hashable, Range | None] = {}
        self._changed, self._rounds = False, 0

    def known(self, *key: Hashable) -> list[Any]:
        """In the order learnt, so that the program does not depend on hashing."""
        return list(self._sets.get(key, ()))

    def learn(self, key: tuple[Hashable, ...], items: Iterable[Any] = (True,), *, matters: bool = True) -> None:
        for item in items:
            if item not in self._sets[key]:
                self._sets[key][item] = None
                self._changed |= matters

    def number(self, *key: Hashable) -> int:
        """A number from 1 up, the same in every attempt."""
        return self._numbers.setdefault(key, len(self._numbers) + 1)

    def assumed_range(self, *key: Hashable) -> Range | None:
        return self._assumed.get(key)

    def found_range(self, key: tuple[Hashable, ...], found: Range | None) -> None:
        earlier = self._found.get(key, found)
        self._found[key] = found and earlier and (min(found[0], earlier[0]), max(found[1], earlier[1]))

    def settled(self, *, wants_ranges: bool) -> bool:
        """End an attempt, and say whether its result stands."""
        found = {key: value for key, value in self._found.items() if value}
        wrong = {
            key
            for key, (low, high) in self._assumed.items()
            if key in self._found and not (key in found and low <= found[key][0] and found[key][1] <= high)
        }
        self._rounds += 1
        patient = self._rounds < PATIENT_ROUNDS
        again = self._changed or bool(wrong) or (wants_ranges and patient and found != self._assumed)
        self._assumed = found if patient else {key: value for key, value in self._assumed.items() if key not in wrong}
        self._found, self._changed = {}, False
        return not again
