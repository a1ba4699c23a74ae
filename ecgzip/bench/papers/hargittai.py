"""Hargittai: the enhanced turning point algorithm, sections 2.3 and 2.4"""

from pathlib import Path

import numpy as np

from ecgzip.bench.beats import peak_errors, peaks_near
from ecgzip.bench.first_lead import beats_of
from ecgzip.bench.papers.trials import Figures, Rows, column, load, mean, trial
from ecgzip.codec.options import Options

NOTES = [
    "The paper judges pictures, mostly of CTS and CSE signals, which are not public; these records stand in.",
    "Here a reference R peak is kept if the decoded signal reaches its height within 50 uV, within 50 ms.",
]
_PAPER = {
    ("etp", 20): "keeps R and S at 18 Hz",
    ("etp", 16): "keeps every wave",
    ("tp", 16): "loses waves",
    ("tp", 8): None,
    ("tp", 4): "nearly right at 62.5 Hz",
    ("decimation", 20): None,
    ("decimation", 16): None,
}


def measure(path: Path, options: Options) -> Figures:
    lead = load(path, options)
    samples, figures = lead.samples, {}
    peaks, heights = peaks_near(samples, beats_of(path, lead).times, lead.rate)
    for name, factor in _PAPER:
        if name == "decimation":
            times = np.arange(len(samples))
            decoded = np.rint(np.interp(times, times[::factor], samples[::factor])).astype(np.int32)
        else:
            decoded = trial(lead, f"{name}:factor={factor}").decoded
        kept = peak_errors(samples, decoded, peaks, heights, lead.rate) <= 0.05 * lead.adc_per_millivolt
        figures[f"{name} {factor}"] = {"beats": len(peaks), "kept": int(kept.sum()), "rate": lead.rate / factor}
    return figures


def table(records: dict[str, Figures]) -> Rows:
    rows: Rows = [["method and factor", "paper", "points a second", "R peaks kept %"]]
    for (name, factor), claim in _PAPER.items():
        key = f"{name} {factor}"
        kept = 100 * sum(column(records, key, "kept")) / max(1, sum(column(records, key, "beats")))
        rows.append([key, claim, mean(records, key, "rate"), kept])
    return rows
