"""One request for a range of a file, for each kind of URL, and the retries around it. All go through fsspec."""

import contextlib
import email.utils
import os
import random
import re
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, TypeVar

from ecgzip.errors import EcgzipError, InputError, UsageError
from ecgzip.system.names import url_label

T = TypeVar("T")

ATTEMPTS = 5
FIRST_PAUSE = 0.1  # seconds; it doubles with each attempt
LONGEST_PAUSE = 120  # seconds that a server may ask for
_TIMEOUTS = {"sock_connect": 30, "sock_read": 60}  # seconds; a whole download may take any time
_PASSING = (408, 425, 429, 500, 502, 503, 504)
_CONTENT_RANGE = re.compile(r"bytes (?:(\d+)-(\d+)|\*)/(\d+|\*)")
_locks: dict[int, threading.Lock] = {}


class Answer(NamedTuple):
    data: bytes
    start: int  # where the data lies in the file
    size: int | None  # of the whole file
    version: str  # its ETag, or whatever else changes with its content
    url: str = ""  # after any redirects
    media_type: str = ""

    @property
    def end(self) -> int:
        return self.start + len(self.data)


class Passing(Exception):
    """A failure that another attempt may not meet."""

    def __init__(self, cause: str, pause: float = 0) -> None:
        super().__init__(cause)
        self.pause = pause


def is_web(url: str) -> bool:
    return url.lower().startswith(("http://", "https://"))


def fetch(url: str, start: int, stop: int | None) -> Answer:
    """The answer may hold more than was asked for, and holds less only at the file's end. No `stop` asks for all."""
    system, path = file_system(url)
    request = _from_web if is_web(url) else _from_s3 if "s3" in system.protocol and "?" not in path else _from_any
    return retried(url, lambda: request(system, path, start, stop))


def size_of(url: str) -> int | None:
    """For a web server whose ranges do not state it."""
    system, path = file_system(url)
    length = retried(url, lambda: _ask(system, "HEAD", path, {}))[1].get("Content-Length")
    return None if length is None else int(length)


def retried(url: str, request: Callable[[], T]) -> T:
    attempt = 1
    while True:
        try:
            with _reported(url):
                return request()
        except Passing as failure:
            if attempt == ATTEMPTS or failure.pause > LONGEST_PAUSE:
                when = f"in {failure.pause:.0f} s, as its server asks" if failure.pause > LONGEST_PAUSE else "later"
                cause = f"cannot be read after {attempt} attempt(s): {failure}"
                raise InputError(cause, f"try again {when}", subject=url_label(url), is_internal=True) from failure
            time.sleep(max(failure.pause, FIRST_PAUSE * 2 ** (attempt - 1) * random.SystemRandom().uniform(0.5, 1)))
        attempt += 1


def file_system(url: str) -> tuple[Any, str]:
    """fsspec keeps one for each process, so a fork does not use its parent's sockets."""
    try:
        import fsspec

        return fsspec.core.url_to_fs(url)
    except ImportError as error:
        remedy = "install ecgzip with its extra: pip install '.[url]'" if error.name == "fsspec" else str(error)
        raise UsageError("a package for this URL is missing", remedy, subject=url_label(url)) from error
    except ValueError as error:
        raise UsageError("fsspec does not know this kind of URL", subject=url_label(url)) from error
    except OSError as error:  # some connect at once
        raise _unreadable(url, error) from error


@contextlib.contextmanager
def _reported(url: str) -> Iterator[None]:
    try:
        yield
    except (Passing, EcgzipError, MemoryError):
        raise
    except Exception as error:  # each of fsspec's back ends has errors of its own
        kinds = " ".join(kind.__name__ for cause in (error, error.__cause__) for kind in type(cause).__mro__)
        if re.search("Connect|Timeout|Payload|Incomplete|Streaming", kinds) and not re.search("SSL|Certif", kinds):
            raise Passing(f"the connection failed ({type(error).__name__})") from error
        raise _unreadable(url, error) from error


def _unreadable(url: str, error: Exception) -> InputError:
    text = "it is not there" if isinstance(error, FileNotFoundError) else getattr(error, "message", None) or error
    remedy = "check the URL and your permission to read it" if isinstance(error, PermissionError) else "check the URL"
    return InputError(f"cannot be read: {url_label(str(text))}", remedy, subject=url_label(url))


def _from_web(system: Any, url: str, start: int, stop: int | None) -> Answer:
    asked = {} if stop is None else {"Range": f"bytes={start}-{stop - 1}"}
    status, headers, data, final = _ask(system, "GET", url, asked)
    is_encoded = headers.get("Content-Encoding", "identity") not in ("", "identity")
    if status == 206 and is_encoded:
        raise OSError("its server compresses ranges, although it was asked not to")
    # Where only the end of the connection ends the data, it may be cut without a sign.
    is_framed = "Content-Length" in headers or "Transfer-Encoding" in headers or "Content-Range" in headers
    if not is_framed and status == 200:
        length = None
        with contextlib.suppress(OSError):
            length = None if is_encoded else _ask(system, "HEAD", url, {})[1].get("Content-Length")
        if (data != _ask(system, "GET", url, asked)[2]) if length is None else len(data) != int(length):
            raise Passing("its answer was cut short")
    return _answer(status, headers, data, start)._replace(url=final, media_type=headers.get("Content-Type", ""))


def _ask(system: Any, method: str, url: str, asked: dict[str, str]) -> tuple[int, Any, bytes, str]:
    """With the session and the options that fsspec is configured with. fsspec's own calls hide the answer's headers."""
    import aiohttp
    from fsspec.asyn import sync

    options = dict(system.kwargs)
    options["headers"] = {**options.get("headers", {}), "Accept-Encoding": "identity", **asked}
    if "timeout" not in system.client_kwargs:
        options.setdefault("timeout", aiohttp.ClientTimeout(**_TIMEOUTS))

    async def request() -> tuple[int, Any, bytes, str]:
        async with (await system.set_session()).request(method, system.encode_url(url), **options) as answer:
            _check_status(answer.status, answer.headers, answer.reason or "")
            return answer.status, answer.headers, await answer.read(), str(answer.url)

    return sync(system.loop, request)


def _check_status(status: int, headers: Mapping[str, str], reason: str) -> None:
    text = f"its server answers {status} {reason}".rstrip()
    if status in _PASSING:
        raise Passing(text, _pause(headers.get("retry-after", "")))
    if status not in (200, 206, 416):
        raise {401: PermissionError, 403: PermissionError, 404: FileNotFoundError}.get(status, OSError)(text)


def _pause(text: str) -> float:
    """Retry-After is a number of seconds or a date."""
    with contextlib.suppress(ValueError):
        return (
            int(text) if text.strip().isdigit() else email.utils.parsedate_to_datetime(text).timestamp() - time.time()
        )
    return 0


def _answer(status: int, headers: Mapping[str, str], data: bytes, start: int) -> Answer:
    version, stated = headers.get("etag") or headers.get("last-modified", ""), headers.get("content-range", "")
    if status == 200:
        return Answer(data, 0, len(data), version)
    found = _CONTENT_RANGE.fullmatch(stated)
    size = int(found[3]) if found and found[3] != "*" else None
    if status == 416:  # the range begins behind the end
        return Answer(b"", start, 0 if not start else size, version)
    if found and found[1] and len(data) != int(found[2]) - int(found[1]) + 1:
        raise Passing("its answer was cut short")
    return Answer(data, int(found[1]) if found and found[1] else start, size, version)


def _from_s3(system: Any, path: str, start: int, stop: int | None) -> Answer:
    """One request gives the bytes, the size and the ETag, so nothing that s3fs has cached is used."""
    from botocore.exceptions import ClientError
    from fsspec.asyn import sync

    bucket, key, _ = system.split_path(path)
    asked = {"Bucket": bucket, "Key": key, **system.req_kw} | ({"Range": f"bytes={start}-{stop - 1}"} if stop else {})
    asked |= {name: value for name, value in system.s3_additional_kwargs.items() if name.startswith("SSECustomer")}

    async def request() -> Answer:
        await system.set_session()
        try:
            found = await (await system.get_s3(bucket)).get_object(**asked)
            data = await found["Body"].read()
        except ClientError as error:
            found, data = error.response, b""
        status, headers = (found["ResponseMetadata"][name] for name in ("HTTPStatusCode", "HTTPHeaders"))
        _check_status(status, headers, found.get("Error", {}).get("Code", ""))
        return _answer(status, headers, data, start)

    return sync(system.loop, request)


def _from_any(system: Any, path: str, start: int, stop: int | None) -> Answer:
    """The file's version is asked for after its bytes, so that no change in between goes unseen."""
    with contextlib.nullcontext() if system.async_impl else _locks.setdefault(os.getpid(), threading.Lock()):
        system.invalidate_cache(path)
        data = system.cat_file(path, start=start, end=stop)
        facts = {name.lower().replace("_", "").replace("-", ""): value for name, value in system.info(path).items()}
    names = ("etag", "generation", "blobid", "md5hash", "mtime", "lastmodified", "modify", "created")
    return Answer(data, start, facts.get("size"), next((str(facts[name]) for name in names if facts.get(name)), ""))
