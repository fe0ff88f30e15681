"""The ranges of a loop's counters, which make the checks on most indices needless."""

from collections.abc import Iterator

from gpusmc.language.middle.facts import Range
from gpusmc.language.middle.ir import LIMITS, Loop, Value


def step_of(carried: Value) -> int | None:
    following = carried.operands[1]
    if carried.floating or following.operation != "add" or following.operands[0] is not carried:
        return None
    return following.operands[1].data if following.operands[1].is_constant else None


def _conjuncts(condition: Value) -> Iterator[Value]:
    if condition.operation == "and":
        for part in condition.operands:
            yield from _conjuncts(part)
    else:
        yield condition


def _furthest(value: Value, rising: bool, condition: Value) -> int:
    """How far a value can have gone while the condition holds."""
    found = value.high if rising else value.low
    for test in _conjuncts(condition):
        if test.operation in ("less", "at_most") and test.operands[not rising] is value:
            other, gap = test.operands[rising], test.operation == "less"
            found = min(found, other.high - gap) if rising else max(found, other.low + gap)
    return found


def most_trips(loop: Loop) -> int | None:
    assert loop.again
    bounds = []
    for carried in loop.carried:
        if step := step_of(carried):
            first, following = carried.operands
            reach = (max if step > 0 else min)(
                _furthest(first, step > 0, loop.enters), _furthest(following, step > 0, loop.again)
            )
            # Unless the step past the last could wrap around.
            if LIMITS[carried.kind][0] <= reach + step <= LIMITS[carried.kind][1]:
                bounds.append(max(0, (reach - (first.low if step > 0 else first.high)) // step) + 1)
    return 1 if loop.again.is_constant and not loop.again.data else min(bounds, default=None)


def range_within(loop: Loop, carried: Value, trips: int | None) -> Range | None:
    assert loop.again
    if not (step := step_of(carried)) or trips is None:
        return None
    (first, following), (least, greatest), rising = carried.operands, LIMITS[carried.kind], step > 0
    start, end = _furthest(first, rising, loop.enters), (first.high if rising else first.low) + step * (trips - 1)
    tested = (max if rising else min)(start, _furthest(following, rising, loop.again))
    reach = (min if rising else max)(end, tested) if least <= tested + step <= greatest else end
    low, high = (first.low, reach) if rising else (reach, first.high)
    return (low, high) if least <= low <= high <= greatest else None
