"""A file behind a URL, read by ranges. Every answer must come from the file that was opened."""

import contextlib
import functools
import os
import tempfile
import warnings
import zlib
from collections import deque
from pathlib import Path
from typing import Any

from ecgzip.errors import EcgzipWarning, InputError
from ecgzip.system.names import url_label
from ecgzip.system.ranges.local import TAIL_BYTES, LocalFile, Ranges, reopened
from ecgzip.system.ranges.transports import Answer, Passing, fetch, file_system, is_web, retried, size_of
from ecgzip.system.streams import reported, writing

CACHED = "simplecache::"

_LEAST_BYTES = 1 << 14  # of a request, since a small read is mostly followed by the next
_KEPT_ANSWERS = 8
_LARGEST_KEPT = 1 << 20
_COPIED = 1 << 24  # bytes at a time, into a cache


def open_url(url: str, at_once: int = 0) -> Ranges:
    """A file of up to `at_once` bytes takes one request."""
    return _CachedFile(url) if url.startswith(CACHED) else RemoteFile(url, at_once)


class RemoteFile(Ranges):
    is_remote = True

    def __init__(self, url: str, at_once: int = 0, known: tuple[str, int, str, Any] | None = None) -> None:
        """`known` is what a pickle holds of it."""
        self._url, self._answers = url, deque[Answer](maxlen=_KEPT_ANSWERS)
        self._whole: bytes | None = None
        self._landmark: tuple[int, int, int] | None  # the start, the end and the CRC of some of its bytes
        self.label, self.size, self._version, self._landmark = known or (url_label(url), 0, "", None)
        if known:
            return
        first = fetch(url, 0, asked := max(at_once, _LEAST_BYTES))
        size = size_of(url) if first.size is None else first.size
        if size is None:
            size = len((first := fetch(url, 0, None)).data)
        self.size, self._version = size, first.version
        self._keep(first, asked)

    def read_at(self, offset: int, count: int) -> bytes:
        if self._whole is not None:
            return self._whole[offset : offset + count]
        if (end := min(offset + count, self.size)) <= offset:
            return b""
        kept = (answer for answer in list(self._answers) if answer.start <= offset and end <= answer.end)
        stop = min(max(end, offset + _LEAST_BYTES), self.size)
        start = max(0, min(offset, stop - _LEAST_BYTES))
        answer = next(kept, None) or retried(self._url, lambda: self._fetch(start, stop))
        return answer.data[offset - answer.start : end - answer.start]

    def _fetch(self, start: int, stop: int) -> Answer:
        answer = self._checked(fetch(self._url, start, stop))
        while answer.start <= start < answer.end < stop:  # a server may limit the length of a range
            if not (more := self._checked(fetch(self._url, answer.end, stop))).data or more.start != answer.end:
                break
            answer = answer._replace(data=answer.data + more.data)
        if answer.start > start or answer.end < stop:
            is_shorter = not answer.data or (is_web(self._url) and size_of(self._url) != self.size)
            raise self._changed() if is_shorter else Passing("it sent another range than was asked for")
        self._keep(answer, stop - start)
        return answer

    def _checked(self, answer: Answer) -> Answer:
        if answer.size not in (None, self.size):
            raise self._changed()
        if answer.version and self._version and answer.version != self._version:
            if not self._has_landmark():
                raise self._changed()
            self._version = answer.version
        return answer

    def _has_landmark(self) -> bool:
        """Mirrors give one file different ETags. But a pack or an .ecgz file ends with a checksum of all the rest."""
        if not self._landmark:
            return False
        start, stop, check = self._landmark
        found = fetch(self._url, start, stop)
        return (
            found.size in (None, self.size)
            and zlib.crc32(found.data[start - found.start : stop - found.start]) == check
        )

    def _changed(self) -> InputError:
        self.has_changed = True
        return InputError("it has changed since it was opened", "open it again", subject=self.label)

    def _keep(self, answer: Answer, asked: int) -> None:
        # Its end is read right after its start, which stands in for the end until then.
        if self.label.endswith((".zip", ".ecgz")) and (answer.end == self.size or not self._landmark):
            data = answer.data[-TAIL_BYTES:]
            self._landmark = answer.end - len(data), answer.end, zlib.crc32(data)
        if len(answer.data) == self.size:
            self._whole = answer.data
            if self.size > asked:
                text = f"{self.label}: its server sends no ranges, so it is read whole"
                warnings.warn(text, EcgzipWarning, stacklevel=2)
        elif len(answer.data) <= _LARGEST_KEPT:
            self._answers.append(answer)

    def __reduce__(self) -> tuple[Any, ...]:
        """With a version to check each answer against, a worker needs no request to open it."""
        if not self._version:
            return reopened, (RemoteFile, self._url, self.label, self.fingerprint)
        return RemoteFile, (self._url, 0, (self.label, self.size, self._version, self._landmark))


class _CachedFile(LocalFile):
    """A copy in the folder of fsspec's simplecache. It appears there only when it is whole, and is never refreshed."""

    def __init__(self, url: str) -> None:
        import fsspec

        path = file_system(inner := url.removeprefix(CACHED))[1]
        cache = _cache(repr(fsspec.config.conf.get("simplecache")))
        places = [Path(folder, cache.hash_name(path)) for folder in cache.storage]
        if not any(map(Path.exists, places)):
            _copy(open_url(inner, _COPIED), places[-1])
        with reported(url_label(url)):
            super().__init__(next(filter(Path.exists, places)))
        self._url, self.label, self.paths = url, url_label(url), ()

    def __reduce__(self) -> tuple[Any, ...]:
        return reopened, (_CachedFile, self._url, self.label, self.fingerprint)


@functools.cache
def _cache(_settings: str) -> Any:
    """Unless a folder is configured, it has a temporary one, which lasts as long as it does."""
    import fsspec

    return fsspec.filesystem("simplecache", target_protocol="file", skip_instance_cache=True)


def _copy(ranges: Ranges, place: Path) -> None:
    with writing(str(place.parent)):
        place.parent.mkdir(parents=True, exist_ok=True)
        descriptor, name = tempfile.mkstemp(".part", dir=place.parent)
        try:
            with os.fdopen(descriptor, "wb") as stream:
                stream.writelines(ranges.read_at(offset, _COPIED) for offset in range(0, ranges.size, _COPIED))
            Path(name).replace(place)
        finally:
            with contextlib.suppress(OSError):
                Path(name).unlink()
