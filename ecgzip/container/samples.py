"""From a block to its checked samples: all of them, those of some frames, or those that damage has left.

A lanes part has a check for each stretch among its parameters. The block's digest takes those in place of its samples,
so it can be checked when only some stretches are decoded.
"""

import hashlib
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ecgzip.container.blocks import CodedBlock, pack_gaps_and_limits, placed_parts
from ecgzip.container.chunks import BLOCK, Chunk, inside
from ecgzip.errors import DamagedError
from ecgzip.model.interleaving import narrowest
from ecgzip.model.record import INVALID, Block, Record, Samples
from ecgzip.payloads import Part, Payload, decode_part, decoder_of
from ecgzip.system.fields import sized, varint

if TYPE_CHECKING:
    from ecgzip.payloads.lanes.part import Stretches

_LANES = int(Payload.LANES)  # an enum's member takes long to look up


def has_stretches(block: CodedBlock) -> bool:
    return any(part.payload == _LANES for part in block.parts)


def stretches_of(part: Part, count: int) -> "Stretches":
    return decoder_of(_LANES).Stretches(part, count)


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
        if part.payload == _LANES:
            digest.update(b"\0" + varint(part.channels) + sized(part.parameters))
        else:
            for samples in map(narrowest, channels[channel : channel + part.channels]):
                digest.update(bytes([samples.itemsize]))
                digest.update(samples.astype(f"<i{samples.itemsize}", copy=False).data)
        channel += part.channels
    if has_stretches(block):
        digest.update(pack_gaps_and_limits(block))
    return digest.digest()


class OpenBlock:
    """A block that can be decoded, any number of times. After the first, threads can share it."""

    def __init__(self, block: CodedBlock, record: Record, chunk: Chunk, size: int = 0) -> None:
        """`chunk` says where it lies, and `size` how many of its bytes were read: 0 if only its parameters were."""
        self.start, self.frames, self.chunk, self.size = block.start, block.frames, chunk, size
        self._block, self._digest = block, b""
        with inside(chunk):
            self._parts = [
                (part, rate, stretches_of(part, block.frames * rate) if part.payload == _LANES else None)
                for part, _, rate in placed_parts(block, record)
            ]

    def plain_stretches(self) -> "Stretches | None":
        """Its only part, if that is a lanes part whose samples are the block's as they come."""
        if len(self._parts) != 1 or not self._parts[0][2] or self._block.gaps or self._block.limits:
            return None
        self._check([])
        return self._parts[0][2]

    def decode(self, start: int = 0, stop: int | None = None) -> tuple[Block, bytes]:
        """The coded signals in the block's share of a span, checked against what the encoder saw; and its digest."""
        block, low = self._block, max(0, start - self.start)
        high = block.frames if stop is None else max(low, min(block.frames, stop - block.start))
        decoded: list[Samples] = []
        wanted: list[Samples] = []
        with inside(self.chunk):
            for part, per_frame, stretches in self._parts:
                if stretches:
                    layout = stretches.layout
                    covering = layout.covering(low * per_frame, high * per_frame)
                    table, first = stretches.checked(covering), layout.start_of(covering.start)
                    channels = list(table)
                else:
                    channels, first = decode_part(part, block.frames * per_frame, block.start * per_frame), 0
                if block.gaps or block.limits:
                    for number, samples in enumerate(channels, len(decoded)):
                        apply_limits_and_gaps(block, number, samples, first)
                decoded += channels
                cut = slice(low * per_frame - first, high * per_frame - first)
                wanted += channels if high - low == block.frames else [samples[cut] for samples in channels]
            if not self._digest or not all(stretches for _, _, stretches in self._parts):
                self._check(decoded)
        return Block(block.start + low, high - low, wanted), self._digest

    def _check(self, decoded: list[Samples]) -> None:
        digest = block_digest(self._block, decoded)
        if not digest.startswith(self._block.check):
            raise DamagedError("its samples are not those that were encoded")
        self._digest = digest


def decode_block(block: CodedBlock, record: Record, start: int = 0, stop: int | None = None) -> Block:
    """For a block whose place in its file does not matter."""
    return OpenBlock(block, record, Chunk(BLOCK, 0, b"")).decode(start, stop)[0]


def sound_spans(block: CodedBlock, record: Record) -> list[tuple[int, int]]:
    """The frames of a damaged block that decode_block gives. Raises DamagedError if there can be none."""
    decode_block(block, record, block.start, block.start)
    is_sound = np.ones(block.frames, bool)
    for part, _, per_frame in placed_parts(block, record):
        if part.payload == _LANES:
            stretches = stretches_of(part, block.frames * per_frame)
            start_of = stretches.layout.start_of
            for number, passed in enumerate(stretches.soundness()):
                is_sound[start_of(number) // per_frame : -(-start_of(number + 1) // per_frame)] &= passed
    edges = (block.start + np.flatnonzero(np.diff(is_sound, prepend=False, append=False))).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))
