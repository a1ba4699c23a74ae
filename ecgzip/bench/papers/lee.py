"""Lee and others: look-ahead linear approximation, sections 5.2 and 5.3"""

from pathlib import Path

import numpy as np

from ecgzip.algorithms.papers.lookahead.intervals import (
    interval_spreads,
    longest_interval,
    polyline_between,
    slope_scale,
)
from ecgzip.algorithms.papers.polyline import VertexTask
from ecgzip.algorithms.qrs.detector import Times, interval_edges
from ecgzip.algorithms.task import Lead
from ecgzip.bench.papers.trials import Figures, Rows, load, mean
from ecgzip.codec.options import Options
from ecgzip.model.measures import moments, percent
from ecgzip.payloads.vertices.polyline import Polyline, interpolate

NOTES = [
    "As in the paper: a 1-25 Hz band-pass, means over R-R intervals, 16 bits a vertex, and without MIT-BIH records "
    "102, 104, 107, 113 and 217.",
    "Its PRD is of the perpendicular distance in mV and seconds, which hides most of the error on the QRS: see PRDN.",
    "The paper also drops the intervals that its detector got wrong, and does not state its filter's order.",
    "Its 10:1 figure is near ours if the ratio counts samples a vertex, not bits as its equation 9 does.",
]
_LEFT_OUT = ("102", "104", "107", "113", "217")
_VERTEX_BITS, _SPAN = 16, 32


def measure(path: Path, options: Options) -> Figures:
    if path.stem in _LEFT_OUT:
        return {}
    lead = load(path, options, bandpass=(1, 25))
    edges = interval_edges(lead.samples, lead.rate, longest_interval(lead.rate))
    if len(edges) < 4:
        return {}
    count = len(lead.samples) * lead.signal.bits // (10 * _VERTEX_BITS)
    inverse = {"perpendicular-prd": None, "distance": "perpendicular"}
    tasks = {
        "at_2_percent": VertexTask(lead, {"perpendicular-prd": 2, "distance": None}, _SPAN),
        "at_10_to_1": VertexTask(lead, inverse, _SPAN, count),
        "at_10_samples_a_vertex": VertexTask(lead, inverse, _SPAN, len(lead.samples) // 10),
    }
    return {name: _figures(lead, edges, polyline_between(task, edges)) for name, task in tasks.items()}


def _figures(lead: Lead, edges: Times, line: Polyline) -> Figures:
    """Equations 12 and 13 for each interval between two R peaks."""
    spans, times = np.diff(line.times), np.arange(edges[-1])
    slopes = np.repeat(np.diff(line.values) / spans, spans) * slope_scale(lead)
    squares = (lead.samples[:-1] - np.interp(times, line.times, line.values)) ** 2 / (1 + slopes**2)
    prds = 100 * np.sqrt(np.add.reduceat(squares, edges[:-1]) / np.maximum(interval_spreads(lead.samples, edges), 1))
    ratios = np.diff(edges) * lead.signal.bits / (_VERTEX_BITS * np.diff(np.searchsorted(line.times, edges)))
    whole = moments(lead.samples, interpolate(line))
    prdn = percent(whole.squared_error, whole.spread)
    return {"ratio": float(ratios[1:-1].mean()), "perpendicular_prd": float(prds[1:-1].mean()), "prdn": prdn}


def table(records: dict[str, Figures]) -> Rows:
    rows: Rows = [["figure", "paper", "ours"], ["ratio at PRD 2%", 12.7, mean(records, "at_2_percent", "ratio")]]
    for name, paper in (("214", 16.6), ("222", 6.9)):
        if matching := {key: figures for key, figures in records.items() if Path(key).name == name}:
            rows.append([f"  of record {name}", paper, mean(matching, "at_2_percent", "ratio")])
    return [
        *rows,
        ["  its PRDN %", None, mean(records, "at_2_percent", "prdn")],
        ["PRD % at 10:1", 0.78, mean(records, "at_10_to_1", "perpendicular_prd")],
        ["  its PRDN %", None, mean(records, "at_10_to_1", "prdn")],
        ["PRD % at 10 samples a vertex", None, mean(records, "at_10_samples_a_vertex", "perpendicular_prd")],
    ]
