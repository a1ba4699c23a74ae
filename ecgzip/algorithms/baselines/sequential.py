"""The second stage of the curvature method."""

import cython as cy
import numpy as np
from cython.cimports.ecgzip.system.native import int32s, int64s
from cython.cimports.libc.math import sqrt

from ecgzip.algorithms.qrs.detector import Times
from ecgzip.model.record import Samples


def sequential_counts(
    samples: Samples, edges: Times, distance: cy.double, max_span: cy.longlong, scale: cy.double
) -> Times:
    """Stage 2: how many segments each interval needs if each grows until a sample is over `distance` from it."""
    count: cy.Py_ssize_t = len(edges) - 1
    counts = np.ones(count, np.int64)
    x, edge, out = int32s(samples, len(samples)), int64s(edges, count + 1), int64s(counts, count)
    for interval in range(count):
        start = edge[interval]
        for end in range(edge[interval] + 2, edge[interval + 1] + 1):
            slope = (cy.cast(cy.double, x[end]) - x[start]) / (end - start)
            worst: cy.double = 0
            for time in range(start + 1, end):
                worst = max(worst, abs(cy.cast(cy.double, x[time]) - x[start] - slope * (time - start)))
            if end - start > max_span or worst > distance * sqrt(1 + slope * scale * slope * scale):
                out[interval] += 1
                start = end - 1
    return counts
