"""The envelope of the QRS band, over all channels."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ecgzip.algorithms.qrs.loops import add_filtered, reduced_by
from ecgzip.model.record import Samples

Floats = NDArray[np.float32]

_QRS_HZ, _QRS_SIGMA = 15.0, 0.025  # a Gabor filter that passes about 8 to 22 Hz
_SMOOTHING = 0.12  # s: one QRS complex


def envelope_of(channels: Sequence[Samples], factor: int, rate: float) -> Floats:
    """At `rate`, which is the channels' divided by `factor`."""
    seconds = np.arange(-round(2.5 * _QRS_SIGMA * rate), round(2.5 * _QRS_SIGMA * rate) + 1) / rate
    gabor = (np.exp(-0.5 * (seconds / _QRS_SIGMA) ** 2) * np.sin(2 * np.pi * _QRS_HZ * seconds)).astype(np.float32)
    window = np.hanning(2 * round(0.75 * _SMOOTHING * rate) + 1).astype(np.float32)
    count, margin = len(channels[0]) // factor, len(window) // 2
    energy = np.zeros(count + 2 * margin + 64, np.float32)
    for samples in channels:
        reduced = reduced_by(np.ascontiguousarray(samples), factor, len(gabor) // 2)
        add_filtered(reduced, gabor, count, True, energy[margin:])
    envelope = np.zeros(count, np.float32)
    add_filtered(energy, window, count, False, envelope)
    return np.sqrt(envelope, out=envelope)
