"""How far a lossy file moves the Q, R, S and T amplitudes and the ST level of each beat.

The waves are found in the original, in fixed windows around each QRS complex, and are measured in the same windows in
both signals. This needs no marks, but it is no delineation: a very wide QRS complex reaches beyond its window.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ecgzip.bench.beats import Times, around
from ecgzip.model.record import Reals, Samples

WAVES = ("q", "r", "s", "t", "st")
Changes = dict[str, dict[str, Any]]  # for each wave, the "count" of those measured, and their "mean" and "max" in µV

# In seconds from the QRS complex. Each amplitude is taken from the mean of the PR segment.
PR, ST = (-0.08, -0.06), (0.10, 0.12)
_Q_FROM, _R_REACH, _S_TO = -0.06, 0.05, 0.08
_T, _T_SHARE = (0.15, 0.45), 0.65  # the T wave also ends within this share of the interval to the next beat
_LEAST = 20  # µV; a smaller deflection is not counted as a wave


def changes(original: Samples, decoded: Samples, beats: Times, rate: float, microvolts: float) -> Changes:
    """Measure one channel. `microvolts` is the size of an ADC unit, and is negative if the gain is."""
    offsets = np.arange(round(PR[0] * rate), round(_T[1] * rate) + 1)

    def during(start: float, stop: float) -> np.ndarray:
        return (offsets >= round(start * rate)) & (offsets <= round(stop * rate))

    intervals = np.diff(beats, append=np.iinfo(np.int32).max + beats[-1:])
    whole = (beats + offsets[0] >= 0) & (beats + offsets[-1] < len(original))
    before, after = (microvolts * around(x, beats[whole], rate, PR[0], _T[1]) for x in (original, decoded))
    before, after = (rows - rows[:, during(*PR)].mean(axis=1, keepdims=True) for rows in (before, after))
    qrs, t_wave = during(-_R_REACH, _R_REACH), during(*_T) & (offsets <= _T_SHARE * intervals[whole, None])
    has_r = _highest(before, qrs) >= _LEAST
    # A complex without an R wave, called QS, counts as a Q wave.
    r_peak = np.where(has_r, offsets[np.where(qrs, before, -np.inf).argmax(axis=1)], offsets[-1])[:, None]
    t_sign = np.where(_highest(before, t_wave) >= _highest(-before, t_wave), 1, -1)[:, None]
    windows = {
        "q": (-1, during(_Q_FROM, _S_TO) & (offsets < r_peak)),
        "r": (1, qrs),
        "s": (-1, during(_Q_FROM, _S_TO) & (offsets > r_peak)),
        "t": (t_sign, t_wave),
    }
    found = {}
    for wave, (sign, window) in windows.items():
        was, now = _highest(sign * before, window), _highest(sign * after, window)
        found[wave] = now[was >= _LEAST] - was[was >= _LEAST]
    found["st"] = (after - before)[:, during(*ST)].mean(axis=1)
    return {wave: _summary(np.abs(moved)) for wave, moved in found.items()}


def pooled(parts: Sequence[Changes]) -> Changes:
    """Combine several channels or records."""
    total = {}
    for wave in WAVES:
        measured = [part[wave] for part in parts if part[wave]["count"]]
        count = sum(part["count"] for part in measured)
        mean = sum(part["mean"] * part["count"] for part in measured) / count if count else None
        total[wave] = {"count": count, "mean": mean, "max": max((part["max"] for part in measured), default=None)}
    return total


def _highest(rows: Reals, window: np.ndarray) -> Reals:
    return np.where(window, rows, -np.inf).max(axis=1)


def _summary(moved: Reals) -> dict[str, Any]:
    if not len(moved):
        return {"count": 0, "mean": None, "max": None}
    return {"count": len(moved), "mean": float(moved.mean()), "max": float(moved.max())}
