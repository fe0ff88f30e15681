"""Which values a result depends on."""

from collections import defaultdict
from collections.abc import Iterable

from gpusmc.language.middle.ir import Block, Memory, Value, effects_in, needs


def _is_outcome(effect: Value) -> bool:
    return effect.operation in ("fault", "print", "accumulate", "keep") or (
        effect.operation == "store" and not effect.data.is_local
    )


def live_values(root: Block, wanted: Iterable[Value] | None = None, *, thoroughly: bool = False) -> set[Value]:
    """Those that the `wanted` values need; by default, those that the function's effects on the world do.

    A value with a rule for its derivative needs its arguments only when looked at `thoroughly`.
    """
    stores: dict[Memory, list[Value]] = defaultdict(list)
    effects = list(effects_in(root))
    for effect in effects:
        if effect.operation == "store" and effect.data.is_local:
            stores[effect.data].append(effect)
    live: set[Value] = set()
    waiting = list(filter(_is_outcome, effects) if wanted is None else wanted)
    while waiting:
        if (value := waiting.pop()) in live:
            continue
        live.add(value)
        waiting += value.operands[:1] if value.operation == "ruled" and not thoroughly else needs(value)
        if value.pinned and value.home.owner:
            waiting.append(value.home.owner)
        if value.operation == "result":
            waiting.append(value.data.data.body.owner)
        elif value.operation == "load":
            waiting += stores.pop(value.data, ())
    return live
