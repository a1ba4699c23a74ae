"""Whether two names lead to one file, and whether a file is still what it was."""

import hashlib
import os
import time
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Literal, NamedTuple

from ecgzip.errors import InputError

_COARSEST_CLOCK = 3 * 10**9  # ns: FAT keeps a file's time to two seconds


class Entry(NamedTuple):
    """A file, a folder or a link, as a listing or a manifest has it."""

    path: str  # from the top, with / between its parts
    kind: Literal["file", "folder", "link", "special"]
    mode: int = 0o644
    mtime_ns: int | None = None
    size: int = 0  # of a file
    sha256: str = ""
    target: str = ""  # of a link
    member: str = ""  # of a pack, that holds it; none for the top, and for a record's files


def sha256_of(path: Path) -> str:
    with path.open("rb", buffering=0) as stream:
        return sha256_of_stream(stream)


def sha256_of_stream(stream: IO[bytes]) -> str:
    """From its position to its end."""
    digest = hashlib.sha256()
    while data := stream.read(1 << 18):
        digest.update(data)
    return digest.hexdigest()


def folded_name(name: str) -> str:
    return (name if name.isascii() else unicodedata.normalize("NFC", name)).casefold()


def folded(path: Path) -> str:
    """The same for any two paths that some file system takes for one."""
    return folded_name(str(Path(os.path.realpath(path.parent), path.name)))


def is_one_file(first: Path, second: Path) -> bool:
    if not (first.exists() and second.exists()):
        return False
    if first.samefile(second):
        return True
    # FUSE and some SMB servers number a file anew for each spelling. Two spellings are two files if both are listed.
    first, second = first.resolve(), second.resolve()
    if folded(first) != folded(second):
        return False
    for depth, (one, other) in enumerate(zip(first.parts, second.parts, strict=True)):
        if one != other and depth and {one, other} <= {child.name for child in Path(*first.parts[:depth]).iterdir()}:
            return False
    return True


class Stamps:
    def __init__(self, paths: Sequence[Path]) -> None:
        self._before = {path: path.stat() for path in paths}
        self._taken = time.time_ns()

    def check(self) -> bool:
        """Raises InputError if one has changed. False if their times leave that open, so that only their bytes tell."""
        is_sure = True
        for path, before in self._before.items():
            now = path.stat()
            if (now.st_size, now.st_mtime_ns) != (before.st_size, before.st_mtime_ns):
                raise changed(path)
            # Another number may be another file, but FAT and FUSE also give new ones to the same.
            is_sure &= (now.st_ino, now.st_ctime_ns) == (before.st_ino, before.st_ctime_ns)
            is_sure &= before.st_mtime_ns < self._taken - _COARSEST_CLOCK
        return is_sure


def changed(label: object) -> InputError:
    return InputError("it changed while it was read", "try again when it is at rest", subject=label)
