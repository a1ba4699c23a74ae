"""The beats' amounts of one atom."""

import cython as cy
import numpy as np
from cython.cimports.ecgzip.system.native import doubles, floats, int64s
from cython.cimports.libc.math import log2
from numpy.typing import NDArray

from ecgzip.model.record import Reals


def quantise_amounts(exact: Reals, carry: cy.longlong, rounding: cy.double) -> tuple[NDArray[np.int64], float]:
    """Whole amounts and about their bits. `rounding` below a half favours the amount that the payload expects."""
    count: cy.Py_ssize_t = len(exact)
    amounts = np.empty(count, np.int64)
    x, out = doubles(exact, count), int64s(amounts, count)
    last: cy.longlong = 0
    total: cy.double = 0
    for i in range(count):
        expected = (last * carry + 4) >> 3
        miss = cy.cast(cy.longlong, abs(x[i] - expected) + rounding)
        last = out[i] = expected + (miss if x[i] > expected else -miss)
        total += miss
    # The entropy of a geometric distribution with the misses' mean, and a sign for each that is not zero.
    mean = total / count + 1e-9
    return amounts, count * ((1 + mean) * log2(1 + mean) - mean * log2(mean) + mean / (1 + mean))


def take_away(rows: Reals, weights: Reals, atom: Reals, amounts: NDArray[np.int64]) -> None:
    """From each beat's row, in float32: its amount of the atom, times its weights."""
    count: cy.Py_ssize_t = len(amounts)
    length: cy.Py_ssize_t = len(atom)
    row, weight = floats(rows, count * length), floats(weights, count * length)
    shape, amount = floats(atom, length), int64s(amounts, count)
    with cy.nogil:
        for beat in range(count):
            times: cy.float = amount[beat]
            for j in range(beat * length, (beat + 1) * length if times else 0):
                row[j] -= times * shape[j - beat * length] * weight[j]
