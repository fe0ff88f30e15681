"""Keeping a GPU's launches short: a display's driver resets the card after 2 s in one."""

import time
from collections.abc import Callable, Iterator

from gpusmc.backends.base import Device

LAUNCH_SECONDS = 0.1
UNTIMED = 0.02  # a launch of less than this share of what is allowed is not waited for


class Watchdog:
    """Learns how much of one kernel's work fits in a launch, by timing ever larger ones. Only a GPU has a limit."""

    def __init__(self, device: Device, finish: Callable[[], None] | None = None) -> None:
        self.finish, self.allowed = finish or device._finish, 0.0 if device.kind == "gpu" else 1e30

    def fitting(self, each: float) -> int:
        return max(1, int(self.allowed / max(each, 1)))

    def pieces(self, first: int, last: int, each: float = 1, most: int = 2**30) -> Iterator[tuple[int, int]]:
        """Cut a range of items, which are worth `each` of the work. The caller launches each piece as it comes."""
        while first < last:
            end = min(last, first + min(most, self.fitting(each)))
            if (work := (end - first) * max(each, 1)) < UNTIMED * self.allowed:
                yield first, end
            else:
                self.finish()
                started = time.perf_counter()
                yield first, end
                self.finish()
                measured = work * LAUNCH_SECONDS / max(time.perf_counter() - started, 1e-6)
                self.allowed = min(measured, 8 * max(self.allowed, work))
            first = end
