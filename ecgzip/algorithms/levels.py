"""Structure in the sample values themselves: few values in use, or a lead that follows from others."""

import math

import numpy as np

from ecgzip.payloads.predictor import MIX_BITS, MOST_VALUES, Mix
from ecgzip.records.model import Reals, Samples

_GLANCE = 4096  # samples that are enough to rule an alphabet out, or to fit a mix
_ENTRY_BITS = 2.0  # about what an alphabet pays for each value


def find_alphabet(samples: Samples) -> tuple[Samples | None, Samples]:
    """The values of a rescaled ADC and each sample's position among them, if that pays; else the samples.

    Values that do not occur are filled in, so that positions stay proportional to voltage and predictable.
    """
    glance = np.sort(samples[:: max(1, len(samples) // _GLANCE)]).astype(np.int64)
    dense = glance[len(glance) // 5 : len(glance) - len(glance) // 5]
    steps = np.diff(dense)
    steps = steps[steps > 0]
    if len(steps) > 8 and steps.mean() < 1.05:
        return None, samples
    low, high = int(samples.min()), int(samples.max())
    small = high - low < 1 << 20
    values = np.flatnonzero(np.bincount(samples - np.int32(low))) + low if small else np.unique(samples).astype(np.int64)
    gaps = np.diff(values)
    if not 1 < len(values) <= min(MOST_VALUES, len(samples) // 2):
        return None, samples
    inner = gaps[np.searchsorted(values, dense[0]) : np.searchsorted(values, dense[-1])]
    inner = inner if len(inner) > 8 else gaps
    step = float(inner[inner < 2.2 * np.median(inner)].mean())
    # Whole gaps round a fractional step up or down, and a gap of either size hides no value.
    pieces = np.where(gaps <= max(math.ceil(step), 1.45 * step), 1, np.rint(gaps / step)).astype(np.int64)
    size = int(pieces.sum()) + 1
    if size > min(MOST_VALUES, 4 * len(samples)) or 0.6 * len(samples) * math.log2(step) < _ENTRY_BITS * size + 0.02 * len(samples):
        return None, samples
    positions = np.append(0, np.cumsum(pieces))
    alphabet = np.floor(np.interp(np.arange(size), positions, values) + 0.5).astype(np.int32)
    if not small:
        return alphabet, np.searchsorted(alphabet, samples).astype(np.int32)
    table = np.zeros(high - low + 1, np.int32)
    table[values - low] = positions
    return alphabet, table.take(samples - np.int32(low))


def find_mixes(levels: list[Samples]) -> list[Mix | None]:
    """For each channel, the one or two earlier ones from which it follows to within rounding, if any do."""
    mixes: list[Mix | None] = [None] * len(levels)
    if len(levels) < 2 or len(levels[0]) < 64:
        return mixes
    table = np.array([level[:: max(1, len(level) // _GLANCE)] for level in levels], np.float64)
    means = table.mean(axis=1)
    table -= means[:, None]
    covariance = table @ table.T / table.shape[1] + 1e-6 * np.eye(len(levels))
    variance = np.diag(covariance)
    for channel in range(1, len(levels)):
        # The variance that each pair of earlier channels leaves; on the diagonal, each single one.
        block, cross, own = covariance[:channel, :channel], covariance[channel, :channel], variance[:channel]
        left = variance[channel] - cross**2 / own
        rest = np.maximum(own - block**2 / own[:, None], 1e-4)
        pairs = left[:, None] - (cross - block * (cross / own)[:, None]) ** 2 / rest
        np.fill_diagonal(pairs, left - 0.01)
        sources = sorted(set(np.unravel_index(pairs.argmin(), pairs.shape)))
        roughness = np.abs(np.diff(levels[channel][:_GLANCE].astype(np.float64), 2)).mean() if pairs.min() < 4 else 0
        if pairs.min() < min(4.0, roughness**2):
            weights = np.linalg.solve(block[np.ix_(sources, sources)], cross[sources])
            if np.abs(weights).max() < 100 and np.abs(means).max() < 1e6:
                mixes[channel] = _rounded_mix(levels[: channel + 1], [channel - int(source) for source in sources], weights)
    return mixes


def _rounded_mix(levels: list[Samples], backs: list[int], weights: Reals) -> Mix:
    """Weights near a half are that half. The offset centres what the sum leaves."""
    halves = np.rint(2 * weights) / 2
    exact = np.abs(weights - halves).max() < 0.004
    weights = halves if exact else np.rint(weights * 2**13) / 2**13
    stride = max(1, len(levels[0]) // _GLANCE)
    rest = levels[-1][::stride] - sum(weight * levels[-1 - back][::stride] for back, weight in zip(backs, weights, strict=True))
    offset = round(float(rest.mean()) * 16) << MIX_BITS - 4
    return Mix(backs, [round(weight * 2**MIX_BITS) for weight in weights], offset)
