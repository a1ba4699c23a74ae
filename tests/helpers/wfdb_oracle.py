"""Holds ecgzip.wfdb against the wfdb package, field by field."""

from pathlib import Path

import numpy as np
import wfdb

import ecgzip.wfdb as ours


def same(one, other):
    if type(one) is not type(other):
        return False
    if isinstance(one, np.ndarray):
        return one.dtype == other.dtype and np.array_equal(one, other, equal_nan=one.dtype.kind == "f")
    if isinstance(one, list | tuple):
        return len(one) == len(other) and all(map(same, one, other))
    if isinstance(one, dict):
        return list(one) == list(other) and all(same(one[key], other[key]) for key in one)
    if type(one).__module__.startswith("wfdb"):
        return same(vars(one), vars(other))
    return one.equals(other) if hasattr(one, "equals") else one == other


def calls(original):
    header = wfdb.rdheader(original)
    length, last = header.sig_len or 100, max(0, header.n_sig - 1)
    span = {"sampfrom": length // 3, "sampto": length // 3 + min(1001, length // 4 + 1)}
    yield from [("rdheader", {}), ("rdheader", {"rd_segments": True}), ("rdrecord", {})]
    yield from [("rdsamp", {}), ("rdsamp", span), ("rdsamp", span | {"channels": [last], "return_res": 32})]
    yield "rdsamp", {"sampto": span["sampto"], "channels": list(range(last, -1, -1)), "return_res": 32}
    yield "rdsamp", span | {"return_res": 16}
    yield "rdrecord", {"sampfrom": max(0, length - 7)}
    yield "rdrecord", span | {"physical": False, "return_res": 32, "channels": [last]}
    yield "rdrecord", span | {"smooth_frames": False}
    yield "rdrecord", span | {"m2s": False, "physical": False}
    for path in Path(original).parent.glob(f"{Path(original).name}.*"):
        if path.suffix[1:] in ("atr", "qrs", "ecg", "pu", "q1c", "ii", "st", "apn", "man"):
            yield "rdann", {"extension": path.suffix[1:]}
            yield "rdann", span | {"extension": path.suffix[1:], "shift_samps": True, "summarize_labels": True}


def compare_all(original, packed):
    """Returns how many of the calls wfdb could answer."""
    count = 0
    try:
        listed = list(calls(str(original)))
    except Exception:
        return 0
    for function, keywords in listed:
        try:
            expected = getattr(wfdb, function)(str(original), **keywords)
        except Exception:
            continue
        assert same(getattr(ours, function)(packed, **keywords), expected), (packed, function, keywords)
        count += 1
    return count
