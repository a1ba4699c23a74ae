"""The CDF 9/7 wavelet by lifting, nearly orthonormal. The order of the inverse's operations is part of the format.

Coefficients lie coarsest first: the approximation, then each level's details.
"""

import cython as cy
import numpy as np
from cython.cimports.ecgzip.system.native import doubles, int32s

from ecgzip.model.record import Reals, Samples

MOST_LEVELS = 14
_STRETCH = cy.declare(cy.Py_ssize_t, 512)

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
    coefficients, halves = np.empty(count), np.empty(count + 2)
    source, out, spare = doubles(signal, count), doubles(coefficients, count), doubles(halves, count + 2)
    n: cy.Py_ssize_t
    low: cy.p_double = spare
    for n in band_edges(count, levels)[:1:-1]:
        lows, highs = (n + 1) // 2, n // 2
        high: cy.p_double = out + lows
        with cy.nogil:
            for i in range(highs):
                low[i], high[i] = source[2 * i], source[2 * i + 1]
            low[lows - 1] = source[2 * lows - 2]
            _predict(low, lows, high, highs, _ALPHA)
            _update(low, lows, high, highs, _BETA)
            _predict(low, lows, high, highs, _GAMMA)
            _update(low, lows, high, highs, _DELTA)
            _scale(low, low, lows, _UP)
            _scale(high, high, highs, _DOWN)
        source, low, count = low, (spare + lows if low == spare else spare), lows
    _scale(source, out, count, 1.0)
    return coefficients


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
                _synthesise_stretch(out, lows, given + lows, n // 2, stretch * _STRETCH, step)
    return signal


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _synthesise_stretch(
    out: cy.p_double,
    lows: cy.Py_ssize_t,
    details: cy.p_int,
    highs: cy.Py_ssize_t,
    first: cy.Py_ssize_t,
    step: cy.double,
) -> cy.void:
    """All four steps while it is in the cache. Two more entries on each side keep false ends from reaching it."""
    low = cy.declare(cy.double[516])
    high = cy.declare(cy.double[516])
    start, stop = max(0, first - 2), min(lows, first + _STRETCH + 2)
    own_lows, own_highs = stop - start, min(stop, highs) - start
    _scale(out + start, low, own_lows, _DOWN)
    for i in range(own_highs):
        high[i] = details[start + i] * step * _UP
    _update(low, own_lows, high, own_highs, -_DELTA)
    _predict(low, own_lows, high, own_highs, -_GAMMA)
    _update(low, own_lows, high, own_highs, -_BETA)
    _predict(low, own_lows, high, own_highs, -_ALPHA)
    for i in range(first, min(first + _STRETCH, highs)):
        out[2 * i], out[2 * i + 1] = low[i - start], high[i - start]
    if highs < lows <= first + _STRETCH:
        out[2 * highs] = low[highs - start]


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
