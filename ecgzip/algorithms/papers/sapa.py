"""Scan-along polygonal approximation (Ishijima and others, 1983).

Departures from the paper: a segment also ends at the longest span that the payload holds, and SAPA-3,
which our source only names, is our reading.
"""

import cython as cy
import numpy as np
from cython.cimports.ecgzip.algorithms.papers.cone import Cone
from cython.cimports.ecgzip.system.native import int32s

from ecgzip.algorithms.papers.polyline import VertexTask, on_curve
from ecgzip.model.record import Samples
from ecgzip.payloads.vertices.polyline import Polyline


def sideline(task: VertexTask) -> Polyline:
    """SAPA-1: end a segment when the cone closes. Its chord may be 2ε off, so ε is half the bound."""
    return _scan(task.lead.samples, Cone(task.tolerance), task.max_span, False, False)


def centerline(task: VertexTask) -> Polyline:
    """SAPA-2: end a segment when the chord to the next sample leaves the cone."""
    return centerline_polyline(task.lead.samples, task.tolerance, task.max_span)


def farthest(task: VertexTask) -> Polyline:
    """SAPA-3: scan until the cone closes, then end at the farthest sample whose chord was inside."""
    return _scan(task.lead.samples, Cone(2 * task.tolerance), task.max_span, True, False)


def centerline_polyline(samples: Samples, tolerance: int, max_span: int) -> Polyline:
    return _scan(samples, Cone(2 * tolerance), max_span, True, True)


def _scan(
    samples: Samples, cone: Cone, max_span: cy.longlong, chord_must_fit: cy.bint, stop_at_misfit: cy.bint
) -> Polyline:
    n: cy.longlong = len(samples)
    times = np.zeros(n, np.int32)
    x, out = int32s(samples, n), int32s(times, n)
    count: cy.longlong = 1
    vertex: cy.longlong = 0
    with cy.nogil:
        while vertex < n - 1:
            cone.restart(vertex, x[vertex])
            for time in range(vertex + 1, min(n, vertex + max_span + 1)):
                cone.narrow(time, x[time])
                if not cone.is_open():
                    break
                if not chord_must_fit or cone.holds(time, x[time]):
                    vertex = time
                elif stop_at_misfit:
                    break
            out[count] = vertex
            count += 1
    return on_curve(samples, times[:count])
