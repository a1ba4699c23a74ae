"""Reference beats from a record's annotations, and how well other beats match them. Only benchmarks read these."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgzip.errors import InputError

Times = NDArray[np.int64]

MATCH_SECONDS = 0.15
_NORMAL, _ECTOPIC, _OTHER = "NLRB", "AaJSVrFejnE", "/fQ?"  # WFDB's beat labels; the last are paced or unknown


class Reference(NamedTuple):
    times: Times  # in frames
    normal: NDArray[np.bool_]
    ectopic: NDArray[np.bool_]


def reference_beats(header: Path) -> Reference:
    import wfdb

    if not header.with_suffix(".atr").is_file():
        raise InputError(f"{header}: this measure needs reference beats in {header.stem}.atr; use an annotated record")
    marks = wfdb.rdann(str(header.absolute().with_suffix("")), "atr")
    labels = np.array(marks.symbol, str)
    beats = np.isin(labels, list(_NORMAL + _ECTOPIC + _OTHER))
    return Reference(marks.sample[beats], np.isin(labels[beats], list(_NORMAL)), np.isin(labels[beats], list(_ECTOPIC)))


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
