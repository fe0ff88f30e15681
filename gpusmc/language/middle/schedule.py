"""Giving each pure value a block: outside every loop that it can leave, and inside every branch that it can enter.

This is Click's (1995) global code motion. A selection counts as a branch, so that a costly arm can be skipped.
"""

from collections import defaultdict
from dataclasses import dataclass

from gpusmc.language.middle.ir import Block, Memory, Value, blocks_of, effects_in, needs, shared_block
from gpusmc.language.middle.liveness import live_values

_COSTS = {"divide": 6, "remainder": 10, "pooled": 25, "constant": 0, "copy": 0, "held": 0, "given": 0}
_CALL_COSTS = dict.fromkeys(("word_to_int", "int_to_word", "multiply_high32"), 1)
_CALL_COSTS |= {f"smc_{name}": 1 for name in ("fabs", "floor", "rint", "copysign", "fma")}
_CALL_COSTS |= {f"smc_{name}": 50 for name in ("pow", "atan2", "asin", "acos", "asinh", "acosh", "atanh", "cbrt")}
# What must not be reached unless some particle is really there.
_COSTLY = ("loop", "fault", "print", "draw")
FREE = ("constant", "argument", "unset", "any_value")


@dataclass(eq=False)
class Gate:
    """The arms of the selections that came from one branch."""

    number: int
    arms: tuple[Block, Block]


class Schedule:
    """`items[block]` lists its values and gates in order, and `block_of` is the reverse."""

    def __init__(self, root: Block) -> None:
        self.live = live_values(root)
        self.items: dict[Block, list[Value | Gate]] = defaultdict(list)
        self.block_of: dict[Value, Block] = {}
        self.uses: dict[Value, list[Block]] = defaultdict(list)
        self._gates: dict[tuple[Block, Value, int], Gate] = {}
        self._late: dict[Value, Block] = {}
        ordered = sorted(self.live, key=lambda value: -value.number)
        for value in ordered:
            if value.pinned:
                self._place(value, value.home)
        for value in ordered:
            if not value.pinned and value.operation not in FREE:
                path = list(self._late[value].outward())
                self._place(value, min(path[: path.index(value.home) + 1], key=lambda block: block.loops))
        for items in self.items.values():
            items.sort(key=lambda item: (item.number, isinstance(item, Value)))
        self.arrays: list[Memory] = list(
            dict.fromkeys(v.data for v in reversed(ordered) if v.operation in ("load", "store", "fetch"))
        )

    def _use(self, value: Value, block: Block, actual: Block | None = None) -> None:
        self.uses[value].append(actual or block)
        # A use outside the branch that a value is bound to finds it computed there, or else does not look at it.
        block = block if shared_block(block, value.home) is value.home else value.home
        self._late[value] = shared_block(self._late.get(value, block), block)

    def _place(self, value: Value, block: Block) -> None:
        self.block_of[value] = block
        if value.operation in ("carried", "result"):
            body = block if value.operation == "carried" else value.data.home
            assert body.parent
            self._use(value.operands[0], body.parent)
            self._use(value.operands[1], body)
            return
        self.items[block].append(value)
        if value.operation == "loop":
            self._use(value.data.enters, block)
            self._use(value.data.again, value.data.body)
        elif value.operation == "select":
            condition = value.operands[0]
            if (key := (block, condition, value.data)) not in self._gates:
                self._gates[key] = Gate(
                    value.number, (Block(block, condition=condition), Block(block, condition=condition, sense=False))
                )
                self.items[block].append(self._gates[key])
            self._gates[key].number = value.number
            self._use(condition, block)
            for operand, arm in zip(value.operands[1:], self._gates[key].arms, strict=True):
                self._use(operand, arm, block)
        else:
            for operand in value.operands[: 1 if value.operation == "ruled" else None]:
                self._use(operand, block)

    def cost(self, block: Block) -> float:
        """Roughly, in additions."""
        total = 0.0
        for item in self.items[block]:
            if isinstance(item, Gate) or item.operation == "if":
                total += sum(self.cost(arm) for arm in (item.arms if isinstance(item, Gate) else item.data))
            elif item.operation in _COSTLY:
                return float("inf")
            else:
                total += _CALL_COSTS.get(item.data, 20) if item.operation == "call" else _COSTS.get(item.operation, 1)
        return total


def hoist_loops(root: Block) -> None:
    """Move each loop that counts, has no effects and needs nothing from the loop around it out of that loop."""
    live = live_values(root)
    owners = sorted(
        (effect for effect in effects_in(root) if effect.operation == "loop" and effect in live),
        key=lambda value: value.number,
    )
    for owner in owners:
        loop = owner.data
        within = [effect for effect in effects_in(loop.body) if effect in live]
        loops = [loop, *(effect.data for effect in within if effect.operation == "loop")]
        if all(effect.operation in ("loop", "if") for effect in within) and all(each.counts for each in loops):
            inside = [
                owner,
                *within,
                *(value for each in loops for value in (*each.carried, *each.results) if value in live),
            ]
            target = _outermost(inside, loop.body, root)
            if target.loops < owner.home.loops:
                _move(owner, target, live)


def _outermost(inside: list[Value], body: Block, root: Block) -> Block:
    seen, waiting, target = set(inside), list(inside), root
    while waiting:
        for operand in needs(waiting.pop()):
            if operand not in seen:
                seen.add(operand)
                if shared_block(operand.home, body) is body:
                    waiting.append(operand)
                elif (home := shared_block(operand.home, body)).depth > target.depth:
                    target = home
    return target


def _move(owner: Value, target: Block, live: set[Value]) -> None:
    old = owner.home
    old.effects.remove(owner)
    target.effects.append(owner)
    for value in (owner, *owner.data.results):
        value.home = target
    owner.data.body.parent = target
    blocks = [each for value in live for each in (value.home, *blocks_of(value))]
    for block in {block for each in blocks for block in each.outward()}:
        block.depth, block.loops = len(list(block.outward())) - 1, sum(each.repeats for each in block.outward())
    # What is computed from its results may now leave too.
    for value in sorted(live, key=lambda value: value.number):
        if not value.pinned and value.operands and value.number > owner.number:
            value.home = max(
                (shared_block(operand.home, value.home) for operand in value.operands), key=lambda block: block.depth
            )
