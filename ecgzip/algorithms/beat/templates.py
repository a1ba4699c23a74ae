"""Fits the beat payload's templates: each class's mean beat, and the principal components of its beats."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgzip.algorithms.beat.scores import quantise_scores, take_away
from ecgzip.algorithms.beats.detector import Floats
from ecgzip.model.record import Reals, Samples
from ecgzip.payloads.beat.bands import BandCoder
from ecgzip.payloads.beat.stream import (
    COARSE,
    Template,
    step_code,
    step_size,
    template_levels,
)
from ecgzip.payloads.beat.templates import add_beats, cut_beats
from ecgzip.payloads.beat.wavelet import analyse, synthesise
from ecgzip.payloads.binary_coder.beat_grid import Beats

_DRIFT_SECONDS = 0.7  # about one beat, so that the drift cannot follow the waves
_BACKFITS = 3  # overlap and drift are small beside a beat, so the means settle at once
_SHRINKAGE = 0.3  # beats' worth of zeros in each mean, for the places that hardly any beat covers
_FEWEST_MEMBERS = 12  # of a class that gets principal components
_MEMBERS_PER_COMPONENT = 4  # with fewer, a component would only spell out single beats
_COMPONENT_STEP, _COMPONENT_PRICE = 1.1, 0.15  # the step is times step / √uses; generous, as the residual can mend it
_COMPONENT_BITS = 400  # about what one costs
_FREE_VARIANCE = 0.15  # in squared steps: the residual's quantiser drops this much at no cost
_WILDEST = 5.0  # how many times the median energy a beat may weigh in choosing directions
_SPARE_DIRECTIONS, _ITERATIONS = 4, 3  # subspace iteration finds the weakest wanted ones sooner with a few to spare

_SCORE_STEP = 1.2  # in steps of the residual, which can mend what the scores miss
_SCORE_ROUNDING = 0.42  # below a half, since the score that the payload expects is the cheapest
_SCORE_RIDGE = 0.05  # in squared score steps: a beat that has room for little of a component gets a small score
_LARGEST_SCORE = 1e8  # well within the payload's range
_LEAST_MISS = 0.3  # a miss below about this rounds to zero, so being closer saves nothing
_NO_SCORES = np.zeros((0, 0), np.int64)


class Means(NamedTuple):
    templates: Reals  # a row a class
    residual: Reals  # the signal without them


class TemplateFitter:
    """For the channels of one block."""

    def __init__(self, beats: Beats, count: int, rate: float) -> None:
        self.beats = beats
        self._drift_span = max(1, round(_DRIFT_SECONDS * rate))
        self._members = [np.flatnonzero(beats.classes == kind) for kind in range(beats.class_count)]
        self._indicator = (beats.classes == np.arange(beats.class_count)[:, None]).astype(np.float32)
        self._weights = cut_beats(np.ones(count), beats)
        self._coverage = self._indicator @ self._weights

    def _without_drift(self, signal: Reals) -> Reals:
        """The baseline's wander belongs to the wavelet's coarse bands, not to the templates."""
        span = min(self._drift_span, len(signal))
        whole = len(signal) // span * span
        means = signal[:whole].reshape(-1, span).mean(axis=1)
        padded = np.concatenate([means[:1], means, means[-1:], means[-1:]])
        # A quadratic B-spline through the spans' means.
        u = (np.arange(span) + 0.5) / span
        basis = np.array([(1 - u) ** 2 / 2, 0.5 + u - u * u, u * u / 2])
        drift = (np.stack([padded[:-2], padded[1:-1], padded[2:]], axis=1) @ basis).ravel()[: len(signal)]
        return np.subtract(signal, drift, out=drift)

    def means(self, signal: Reals) -> Means:
        """By backfitting, since beats overlap and the drift depends on the templates."""
        templates, residual = np.zeros(self._coverage.shape), signal.copy()
        for turn in range(_BACKFITS):
            sums = self._indicator @ cut_beats(self._without_drift(residual), self.beats)
            change = (sums / (self._coverage + _SHRINKAGE)).astype(np.float64)
            if not turn:  # between beats the templates must be level with nothing
                ahead = np.median(change[0, self.beats.before // 8 : self.beats.before])
                change -= ahead * (self._coverage > 0)
            templates += change
            for kind, row in enumerate(change):
                add_beats(residual, self.beats, kind, row[None], _NO_SCORES, -1.0)
        return Means(templates, residual)

    def weighted_coefficients(self, means: Means) -> Reals:
        """The templates' wavelet coefficients, scaled so that they cost what the residual's do at the same step."""
        levels = template_levels(self.beats)
        pairs = zip(means.templates, self._members, strict=True)
        return np.concatenate([analyse(row, levels) * math.sqrt(len(members)) for row, members in pairs])

    def templates(
        self, means: Means, step: float, state: Samples, most_components: int
    ) -> tuple[list[Template], float]:
        """Quantised templates for a residual that will be coded at `step`, and about how many bits they take."""
        quantiser = _ComponentQuantiser(state, template_levels(self.beats), step)
        deviations = cut_beats(self._without_drift(means.residual), self.beats) if most_components else None
        found, score_bits = [], 0.0
        for mean, members in zip(means.templates, self._members, strict=True):
            found.append(template := Template())
            if len(members) < 2:
                continue
            quantiser.add(template, mean, uses=len(members))
            if deviations is None or len(members) < _FEWEST_MEMBERS:
                continue
            rows, weights, unit = deviations[members], self._weights[members], _SCORE_STEP * step
            most = min(most_components, len(members) // _MEMBERS_PER_COMPONENT)
            columns, persistences = [], []
            for direction in _principal_directions(rows, step, most):
                uses = max(float(np.square(rows @ direction).sum()) / unit**2, 1.0)
                component = quantiser.add(template, direction.astype(np.float64) * unit, uses).astype(np.float32)
                energy = weights @ (component * component)  # of the part of it that each beat has room for
                scores, persistence, bits = _quantised_scores(rows @ component / (energy + _SCORE_RIDGE * unit**2))
                take_away(rows, weights, component, scores)  # so that later components make up for its rounding
                columns.append(scores)
                persistences.append(persistence)
                score_bits += bits
            if columns:
                template.persistence, template.scores = np.array(persistences, np.int64), np.stack(columns, axis=1)
        return found, quantiser.coder.bits + score_bits


class _ComponentQuantiser:
    """For the templates of one channel, whose residual will be coded at `step`."""

    def __init__(self, state: Samples, levels: int, step: float) -> None:
        self.coder = BandCoder(state.copy(), None)
        self._levels, self._step = levels, step

    def add(self, template: Template, component: Reals, uses: float) -> Reals:
        """Adds a component to a template, and gives it as a decoder will have it."""
        # Its error recurs in every beat, so its step is finer by the root of how much it is used.
        template.steps.append(step_code(_COMPONENT_STEP * self._step / math.sqrt(uses)) // COARSE)
        step = step_size(COARSE * template.steps[-1])
        previous = template.indices[-1] if template.indices else None
        exact = analyse(component, self._levels)
        template.indices.append(self.coder.quantise(exact, step, _COMPONENT_PRICE, self._levels, previous))
        return synthesise(template.indices[-1], step, self._levels)


def _principal_directions(rows: Floats, step: float, most: int) -> list[Floats]:
    """Those directions of the rows that are strong enough to pay for a component, by subspace iteration."""
    energy = np.einsum("ij,ij->i", rows, rows)
    # A few noisy beats must not choose the directions.
    shares = np.minimum(1, _WILDEST * np.median(energy) / (energy + 1e-9))
    tamed = rows * (np.sqrt(shares) / step).astype(np.float32)[:, None]
    basis = tamed[np.linspace(0, len(rows) - 1, min(most + _SPARE_DIRECTIONS, *rows.shape)).astype(int)].T
    for _ in range(_ITERATIONS):
        basis = np.linalg.qr(tamed.T @ (tamed @ basis).astype(np.float32))[0]
    projected = (tamed @ basis).astype(np.float64)
    variances, rotation = np.linalg.eigh(projected.T @ projected / len(rows))
    directions = (basis @ rotation.astype(np.float32)).T[::-1][:most]
    saved_bits = len(rows) * 0.5 * np.log2(np.maximum(variances[::-1][:most], 1e-9) / _FREE_VARIANCE)
    return [np.ascontiguousarray(direction) for direction in directions[saved_bits > _COMPONENT_BITS]]


def _quantised_scores(exact: Reals) -> tuple[NDArray[np.int64], int, float]:
    """Whole scores, the eighths of each that the next is expected to have, and about their bits."""
    exact64 = np.clip(exact.astype(np.float64), -_LARGEST_SCORE, _LARGEST_SCORE)
    shares = np.arange(9)[:, None] / 8
    misses = np.abs(exact64[1:] - shares * exact64[:-1])
    costs = np.sqrt(misses + _LEAST_MISS).sum(axis=1)  # like bits, a root grows slowly, so odd beats do not decide
    persistence = int(costs.argmin())
    scores, bits = quantise_scores(exact64, persistence, _SCORE_ROUNDING)
    return scores, persistence, bits
