"""Loops over samples that NumPy would take several passes for."""

from collections.abc import Sequence

import cython as cy
import numpy as np
from cython.cimports.ecgzip.model.interleaving import Column
from cython.cimports.ecgzip.system.native import doubles, floats, int16s, int32s, octets
from cython.cimports.libc.math import NAN
from cython.cimports.libc.string import memcmp, memcpy
from numpy.typing import NDArray

from ecgzip.model.record import Reals, Samples, Signal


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
    fill_physical(table, channels, [signal.baseline for signal in signals], [signal.scale for signal in signals])
    return table


def fill_physical(
    table: Reals, channels: Sequence[Samples], baselines: Sequence[float], gains: Sequence[float]
) -> None:
    """The same into a table of doubles or of singles."""
    n: cy.Py_ssize_t = len(channels[0])
    width: cy.Py_ssize_t = len(channels)
    is_single: cy.bint = table.itemsize == 4
    out = cy.cast(cy.p_void, floats(table, n * width)) if is_single else cy.cast(cy.p_void, doubles(table, n * width))
    kept, memory = list(map(np.ascontiguousarray, channels)), bytearray(width * cy.sizeof(Column))
    columns = cy.cast(cy.pointer[Column], octets(memory, 0))
    for k in range(width):
        columns[k].samples, columns[k].baseline, columns[k].gain = int32s(kept[k], n), baselines[k], gains[k]
    with cy.nogil:
        fill_table(columns, width, n, out, is_single)


def fill_table(
    columns: cy.pointer[Column], width: cy.Py_ssize_t, rows: cy.Py_ssize_t, table: cy.p_void, is_single: cy.bint
) -> cy.void:
    """Some rows at a time, so that those stay in the cache. Singles need no division to be within their last bit."""
    for number in range((rows + 127) // 128):
        first: cy.Py_ssize_t = 128 * number
        if is_single:
            _fill_singles(columns, width, first, min(128, rows - first), cy.cast(cy.p_float, table) + first * width)
        else:
            _fill_doubles(columns, width, first, min(128, rows - first), cy.cast(cy.p_double, table) + first * width)


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _fill_singles(
    columns: cy.pointer[Column], width: cy.Py_ssize_t, first: cy.Py_ssize_t, rows: cy.Py_ssize_t, out: cy.p_float
) -> cy.void:
    """Four columns are interleaved at a time, which vectors can do, and then copied as one piece to each row."""
    by_column, by_row = cy.declare(cy.float[512]), cy.declare(cy.float[512])
    for k in range(width):
        samples, zero, unit, column = (
            columns[k].samples + first,
            columns[k].baseline,
            1 / columns[k].gain,
            by_column + 128 * (k & 3),
        )
        for i in range(rows):
            value: cy.float = (samples[i] - zero) * unit
            column[i] = cy.cast(cy.float, NAN) if samples[i] == -2147483647 - 1 else value
        if k >= width & ~3:
            for i in range(rows):
                out[i * width + k] = column[i]
        elif k & 3 == 3:
            for i in range(rows):
                for j in range(4):
                    by_row[4 * i + j] = by_column[128 * j + i]
            for i in range(rows):
                memcpy(out + i * width + k - 3, by_row + 4 * i, 16)


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _fill_doubles(
    columns: cy.pointer[Column], width: cy.Py_ssize_t, first: cy.Py_ssize_t, rows: cy.Py_ssize_t, out: cy.p_double
) -> cy.void:
    column = cy.declare(cy.double[128])
    for k in range(width):
        samples, zero, scale = columns[k].samples + first, columns[k].baseline, columns[k].gain
        for i in range(rows):
            column[i] = ((NAN if samples[i] == -2147483647 - 1 else cy.cast(cy.double, samples[i])) - zero) / scale
        for i in range(rows):
            out[i * width + k] = column[i]


def extremes(samples: Samples) -> tuple[int, int]:
    """The lowest and the highest, in a fraction of the time that NumPy takes for a short array."""
    values = np.ascontiguousarray(samples, np.int32)
    n: cy.Py_ssize_t = len(values)
    x = int32s(values, max(1, n))
    low, high = x[0], x[0]
    for i in range(n):
        low, high = min(low, x[i]), max(high, x[i])
    return low, high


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
    misfits: cy.uint = 0
    with cy.nogil:
        for i in range(n):
            out[i] = x[i]
            misfits |= cy.cast(cy.uint, x[i]) + 32768
    return samples if misfits >> 16 else narrow
