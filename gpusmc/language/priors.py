"""Priors given from Python, written out as the model's sample_prior and log_prior."""

import graphlib
import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
from mako.template import Template

from gpusmc import checks
from gpusmc.errors import OptionError
from gpusmc.language.families import FAMILIES
from gpusmc.language.structs import Field, Struct
from gpusmc.language.supports import Support
from gpusmc.paths import KERNELS

LEAST_MASS = 1e-4  # between the bounds of a prior that is drawn by rejection
# Stored hashes were taken with an underscore after these names.
_SUFFIXED = (
    "global local private constant kernel half generic pipe read_only write_only uniform new delete class this "
    "template operator public protected friend virtual using namespace try catch throw export complex imaginary linux "
    "unix"
)


def _argument(value: Any) -> Any:
    if isinstance(value, str) and value.isidentifier() and value.lower() not in ("inf", "infinity", "nan"):
        return value
    try:
        if value is None or not np.size(value):
            raise TypeError
        return np.asarray(value, np.float64).tolist()
    except (TypeError, ValueError):
        raise OptionError(
            f"the arguments of a prior must be numbers, arrays of numbers or parameters' names, not {value!r}"
        ) from None


class Prior:
    """A parameter's prior. It applies to each element of an array.

    Args:
        family: one of the library's distributions, such as "normal". "dirichlet" makes an array a simplex, and
            "lkj_corr_cholesky" makes a square array the Cholesky factor of a correlation matrix.
        *arguments: each is a number, an array that broadcasts to the parameter, or another parameter's name.
        lower, upper: truncate it.

    Example:
        half_cauchy = gpusmc.Prior("cauchy", 0, 5, lower=0)
    """

    def __init__(self, family: str, *arguments: Any, lower: float | None = None, upper: float | None = None) -> None:
        self.family = checks.choice("distribution", family, FAMILIES)
        if len(arguments) != FAMILIES[family].arity:
            raise OptionError(f"{family} takes {FAMILIES[family].arity} arguments, not {len(arguments)}")
        self.arguments = tuple(map(_argument, arguments))
        low, high = -math.inf if lower is None else lower, math.inf if upper is None else upper
        if not (isinstance(low, Real) and isinstance(high, Real) and low < high):
            raise OptionError(f"a prior's bounds must be numbers, with lower below upper, not {lower!r} and {upper!r}")
        self._bounds: Support = Support("", float(low), float(high))
        if self._bounds and FAMILIES[family].shape:
            raise OptionError(f"{family} takes no bounds")

    def __repr__(self) -> str:
        bounds = "".join(
            f", {side}={value!r}" for side in ("lower", "upper") if math.isfinite(value := getattr(self._bounds, side))
        )
        return f"Prior({self.family!r}, {', '.join(map(repr, self.arguments))}{bounds})"


def _number(value: float) -> str:
    return repr(float(value)).replace("inf", "INFINITY").replace("nan", "NAN")


class Term:
    """A prior as it applies to one field. `lower` and `upper` are the range of each of its words."""

    def __init__(self, field: Field, prior: Any, params: Struct) -> None:
        if not isinstance(prior, Prior):
            raise OptionError(f"the prior of {field.name} must be a gpusmc.Prior, such as Prior('normal', 0, 1)")
        self.field, self.name, self.params, family = field, prior.family, params, FAMILIES[prior.family]
        self.shape, self.suffix = family.shape or field.support.shape, "lpmf" if family.discrete else "lpdf"
        self.is_joint, self.is_sorted = bool(family.shape), self.shape.endswith("ordered")
        unfit = self.shape != family.shape and not self.is_sorted
        if (
            field.integer != family.discrete
            or unfit
            or (self.is_joint and field.support not in (Support(), Support(self.shape)))
        ):
            raise OptionError(f"{field.name} is declared {field.declaration}, which {prior.family} does not suit")
        if problem := Support(self.shape).misfit(field.shape):
            raise OptionError(f"for a {prior.family} prior, {field.name} {problem}")
        self.arguments = [self._spread(value) for value in prior.arguments]
        self.parents = {value for value in self.arguments if isinstance(value, str)}
        if self.is_sorted and any(self._varies(value) for value in self.arguments):
            raise OptionError(f"{field.name} is ordered, so each argument of its prior must be one number")
        self.tables: dict[str, str] = {}
        self.least = max(prior._bounds.lower, field.support.lower, 0 if self.shape == "positive_ordered" else -math.inf)
        self.most = min(prior._bounds.upper, field.support.upper)
        own = self._own_bound(family.lower, -math.inf), self._own_bound(family.upper, math.inf)
        self.lower, self.upper = np.maximum(own[0], self.least), np.minimum(own[1], self.most)
        self.is_cut = bool((own[0] < self.least).any() or (own[1] > self.most).any())
        self.is_plain = not (self.shape or self.is_cut) and all(isinstance(each, float) for each in prior.arguments)
        if self.is_cut and self.name == "normal":
            self.name, self.is_cut = "truncated_normal", False
            self.arguments += [np.full(field.size, bound) for bound in (self.least, self.most)]
        self.log_mass = float(np.log(self._masses()).sum()) if self.is_cut else 0.0
        self.listed = [self._spelt(place, value) for place, value in enumerate(self.arguments)]

    def _spread(self, value: Any) -> Any:
        """A parameter's name, or a number for each word."""
        field, once = self.field, self.name == "lkj_corr_cholesky"
        shape = (
            self.params.named[checks.choice("parameter", value, self.params.named)].shape
            if isinstance(value, str)
            else np.shape(value)
        )
        try:
            if (once and shape) or (isinstance(value, str) and shape and shape != field.shape[-len(shape) :]):
                raise ValueError
            return value if isinstance(value, str) else np.broadcast_to(value, field.shape).reshape(-1)
        except ValueError:
            needed = "one number" if once or not field.shape else f"{field.shape} or one number"
            raise OptionError(
                f"an argument of the prior of {field.name} has shape {shape}, and needs {needed}"
            ) from None

    def _varies(self, value: Any) -> bool:
        return self.params.named[value].size > 1 if isinstance(value, str) else len(np.unique(value)) > 1

    def _own_bound(self, bound: float | int, default: float) -> np.ndarray:
        value = self.arguments[bound] if isinstance(bound, int) else bound
        return np.full(self.field.size, default if isinstance(value, str) else value)

    def _masses(self) -> np.ndarray:
        """What each word's distribution has between the bounds."""
        family, name = FAMILIES[self.name], self.field.name
        if self.parents:
            centre = None if family.centred is None else self.arguments[family.centred]
            edges = [bound for bound in (self.least, self.most) if math.isfinite(bound)]
            if not isinstance(centre, np.ndarray) or len(edges) > 1 or (centre != edges[0]).any():
                raise OptionError(
                    f"the bounded prior of {name} has a parameter as an argument, so it must be normal, or the half of "
                    "a symmetric distribution on one side of its centre"
                )
            return np.full(self.field.size, 0.5)
        from scipy import stats

        assert family.twin
        law = family.twin(stats, *self.arguments)
        masses = np.asarray(law.cdf(self.most) - law.cdf(np.ceil(self.least) - 1 if family.discrete else self.least))
        if not (masses >= LEAST_MASS).all():
            raise OptionError(
                f"the prior of {name} has {masses.min():.2g} of its mass between {self.least:g} and {self.most:g}, "
                f"and needs {LEAST_MASS:g}"
            )
        return masses

    def _spelt(self, place: int, value: Any) -> str:
        """As C, for word `k`."""
        if isinstance(value, str):
            parent = self.params.named[value]
            return f"((const {'int' if parent.integer else 'real'} *)&p->{value})[k % {parent.size}]"
        if not self._varies(value):
            return _number(value[0])
        self.tables[table := f"smc_prior_{self.field.name}_{place}"] = ", ".join(map(_number, value))
        return f"{table}[k]"


def prior_terms(priors: Mapping[str, Prior], params: Struct) -> list[Term]:
    """Each after those that its arguments name."""
    for name in priors:
        checks.choice("parameter", name, params.named)
    terms = {name: Term(field, priors[name], params) for name, field in params.named.items() if name in priors}
    order = graphlib.TopologicalSorter({name: sorted(term.parents) for name, term in terms.items()})
    try:
        return [terms[name] for name in order.static_order() if name in terms]
    except graphlib.CycleError as cycle:
        raise OptionError(f"the priors depend on each other in a circle: {' on '.join(cycle.args[1])}") from None


def prior_functions(priors: Mapping[str, Prior], params: Struct, *, hashed: bool = False) -> str:
    """As C; or, if `hashed`, as the text that goes into a model's hash."""
    terms, template = prior_terms(priors, params), Template(filename=str(KERNELS / "runs/priors.cl"))
    if hashed and all(term.is_plain for term in terms):
        words = [
            (word.label.replace(word.field, word.field + "_" * (word.field in _SUFFIXED.split()), 1), term)
            for term in terms
            for word in params.words[params.spans[term.field.name]]
        ]
        return str(template.get_def("as_hashed").render_unicode(words))
    return str(template.render_unicode(terms=terms, number=_number))
