"""Loops over samples that NumPy would take several passes for."""

import cython as cy
import numpy as np
from cython.cimports.ecgzip.system.native import int16s, int32s
from numpy.typing import NDArray

from ecgzip.model.record import Samples


def woven(first: Samples, second: Samples) -> Samples:
    """The samples of two channels in turn."""
    n: cy.Py_ssize_t = len(first)
    flat = np.empty(2 * n, np.int32)
    a, b, out = int32s(first, n), int32s(second, n), int32s(flat, 2 * n)
    with cy.nogil:
        for i in range(n):
            out[2 * i], out[2 * i + 1] = a[i], b[i]
    return flat


def unwoven(flat: Samples) -> list[Samples]:
    n: cy.Py_ssize_t = len(flat) // 2
    first, second = np.empty(n, np.int32), np.empty(n, np.int32)
    a, b, x = int32s(first, n), int32s(second, n), int32s(flat, 2 * n)
    with cy.nogil:
        for i in range(n):
            a[i], b[i] = x[2 * i], x[2 * i + 1]
    return [first, second]


def narrowest(samples: Samples) -> NDArray[np.int16] | Samples:
    """The samples in 16 bits if all fit, else as they are."""
    n: cy.Py_ssize_t = len(samples)
    narrow = np.empty(n, np.int16)
    x, out = int32s(samples, n), int16s(narrow, n)
    misfits: cy.int = 0
    with cy.nogil:
        for i in range(n):
            out[i] = x[i]
            misfits |= x[i] + 32768
    return samples if misfits >> 16 else narrow
