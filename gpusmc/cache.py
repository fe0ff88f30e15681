"""The compiler's results, kept on disk."""

import contextlib
import functools
import hashlib
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from gpusmc.paths import KERNELS, cache_folder, replacing

Made = TypeVar("Made")


@functools.cache
def _own_digest() -> bytes:
    files = [*sorted(Path(__file__).parent.rglob("*.py")), *sorted(KERNELS.rglob("*.[cj][ls]*"))]
    return hashlib.sha256(sys.version.encode() + b"".join(path.read_bytes() for path in files)).digest()


def remembered(key: str, make: Callable[[], Made]) -> Made:
    """A missing, damaged or unwritable entry costs only the time to make it again."""
    path = cache_folder() / "models" / hashlib.sha256(_own_digest() + key.encode(errors="replace")).hexdigest()[:40]
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[32:]).digest() == stored[:32]:
            found: Made = pickle.loads(stored[32:])
            return found
    content = pickle.dumps(made := make())
    with contextlib.suppress(OSError):
        path.parent.mkdir(exist_ok=True)
        with replacing(path) as partial:
            partial.write_bytes(hashlib.sha256(content).digest() + content)
    return made
