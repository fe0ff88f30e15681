"""What the algorithms need to know of a model. It is cached, so that a later process need not parse anything."""

from dataclasses import dataclass, field

from gpusmc.language.structs import Struct
from gpusmc.language.tokens import Token


@dataclass
class FunctionSummary:
    token: Token
    returns: str
    parameters: list[str]  # their types, without const or spaces: "State*"
    calls: set[str]  # the library's functions that it may reach
    reads: dict[str, set[str]] = field(default_factory=dict)  # fields, by struct
    writes: dict[str, set[str]] = field(default_factory=dict)
    mistake: str = ""  # one that is sure to spoil its result


@dataclass
class Summary:
    structs: dict[str, Struct]
    functions: dict[str, FunctionSummary]
    warnings: list[str]
    tests_for_missing: bool
