"""Outputs that appear whole or not at all: written under hidden names, then renamed together."""

import contextlib
import os
import stat
from collections.abc import Sequence
from pathlib import Path
from types import TracebackType
from typing import BinaryIO

from ecgzip.errors import OutputError
from ecgzip.system.names import stays_inside

_DESCRIPTORS = Path("/proc/self/fd")
_MOST_UNNAMED = 64  # each holds a descriptor


class Staging:
    """A set of files in one folder. Leaving the `with` block puts them in place; an error removes them.

    The inputs are never replaced, and no output is more readable to others than they are.
    """

    def __init__(self, folder: Path, inputs: Sequence[Path], force: bool) -> None:
        self.folder = folder
        self.paths: list[Path] = []
        self.changed = False
        self._inputs = [path.stat() for path in inputs]
        self._force = force
        self._hidden: dict[Path, Path] = {}
        self._open: list[BinaryIO] = []
        self._made: list[Path] = []
        self._unnamed: dict[Path, int] = {}

    def open(self, name: str) -> BinaryIO:
        """The staged file `name`, at its start. It is created empty, and keeps its bytes if opened again."""
        path = self.folder / name
        if "/" in name and not (stays_inside(name) and path.parent.resolve().is_relative_to(self.folder.resolve())):
            raise OutputError(f"{path}: it would lie outside {self.folder}; decode into another folder")
        try:
            if path not in self._hidden:
                self._create(path)
            stream = self._hidden[path].open("r+b")
        except OSError as error:
            raise _unwritable(path, error) from error
        self._open = [*(other for other in self._open if not other.closed), stream]
        return stream

    def write(self, name: str, data: bytes) -> None:
        with self.open(name) as stream:
            stream.write(data)
            stream.truncate()

    def __enter__(self) -> "Staging":
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        try:
            if isinstance(error, OSError) and not isinstance(error, BrokenPipeError) and not error.filename:
                raise error
            if error is None:
                self._commit()
        except OSError as failure:
            raise _unwritable(next(iter(self._hidden), self.folder), failure) from failure
        finally:
            self._discard()

    def _create(self, path: Path) -> None:
        hidden = self._hidden[path] = _hidden_name(path)
        mode = 0o666
        for source in self._inputs:
            mode &= source.st_mode | 0o600
        for retries_left in (3, 2, 1, 0):  # a parallel job that failed may just have removed the empty folder
            try:
                self._made += [folder for folder in reversed(hidden.parents) if not folder.exists()]
                hidden.parent.mkdir(parents=True, exist_ok=True)
                if not self._create_unnamed(path, mode):
                    hidden.touch(mode, exist_ok=False)
                break
            except FileNotFoundError:
                if not retries_left:
                    raise
        made = self._hidden[path].stat()
        if any(source.st_gid != made.st_gid for source in self._inputs):
            # Another group's members were "others" to the input.
            self._hidden[path].chmod(stat.S_IMODE(made.st_mode) & (0o707 | (mode & 0o007) << 3))

    def _create_unnamed(self, path: Path, mode: int) -> bool:
        """On Linux a file can be written with no name at all, so that not even a kill leaves it behind."""
        if len(self._unnamed) >= _MOST_UNNAMED or not hasattr(os, "O_TMPFILE") or not _DESCRIPTORS.is_dir():
            return False
        try:
            self._unnamed[path] = os.open(path.parent, os.O_TMPFILE | os.O_RDWR, mode)
        except OSError:
            return False
        self._hidden[path] = _DESCRIPTORS / str(self._unnamed[path])
        return True

    def _link(self, path: Path, name: Path) -> None:
        # Any descriptor makes Python call linkat, which follows /proc's link to the unnamed file.
        os.link(self._hidden[path], name, src_dir_fd=self._unnamed.get(path))

    def _commit(self) -> None:
        for stream in self._open:
            stream.close()
        self.paths = list(self._hidden)
        needed = [path for path in self._hidden if self._is_needed(path)]
        for path in needed:
            with self._hidden[path].open("r+b") as stream:
                os.fsync(stream.fileno())
        for path in needed:
            path.parent.mkdir(parents=True, exist_ok=True)  # an unnamed file does not keep its folder from removal
            self._place(path)
        self.changed = bool(needed)
        self._made.clear()

    def _is_needed(self, path: Path) -> bool:
        """False if the same bytes are there already; an error if other bytes are and must stay."""
        if not os.path.lexists(path):
            return True
        if path.exists():
            if not path.is_file():
                raise OutputError(f"{path}: it exists and is not a regular file; choose another output")
            if _same_bytes(self._hidden[path], path):
                return False
            if any(os.path.samestat(path.stat(), source) for source in self._inputs):
                raise OutputError(f"{path}: it is an input, and inputs are never changed; choose another output")
        if not self._force:
            raise OutputError(f"{path}: it exists with other content; use -f to overwrite it")
        return True

    def _place(self, path: Path) -> None:
        try:
            self._link(path, path)  # unlike a rename, it cannot replace a file that just appeared
            return
        except OSError:  # a file is there, or this file system has no links
            if not self._is_needed(path):
                return
        if path in self._unnamed:
            self._link(path, hidden := _hidden_name(path))
            self._hidden[path] = hidden
        self._hidden[path].replace(path)

    def _discard(self) -> None:
        for stream in self._open:
            with contextlib.suppress(OSError):
                stream.close()
        for hidden in self._hidden.values():
            with contextlib.suppress(OSError):
                hidden.unlink()
        while self._unnamed:
            os.close(self._unnamed.popitem()[1])
        for folder in reversed(self._made):
            with contextlib.suppress(OSError):
                folder.rmdir()


def _same_bytes(first: Path, second: Path) -> bool:
    if first.stat().st_size != second.stat().st_size:
        return False
    with first.open("rb") as one, second.open("rb") as other:
        return all(data == other.read(len(data)) for data in iter(lambda: one.read(1 << 20), b""))


def _hidden_name(path: Path) -> Path:
    return path.with_name(f".ecgzip-{os.urandom(8).hex()}.part")


def _unwritable(path: Path, error: OSError) -> OutputError:
    return OutputError(f"{path}: cannot be written: {error.strerror or error}; nothing was put in place")
