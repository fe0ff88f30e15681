"""One chain on a device that its filter cannot fill, by pre-fetching.

Most proposals are rejected, so the next few are all made from the current point and filtered side by side. Those after
an accepted one are dropped and made again. Each step keeps its own random numbers, so the chain has the same bits.
"""

from gpusmc.backends.arrays import Array
from gpusmc.inference.filter_bank import FilterBank

MOST_AHEAD = 8  # when a fifth are accepted, few later ones would count


def steps_ahead(bank: FilterBank) -> int:
    """How many of its one filter the device can run at once."""
    population = bank.filters.population
    return max(1, min(MOST_AHEAD, bank.context.units // (population.crew or population.own_tiles)))


class Lookahead(FilterBank):
    """Its `copies` are the filters of the chain's next steps."""

    def walk(self, steps: int, trace: Array) -> None:
        launcher, ahead, taken = self.mover.launcher, self.filters.population.members, self.filters.values["taken"]
        first, kernel = self.cloud.next_step(steps), launcher.kernel("look_ahead")
        kernel.bind(**self.mover.moves, **self._evidence(), temperature=1, first_step=first, trace=trace, taken=taken)
        kernel(1, work=self.context.empty(ahead, launcher.planes, launcher.pitch), steps=steps, scored=0, ahead=ahead)
        # Only the device knows how far the chain has come, so queue the fewest rounds that could finish.
        left = steps
        while left:
            for _ in range(-(-left // ahead)):
                self.run(0, self.filters.rows.count, first, proposed=True)
                kernel(1, scored=ahead)
            left = steps - int(taken.get(0))
