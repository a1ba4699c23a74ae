"""A live input that a signal ends, so that what has been received can still be finished."""

import contextlib
import os
import signal
import sys
import time
from collections.abc import Iterator
from typing import IO, cast

from ecgzip.system.streams import stream_label, stream_paths

_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP")
_ECHO_SECONDS = 2  # a signal often comes twice, to the process and to its group; a later one means "stop at once"


def stop_signals() -> list[signal.Signals]:
    """Those that ask a command to stop, unless it was started with them ignored, as under nohup."""
    numbers = (getattr(signal, name) for name in _SIGNALS if hasattr(signal, name))
    return [number for number in numbers if signal.getsignal(number) != signal.SIG_IGN]


class Feed:
    """Reads a pipe or a device. After a signal it gives what was waiting in it by then, and ends."""

    def __init__(self, stream: IO[bytes], wakeup: int) -> None:
        self.name = stream_label(stream)
        self.signal: int | None = None
        self._descriptor, self._wakeup = stream.fileno(), wakeup
        self._left: int | None = None

    def read(self, most: int) -> bytes:
        import select

        while not self.signal:
            ready, _, _ = select.select([self._descriptor, self._wakeup], [], [])
            if self._wakeup in ready:
                os.read(self._wakeup, 64)  # and its handler runs before the loop's next test
            elif not self.signal:
                return os.read(self._descriptor, most)
        if self._left is None:
            self._left = _waiting_bytes(self._descriptor)
        data = os.read(self._descriptor, min(most, self._left)) if self._left else b""
        self._left -= len(data)
        return data


def _waiting_bytes(descriptor: int) -> int:
    import fcntl
    import termios

    try:
        return int.from_bytes(fcntl.ioctl(descriptor, termios.FIONREAD, bytes(4)), sys.byteorder)
    except OSError:
        return 0


@contextlib.contextmanager
def ended_by_signals(stream: IO[bytes]) -> Iterator[IO[bytes]]:
    """The stream as a Feed. A regular file can be read again, so it stays as it is; as does anything on Windows."""
    if os.name != "posix" or stream_paths(stream):
        yield stream
        return
    wakeup, alarm = os.pipe()
    os.set_blocking(alarm, False)
    feed, first = Feed(stream, wakeup), 0.0

    def stop(number: int, _: object) -> None:
        nonlocal first
        if not feed.signal:
            feed.signal, first = number, time.monotonic()
        elif time.monotonic() - first > _ECHO_SECONDS:
            signal.signal(number, signal.SIG_IGN)
            sys.exit(128 + number)

    earlier_alarm = signal.set_wakeup_fd(alarm)
    earlier = {number: signal.signal(number, stop) for number in stop_signals()}
    try:
        yield cast(IO[bytes], feed)
    finally:
        for number, handler in earlier.items():
            signal.signal(number, signal.SIG_IGN if feed.signal else handler)
        signal.set_wakeup_fd(earlier_alarm)
        os.close(wakeup)
        os.close(alarm)
