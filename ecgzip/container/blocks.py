"""The block chunk: a span of frames as payloads, with the invalid samples and a check of the result."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ecgzip.container.stored_flac import is_kept_as_file
from ecgzip.errors import DamagedError
from ecgzip.model.limits import MAX_BLOCK_SAMPLES, MAX_FRAMES, MAX_PART_CHANNELS
from ecgzip.model.record import HIGHEST, INVALID, Record, Samples, Signal
from ecgzip.model.weaving import narrowest
from ecgzip.payloads import Part, decode_part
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
    return [
        signal for signal in record.segments[record.segment_at(frame)].signals if not is_kept_as_file(record, signal)
    ]


def pack_block(block: CodedBlock) -> bytes:
    out = [varint(block.start), varint(block.frames), block.check, varint(len(block.gaps))]
    for channel, runs in block.gaps.items():
        out += [varint(channel), varint(len(runs) // 2), *map(varint, runs)]
    out.append(varint(len(block.limits)))
    for channel, (low, high) in block.limits.items():
        out += [varint(channel), signed_varint(low), signed_varint(high)]
    for part in block.parts:
        out += [varint(part.payload), varint(part.channels), sized(part.parameters), sized(part.data)]
    return b"".join(out)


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


def decode_parts(block: CodedBlock, record: Record) -> list[Samples]:
    """The coded signals as their payloads give them, before limits and gaps."""
    signals = coded_signals(record, block.start)
    channels: list[Samples] = []
    for part in block.parts:
        per_frame = signals[len(channels)].per_frame
        channels += decode_part(part, block.frames * per_frame, block.start * per_frame)
    return channels


def apply_limits_and_gaps(block: CodedBlock, channels: Sequence[Samples]) -> None:
    for channel, (low, high) in block.limits.items():
        np.clip(channels[channel], low, high, out=channels[channel])
    for channel, runs in block.gaps.items():
        invalid = np.repeat(np.arange(len(runs)) % 2 == 1, runs)
        channels[channel][: len(invalid)][invalid] = INVALID


def gap_runs(samples: Samples) -> list[int]:
    """The lengths of the valid and invalid runs in turn, up to the last invalid one."""
    if samples.min() != INVALID:
        return []
    edges = np.flatnonzero(np.diff(samples == INVALID, prepend=False, append=False))
    return np.diff(edges, prepend=0).tolist()


def block_digest(block: CodedBlock, channels: Sequence[Samples]) -> bytes:
    """SHA-256 of the decoded samples. Those that fit 16 bits are hashed so, which halves the work."""
    digest = hashlib.sha256(varint(block.start) + varint(block.frames))
    for samples in map(narrowest, channels):
        digest.update(bytes([samples.itemsize]))
        digest.update(samples.astype(f"<i{samples.itemsize}", copy=False).data)
    return digest.digest()


def decode_block(block: CodedBlock, record: Record) -> tuple[list[Samples], bytes]:
    """The coded signals' samples, checked against what the encoder saw, and their digest."""
    channels = decode_parts(block, record)
    apply_limits_and_gaps(block, channels)
    digest = block_digest(block, channels)
    if not digest.startswith(block.check):
        raise DamagedError("its samples are not those that were encoded")
    return channels, digest
