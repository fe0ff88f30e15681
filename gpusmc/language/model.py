"""A model file, read and checked."""

import copy
import hashlib
import os
import re
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gpusmc import checks
from gpusmc.cache import remembered
from gpusmc.errors import ModelError, OptionError, warn
from gpusmc.language import faults
from gpusmc.language.priors import Prior, Term, prior_functions, prior_terms
from gpusmc.language.registry import locate
from gpusmc.language.render import render
from gpusmc.language.structs import MISSING, STRUCTS, Struct, clock_beside
from gpusmc.language.summary import Summary
from gpusmc.language.tokens import Place, Token, tokenise

if TYPE_CHECKING:
    from gpusmc.language.program import Program

_MOVE = "(State *s, const Params *p, const Data *d, Rng *rng)"
_SCORE = "(const State *s, const Params *p, const Data *d)"
SIGNATURES = {
    "init": f"void init{_MOVE}",
    "transition": f"void transition{_MOVE}",
    "log_likelihood": f"real log_likelihood{_SCORE}",
    "log_likelihood_unit": "real log_likelihood_unit(const State *s, const Params *p, const Data *d, int unit)",
    "observe": "void observe(Data *d, const State *s, const Params *p, Rng *rng)",
    "sample_prior": "void sample_prior(Params *p, Rng *rng)",
    "log_prior": "real log_prior(const Params *p)",
    "propose": f"real propose{_MOVE}",
    "propose_init": f"real propose_init{_MOVE}",
    "log_lookahead": "real log_lookahead(const State *s, const Params *p, const Data *next)",
    "log_transition": "real log_transition(const State *s, const State *previous, const Params *p, const Data *d)",
    "log_init": f"real log_init{_SCORE}",
    "log_marginal": f"real log_marginal{_SCORE}",
}
STATIC_SIGNATURES = SIGNATURES | {
    "log_likelihood": "real log_likelihood(const Params *p, const Data *d)",
    "observe": "void observe(Data *d, const Params *p, Rng *rng)",
}
_REJECTING = (
    "gamma inv_gamma chi_square beta fisher_f dirichlet neg_binomial neg_binomial_2 lkj_corr_cholesky beta_binomial "
    "von_mises"
)
_REJECTION = frozenset(f"{name}_rng" for name in _REJECTING.split())
_ARGUMENTS = {"State*": "&s", "Params*": "&p", "Data*": "&d", "Rng*": "&rng"}


class Table(NamedTuple):
    name: str
    kind: str
    offset: int
    values: np.ndarray


class Model:
    """A `.cl` file that says what happens to one particle. It is a template that runs Python, so treat it as code.

    Args:
        source: a path, or a built-in or registered name.
        tables: maps names to constant arrays, which the model reads as `p->name[i]`.
        priors: maps parameters to `Prior`s, in place of the file's prior.
        **variables: for the template, in which `${k}` stands for the value of `k`.

    Example:
        model = gpusmc.Model("ar1", priors={"rho": gpusmc.Prior("uniform", -1, 1)})
    """

    def __init__(
        self,
        source: str | os.PathLike[str],
        /,
        *,
        tables: Mapping[str, Any] | None = None,
        priors: Mapping[str, Prior] | None = None,
        **variables: Any,
    ) -> None:
        self.path: Path = locate(source)
        given = {name: _table_values(name, values) for name, values in (tables or {}).items()}
        text, places, mentioned = render(self.path, {**variables, "tables": given})
        if unused := sorted(set(variables) - mentioned):
            raise ModelError(f"{self.path} has no template variable {unused[0]!r}; parameters go in params=")
        self.source: str = text
        self._definition = Definition(self.path, text, places, given, priors)
        self._definition.is_built_from_tables = "tables" in mentioned
        for message in self._definition.warnings:
            warn(message)

    @property
    def hash(self) -> str:
        """Identifies the code, priors and tables, but not comments, layout or the file's name."""
        return self._definition.hash

    def __repr__(self) -> str:
        return f"Model({str(self.path)!r})"


def _table_values(name: str, values: Any) -> np.ndarray:
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII):
        raise ModelError(f"a table's name must be a C identifier, not {name!r}")
    try:
        array = np.array(values, ndmin=1, order="C")
    except ValueError:
        raise ModelError(f"the rows of table {name} differ in length") from None
    if array.dtype.kind not in "biuf" or not 0 < array.size < 2**31:
        raise ModelError(f"table {name} must hold from 1 to 2^31 - 1 numbers")
    if array.dtype.kind == "f":
        return array.astype(np.float64)
    if np.any(array != array.astype(np.int32)):
        raise ModelError(f"table {name} holds integers beyond 32 bits; pass it as floats")
    return array.astype(np.int32)


class Definition:
    """What the algorithms need to know of a model. `key` identifies all that its kernels depend on."""

    is_built_from_tables = False

    def __init__(
        self,
        path: Path,
        text: str,
        places: list[Place],
        tables: dict[str, np.ndarray],
        priors: Mapping[str, Prior] | None,
    ) -> None:
        self.path, self._text, self._places, self._priors = path, text, places, dict(priors or {})
        self.tables: dict[str, Table] = {}
        offsets = {"real": 0, "int": len(faults.Report)}
        for name, values in sorted(tables.items()):
            kind = "real" if values.dtype.kind == "f" else "int"
            self.tables[name] = Table(name, kind, offsets[kind], values)
            offsets[kind] += values.size
        shapes = [(name, table.kind, table.values.shape) for name, table in self.tables.items()]
        self.key = hashlib.sha256(repr((text, shapes, self._priors)).encode()).hexdigest()
        summary = remembered(f"{self.key} {[place[:2] for place in places]}", self._summarise)
        self.functions, self.warnings, self.tests_for_missing = (
            summary.functions,
            summary.warnings,
            summary.tests_for_missing,
        )
        state, self.params, self.data, self.covariates, self.accumulators = (summary.structs[name] for name in STRUCTS)
        self.state, own = state + self.accumulators, self.data + self.covariates
        if not self.state and not self.params:
            raise ModelError(f"{path} declares neither struct State nor struct Params")
        if shared := {*self.data.named} & {*self.covariates.named} | {*state.named} & {*self.accumulators.named}:
            raise ModelError(f"{path}: {min(shared)} is declared in two structs that are read as one")
        if shared := tables.keys() & self.params.named.keys():
            raise ModelError(f"{path}: {min(shared)} is both a parameter and a table")
        self.estimated, self.draws_all = set(priors or self.params.named), bool(priors)
        self.signatures = SIGNATURES if self.state else STATIC_SIGNATURES
        self.clock = clock_beside(own)
        self.record, self.reads_data = own + self.clock, bool(own)
        self.reads_clock = bool(self.reads("Data", *self.functions) & self.clock.named.keys() - {"t"})
        self.has_temperature = "temperature" not in {*self.params.named, *tables}

    @cached_property
    def may_loop(self) -> bool:
        """Whether it has a loop that does not plainly count up."""
        code = re.sub(r"(?s)//[^\n]*|/\*.*?\*/", " ", self._text)
        uncounted = re.sub(r"\bfor\s*\(\s*int (\w+)\s*=[^;]*;\s*\1\s*<[^;|]*;\s*(\1\+\+|\+\+\1)\s*\)", "", code)
        return bool(re.search(r"\b(for|while|goto)\b", uncounted))

    @cached_property
    def hash(self) -> str:
        digest = hashlib.sha256(" ".join(token.text for token in self._tokens(self.params, hashed=True)).encode())
        for name, table in self.tables.items():
            digest.update(f"{name}{table.kind}{table.values.shape}".encode() + table.values.tobytes())
        return digest.hexdigest()

    def with_tables(self, changed: Mapping[str, Any]) -> "Definition":
        """The template is not rendered again, so it must not have looked at the tables itself."""
        if not isinstance(changed, Mapping):
            raise OptionError(f"tables must map names to arrays, not be a {type(changed).__name__}")
        if self.is_built_from_tables:
            raise ModelError(f"the template of {self.path} reads its tables, so they cannot change")
        tables = {name: table.values for name, table in self.tables.items()}
        for name, given in changed.items():
            old, values = tables[checks.choice("table", name, self.tables)], _table_values(name, given)
            if old.dtype.kind == "i" and values.dtype.kind == "f":
                raise OptionError(f"table {name} holds ints, so its new values must be ints too")
            tables[name] = values.astype(old.dtype, copy=False)
        if any(tables[name].shape != table.values.shape for name, table in self.tables.items()):
            return Definition(self.path, self._text, self._places, tables, self._priors)
        other = copy.copy(self)
        other.tables = {name: table._replace(values=tables[name]) for name, table in self.tables.items()}
        vars(other).pop("hash", None)
        return other

    def with_priors_of(self, names: Collection[str]) -> "Definition":
        """For a model whose priors came from Python: the same, with only these parameters' priors."""
        tables = {name: table.values for name, table in self.tables.items()}
        return Definition(self.path, self._text, self._places, tables, {name: self._priors[name] for name in names})

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "program"}

    def _tokens(self, params: Struct | None, *, hashed: bool = False) -> list[Token]:
        """Given the parameters, priors from Python take the place of the file's."""
        tokens = tokenise(self._text, self._places)
        if not self._priors or params is None:
            return tokens
        for token in tokens:
            if token.text in ("sample_prior", "log_prior"):
                token.text = f"replaced_{token.text}"
        added = "\n" * len(self._places) + prior_functions(self._priors, params, hashed=hashed)
        return tokens + tokenise(added, [Place("priors", 1, line) for line in added.split("\n")])

    @cached_property
    def prior_terms(self) -> dict[str, Term]:
        return {term.field.name: term for term in prior_terms(self._priors, self.params)}

    @cached_property
    def program(self) -> "Program":
        """The typed tree, which a process needs only for what the cache lacks."""
        from gpusmc.language.program import Program, compiling

        kinds = {name: table.kind for name, table in self.tables.items()}
        with compiling(self.path):
            # The file may call a prior that only Python gives, so its functions wait for the second reading.
            params = Program(self._tokens(None), kinds, structs_only=True).structs["Params"] if self._priors else None
            return Program(self._tokens(params), kinds)

    def _summarise(self) -> Summary:
        from gpusmc.language.program import compiling
        from gpusmc.language.vetting import summarise

        with compiling(self.path):
            return summarise(self.program, SIGNATURES)

    def require(self, purpose: str, *names: str) -> None:
        """Check that the functions that `purpose` needs are there, and are of the right types."""
        for name in names:
            signature = self.signatures[name]
            if name not in self.functions:
                raise ModelError(f"{purpose} needs a function that {self.path} lacks:\n    {signature}")
            function, types = self.functions[name], [f"{kind}*" for kind in re.findall(r"(\w+) \*", signature)]
            types += ["int"] * signature.endswith("int unit)")
            if (function.returns, function.parameters) != (signature.split()[0], types):
                raise function.token.error(f"{name} must be declared as {signature}")
            self.require_sound(name)

    def require_sound(self, *names: str) -> None:
        for name in names:
            if mistake := self.functions[name].mistake:
                raise ModelError(mistake)

    def require_state(self, purpose: str) -> None:
        if not self.state:
            raise ModelError(
                f"{purpose} needs a struct State, and {self.path} is a static model; try Tempering or IBIS"
            )

    def rejects(self, name: str) -> set[str]:
        """The rejection samplers that a function may reach."""
        return self.functions[name].calls & _REJECTION if name in self.functions else set()

    def reads(self, struct: str, *names: str) -> set[str]:
        """The fields of a struct that those of these functions that exist may depend on."""
        return {
            field for name in names if name in self.functions for field in self.functions[name].reads.get(struct, ())
        }

    def fault_message(self, report: Sequence[int]) -> str:
        """For what a device wrote to the head of the int tables."""
        found = dict(zip((entry.name.lower() for entry in faults.Report), report, strict=True))
        token, fault = faults.read_site(found["site"])
        where = ", ".join(f"{name} {found[name]}" for name in ("row", "particle") if found[name] >= 0)
        what = faults.MESSAGES[fault].format_map(found) + " (it is a missing int)" * (found["value"] == MISSING)
        return self.program.tokens[token].describe(f"{what}, at {where}" if where else what)

    def refuse_argument(self, name: str, struct: str, use: str) -> None:
        if f"{struct}*" in self.functions[name].parameters:
            raise self.functions[name].token.error(f"{name} is {use} here, so it cannot take a pointer to {struct}")

    def call(self, name: str, out: str | None = None, *, previous: bool = False, pointers: bool = False) -> str:
        """C that calls a user's function with whichever of s, p, d, rng and `out` it takes, as `pointers` or not."""
        if name not in self.functions:
            raise OptionError(f"{self.path} has no function {name!r}; {checks.suggestion(name, self.functions)}")
        self.require_sound(name)
        function = self.functions[name]
        known = _ARGUMENTS | ({"real*": out} if out else {})
        if not set(function.parameters) <= set(known) or (out and "real*" not in function.parameters):
            form = f"void {name}(real *out, ...)" if out else name
            raise function.token.error(f"{form} may take only pointers to State, Params, Data and Rng")
        arguments = [known[kind] for kind in function.parameters]
        if arguments.count("&s") > 1 + previous:
            raise function.token.error(f"{name} takes too many states for this use")
        if arguments.count("&s") == 2:
            arguments[len(arguments) - 1 - arguments[::-1].index("&s")] = "&previous"
        spelt = [text.removeprefix("&") if pointers and text != "&previous" else text for text in arguments]
        return f"user_{name}({', '.join(spelt)})"


def definition_of(model: Any) -> Definition:
    """Every algorithm takes a Model, or what a Model takes."""
    if isinstance(model, Definition):
        return model
    return (model if isinstance(model, Model) else Model(model))._definition
