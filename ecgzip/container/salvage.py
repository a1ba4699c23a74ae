"""Reads what is left of a damaged container: every chunk and stretch that passes its checks, wherever it lies."""

import contextlib
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import IO

from ecgzip.container import chunks
from ecgzip.container.blocks import unpack_block
from ecgzip.container.chunks import Chunk
from ecgzip.container.description import unpack_description
from ecgzip.container.parity import CRC_BYTES, mending
from ecgzip.container.pieces import unpack_piece
from ecgzip.container.reader import check_capacity
from ecgzip.container.samples import decode_block, has_stretches, sound_spans
from ecgzip.container.stored_flac import is_kept_as_file, with_flac_signals
from ecgzip.container.trailer import Entry, unpack_end
from ecgzip.errors import DamagedError, EcgzipError, UnsupportedError
from ecgzip.model.frames import invalid_blocks
from ecgzip.model.promise import Promise
from ecgzip.model.record import Block, Items, Piece, Record, Role, Source

_SCAN_BYTES = 1 << 20
_MOST_PADDING = 256  # times what is there of a block, so that a false head cannot claim much memory


@dataclass
class Rescue:
    """The intact content of a damaged file, and what is lost."""

    stream: IO[bytes]
    key: int
    record: Record
    promise: Promise
    entries: list[Entry] = field(default_factory=list)  # of the intact pieces, and of each sound span of a block
    lost: list[tuple[int, int | None]] = field(default_factory=list)  # frames; None: to an unknown end
    may_lack_pieces: bool = False

    def source(self, label: str) -> Source:
        """The record as it is stored, with its lost frames invalid. It cannot be restored, though it may say so."""

        def items(start: int, stop: int | None) -> Items:
            return with_flac_signals(self.record, self._items(start, stop), strict=False)

        return Source(self.record, items, label)

    def _items(self, start: int, stop: int | None) -> Items:
        record, position = self.record, start
        end = (record.frames or 0) if stop is None else min(stop, record.frames or 0)
        gathered: list[Piece] = []
        for offset, first, frames in self.entries:
            if frames and not (start < first + frames and first < end):
                continue
            chunk = (_block_as_it_is if frames else _intact_chunk)(self.stream, offset, self.key)
            if chunk is None:
                raise DamagedError(f"the chunk at byte {offset} changed while it was read")
            if chunk.kind == chunks.BLOCK:
                block = decode_block(unpack_block(chunk.body, record), record, first, first + frames)
                yield from self._invalid(position, block.start)
                yield block
                position = block.start + block.frames
            elif (piece := unpack_piece(chunk.body, record)).role in (Role.SIGNAL_FILE, Role.ANNOTATION_SIGNALS):
                yield piece
            elif piece.role.holds_annotations:  # half an annotation file would pass for a whole one
                before = gathered[-1] if gathered else None
                follows = before and (before.name, before.offset + len(before.data)) == (piece.name, piece.offset)
                gathered = [*gathered, piece] if follows else [piece] * (piece.offset == 0)
                if piece.last:
                    yield from gathered
                    gathered = []
        yield from self._invalid(position, end)

    def _invalid(self, start: int, stop: int) -> Iterator[Block]:
        for index, low, high in self.record.spans(start, stop):
            segment = self.record.segments[index]
            coded = tuple(signal for signal in segment.signals if not is_kept_as_file(self.record, signal))
            for first in range(low, high, segment.read_frames) if segment.signals else ():
                yield from invalid_blocks(
                    replace(segment, signals=coded), first, min(high, first + segment.read_frames)
                )


def mended_bytes(stream: IO[bytes]) -> list[tuple[int, bytes]]:
    """What the file's parity can put right, with the offsets."""
    size = stream.seek(0, 2)
    if (description := _description(stream, size)) is None:
        return []
    found = _scan(stream, size, chunks.SECTOR_CHECKS, zlib.crc32(description.body))
    patches, covered = [], 0
    for chunk, _ in found:
        if patch := mending(stream, chunk, covered):
            patches.append(patch)
        covered = chunk.offset - CRC_BYTES
    return patches


def _description(stream: IO[bytes], size: int) -> Chunk | None:
    return next((chunk for chunk, _ in _scan(stream, size, chunks.DESCRIPTION + chunks.SPARE_DESCRIPTION, 0)), None)


def rescue(stream: IO[bytes]) -> Rescue:
    """Decodes every block once, to know which are sound before anything is written."""
    size = stream.seek(0, 2)
    description = _description(stream, size)
    if description is None:
        raise DamagedError("no intact description is left in it, so nothing can be salvaged")
    with chunks.inside(description):
        record, promise = unpack_description(description.body)
    found = Rescue(stream, zlib.crc32(description.body), record, promise)
    position, frames = 0, record.frames
    flac_bytes: dict[str, int] = {}  # how far each stored FLAC file is intact; -1 once it is whole
    expected, is_complete = len(chunks.SIGNATURE) + description.size, False  # where the next chunk would be
    for chunk, is_intact in _scan(stream, size, b"".join(chunks.NAMES), found.key):
        if chunk.kind == chunks.DESCRIPTION:
            if chunk.offset > description.offset:  # another file follows, perhaps with the same key
                break
            continue
        found.may_lack_pieces |= chunk.offset != expected and not is_complete
        expected = chunk.offset + chunk.size
        if chunk.kind not in (chunks.BLOCK, chunks.PIECE, chunks.PARITY, chunks.SECTOR_CHECKS):
            is_complete = True
        with contextlib.suppress(DamagedError if is_intact else EcgzipError):  # damage may look like something newer
            if chunk.kind == chunks.END:
                frames = max(position, unpack_end(chunk.body).frames) if frames is None else frames
                break
            if chunk.kind == chunks.PIECE:
                piece = unpack_piece(chunk.body, record)
                if piece.role == Role.SIGNAL_FILE and piece.offset in (0, flac_bytes.get(piece.name)):
                    flac_bytes[piece.name] = -1 if piece.last else piece.offset + len(piece.data)
                found.entries.append(Entry(chunk.offset))
            elif chunk.kind == chunks.BLOCK and (block := unpack_block(chunk.body, record)).start >= position:
                spans = sound_spans(block, record) if is_intact or has_stretches(block) else []
                signals = record.segments[record.segment_at(block.start)].signals
                whole = all(flac_bytes.get(signal.file) == -1 for signal in signals if is_kept_as_file(record, signal))
                for low, high in spans:
                    _lose(found, position, low if whole else high)
                    position = high
                    found.entries.append(Entry(chunk.offset, low, high - low))
    stream.seek(expected)
    found.may_lack_pieces |= not is_complete and stream.read(1) != chunks.END
    _lose(found, position, frames)
    found.record = record.with_length(position if frames is None else frames)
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
        return chunks.read_chunk(chunks.reader_of(stream), offset, key)
    except (DamagedError, UnsupportedError):
        return None


def _block_as_it_is(stream: IO[bytes], offset: int, key: int) -> Chunk | None:
    """Parse a block without checking its CRC.

    Bytes that were cut off are replaced by zeros, unless nearly all of the block is missing.
    """
    stream.seek(offset)
    head = chunks.read_up_to(stream, chunks.HEAD_BYTES)
    if len(head) < chunks.HEAD_BYTES or head[:1] != chunks.BLOCK or (length := chunks.body_length(head, key)) is None:
        return None
    body = chunks.read_up_to(stream, length)
    return Chunk(chunks.BLOCK, offset, body.ljust(length, b"\0")) if length <= _MOST_PADDING * len(body) else None


def _scan(stream: IO[bytes], size: int, kinds: bytes, key: int) -> Iterator[tuple[Chunk, bool]]:
    """The chunks of some kinds, and whether each is intact: only a block may not be.

    Any byte may begin one, so lost or added bytes do no further harm.
    """
    candidate = re.compile(b"[" + kinds + b"](?=...[\\x00-\\x10]..)", re.DOTALL)
    offset, wasted = 0, 0
    while offset + chunks.FRAMING_BYTES <= size:
        stream.seek(offset)
        window = stream.read(_SCAN_BYTES + chunks.HEAD_BYTES)
        following = offset + _SCAN_BYTES
        for match in candidate.finditer(window):
            at = offset + match.start()
            length = chunks.body_length(window[match.start() : match.start() + chunks.HEAD_BYTES], key)
            if length is None or at >= following:
                continue
            if at + length <= size and (chunk := _intact_chunk(stream, at, key)):
                yield chunk, True
                following = at + chunk.size
                break
            if chunk := _block_as_it_is(stream, at, key):
                yield chunk, False
            if (wasted := wasted + min(length, size - at)) > 16 * size:  # only a crafted file has so many false heads
                return
        offset = following
