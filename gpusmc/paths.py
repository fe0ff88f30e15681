"""Where the package's own files are, and how it writes files."""

import contextlib
import functools
import itertools
import os
import shutil
import stat
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path

import platformdirs

from gpusmc.errors import DeviceError

_PACKAGE = Path(__file__).parent
# A wheel holds kernels/ inside the package; a checkout holds it alongside.
KERNELS = _PACKAGE / "kernels" if (_PACKAGE / "kernels").is_dir() else _PACKAGE.parent / "kernels"
LEAST_FREE = 2**25  # bytes in a cache: a compiler that runs out may abort the process


def has_room(folder: Path) -> bool:
    """Whether this folder can be made and written. Only a write shows that a quota is used up."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as trial:
            return trial.write(bytes(4096)) == 4096 and shutil.disk_usage(folder).free >= LEAST_FREE
    except OSError:
        return False


def _spare_folders() -> Iterator[Path]:
    """Compiled code is loaded from these, so each must be this user's alone."""
    user = os.getuid() if hasattr(os, "getuid") else 0
    for base in (os.environ.get("TMPDIR") or os.environ.get("TEMP") or "/tmp", "/var/tmp", "/dev/shm"):
        with contextlib.suppress(OSError):
            (folder := Path(base, f"gpusmc-{user}")).mkdir(mode=0o700, exist_ok=True)
            found = folder.lstat()
            is_private = os.name != "posix" or (found.st_uid == user and found.st_mode == stat.S_IFDIR | 0o700)
            yield folder if is_private else Path(tempfile.mkdtemp(prefix="gpusmc-", dir=base))


@functools.cache
def _usable(wanted: str) -> Path:
    for folder in itertools.chain([Path(wanted)], _spare_folders()):
        if has_room(folder):
            return folder
    raise DeviceError(
        f"there is no room for compiled kernels in {wanted} or a temporary folder; set GPUSMC_CACHE to one with "
        "32 MiB free"
    )


def cache_folder() -> Path:
    """GPUSMC_CACHE or the user's cache; failing that, a private temporary folder."""
    return _usable(os.environ.get("GPUSMC_CACHE") or platformdirs.user_cache_dir("gpusmc"))


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` only once it is whole and on disk."""
    if Path(path).exists() and not Path(path).is_file():
        yield Path(path)  # a pipe or a device cannot be replaced
        return
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(2, "No such folder", str(target.parent))
    partial = target.with_name(f".{uuid.uuid4().hex[:8]}.partial{target.suffix}")
    try:
        yield partial
        with partial.open("r+b") as written:
            os.fsync(written.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
