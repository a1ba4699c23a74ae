"""The loops of a fit: its rows and weights, and sparse least squares with quantised coefficients."""

import cython as cy
import numpy as np
from cython.cimports.ecgzip.payloads.predictive.scale import FAST_SHIFT, FIRST_MEAN, SLOW_SHIFT, followed
from cython.cimports.ecgzip.system.native import doubles, floats, int16s, int32s, int64s
from cython.cimports.libc.math import floor, sqrt
from numpy.typing import NDArray

from ecgzip.model.record import Reals, Samples
from ecgzip.payloads.predictive.predictor import MARGIN, Tracks

_RIDGE = cy.declare(cy.double, 2e-6)  # of a tap's own energy: about the error of the float32 sums
_SPENT = cy.declare(cy.double, 1e-6)  # a tap with no more of its energy left follows from those already taken
_SHARE_PER_BIT = cy.declare(
    cy.double, 1.386
)  # 2 ln 2: taking a small share s of the energy saves s / this bits a sample
_LARGEST_COEFFICIENT = cy.declare(cy.double, 16000.0)  # leaves room in 16 bits for adding the template itself
_ROUGHNESS_FLOOR = cy.declare(cy.double, 0.3)  # of the mean roughness, so that a flat stretch does not rule the fit


def weighted_rows(
    tracks: list[NDArray[np.int16]],
    offsets: list[int],
    deviation: NDArray[np.int16],
    times: NDArray[np.int64],
    weights: NDArray[np.float32],
) -> NDArray[np.float32]:
    """A row for each time: the two last deviations, the windows, and the present deviation; all times its weight."""
    count: cy.Py_ssize_t = len(times)
    windows: cy.int = len(tracks)
    width = 8 * windows + 3
    rows = np.empty((count, width), np.float32)
    starts = cy.declare(cy.p_short[64])
    margin: cy.Py_ssize_t = MARGIN
    for k in range(min(windows, 64)):
        starts[k] = int16s(tracks[k], len(deviation)) + margin + cy.cast(cy.Py_ssize_t, offsets[k])
    own, time, weight, out = (
        int16s(deviation, 0) + margin,
        int64s(times, count),
        floats(weights, count),
        floats(rows, 0),
    )
    with cy.nogil:
        for i in range(count):
            t, w = time[i], weight[i]
            out[0], out[1], out[width - 1] = own[t - 1] * w, own[t - 2] * w, own[t] * w
            for k in range(windows):
                source: cy.p_short = starts[k] + t
                for j in range(8):
                    out[2 + 8 * k + j] = source[j] * w
            out += width
    return rows


def select_and_solve(
    covariance: Reals,
    samples: cy.double,
    observed: cy.double,
    floor_energy: cy.double,
    precision: cy.int,
    coefficient_bits: cy.double,
) -> tuple[NDArray[np.int64], float]:
    """Coefficients with `precision` fraction bits for the last column from the others, and the energy they leave.

    A pivoted Cholesky factorisation takes the most useful tap next, for as long as it saves `coefficient_bits`
    on `samples` samples, beyond what chance gives on the `observed` ones. Nothing below `floor_energy` counts.
    """
    size: cy.int = len(covariance)
    p = size - 1
    work, order = np.zeros(size * size + 2 * size), np.zeros(2 * size, np.int64)
    c, factor, chosen = doubles(covariance, size * size), doubles(work, 0), int64s(order, 2 * size)
    diagonal, cross, result = factor + size * size, factor + size * size + size, chosen + size
    energy: cy.double = c[p * size + p]
    count: cy.int = 0
    with cy.nogil:
        for j in range(p):
            diagonal[j], cross[j] = c[j * size + j] * (1 + _RIDGE) + 1e-9, c[p * size + j]
        least = _SHARE_PER_BIT * coefficient_bits / samples + 1.0 / observed
        while count < p:
            best: cy.int = -1
            gain: cy.double = 0
            for j in range(p):
                if diagonal[j] > _SPENT * c[j * size + j] + 1e-9 and cross[j] * cross[j] > gain * diagonal[j]:
                    best, gain = j, cross[j] * cross[j] / diagonal[j]
            if best < 0 or min(gain, energy) < least * (energy + floor_energy):
                break
            row: cy.p_double = factor + count * size
            for j in range(size):
                row[j] = c[best * size + j]
            for earlier in range(count):
                above: cy.p_double = factor + earlier * size
                share = above[best]
                for j in range(size):
                    row[j] -= share * above[j]
            pivot = sqrt(diagonal[best])
            for j in range(size):
                row[j] /= pivot
            for j in range(p):
                diagonal[j] -= row[j] * row[j]
                cross[j] -= row[j] * row[p]
            row[best], diagonal[best] = pivot, 0
            energy = max(energy - gain, 0.0)
            chosen[count] = best
            count += 1
        # Back-substitution with rounding: each coefficient makes up for the rounding of those before it.
        unit: cy.double = 1 << precision
        for k in range(count - 1, -1, -1):
            row = factor + k * size
            rest = row[p] * unit
            for later in range(k + 1, count):
                rest -= row[chosen[later]] * result[chosen[later]]
            rounded = floor(rest / row[chosen[k]] + 0.5)
            result[chosen[k]] = cy.cast(cy.longlong, max(-_LARGEST_COEFFICIENT, min(_LARGEST_COEFFICIENT, rounded)))
    return order[size : size + p], energy


def scale_clues(own: Tracks, guide: Samples | None, times: NDArray[np.int64]) -> NDArray[np.float32]:
    """For each of the rising `times`, the clues to the scale of its residual, in the order of ScaleWeights."""
    count: cy.Py_ssize_t = len(times)
    n: cy.Py_ssize_t = len(own.profile)
    rows = np.zeros((count, 6), np.float32)
    time, out, profile = int64s(times, count), floats(rows, 0), int32s(own.profile, n)
    folded = cy.cast(cy.p_uint, int32s(own.folded, n + 2)) + 1
    guiding: cy.p_uint = cy.NULL if guide is None else cy.cast(cy.p_uint, int32s(guide, n + 2)) + 1
    template = int16s(own.template, n) + cy.cast(cy.Py_ssize_t, MARGIN)
    fast: cy.longlong = FIRST_MEAN
    slow: cy.longlong = FIRST_MEAN
    at: cy.longlong = 0
    with cy.nogil:
        for i in range(count):
            while at < time[i]:
                fast = followed(fast, folded[at], FAST_SHIFT)
                slow = followed(slow, folded[at], SLOW_SHIFT)
                at += 1
            out[0], out[1], out[2] = fast, slow, profile[at] or slow
            out[4], out[5] = abs(cy.cast(cy.int, template[at])), 128
            if guiding:
                out[3] = 16.0 * (guiding[at - 1] + 2 * guiding[at] + guiding[at + 1])
            out += 6
    return rows


def rough_weights(deviation: NDArray[np.int16], times: NDArray[np.int64], exponent: cy.int) -> NDArray[np.float32]:
    """One over a first guess at the scale: how much the deviation changes around each time."""
    count: cy.Py_ssize_t = len(times)
    weights = np.empty(count, np.float32)
    own: cy.p_short = int16s(deviation, 0) + cy.cast(cy.Py_ssize_t, MARGIN)
    time, out = int64s(times, count), floats(weights, count)
    total: cy.double = 0
    for i in range(count):
        near: cy.p_short = own + time[i] - 6  # eight changes, ending two samples on: the scale follows the past more
        roughness: cy.int = 0
        for k in range(8):
            roughness += abs(near[k + 1] - near[k])
        out[i] = roughness
        total += roughness
    least: cy.float = _ROUGHNESS_FLOOR * total / count + (4 << max(exponent, 1))  # and half an ADC unit for each change
    for i in range(count):
        out[i] = 8 / (out[i] + least)
    return weights
