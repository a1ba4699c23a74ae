"""The loops over one component's scores: quantising them, and taking them away from the beats."""

import cython as cy
import numpy as np
from cython.cimports.ecgzip.system.native import doubles, floats, int64s
from cython.cimports.libc.math import log2
from numpy.typing import NDArray

from ecgzip.model.record import Reals


def quantise_scores(exact: Reals, persistence: cy.longlong, rounding: cy.double) -> tuple[NDArray[np.int64], float]:
    """Whole scores and about their bits. `rounding` below a half favours the score that the payload expects."""
    count: cy.Py_ssize_t = len(exact)
    scores = np.empty(count, np.int64)
    x, out = doubles(exact, count), int64s(scores, count)
    last: cy.longlong = 0
    total: cy.double = 0
    for i in range(count):
        expected = (last * persistence + 4) >> 3
        miss = cy.cast(cy.longlong, abs(x[i] - expected) + rounding)
        last = out[i] = expected + (miss if x[i] > expected else -miss)
        total += miss
    # The entropy of a geometric distribution with the misses' mean, and a sign for each that is not zero.
    mean = total / count + 1e-9
    return scores, count * ((1 + mean) * log2(1 + mean) - mean * log2(mean) + mean / (1 + mean))


def take_away(rows: Reals, weights: Reals, component: Reals, scores: NDArray[np.int64]) -> None:
    """From each beat's row, in float32: its score of the component, times its weights."""
    count: cy.Py_ssize_t = len(scores)
    length: cy.Py_ssize_t = len(component)
    row, weight = floats(rows, count * length), floats(weights, count * length)
    shape, score = floats(component, length), int64s(scores, count)
    with cy.nogil:
        for beat in range(count):
            times: cy.float = score[beat]
            for j in range(beat * length, (beat + 1) * length if times else 0):
                row[j] -= times * shape[j - beat * length] * weight[j]
