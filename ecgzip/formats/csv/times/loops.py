"""The loops over a column's times."""

import cython as cy
import numpy as np
from cython.cimports.ecgzip.system.native import doubles, int64s
from cython.cimports.libc.math import fabs
from numpy.typing import NDArray

from ecgzip.model.record import Reals

Counts = NDArray[np.int64]

_LONGEST_LAG = cy.declare(cy.Py_ssize_t, 64)


def is_steady(values: Reals, before: cy.double, step: cy.double, slack: cy.double) -> bool:
    """Whether each is the one before it and `step`, give or take less than `slack`."""
    count: cy.Py_ssize_t = len(values)
    value = doubles(values, count)
    steady: cy.Py_ssize_t = count > 0 and fabs(value[0] - before - step) < slack
    with cy.nogil:
        for i in range(1, count):
            steady += fabs(value[i] - value[i - 1] - step) < slack
    return steady == count


def tick_rows(times: Reals, least_step: cy.double, before: cy.double) -> Counts:
    """Return the rows whose time is more than `least_step` after the previous one. A time may be NaN."""
    count: cy.Py_ssize_t = len(times)
    rows = np.empty(count, np.int64)
    time, row = doubles(times, count), int64s(rows, count)
    found: cy.Py_ssize_t = 0
    with cy.nogil:
        for i in range(count):
            row[found] = i
            found += time[i] - before > least_step
            before = time[i] if time[i] == time[i] else before
    return rows[:found]


def deepest_fall(offsets: Reals) -> float:
    """Return the largest drop from one offset to another that is 1, 4, 16 or 64 later, or half as many."""
    count: cy.Py_ssize_t = len(offsets)
    offset = doubles(offsets, count)
    deepest = cy.declare(cy.double[8])
    lag: cy.Py_ssize_t = 1
    with cy.nogil:
        for lane in range(8):
            deepest[lane] = 0
        while lag <= _LONGEST_LAG:
            for i in range(lag, count):
                deepest[i & 7] = max(deepest[i & 7], offset[i - lag] - offset[i])
            lag *= 2
    return max(deepest)


def level_changes(offsets: Reals, window: cy.Py_ssize_t, late: cy.double) -> Reals:
    """The mean of the window from each offset on, less that of the one before it.

    An offset that is `late` above both its neighbours counts as the higher of those.
    """
    count: cy.Py_ssize_t = len(offsets)
    sums, changes = np.zeros(count + 1), np.zeros(count)
    offset, total, change = doubles(offsets, count), doubles(sums, count + 1), doubles(changes, count)
    with cy.nogil:
        for i in range(count):
            beside = max(offset[max(i - 1, 0)], offset[min(i + 1, count - 1)])
            total[i + 1] = total[i] + (beside if offset[i] > beside + late else offset[i])
        for i in range(1, count):
            first, end = max(i - window, 0), min(i + window, count)
            change[i] = (total[end] - total[i]) / (end - i) - (total[i] - total[first]) / (i - first)
    return changes
