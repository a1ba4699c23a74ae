"""For a table that keeps its text: a block's channels as numerals, where xz would beat the signal codecs on them."""

import itertools
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ecgzip.container.blocks import CodedBlock, pack_block
from ecgzip.model.limits import MAX_PART_CHANNELS
from ecgzip.model.record import INVALID, Samples
from ecgzip.payloads import Part, numerals

_GLANCE = 1 << 14  # samples, from which DEFLATE tells whether LZMA is worth its time
_LZMA_GAIN = 0.7  # what LZMA makes of DEFLATE's size, at best


def smallest(coded: CodedBlock, channels: Sequence[Samples], as_signals: Callable[[range], list[Part]]) -> CodedBlock:
    """`as_signals` codes some of the channels as `coded` has them all."""
    tried = [coded]
    for choice in dict.fromkeys(_choices(coded, channels)):
        parts: list[Part] = []
        for is_chosen, run in itertools.groupby(range(len(channels)), choice.__getitem__):
            numbers = list(run)
            groups = (numbers[at : at + MAX_PART_CHANNELS] for at in range(0, len(numbers), MAX_PART_CHANNELS))
            if is_chosen:
                parts += [numerals.encode([channels[number] for number in group]) for group in groups]
            else:
                parts += as_signals(range(numbers[0], numbers[-1] + 1))
        tried.append(replace(coded, parts=parts, gaps={n: runs for n, runs in coded.gaps.items() if not choice[n]}))
    return min(tried, key=lambda block: len(pack_block(block)))


def _choices(coded: CodedBlock, channels: Sequence[Samples]) -> Iterator[tuple[bool, ...]]:
    """All channels, if that may pay; and those whose text is cheaper than their differences."""
    if _LZMA_GAIN * _deflated(channels) < len(pack_block(coded)):
        yield (True,) * len(channels)
    per_channel = tuple(_deflated([samples]) < _by_differences(samples) / 2 for samples in channels)
    if any(per_channel):
        yield per_channel


def _deflated(channels: Sequence[Samples]) -> float:
    frames = min(len(channels[0]), _GLANCE // len(channels) + 1)
    return len(zlib.compress(numerals.text_of([samples[:frames] for samples in channels]))) * len(channels[0]) / frames


def _by_differences(samples: Samples) -> float:
    """Estimate the bytes that a signal codec needs for the samples, including their invalid runs."""
    is_valid = samples != INVALID
    bits = np.log2(1 + 4 * np.abs(np.diff(samples[is_valid].astype(np.float64)))).sum()
    return float(bits / 8 + np.diff(is_valid).sum())
