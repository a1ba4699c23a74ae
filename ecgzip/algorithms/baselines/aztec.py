"""AZTEC: plateaus, and slopes made of plateaus too short to keep. A baseline, with no error bound."""

import cython as cy
import numpy as np
from cython.cimports.ecgzip.system.native import int32s

from ecgzip.algorithms.papers.polyline import VertexTask
from ecgzip.payloads.vertices.polyline import Polyline

_SHORTEST_PLATEAU = cy.declare(cy.int, 3)


def vertices(task: VertexTask) -> Polyline:
    """A line lasts while its samples span at most ε. A slope lasts until it turns or meets a plateau."""
    samples = task.lead.samples
    n: cy.longlong = len(samples)
    aperture: cy.longlong = task.settings["epsilon"]
    max_span: cy.longlong = task.max_span
    line = Polyline(np.zeros(n, np.int32), samples.copy())
    x, times, values = int32s(samples, n), int32s(line.times, n), int32s(line.values, n)
    count: cy.longlong = 1
    start: cy.longlong = 1
    direction: cy.int = 0  # of the slope that the last vertex ends; 0 after a plateau
    with cy.nogil:
        while start < n:
            low: cy.longlong = x[start]
            high, end = low, start + 1
            while end < min(n, start + max_span) and max(high, x[end]) - min(low, x[end]) <= aperture:
                low, high, end = min(low, x[end]), max(high, x[end]), end + 1
            level = (low + high) >> 1
            heading: cy.int = (level > values[count - 1]) - (level < values[count - 1])
            if end - start >= _SHORTEST_PLATEAU:
                times[count], values[count] = start, level
                count += 1
                heading = 0
            elif direction and heading == direction and end - 1 - times[count - 2] <= max_span:
                count -= 1
            times[count], values[count] = end - 1, level
            count += 1
            start, direction = end, heading
    return Polyline(line.times[:count], line.values[:count])
