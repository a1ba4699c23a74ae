"""The contexts of a band's coefficients that are known before it is coded: from its parents and the channel before."""

import cython as cy
import numpy as np
from cython.cimports.ecgzip.system.native import int32s, octets
from numpy.typing import NDArray

from ecgzip.model.record import Samples


def parent_contexts(parents: Samples | None, count: cy.Py_ssize_t) -> NDArray[np.uint8]:
    """Four times the size of each coefficient's parent, plus that of the parent's nearer neighbour; each at most 3."""
    contexts = np.zeros(count + 4, np.uint8)
    if parents is None:
        return contexts
    n: cy.Py_ssize_t = len(parents)
    pairs: cy.Py_ssize_t = (count + 1) // 2  # at most one more than there are parents
    sizes = np.empty(n + 3, np.uint8)
    q, size, out = int32s(parents, n), octets(sizes, n + 3) + 1, octets(contexts, 0)
    most: cy.int = 3
    with cy.nogil:
        for i in range(n):
            size[i] = min(abs(q[i]), most)
        size[-1], size[n], size[n + 1] = size[0], size[n - 1], size[n - 1]
        for i in range(min(pairs, n + 1)):
            out[2 * i], out[2 * i + 1] = 4 * size[i] + size[i - 1], 4 * size[i] + size[i + 1]
    return contexts


def previous_contexts(other: Samples | None, count: cy.Py_ssize_t) -> NDArray[np.uint8]:
    """Twice the size at the same place, plus 1 for each neighbour that is not zero; at most 7, and 8 more if not 0."""
    contexts = np.zeros(count, np.uint8)
    if other is None:
        return contexts
    q, out = int32s(other, count), octets(contexts, 0)
    with cy.nogil:
        for i in range(1, count - 1):
            out[i] = _previous(q[i - 1], q[i], q[i + 1])
        out[0] = _previous(q[0], q[0], q[min(1, count - 1)])
        out[count - 1] = _previous(q[max(0, count - 2)], q[count - 1], q[count - 1])
    return contexts


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _previous(before: cy.int, middle: cy.int, after: cy.int) -> cy.int:
    context: cy.int = 2 * abs(middle) + (before != 0) + (after != 0)
    most: cy.int = 7
    return min(context, most) + 8 * (middle != 0)
