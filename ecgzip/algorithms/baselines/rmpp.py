"""Sklansky and Gonzalez's scan-along approximation, as Gritzali's paper describes it. Baselines.

The cones go round circles of radius ε in samples and ADC units, which does not bound the vertical error.
"""

import cython as cy
import numpy as np
from cython.cimports.ecgzip.system.native import int32s
from cython.cimports.libc.math import INFINITY, asin, atan2, hypot

from ecgzip.algorithms.papers.polyline import VertexTask, on_curve
from ecgzip.payloads.vertices.polyline import Polyline


def last_valid(task: VertexTask) -> Polyline:
    """RMPP: once the cone closes, end at the last point that lay inside it."""
    return _scan(task, False)


def longest(task: VertexTask) -> Polyline:
    """RMPP/LS: end at the valid point that makes the longest segment, which tends to be a peak."""
    return _scan(task, True)


def _scan(task: VertexTask, by_length: cy.bint) -> Polyline:
    samples = task.lead.samples
    n: cy.longlong = len(samples)
    radius: cy.double = task.settings["epsilon"]
    max_span: cy.longlong = task.max_span
    times = np.zeros(n, np.int32)
    x, out = int32s(samples, n), int32s(times, n)
    count: cy.longlong = 1
    with cy.nogil:
        while out[count - 1] < n - 1:
            start: cy.longlong = out[count - 1]
            lower, upper, longest_yet = -INFINITY, INFINITY, 0.0
            for time in range(start + 1, min(n, start + max_span + 1)):
                rise = cy.cast(cy.double, x[time]) - x[start]
                angle, length = atan2(rise, time - start), hypot(rise, time - start)
                if lower <= angle <= upper and (length > longest_yet or not by_length):
                    out[count], longest_yet = time, length
                if length > radius:
                    lower, upper = max(lower, angle - asin(radius / length)), min(upper, angle + asin(radius / length))
                if lower > upper:
                    break
            count += 1
    return on_curve(samples, times[:count])
