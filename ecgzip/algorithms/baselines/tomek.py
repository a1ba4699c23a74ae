"""Tomek's one-pass approximation, whose vertices lie off the curve. A baseline.

Departure: a vertex is a whole number within the signal's range, so a segment ends at the last time
at which the cone still holds one.
"""

import cython as cy
import numpy as np
from cython.cimports.ecgzip.algorithms.papers.cone import Cone
from cython.cimports.ecgzip.system.native import int32s

from ecgzip.algorithms.papers.polyline import VertexTask
from ecgzip.payloads.vertices.polyline import Polyline


def vertices(task: VertexTask) -> Polyline:
    """Scan until the cone closes, and end on its middle line."""
    samples = task.lead.samples
    n: cy.longlong = len(samples)
    max_span: cy.longlong = task.max_span
    lowest: cy.longlong = samples.min()
    highest: cy.longlong = samples.max()
    line = Polyline(np.zeros(n, np.int32), samples.copy())
    x, times, values = int32s(samples, n), int32s(line.times, n), int32s(line.values, n)
    cone: Cone = Cone(2 * task.tolerance)
    count: cy.longlong = 1
    with cy.nogil:
        while times[count - 1] < n - 1:
            cone.restart(times[count - 1], values[count - 1])
            for time in range(cone.time + 1, min(n, cone.time + max_span + 1)):
                cone.narrow(time, x[time])
                if not cone.is_open():
                    break
                run = time - cone.time
                top = min(highest, cone.value + _floor_ratio(cone.upper_rise * run, 2 * cone.upper_run))
                bottom = max(lowest, cone.value - _floor_ratio(-cone.lower_rise * run, 2 * cone.lower_run))
                if bottom <= top:
                    times[count], values[count] = time, (bottom + top) >> 1
            count += 1
    return Polyline(line.times[:count], line.values[:count])


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _floor_ratio(numerator: cy.longlong, denominator: cy.longlong) -> cy.longlong:
    return numerator // denominator - (numerator % denominator < 0)
