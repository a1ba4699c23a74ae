"""The CDF 9/7 wavelet by lifting, nearly orthonormal. The order of the inverse's operations is part of the format.

Coefficients lie coarsest first: the approximation, then each level's details.
"""

import cython as cy
import numpy as np
from cython.cimports.ecgzip.native import doubles

from ecgzip.records.model import Reals

MOST_LEVELS = 14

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


def synthesise(coefficients: Reals, levels: int) -> Reals:
    """It works in `coefficients`, which are lost."""
    count: cy.Py_ssize_t = len(coefficients)
    signal = coefficients.copy() if count < 2 or not levels else np.empty(count)
    low, out = doubles(coefficients, count), doubles(signal, count)
    source: cy.p_double = low
    n: cy.Py_ssize_t
    for n in band_edges(count, levels)[2:]:
        lows, highs = (n + 1) // 2, n // 2
        high: cy.p_double = low + lows
        with cy.nogil:
            _scale(source, low, lows, _DOWN)
            _scale(high, high, highs, _UP)
            _update(low, lows, high, highs, -_DELTA)
            _predict(low, lows, high, highs, -_GAMMA)
            _update(low, lows, high, highs, -_BETA)
            _predict(low, lows, high, highs, -_ALPHA)
            for i in range(highs):
                out[2 * i], out[2 * i + 1] = low[i], high[i]
            out[2 * lows - 2] = low[lows - 1]
        source = out
    return signal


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
