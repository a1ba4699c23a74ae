"""Tells a channel's ordinary stretches from its artefacts, so that those do not loosen a target for the rest."""

import math

import numpy as np

from ecgzip.model.measures import Moments, merged, window_moments
from ecgzip.model.promise import Bound, Promise
from ecgzip.model.record import Reals, Samples, Signal

_MOST_LOOSENING = 1.4  # times the RMS error that the ordinary stretches alone would allow
_WINDOW_SECONDS = 2  # nearly always holds a beat
_FEWEST_SAMPLES = 16  # of a window, for slow signals
_WILD = 4  # times the usual window's energy: a railed lead, a burst of noise, a swing of the baseline
_FLAT = 0.01  # times its variance: a lead that is off, and needs none of its allowance


def steady_bound(promise: Promise, signal: Signal, samples: Samples, channel: int, rate: float) -> Bound:
    """What an encoder takes of what the promise allows: not much more than it could without the artefacts."""
    if not promise.bounds_squared_error:
        return promise.bound(signal, samples, channel)
    allowed, ordinary = (promise.bound(signal, portion, channel) for portion in _whole_and_ordinary(samples, rate))
    if allowed.squared_error is None or ordinary.squared_error is None:
        return allowed
    return allowed._replace(squared_error=min(allowed.squared_error, _MOST_LOOSENING**2 * ordinary.squared_error))


def _whole_and_ordinary(samples: Samples, rate: float) -> tuple[Moments, Moments]:
    """The moments of all valid samples, and of those in windows that are neither wild nor flat."""
    window = max(_FEWEST_SAMPLES, min(round(_WINDOW_SECONDS * rate), len(samples)))
    rows = window_moments(samples, window)
    whole, rows = merged(rows), rows[rows[:, 2] > 0]
    counts, means, variances = rows[:, 0], rows[:, 1], rows[:, 2] / rows[:, 0]
    if not (is_full := 2 * counts >= window).any():
        return whole, whole
    usual = _low_median(variances[is_full])
    is_lively = variances >= _FLAT * usual
    centre = np.median(means[is_full & is_lively & (variances <= _WILD * usual)])
    energies = variances + (means - centre) ** 2
    return whole, merged(rows[is_lively & (energies <= _WILD * _low_median(energies[is_full & is_lively]))])


def _low_median(values: Reals) -> float:
    """One below the middle, since an artefact also spoils the windows that hold its ends."""
    return float(np.sort(values)[max(0, (len(values) - 3) // 2)])


def ordinary_sigma(samples: Samples, rate: float) -> float:
    ordinary = _whole_and_ordinary(samples, rate)[1]
    return math.sqrt(ordinary.spread / max(ordinary.valid, 1))
