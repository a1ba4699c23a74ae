"""The taps from which a fit may choose, each as ramp, back, track and offset."""

import functools
import math

import numpy as np

from ecgzip.algorithms.lossless.efforts import Effort
from ecgzip.model.record import Samples
from ecgzip.payloads.lanes.predictor import DEVIATION, HUM, LONGEST_HUM, RESIDUAL, SHORTEST_HUM, Numbers, Window

_DERIVED_HISTORY = 4
_DERIVED_REFERENCES = 2  # III, aVR, aVL and aVF share the rounding errors of only two leads
_HUM_HISTORY = 4  # samples: enough to whiten the hum as the deviations are
_MAINS = (50, 60)  # Hz
_HUM_SECONDS = 16  # that are enough to tell which
_NEAR_RATE, _FAR_RATE = 54, 24  # codes: the coefficients of the nearest samples change fastest
_MOST_RESIDUALS = 11  # so the last of twelve leads draws on all the others

Tap = tuple[int, int, int, int]


@functools.lru_cache(maxsize=256)
def ordinary_taps(effort: Effort, backs: tuple[int, ...], hum_period: int, ramps: int) -> Numbers:
    """`backs` are the earlier channels that may be drawn on, the nearest first."""
    references = backs[: effort.references]
    # A single earlier channel's residual tells little that its deviations do not, and it takes time to keep.
    residuals = backs[:_MOST_RESIDUALS] if effort.residuals and len(backs) > 1 else ()
    taps = _deviations(0, effort.history, references, *effort.around)
    if hum_period:
        lags = range(max(SHORTEST_HUM, hum_period - 1), hum_period + _HUM_HISTORY + 1)
        taps += [(ramp, 0, HUM, -lag) for ramp in range(ramps + 1) for lag in lags]
    for ramp in range(1, ramps + 1):
        taps += _deviations(ramp, effort.ramp_history, references, effort.ramp_history // 3, effort.ramp_history // 3)
    return _in_order(taps + [(ramp, back, RESIDUAL, 0) for ramp in range(ramps + 1) for back in residuals])


@functools.lru_cache(maxsize=64)
def derived_taps(backs: tuple[int, ...]) -> Numbers:
    return _in_order(_deviations(0, _DERIVED_HISTORY, backs[:_DERIVED_REFERENCES], 1, 1))


def _deviations(ramp: int, history: int, backs: tuple[int, ...], before: int, after: int) -> list[Tap]:
    from_history = [(ramp, 0, DEVIATION, -lag) for lag in range(1, history + 1)]
    return from_history + [(ramp, back, DEVIATION, offset) for back in backs for offset in range(-before, after + 1)]


def _in_order(taps: list[Tap]) -> Numbers:
    """That in which the payload sums them."""
    return np.array(sorted(taps, key=lambda tap: (tap[0], -tap[1], -tap[2], tap[3])), np.int64)


def learned_windows(effort: Effort, backs: tuple[int, ...]) -> list[Window]:
    if not effort.learned:
        return []
    windows = [Window(0, -effort.learned, effort.learned - 2, _FAR_RATE), Window(0, -2, 2, _NEAR_RATE)]
    for back in backs[: effort.references]:
        windows += [Window(back, -5, 4, _FAR_RATE), Window(back, -1, 3, _NEAR_RATE)]
    return windows


def hum_period(levels: list[Samples], rate: float) -> int:
    """The fewest samples that hold whole cycles of the stronger mains frequency; 0 if those are too many."""
    second = round(rate)
    seconds = len(levels[0]) // max(second, 1)
    if second < 2 * min(_MAINS) or not seconds:
        return 0
    some = [level[: seconds * second].reshape(seconds, second)[:: -(-seconds // _HUM_SECONDS)] for level in levels]
    signs = np.sign(np.diff(np.concatenate(some).astype(np.float32)))  # in which the QRS counts for little
    phases = (2 * np.pi / rate * np.outer(np.arange(second - 1), _MAINS)).astype(np.float32)
    mains = _MAINS[np.hypot(signs @ np.cos(phases), signs @ np.sin(phases)).sum(axis=0).argmax()]
    period = second // math.gcd(second, mains)
    period *= math.ceil(SHORTEST_HUM / period)
    return period if period <= LONGEST_HUM else 0
