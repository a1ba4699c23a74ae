"""The block chunk: a span of frames as payloads, with the invalid samples and a check of the result."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ecgzip.container.stored_flac import has_flac, is_kept_as_file
from ecgzip.errors import DamagedError
from ecgzip.model.interleaving import extremes
from ecgzip.model.limits import MAX_BLOCK_SAMPLES, MAX_FRAMES, MAX_PART_CHANNELS
from ecgzip.model.record import HIGHEST, INVALID, Record, Samples, Signal
from ecgzip.payloads import Part
from ecgzip.system.fields import Cursor, signed_varint, sized, varint

CHECK_BYTES = 4
LIMIT_BYTES = 11  # that the limits of one channel take, at most


@dataclass
class CodedBlock:
    start: int
    frames: int
    parts: list[Part] = field(default_factory=list)  # they cover the coded signals in order
    gaps: dict[int, list[int]] = field(default_factory=dict)  # lengths of valid and invalid runs in turn
    limits: dict[int, tuple[int, int]] = field(default_factory=dict)  # what a channel is clamped to
    check: bytes = bytes(CHECK_BYTES)


def coded_signals(record: Record, frame: int) -> list[Signal]:
    """The signals that a block at `frame` has payloads for."""
    signals = record.segments[record.segment_at(frame)].signals
    return [signal for signal in signals if not is_kept_as_file(record, signal)] if has_flac(record) else list(signals)


def pack_block(block: CodedBlock) -> bytes:
    out = [varint(block.start), varint(block.frames), block.check, pack_gaps_and_limits(block)]
    for part in block.parts:
        out += [part_head(part), part.data]
    return b"".join(out)


def pack_gaps_and_limits(block: CodedBlock) -> bytes:
    out = [varint(len(block.gaps))]
    for channel, runs in block.gaps.items():
        out += [varint(channel), varint(len(runs) // 2), *map(varint, runs)]
    out.append(varint(len(block.limits)))
    for channel, (low, high) in block.limits.items():
        out += [varint(channel), signed_varint(low), signed_varint(high)]
    return b"".join(out)


def part_head(part: Part) -> bytes:
    """Return the bytes that come before a part's data."""
    return varint(part.payload) + varint(part.channels) + sized(part.parameters) + varint(len(part.data))


def unpack_block(body: bytes, record: Record) -> CodedBlock:
    cursor = Cursor(body)
    end = MAX_FRAMES if record.frames is None else record.frames
    start = cursor.varint("the first frame", 0, end - 1)
    index = record.segment_at(start)
    segment = record.segments[index]
    if not segment.signals:
        raise DamagedError("it lies in a gap")
    room = (end if segment.frames is None else record.starts[index] + segment.frames) - start
    block = CodedBlock(start, cursor.varint("the frame count", 1, min(room, MAX_BLOCK_SAMPLES // segment.width)))
    block.check = cursor.take(CHECK_BYTES)
    signals = coded_signals(record, start)

    channel = -1
    for _ in range(cursor.varint("the count of channels with gaps", 0, len(signals))):
        channel = cursor.varint("a channel with gaps", channel + 1, len(signals) - 1)
        runs = [cursor.varint("a run") for _ in range(2 * cursor.varint("the count of gaps", 1, cursor.left))]
        if sum(runs) > block.frames * signals[channel].per_frame:
            raise DamagedError("its gaps run past its end")
        block.gaps[channel] = runs
    channel = -1
    for _ in range(cursor.varint("the count of channels with limits", 0, len(signals))):
        channel = cursor.varint("a channel with limits", channel + 1, len(signals) - 1)
        low = cursor.signed_varint("a lower limit", -HIGHEST, HIGHEST)
        block.limits[channel] = low, cursor.signed_varint("an upper limit", low, HIGHEST)
    covered = 0
    while covered < len(signals):
        payload = cursor.varint("a payload id")
        count = cursor.varint("a part's channel count", 1, min(MAX_PART_CHANNELS, len(signals) - covered))
        if len({signal.per_frame for signal in signals[covered : covered + count]}) > 1:
            raise DamagedError("a part has channels of different rates")
        block.parts.append(Part(payload, count, cursor.sized(), cursor.sized()))
        covered += count
    cursor.finish()
    return block


def placed_parts(block: CodedBlock, record: Record) -> Iterator[tuple[Part, int, int]]:
    """Each part, with its first channel and its samples a frame."""
    signals, channel = coded_signals(record, block.start), 0
    for part in block.parts:
        yield part, channel, signals[channel].per_frame
        channel += part.channels


def gap_runs(samples: Samples) -> list[int]:
    """The lengths of the valid and invalid runs in turn, up to the last invalid one."""
    if extremes(samples)[0] != INVALID:
        return []
    edges = np.flatnonzero(np.diff(samples == INVALID, prepend=False, append=False))
    return np.diff(edges, prepend=0).tolist()
