"""Ishijima and others (1983): scan-along polygonal approximation, Table I"""

from pathlib import Path

from ecgzip.bench.papers.trials import Figures, Rows, column, fifty_microvolts, load, mean, trial
from ecgzip.codec.options import Options

NOTES = [
    "The paper's 500 Hz data is not public; these records stand in.",
    "It gives no tolerance and does not say how a vertex is counted. Here: 50 uV, samples a vertex, no length limit.",
]
_PAPER = {"sapa1": 9, "sapa2": 11, "sapa3": 18, "tomek": 18, "aztec": 6}


def measure(path: Path, options: Options) -> Figures:
    lead, figures = load(path, options), {}
    bound = fifty_microvolts(lead)
    for name in _PAPER:
        extra_keys, target = (f",epsilon={bound}", None) if name == "aztec" else ("", bound)
        done = trial(lead, f"{name}:time-bits=24{extra_keys}", target)
        figures[name] = {
            "samples_per_vertex": len(lead.samples) / done.vertices,
            "max_error_uv": done.errors.max_error * 1000 / lead.adc_per_millivolt,
            "prdn": done.errors.prdn,
        }
    return figures


def table(records: dict[str, Figures]) -> Rows:
    rows: Rows = [["algorithm", "paper's ratio", "samples a vertex", "max error uV", "PRDN %"]]
    for name, paper in _PAPER.items():
        largest = round(max(column(records, name, "max_error_uv")))
        rows.append([name, paper, mean(records, name, "samples_per_vertex"), largest, mean(records, name, "prdn")])
    return rows
