"""Loops over samples, coefficients and rows that NumPy would take several passes for."""

import cython as cy
import numpy as np
from cython.cimports.ecgzip.system.native import doubles, floats, int32s, int64s
from cython.cimports.libc.math import copysign
from cython.cimports.libc.string import memcpy

from ecgzip.algorithms.qrs.detector import Floats, Times
from ecgzip.model.record import Reals, Samples
from ecgzip.payloads.beat.bands import LARGEST

_SIZE_SHIFT = cy.declare(cy.int, 20)  # leaves a float's exponent and three bits: eight classes an octave
_SIZE_CLASSES = 1 << 11


def difference(first: Samples, second: Samples) -> Reals:
    n: cy.Py_ssize_t = len(first)
    result = np.empty(n)
    a, b, out = int32s(first, n), int32s(second, n), doubles(result, n)
    with cy.nogil:
        for i in range(n):
            out[i] = cy.cast(cy.double, a[i]) - b[i]
    return result


def less_offset(samples: Samples, offset: cy.double) -> Reals:
    n: cy.Py_ssize_t = len(samples)
    result = np.empty(n)
    x, out = int32s(samples, n), doubles(result, n)
    with cy.nogil:
        for i in range(n):
            out[i] = x[i] - offset
    return result


def less_prediction(samples: Samples, prediction: Reals) -> Reals:
    n: cy.Py_ssize_t = len(samples)
    result = np.empty(n)
    x, y, out = int32s(samples, n), doubles(prediction, n), doubles(result, n)
    with cy.nogil:
        for i in range(n):
            out[i] = x[i] - y[i]
    return result


def samples_beyond(error: Reals, limit: cy.double) -> Times:
    n: cy.Py_ssize_t = len(error)
    times = np.empty(n + 1, np.int64)
    e, time = doubles(error, n), int64s(times, n)
    count: cy.Py_ssize_t = 0
    with cy.nogil:
        for run in range((n + 63) // 64):  # most have none, which a vectorised count finds out
            beyond: cy.longlong = 0
            for i in range(64 * run, min(n, 64 * run + 64)):
                beyond += abs(e[i]) > limit
            for i in range(64 * run, min(n, 64 * run + 64) if beyond else 0):
                time[count] = i
                count += abs(e[i]) > limit
    return times[:count].copy()


def size_histogram(values: Reals, stride: cy.Py_ssize_t) -> tuple[Reals, Reals]:
    """Of every so many values: the sizes that occur, to an eighth of an octave, and how many have each."""
    n: cy.Py_ssize_t = len(values)
    counts = np.zeros(_SIZE_CLASSES, np.int64)
    x, count = doubles(values, n), int64s(counts, 0)
    pattern = cy.declare(cy.uint)
    with cy.nogil:
        for i in range((n + stride - 1) // stride):
            size: cy.float = abs(x[i * stride])
            memcpy(cy.address(pattern), cy.address(size), 4)
            count[pattern >> _SIZE_SHIFT & 2047] += 1
    used = np.flatnonzero(counts).astype(np.uint32)
    middles = ((2 * used + 1) << np.uint32(_SIZE_SHIFT - 1)).view(np.float32)
    return middles.astype(np.float64), counts[used].astype(np.float64)


def take_away(rows: Floats, weights: Floats, component: Floats, scores: Times) -> None:
    """From each beat's row: its score of the component, times its weights."""
    count: cy.Py_ssize_t = len(scores)
    length: cy.Py_ssize_t = len(component)
    row, weight = floats(rows, count * length), floats(weights, count * length)
    shape, score = floats(component, length), int64s(scores, count)
    with cy.nogil:
        for beat in range(count):
            times: cy.float = score[beat]
            for j in range(beat * length, (beat + 1) * length if times else 0):
                row[j] -= times * shape[j - beat * length] * weight[j]


def rounded(exact: Reals, step: cy.double, rounding: cy.double) -> Samples:
    """Whole steps, with `rounding` added to each size."""
    count: cy.Py_ssize_t = len(exact)
    indices = np.empty(count, np.int32)
    x, index, per_step = doubles(exact, count), int32s(indices, count), 1 / step
    largest: cy.double = LARGEST
    with cy.nogil:
        for i in range(count):
            index[i] = cy.cast(cy.int, copysign(min(largest, abs(x[i]) * per_step + rounding), x[i]))
    return indices
