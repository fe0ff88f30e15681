"""Counting the normal draws that a function always makes, so that a CPU can make them for a whole tile at once.

A wrong count costs only speed: spare draws go unused, and further ones come from the particle's own stream.
"""

from collections.abc import Mapping

from gpusmc.model.source import Source, loop_trips, statement_end
from gpusmc.model.tokens import Token, closing, constant, split

MOST_POOLED = 256
_BRANCHES = ("if", "else", "while", "do", "switch", "for")


class _Counter:
    def __init__(self, source: Source, members: Mapping[str, int]) -> None:
        self.source = source
        self.constants = source.constants | {f"->{name}": value for name, value in members.items()}
        self.known: dict[str, tuple[int, bool]] = {}

    def in_function(self, name: str) -> tuple[int, bool]:
        if name not in self.known:
            self.known[name] = (0, False)  # for a function that calls itself
            self.known[name] = self.in_tokens(self.source.functions[name].body)
        return self.known[name]

    def in_tokens(self, tokens: list[Token]) -> tuple[int, bool]:
        """The draws before the first that particles may differ on, and whether those are all."""
        total, index = 0, 0
        while index < len(tokens):
            word, index = tokens[index].text, index + 1
            called = index < len(tokens) and tokens[index].text == "("
            head = tokens[index + 1 : closing(tokens, index)] if called else []
            count, whole = 0, True
            if word in _BRANCHES or word == "?":
                end = statement_end(tokens, index) + 1
                count, whole = self.in_tokens(tokens[index:end])
                trips = loop_trips(split(head, ";"), self.constants) if word == "for" else None
                if trips is None and count:
                    return total, False
                count, index = count * int(trips or 0) if whole else count, end
            elif called and word in self.source.functions:
                count, whole = self.in_function(word)
            elif called and word in ("normal_rng", "lognormal_rng"):
                count = 1
            elif called and word == "multi_normal_cholesky_rng":
                size = constant(split(head, ",")[-1], self.constants)
                count, whole = size if isinstance(size, int) else 0, isinstance(size, int)
            total += count
            if not whole:
                return total, False
        return total, True


def pooled_normals(source: Source, name: str, members: Mapping[str, int]) -> int:
    """`members` holds the fields of Params whose values are known."""
    return max(0, min(_Counter(source, members).in_function(name)[0], MOST_POOLED))
