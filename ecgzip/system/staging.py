"""Outputs that appear whole or not at all: written under hidden names, then renamed together."""

import contextlib
import errno
import itertools
import os
import shutil
import stat
from collections.abc import Callable, Sequence
from pathlib import Path
from types import TracebackType
from typing import BinaryIO, Self

from ecgzip.errors import OutputError
from ecgzip.system.identity import folded, is_one_file
from ecgzip.system.names import stays_inside

_DESCRIPTORS = Path("/proc/self/fd")
_MOST_UNNAMED = 64  # each holds a descriptor


class Staging:
    """A set of files in one folder. Leaving the `with` block puts them in place; an error removes them.

    The inputs are never replaced, and no output is more readable to others than they are. `guard` is asked before
    any other file is, and may raise.
    """

    def __init__(
        self, folder: Path, inputs: Sequence[Path], force: bool, guard: Callable[[Path], None] | None = None
    ) -> None:
        self.folder = folder
        self.paths: list[Path] = []
        self.changed = self.replaced = False
        self._inputs = {path: path.stat() for path in inputs}
        self._force, self._guard = force, guard
        self._last: Path | None = None
        self._updated: Path | None = None
        self._hidden: dict[Path, Path] = {}
        self._open: list[BinaryIO] = []
        self._made: list[Path] = []
        self._unnamed: dict[Path, int] = {}

    def open(self, name: str) -> BinaryIO:
        """The staged file `name`, at its start. It is created empty, and keeps its bytes if opened again."""
        path = self.folder / name
        if "/" in name and not (stays_inside(name) and path.parent.resolve().is_relative_to(self.folder.resolve())):
            raise OutputError(f"it would lie outside {self.folder}", "decode into another folder", subject=path)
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

    def may_replace(self, path: Path) -> None:
        """Names an input that is being updated in place, and so is the one input that may be replaced."""
        self._updated = path

    def put_last(self, name: str) -> None:
        """Names the file without which the others are no record. It is the first to go, and the last to appear."""
        self._last = self.folder / name

    def __enter__(self) -> Self:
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
        hidden = self._hidden[path] = self._staged_name(path)
        mode = 0o666
        for source in self._inputs.values():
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
        if any(source.st_gid != made.st_gid for source in self._inputs.values()):
            # Another group's members were "others" to the input. A file system without modes has its own rules.
            with contextlib.suppress(OSError):
                self._hidden[path].chmod(stat.S_IMODE(made.st_mode) & (0o707 | (mode & 0o007) << 3))

    def _staged_name(self, path: Path) -> Path:
        return _hidden_name(path)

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

    def _kept(self) -> list[Path]:
        """Those to put in place, once all are written."""
        return list(self._hidden)

    def _commit(self) -> None:
        for stream in self._open:
            stream.close()
        self.paths = self._kept()
        refuse_twins(self.paths)
        needed = sorted(filter(self._is_needed, self.paths), key=lambda path: path == self._last)
        self.replaced = any(map(os.path.lexists, needed))
        if self.replaced and self._last in self.paths and self._last not in needed:
            needed.append(self._last)  # though it is the same, it must not lead to a mix of old and new files
        for path in needed:
            self._flush(self._hidden[path])
            path.parent.mkdir(parents=True, exist_ok=True)  # an unnamed file does not keep its folder from removal
        if len(needed) > 1:
            self._place_together(needed)
        elif needed:
            self._place(needed[0])
        self.changed = bool(needed)
        self._made.clear()

    def _flush(self, path: Path) -> None:
        _sync(path)

    def _place_together(self, paths: list[Path]) -> None:
        """The old files step aside before a new one appears, so not even a kill leaves both. A failure undoes it."""
        old = {path: _hidden_name(path, "old") for path in paths if os.path.lexists(path) and self.replaced}
        placed = []
        try:
            for path in reversed(old):
                path.replace(old[path])
            for path in paths:
                placed.append(path)
                self._place(path)
        except BaseException:
            with contextlib.suppress(OSError):  # it stops at the first failure, and so before the last file is back
                for path in reversed(placed):
                    # Unless it is another's, which appeared in the meantime.
                    if path.is_file() and (not self._hidden[path].exists() or _same_bytes(self._hidden[path], path)):
                        path.unlink()
                for path, aside in old.items():
                    if os.path.lexists(aside):
                        aside.replace(path)
            raise
        for aside in old.values():
            with contextlib.suppress(OSError):
                aside.unlink()

    def _is_needed(self, path: Path) -> bool:
        """False if the same bytes are there already; an error if other bytes are and must stay."""
        if not os.path.lexists(path):
            return True
        if path.exists():
            if not path.is_file():
                raise OutputError("it exists and is not a regular file", "choose another output", subject=path)
            if _same_bytes(self._hidden[path], path):
                return False
            if path != self._updated and any(is_one_file(path, source) for source in self._inputs):
                raise over_an_input(path)
        if self._guard:
            self._guard(path)
        if not self._force:
            raise OutputError("it exists with other content", "use -f to overwrite it", subject=path)
        return True

    def _place(self, path: Path) -> None:
        try:
            self._link(path, path)  # unlike a rename, it cannot replace a file that just appeared
            return
        except OSError:  # a file is there, or this file system has no links
            if not self._is_needed(path):
                return
        if path in self._unnamed:
            unnamed, hidden = self._hidden[path], _hidden_name(path)
            try:
                self._link(path, hidden)
                self._hidden[path] = hidden
            except OSError:
                self._hidden[path] = hidden
                hidden.touch(stat.S_IMODE(unnamed.stat().st_mode), exist_ok=False)
                shutil.copyfile(unnamed, hidden)
                _sync(hidden)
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


class ScratchStaging(Staging):
    """For temporary files, which need not survive a loss of power."""

    def _flush(self, path: Path) -> None:
        pass


class Journal(Staging):
    """For one file that is made from a feed, which cannot be read again.

    It is staged as `NAME.part`, where it can be found after a kill, and it stays there after an error if `keep` is set.
    """

    keep = False

    @property
    def kept(self) -> Path | None:
        return next((path for path in self._hidden.values() if self.keep and path.exists()), None)

    def _staged_name(self, path: Path) -> Path:
        names = (f"{path.name}{f'.{number}' if number > 1 else ''}.part" for number in itertools.count(1))
        return next(staged for staged in map(path.with_name, names) if not os.path.lexists(staged))

    def _create_unnamed(self, path: Path, mode: int) -> bool:
        return False

    def _commit(self) -> None:
        super()._commit()
        self.keep = False

    def _discard(self) -> None:
        if not self.keep:
            super()._discard()
            return
        for stream in self._open:
            with contextlib.suppress(OSError):
                stream.close()


def refuse_twins(paths: Sequence[Path]) -> None:
    """Files whose names differ only in case, where the one would replace the other."""
    seen = dict[str, Path]()
    for path in paths:
        if (other := seen.setdefault(folded(path), path)) != path and ignores_case(path):
            raise OutputError(
                f"this file system takes it for {other.name}", "decode to one that tells case apart", subject=path
            )


def ignores_case(beside: Path) -> bool:
    (probe := _hidden_name(beside)).touch()
    try:
        return probe.with_name(probe.name.upper()).exists()
    finally:
        probe.unlink()


def _sync(path: Path) -> None:
    with path.open("r+b") as stream:
        try:
            os.fsync(stream.fileno())
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some network file systems cannot
                raise


def _same_bytes(first: Path, second: Path) -> bool:
    if first.stat().st_size != second.stat().st_size:
        return False
    with first.open("rb") as one, second.open("rb") as other:
        return all(data == other.read(len(data)) for data in iter(lambda: one.read(1 << 20), b""))


def _hidden_name(path: Path, suffix: str = "part") -> Path:
    return path.with_name(f".ecgzip-{os.urandom(8).hex()}.{suffix}")


def over_an_input(output: str | os.PathLike[str]) -> OutputError:
    return OutputError("it is an input, and inputs are never changed", "choose another output", subject=output)


def _unwritable(path: Path, error: OSError) -> OutputError:
    return OutputError(
        f"cannot be written: {error.strerror or error}", "nothing was put in place", subject=path, is_internal=True
    )
