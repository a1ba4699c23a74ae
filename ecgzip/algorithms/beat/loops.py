"""Loops over samples, coefficients and rows that NumPy would take several passes for."""

import cython as cy
import numpy as np
from cython.cimports.ecgzip.system.native import doubles, floats, int32s, int64s
from cython.cimports.libc.math import copysign, log2
from cython.cimports.libc.string import memcpy

from ecgzip.algorithms.qrs.detector import Floats, Times
from ecgzip.model.record import Reals, Samples
from ecgzip.payloads.beat.bands import LARGEST

_SIZE_SHIFT = cy.declare(cy.int, 20)  # leaves a float's exponent and three bits: eight classes an octave
_SIZE_CLASSES = 1 << 11
_MODEL_STEPS = cy.declare(cy.int, 76)
# The more indices are not zero, up to the share _DENSE, the fewer are rounded down.
_DENSE_SAVING = cy.declare(cy.double, 0.5)
_DENSE = cy.declare(cy.double, 0.3)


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


def modelled_errors(values: Reals, stride: cy.Py_ssize_t) -> Reals:
    """The mean squared error that quantising every so many values leaves, at steps from 1/4 up by half octaves.

    They end soon after the step that makes all values zero. Sizes are counted to an eighth of an octave.
    """
    n: cy.Py_ssize_t = (len(values) + stride - 1) // stride
    counts, errors = np.zeros(_SIZE_CLASSES, np.int64), np.empty(_MODEL_STEPS)
    x, count, error = doubles(values, len(values)), int64s(counts, 0), doubles(errors, _MODEL_STEPS)
    pattern, size = cy.declare(cy.uint), cy.declare(cy.float)
    sizes, shares = cy.declare(cy.double[2048]), cy.declare(cy.double[2048])
    used: cy.int = 0
    steps: cy.int = 0
    with cy.nogil:
        for i in range(n):
            size = abs(x[i * stride])
            memcpy(cy.address(pattern), cy.address(size), 4)
            count[pattern >> _SIZE_SHIFT & 2047] += 1
        for i in range(2048):
            if count[i]:
                pattern = (2 * i + 1) << (_SIZE_SHIFT - 1)
                memcpy(cy.address(size), cy.address(pattern), 4)
                sizes[used], shares[used] = size, count[i] / cy.cast(cy.double, n)
                used += 1
        step: cy.double = 0.25
        while steps < 2 or (used and steps < _MODEL_STEPS and step < 4 * sizes[used - 1]):
            total: cy.double = 0
            dense: cy.double = 0
            for i in range(used):
                total += shares[i] * _modelled_error(sizes[i] / step)
                dense += shares[i] * (sizes[i] > 0.6 * step)
            total *= step * step * (1 - _DENSE_SAVING * min(dense, _DENSE))
            error[steps] = max(total, error[steps - 1]) if steps else total
            step *= 1.4142135623730951
            steps += 1
    return errors[:steps]


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _modelled_error(size: cy.double) -> cy.double:
    """A model of the quantiser: the squared error of a coefficient by its size, both in steps, as measured."""
    if size < 0.6:
        return size * size
    if size < 0.95:
        return 0.36 + (size - 0.6) * (0.11 / 0.15) if size < 0.75 else 0.47 - (size - 0.75) * (0.29 / 0.2)
    return 0.18 - (size - 0.95) * (0.11 / 0.15) if size < 1.1 else 0.07 + (min(size, 1.5) - 1.1) * (0.03 / 0.4)


def log_sum(values: Reals, stride: cy.Py_ssize_t, gain: cy.double) -> float:
    """The sum of log2(1 + (gain × x)²) over every so many values x. Eight terms at a time share one logarithm."""
    n: cy.Py_ssize_t = (len(values) + stride - 1) // stride
    x = doubles(values, len(values))
    total: cy.double = 0
    with cy.nogil:
        for run in range((n + 7) // 8):
            product: cy.double = 1
            for i in range(8 * run, min(n, 8 * run + 8)):
                scaled = gain * x[i * stride]
                product *= 1 + scaled * scaled
            total += log2(product)
    return total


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
