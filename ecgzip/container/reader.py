"""Reads a container: in one pass with every check, or only some blocks through the index."""

import hashlib
import zlib
from collections.abc import Iterator
from functools import partial
from typing import IO, cast

from ecgzip.container import chunks
from ecgzip.container.blocks import CodedBlock, unpack_block
from ecgzip.container.chunks import Chunk
from ecgzip.container.description import unpack_description
from ecgzip.container.excerpts import excerpt
from ecgzip.container.pieces import is_beside_the_samples, piece_digest, unpack_piece
from ecgzip.container.samples import OpenBlock
from ecgzip.container.trailer import END_BYTES, End, Entry, pack_index, unpack_end, unpack_index, unpack_summary
from ecgzip.errors import DamagedError, UnsupportedError, UsageError
from ecgzip.model.limits import MAX_BLOCK_SAMPLES, MAX_FRAMES
from ecgzip.model.measures import Errors
from ecgzip.model.record import Block, Items, Piece, Record
from ecgzip.system.ranges import Ranges, ranges_of
from ecgzip.system.threads import cached_property, ordered_map

_SMALLEST_BLOCK = chunks.FRAMING_BYTES + 8
_MOST_KEPT, _LARGEST_KEPT = 64, 1 << 16  # blocks, and the bytes of one that was read whole

Content = tuple[Chunk, CodedBlock | Piece | None]


def check_capacity(record: Record, size: int) -> None:
    """Refuse a record with more samples than any file of this size could hold."""
    samples = sum((segment.frames or 0) * segment.width for segment in record.segments)
    if samples > size // _SMALLEST_BLOCK * MAX_BLOCK_SAMPLES:
        raise DamagedError(f"it declares {samples} samples, more than its {size} bytes can hold")


def _touches(content: CodedBlock | Piece | None, start: int, stop: int) -> bool:
    return isinstance(content, Piece) or (content is not None and start - content.frames < content.start < stop)


class Reader:
    """Errors say the cause and the place; chunks.reading adds the file's name."""

    def __init__(self, file: Ranges | IO[bytes]) -> None:
        ranges = file if isinstance(file, Ranges) else ranges_of(file)
        self.seekable = ranges is not None
        self.end: End | None = None
        self.summary: list[Errors] | None = None
        self._read_at = ranges.read_at if ranges else chunks.reader_of(cast(IO[bytes], file), seeks=False)
        self._spent = False
        self._last_heads: list[tuple[bytes, int]] = []  # kinds and offsets: from the index on, or else of all chunks
        self._kept: dict[int, OpenBlock | None] = {}  # by offset: recent blocks, and None for pieces that no span needs
        chunks.read_signature(self._read_at)
        self.description = chunks.read_chunk(self._read_at, len(chunks.SIGNATURE), 0)
        if self.description.kind != chunks.DESCRIPTION:
            raise DamagedError(f"there is no description at byte {self.description.offset}")
        with chunks.inside(self.description):
            self.record, self.promise = unpack_description(self.description.body)
        self._key = zlib.crc32(self.description.body)
        self._first = self.description.offset + self.description.size
        if ranges:
            self._size = ranges.size
            self.end = self._read_end()
            self.record = self.record.with_length(self.end.frames)
            check_capacity(self.record, self._size)

    def contents(self) -> Iterator[Content]:
        """Every chunk after the description, parsed but not decoded, with the file's structure checked."""
        entries: list[Entry] = []
        position = index_offset = 0
        for chunk in self._chunks():
            content = self._parse(chunk)
            if isinstance(content, CodedBlock):
                position = self._follow(Entry(chunk.offset, content.start, content.frames), position)
                entries.append(Entry(chunk.offset, content.start, content.frames))
            elif chunk.kind == chunks.PIECE:
                entries.append(Entry(chunk.offset))
            elif chunk.kind == chunks.SUMMARY:
                with chunks.inside(chunk):
                    self.summary = unpack_summary(chunk.body, len(self.record.channels))
            elif chunk.kind == chunks.INDEX:
                index_offset = chunk.offset
                if chunk.body != pack_index(entries):
                    raise DamagedError(f"the index at byte {chunk.offset} does not match the chunks")
            elif chunk.kind == chunks.END:
                with chunks.inside(chunk):
                    self.end = end = unpack_end(chunk.body)
                frames = position if self.record.frames is None else self.record.frames
                if self._next_frame(position) < frames or (end.frames, end.index_offset) != (frames, index_offset):
                    raise DamagedError(f"chunks are missing before byte {chunk.offset}")
                self.record = self.record.with_length(frames)
            elif chunk.kind == chunks.DESCRIPTION:
                raise DamagedError(f"there is a second description at byte {chunk.offset}")
            yield chunk, content

    def touching(self, start: int, stop: int | None) -> Iterator[Content]:
        """The stored pieces, and the blocks that touch a span of frames."""
        limit = MAX_FRAMES if stop is None else stop
        entries = self._entries if start or stop is not None else None
        if entries is None:
            yield from (found for found in self.contents() if _touches(found[1], start, limit))
        else:
            yield from (self._listed(entry, True) for entry in self._wanted(entries, start, limit))

    def items(self, start: int = 0, stop: int | None = None, threads: int = 1, annotations: bool = True) -> Items:
        """The same, with the coded signals' samples in that span.

        Without `annotations`, their files may be left out; but not from the whole, whose hash needs them.
        """
        whole = start == 0 and stop is None
        content_hash = hashlib.sha256(self.description.body)
        is_long = self.seekable and threads > 1 and self.end and self.end.index_offset
        for item, digest in ordered_map(
            partial(self._decode, start, stop), self._opened(start, stop, annotations), threads if is_long else 1
        ):
            content_hash.update(digest)
            yield item
        if whole and not (self.end and content_hash.digest().startswith(self.end.content_hash)):
            raise DamagedError("its content does not match the hash in the end chunk")

    def blocks(self, start: int, stop: int) -> list[OpenBlock]:
        """The blocks that touch a span, ready to be decoded."""
        return [found for found in self._opened(start, stop, False) if isinstance(found, OpenBlock)]

    def frames(self, start: int, stop: int) -> Iterator[Block]:
        """The coded signals' samples in a span, with no piece read."""
        for found in self._opened(start, stop, False, pieces=False):
            if isinstance(block := self._decode(start, stop, found)[0], Block):
                yield block

    def _opened(
        self, start: int, stop: int | None, annotations: bool, pieces: bool = True
    ) -> Iterator[OpenBlock | Piece]:
        limit = MAX_FRAMES if stop is None else stop
        if (start == 0 and stop is None) or self._entries is None:
            yield from map(self._open, self.touching(start, stop))
            return
        for entry in self._wanted(self._entries, start, limit):
            found: OpenBlock | Piece | None = None
            is_little = 2 * (min(limit, entry.start + entry.frames) - max(start, entry.start)) <= entry.frames
            if not entry.frames and not annotations and (not pieces or entry.offset in self._kept):
                continue
            if entry.frames and is_little:
                found = self._kept.get(entry.offset) or excerpt(self._read_at, self._key, self.record, entry)
            if not found and (content := self._listed(entry, annotations))[1]:
                found = self._open(content)
            if found:
                yield found
            else:
                self._kept[entry.offset] = None

    def _open(self, content: Content) -> OpenBlock | Piece:
        chunk, found = content
        assert found is not None
        return (
            found if isinstance(found, Piece) else OpenBlock(found, self.record, chunk._replace(body=b""), chunk.size)
        )

    def _decode(self, start: int, stop: int | None, found: OpenBlock | Piece) -> tuple[Block | Piece, bytes]:
        if isinstance(found, Piece):
            return found, piece_digest(found)
        try:
            result = found.decode(start, stop)
        except (DamagedError, UnsupportedError):
            if found.size:
                raise
            # Only a part of it was read. Reading all of it finds the cause.
            whole = self._open(self._listed(Entry(found.chunk.offset, found.start, found.frames), False))
            return self._decode(start, stop, whole)
        if result[0].frames < found.frames and found.size <= _LARGEST_KEPT:
            self._keep(found)
        return result

    def _keep(self, block: OpenBlock) -> None:
        """So that another window of it costs only its strands. Threads may do this at the same time."""
        if block.chunk.offset not in self._kept:
            blocks = [offset for offset, kept in list(self._kept.items()) if kept]
            for offset in blocks[: 1 - _MOST_KEPT]:
                self._kept.pop(offset, None)
            self._kept[block.chunk.offset] = block

    def _parse(self, chunk: Chunk, annotations: bool = True) -> CodedBlock | Piece | None:
        with chunks.inside(chunk):
            if chunk.kind == chunks.BLOCK:
                return unpack_block(chunk.body, self.record)
            if chunk.kind == chunks.PIECE and (annotations or not is_beside_the_samples(chunk.body)):
                return unpack_piece(chunk.body, self.record)
        return None

    def _chunks(self) -> Iterator[Chunk]:
        if self._spent:
            raise UsageError("a stream can be read only once", "save it to a file first")
        self._spent = not self.seekable
        offset, kind = self._first, b""
        while kind != chunks.END:
            chunk = self._chunk_at(offset)
            offset, kind = offset + chunk.size, chunk.kind
            if kind == chunks.END and (more := self._read_at(offset, len(chunks.MAGIC))):
                if more == chunks.MAGIC:
                    raise chunks.joined_files(offset)
                raise DamagedError(f"other bytes follow its end, from byte {offset}")
            yield chunk

    def _chunk_at(self, offset: int) -> Chunk:
        return chunks.read_chunk(self._read_at, offset, self._key)

    def _read_end(self) -> End:
        try:
            chunk = self._chunk_at(max(self._first, self._size - END_BYTES))
            if chunk.kind != chunks.END:
                raise DamagedError(f"there is no end chunk at byte {chunk.offset}")
            with chunks.inside(chunk):
                end = unpack_end(chunk.body)
            if not self._leads_to(end.index_offset or self._first, chunk.offset):
                raise DamagedError(f"the end chunk at byte {chunk.offset} is not where its chunks lead")
        except DamagedError:
            for _ in self._chunks():  # going from the start finds the true place, and tells a cut from damage
                pass
            raise
        if self.record.frames not in (None, end.frames):
            raise DamagedError(f"the end chunk at byte {chunk.offset} gives another length than the description")
        return end

    def _leads_to(self, offset: int, last: int) -> bool:
        """Whether the chunks from `offset` on reach the last one. That may be another file's, joined to this one."""
        while offset < last:
            head = self._read_at(offset, chunks.HEAD_BYTES)
            if head[:1] == chunks.END or (length := chunks.body_length(head, self._key)) is None:
                return False
            self._last_heads.append((head[:1], offset))
            offset += length + chunks.FRAMING_BYTES
        return offset == last

    @cached_property
    def _entries(self) -> list[Entry] | None:
        """Where the blocks and pieces lie, if that can be told without reading them."""
        if not self.seekable or self.end is None:
            return None
        if self.end.index_offset:
            index = self._chunk_at(self.end.index_offset)
            if index.kind != chunks.INDEX:
                raise DamagedError(f"there is no index at byte {index.offset}")
            with chunks.inside(index):
                return unpack_index(index.body, self._size)
        kinds = [kind for kind, _ in self._last_heads]
        is_plain = set(kinds) <= {chunks.BLOCK, chunks.PIECE, chunks.PARITY, chunks.SECTOR_CHECKS}
        if not is_plain or kinds.count(chunks.BLOCK) != 1 or self.record.segmented:
            return None
        frames = {chunks.BLOCK: self.end.frames, chunks.PIECE: 0}  # a file's only block has them all
        return [Entry(offset, 0, frames[kind]) for kind, offset in self._last_heads if kind in frames]

    def _wanted(self, entries: list[Entry], start: int, stop: int) -> Iterator[Entry]:
        """The pieces, and the blocks that touch a span, which they must cover."""
        assert self.end is not None
        position = start
        for entry in entries:
            if entry.frames and not (start < entry.start + entry.frames and entry.start < stop):
                continue
            if entry.frames:
                position = self._follow(entry, min(position, entry.start) if position == start else position)
            yield entry
        if self._next_frame(position) < min(stop, self.end.frames):
            raise DamagedError(f"the index at byte {self.end.index_offset} lacks blocks")

    def _listed(self, entry: Entry, annotations: bool) -> Content:
        chunk = self._chunk_at(entry.offset)
        content = self._parse(chunk, annotations)
        span = (content.start, content.frames) if isinstance(content, CodedBlock) else (0, 0)
        if span != entry[1:] or chunk.kind not in (chunks.BLOCK, chunks.PIECE):
            listing = "index" if self.end and self.end.index_offset else "end chunk"
            raise DamagedError(f"the {listing} does not match the chunk at byte {chunk.offset}")
        return chunk, content

    def _follow(self, block: Entry, position: int) -> int:
        """The frame after a block, which must be the next one after `position`."""
        if block.start != self._next_frame(position):
            raise DamagedError(f"the block at byte {block.offset} is out of order, or one before it is missing")
        return block.start + block.frames

    def _next_frame(self, frame: int) -> int:
        """The first frame from `frame` on that is not in a gap."""
        record = self.record
        for index in range(record.segment_at(frame), len(record.segments)):
            segment = record.segments[index]
            if segment.signals and segment.frames != 0:
                return max(frame, record.starts[index])
        return max(frame, record.frames or 0)
