"""The earlier three-stage linear approximation that the look-ahead paper sets out from. A baseline.

Distances are perpendicular, in mV and seconds. The paper gives neither the thresholds nor how far apart
the curvature's three points lie.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgzip.algorithms.baselines.sequential import sequential_counts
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
    distance = task.settings["distance"] * lead.adc_per_millivolt
    counts = sequential_counts(lead.samples, edges, distance, task.max_span, slope_scale(lead))
    return optimal_polyline(lead.samples, edges, counts, task.max_span, slope_scale(lead))


def _corners(lead: Lead, threshold: float) -> Times:
    """Stage 1: the points that lie farthest from the chord between their neighbours, by equation 1."""
    reach = min(max(1, round(_REACH * lead.rate)), 100)
    y = np.pad(lead.samples / lead.adc_per_millivolt, reach, "edge")
    before, after, run = y[: len(lead.samples)], y[2 * reach :], 2 * reach / lead.rate
    curvature = np.abs(y[reach : reach + len(before)] - (before + after) / 2) * run / np.hypot(run, after - before)
    highest = sliding_window_view(np.pad(curvature, reach), 2 * reach + 1).max(axis=1)
    return np.flatnonzero((curvature > threshold) & (curvature == highest))
