"""The interface for reading by offset, and its implementations for memory, streams and files."""

import io
import os
import threading
import weakref
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, cast

from ecgzip.errors import InputError, UsageError
from ecgzip.system.streams import reported, stream_label, stream_paths
from ecgzip.system.threads import ProcessLocks, cached_property

TAIL_BYTES = 1024  # the end of an .ecgz file and that of a pack each hold a checksum of all the rest
MOST_REQUESTS = 32  # that are sent to a server at one time


class Ranges(ABC):
    label: str  # how messages name it
    size: int
    paths: tuple[Path, ...] = ()  # the file on this machine, if it is one
    is_remote = False  # so a read waits for a server
    has_changed = False  # a read has shown that another file is in its place

    @abstractmethod
    def read_at(self, offset: int, count: int) -> bytes:
        """Fewer only at the end."""

    def close(self) -> None:  # noqa: B027
        pass

    def stream(self) -> IO[bytes]:
        """Closing it leaves these ranges open."""
        return cast(IO[bytes], _Stream(self))

    @cached_property
    def fingerprint(self) -> tuple[int, int]:
        return self.size, zlib.crc32(self.read_at(max(0, self.size - TAIL_BYTES), TAIL_BYTES))


def reopened(kind: Callable[[Any], Ranges], place: object, label: str, fingerprint: tuple[int, int]) -> Ranges:
    """What a pickle of a file calls. In another file, the same offsets would lead to other records."""
    with reported(label):
        ranges = kind(place)
        ranges.label = label
        if ranges.fingerprint != fingerprint:
            raise InputError("it has changed since it was opened", "open it again", subject=label)
    return ranges


class InMemory(Ranges):
    def __init__(self, data: bytes, label: str, paths: tuple[Path, ...] = ()) -> None:
        self._data, self.label, self.size, self.paths = data, label, len(data), paths

    def read_at(self, offset: int, count: int) -> bytes:
        return self._data[offset : offset + count]


class Span(Ranges):
    """A stretch of other ranges."""

    def __init__(self, whole: Ranges, offset: int, size: int, label: str) -> None:
        self._whole, self._offset, self.size, self.label, self.paths = whole, offset, size, label, whole.paths

    def read_at(self, offset: int, count: int) -> bytes:
        count = min(count, self.size - offset)
        return self._whole.read_at(self._offset + offset, count) if count > 0 else b""


class Borrowed(Ranges):
    """A stream that can seek. It stays open, and a pickle holds its bytes."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream, self._locks = stream, ProcessLocks()
        self.label, self.paths, self.size = stream_label(stream), stream_paths(stream), stream.seek(0, 2)
        raw = stream.raw if isinstance(stream, io.BufferedReader | io.BufferedRandom) else stream
        self._is_plain = hasattr(os, "pread") and type(raw) is io.FileIO

    def read_at(self, offset: int, count: int) -> bytes:
        if self._stream.closed:
            raise UsageError("it is closed", "read it inside its `with` block", subject=self.label)
        data, count = b"", min(count, self.size - offset)
        while len(data) < count and (more := self._read_some(offset + len(data), count - len(data))):
            data += more
        return data

    def _read_some(self, offset: int, count: int) -> bytes:
        if self._is_plain:
            return os.pread(self._stream.fileno(), count, offset)
        with self._locks.current():
            self._stream.seek(offset)
            return self._stream.read(count)

    def __reduce__(self) -> tuple[Any, ...]:
        return InMemory, (self.read_at(0, self.size), self.label)


class LocalFile(Borrowed):
    def __init__(self, path: Path) -> None:
        self._stream, self._locks = path.open("rb", buffering=0), ProcessLocks()
        self.label, self.paths, self.size = str(path), (path,), self._stream.seek(0, 2)
        self._is_plain, self._absolute = hasattr(os, "pread"), path.absolute()
        self._close = weakref.finalize(self, self._stream.close)

    def close(self) -> None:
        self._close()

    def __reduce__(self) -> tuple[Any, ...]:
        return reopened, (LocalFile, self._absolute, self.label, self.fingerprint)


def ranges_of(stream: IO[bytes]) -> Ranges | None:
    """None unless it can seek and is at its start."""
    if isinstance(stream, _Stream):
        return stream.ranges
    if not (stream.seekable() and stream.tell() == 0):
        return None
    return InMemory(stream.getvalue(), stream_label(stream)) if type(stream) is io.BytesIO else Borrowed(stream)


class _Position(threading.local):
    offset = 0


class _Stream(io.RawIOBase):
    """Each thread has its own position in it."""

    def __init__(self, ranges: Ranges) -> None:
        self.ranges, self.name, self._at = ranges, ranges.label, _Position()

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._at.offset

    def seek(self, offset: int, whence: int = 0) -> int:
        if (offset := offset + (0, self._at.offset, self.ranges.size)[whence]) < 0:
            raise OSError("a seek to before the start")
        self._at.offset = offset
        return offset

    def read(self, size: int | None = -1) -> bytes:
        at = self._at
        data = self.ranges.read_at(at.offset, self.ranges.size if size is None or size < 0 else size)
        at.offset += len(data)
        return data

    def readinto(self, buffer: Any) -> int:
        data = self.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)
