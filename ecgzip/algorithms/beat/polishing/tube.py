"""The cost of errors under a maximum error, and the loops that lower it.

There a sample costs nothing while it stays inside the tube round the original, and a correction once it leaves it.
"""

# C structs are types only to Cython.
# mypy: disable-error-code="valid-type, attr-defined"

import cython as cy
import numpy as np
from cython.cimports.ecgzip.system.native import doubles, floats, int32s, int64s

from ecgzip.algorithms.qrs.detector import Floats, Times
from ecgzip.model.record import Reals, Samples

_PER_BIT = cy.declare(cy.float, 256)  # costs are summed as whole numbers, since such sums are vectorised
_FARTHEST = cy.declare(cy.float, 8)  # radii beyond which an error costs no more

# Errors are in radii of the tube. A sample's cost rises smoothly to `bits` between `inner` and as far outside.
Wall = cy.struct(inner=cy.float, steepness=cy.float, bits=cy.float, farthest=cy.float)


@cy.final
@cy.cclass
class Tube:
    """It changes `error`, in radii, as it changes scores and indices. `softness` is half the wall's thickness."""

    _array: object
    _error: cy.p_float
    _count: cy.Py_ssize_t
    _wall: Wall

    def __init__(self, error: Floats, softness: float, correction_bits: float) -> None:
        self._array, self._count = error, len(error)
        self._error = floats(error, self._count)
        self._wall = Wall(1 - softness, 0.5 / softness, correction_bits, _FARTHEST)

    def score_costs(self, firsts: Times, weights: Floats, shapes: Floats, quarters: Times) -> Reals:
        """For each beat, those of changing its score by -1, 0 and 1. `shapes` has the component at each quarter."""
        count: cy.Py_ssize_t = len(firsts)
        length: cy.Py_ssize_t = shapes.shape[1]
        costs, faded = np.empty((count, 3)), np.empty(length, np.float32)
        first, quarter, cost = int64s(firsts, count), int64s(quarters, count), doubles(costs, 0)
        weight, shape, wave = floats(weights, count * length), floats(shapes, 4 * length), floats(faded, 0)
        with cy.nogil:
            for beat in range(count):
                for j in range(length):
                    wave[j] = weight[beat * length + j] * shape[(quarter[beat] & 3) * length + j]
                self._costs(first[beat], wave, length, cost + 3 * beat)
        return costs

    def change_scores(self, firsts: Times, weights: Floats, shapes: Floats, quarters: Times, changes: Times) -> None:
        for beat in np.flatnonzero(changes).tolist():
            wave = weights[beat] * shapes[quarters[beat]]
            self._take(firsts[beat], floats(wave, 0), len(wave), changes[beat])

    def move_indices(
        self, band: Samples, tried: Times, starts: Times, atom: Floats, contexts: Times, bits: Reals
    ) -> None:
        """Each of those tried, by a step, if that is cheaper. None of them may be the band's first or last.

        `bits` has 8 sizes for each context, to which an index's neighbours add how many of them are not zero.
        """
        count: cy.Py_ssize_t = len(tried)
        length: cy.Py_ssize_t = len(atom)
        index, at, start = int32s(band, 0), int64s(tried, count), int64s(starts, count)
        wave, context, price = floats(atom, length), int64s(contexts, count), doubles(bits, 0)
        cost = cy.declare(cy.double[3])
        j: cy.int
        with cy.nogil:
            for k in range(count):
                i = at[k]
                self._costs(start[k], wave, length, cost)
                for j in range(3):
                    row: cy.longlong = context[k] + (index[i - 1] != 0) + (index[i + 1] != 0)
                    cost[j] += price[8 * row + min(7, abs(index[i] + j - 1))]
                move: cy.int = -1 if cost[0] < min(cost[1], cost[2]) else cost[2] < cost[1]
                if move:
                    index[i] += move
                    self._take(start[k], wave, length, move)

    @cy.cfunc
    @cy.nogil
    @cy.exceptval(check=False)
    def _costs(self, start: cy.longlong, wave: cy.p_float, length: cy.Py_ssize_t, out: cy.p_double) -> cy.void:
        """In bits, with the wave from `start` on taken from the decoded samples, left alone, and added."""
        less: cy.int = 0
        same: cy.int = 0
        more: cy.int = 0
        wall, error = self._wall, self._error
        for j in range(max(0, -start), min(length, self._count - start)):
            less += _cost(wall, error[start + j] + wave[j])
            same += _cost(wall, error[start + j])
            more += _cost(wall, error[start + j] - wave[j])
        out[0], out[1], out[2] = less / _PER_BIT, same / _PER_BIT, more / _PER_BIT

    @cy.cfunc
    @cy.nogil
    @cy.exceptval(check=False)
    def _take(self, start: cy.longlong, wave: cy.p_float, length: cy.Py_ssize_t, times: cy.float) -> cy.void:
        for j in range(max(0, -start), min(length, self._count - start)):
            self._error[start + j] -= times * wave[j]


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _cost(wall: Wall, error: cy.float) -> cy.int:
    """A smooth step, and a bit more for each radius beyond it, as larger corrections cost."""
    zero: cy.float = wall.bits - wall.bits  # no constants, or GCC branches on them and cannot vectorise
    one: cy.float = zero + 1
    size = min(abs(error), wall.farthest)
    across = min(max((size - wall.inner) * wall.steepness, zero), one)
    return cy.cast(cy.int, _PER_BIT * (wall.bits * across * across * (3 - 2 * across) + max(size - one, zero)))
