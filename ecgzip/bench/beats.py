"""Reference beats from a record's annotations, and how well other beats match them. Only benchmarks read these."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgzip.errors import InputError
from ecgzip.model.record import Reals, Samples

Times = NDArray[np.int64]

MATCH_SECONDS = 0.15
PEAK_SECONDS = 0.05
_NORMAL, _ECTOPIC, _OTHER = "NLRB", "AaJSVrFejnE", "/fQ?"  # WFDB's beat labels; the last are paced or unknown


class Reference(NamedTuple):
    times: Times
    normal: NDArray[np.bool_]
    ectopic: NDArray[np.bool_]


def has_reference_beats(header: Path) -> bool:
    return header.with_suffix(".atr").is_file()


def reference_beats(header: Path, first: int, frames: int, per_frame: int = 1) -> Reference:
    """Those of a span of frames, in samples from its start."""
    import wfdb

    if not has_reference_beats(header):
        raise InputError(
            f"this measure needs reference beats in {header.stem}.atr", "use an annotated record", subject=header
        )
    marks = wfdb.rdann(str(header.absolute().with_suffix("")), "atr")
    labels = np.array(marks.symbol, str)
    beats = (
        np.isin(labels, list(_NORMAL + _ECTOPIC + _OTHER)) & (marks.sample >= first) & (marks.sample < first + frames)
    )
    times = (marks.sample[beats] - first) * per_frame
    return Reference(times, np.isin(labels[beats], list(_NORMAL)), np.isin(labels[beats], list(_ECTOPIC)))


def matches(reference: Times, found: Times, rate: float) -> int:
    """How many beats pair off within 150 ms, each used once."""
    window, pairs, at = MATCH_SECONDS * rate, 0, 0
    others = found.tolist()
    for time in reference.tolist():
        while at < len(others) and others[at] < time - window:
            at += 1
        if at < len(others) and others[at] <= time + window:
            pairs += 1
            at += 1
    return pairs


def around(samples: Samples, times: Times, rate: float, start: float, stop: float) -> Reals:
    """A row for each time: the samples from `start` to `stop` seconds after it, held at the ends."""
    offsets = np.arange(round(start * rate), round(stop * rate) + 1)
    return samples[np.clip(times[:, None] + offsets, 0, len(samples) - 1)].astype(np.float64)


def peaks_near(samples: Samples, times: Times, rate: float) -> tuple[Times, Reals]:
    """The largest deflection within 50 ms of each time, and its height above the median of the beat."""
    level = np.median(around(samples, times, rate, -0.25, 0.25), axis=1)
    heights = around(samples, times, rate, -PEAK_SECONDS, PEAK_SECONDS) - level[:, None]
    places = np.abs(heights).argmax(axis=1)
    peaks = np.clip(times + places - round(PEAK_SECONDS * rate), 0, len(samples) - 1)
    return peaks, heights[np.arange(len(times)), places]


def peak_errors(original: Samples, decoded: Samples, peaks: Times, heights: Reals, rate: float) -> Reals:
    """How far each peak is from the decoded signal's extreme of the same sign nearby."""
    signs = np.where(heights < 0, -1, 1)[:, None]
    near = [(around(x, peaks, rate, -PEAK_SECONDS, PEAK_SECONDS) * signs).max(axis=1) for x in (original, decoded)]
    return np.abs(near[0] - near[1])
