"""Finds the few values in use where samples were rescaled from a coarser ADC, so that their positions can be coded."""

import cython as cy
import numpy as np
from cython.cimports.ecgzip.system.native import int32s, int64s
from cython.cimports.libc.math import ceil, floor, log2
from numpy.typing import NDArray

from ecgzip.model.interleaving import extremes
from ecgzip.model.record import Samples
from ecgzip.payloads.predictive.side_information import MOST_VALUES

_GLANCE = 8192  # samples that are enough to rule an alphabet out
_WIDEST_TABLE = 1 << 20  # over a wider range of values, sorting is cheaper than a table of counts
_ENTRY_BITS = 2.0  # about what an alphabet pays for each value
_LEAST_STEP = 1.05  # between values in use: a finer lattice saves next to nothing
_MOST_DISTINCT = 0.95  # if a glance hardly meets a value twice, its gaps are chance and no lattice
_REALISED = 0.6  # of the log2(step) bits a sample that positions save at best, as they are harder to predict
_LOST_BITS = 0.02  # a sample, for the same reason
_HIDES_A_VALUE = cy.declare(cy.double, 1.45)  # steps in a gap that is filled in
_SKIPS_A_VALUE = cy.declare(cy.double, 1.7)  # steps in a gap that is left out of the mean, while that is still rough
_EDGE_VALUES = cy.declare(cy.int, 4)  # looked at beyond the dense part, which may be a single value


def find_alphabet(samples: Samples) -> tuple[Samples | None, Samples]:
    """The alphabet and each sample's position in it, if that pays; else None and the samples.

    Values that do not occur are filled in, so that positions stay proportional to voltage and predictable.
    """
    n: cy.Py_ssize_t = len(samples)
    if n > 2 * _GLANCE:
        values, counts = _distinct(samples[:: n // _GLANCE].copy())
        if _lattice_step(values, counts) < _LEAST_STEP or len(values) > _MOST_DISTINCT * counts.sum():
            return None, samples
    values, counts = _distinct(samples)
    count: cy.Py_ssize_t = len(values)
    step: cy.double = _lattice_step(values, counts)
    saved_bits = n * (_REALISED * log2(step) - _LOST_BITS)
    room: cy.double = min(MOST_VALUES, 4 * n, saved_bits / _ENTRY_BITS)
    if count > min(room, n // 2):
        return None, samples

    alphabet, positions = np.empty(int(room) + 1, np.int32), np.zeros(count, np.int32)
    value, out, position = int32s(values, count), int32s(alphabet, 1), int32s(positions, count)
    out[0] = value[0]
    for i in range(1, count):
        gap: cy.double = cy.cast(cy.double, value[i]) - value[i - 1]
        # Whole gaps round a fractional step up or down, and a gap of either size hides no value.
        pieces: cy.double = 1 if gap <= max(ceil(step), _HIDES_A_VALUE * step) else floor(gap / step + 0.5)
        if position[i - 1] + pieces + 1 > room:
            return None, samples
        position[i] = position[i - 1] + cy.cast(cy.int, pieces)
        for k in range(1, position[i] - position[i - 1] + 1):
            out[position[i - 1] + k] = cy.cast(cy.int, floor(value[i - 1] + gap * k / pieces + 0.5))
    alphabet = alphabet[: position[count - 1] + 1]
    if int(values[-1]) - int(values[0]) >= _WIDEST_TABLE:
        return alphabet, np.searchsorted(alphabet, samples).astype(np.int32)
    table = np.empty(value[count - 1] - value[0] + 1, np.int32)
    table[values - values[0]] = positions
    return alphabet, table.take(samples - values[0])


def _distinct(samples: Samples) -> tuple[Samples, NDArray[np.int64]]:
    """The values in use, and how often each occurs."""
    lowest, highest = extremes(samples)
    low: cy.longlong = lowest
    span: cy.longlong = highest - lowest + 1
    if span > _WIDEST_TABLE:
        return np.unique(samples, return_counts=True)
    n: cy.Py_ssize_t = len(samples)
    counts, values = np.zeros(span, np.int64), np.empty(min(n, span) + 1, np.int32)
    x, count, value = int32s(samples, n), int64s(counts, span), int32s(values, min(n, span))
    used: cy.Py_ssize_t = 0
    with cy.nogil:
        for i in range(n):
            count[x[i] - low] += 1
        for i in range(span):
            seen: cy.longlong = count[i]  # without a branch, which could not be foreseen
            value[used], count[used] = low + i, seen
            used += seen != 0
    return values[:used], counts[:used]


def _lattice_step(values: Samples, counts: NDArray[np.int64]) -> float:
    """The mean gap among the middle three fifths of the samples, less those gaps that skip a value."""
    size: cy.Py_ssize_t = len(values)
    value, count = int32s(values, size), int64s(counts, size)
    samples: cy.longlong = 0
    for i in range(size):
        samples += count[i]
    first: cy.Py_ssize_t = 0
    last: cy.Py_ssize_t = 0
    seen: cy.longlong = 0
    for i in range(size):
        first = i if 5 * seen <= samples else first
        last = i if 5 * seen <= 4 * samples else last
        seen += count[i]
    first, last = max(0, first - _EDGE_VALUES), min(size - 1, last + _EDGE_VALUES)
    step: cy.double = 1e10
    for _ in range(3):
        total: cy.double = 0
        gaps: cy.int = 0
        for i in range(first, last):
            gap: cy.double = cy.cast(cy.double, value[i + 1]) - value[i]
            if gap <= max(_SKIPS_A_VALUE * step, ceil(step)):
                total += gap
                gaps += 1
        step = total / gaps if gaps else 1.0
    return step
