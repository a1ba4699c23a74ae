"""Small helpers for files and streams."""

import contextlib
import errno
import io
import os
import stat
import sys
import tempfile
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import IO

from ecgzip.errors import EcgzipError, InputError, OutputError

UNNAMED = "stream"  # the name of a record that came as one

_DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_WRONG_PATH = (errno.ENOENT, errno.ENOTDIR, errno.EISDIR, errno.ELOOP, errno.ENAMETOOLONG, errno.EACCES, errno.EINVAL)


class CutShort(InputError):
    """A stream ended inside a frame. All the frames before that one are sound."""


def stream_label(stream: IO[bytes]) -> str:
    name = getattr(stream, "name", None)
    return (
        {"<stdin>": "standard input", "<stdout>": "standard output"}.get(name, name)
        if isinstance(name, str)
        else "stream"
    )


def stream_paths(stream: IO[bytes]) -> tuple[Path, ...]:
    """The regular file behind a stream, as in `< file`, whose permissions the outputs must respect."""
    with contextlib.suppress(OSError, AttributeError, ValueError):
        path = Path(f"/dev/fd/{stream.fileno()}")
        if stat.S_ISREG(path.stat().st_mode):
            return (path,)
    return ()


def can_rewrite(stream: IO[bytes]) -> bool:
    """Whether what was written can be written over: not in a pipe, nor in a file that is open for appending."""
    if not stream.seekable() or not isinstance(stream, io.BytesIO | io.BufferedRandom | io.BufferedWriter | io.FileIO):
        return False
    if isinstance(stream, io.BytesIO) or sys.platform == "win32":
        return "a" not in getattr(stream, "mode", "")
    import fcntl

    return not fcntl.fcntl(stream.fileno(), fcntl.F_GETFL) & os.O_APPEND


def is_interrupted(stream: object) -> bool:
    """Whether it is a feed that a signal has ended, wherever its writer had got to."""
    return isinstance(getattr(stream, "signal", None), int)


def is_special(path: Path) -> bool:
    """Whether a path is a device or a pipe, such as /dev/null or a shell's <(...), which is used in place."""
    return (
        path.exists() and not path.is_dir() and (not path.is_file() or str(path).startswith(("/dev/std", "/dev/fd/")))
    )


class reported:
    """A context that turns the system's errors in reading into ours. A class is quicker than a generator."""

    def __init__(self, label: str) -> None:
        self.label = label

    def __enter__(self) -> None:
        pass

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if not isinstance(error, OSError) or isinstance(error, BrokenPipeError):
            return
        label = self.label
        reason = error.strerror or error
        # Reading takes no space, so it is a temporary file that does not fit. tempfile names no file if none does.
        if error.errno in _DISK_FULL or (error.errno == errno.ENOENT and not error.filename):
            cause, remedy = (
                f"a temporary file cannot be written: {reason}",
                "make room, or set TMPDIR to another folder",
            )
            raise EcgzipError(cause, remedy, subject=label, is_internal=True) from error
        raise InputError(
            f"cannot be read: {reason}",
            "check the path and its permissions",
            subject=os.fsdecode(error.filename) if error.filename else label,
            is_internal=error.errno not in _WRONG_PATH,
        ) from error


@contextlib.contextmanager
def writing(label: str) -> Iterator[None]:
    """The same for an output that is not staged."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        if sys.platform == "win32" and error.errno == errno.EINVAL and label == "standard output":
            raise BrokenPipeError from error  # which is how Windows says that
        raise OutputError(f"cannot be written: {error.strerror or error}", subject=label, is_internal=True) from error


@contextlib.contextmanager
def rereadable(file: Path | IO[bytes]) -> Iterator[Path | IO[bytes]]:
    """The file itself if it can be read more than once, else a temporary copy."""
    if (file.is_file() or not file.exists()) if isinstance(file, Path) else (file.seekable() and file.tell() == 0):
        yield file
        return
    with tempfile.TemporaryFile() as copy:
        with reported(str(file) if isinstance(file, Path) else stream_label(file)):
            copy.writelines(OneFile(file, "").arrivals(0, 1 << 20))
        copy.seek(0)
        yield copy


class Resumed:
    """A stream whose first bytes were taken to look at."""

    def __init__(self, head: bytes, stream: IO[bytes]) -> None:
        self._head, self._stream = head, stream

    def read(self, size: int) -> bytes:
        data, self._head = self._head[:size], self._head[size:]
        return data or self._stream.read(size)

    def fileno(self) -> int:
        return self._stream.fileno()


class OneFile:
    """An input that is a single file, which can be read again, or a stream, which cannot."""

    def __init__(self, file: Path | IO[bytes], suffix: str) -> None:
        self._file = file
        self.name, self.suffix = UNNAMED, suffix
        self.size: int | None = None  # None for a stream
        if not isinstance(file, Path):
            self.paths = stream_paths(file)
        elif file.is_file() and not is_special(file):
            self.name, self.suffix, self.size, self.paths = file.stem, file.suffix, file.stat().st_size, (file,)
        else:
            self.paths = ()

    @property
    def was_interrupted(self) -> bool:
        return is_interrupted(self._file)

    def arrivals(self, offset: int, most: int) -> Generator[bytes, None, None]:
        """The bytes from `offset` on (0 for a stream), each lot as soon as it is there."""
        with self._file.open("rb") if isinstance(self._file, Path) else contextlib.nullcontext(self._file) as stream:
            if offset:
                stream.seek(offset)
            total = offset
            while data := getattr(stream, "read1", stream.read)(most):
                total += len(data)
                if self.size is not None and total > self.size:
                    break
                yield data
            if self.size not in (None, total):
                raise InputError(
                    "its size changed while it was read", "try again when it is at rest", subject=self._file
                )
