"""A source seen through a band-pass: a second-order Butterworth section at each corner, forwards and backwards.

It works on a grid of its own, so the result does not depend on how the source is cut into blocks.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import cython as cy
import numpy as np
from cython.cimports.ecgzip.system.native import doubles

from ecgzip.errors import UsageError
from ecgzip.model.frames import held, regroup
from ecgzip.model.record import INVALID, Block, Items, Reals, Samples, Signal, Source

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
        _section(values, low / rate, True, backwards)
        if high < rate / 2:
            _section(values, high / rate, False, backwards)
    result = np.clip(np.rint(values + signal.baseline), signal.low, signal.high).astype(np.int32)
    result[~valid] = INVALID
    return result


def _section(values: Reals, corner: float, high_pass: cy.bint, backwards: cy.bint) -> None:
    """Filters in place, from the state that the first value would leave if it had always been there."""
    k: cy.double = float(f"{math.tan(math.pi * corner):.10g}")  # machines differ in the last digits of a tangent
    norm: cy.double = 1 / (1 + math.sqrt(2) * k + k * k)
    a1: cy.double = 2 * (k * k - 1) * norm
    a2: cy.double = (1 - math.sqrt(2) * k + k * k) * norm
    b0: cy.double = norm if high_pass else k * k * norm
    b1: cy.double = -2 * b0 if high_pass else 2 * b0
    n: cy.Py_ssize_t = len(values)
    step: cy.Py_ssize_t = -1 if backwards else 1
    x: cy.p_double = doubles(values, n) + (n - 1 if backwards else 0)
    x1 = x2 = x[0]
    y1 = y2 = 0.0 if high_pass else x[0]
    with cy.nogil:
        for i in range(n):
            y = b0 * (x[i * step] + x2) + b1 * x1 - a1 * y1 - a2 * y2
            x1, x2, y1, y2 = x[i * step], x1, y, y1
            x[i * step] = y
