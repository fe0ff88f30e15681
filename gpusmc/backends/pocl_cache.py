"""PoCL trusts its cache: it aborts on a damaged file, and offers no device if it cannot write there."""

import contextlib
import hashlib
import json
import os
import shutil
import struct
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

from gpusmc.paths import cache_folder, has_room, replacing


def folder() -> Path:
    """PoCL's own choice if that can be written, and else a place in our cache."""
    base = os.environ.get("XDG_CACHE_HOME") or os.path.join(os.environ.get("HOME", "/tmp"), ".cache")
    usual = Path(os.environ.get("POCL_CACHE_DIR") or Path(base, "pocl", "kcache"))
    return usual if has_room(usual) else cache_folder() / "pocl"


def _is_whole(file: Path) -> bool:
    """By its beginning and end, which a full disk or a power cut spoils."""
    with file.open("rb") as stream:
        head, size = stream.read(64), file.stat().st_size
        stream.seek(max(size - 64, 0))
        if len(head) < 64 or not any(stream.read()):
            return False
    if file.suffix == ".bc":
        return head.startswith((b"BC\xc0\xde", b"\xde\xc0\x17\x0b")) and size % 4 == 0
    if not head.startswith(b"\x7fELF\x02\x01"):
        return head.startswith((b"\x7fELF", b"\xcf\xfa\xed\xfe", b"MZ"))
    table, entry, count = struct.unpack_from("<Q10xHH", head, 40)
    return bool(table + entry * count <= size)


def _files(program: Path) -> list[Path]:
    return [*program.glob("program.bc"), *program.glob("*/*/*.so")]


def _remove_damaged(programs: Iterable[Path], digests: dict[str, str] | None = None) -> None:
    """`digests` hold for a file as it was first seen, and are added to."""
    for program in programs:
        with contextlib.suppress(OSError):
            for file in _files(program):
                is_whole = _is_whole(file)
                if is_whole and digests is not None:
                    digest = hashlib.sha256(file.read_bytes()).hexdigest()
                    is_whole = digests.setdefault(str(file), digest) == digest
                if not is_whole:
                    shutil.rmtree(program)
                    for name in [name for name in digests or () if name.startswith(str(program))]:
                        (digests or {}).pop(name)
                    break


class Cache:
    """Remembers where each of our programs lies in PoCL's cache, so that only those files need checking."""

    def __init__(self, root: Path) -> None:
        self.root, self.is_swept = root, False

    def _programs(self) -> list[Path]:
        return list(self.root.glob("[A-P][A-P]/[A-P]*/"))

    def _used_since(self, moment: float) -> Iterator[Path]:
        for program in self._programs():
            with contextlib.suppress(OSError):
                if (program / "last_accessed").stat().st_mtime >= moment:
                    yield program

    @contextlib.contextmanager
    def building(self, key: str) -> Iterator[None]:
        path = cache_folder() / "pocl-index" / hashlib.sha256(f"{self.root}{key}".encode()).hexdigest()[:40]
        try:
            stored = json.loads(path.read_text())
            programs, digests = [self.root / name for name in stored["programs"]], dict(stored["digests"])
        except (OSError, ValueError, KeyError, TypeError):
            stored, programs, digests = None, [], {}
        programs = [program for program in programs if program.resolve().parent.parent == self.root.resolve()]
        if programs:
            _remove_damaged(programs, digests)
        elif not self.is_swept:
            self.is_swept = True
            _remove_damaged(self._programs())
        started = time.time() - 0.05  # a file's time is coarse
        yield
        programs = programs or list(self._used_since(started))
        if not stored:
            for file in (program / "program.bc" for program in programs):
                with contextlib.suppress(OSError):
                    digests[str(file)] = hashlib.sha256(file.read_bytes()).hexdigest()
        found = {"programs": [str(program.relative_to(self.root)) for program in programs], "digests": digests}
        if found != stored:
            with contextlib.suppress(OSError):
                path.parent.mkdir(exist_ok=True)
                with replacing(path) as partial:
                    partial.write_text(json.dumps(found))
