"""Each class's mean beat, and the signal cut into rows that are aligned with it."""

import math
from typing import NamedTuple

import numpy as np

from ecgzip.algorithms.qrs.detector import Floats
from ecgzip.model.record import Reals
from ecgzip.payloads.beat.stream import template_levels
from ecgzip.payloads.beat.templates import add_beats, cut_beats
from ecgzip.payloads.beat.wavelet import analyse
from ecgzip.payloads.binary_coder.beat_grid import Beats

_SHRINKAGE = 0.3  # beats' worth of zeros in each mean, for the places that hardly any beat covers
_DRIFT_SECONDS = 0.7  # about one beat, so that the drift cannot follow the waves
_FEWEST_USUAL = 12  # beats of a class whose mean counts as a usual beat
_NO_SCORES = np.zeros((0, 0), np.int64)


class Means(NamedTuple):
    templates: Reals  # a row a class
    residual: Reals  # the signal without them


class BeatRows:
    """For the channels of one block."""

    def __init__(self, beats: Beats, count: int, rate: float) -> None:
        self.beats, self._rate = beats, rate
        self.members = [np.flatnonzero(beats.classes == kind) for kind in range(beats.class_count)]
        self._indicator = (beats.classes == np.arange(beats.class_count)[:, None]).astype(np.float32)
        weights = cut_beats(np.ones(count), beats)
        self._coverage = self._indicator @ weights
        self.weights = self._by_class(weights)  # with which each beat fades in and out

    def cut(self, signal: Reals) -> list[Floats]:
        """For each class, a row for each of its beats."""
        return self._by_class(cut_beats(signal, self.beats))

    def _by_class(self, rows: Floats) -> list[Floats]:
        return [rows] if len(self.members) == 1 else [rows[members] for members in self.members]

    def without_drift(self, signal: Reals, seconds: float) -> Reals:
        """The baseline's wander belongs to the wavelet's coarse bands, not to the templates."""
        span = min(max(1, round(seconds * self._rate)), len(signal))
        whole = len(signal) // span * span
        means = signal[:whole].reshape(-1, span) @ np.full(span, 1 / span)
        padded = np.concatenate([means[:1], means, means[-1:], means[-1:]])
        # A quadratic B-spline through the spans' means.
        u = (np.arange(span) + 0.5) / span
        basis = np.array([(1 - u) ** 2 / 2, 0.5 + u - u * u, u * u / 2])
        drift = (np.stack([padded[:-2], padded[1:-1], padded[2:]], axis=1) @ basis).ravel()[: len(signal)]
        return np.subtract(signal, drift, out=drift)

    def means(self, signal: Reals) -> Means:
        sums = self._indicator @ cut_beats(self.without_drift(signal, _DRIFT_SECONDS), self.beats)
        templates, residual = (sums / (self._coverage + _SHRINKAGE)).astype(np.float64), signal.copy()
        # Between beats the templates must be level with nothing.
        templates -= np.median(templates[0, self.beats.before // 8 : self.beats.before]) * (self._coverage > 0)
        for kind, row in enumerate(templates):
            add_beats(residual, self.beats, kind, row[None], _NO_SCORES, -1.0)
        return Means(templates, residual)

    def departure(self, means: Means) -> Reals:
        """The signal less the usual beats. A class of only a few is not usual: its mean may be what stands out."""
        rare = [kind for kind, members in enumerate(self.members) if kind and len(members) < _FEWEST_USUAL]
        departure = means.residual.copy() if rare else means.residual
        for kind in rare:
            add_beats(departure, self.beats, kind, means.templates[kind][None], _NO_SCORES)
        return departure

    def weighted_coefficients(self, means: Means) -> Reals:
        """The templates' wavelet coefficients, scaled so that they cost what the residual's do at the same step."""
        levels = template_levels(self.beats)
        pairs = zip(means.templates, self.members, strict=True)
        return np.concatenate([analyse(row, levels) * math.sqrt(len(members)) for row, members in pairs])
