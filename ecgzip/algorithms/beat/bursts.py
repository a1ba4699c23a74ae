"""Under a size, keeps a burst of broadband noise from taking the bytes that the rest of its block needs.

Only noise is given up: in windows whose finest band is noisy, the coefficients that do not stand out from it, from the
finest band down and no further than needed. A fast rhythm or a tall beat leaves the finest band quiet, and is kept.
"""

import math
from dataclasses import replace

import numpy as np

from ecgzip.algorithms.task import Lead
from ecgzip.model.record import HIGHEST
from ecgzip.payloads.beat.wavelet import analyse, band_edges, synthesise

_WINDOW_SECONDS = 1.4  # or the power of two of samples that is nearest
_FEWEST = 32  # coefficients of a band in a window, which leaves what lies below about 10 Hz alone
_NOISY = 4  # times the usual median size of a band's coefficients
_LEAST_USUAL = 0.5  # ADC units, where a band is usually silent
_STANDS_OUT = 4.5  # times the window's median size: three standard deviations
_MOST_SHARE = 0.1  # of a channel's bytes may go to bursts


def without_bursts(lead: Lead, budget: float) -> Lead:
    """The same lead, unless its bursts would take too much of `budget` bytes."""
    count, window = len(lead.samples), 1 << max(0, round(math.log2(_WINDOW_SECONDS * lead.rate)))
    levels, windows = (window // _FEWEST).bit_length() - 1, count // window
    if levels < 1 or windows < 3:
        return lead
    coefficients, edges = analyse(lead.samples.astype(np.float64), levels), band_edges(count, levels)
    removed = np.zeros(count, np.int32)
    bands, is_burst = [], np.ones(windows, bool)
    for level in range(1, levels + 1):
        span = slice(edges[-level - 1], edges[-level - 1] + windows * (window >> level))
        rows = coefficients[span].reshape(windows, -1)
        noise = np.sort(np.abs(rows, dtype=np.float32), axis=1)[:, rows.shape[1] // 2]
        excess = np.maximum(noise / (_NOISY * max(float(np.median(noise)), _LEAST_USUAL)), 1)
        is_burst &= excess > 1
        if not is_burst.any():
            break
        bits = rows.shape[1] * float(np.log2(_NOISY * excess[is_burst]).sum())
        bands.append((span, is_burst[:, None] & (np.abs(rows) < _STANDS_OUT * noise[:, None]), bits))
    while sum(bits for *_, bits in bands) > _MOST_SHARE * 8 * budget:
        span, is_noise, _ = bands.pop(0)
        removed[span] = np.rint(coefficients[span] * is_noise.ravel()).clip(-HIGHEST, HIGHEST)
    if not removed.any():
        return lead
    samples = np.rint(lead.samples - synthesise(removed, 1.0, levels)).clip(-HIGHEST, HIGHEST)
    return replace(lead, samples=samples.astype(np.int32))
