"""What a compiled model can do wrong as it runs, and how a device reports it."""

from enum import IntEnum


class Fault(IntEnum):
    INDEX = 0
    DIVISION = 1
    NO_RETURN = 2
    ASSERTION = 3
    NO_TARGET = 4
    TAPE = 5


class Report(IntEnum):
    """The first words of the buffer of int tables. The first fault claims SITE, which is 0 until then."""

    SITE = 0
    ROW = 1
    PARTICLE = 2
    VALUE = 3
    SIZE = 4


MESSAGES = {
    Fault.INDEX: "index {value} is out of bounds for {size} elements",
    Fault.DIVISION: "integer division by zero",
    Fault.NO_RETURN: "this function ended without returning a value",
    Fault.ASSERTION: "this assertion is false",
    Fault.NO_TARGET: "this pointer points at nothing",
    Fault.TAPE: "this loop made {value} trips, and the gradient has room for {size}",
}


def site_of(token: int, fault: Fault) -> int:
    """A number that needs no table to be read back."""
    return 1 + max(token, 0) * len(Fault) + fault


def read_site(site: int) -> tuple[int, Fault]:
    token, fault = divmod(site - 1, len(Fault))
    return token, Fault(fault)
