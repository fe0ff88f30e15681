"""The public surface as data. `python tests/surface.py` prints it, to be pinned at a release."""

import argparse
import inspect
import json
import typing

import gpusmc
from gpusmc.cli import arguments
from gpusmc.language.library import library_for
from gpusmc.paths import KERNELS


def parameters(function):
    """How each argument may be passed, with `**options` spelt out."""
    listed = {}
    for place, (name, parameter) in enumerate(inspect.signature(function).parameters.items()):
        if parameter.kind is parameter.VAR_KEYWORD:
            for options in typing.get_args(parameter.annotation):
                listed |= dict.fromkeys(options.__annotations__, "option")
        else:
            by_place = f"at {place}, " * (parameter.kind is not parameter.KEYWORD_ONLY)
            default = parameter.default
            shown = "required" if default is parameter.empty else "a function" if callable(default) else repr(default)
            listed[name] = by_place + shown
    return listed


def members(value):
    kind = value if inspect.isclass(value) else type(value)
    found = {}
    for name in dir(value):
        if not name.startswith("_"):
            member = inspect.getattr_static(kind, name, None)
            found[name] = parameters(member) if inspect.isfunction(member) else {}
    return found


def exported():
    found = {}
    for name in gpusmc.__all__:
        value = getattr(gpusmc, name)
        if inspect.isclass(value) and issubclass(value, Exception):
            found[name] = dict.fromkeys((base.__name__ for base in value.__mro__), "base")
        elif callable(value):
            found[name] = {"call": parameters(value)} | (members(value) if inspect.isclass(value) else {})
        else:
            found[name] = {}
    return found


def returned():
    """What is not exported, but comes back from what is."""
    y, fixed = [0.5, -1.0, 2.0], {"mu": 0, "sigma": 1, "noise": 1}
    filtered = gpusmc.ParticleFilter("ar1", 50, history=True, profile=True, seed=1).run(y)
    unit = dict.fromkeys(inspect.signature(gpusmc.LinearGaussian).parameters, 1)
    values = {
        "filter": filtered,
        "profile": filtered.profile,
        "paths": filtered.smooth(5),
        "sampler": gpusmc.SMC2("ar1", 50, n_states=16, params=fixed, seed=1).run(y),
        "chains": gpusmc.PMMH("ar1", 64, params=fixed, seed=1).run(y, 5, 5),
        "fit": gpusmc.IF2("ar1", 50, steps={"rho": 0.02}, seed=1).run(y, 2),
        "comparison": gpusmc.compare("ar1", y, 50, replicates=4, seed=1),
        "check": gpusmc.check("ar1"),
        "device": gpusmc.devices()[0],
        "model": gpusmc.Model("ar1"),
        "prior": gpusmc.Prior("normal", 0, 1),
        "gaussian": gpusmc.LinearGaussian(**unit).filter(y),
        "finite": gpusmc.HiddenMarkov(initial=[1], transition=[[1]]).filter([[0.0]]),
    }
    return {name: members(value) for name, value in values.items()}


def flags():
    actions = arguments.build_parser()._actions
    commands = next(action for action in actions if isinstance(action, argparse._SubParsersAction))
    return {
        name: {
            flag: dict.fromkeys(map(str, action.choices or ()), "choice") | {"default": repr(action.default)}
            for action in command._actions
            for flag in action.option_strings or [action.dest]
        }
        for name, command in commands.choices.items()
    }


def model_files():
    """The functions that a model may call, and the hashes that checkpoints of the built-in models hold."""
    return {
        "functions": dict.fromkeys(sorted(library_for().public), "function"),
        "hashes": {path.stem: gpusmc.Model(path.stem).hash for path in sorted((KERNELS / "models").glob("*.cl"))},
    }


PARTS = {part.__name__: part for part in (exported, returned, flags, model_files)}

if __name__ == "__main__":
    print("{")
    entries = [(f"{part}.{name}", value) for part, make in PARTS.items() for name, value in make().items()]
    print(",\n".join(f"{json.dumps(name)}: {json.dumps(value)}" for name, value in entries))
    print("}")
