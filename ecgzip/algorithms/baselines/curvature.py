"""The earlier three-stage linear approximation that the look-ahead paper sets out from. A baseline.

Distances are perpendicular, in mV and seconds. The paper gives neither the thresholds nor how far apart
the curvature's three points lie.
"""

import cython as cy
import numpy as np
from cython.cimports.ecgzip.system.native import int32s, int64s
from cython.cimports.libc.math import sqrt
from numpy.lib.stride_tricks import sliding_window_view

from ecgzip.algorithms.papers.lookahead.intervals import longest_interval, optimal_polyline, slope_scale
from ecgzip.algorithms.papers.polyline import VertexTask
from ecgzip.algorithms.qrs.detector import Times, interval_edges, subdivided
from ecgzip.algorithms.task import Lead
from ecgzip.payloads.vertices.polyline import Polyline

_REACH = 0.02  # s to either side of a point


def vertices(task: VertexTask) -> Polyline:
    lead = task.lead
    longest = longest_interval(lead.rate)
    initial = np.union1d(interval_edges(lead.samples, lead.rate, longest), _corners(lead, task.settings["curvature"]))
    edges = subdivided(initial, longest)
    counts = _sequential_counts(lead, edges, task.settings["distance"] * lead.adc_per_millivolt, task.max_span)
    return optimal_polyline(lead.samples, edges, counts, task.max_span, slope_scale(lead))


def _corners(lead: Lead, threshold: float) -> Times:
    """Stage 1: the points that lie farthest from the chord between their neighbours, by equation 1."""
    reach = min(max(1, round(_REACH * lead.rate)), 100)
    y = np.pad(lead.samples / lead.adc_per_millivolt, reach, "edge")
    before, after, run = y[: len(lead.samples)], y[2 * reach :], 2 * reach / lead.rate
    curvature = np.abs(y[reach : reach + len(before)] - (before + after) / 2) * run / np.hypot(run, after - before)
    highest = sliding_window_view(np.pad(curvature, reach), 2 * reach + 1).max(axis=1)
    return np.flatnonzero((curvature > threshold) & (curvature == highest))


def _sequential_counts(lead: Lead, edges: Times, distance: cy.double, max_span: cy.longlong) -> Times:
    """Stage 2: how many segments each interval needs if each grows until a sample is over `distance` from it."""
    count: cy.Py_ssize_t = len(edges) - 1
    counts = np.ones(count, np.int64)
    samples = lead.samples
    x, edge, out = int32s(samples, len(samples)), int64s(edges, count + 1), int64s(counts, count)
    scale: cy.double = slope_scale(lead)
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
