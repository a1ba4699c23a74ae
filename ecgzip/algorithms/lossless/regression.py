"""Sparse least squares with quantised coefficients, for the taps of a predictor."""

from collections.abc import Sequence

import cython as cy
import numpy as np
from cython.cimports.ecgzip.payloads.lanes.numbers import LANES
from cython.cimports.ecgzip.payloads.lanes.synthesis import COLOUR_BITS, ORDER
from cython.cimports.ecgzip.payloads.lanes.tracks import Track, row_of
from cython.cimports.ecgzip.system.native import doubles, floats, int64s
from cython.cimports.libc.math import floor, sqrt
from cython.cimports.libc.string import memcpy

from ecgzip.algorithms.qrs.detector import Floats
from ecgzip.model.record import Reals
from ecgzip.payloads.lanes.predictor import OFFSET, Numbers
from ecgzip.payloads.lanes.templates import LARGEST_COLOUR
from ecgzip.payloads.lanes.tracks import Tracks

_ROWS_AT_ONCE = cy.declare(cy.Py_ssize_t, 64)  # float32 sums stay precise, and the table stays in the cache
_RIDGE = cy.declare(cy.double, 2e-6)  # of a tap's own energy: about the error of the float32 sums
_SPENT = cy.declare(cy.double, 1e-6)  # a tap with no more of its energy left follows from those already taken
_SHARE_PER_BIT = 1.386  # 2 ln 2: taking a small share s of the energy saves s / this bits a sample
_TAP_BITS = 7.0  # about what one costs
_LEAST_ENERGY = 0.01  # in squared ADC units a sample: a prediction that is any closer rounds to the same integer
_LEAST_COLOUR_GAIN = 0.002  # of the energy
_LARGEST_COEFFICIENT = cy.declare(cy.double, 32767.0)


def covariance_of(taps: Numbers, tracks: Sequence[Tracks], rows: Numbers, lanes: cy.int, weights: Floats) -> Reals:
    """Of the taps and, last, of the deviation that they predict. `weights` are as scales.ramped gives them."""
    columns: cy.Py_ssize_t = len(taps) + 1
    count: cy.Py_ssize_t = len(rows)
    tap, row, weight = int64s(taps, 4 * columns - 4), int64s(rows, 2 * count), floats(weights, count * lanes + LANES)
    source, share = cy.declare(cy.p_float[1024]), cy.declare(cy.p_float[1024])
    if columns > 1024:
        raise ValueError("a fit has too many taps to choose from")
    deviation: Track = tracks[-1][0]
    source[columns - 1], share[columns - 1] = deviation.first, weight
    for k in range(columns - 1):
        track: Track = tracks[-1 - tap[4 * k + 1]][tap[4 * k + 2]]
        source[k], share[k] = row_of(track, 0, tap[4 * k + 3]), weight + tap[4 * k] * count * lanes
    covariance, spare = np.zeros((columns, columns)), np.empty(columns * _ROWS_AT_ONCE * LANES + LANES, np.float32)
    out = floats(spare, 0)
    product, at = cy.declare(cy.float[16]), cy.declare(cy.Py_ssize_t[128])
    batch_size: cy.Py_ssize_t = _ROWS_AT_ONCE * (2 if 2 * lanes <= LANES else 1)
    for number in range((count + batch_size - 1) // batch_size):
        first: cy.Py_ssize_t = number * batch_size
        now: cy.Py_ssize_t = min(batch_size, count - first)
        with cy.nogil:
            for i in range(now):
                at[i] = row[2 * (first + i)] * deviation.stride + row[2 * (first + i) + 1] * LANES
            for k in range(columns):
                for i in range(now):  # all sixteen lanes, of which the idle ones are then written over
                    entry, factor = source[k] + at[i], share[k] + (first + i) * lanes
                    for lane in range(LANES):
                        product[lane] = entry[lane] * factor[lane]
                    memcpy(out + (k * now + i) * lanes, product, cy.sizeof(product))
        table = spare[: columns * now * lanes].reshape(columns, now * lanes)
        covariance += table @ table.T
    return covariance


def chosen_taps(
    candidates: Numbers, covariance: Reals, weights: Floats, samples: int, precision: int, most: int
) -> Numbers:
    """Those of the candidates that pay, with their coefficients. `weights` are those of the rows."""
    floor_energy = _LEAST_ENERGY * float(weights.dot(weights))
    least = _SHARE_PER_BIT * _TAP_BITS / samples + 1.0 / (len(weights) + 1)  # beyond what chance gives
    coefficients = _solved(covariance, least, floor_energy, precision, most)
    count: cy.Py_ssize_t = len(candidates)
    taps = np.empty((count, 5), np.int64)
    candidate, coefficient, tap = int64s(candidates, 4 * count), int64s(coefficients, count), int64s(taps, 5 * count)
    chosen: cy.Py_ssize_t = 0
    for k in range(count):
        memcpy(tap + 5 * chosen, candidate + 4 * k, 4 * cy.sizeof(cy.longlong))
        tap[5 * chosen + 4] = coefficient[k]
        chosen += coefficient[k] != 0
    return taps[:chosen]


def colour_of(candidates: Numbers, covariance: Reals) -> Numbers:
    """The filter by which the deviation follows from its nearest own past."""
    past_taps = np.flatnonzero(~candidates[:, :OFFSET].any(axis=1) & (candidates[:, OFFSET] >= -ORDER))[::-1]
    some = past_taps.tolist() + [-1]
    colour = _solved(np.ascontiguousarray(covariance[some][:, some]), _LEAST_COLOUR_GAIN, 0, COLOUR_BITS, ORDER)
    return np.clip(colour, -LARGEST_COLOUR, LARGEST_COLOUR)


def _solved(covariance: Reals, least: cy.double, floor_energy: cy.double, precision: cy.int, most: cy.int) -> Numbers:
    """Up to `most` coefficients with `precision` fraction bits, for the last column from the others.

    A pivoted Cholesky factorisation takes the most useful tap next, for as long as it takes away the share `least`
    of the energy. Nothing below `floor_energy` counts.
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
        while count < min(p, most):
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
    return order[size : size + p]
