"""Write coefficients.json, the polynomials behind the device maths. Needs mpmath."""

import json
from collections.abc import Callable
from pathlib import Path

import mpmath as mp

mp.mp.dps = 60
TINY = mp.mpf(10) ** -18


def exponential(r: mp.mpf) -> mp.mpf:
    """(exp(r) - 1 - r) / r^2, so that the leading terms stay exact."""
    return (mp.expm1(r + TINY) - r - TINY) / (r + TINY) ** 2


def logarithm(f: mp.mpf) -> mp.mpf:
    """(log(1 + f) - f) / f^2."""
    return (mp.log1p(f + TINY) - f - TINY) / (f + TINY) ** 2


def odd_tail(function: Callable[[mp.mpf], mp.mpf]) -> Callable[[mp.mpf], mp.mpf]:
    """(function(x) - x) / x^3 as a function of x^2."""
    return lambda z: (function(mp.sqrt(z)) - mp.sqrt(z)) / mp.sqrt(z) ** 3


def scaled_erfc(t: mp.mpf) -> mp.mpf:
    """(1 + 2x) exp(x^2) erfc(x), where t = (x - 3) / (x + 3)."""
    x = 3 * (1 + t) / (1 - t)
    return (1 + 2 * x) * mp.exp(x * x) * mp.erfc(x)


def stirling(t: mp.mpf) -> mp.mpf:
    """x times the error of Stirling's formula for log(x!), where t = 2 / x - 1."""
    x = 2 / (t + 1)
    return x * (mp.loggamma(x + 1) - (x + 0.5) * mp.log(x) + x - mp.log(2 * mp.pi) / 2)


def quantile(t: mp.mpf) -> mp.mpf:
    """The normal quantile over 2p - 1, where w = -log(4p(1 - p)) and t = (w - 8) / (w + 8)."""
    w = 8 * (1 + t) / (1 - t) + TINY
    spread = mp.sqrt(-mp.expm1(-w))
    log_tail = -w - mp.log(2 * (1 + spread))
    x = mp.findroot(lambda x: mp.log(mp.ncdf(-x)) - log_tail, mp.sqrt(2 * w))
    return x / spread


QUARTER = (mp.pi / 4) ** 2 * 1.02
# name: function, range, terms in single, terms in double
FITS = {
    "exp": (exponential, [-0.3467, 0.3467], 5, 10),
    "log": (logarithm, [mp.sqrt(0.5) - 1, mp.sqrt(2) - 1], 9, 0),
    "atanh": (odd_tail(mp.atanh), [0, 0.02944], 3, 7),
    "sin": (odd_tail(mp.sin), [0, QUARTER], 3, 6),
    "cos": (lambda z: (mp.cos(mp.sqrt(z)) - 1) / z, [0, QUARTER], 4, 7),
    "atan": (odd_tail(mp.atan), [0, 0.1716], 5, 11),
    "erf": (lambda z: mp.erf(mp.sqrt(z)) / mp.sqrt(z), [0, 1], 7, 12),
    "erfcx": (scaled_erfc, [-1, 1 - 1e-9], 11, 24),
    "stirling": (stirling, [1e-12 - 1, 1], 8, 24),
    "quantile": (quantile, [-1, 0.5], 15, 36),
}


def main() -> None:
    table: dict[str, dict[str, list[float]]] = {"single": {}, "double": {}}
    for name, (function, interval, *counts) in FITS.items():
        for precision, terms in zip(table, counts, strict=True):
            if terms:
                fit, error = mp.chebyfit(function, interval, terms, error=True, asc=True)
                table[precision][name] = [float(term) for term in fit]
                print(name, precision, mp.nstr(error, 2))
    Path(__file__).with_name("coefficients.json").write_text(json.dumps(table, indent=1) + "\n")


if __name__ == "__main__":
    main()
