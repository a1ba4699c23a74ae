"""How far decoded samples are from the original ones, over the valid samples."""

import math
from typing import NamedTuple

import numpy as np

from ecgzip.model.measures.loops import moments_by_window
from ecgzip.model.record import Reals, Samples

WINDOW_SECONDS = 10


class Moments(NamedTuple):
    """Sums over a stretch of one channel, from which every measure follows."""

    valid: float = 0.0  # how many samples
    mean: float = 0.0
    spread: float = 0.0  # the sum of (x - mean)²
    squared_error: float = 0.0
    max_error: float = 0.0


class Errors(NamedTuple):
    """The differences between the original samples x and the decoded samples y of one channel.

    Only valid samples count. A PRD (percentage root-mean-square difference) is 0 if there is no error. It is None if
    there is an error and its denominator is zero, as it is for the PRDN of a flat signal.

    Attributes
    ----------
    max_error : int
        The largest absolute error of any sample, in ADC units.
    rms : float
        The root-mean-square error, in ADC units.
    prdn : float or None
        100 ‖x - y‖ / ‖x - mean(x)‖, in percent. This is the measure that the `prd` target limits.
    prd_zero : float or None
        100 ‖x - y‖ / ‖x - ADC zero‖, in percent.
    prd_raw : float or None
        100 ‖x - y‖ / ‖x‖, in percent.
    worst_10s_prdn : float or None
        The highest PRDN of the consecutive 10 s windows, in percent. Flat windows are left out, and so is a last window
        of less than 5 s. If no window remains, it equals `prdn`.
    """

    max_error: int
    rms: float
    prdn: float | None
    prd_zero: float | None
    prd_raw: float | None
    worst_10s_prdn: float | None


NO_ERRORS = Errors(0, 0.0, 0.0, 0.0, 0.0, 0.0)


def moments(original: Samples, decoded: Samples) -> Moments:
    return Moments(*moments_by_window(original, decoded, len(original), len(original) or 1)[0].tolist())


def window_moments(samples: Samples, window: int) -> Reals:
    """A row of Moments for each window."""
    return moments_by_window(samples, samples, window, window)


def merged(rows: Reals) -> Moments:
    return Moments(*_merged(rows).tolist())


def percent(squared_error: float, energy: float) -> float | None:
    if not squared_error:
        return 0.0
    return 100 * math.sqrt(squared_error / energy) if energy else None


def _merged(rows: Reals) -> Reals:
    """The moments of several stretches as those of one."""
    valid = rows[:, 0].sum()
    mean = (rows[:, 0] * rows[:, 1]).sum() / max(valid, 1)
    spread = (rows[:, 2] + rows[:, 0] * (rows[:, 1] - mean) ** 2).sum()
    return np.array([valid, mean, spread, rows[:, 3].sum(), rows[:, 4].max()])


class Tally:
    """Gathers one channel's errors block by block. Its 10 s windows do not depend on the blocks."""

    def __init__(self, rate: float, zero: int = 0) -> None:
        self._window = min(max(2, round(WINDOW_SECONDS * rate)), 2**40)
        self._zero = zero
        self._seen = 0
        self._total: Reals = np.zeros(5)
        self._open_window = np.zeros(5)
        self._worst = -1.0

    def add(self, original: Samples, decoded: Samples) -> None:
        rows = moments_by_window(original, decoded, self._window - self._seen % self._window, self._window)
        self._seen += len(original)
        self._total = _merged(np.vstack([self._total, rows]))
        rows[0] = _merged(np.vstack([self._open_window, rows[0]]))
        self._open_window = rows[-1].copy()
        closed = rows[:-1][rows[:-1, 2] > 0]
        self._worst = max(self._worst, float((closed[:, 3] / closed[:, 2]).max(initial=-1.0)))

    def errors(self) -> Errors:
        total, last = Moments(*self._total.tolist()), Moments(*self._open_window.tolist())
        prdn = percent(total.squared_error, total.spread)
        worst = self._worst
        if last.spread and (worst < 0 or 2 * last.valid >= self._window):
            worst = max(worst, last.squared_error / last.spread)
        return Errors(
            int(total.max_error),
            math.sqrt(total.squared_error / max(total.valid, 1)),
            prdn,
            percent(total.squared_error, total.spread + total.valid * (total.mean - self._zero) ** 2),
            percent(total.squared_error, total.spread + total.valid * total.mean**2),
            100 * math.sqrt(worst) if worst >= 0 else prdn,
        )
