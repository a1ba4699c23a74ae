"""Karczewicz, Hämäläinen and Gabbouj: multiple-knot splines, Table 2"""

from pathlib import Path

from ecgzip.bench.papers.trials import Figures, Rows, load, mean, median, trial
from ecgzip.codec.options import Options

NOTES = [
    "The paper's figures are means over 30 s of ten MIT-BIH records that it does not name; each first 30 s stands in.",
    "The ratio is the payload's, without the container. PRD has the ADC zero removed.",
]
_PAPER = {
    "spline": {20: (24.56, 5.16), 30: (17.36, 3.47), 40: (14.01, 3.11), 50: (11.39, 3.02)},
    "dlt": {20: (29.96, 17.16), 30: (19.86, 7.67), 40: (15.63, 5.09), 50: (12.73, 4.27)},
}
_CASES = {f"{name}:coefficients={n}": paper for name, by_count in _PAPER.items() for n, paper in by_count.items()}


def measure(path: Path, options: Options) -> Figures:
    lead = load(path, options, stop=None if options.get("start") else 30)
    trials = {case: trial(lead, case) for case in _CASES}
    return {case: {"ratio": done.payload_ratio, "prd_zero": done.errors.prd_zero} for case, done in trials.items()}


def table(records: dict[str, Figures]) -> Rows:
    rows: Rows = [["method", "ratio: paper", "median", "mean", "PRD %: paper", "median", "mean"]]
    for case, (ratio, prd) in _CASES.items():
        ours = [[average(records, case, key) for average in (median, mean)] for key in ("ratio", "prd_zero")]
        rows.append([case, ratio, *ours[0], prd, *ours[1]])
    return rows
