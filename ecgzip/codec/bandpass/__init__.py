"""A source seen through a band-pass: a second-order Butterworth section at each corner, forwards and backwards.

It works on a grid of its own, so the result does not depend on how the source is cut into blocks.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ecgzip.codec.bandpass.loops import filter_section
from ecgzip.errors import UsageError
from ecgzip.model.frames import held, regroup
from ecgzip.model.record import INVALID, Block, Items, Samples, Signal, Source

_SETTLING_PERIODS = 4  # of the lower corner: the response to a step has then fallen below 1e-7
_LEAST_SECONDS = 5


def filtered(source: Source, low: float, high: float, kept: Sequence[int] = ()) -> Source:
    """The samples swing about their baselines, and those that were invalid stay so. `kept` channels pass unchanged."""
    record = source.record
    for number, signal in enumerate(record.channels):
        if number not in kept and low >= (nyquist := record.rate * signal.per_frame / 2):
            raise UsageError(
                "--bandpass starts above half its rate", f"stay below {nyquist:g} Hz", subject=source.label
            )
    margin = math.ceil(_SETTLING_PERIODS / low * record.rate)
    length = max(margin, math.ceil(_LEAST_SECONDS * record.rate))

    def items(start: int, stop: int | None) -> Items:
        before = waiting = None
        for item in regroup(record, source.items(0, None), lambda segment: length):
            if not isinstance(item, Block):
                yield item
                continue
            joins = waiting is not None and record.segment_at(waiting.start) == record.segment_at(item.start)
            if waiting:
                yield between(before, waiting, item if joins else None)
            before, waiting = waiting if joins else None, item
        if waiting:
            yield between(before, waiting, None)

    def between(before: Block | None, block: Block, after: Block | None) -> Block:
        channels, index = [], record.segment_at(block.start)
        for number, signal in enumerate(record.segments[index].signals):
            samples, reach = block.channels[number], margin * signal.per_frame
            if record.channel_numbers(index)[number] in kept:
                channels.append(samples)
                continue
            head = before.channels[number][-reach:] if before else samples[:0]
            tail = after.channels[number][:reach] if after else samples[:0]
            whole = _band(np.concatenate([head, samples, tail]), signal, record.rate * signal.per_frame, low, high)
            channels.append(whole[len(head) : len(head) + len(samples)])
        return block._replace(channels=channels)

    return replace(source, items=items)


def _band(samples: Samples, signal: Signal, rate: float, low: float, high: float) -> Samples:
    filled, valid = held(samples)
    values = filled.astype(np.float64)
    for backwards in (False, True):
        filter_section(values, low / rate, True, backwards)
        if high < rate / 2:
            filter_section(values, high / rate, False, backwards)
    result = np.clip(np.rint(values + signal.baseline), signal.low, signal.high).astype(np.int32)
    result[~valid] = INVALID
    return result
