"""Sorts beats into classes of one shape, and aligns each with its class to a quarter of a sample."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgzip.algorithms.qrs.detector import Floats, Times, detect_beats
from ecgzip.model.record import Samples

_HALF_WIDTH = 0.075  # s of the QRS complex that are compared
_REACH = 0.036  # s by which a beat may move
_MOST_CHANNELS = 3  # the heart's vector has three dimensions, so more leads tell little more
_GLANCE = 20_000  # samples that are enough to find the liveliest leads
_SLOPE_RATE = 200  # Hz: slopes over about 5 ms are free of the baseline, and not all noise at a high rate
_CLOSEST = 32  # quarters of a sample between two beats: the beat grid holds one in eight samples
_CANDIDATES = 12  # beats that are tried as a new class in each round
_LEAST_GAIN = 8.0  # in natural logarithms of misfit: a class that saves less does not pay for its template
_TRIAL_BEATS = 600  # on how many beats classes are chosen
_FEWEST_TO_SPLIT = 6  # beats, for a second class
_ROUNDS = 3  # of adding classes, each followed by a step of k-means
_LEAST_MISFIT = 1e-3  # of the mean energy: no beat fits better than its noise allows


def aligned_beats(
    channels: Sequence[Samples], rate: float, most_classes: int, least_gain: float, tolerated: float = 0.0
) -> tuple[Times, Times]:
    """Positions in quarters of a sample, and classes, the commonest first.

    A further class must take away the share `least_gain` of the typical beat's misfit, summed over the beats.
    A misfit with an energy below `tolerated` hardly counts.
    """
    if len(channels) > _MOST_CHANNELS:
        liveliness = [np.abs(np.diff(samples[:_GLANCE].astype(np.float32))).sum() for samples in channels]
        channels = [channels[number] for number in np.argsort(liveliness, kind="stable")[-_MOST_CHANNELS:]]
    centres = detect_beats(channels, rate)
    half, reach = round(_HALF_WIDTH * rate), max(2, round(_REACH * rate))
    centres = centres[(centres > half + reach) & (centres < len(channels[0]) - half - reach - 1)]
    if len(centres) < 2:
        return centres[:0], centres[:0]
    lag = max(1, round(rate / _SLOPE_RATE))
    cuts = [sliding_window_view(samples, 2 * (half + reach) + 2)[centres - half - reach - 1] for samples in channels]
    wide = np.stack(cuts, axis=1).astype(np.float32)
    beats = _Beats(wide[:, :, lag:] - wide[:, :, :-lag], reach)

    trial = _Beats(beats.wide[:: -(-len(centres) // _TRIAL_BEATS)], reach)
    shapes = trial.grow(most_classes, least_gain, tolerated)
    scores = beats.scores(shapes)
    classes, shifts = _best(scores)
    beat = np.arange(len(centres))
    shifts = np.clip(shifts, 1, 2 * reach - 1)
    # The peak of the parabola through the best score and its neighbours.
    left, middle, right = (scores[beat, classes, shifts + step] for step in (-1, 0, 1))
    fraction = np.clip(0.5 * (right - left) / np.maximum(2 * middle - left - right, 1e-6), -1, 1)
    positions = np.rint(4 * (centres + shifts - reach + fraction)).astype(np.int64)
    keep = np.append(True, np.diff(positions) > _CLOSEST)
    return positions[keep], by_frequency(classes[keep])


def by_frequency(classes: Times) -> Times:
    """The same classes numbered from the commonest, with no number unused."""
    return np.argsort(np.argsort(-np.bincount(classes), kind="stable"))[classes].astype(np.int64)


def _best(scores: Floats) -> tuple[Times, Times]:
    return np.divmod(scores.reshape(len(scores), -1).argmax(axis=1), scores.shape[2])


class _Beats:
    """Beats by channel by sample, with `reach` spare samples on both sides."""

    def __init__(self, wide: Floats, reach: int) -> None:
        self.wide, self._reach = wide, reach
        self._views = sliding_window_view(wide, wide.shape[2] - 2 * reach, axis=2)

    def scores(self, shapes: Floats) -> Floats:
        """By beat, shape and shift: how much of the beat's energy the shape takes away."""
        count, channels, width = self.wide.shape
        padded = np.zeros((len(shapes), channels, width + 2 * self._reach), np.float32)
        padded[:, :, 2 * self._reach : width] = shapes
        shifted = sliding_window_view(padded, width, axis=2)[:, :, ::-1].transpose(0, 2, 1, 3)
        products = self.wide.reshape(count, -1) @ shifted.reshape(-1, channels * width).T
        return 2 * products.reshape(count, len(shapes), -1) - (shapes * shapes).sum(axis=(1, 2))[:, None]

    def refined(self, shapes: Floats) -> tuple[Floats, Floats]:
        """One step of k-means: each shape becomes the mean of its beats. Also the beats' scores before it."""
        scores = self.scores(shapes)
        classes, shifts = _best(scores)
        beat = np.arange(len(classes))
        members = (classes == np.unique(classes)[:, None]).astype(np.float32)
        means = members / members.sum(axis=1, keepdims=True) @ self._views[beat, :, shifts].reshape(len(beat), -1)
        return means.reshape(-1, *shapes.shape[1:]), scores[beat, classes, shifts]

    def grow(self, most: int, least_gain: float, tolerated: float) -> Floats:
        """Starts from the median beat, and adds the badly fitted beats that help most."""
        centred = self._views[:, :, self._reach]
        energy = (self.wide * self.wide).sum(axis=(1, 2))
        floor = _LEAST_MISFIT * energy.mean() + 1e-3 + tolerated
        shapes = self.refined(centred[np.argsort(energy)[len(energy) // 2]][None])[0]
        for _ in range(_ROUNDS):
            shapes, fit = self.refined(shapes)
            if len(shapes) >= most or len(energy) < _FEWEST_TO_SPLIT:
                break
            misfit = np.maximum(energy - fit, 0) + floor
            # Bits follow the logarithm of the misfit, so a few wild beats must not claim every class.
            weights = np.cumsum(np.sqrt(misfit) * misfit**0.25, dtype=np.float64)
            picks = np.unique(np.searchsorted(weights, (np.arange(_CANDIDATES) + 0.5) / _CANDIDATES * weights[-1]))
            offers = np.maximum(energy[:, None] - self.scores(centred[picks]).max(axis=2), 0) + floor
            offers[picks, np.arange(len(picks))] = misfit[picks]
            before = len(shapes)
            while len(shapes) < most:
                gains = np.log(np.maximum(misfit[:, None] / offers, 1)).sum(axis=0)
                if gains.max() < max(least_gain * len(energy), _LEAST_GAIN):
                    break
                shapes = np.concatenate([shapes, centred[picks[gains.argmax()]][None]])
                misfit = np.minimum(misfit, offers[:, gains.argmax()])
            if len(shapes) == before:
                return shapes
        return self.refined(shapes)[0]
