"""Reads what is left of a damaged container: every chunk that passes its checks, wherever it lies."""

import contextlib
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import IO

from ecgzip.container import chunks
from ecgzip.container.blocks import decode_block, unpack_block
from ecgzip.container.chunks import Chunk
from ecgzip.container.description import unpack_description
from ecgzip.container.pieces import unpack_piece
from ecgzip.container.reader import check_capacity, with_length
from ecgzip.container.stored_flac import is_kept_as_file, with_flac_signals
from ecgzip.container.trailer import unpack_end
from ecgzip.errors import DamagedError, UnsupportedError
from ecgzip.model import views
from ecgzip.model.frames import invalid_blocks
from ecgzip.model.promise import Promise
from ecgzip.model.record import Block, Items, Piece, Record, Role, Source
from ecgzip.model.units import span_text

_SCAN_BYTES = 1 << 20
_MOST_LISTED = 20  # spans in the header's comment


@dataclass
class Rescue:
    """The intact content of a damaged file, and what is lost."""

    stream: IO[bytes]
    key: int
    record: Record
    promise: Promise
    offsets: list[int] = field(default_factory=list)  # of the intact blocks and pieces
    lost: list[tuple[int, int | None]] = field(default_factory=list)  # frames; None: to an unknown end

    def lost_seconds(self) -> list[tuple[float, float | None]]:
        return [(start / self.record.rate, stop and stop / self.record.rate) for start, stop in self.lost]

    def source(self, label: str) -> Source:
        """The record with its lost frames invalid, and a comment that says so."""
        record = self.record
        source = Source(record, lambda start, stop: with_flac_signals(record, self._items(), strict=False), label)
        source = views.inexact(source)
        spans = ", ".join(map(span_text, self.lost_seconds()[:_MOST_LISTED])) + " and more" * (
            len(self.lost) > _MOST_LISTED
        )
        comment = "ecgzip: salvaged from a damaged file" + (f"; lost {spans}" if spans else "")
        heading = replace(record.heading, comments=(*record.heading.comments, comment), original=b"")
        return replace(source, record=replace(source.record, heading=heading))

    def _items(self) -> Items:
        record, position = self.record, 0
        gathered: list[Piece] = []
        for offset in self.offsets:
            chunk = _intact_chunk(self.stream, offset, self.key)
            if chunk is None:
                raise DamagedError(f"the chunk at byte {offset} changed while it was read")
            if chunk.kind == chunks.BLOCK:
                block = unpack_block(chunk.body, record)
                yield from self._invalid(position, block.start)
                yield Block(block.start, block.frames, decode_block(block, record)[0])
                position = block.start + block.frames
            elif (piece := unpack_piece(chunk.body, record)).role == Role.SIGNAL_FILE:
                yield piece
            elif piece.role == Role.ANNOTATION_FILE:  # half an annotation file would pass for a whole one
                before = gathered[-1] if gathered else None
                follows = before and (before.name, before.offset + len(before.data)) == (piece.name, piece.offset)
                gathered = [*gathered, piece] if follows else [piece] * (piece.offset == 0)
                if piece.last:
                    yield from gathered
                    gathered = []
        yield from self._invalid(position, record.frames or 0)

    def _invalid(self, start: int, stop: int) -> Iterator[Block]:
        for index, low, high in self.record.spans(start, stop):
            segment = self.record.segments[index]
            coded = tuple(signal for signal in segment.signals if not is_kept_as_file(self.record, signal))
            for first in range(low, high, segment.read_frames) if segment.signals else ():
                yield from invalid_blocks(
                    replace(segment, signals=coded), first, min(high, first + segment.read_frames)
                )


def rescue(stream: IO[bytes]) -> Rescue:
    """Decodes every block once, to know which are sound before anything is written."""
    size = stream.seek(0, 2)
    description = next(_scan(stream, size, chunks.DESCRIPTION + chunks.SPARE_DESCRIPTION, 0), None)
    if description is None:
        raise DamagedError("no intact description is left in it, so nothing can be salvaged")
    with chunks.inside(description):
        record, promise = unpack_description(description.body)
    found = Rescue(stream, zlib.crc32(description.body), record, promise)
    position, frames = 0, record.frames
    flac_bytes: dict[str, int] = {}  # how far each stored FLAC file is intact; -1 once it is whole
    for chunk in _scan(stream, size, chunks.BLOCK + chunks.PIECE + chunks.END, found.key):
        with contextlib.suppress(DamagedError):
            if chunk.kind == chunks.END:
                frames = max(position, unpack_end(chunk.body).frames) if frames is None else frames
                break
            if chunk.kind == chunks.PIECE:
                piece = unpack_piece(chunk.body, record)
                if piece.role == Role.SIGNAL_FILE and piece.offset in (0, flac_bytes.get(piece.name)):
                    flac_bytes[piece.name] = -1 if piece.last else piece.offset + len(piece.data)
            elif (block := unpack_block(chunk.body, record)).start < position:
                continue
            else:
                decode_block(block, record)
                signals = record.segments[record.segment_at(block.start)].signals
                whole = all(flac_bytes.get(signal.file) == -1 for signal in signals if is_kept_as_file(record, signal))
                _lose(found, position, block.start if whole else block.start + block.frames)
                position = block.start + block.frames
            found.offsets.append(chunk.offset)
    _lose(found, position, frames)
    found.record = with_length(record, position if frames is None else frames)
    check_capacity(found.record, size)
    return found


def _lose(found: Rescue, start: int, stop: int | None) -> None:
    record = found.record
    spans: list[tuple[int, int | None]] = [(start, stop)] * (start != stop)
    if record.frames is not None:
        spans = [(low, high) for index, low, high in record.spans(start, stop) if record.segments[index].signals]
    for low, high in spans:
        joins = found.lost and found.lost[-1][1] == low
        found.lost.append((found.lost.pop()[0] if joins else low, high))


def _intact_chunk(stream: IO[bytes], offset: int, key: int) -> Chunk | None:
    stream.seek(offset)
    try:
        return chunks.read_chunk(stream, offset, key)
    except (DamagedError, UnsupportedError):
        return None


def _scan(stream: IO[bytes], size: int, kinds: bytes, key: int) -> Iterator[Chunk]:
    """The intact chunks of some kinds. Any byte may begin one, so lost or added bytes do no further harm."""
    candidate = re.compile(b"[" + kinds + b"](?=...[\\x00-\\x10]..)", re.DOTALL)
    offset, wasted = 0, 0
    while offset + chunks.FRAMING_BYTES <= size:
        stream.seek(offset)
        window = stream.read(_SCAN_BYTES + chunks.HEAD_BYTES)
        following = offset + _SCAN_BYTES
        for match in candidate.finditer(window):
            at = offset + match.start()
            length = chunks.body_length(window[match.start() : match.start() + chunks.HEAD_BYTES], key)
            if length is None or at + length > size:
                continue
            if chunk := _intact_chunk(stream, at, key):
                yield chunk
                following = at + chunk.size
                break
            if (wasted := wasted + length) > 16 * size:  # only a crafted file has so many false heads
                return
        offset = following
