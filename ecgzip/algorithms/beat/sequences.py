"""Quantises a sequence that the payload codes against its own past: a component's scores, or the approximation.

Rounding one number also sets what the next is expected to be, so the numbers are chosen together, by Viterbi's method.
"""

from typing import NamedTuple

import cython as cy
import numpy as np
from cython.cimports.ecgzip.system.native import doubles, int64s, octets
from cython.cimports.libc.math import floor, log2, sqrt
from numpy.typing import NDArray

from ecgzip.model.record import Reals

Numbers = NDArray[np.int64]

_LARGEST = cy.declare(cy.double, 2**29 - 2)  # within the payload's range for both kinds
_SIZES = cy.declare(cy.int, 48)  # of misses with a price of their own; beyond, one more or less hardly matters
_PRIOR = cy.declare(cy.double, 8)  # misses' worth of a geometric distribution, added to those counted
_ROUNDING = cy.declare(cy.double, 0.42)  # of the first guess: below a half, since the expected number is the cheapest
_LEAST_MISS = cy.declare(cy.double, 0.3)  # a miss below about this rounds to zero, so being closer saves nothing
_FOR_PERSISTENCE = cy.declare(cy.Py_ssize_t, 512)  # pairs of neighbours are enough to choose it


class Quantised(NamedTuple):
    numbers: Numbers
    bits: float  # about


def best_persistence(exact: Reals) -> int:
    """The eighths of each number that the next is nearest to."""
    count: cy.Py_ssize_t = len(exact)
    x = doubles(exact, count)
    costs = cy.declare(cy.double[9], [0, 0, 0, 0, 0, 0, 0, 0, 0])
    stride: cy.Py_ssize_t = 1 + count // _FOR_PERSISTENCE
    for k in range((count - 1) // stride):
        for eighths in range(9):  # like bits, a root grows slowly, so odd beats do not decide
            costs[eighths] += sqrt(abs(x[k * stride + 1] - x[k * stride] * eighths / 8) + _LEAST_MISS)
    best: cy.int = 0
    for eighths in range(9):
        best = eighths if costs[eighths] < costs[best] else best
    return best


def quantise_sequence(exact: Reals, weights: Reals, persistence: cy.longlong) -> Quantised:
    """For the least sum of bits and weighted squared errors. Prices come from a first, greedy choice."""
    count: cy.Py_ssize_t = len(exact)
    numbers, costs = np.empty(count, np.int64), np.empty((count, 3))
    x, weight, number, cost = doubles(exact, count), doubles(weights, count), int64s(numbers, count), doubles(costs, 0)
    last: cy.longlong = 0
    for i in range(count):
        wanted = max(-_LARGEST, min(_LARGEST, x[i]))
        expected = (last * persistence + 4) >> 3
        last = number[i] = cy.cast(cy.longlong, floor(wanted + (_ROUNDING if wanted > expected else 1 - _ROUNDING)))
        for k in range(3):
            cost[3 * i + k] = weight[i] * (last + k - 1 - wanted) * (last + k - 1 - wanted)
    return cheapest_path(numbers, costs, persistence)


def cheapest_path(numbers: Numbers, costs: Reals, persistence: cy.longlong) -> Quantised:
    """Moves each number by -1, 0 or 1, which cost so many bits beside the numbers' own."""
    count: cy.Py_ssize_t = len(numbers)
    moved, origins = numbers.copy(), np.empty((count, 3), np.uint8)
    number, cost, origin = int64s(moved, count), doubles(costs, 3 * count), octets(origins, 3 * count)
    price = cy.declare(cy.double[48])
    total = cy.declare(cy.double[3], [1e30, 0, 1e30])
    before = cy.declare(cy.double[3])
    _prices(number, count, persistence, price)
    last: cy.longlong = 0
    for i in range(count):
        before[0], before[1], before[2] = total[0], total[1], total[2]
        for k in range(3):
            least: cy.double = 1e300
            best: cy.int = 0
            for j in range(3):
                miss = abs(number[i] + k - 1 - (((last + j - 1) * persistence + 4) >> 3))
                through = before[j] + price[min(miss, _SIZES - 1)]
                best = j if through < least else best
                least = min(least, through)
            total[k], origin[3 * i + k] = least + cost[3 * i + k], best
        last = number[i]
    move: cy.int = 0 if total[0] < min(total[1], total[2]) else 2 if total[2] < total[1] else 1
    for i in range(count - 1, -1, -1):
        number[i] += move - 1
        move = origin[3 * i + move]
    return Quantised(moved, _prices(number, count, persistence, price))


@cy.cfunc
def _prices(number: cy.p_longlong, count: cy.Py_ssize_t, persistence: cy.longlong, price: cy.p_double) -> cy.double:
    """Fills in the bits of a miss of each size, with its sign. Gives those of the whole sequence."""
    seen = cy.declare(cy.double[48])
    for size in range(_SIZES):
        seen[size] = 0
    last: cy.longlong = 0
    total: cy.double = 0
    bits: cy.double = 0
    for i in range(count):
        miss = abs(number[i] - ((last * persistence + 4) >> 3))
        seen[min(miss, _SIZES - 1)] += 1
        total += miss
        if miss >= _SIZES:
            bits += 2 * log2(cy.cast(cy.double, miss) / _SIZES)
        last = number[i]
    mean = total / max(count, 1) + 0.02
    prior = _PRIOR / (1 + mean)
    for size in range(_SIZES):
        price[size] = (size > 0) - log2((seen[size] + prior + 1e-3) / (count + _PRIOR))
        if size:  # a larger miss is never cheaper, whatever these few counts say
            price[size] = max(price[size], price[size - 1])
        bits += seen[size] * price[size]
        prior *= mean / (1 + mean)
    return bits
