"""Turning-point subsampling: Mueller's original, and Hargittai's enhanced one.

Departure: the kept points are stored with their true times, and the last sample is always kept.
"""

import cython as cy
import numpy as np
from cython.cimports.ecgzip.system.native import int32s

from ecgzip.algorithms.papers.polyline import VertexTask, on_curve
from ecgzip.errors import UsageError
from ecgzip.model.record import Samples
from ecgzip.payloads.vertices.polyline import Polyline


def original(task: VertexTask) -> Polyline:
    """One of every two points, applied again for each further halving."""
    factor, samples = task.settings["factor"], task.lead.samples
    if factor.bit_count() != 1:
        raise UsageError(f"tp: factor={factor} is not a power of two", "etp takes any factor")
    times = np.arange(len(samples), dtype=np.int32)
    for _ in range(factor.bit_length() - 1):
        times = times[_halved(samples[times])]
    return on_curve(samples, np.union1d(times, [len(samples) - 1]))


def enhanced(task: VertexTask) -> Polyline:
    samples = task.lead.samples
    times = enhanced_times(samples, task.settings["factor"])
    return on_curve(samples, times if times[-1] == len(samples) - 1 else np.append(times, len(samples) - 1))


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _turns(before: cy.int, middle: cy.int, after: cy.int) -> cy.bint:
    return (before < middle > after) or (before > middle < after)


def _halved(samples: Samples) -> Samples:
    count: cy.Py_ssize_t = (len(samples) + 1) // 2
    kept = np.zeros(count, np.int32)
    x, out = int32s(samples, 2 * count - 1), int32s(kept, count)
    for pair in range(1, count):
        out[pair] = 2 * pair - _turns(x[out[pair - 1]], x[2 * pair - 1], x[2 * pair])
    return kept


def enhanced_times(samples: Samples, factor: cy.Py_ssize_t) -> Samples:
    """The first sample and one point for every `factor` after it; then an extremum that is still waiting, if any."""
    n: cy.Py_ssize_t = len(samples)
    windows: cy.Py_ssize_t = (n + factor - 2) // factor
    kept = np.zeros(windows + 2, np.int32)
    x, out = int32s(samples, n), int32s(kept, windows + 2)
    carried: cy.Py_ssize_t = 0
    with cy.nogil:
        for window in range(windows):
            start: cy.Py_ssize_t = 1 + window * factor
            highest = lowest = start
            if carried and x[carried] > x[out[window]]:
                highest = carried
            elif carried:
                lowest = carried
            for time in range(start, min(n, start + factor)):
                highest = time if x[time] > x[highest] else highest
                lowest = time if x[time] < x[lowest] else lowest
            first, second = min(lowest, highest), max(lowest, highest)
            carried = second if _turns(x[out[window]], x[first], x[second]) else 0
            out[window + 1] = first if carried else second
        out[windows + 1] = carried
    return kept[: windows + 1 + (carried > 0)]
