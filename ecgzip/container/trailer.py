"""What follows the blocks: the error summary, the index and the end chunk."""

import math
import struct
from collections.abc import Sequence
from typing import NamedTuple

from ecgzip.container.chunks import FRAMING_BYTES
from ecgzip.errors import DamagedError
from ecgzip.model.measures import Errors
from ecgzip.system.fields import Cursor, varint

HASH_BYTES = 16
ORIGIN_BYTES = 8
END_BYTES = FRAMING_BYTES + 12 + HASH_BYTES + ORIGIN_BYTES

# A measure is stored as 2^((code - 32768) / 1024), rounded down: within 0.07%, never above the truth.
_ZERO, _UNDEFINED, _ONE, _PER_OCTAVE = 0, 0xFFFF, 0x8000, 1024


class End(NamedTuple):
    frames: int
    index_offset: int  # 0 without an index
    content_hash: bytes
    origin: bytes  # a fingerprint of the input files and the options, or zeros


def pack_end(end: End) -> bytes:
    return end.frames.to_bytes(6, "little") + end.index_offset.to_bytes(6, "little") + end.content_hash + end.origin


def unpack_end(body: bytes) -> End:
    if len(body) != END_BYTES - FRAMING_BYTES:
        raise DamagedError(f"it has {len(body)} bytes, and not {END_BYTES - FRAMING_BYTES}")
    frames, index_offset = int.from_bytes(body[:6], "little"), int.from_bytes(body[6:12], "little")
    return End(frames, index_offset, body[12:-ORIGIN_BYTES], body[-ORIGIN_BYTES:])


class Entry(NamedTuple):
    """Where a block or a stored piece is. A piece has no frames."""

    offset: int
    start: int = 0
    frames: int = 0


def pack_index(entries: Sequence[Entry]) -> bytes:
    out, offset, frame = [], 0, 0
    for entry in entries:
        out += [varint(entry.offset - offset), varint(entry.frames)]
        offset = entry.offset
        if entry.frames:
            out.append(varint(entry.start - frame))
            frame = entry.start + entry.frames
    return b"".join(out)


def unpack_index(body: bytes, file_size: int) -> list[Entry]:
    cursor = Cursor(body)
    entries, offset, frame = [], 0, 0
    while cursor.left:
        offset += cursor.varint("a step between chunks", FRAMING_BYTES)
        if offset >= file_size:
            raise DamagedError("it points past the end of the file")
        if frames := cursor.varint("a frame count"):
            start = frame + cursor.varint("a gap")
            frame = start + frames
            entries.append(Entry(offset, start, frames))
        else:
            entries.append(Entry(offset))
    return entries


def pack_summary(channels: Sequence[Errors]) -> bytes:
    return b"".join(varint(errors.max_error) + struct.pack("<5H", *map(_code, errors[1:])) for errors in channels)


def unpack_summary(body: bytes, channels: int) -> list[Errors]:
    cursor = Cursor(body)
    summary = []
    for _ in range(channels):
        largest = cursor.varint("a maximum error")
        rms, *prds = map(_measure, struct.unpack("<5H", cursor.take(10)))
        summary.append(Errors(largest, rms or 0.0, *prds))
    cursor.finish()
    return summary


def _code(measure: float | None) -> int:
    if not measure:
        return _UNDEFINED if measure is None else _ZERO
    return min(max(math.floor(math.log2(measure) * _PER_OCTAVE) + _ONE, _ZERO + 1), _UNDEFINED - 1)


def _measure(code: int) -> float | None:
    if code in (_ZERO, _UNDEFINED):
        return None if code else 0.0
    return 2 ** ((code - _ONE) / _PER_OCTAVE)
