"""From a block to its checked samples: all of them, those of some frames, or those that damage has left.

A lanes part has a check for each stretch among its parameters. The block's digest takes those in place of its samples,
so it can be checked when only some stretches are decoded.
"""

import hashlib
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ecgzip.container.blocks import CodedBlock, pack_gaps_and_limits, placed_parts
from ecgzip.errors import DamagedError
from ecgzip.model.interleaving import narrowest
from ecgzip.model.record import INVALID, Block, Record, Samples
from ecgzip.payloads import Part, Payload, decode_part
from ecgzip.system.fields import sized, varint

if TYPE_CHECKING:
    from ecgzip.payloads.lanes.part import Stretches


def has_stretches(block: CodedBlock) -> bool:
    return any(part.payload == Payload.LANES for part in block.parts)


def stretches_of(part: Part, count: int) -> "Stretches":
    from ecgzip.payloads.lanes.part import Stretches

    return Stretches(part, count)


def decode_parts(block: CodedBlock, record: Record) -> list[Samples]:
    """The coded signals as their payloads give them, before limits and gaps."""
    channels: list[Samples] = []
    for part, _, per_frame in placed_parts(block, record):
        channels += decode_part(part, block.frames * per_frame, block.start * per_frame)
    return channels


def apply_limits_and_gaps(block: CodedBlock, channel: int, samples: Samples, first: int = 0) -> None:
    """`samples` are a channel's from its sample `first` in the block on."""
    if channel in block.limits:
        np.clip(samples, *block.limits[channel], out=samples)
    if channel in block.gaps:
        ends = np.clip(np.cumsum(block.gaps[channel]) - first, 0, len(samples))
        invalid = np.repeat(np.arange(len(ends)) % 2 == 1, np.diff(ends, prepend=0))
        samples[: len(invalid)][invalid] = INVALID


def block_digest(block: CodedBlock, channels: Sequence[Samples]) -> bytes:
    """Hash a block's samples.

    Samples that fit in 16 bits are hashed as 16-bit values, which halves the work. The samples of a lanes part are not
    read.
    """
    digest, channel = hashlib.sha256(varint(block.start) + varint(block.frames)), 0
    for part in block.parts:
        if part.payload == Payload.LANES:
            digest.update(b"\0" + varint(part.channels) + sized(part.parameters))
        else:
            for samples in map(narrowest, channels[channel : channel + part.channels]):
                digest.update(bytes([samples.itemsize]))
                digest.update(samples.astype(f"<i{samples.itemsize}", copy=False).data)
        channel += part.channels
    if has_stretches(block):
        digest.update(pack_gaps_and_limits(block))
    return digest.digest()


def decode_block(block: CodedBlock, record: Record, start: int = 0, stop: int | None = None) -> tuple[Block, bytes]:
    """The coded signals in the block's share of a span, checked against what the encoder saw; and its digest."""
    low = max(0, start - block.start)
    high = block.frames if stop is None else max(low, min(block.frames, stop - block.start))
    decoded: list[Samples] = []
    wanted: list[Samples] = []
    for part, _, per_frame in placed_parts(block, record):
        if part.payload == Payload.LANES:
            stretches = stretches_of(part, block.frames * per_frame)
            covering = stretches.layout.covering(low * per_frame, high * per_frame)
            channels, first = stretches.checked(covering), stretches.layout.start_of(covering.start)
        else:
            channels, first = decode_part(part, block.frames * per_frame, block.start * per_frame), 0
        for samples in channels:
            apply_limits_and_gaps(block, len(decoded), samples, first)
            decoded.append(samples)
            wanted.append(samples[low * per_frame - first : high * per_frame - first])
    digest = block_digest(block, decoded)
    if not digest.startswith(block.check):
        raise DamagedError("its samples are not those that were encoded")
    return Block(block.start + low, high - low, wanted), digest


def sound_spans(block: CodedBlock, record: Record) -> list[tuple[int, int]]:
    """The frames of a damaged block that decode_block gives. Raises DamagedError if there can be none."""
    decode_block(block, record, block.start, block.start)
    is_sound = np.ones(block.frames, bool)
    for part, _, per_frame in placed_parts(block, record):
        if part.payload == Payload.LANES:
            stretches = stretches_of(part, block.frames * per_frame)
            start_of = stretches.layout.start_of
            for number, passed in enumerate(stretches.soundness()):
                is_sound[start_of(number) // per_frame : -(-start_of(number + 1) // per_frame)] &= passed
    edges = (block.start + np.flatnonzero(np.diff(is_sound, prepend=False, append=False))).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))
