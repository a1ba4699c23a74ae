"""The CDF 9/7 wavelet by lifting, nearly orthonormal. The order of the inverse's operations is part of the format.

Coefficients lie coarsest first: the approximation, then each level's details.
"""

from collections.abc import Callable

import cython as cy
import numpy as np
from cython.cimports.ecgzip.payloads.rounding import nearest_within
from cython.cimports.ecgzip.system.native import doubles, int32s

from ecgzip.model.record import HIGHEST, Reals, Samples

MOST_LEVELS = 14
_STRETCH = cy.declare(cy.Py_ssize_t, 512)
_PREDICTED = 1 << 16  # samples at a time

# Daubechies and Sweldens' factorisation of the filters into four lifting steps and a scale.
_ALPHA = cy.declare(cy.double, -1.586134342059924)
_BETA = cy.declare(cy.double, -0.052980118572961)
_GAMMA = cy.declare(cy.double, 0.882911075530934)
_DELTA = cy.declare(cy.double, 0.443506852043971)
_UP = cy.declare(cy.double, 1.149604398860241)
_DOWN = cy.declare(cy.double, 0.869864451624781)


def band_edges(count: int, levels: int) -> list[int]:
    """Where each band starts, and the last one ends. A level halves the length, rounding up, while it is over 1."""
    edges = [count]
    while len(edges) <= levels and edges[-1] > 1:
        edges.append((edges[-1] + 1) // 2)
    return [0, *reversed(edges)]


def analyse(signal: Reals, levels: int) -> Reals:
    count: cy.Py_ssize_t = len(signal)
    coefficients, halves = np.empty(count), np.empty((count + 1) // 2 + (count + 3) // 4)
    source, out, spare = doubles(signal, count), doubles(coefficients, count), doubles(halves, 0)
    n: cy.Py_ssize_t
    low: cy.p_double = spare
    for n in band_edges(count, levels)[:1:-1]:
        lows = (n + 1) // 2
        with cy.nogil:
            for stretch in range((lows + _STRETCH - 1) // _STRETCH):
                _analyse_stretch(source, n, stretch * _STRETCH, low, out + lows)
        source, low, count = low, (spare + lows if low == spare else spare), lows
    _scale(source, out, count, 1.0)
    return coefficients


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _analyse_stretch(
    source: cy.p_double, n: cy.Py_ssize_t, first: cy.Py_ssize_t, coarse: cy.p_double, details: cy.p_double
) -> cy.void:
    """The reverse of _synthesise_stretch."""
    low = cy.declare(cy.double[516])
    high = cy.declare(cy.double[516])
    lows, highs = (n + 1) // 2, n // 2
    start, stop = max(0, first - 2), min(lows, first + _STRETCH + 2)
    own_lows, own_highs = stop - start, min(stop, highs) - start
    source += 2 * start
    for i in range(own_highs):
        low[i], high[i] = source[2 * i], source[2 * i + 1]
    low[own_lows - 1] = source[2 * own_lows - 2]
    _predict(low, own_lows, high, own_highs, _ALPHA)
    _update(low, own_lows, high, own_highs, _BETA)
    _predict(low, own_lows, high, own_highs, _GAMMA)
    _update(low, own_lows, high, own_highs, _DELTA)
    _scale(low + first - start, coarse + first, min(_STRETCH, lows - first), _UP)
    _scale(high + first - start, details + first, min(_STRETCH, highs - first), _DOWN)


def synthesise(sizes: Samples, step: cy.double, levels: int) -> Reals:
    """From quantised coefficients."""
    count: cy.Py_ssize_t = len(sizes)
    signal = np.empty(count)
    edges = band_edges(count, levels)
    given, out = int32s(sizes, count), doubles(signal, count)
    lows: cy.Py_ssize_t = edges[1]
    for i in range(lows):
        out[i] = given[i] * step
    n: cy.Py_ssize_t
    for n in edges[2:]:
        lows = (n + 1) // 2
        with cy.nogil:
            # From the end backwards, so that no stretch writes over lows that another still needs.
            for stretch in range((lows - 1) // _STRETCH, -1, -1):
                first = stretch * _STRETCH
                _synthesise_stretch(out, lows, given + lows, n // 2, first, step, out + 2 * first)
    return signal


def rounded_sum(predict: Callable[[int, int], Reals], sizes: Samples, step: cy.double, levels: int) -> Samples:
    """The nearest samples to the prediction plus the synthesis.

    `predict` gives the former from a start to a stop. Neither it nor the last level ever leaves the cache.
    """
    count: cy.Py_ssize_t = len(sizes)
    is_split: cy.bint = levels > 0 and count > 1
    lows: cy.Py_ssize_t = (count + 1) // 2 if is_split else count
    coarse, samples = synthesise(sizes[:lows], step, max(0, levels - 1)), np.empty(count, np.int32)
    low, given, out = doubles(coarse, lows), int32s(sizes, count), int32s(samples, count)
    fine = cy.declare(cy.double[1024])
    limit: cy.double = HIGHEST
    first: cy.Py_ssize_t
    for first in range(0, count, _PREDICTED):
        size: cy.Py_ssize_t = min(_PREDICTED, count - first)
        prediction = predict(first, first + size)
        base = doubles(prediction, size)
        with cy.nogil:
            for stretch in range((size + 2 * _STRETCH - 1) // (2 * _STRETCH)):
                at = 2 * _STRETCH * stretch
                residual: cy.p_double = low + first + at if not is_split else fine
                if is_split:
                    _synthesise_stretch(low, lows, given + lows, count // 2, (first + at) // 2, step, fine)
                for i in range(min(2 * _STRETCH, size - at)):
                    out[first + at + i] = nearest_within(base[at + i] + residual[i], limit)
    return samples


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _synthesise_stretch(
    coarse: cy.p_double,
    lows: cy.Py_ssize_t,
    details: cy.p_int,
    highs: cy.Py_ssize_t,
    first: cy.Py_ssize_t,
    step: cy.double,
    out: cy.p_double,
) -> cy.void:
    """All four steps while it is in the cache. Two more entries on each side keep false ends from reaching it."""
    low = cy.declare(cy.double[516])
    high = cy.declare(cy.double[516])
    start, stop = max(0, first - 2), min(lows, first + _STRETCH + 2)
    own_lows, own_highs = stop - start, min(stop, highs) - start
    _scale(coarse + start, low, own_lows, _DOWN)
    for i in range(own_highs):
        high[i] = details[start + i] * step * _UP
    _update(low, own_lows, high, own_highs, -_DELTA)
    _predict(low, own_lows, high, own_highs, -_GAMMA)
    _update(low, own_lows, high, own_highs, -_BETA)
    _predict(low, own_lows, high, own_highs, -_ALPHA)
    for i in range(min(_STRETCH, highs - first)):
        out[2 * i], out[2 * i + 1] = low[first - start + i], high[first - start + i]
    if highs < lows <= first + _STRETCH:
        out[2 * (highs - first)] = low[highs - start]


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _scale(source: cy.p_double, out: cy.p_double, count: cy.Py_ssize_t, factor: cy.double) -> cy.void:
    for i in range(count):
        out[i] = source[i] * factor


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _predict(
    low: cy.p_double, lows: cy.Py_ssize_t, high: cy.p_double, highs: cy.Py_ssize_t, weight: cy.double
) -> cy.void:
    """The ends are mirrored."""
    for i in range(lows - 1):
        high[i] += weight * (low[i] + low[i + 1])
    if highs == lows:
        high[highs - 1] += weight * (low[lows - 1] + low[lows - 1])


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _update(
    low: cy.p_double, lows: cy.Py_ssize_t, high: cy.p_double, highs: cy.Py_ssize_t, weight: cy.double
) -> cy.void:
    low[0] += weight * (high[0] + high[0])
    for i in range(1, highs):
        low[i] += weight * (high[i - 1] + high[i])
    if lows > highs:
        low[lows - 1] += weight * (high[highs - 1] + high[highs - 1])
