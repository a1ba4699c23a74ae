"""Filters a signal for waves of one width, and finds their peaks.

A wave's height is the mean of a box of `width` samples, less the mean of two flanks that start a width away from it.
Widths double, and a wave between two of them still shows about nine tenths of its height.
"""

import cython as cy
import numpy as np
from cython.cimports.ecgzip.system.native import doubles, floats, int32s, int64s
from numpy.typing import NDArray

from ecgzip.algorithms.qrs.detector import Floats, Times
from ecgzip.model.record import Reals

_RUN = cy.declare(cy.Py_ssize_t, 32)  # heights that are passed over together if all are low


def stride_for(width: int) -> int:
    """Heights change little within a quarter of their width."""
    return max(1, width // 4)


def running_sums(signal: Reals, margin: cy.Py_ssize_t) -> Reals:
    """Entry `margin` + t is the sum before sample t. Beyond its ends the signal stays as it is there."""
    n: cy.Py_ssize_t = len(signal)
    sums = np.empty(n + 2 * margin + 1)
    x, out = doubles(signal, n), doubles(sums, 0) + margin
    total: cy.double = 0
    with cy.nogil:
        for i in range(n):
            out[i] = total
            total += x[i]
        for i in range(margin + 1):
            out[-i], out[n + i] = -i * x[0], total + i * x[n - 1]
    return sums


def heights_from(
    sums: Reals, firsts: Times, columns: cy.Py_ssize_t, width: cy.Py_ssize_t, flank: cy.Py_ssize_t
) -> Floats:
    """For each of these entries of the sums, a column of the heights centred from there on, a stride apart."""
    count: cy.Py_ssize_t = len(firsts)
    stride: cy.Py_ssize_t = stride_for(width)
    table = np.empty((columns, count), np.float32)
    total, first, out = (
        doubles(sums, firsts.max() + columns * stride + 2 * width + flank),
        int64s(firsts, count),
        floats(table, 0),
    )
    per_width, per_flanks = 1.0 / width, 0.5 / flank
    with cy.nogil:
        for k in range(count):
            for j in range(columns):
                out[j * count + k] = _height(total + first[k] + j * stride, width, flank, per_width, per_flanks)
    return table


def peaks(
    sums: Reals, phases: NDArray[np.int32], width: cy.Py_ssize_t, flank: cy.Py_ssize_t, low: Floats, high: Floats
) -> tuple[Times, Floats]:
    """The centres and heights of the extremes that lie outside `low` to `high` of their centre's phase."""
    stride: cy.Py_ssize_t = stride_for(width)
    count: cy.Py_ssize_t = (len(phases) + stride - 1) // stride
    margin: cy.Py_ssize_t = (len(sums) - len(phases)) // 2
    centres, heights = np.empty(count, np.int64), np.empty(count, np.float32)
    total, phase = doubles(sums, len(phases) + margin + 3 * width + flank) + margin, int32s(phases, 0)
    lowest, highest, centre, out = floats(low, 0), floats(high, 0), int64s(centres, count), floats(heights, count)
    least: cy.double = min(-low.max(), high.min())
    per_width, per_flanks = 1.0 / width, 0.5 / flank
    around = cy.declare(cy.double[34])  # a run's heights, with one more on each side
    found: cy.Py_ssize_t = 0
    with cy.nogil:
        for run in range((count + _RUN - 1) // _RUN):
            size, start = min(_RUN, count - run * _RUN), run * _RUN * stride
            if stride == 1:  # apart, so that it is vectorised
                for j in range(size + 2):
                    around[j] = _height(total + start + j - 1, width, flank, per_width, per_flanks)
            else:
                for j in range(size + 2):
                    around[j] = _height(total + start + (j - 1) * stride, width, flank, per_width, per_flanks)
            high_ones: cy.longlong = 0
            beat_phase = phase[start]
            if stride == 1 and phase[start + size - 1] == beat_phase + size - 1:  # within one beat
                for j in range(size):
                    high_ones += (around[j + 1] <= lowest[beat_phase + j]) | (around[j + 1] >= highest[beat_phase + j])
            else:
                for j in range(size):
                    high_ones += abs(around[j + 1]) >= least
            for j in range(size if high_ones else 0):
                height, beat_phase = around[j + 1], phase[start + j * stride]
                is_outside: cy.bint = (height <= lowest[beat_phase]) | (height >= highest[beat_phase])
                if is_outside and (height - around[j]) * height >= 0 and (height - around[j + 2]) * height >= 0:
                    centre[found], out[found] = start + j * stride, height
                    found += 1
    return centres[:found].copy(), heights[:found].copy()


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _height(
    centre: cy.p_double, width: cy.Py_ssize_t, flank: cy.Py_ssize_t, per_width: cy.double, per_flanks: cy.double
) -> cy.double:
    box: cy.p_double = centre - width // 2
    flanks = box[-width] - box[-width - flank] + (box[2 * width + flank] - box[2 * width])
    return (box[width] - box[0]) * per_width - flanks * per_flanks
