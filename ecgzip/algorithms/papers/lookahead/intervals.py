"""Look-ahead linear approximation (Lee and others): optimal vertices for each R-R interval.

Departures from the paper: --prd and --ratio minimise the vertical distance unless told otherwise; the
matrix grows past five times the least vertex count where a PRD needs it; and what the inverse
calculation rounds off in one interval goes to the next.
"""

import itertools
import math

import numpy as np
from numpy.typing import NDArray

from ecgzip.algorithms.papers.lookahead.cost_matrix import CostMatrix
from ecgzip.algorithms.papers.polyline import VertexTask, on_curve
from ecgzip.algorithms.qrs.detector import Times, interval_edges
from ecgzip.algorithms.task import Lead
from ecgzip.model.record import Reals, Samples
from ecgzip.payloads.vertices.polyline import Polyline

_PAPER_SPAN = 32
_LOOK_AHEAD = 5  # the matrix first holds this many times the paper's least vertex count


def longest_interval(rate: float) -> int:
    """A pause, or a signal without beats, is cut at 2.5 s: the work grows with the square of the length."""
    return min(max(round(2.5 * rate), 256), 2048)


def slope_scale(lead: Lead) -> float:
    """The paper measures the perpendicular distance in mV and seconds."""
    return lead.rate / lead.adc_per_millivolt


def vertices(task: VertexTask) -> Polyline:
    lead = task.lead
    return polyline_between(task, interval_edges(lead.samples, lead.rate, longest_interval(lead.rate)))


def polyline_between(task: VertexTask, edges: Times) -> Polyline:
    """The method itself, for given interval edges."""
    samples, prd = task.lead.samples, task.settings["perpendicular-prd"]
    if len(samples) == 1:
        return on_curve(samples, edges)
    perpendicular = (task.settings["distance"] or ("vertical" if prd is None else "perpendicular")) == "perpendicular"
    scale = slope_scale(task.lead) if perpendicular else 0.0
    if task.vertex_count is not None:
        counts = _segment_counts(np.diff(edges), task.vertex_count - 1, task.max_span)
        return optimal_polyline(samples, edges, counts, task.max_span, scale)

    matrix = CostMatrix(int(np.diff(edges).max()), task.max_span, scale)
    spreads = interval_spreads(samples, edges)
    if prd is None:
        # Every interval gets the same PRD about its own mean, as in the paper: the one that gives the whole its PRDN.
        share = (task.lead.bound.squared_error or 0.0) / max(spreads.sum(), 1.0)
    else:
        share = (prd / 100) ** 2
    times = [edges[:1]]
    for (start, end), allowed in zip(itertools.pairwise(edges.tolist()), (share * spreads).tolist(), strict=True):
        times.append(
            start + _fewest_vertices(matrix, samples[start : end + 1], allowed, task.max_span, prd is None)[1:]
        )
    return on_curve(samples, np.concatenate(times))


def optimal_polyline(
    samples: Samples, edges: Times, counts: NDArray[np.integer], max_span: int, scale: float
) -> Polyline:
    """With counts[i] segments from edges[i] to edges[i + 1]."""
    matrix = CostMatrix(int(np.diff(edges).max(initial=1)), max_span, scale)
    times = [edges[:1]]
    for (start, end), count in zip(itertools.pairwise(edges.tolist()), counts.tolist(), strict=True):
        matrix.fill(samples[start : end + 1], count)
        times.append(start + matrix.vertices(count)[1:])
    return on_curve(samples, np.concatenate(times))


def interval_spreads(samples: Samples, edges: Times) -> Reals:
    """Each interval's sum of squares about its own mean."""
    values, lengths = samples[: edges[-1]].astype(np.float64), np.diff(edges)
    values -= np.repeat(np.add.reduceat(values, edges[:-1]) / lengths, lengths)
    return np.add.reduceat(values * values, edges[:-1])


def _segment_counts(lengths: Times, total: int, max_span: int) -> Times:
    """Equations 8 and 9: in proportion to length, and never fewer than can span the interval."""
    least = -(-lengths // max_span)
    wishes = np.cumsum(np.maximum(total * lengths / lengths.sum() - least, 1e-9))
    extra = np.floor(wishes / wishes[-1] * max(0, total - least.sum())).astype(np.int64)
    return np.minimum(least + np.diff(extra, prepend=0), lengths)


def _fewest_vertices(matrix: CostMatrix, interval: Samples, allowed: float, max_span: int, as_decoded: bool) -> Samples:
    """`as_decoded` holds the rounded samples' vertical error to `allowed`, rather than the matrix's own."""
    length = len(interval) - 1
    rows, tried = _LOOK_AHEAD * math.ceil(length / min(max_span, _PAPER_SPAN)), 0
    while tried < length:
        rows = min(rows, length)
        matrix.fill(interval, rows)
        for segments in range(max(tried + 1, matrix.fewest_within(allowed)), rows + 1):
            times = matrix.vertices(segments)
            if not as_decoded or matrix.decoded_error(times) <= allowed:
                return times
        rows, tried = 3 * rows, rows
    return np.arange(length + 1, dtype=np.int32)
