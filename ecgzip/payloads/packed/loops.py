"""Samples to fields of one width, and back."""

import cython as cy
import numpy as np
from cython.cimports.ecgzip.system.native import int32s, octets

from ecgzip.errors import DamagedError
from ecgzip.model.record import HIGHEST, Samples


def pack_fields(samples: Samples, low: cy.longlong, width: cy.int) -> bytes:
    n: cy.Py_ssize_t = len(samples)
    data = np.empty((n * width + 7) // 8, np.uint8)
    x, out = int32s(samples, n), octets(data, 0)
    pending: cy.ulonglong = 0
    held: cy.int = 0
    with cy.nogil:
        for i in range(n):
            pending |= cy.cast(cy.ulonglong, x[i] - low) << held
            held += width
            while held >= 8:
                out[0], pending, held = pending, pending >> 8, held - 8
                out += 1
        if held:
            out[0] = pending
    return data.tobytes()


def unpack_fields(data: bytes, n: cy.Py_ssize_t, low: cy.longlong, width: cy.int) -> Samples:
    samples = np.empty(n, np.int32)
    source, out = octets(data, (n * width + 7) // 8), int32s(samples, n)
    mask = (cy.cast(cy.ulonglong, 1) << width) - 1
    pending: cy.ulonglong = 0
    held: cy.int = 0
    highest: cy.longlong = low
    with cy.nogil:
        for i in range(n):
            while held < width:
                pending |= cy.cast(cy.ulonglong, source[0]) << held
                source += 1
                held += 8
            value = low + cy.cast(cy.longlong, pending & mask)
            out[i], highest, pending, held = value, max(highest, value), pending >> width, held - width
    if highest > HIGHEST:
        raise DamagedError("a packed sample is out of range")
    return samples
