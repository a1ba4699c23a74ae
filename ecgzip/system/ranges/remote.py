"""Files behind a URL, through fsspec."""

import contextlib
import os
import warnings
from collections import deque
from collections.abc import Iterator
from typing import Any
from urllib.parse import quote, unquote

from ecgzip.errors import EcgzipWarning, InputError, UsageError
from ecgzip.system.names import url_label
from ecgzip.system.ranges.local import Ranges, reopened

_LEAST_BYTES = 1 << 14  # of a request, since a small read is mostly followed by the next
_KEPT_ANSWERS = 8
_LARGEST_KEPT = 1 << 20


class RemoteFile(Ranges):
    def __init__(self, url: str) -> None:
        self._url, self.label = url, url_label(url)
        self._answers = deque[tuple[int, bytes]](maxlen=_KEPT_ANSWERS)
        self._whole: bytes | None = None
        self._connection = os.getpid(), *_file_system(url)
        _, system, path = self._connection
        with _fetching(url):
            if (size := system.size(path)) is None:
                self._take_whole(whole := system.cat_file(path))
                size = len(whole)
        self.size = size

    def read_at(self, offset: int, count: int) -> bytes:
        if self._whole is not None:
            return self._whole[offset : offset + count]
        if (end := min(offset + count, self.size)) <= offset:
            return b""
        for start, data in list(self._answers):
            if start <= offset and end <= start + len(data):
                return data[offset - start : end - start]
        stop = min(max(end, offset + _LEAST_BYTES), self.size)
        start = max(0, min(offset, stop - _LEAST_BYTES))
        return self._fetch(start, stop)[offset - start : end - start]

    def _fetch(self, start: int, stop: int) -> bytes:
        if self._connection[0] != os.getpid():  # a fork must not use its parent's sockets
            self._connection = os.getpid(), *_file_system(self._url)
        _, system, path = self._connection
        with _fetching(self._url):
            data = system.cat_file(path, start=start, end=stop)
        if len(data) == self.size != stop - start:
            self._take_whole(data)
            return data[start:stop]
        if len(data) != stop - start:
            raise InputError(
                f"{len(data)} bytes came in place of {stop - start}", "has it changed?", subject=self.label
            )
        if len(data) <= _LARGEST_KEPT:
            self._answers.append((start, data))
        return data

    def _take_whole(self, data: bytes) -> None:
        self._whole = data
        warnings.warn(f"{self.label}: its server sends no ranges, so it is read whole", EcgzipWarning, stacklevel=2)

    def __reduce__(self) -> tuple[Any, ...]:
        return reopened, (RemoteFile, self._url, self.label, self.fingerprint)


def is_folder(url: str) -> bool:
    """A web server calls any page with links a folder, so the name counts first."""
    if (place := url.partition("?")[0]).endswith(("/", ".zip")):
        return place.endswith("/")
    system, path = _file_system(url)
    with _fetching(url):
        return not system.cat_file(path, start=0, end=2).startswith(b"PK") if _is_web(url) else system.isdir(path)


def files_under(url: str) -> list[str]:
    """Their paths below a folder's URL. A web server has to list them in index pages."""
    system, path = _file_system(url.rstrip("/") + "/")
    with _fetching(url):
        found = system.find(path)
    top = path.rstrip("/") + "/"
    paths = [place.removeprefix(top) for place in found if place.startswith(top)]
    return list(map(unquote, paths)) if _is_web(url) else paths


def url_under(url: str, path: str) -> str:
    return f"{url.rstrip('/')}/{quote(path) if _is_web(url) else path}"


def _is_web(url: str) -> bool:
    return url.lower().startswith(("http://", "https://"))


def _file_system(url: str) -> tuple[Any, str]:
    try:
        import fsspec

        return fsspec.core.url_to_fs(url)
    except ImportError as error:
        wanted = "install ecgzip with its extra: pip install '.[url]'" if error.name == "fsspec" else error
        raise UsageError(f"a package for this URL is missing: {wanted}", subject=url_label(url)) from error
    except ValueError as error:
        raise UsageError("fsspec does not know this kind of URL", subject=url_label(url)) from error


@contextlib.contextmanager
def _fetching(url: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # each of fsspec's back ends has errors of its own
        cause = error.__cause__ or error
        text = "it is not there" if isinstance(cause, FileNotFoundError) else getattr(cause, "message", None) or cause
        raise InputError(f"cannot be read: {text}", "check the URL", subject=url_label(url)) from error
