"""wfdb's XQRS detector, with a vectorised search for peaks. Its own takes 7 s for half an hour, and finds the same."""

from unittest import mock

import numpy as np

from ecgzip.bench.beats import Times
from ecgzip.model.record import Reals


def detect(millivolts: Reals, rate: float) -> Times:
    from wfdb.processing import qrs

    with mock.patch.object(qrs, "find_local_peaks", local_peaks):
        return np.asarray(qrs.xqrs_detect(millivolts, rate, verbose=False), np.int64)


def local_peaks(signal: Reals, radius: int) -> Times:
    """The samples that none from `radius` before to less than that after exceeds; of close ones, the first."""
    if signal.min() == signal.max():
        return np.empty(0, np.int64)
    tops, covered = np.pad(signal, (radius, radius - 1), constant_values=-np.inf), 1
    while covered < 2 * radius:
        more = min(covered, 2 * radius - covered)
        tops, covered = np.maximum(tops[:-more], tops[more:]), covered + more
    peaks: list[int] = []
    for time in np.flatnonzero(signal == tops).tolist():
        if not peaks or time >= peaks[-1] + radius:
            peaks.append(time)
    return np.array(peaks, np.int64)
