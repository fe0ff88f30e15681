"""Where the package's own files are, and how it writes files."""

import contextlib
import os
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path

import platformdirs

_PACKAGE = Path(__file__).parent
# A wheel holds kernels/ inside the package; a checkout holds it alongside.
KERNELS = _PACKAGE / "kernels" if (_PACKAGE / "kernels").is_dir() else _PACKAGE.parent / "kernels"


def cache_folder() -> Path:
    """GPUSMC_CACHE or the user's cache; failing that, a new private folder."""
    folder = Path(os.environ.get("GPUSMC_CACHE") or platformdirs.user_cache_dir("gpusmc"))
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    os.environ["GPUSMC_CACHE"] = tempfile.mkdtemp(prefix="gpusmc-")
    return Path(os.environ["GPUSMC_CACHE"])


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
