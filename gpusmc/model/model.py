"""A model file, read and checked."""

import hashlib
import os
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpusmc import checks
from gpusmc.errors import ModelError, OptionError
from gpusmc.model.draws import pooled_normals
from gpusmc.model.priors import Prior, prior_functions
from gpusmc.model.registry import locate
from gpusmc.model.render import Place, render
from gpusmc.model.source import MOST_UNROLLED, STRUCTS, Source, read_source
from gpusmc.model.structs import Field, Struct, c_name
from gpusmc.model.tokens import tokenise

_MOVE = "(State *s, const Params *p, const Data *d, Rng *rng)"
_SCORE = "(const State *s, const Params *p, const Data *d)"
SIGNATURES = {
    "init": f"void init{_MOVE}",
    "transition": f"void transition{_MOVE}",
    "log_likelihood": f"real log_likelihood{_SCORE}",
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
STATIC_SIGNATURES = SIGNATURES | {"log_likelihood": "real log_likelihood(const Params *p, const Data *d)"}
_REJECTING = (
    "gamma inv_gamma chi_square beta fisher_f dirichlet poisson poisson_log binomial neg_binomial neg_binomial_2"
)
_REJECTION = frozenset(f"{name}_rng" for name in _REJECTING.split())
_ARGUMENTS = {"State*": "&s", "Params*": "&p", "Data*": "&d", "Rng*": "&rng"}


class Table(NamedTuple):
    name: str
    kind: str
    offset: int
    values: np.ndarray


class Model:
    """A `.cl` file that says what happens to one particle.

    `source` is a path or a registered name. `tables` maps names to arrays that the model reads as `p->name[i]`.
    `priors` maps parameters to `Prior`s, in place of the file's prior. Other keywords are template variables.
    A template runs Python, so treat a model file as code.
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
    """What the engine needs to know of a model."""

    def __init__(
        self,
        path: Path,
        text: str,
        places: list[Place],
        tables: dict[str, np.ndarray],
        priors: Mapping[str, Prior] | None,
    ) -> None:
        self.path = path
        source = read_source(tokenise(text, places))
        state, self.params, self.data, self.covariates, self.accumulators = (
            source.structs.get(name, Struct()) for name in STRUCTS
        )
        self.state = state + self.accumulators
        if not self.state and not self.params:
            raise ModelError(f"{path} declares neither struct State nor struct Params")
        self.estimated, self.draws_all = set(priors or self.params.named), bool(priors)
        if priors:
            source = self._with_priors(text, places, priors)
        self.functions, self.code, self._source = source.functions, source.code, source
        self.has_open_loops = bool(re.search(r"\b(while|goto)\b|(?<!UNROLL )\bfor\b", source.code))
        self.signatures = SIGNATURES if self.state else STATIC_SIGNATURES
        if shared := {*self.data.named} & {*self.covariates.named} | {*state.named} & {*self.accumulators.named}:
            raise ModelError(f"{path}: {min(shared)} is declared in two structs that are read as one")
        # The model's own fields take precedence over the ones the library adds.
        own = self.data + self.covariates
        clock = (Field("t", integer=True), Field("time"), Field("dt"))
        self.clock = Struct(tuple(field for field in clock if field.name not in own.named))
        self.record, self.reads_data = own + self.clock, bool(own)
        self.reads_clock = bool(self._may_read_row() & self.clock.named.keys() - {"t"})
        self.temperature = "smc_temperature" if "temperature" in {*self.params.named, *tables} else "temperature"
        self.tables: dict[str, Table] = {}
        digest, offsets = hashlib.sha256(source.fingerprint.encode()), {"real": 0, "int": 0}
        for name, values in sorted(tables.items()):
            if name in self.params.named:
                raise ModelError(f"{path}: {name} is both a parameter and a table")
            kind = "real" if values.dtype.kind == "f" else "int"
            self.tables[name] = Table(c_name(name), kind, offsets[kind], values)
            offsets[kind] += values.size
            digest.update(f"{name}{kind}{values.shape}".encode() + values.tobytes())
        self.hash = digest.hexdigest()

    def _with_priors(self, text: str, places: list[Place], priors: Mapping[str, Prior]) -> Source:
        tokens = tokenise(text, places)
        for token in tokens:
            if token.text in ("sample_prior", "log_prior"):
                token.text = f"replaced_{token.text}"
        added = prior_functions(priors, self.params)
        origins = [Place("priors", 1)] * (len(places) + added.count("\n") + 1)
        return read_source(tokens + tokenise("\n" * len(places) + added, origins))

    def require(self, purpose: str, *names: str) -> None:
        """Check that the functions that `purpose` needs are there, and are of the right types."""
        for name in names:
            signature = self.signatures[name]
            if name not in self.functions:
                raise ModelError(f"{purpose} needs a function that {self.path} lacks:\n    {signature}")
            function = self.functions[name]
            types = [f"{kind}*" for kind in re.findall(r"(\w+) \*", signature)]
            returns = function.returns.replace("double", "real").replace("float", "real")
            if (returns, function.parameters) != (signature.split()[0], types):
                raise function.token.error(f"{name} must be declared as\n    {signature}")

    def require_state(self, purpose: str) -> None:
        if not self.state:
            raise ModelError(
                f"{purpose} needs a struct State, and {self.path} is a static model; try Tempering or IBIS"
            )

    def rejects(self, name: str) -> set[str]:
        """The rejection samplers that a function may reach."""
        return self.reaches(name) & _REJECTION

    def loop_lengths(self, values: np.ndarray, varying: Collection[int] = ()) -> dict[str, int]:
        """The small int parameters that bound loops and are the same for all. Compiled in, they let the loops unroll.

        `values` has words along its last axis, and `varying` lists the words that will change.
        """
        fields, found = self.params.named, {}
        for name in sorted(self._source.loop_bounds & fields.keys()):
            word = self.params.spans[name].start
            given = np.unique(values[..., word])
            if fields[name].integer and not fields[name].shape and word not in varying and len(given) == 1:
                found[name] = int(given[0])
        return {name: value for name, value in found.items() if 0 <= value <= MOST_UNROLLED}

    def normals(self, name: str, loop_lengths: Mapping[str, int]) -> int:
        """How many normal draws a function makes for every particle alike."""
        tables = {f"{table.name}_size": table.values.size for table in self.tables.values()}
        return pooled_normals(self._source, name, {**tables, **loop_lengths})

    def reaches(self, *names: str) -> set[str]:
        """Every word in these functions, and in the helpers and macros that they mention."""
        seen, waiting = set(), list(names)
        while waiting:
            current = waiting.pop()
            if current not in seen:
                seen.add(current)
                function = self.functions.get(current)
                waiting += function.mentions if function else self._source.macros.get(current, ())
        return seen

    def reads(self, struct: str, *names: str) -> set[str]:
        """The fields of a struct that these functions, or their helpers, certainly use."""
        reached = [self.functions[name] for name in self.reaches(*names) if name in self.functions]
        return {field for function in reached for kind, field, _ in function.members() if kind == struct}

    def _may_read_row(self) -> set[str]:
        if self.reaches(*self.functions) & self._source.macros.keys():
            return self.reaches(*self.functions)
        members = [member for function in self.functions.values() for member in function.members()]
        return {field for kind, field, _ in members if kind not in ("State", "Params")}

    def tests_for_missing(self, field: str) -> bool:
        """Whether the model may ask if an observation is missing: of the field itself, or of some copy."""
        if any(words & {"is_missing", "MISSING"} for words in self._source.macros.values()):
            return True
        for function in self.functions.values():
            text = " ".join(token.text for token in function.body)
            asked = re.findall(r"is_missing \( (?:\w+ -> )?(\w+)", text)
            if "MISSING" in function.mentions or {*asked} - ({*self.data.named} - {field}):
                return True
            if re.search(rf"-> {field}( \[[^]]*\])* [<>=!]=? ", text.replace(" = ", " ")):
                return True
        return False

    def refuse_argument(self, name: str, struct: str, use: str) -> None:
        if f"{struct}*" in self.functions[name].parameters:
            raise self.functions[name].token.error(f"{name} is {use} here, so it cannot take a pointer to {struct}")

    def call(self, name: str, out: str | None = None, *, previous: bool = False) -> str:
        """C that calls a user's own function with whichever of s, p, d, rng and `out` it takes."""
        if name not in self.functions:
            raise OptionError(f"{self.path} has no function {name!r}; {checks.suggestion(name, self.functions)}")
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
        return f"user_{name}({', '.join(arguments)})"


def definition_of(model: Any) -> Definition:
    """Every algorithm takes a Model, or what a Model takes."""
    return (model if isinstance(model, Model) else Model(model))._definition
