"""A few seconds of a long block, from its parameters and the stretches that hold them. The rest is not even read.

The chunk's CRC is then of no use. In its place the block's digest vouches for the parameters, and they for the samples.
"""

from typing import cast

from ecgzip.container import chunks
from ecgzip.container.blocks import unpack_block
from ecgzip.container.samples import OpenBlock
from ecgzip.container.trailer import Entry
from ecgzip.errors import DamagedError, UnsupportedError
from ecgzip.model.limits import MAX_CHUNK_BYTES
from ecgzip.model.record import Record
from ecgzip.payloads import Payload

_LEAST_BYTES = 1 << 16  # of a block: a smaller one is read whole as quickly
_AHEAD = 1 << 13  # bytes that are read at once, which usually hold all the fields before the strands
_LARGEST_FIELD = 1 << 14  # bytes that are read when they are cut out; more are read only when they are used


class _Unread:
    """Bytes of a file that are read only when they are sliced finely enough, or converted."""

    def __init__(self, read_at: chunks.ReadAt, offset: int, size: int, known: bytes = b"") -> None:
        self._read_at, self._offset, self._size, self._known = read_at, offset, size, known

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, cut: slice) -> "bytes | _Unread":
        start, stop, _ = cut.indices(self._size)
        if stop <= len(self._known):
            return self._known[start:stop]
        part = _Unread(self._read_at, self._offset + start, stop - start)
        return part if len(part) > _LARGEST_FIELD else bytes(part)

    def __bytes__(self) -> bytes:
        if len(data := self._read_at(self._offset, self._size)) < self._size:
            raise DamagedError("it is cut short")
        return data


def excerpt(read_at: chunks.ReadAt, key: int, record: Record, entry: Entry) -> OpenBlock | None:
    """Reads only the parameters of an indexed block.

    Returns None if the block should be read whole, which also reports the cause of any damage.
    """
    ahead = read_at(entry.offset, _AHEAD)
    head = ahead[: chunks.HEAD_BYTES]
    length = chunks.body_length(head, key) if len(head) == chunks.HEAD_BYTES and head[:1] == chunks.BLOCK else None
    if length is None or not _LEAST_BYTES <= length <= MAX_CHUNK_BYTES:
        return None
    try:
        body = _Unread(read_at, entry.offset + chunks.HEAD_BYTES, length, ahead[chunks.HEAD_BYTES :])
        block = unpack_block(cast(bytes, body), record)
        if (block.start, block.frames) != entry[1:] or any(part.payload != Payload.LANES for part in block.parts):
            return None
        block.parts = [part._replace(parameters=bytes(part.parameters)) for part in block.parts]
        return OpenBlock(block, record, chunks.Chunk(chunks.BLOCK, entry.offset, b""))
    except (DamagedError, UnsupportedError):
        return None
