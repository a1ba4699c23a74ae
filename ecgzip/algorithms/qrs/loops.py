"""The envelope's loops over samples."""

import cython as cy
import numpy as np
from cython.cimports.ecgzip.system.native import floats, int32s
from numpy.typing import NDArray

from ecgzip.model.record import Samples

Floats = NDArray[np.float32]


def reduced_by(samples: Samples, factor: cy.Py_ssize_t, margin: cy.Py_ssize_t) -> Floats:
    """Sums of `factor` samples, less the first sum; held for `margin` on both sides, and for one chunk beyond."""
    count: cy.Py_ssize_t = len(samples) // factor
    reduced = np.zeros(count + 2 * margin + 64, np.float32)
    x, out = int32s(samples, count * factor), floats(reduced, count + 2 * margin) + margin
    first: cy.longlong = samples[:factor].sum(dtype=np.int64)
    with cy.nogil:
        for i in range(count):
            total: cy.longlong = -first
            for phase in range(factor):
                total += x[i * factor + phase]
            out[i] = total
        for i in range(margin):
            out[count + i] = out[count - 1]
    return reduced


def add_filtered(values: Floats, taps: Floats, count: cy.Py_ssize_t, squares: cy.bint, sums: Floats) -> None:
    """In chunks of 64, whose sums stay in registers."""
    length: cy.Py_ssize_t = len(taps)
    x, tap, out = floats(values, count + length + 62), floats(taps, length), floats(sums, count)
    chunk = cy.declare(cy.float[64])
    with cy.nogil:
        for number in range((count + 63) // 64):
            for i in range(64):
                chunk[i] = 0
            for k in range(length):
                for i in range(64):
                    chunk[i] += tap[k] * x[64 * number + k + i]
            for i in range(min(64, count - 64 * number)):
                out[64 * number + i] += chunk[i] * chunk[i] if squares else chunk[i]
