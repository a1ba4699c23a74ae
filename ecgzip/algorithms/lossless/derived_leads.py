"""Finds leads that follow from earlier ones to within rounding, as III, aVR, aVL and aVF do from I and II."""

import numpy as np

from ecgzip.model.record import Reals, Samples
from ecgzip.payloads.predictive.mixing import MIX_BITS
from ecgzip.payloads.predictive.predictor import Mix

_GLANCE = 700  # samples that are enough to fit two weights
_LARGEST_VARIANCE = 4.0  # of what a mix may leave


def find_mixes(levels: list[Samples]) -> list[Mix | None]:
    """For each channel, the one or two earlier ones from which it follows, if any do."""
    count = len(levels)
    mixes: list[Mix | None] = [None] * count
    if count < 2 or len(levels[0]) < 64:
        return mixes
    table = np.array([level[:: max(1, len(level) // _GLANCE)] for level in levels], np.float64)
    means = table.mean(axis=1)
    table -= means[:, None]
    covariance = table @ table.T / table.shape[1] + 1e-6 * np.eye(count)
    # left[c, j, k] is the variance of c that j and k leave, and left[c, j, j] that which j alone leaves.
    variance = np.diag(covariance)
    slope = covariance / variance
    alone = np.maximum(variance[:, None] - covariance * slope, 1e-4)
    left = alone[:, :, None] - (covariance[:, None, :] - slope[:, :, None] * covariance) ** 2 / alone.T
    number = np.arange(count)
    left[:, number, number] = alone - 0.01
    left[number[:, None, None] <= np.maximum.outer(number, number)] = np.inf
    least = left.min(axis=(1, 2))
    for channel in np.flatnonzero(least < _LARGEST_VARIANCE).tolist():
        middle = levels[channel][len(levels[channel]) // 3 :][:_GLANCE].astype(np.float64)
        if least[channel] < np.abs(middle[2:] - 2 * middle[1:-1] + middle[:-2]).mean() ** 2:  # or its past does better
            sources = sorted(set(divmod(int(left[channel].argmin()), count)))
            weights = np.linalg.solve(
                covariance[sources][:, sources] * (1 + 1e-12 * np.eye(len(sources))), covariance[channel, sources]
            )
            if np.abs(weights).max() < 100 and np.abs(means).max() < 1e8:
                mixes[channel] = _rounded(
                    [channel - source for source in sources], weights, means[channel], means[sources]
                )
    return mixes


def _rounded(backs: list[int], weights: Reals, mean: float, source_means: Reals) -> Mix:
    """Weights near a half are that half. The offset centres what the sum leaves."""
    halves = np.rint(2 * weights) / 2
    weights = halves if np.abs(weights - halves).max() < 0.004 else np.rint(weights * 2**13) / 2**13
    offset = round(float(mean - weights @ source_means) * 16)
    return Mix(backs, [round(weight * 2**MIX_BITS) for weight in weights.tolist()], offset)
