"""Which values differ between the particles of one vector (Pharr and Mark, 2012)."""

from gpusmc.language.middle.ir import Block, Memory, Value, needs

Varying = set[Value | Memory]


def diverges(block: Block, varying: Varying) -> bool:
    """Whether some of a vector's particles may enter this block, or stay in it, while others do not."""
    if block.condition:
        return block.condition in varying
    return bool(block.owner and block.owner.operation == "loop" and any(each in varying for each in needs(block.owner)))


def varying_values(live: set[Value], *, arguments_vary: bool = False) -> Varying:
    sources = ("lane", "pooled", "draw", *["argument"] * arguments_vary)
    varying: Varying = {value for value in live if value.operation in sources}
    ordered, size = sorted(live, key=lambda value: value.number), -1
    while size < len(varying):
        size = len(varying)
        for value in ordered:
            differs = value.operation != "any" and any(operand in varying for operand in value.operands)
            if value.operation == "store":
                if value.data.is_local and (differs or any(diverges(block, varying) for block in value.home.outward())):
                    varying.add(value.data)
            elif (
                differs
                or (value.operation == "load" and value.data in varying)
                or (value.operation == "result" and diverges(value.data.home, varying))
            ):
                varying.add(value)
    return varying
