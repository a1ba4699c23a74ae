"""Loops over samples that NumPy would take several passes for."""

from collections.abc import Sequence

import cython as cy
import numpy as np
from cython.cimports.ecgzip.system.native import doubles, floats, int16s, int32s
from cython.cimports.libc.math import NAN
from cython.cimports.libc.string import memcmp
from numpy.typing import NDArray

from ecgzip.model.record import INVALID, Reals, Samples, Signal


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


def physical_table(channels: Sequence[Samples], signals: Sequence[Signal]) -> Reals:
    """What Signal.physical gives, with a column for each of these channels of one length."""
    table = np.empty((len(channels[0]), len(channels)))
    fill_physical(table, channels, signals)
    return table


def fill_physical(table: Reals, channels: Sequence[Samples], signals: Sequence[Signal]) -> None:
    """The same into a table of doubles or of singles. Singles need no division to be within their last bit."""
    n: cy.Py_ssize_t = len(channels[0])
    width: cy.Py_ssize_t = len(channels)
    is_single: cy.bint = table.dtype == np.float32
    out: cy.p_double = cy.NULL if is_single else doubles(table, n * width)
    short: cy.p_float = floats(table, n * width) if is_single else cy.NULL
    buffer, short_buffer, invalid = cy.declare(cy.double[256]), cy.declare(cy.float[256]), cy.declare(cy.int, INVALID)
    x, baseline, gain = cy.declare(cy.p_int[16]), cy.declare(cy.double[16]), cy.declare(cy.double[16])
    kept = list(map(np.ascontiguousarray, channels))
    for group in range((width + 15) // 16):  # some columns of some rows at a time, so that those stay in the cache
        columns: cy.Py_ssize_t = min(16, width - 16 * group)
        for k in range(columns):
            signal = signals[16 * group + k]
            x[k], baseline[k], gain[k] = int32s(kept[16 * group + k], n), signal.baseline, signal.scale
        with cy.nogil:
            for number in range((n + 255) // 256):
                rows: cy.Py_ssize_t = min(256, n - 256 * number)
                for k in range(columns):
                    src: cy.p_int = x[k] + 256 * number
                    at: cy.Py_ssize_t = 256 * number * width + 16 * group + k
                    zero, unit = baseline[k], 1 / gain[k]
                    if is_single:
                        for i in range(rows):
                            value: cy.float = (src[i] - zero) * unit
                            short_buffer[i] = NAN if src[i] == invalid else value
                        for i in range(rows):
                            short[at + i * width] = short_buffer[i]
                    else:
                        for i in range(rows):
                            buffer[i] = ((NAN if src[i] == invalid else cy.cast(cy.double, src[i])) - zero) / gain[k]
                        for i in range(rows):
                            out[at + i * width] = buffer[i]


def are_same(one: Samples, other: Samples) -> bool:
    n: cy.Py_ssize_t = len(one)
    if len(other) != n:
        return False
    first, second = np.ascontiguousarray(one), np.ascontiguousarray(other)
    x, y, differs = int32s(first, n), int32s(second, n), cy.declare(cy.int, 0)
    with cy.nogil:
        differs = memcmp(x, y, 4 * n) if n else 0
    return not differs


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
