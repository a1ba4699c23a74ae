"""Gritzali and Papakonstantinou (1983): peak-preserving approximation, section 3"""

from pathlib import Path

import numpy as np

from ecgzip.algorithms.qrs.detector import r_peaks
from ecgzip.bench.beats import peak_errors, peaks_near
from ecgzip.bench.papers.trials import Figures, Rows, fifty_microvolts, load, mean, trial
from ecgzip.codec.options import Options

NOTES = [
    "The paper shows one 4 s ECG at 500 Hz from the CSE library, which is not public; each first minute stands in.",
    "It gives no tolerances. Here peak and tomek have 50 uV, and rmpp the largest radius that is as exact as peak.",
]
_PAPER = {"rmpp": (190, None, None), "rmpp-ls": (215, None, None), "peak": (95, 3, 0), "tomek": (80, 6, 10)}


def measure(path: Path, options: Options) -> Figures:
    lead = load(path, options, stop=None if options.get("start") else 60)
    bound = fifty_microvolts(lead)
    trials = {name: trial(lead, f"{name}:time-bits=24", bound) for name in ("peak", "tomek")}
    for name in ("rmpp", "rmpp-ls"):
        for radius in bound * 0.85 ** np.arange(30):
            trials[name] = trial(lead, f"{name}:time-bits=24,epsilon={radius}")
            if trials[name].errors.rms <= trials["peak"].errors.rms:
                break
    peaks, heights = peaks_near(lead.samples, r_peaks(lead.samples, lead.rate), lead.rate)
    figures = {}
    for name, done in trials.items():
        errors = peak_errors(lead.samples, done.decoded, peaks, heights, lead.rate) / np.maximum(np.abs(heights), 1)
        figures[name] = {
            "segments_in_4s": (done.vertices - 1) * 4 * lead.rate / len(lead.samples),
            "prd_zero": done.errors.prd_zero,
            "r_error_percent": 100 * float(errors.mean()) if len(peaks) else None,
        }
    return figures


def table(records: dict[str, Figures]) -> Rows:
    rows: Rows = [["algorithm", "segments in 4 s: paper", "ours", "PRD %: paper", "ours", "R error %: paper", "ours"]]
    for name, paper in _PAPER.items():
        ours = [mean(records, name, key) for key in ("segments_in_4s", "prd_zero", "r_error_percent")]
        rows.append([name, *(figure for pair in zip(paper, ours, strict=True) for figure in pair)])
    return rows
