"""Which way a filter finds the gradient of the log-likelihood, and in which parameters."""

from collections.abc import Sequence
from typing import Any

from gpusmc import checks
from gpusmc.errors import OptionError
from gpusmc.language.model import Definition


def scored_words(model: Definition, score: Any) -> tuple[int, ...]:
    """`score` is True for every real parameter, or names some."""
    reals = [field.name for field in model.params.fields if not field.integer]
    if not isinstance(score, bool | Sequence | None) and not hasattr(score, "keys"):
        raise OptionError(f"score is True or a list of parameters, not {score!r}")
    listed = reals if score is True else [score] if isinstance(score, str) else score or ()
    names = {checks.choice("real parameter", name, reals) for name in listed}
    if score and not names:
        raise OptionError(f"{model.path} has no real parameter to take the score in")
    return tuple(place for place, word in enumerate(model.params.words) if word.field in names)


def has_densities(model: Definition, scored: Sequence[int]) -> bool:
    """Whether the model gives the density of a whole path, as far as these words go."""
    names = {model.params.words[word].field for word in scored}
    return "log_transition" in model.functions and (
        "log_init" in model.functions or not names & model.reads("Params", "init")
    )


def doubts_of_jumps(model: Definition, jumps: Sequence[int]) -> list[str]:
    """`jumps` are the tokens that the compiler noted."""
    if not jumps:
        return []
    more = f" ({len(jumps) - 1} more such places)" * (len(jumps) > 1)
    return [
        "the score may be biased: "
        + model.program.tokens[jumps[0]].describe(
            f"this test or rounding depends on the parameters{more}. The score is right only if no result jumps "
            "there. Use the library's draws, such as bernoulli_rng; or write log_transition; or name other parameters"
        )
    ]
