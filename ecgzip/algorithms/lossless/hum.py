"""Finds the period of the mains hum."""

import math

import numpy as np

from ecgzip.model.record import Samples
from ecgzip.payloads.lanes.predictor import LONGEST_HUM, SHORTEST_HUM

_MAINS = (50, 60)  # Hz
_HUM_SECONDS = 16  # that are enough to tell which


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
