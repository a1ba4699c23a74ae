"""Writes a container in one pass, with no seek."""

import hashlib
import math
import zlib
from collections.abc import Sequence
from typing import IO

from ecgzip.container import chunks, parity
from ecgzip.container.blocks import CodedBlock, pack_block
from ecgzip.container.description import pack_description, unpack_description
from ecgzip.container.pieces import pack_piece, piece_digest, unpack_piece
from ecgzip.container.trailer import END_BYTES, HASH_BYTES, End, Entry, pack_end, pack_index, pack_summary
from ecgzip.errors import DamagedError, InputError
from ecgzip.formats.interpreting import hides_gaps
from ecgzip.model.measures import Errors
from ecgzip.model.promise import Promise
from ecgzip.model.record import Piece, Record, Role
from ecgzip.payloads import Part
from ecgzip.system.fields import varint

_ENTRY_BYTES = 12  # an index entry at its longest, but for a huge gap
_SUMMARY_BYTES = 15  # for one channel, at most


class Writer:
    def __init__(self, stream: IO[bytes], record: Record, promise: Promise, protects: bool = False) -> None:
        """With `protects`, there is parity if a damaged sector could otherwise cost more than a few minutes."""
        self.size = 0
        self.annotation_bytes = 0
        self._stream, self._record, self._lossy = stream, record, promise.is_lossy
        self._description = pack_description(record, promise)
        try:
            unpack_description(self._description)
        except DamagedError as error:
            raise InputError(f"it cannot be stored: {error}", subject=record.name) from error
        self._key = zlib.crc32(self._description)
        self._hash = hashlib.sha256(self._description)
        self._entries: list[Entry] = []
        self._blocks = 0
        self._frames = 0
        is_short = record.frames is not None and record.frames <= parity.MOST_LOST * record.rate
        self._span = parity.Span() if protects and not is_short else None
        self._exposure = parity.Exposure()
        self._put(chunks.SIGNATURE)
        self._chunk(chunks.DESCRIPTION, self._description)

    def block(self, block: CodedBlock, digest: bytes) -> None:
        self._entries.append(Entry(self.size, block.start, block.frames))
        self._blocks += 1
        self._frames = block.start + block.frames
        self._hash.update(digest)
        body = pack_block(block)
        if self._span:
            self._exposure.add_block(self.size, len(body), block, self._record)
        self._chunk(chunks.BLOCK, body)
        self._protect(parity.SPAN_BYTES)
        self._stream.flush()

    def piece(self, piece: Piece, parts: Sequence[Part] = ()) -> None:
        body = pack_piece(piece, parts)
        try:
            if unpack_piece(body, self._record).data != piece.data:
                raise DamagedError("it fails its own check")
            self._hash.update(piece_digest(piece))
        except DamagedError as error:
            raise InputError(f"a file cannot be stored: {error}", subject=self._record.name) from error
        self._entries.append(Entry(self.size))
        if self._span and _places_samples(piece, self._record):
            self._exposure.add(self.size, len(body) + chunks.FRAMING_BYTES, math.inf)
        self._chunk(chunks.PIECE, body)
        self._protect(parity.SPAN_BYTES)
        if piece.role.holds_annotations:
            self.annotation_bytes += len(body) + chunks.FRAMING_BYTES

    def trailer_bytes(self, more_blocks: int) -> int:
        """Return an upper bound on the bytes after the last block, given the number of blocks still to come."""
        size = END_BYTES + self._lossy * (chunks.FRAMING_BYTES + _SUMMARY_BYTES * len(self._record.channels))
        if self._blocks + more_blocks > 1:
            entries = len(self._entries) + more_blocks + 16  # and some annotation files
            size += 2 * chunks.FRAMING_BYTES + len(self._description) + _ENTRY_BYTES * entries
        return size

    def summarise(self, errors: Sequence[Errors]) -> None:
        """Write everything that follows the last block, except the end chunk."""
        self._protect(0)
        if self._lossy:
            self._chunk(chunks.SUMMARY, pack_summary(errors))
        self._index_offset = 0
        if self._blocks > 1:
            self._chunk(chunks.SPARE_DESCRIPTION, self._description)
            self._index_offset = self.size
            self._chunk(chunks.INDEX, pack_index(self._entries))

    def end(self, origin: bytes) -> None:
        frames = self._frames if self._record.frames is None else self._record.frames
        self._chunk(chunks.END, pack_end(End(frames, self._index_offset, self._hash.digest()[:HASH_BYTES], origin)))
        self._stream.flush()

    def _protect(self, least: int) -> None:
        """Ends the span with its parity, if it needs one and has so many bytes."""
        span = self._span
        if not span or not self._exposure.is_too_great or self._entries[-1].offset < self.size - span.size:
            return
        if span.size >= least:
            self._put(chunks.head_of(chunks.PARITY, parity.SECTOR, self._key))
            framed = chunks.frame(chunks.PARITY, span.parity(), self._key)
            self._put(framed[chunks.HEAD_BYTES : -parity.CRC_BYTES])
            self._span = parity.Span()
            self._put(framed[-parity.CRC_BYTES :])
            self._chunk(chunks.SECTOR_CHECKS, varint(span.size) + span.checks())

    def _chunk(self, kind: bytes, body: bytes) -> None:
        self._put(chunks.frame(kind, body, self._key))

    def _put(self, data: bytes) -> None:
        self._stream.write(data)
        self.size += len(data)
        if self._span:
            self._span.add(data)


def _places_samples(piece: Piece, record: Record) -> bool:
    """Whether it holds samples, or their times."""
    return piece.role == Role.SIGNAL_FILE or (piece.role == Role.ANNOTATION_SIGNALS and hides_gaps(record))
