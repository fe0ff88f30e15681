"""Names for model files."""

import os
from pathlib import Path

from gpusmc import checks
from gpusmc.errors import ModelError
from gpusmc.paths import KERNELS

_registered: dict[str, Path] = {path.stem: path for path in sorted((KERNELS / "models").glob("*.cl"))}


def register(name: str, path: str | os.PathLike[str]) -> None:
    """Let `Model(name)` and `#include "name"` find the file at `path`."""
    if not isinstance(name, str) or not name:
        raise ModelError(f"a model's name must be a non-empty string, not {name!r}")
    if not os.path.isfile(path):
        raise ModelError(f"cannot register {name!r}: there is no file {path}")
    _registered[name] = Path(path).resolve()


def locate(name: str | os.PathLike[str], folder: Path = Path()) -> Path:
    """A file relative to `folder`, or else a registered name."""
    if not isinstance(name, str | os.PathLike):
        raise ModelError(f"a model is a path or a registered name, not {type(name).__name__}")
    if os.path.isfile(folder / name):
        return folder / name
    if str(name) in _registered:
        return _registered[str(name)]
    raise ModelError(f"no model file or registered name {str(name)!r}; {checks.suggestion(name, _registered)}")
