"""Parity: one sector's worth of bytes from which any one damaged sector before it can be mended.

Stretches decode alone, so most damage costs seconds. But a block's parameters serve all its stretches, and a sector of
a quiet signal may hold hours. A file gets parity only if it has such a place.
"""

import hashlib
from collections import deque
from collections.abc import Iterator
from typing import IO

import numpy as np

from ecgzip.container.blocks import CodedBlock, part_head, placed_parts
from ecgzip.container.chunks import FRAMING_BYTES, Chunk, read_up_to
from ecgzip.container.samples import stretches_of
from ecgzip.errors import DamagedError
from ecgzip.model.record import Record
from ecgzip.payloads import Payload
from ecgzip.system.fields import Cursor

SECTOR = 4096
MOST_LOST = 360  # s that one damaged sector may cost,
EXEMPT_BYTES = 8192  # unless it lies among the first so many
SPAN_BYTES = 1 << 22  # that one parity covers, about
_MOST_WAITING = 1 << 21
CRC_BYTES = 4  # lie between a parity and the chunk of its checks


def _check(sector: bytes | bytearray | memoryview) -> bytes:
    return hashlib.sha256(sector).digest()[:2]


class Span:
    """The bytes of a file since its last parity, folded into one sector."""

    def __init__(self) -> None:
        self.size = 0
        self._folded = np.zeros(SECTOR, np.uint8)
        self._checks = bytearray()
        self._waiting: list[bytes] = []  # most files end up needing no parity, so these are not folded at once
        self._waiting_bytes = 0

    def add(self, data: bytes) -> None:
        self.size += len(data)
        self._waiting.append(data)
        self._waiting_bytes += len(data)
        if self._waiting_bytes > _MOST_WAITING:
            self._fold()

    def _fold(self) -> bytes:
        """XOR the complete sectors into the running sum, and return the remaining bytes."""
        data = b"".join(self._waiting)
        whole, view = len(data) // SECTOR * SECTOR, memoryview(data)
        self._folded ^= np.bitwise_xor.reduce(np.frombuffer(view[:whole], np.uint8).reshape(-1, SECTOR))
        self._checks += b"".join([_check(view[at : at + SECTOR]) for at in range(0, whole, SECTOR)])
        self._waiting, self._waiting_bytes = [data[whole:]], len(data) - whole
        return self._waiting[0]

    def folded(self) -> bytes:
        """The exclusive or of its sectors."""
        rest = self._fold()
        return (self._folded ^ np.frombuffer(rest.ljust(SECTOR, b"\0"), np.uint8)).tobytes()

    def parity(self) -> bytes:
        """Return the bytes that, if written next, would make the XOR of all sectors zero."""
        folded, at = self.folded(), self.size % SECTOR
        return folded[at:] + folded[:at]

    def checks(self) -> bytes:
        rest = self._fold()
        return bytes(self._checks) + (_check(rest) if rest else b"")


class Exposure:
    """Tracks how many seconds of signal one damaged sector could destroy, while a file is written."""

    def __init__(self) -> None:
        self.is_too_great = False
        self._recent: deque[tuple[int, float]] = deque()  # the end of each run of bytes, and the seconds that need it

    def add(self, start: int, size: int, seconds: float) -> None:
        while self._recent and self._recent[0][0] + SECTOR - 1 <= start:
            self._recent.popleft()
        if size and seconds and start + size > EXEMPT_BYTES and not self.is_too_great:
            self._recent.append((start + size, seconds))
            self.is_too_great = sum(run_seconds for _, run_seconds in self._recent) > MOST_LOST

    def add_block(self, start: int, size: int, block: CodedBlock, record: Record) -> None:
        """Account for a block whose body has `size` bytes."""
        byte_runs = [] if self.is_too_great else list(_byte_runs(block, record))
        head = size + FRAMING_BYTES - CRC_BYTES - sum(run_bytes for run_bytes, _ in byte_runs)
        for run_bytes, frames in [(head, block.frames), *byte_runs]:
            self.add(start, run_bytes, frames / record.rate)
            start += run_bytes


def _byte_runs(block: CodedBlock, record: Record) -> Iterator[tuple[int, float]]:
    """Yield each run of bytes from the first part's data on, as its size and the frames that depend on it."""
    for part, channel, per_frame in placed_parts(block, record):
        if channel:
            yield len(part_head(part)), block.frames
        if part.payload == Payload.LANES:
            stretches = stretches_of(part, block.frames * per_frame)
            span, sizes = stretches.layout.span / per_frame, stretches.sizes
            yield from ((size, span) for size in sizes)
        else:
            yield len(part.data) + CRC_BYTES * (part is block.parts[-1]), block.frames


def mending(stream: IO[bytes], checks: Chunk, covered: int) -> tuple[int, bytes] | None:
    """The right bytes for the damaged sectors of the span before a chunk of checks, and their offset.

    None if it is sound, or if its damage is more than one run of up to a sector's length. Earlier spans reach
    to `covered`.
    """
    cursor, span = Cursor(checks.body), Span()
    try:
        size = cursor.varint("a span's length", SECTOR, checks.offset - CRC_BYTES - covered)
    except DamagedError:
        return None
    start = stream.seek(checks.offset - CRC_BYTES - size)
    while span.size < size and (data := read_up_to(stream, min(size - span.size, 1 << 20))):
        span.add(data)
    wanted, found = cursor.take(cursor.left), span.checks()
    if len(wanted) != len(found):
        return None
    wrong = np.flatnonzero(np.frombuffer(wanted, "<u2") != np.frombuffer(found, "<u2")).tolist()
    if not wrong or wrong[-1] - wrong[0] > 1:
        return None
    # A run that begins at some byte of one sector ends before that byte of the next.
    stream.seek(first := start + wrong[0] * SECTOR)
    damaged = np.frombuffer(read_up_to(stream, min(len(wrong) * SECTOR, start + size - first)), np.uint8)
    error = np.frombuffer(span.folded() * 2, np.uint8)
    for begins in range(SECTOR if len(wrong) > 1 else 1):
        mended = damaged.copy()
        mended[begins : begins + SECTOR] ^= error[begins : min(begins + SECTOR, len(mended))]
        mended_bytes = mended.tobytes()
        if wanted.startswith(
            b"".join(_check(mended_bytes[at : at + SECTOR]) for at in range(0, len(mended_bytes), SECTOR)), 2 * wrong[0]
        ):
            return first, mended_bytes
    return None
