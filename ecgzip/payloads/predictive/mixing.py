"""The predictive payload's two ways from values to levels: a weighted sum of earlier channels, or a running sum."""

from typing import NamedTuple

import cython as cy
import numpy as np
from cython.cimports.ecgzip.system.native import int16s, int32s, int64s
from numpy.typing import NDArray

from ecgzip.model.record import Samples

MIX_BITS = 20  # fraction bits of a weight


class Mix(NamedTuple):
    """A lead that follows from earlier ones, as III does from I and II. Weights have MIX_BITS fraction bits."""

    backs: list[int]
    weights: list[int]
    offset: int  # in 16ths

    def apply(self, levels: list[Samples]) -> tuple[Samples, NDArray[np.int16]]:
        """The rounded sum, and what the rounding dropped, in 16ths."""
        return weighted_sum([levels[-back] for back in self.backs], self.weights, self.offset)


def weighted_sum(levels: list[Samples], weights: list[int], offset: int) -> tuple[Samples, NDArray[np.int16]]:
    """The rounded sum, and what the rounding dropped. That and `offset` are in 16ths."""
    n: cy.Py_ssize_t = len(levels[0])
    bits: cy.int = MIX_BITS
    totals, whole, dropped = np.empty(n, np.int64), np.empty(n, np.int32), np.empty(n, np.int16)
    total, out, rest = int64s(totals, n), int32s(whole, n), int16s(dropped, n)
    start: cy.longlong = offset + 8 << MIX_BITS - 4
    for i in range(n):
        total[i] = start
    for k in range(len(levels)):
        x = int32s(levels[k], n)
        weight: cy.longlong = weights[k]
        narrow: cy.int = cy.cast(cy.int, weight)
        if narrow == weight:  # as in any file; vectors can multiply such numbers
            for i in range(n):
                total[i] += cy.cast(cy.longlong, narrow) * x[i]
        else:
            for i in range(n):
                total[i] += weight * x[i]
    for i in range(n):
        out[i], rest[i] = total[i] >> bits, (total[i] >> (bits - 4) & 15) - 8
    return whole, dropped


def accumulate(differences: Samples, level: cy.int) -> None:
    """Turns differences into levels, in place."""
    n: cy.Py_ssize_t = len(differences)
    x = int32s(differences, n)
    with cy.nogil:
        for i in range(n):
            level = cy.cast(cy.int, cy.cast(cy.uint, level) + cy.cast(cy.uint, x[i]))
            x[i] = level
