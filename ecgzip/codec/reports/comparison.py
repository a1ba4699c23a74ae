"""Holds a decoded file against the record that it claims to be."""

import contextlib
import hashlib
import tempfile
from collections.abc import Generator, Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO

from ecgzip.codec.block_encoder import keeps_bound
from ecgzip.errors import CheckError
from ecgzip.formats.table import FORMATS
from ecgzip.model.frames import FrameQueue
from ecgzip.model.measures import Errors, Tally
from ecgzip.model.promise import Promise
from ecgzip.model.record import Block, Piece, Record, Role, Source
from ecgzip.model.units import clock_text
from ecgzip.system.streams import OneFile, reported

Hashes = dict[tuple[Role, str], "hashlib._Hash"]  # of the stored pieces of each file


def check_against(decoded: Source, promise: Promise, original: Source) -> list[Errors]:
    """`original` is prepared as it was for the encoder. Its files are closed afterwards, so Windows can remove them."""
    stored: list[Hashes] = [{}, {}]
    with contextlib.closing(_blocks(original, stored[1])) as theirs:
        return _check(decoded, promise, original, theirs, stored)


def _check(
    decoded: Source, promise: Promise, original: Source, theirs: Iterator[Block], stored: list[Hashes]
) -> list[Errors]:
    record = decoded.record

    def failure(cause: str) -> CheckError:
        return CheckError(f"it does not keep its promise against {original.label}: {cause}", subject=decoded.label)

    if _shape(record) != _shape(original.record) or abs(record.rate - original.record.rate) > 1e-9 * record.rate:
        raise failure("the rate, the length, or the signals' names or scales differ")
    same_kind = record.exact and original.record.exact and record.kind == original.record.kind
    if same_kind and _headers(record) != _headers(original.record):
        raise failure("the headers differ")
    tallies = [Tally(record.rate * signal.per_frame, signal.zero) for signal in record.channels]
    queue, current = FrameQueue(()), -1
    for block in _blocks(decoded, stored[0]):
        index = record.segment_at(block.start)
        signals = record.segments[index].signals
        if index != current:
            queue, current = FrameQueue(signals), index
        while queue.frames < block.frames:
            if (more := next(theirs, None)) is None:
                raise failure("the record is shorter")
            queue.push(more)
        pairs = zip(
            record.channel_numbers(index), signals, queue.pop(block.frames).channels, block.channels, strict=True
        )
        for number, signal, x, y in pairs:
            if not keeps_bound(x, y, promise.bound(signal, x, number)):
                span = " to ".join(
                    clock_text(frame / record.rate) for frame in (block.start, block.start + block.frames)
                )
                bound = ", ".join(promise.terms()) or "the same invalid samples"
                bound = "lossless" if promise.is_exact_for(signal, number) else bound
                raise failure(f"channel {number} ({signal.name}) from {span} is not within: {bound}")
            tallies[number].add(x, y)
    if queue.frames or next(theirs, None):
        raise failure("the record is longer")
    if same_kind:
        # Annotations that were left out on purpose are no fault; any other bytes must be the same.
        for key in stored[0].keys() | {key for key in stored[1] if not key[0].is_annotation_file}:
            if len({side[key].digest() if key in side else b"" for side in stored}) > 1:
                raise failure(f"the bytes of {key[1] or 'the file'} differ")
    return [tally.errors() for tally in tallies]


def check_text(decoded: Source, original: Path | IO[bytes], label: str) -> None:
    """Two encoders may spell one text differently, so it is the restored bytes that are compared."""
    with tempfile.TemporaryFile() as restored, reported(label):
        FORMATS[decoded.record.kind].restore(decoded, restored)
        restored.seek(0)
        chunks = OneFile(original, "").arrivals(0, 1 << 20)
        if any(data != restored.read(len(data)) for data in chunks) or restored.read(1):
            raise CheckError(f"it does not keep its promise against {label}: the bytes differ", subject=decoded.label)


def _blocks(source: Source, stored: Hashes) -> Generator[Block, None, None]:
    for item in source.items(0, None):
        if isinstance(item, Block):
            yield item
        elif isinstance(item, Piece):
            stored.setdefault((item.role, item.name), hashlib.sha256()).update(item.data)


def _shape(record: Record) -> list[object]:
    """What must agree before samples can be compared. A single segment's length is checked by reading it."""
    segments = record.segments if record.segmented else [replace(record.segments[0], frames=0)]
    return [
        (segment.frames, [(s.name, s.units, s.gain, s.baseline, s.per_frame, s.skew) for s in segment.signals])
        for segment in segments
    ]


def _headers(record: Record) -> list[bytes]:
    return [record.heading.original, *(segment.heading.original for segment in record.segments)]
