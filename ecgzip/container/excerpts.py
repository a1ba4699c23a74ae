"""A few seconds of a long block, from its parameters and the stretches that hold them. The rest is not even read.

The chunk's CRC is then of no use. In its place the block's digest vouches for the parameters, and they for the samples.
"""

from typing import IO, cast

from ecgzip.container import chunks
from ecgzip.container.blocks import unpack_block
from ecgzip.container.samples import decode_block
from ecgzip.container.trailer import Entry
from ecgzip.errors import DamagedError, UnsupportedError
from ecgzip.model.limits import MAX_CHUNK_BYTES
from ecgzip.model.record import Block, Record
from ecgzip.payloads import Payload

_LEAST_BYTES = 1 << 16  # of a block: a smaller one is read whole as quickly
_MOST_SHARE = 0.5  # of its frames
_LARGEST_FIELD = 1 << 14  # bytes that are read when they are cut out; more are read only when they are used


class _Unread:
    """Bytes of a file that are read only when they are sliced finely enough, or converted."""

    def __init__(self, stream: IO[bytes], offset: int, size: int) -> None:
        self._stream, self._offset, self._size = stream, offset, size

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, cut: slice) -> "bytes | _Unread":
        start, stop, _ = cut.indices(self._size)
        part = _Unread(self._stream, self._offset + start, stop - start)
        return part if len(part) > _LARGEST_FIELD else bytes(part)

    def __bytes__(self) -> bytes:
        self._stream.seek(self._offset)
        if len(data := chunks.read_up_to(self._stream, self._size)) < self._size:
            raise DamagedError("it is cut short")
        return data


def excerpt(stream: IO[bytes], key: int, record: Record, entry: Entry, start: int, stop: int) -> Block | None:
    """Read only the part of an indexed block that a span needs.

    Returns None if the block should be read whole, which also reports the cause of any damage.
    """
    if min(stop, entry.start + entry.frames) - max(start, entry.start) > _MOST_SHARE * entry.frames:
        return None
    stream.seek(entry.offset)
    head = chunks.read_up_to(stream, chunks.HEAD_BYTES)
    length = chunks.body_length(head, key) if len(head) == chunks.HEAD_BYTES and head[:1] == chunks.BLOCK else None
    if length is None or not _LEAST_BYTES <= length <= MAX_CHUNK_BYTES:
        return None
    try:
        block = unpack_block(cast(bytes, _Unread(stream, entry.offset + chunks.HEAD_BYTES, length)), record)
        if (block.start, block.frames) != entry[1:] or any(part.payload != Payload.LANES for part in block.parts):
            return None
        block.parts = [part._replace(parameters=bytes(part.parameters)) for part in block.parts]
        return decode_block(block, record, start, stop)[0]
    except (DamagedError, UnsupportedError):
        return None
