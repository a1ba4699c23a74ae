"""Fits one channel's predictor: its taps, its templates, and what says how large a residual to expect.

A residual costs about the logarithm of its size, so an error in a quiet stretch matters more than the same error in a
QRS complex. Hence least squares, with each residual divided by its scale; and as the scales come from the
residuals, the two are fitted in turn.
"""

import math

import numpy as np

from ecgzip.algorithms.lossless import candidates, profiles, regression, scales
from ecgzip.algorithms.lossless.batches import Batches
from ecgzip.algorithms.lossless.efforts import Effort
from ecgzip.algorithms.lossless.mean_beats import MeanBeats, mean_beats, quantised
from ecgzip.algorithms.qrs.detector import Floats
from ecgzip.model.record import Samples
from ecgzip.payloads.lanes import lockstep
from ecgzip.payloads.lanes.layout import LANES
from ecgzip.payloads.lanes.part import expectations_of
from ecgzip.payloads.lanes.plan import Pass
from ecgzip.payloads.lanes.predictor import DEVIATION, HUM, TRACK, Numbers, Predictor, Ramp, ScaleWeights
from ecgzip.payloads.lanes.templates import Places, beat_expectations
from ecgzip.payloads.lanes.tracks import Track, Tracks

_FIRST_ROWS = 4096  # the first fit has only rough weights, so more samples would not make it better
_LEAST_PRECISION, _MOST_PRECISION = 5, 10  # fraction bits: between these, half a bit for each doubling of the samples
_FARTHEST_RAMP = 120  # contexts above the usual profile's code: well within the payload's field
_HUM_MEMORY = 4  # so it is the mean of 16 periods

# What the first pass predicts and judges by.
_FIRST_TAP, _FIRST_PRECISION = np.array([[0, 0, DEVIATION, -1, 3]], np.int64), 2  # three quarters of the last value
_FIRST_WEIGHTS = ScaleWeights(latest=106, fast=119, slow=112, profile=104)  # 0.16, 0.47, 0.25 and 0.13
_FIRST_OPENING = 128  # 1


class Fit:
    """Completes `predictor`, and leaves `folded` and `contexts` as a pass with it gives them."""

    def __init__(self, predictor: Predictor, batches: Batches, effort: Effort, before: list["Fit"]) -> None:
        self.predictor, self._batches, self._effort = predictor, batches, effort
        self.folded, self.contexts = batches.empty(np.int32), batches.empty(np.uint8)
        wanted = (True, effort.residuals, predictor.hum_period, effort.learned and not predictor.mix)
        self.channel_tracks = Tracks(
            *[Track(batches.length, LANES, batches.count) if is_read else None for is_read in wanted]
        )
        self._tracks = [*[fit.channel_tracks for fit in before], self.channel_tracks]
        # A derived lead's values are rounding errors, which say nothing of an ordinary lead's, and the reverse.
        alike = [back for back, fit in enumerate(reversed(before), 1) if bool(fit.predictor.mix) == bool(predictor.mix)]
        self._backs = tuple(alike)
        self._places: Places | None = None
        self._means: MeanBeats | None = None
        self._profiles = np.empty(0, np.int64)
        predictor.weights, predictor.opening = _FIRST_WEIGHTS, _FIRST_OPENING

    def of_ordinary(self, levels: Samples) -> "Fit":
        predictor, batches = self.predictor, self._batches
        predictor.taps, predictor.precision, predictor.hum_memory = _FIRST_TAP, _FIRST_PRECISION, _HUM_MEMORY
        if batches.grid.classes:
            self._places, self._means = batches.places, mean_beats(levels, batches.runs, batches.grid)
        return self._completed(batches.arranged(levels, as_differences=True))

    def of_derived(self, values: Samples, places: Places) -> "Fit":
        self._places = places
        return self._completed(self._batches.arranged(values, as_differences=False))

    def _completed(self, values: Samples) -> "Fit":
        predictor, batches, effort = self.predictor, self._batches, self._effort
        self._expect(None)
        self._pass(values, batches.trials)
        self._fit_profiles(by_place=False)
        rows = batches.sample(min(effort.rows, _FIRST_ROWS) if effort.rounds else effort.rows)
        self._fit_taps(rows, self._clues(rows))
        for _ in range(max(1, effort.rounds)):
            self._pass(values, batches.trials)
            self._fit_profiles(by_place=True)
            clues = self._fit_weights(rows := batches.sample(effort.rows))
            if effort.rounds:
                self._fit_taps(rows, clues)
        if self._means:
            predictor.templates = quantised(self._means, self._profiles, self._colour, batches.grid)
            self._expectations = expectations_of(predictor, batches.grid)
        if predictor.hum_period and HUM not in predictor.taps[:, TRACK]:
            predictor.hum_period = 0
        predictor.windows = [] if predictor.mix else candidates.learned_windows(effort, self._backs)
        self._tracks[-1] = self.channel_tracks = self.channel_tracks._replace(hum=None)  # only a fit reads it there
        self._pass(values, range(batches.count))
        return self

    def _expect(self, found: Numbers | None) -> None:
        """With these profiles, or with flat ones; and with the templates as they are before they are quantised."""
        predictor, grid = self.predictor, self._batches.grid
        if not self._means:
            self._expectations = expectations_of(predictor, grid)
            return
        self._profiles = np.full((grid.classes, grid.cells), predictor.usual, np.int64) if found is None else found
        self._expectations = beat_expectations(self._means.shapes, self._profiles, predictor.usual, grid)

    def _pass(self, values: Samples, batches: range) -> None:
        channel_pass = Pass(self.predictor, self._expectations, self._tracks, self._batches.length, LANES)
        for k in batches:
            places = None if self._places is None else self._places[k]
            lockstep.encode(channel_pass, k, places, values[k], self.folded[k], self.contexts[k])

    def _fit_profiles(self, by_place: bool) -> None:
        batches, found = self._batches, None
        if by_place and self._means and self._places is not None:
            self.predictor.usual, found = profiles.of_places(self.folded, self._places, batches)
        else:
            self.predictor.usual = profiles.of_all(self.folded[batches.trials[0]], batches.lanes)
        self._expect(found)

    def _clues(self, rows: Numbers) -> Floats:
        predictor = self.predictor
        guide = self._tracks[-1 - predictor.guide].residual if predictor.guide else None
        lanes = self._batches.lanes
        return scales.clues_at(rows, lanes, self.folded, self._places, self._expectations, guide, predictor.opening)

    def _fit_weights(self, rows: Numbers) -> Floats:
        predictor, batches = self.predictor, self._batches
        predictor.guide = self._backs[0] if self._backs and self._effort.residuals else 0
        predictor.opening = scales.opening_of(self.folded[batches.trials[0]], batches.lanes, predictor.usual)
        clues = self._clues(rows)
        predictor.weights = scales.fitted_weights(clues)
        return clues

    def _fit_taps(self, rows: Numbers, clues: Floats) -> None:
        predictor, batches = self.predictor, self._batches
        ramps = () if predictor.mix else self._effort.ramps
        weights, contexts = scales.weighed(clues, predictor.weights)
        median = int(np.partition(contexts, len(contexts) // 2)[len(contexts) // 2]) if ramps else 0
        median = min(median, predictor.usual + _FARTHEST_RAMP)
        predictor.ramps = [Ramp(median + low, median + high) for low, high in ramps]
        if predictor.mix:
            taps = candidates.derived_taps(self._backs)
        else:
            taps = candidates.ordinary_taps(self._effort, self._backs, predictor.hum_period, len(ramps))
        count = batches.layout.samples
        predictor.precision = min(_MOST_PRECISION, max(_LEAST_PRECISION, round(0.5 * math.log2(count) - 0.5)))
        by_ramp = scales.ramped(weights, contexts, predictor.ramps)
        covariance = regression.covariance_of(taps, self._tracks, rows, batches.lanes, by_ramp)
        predictor.taps = regression.chosen_taps(
            taps, covariance, weights, count, predictor.precision, self._effort.taps
        )
        if self._means:
            self._colour = regression.colour_of(taps, covariance)
