"""Priors given from Python, written out as the model's sample_prior and log_prior."""

from collections.abc import Mapping

from mako.template import Template

from gpusmc import checks
from gpusmc.errors import OptionError
from gpusmc.language.structs import Struct, Word
from gpusmc.paths import KERNELS

_CONTINUOUS = {
    1: "exponential chi_square rayleigh",
    2: "uniform normal lognormal gamma inv_gamma beta fisher_f cauchy laplace double_exponential logistic weibull "
    "gumbel levy pareto",
    3: "student_t",
    4: "truncated_normal",
}
_DISCRETE = {1: "bernoulli bernoulli_logit poisson geometric", 2: "binomial neg_binomial neg_binomial_2 discrete_range"}
# Stored hashes were taken with an underscore after these names.
_SUFFIXED = [
    "global",
    "local",
    "private",
    "constant",
    "kernel",
    "half",
    "generic",
    "pipe",
    "read_only",
    "write_only",
    "uniform",
    "new",
    "delete",
    "class",
    "this",
    "template",
    "operator",
    "public",
    "protected",
    "friend",
    "virtual",
    "using",
    "namespace",
    "try",
    "catch",
    "throw",
    "export",
    "complex",
    "imaginary",
    "linux",
    "unix",
]
_FAMILIES = {
    name: (arity, suffix)
    for suffix, table in (("lpdf", _CONTINUOUS), ("lpmf", _DISCRETE))
    for arity, names in table.items()
    for name in names.split()
}


class Prior:
    """One of the library's distributions, as in `Prior("normal", 0, 5)`. It applies to each element of an array."""

    def __init__(self, family: str, *arguments: float) -> None:
        self.family = checks.choice("distribution", family, _FAMILIES)
        arity, self._suffix = _FAMILIES[family]
        if len(arguments) != arity:
            raise OptionError(f"{family} takes {arity} arguments, not {len(arguments)}")
        try:
            self.arguments = tuple(float(value) for value in arguments)
        except (TypeError, ValueError):
            raise OptionError(f"the arguments of a prior must be numbers, not {arguments!r}") from None

    def __repr__(self) -> str:
        return f"Prior({self.family!r}, {', '.join(map(repr, self.arguments))})"


def prior_functions(priors: Mapping[str, Prior], params: Struct, *, hashed: bool = False) -> str:
    """As C; or, if `hashed`, as the text that goes into a model's hash."""
    for name, prior in priors.items():
        field = params.named[checks.choice("parameter", name, params.named)]
        if not isinstance(prior, Prior):
            raise OptionError(f"the prior of {name} must be a gpusmc.Prior, such as Prior('normal', 0, 1)")
        if field.integer != (prior._suffix == "lpmf"):
            raise OptionError(
                f"{name} is {'an int' if field.integer else 'a real'}, which {prior.family} does not suit"
            )

    def listed(prior: Prior) -> str:
        return ", ".join(repr(value).replace("inf", "INFINITY").replace("nan", "NAN") for value in prior.arguments)

    def spelt(word: Word) -> str:
        return word.label.replace(word.field, f"{word.field}_", 1) if hashed and word.field in _SUFFIXED else word.label

    terms = [
        (spelt(word), priors[word.field], listed(priors[word.field])) for word in params.words if word.field in priors
    ]
    return Template(filename=str(KERNELS / "runs/priors.cl")).render_unicode(terms=terms)
