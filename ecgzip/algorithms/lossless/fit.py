"""Fits one channel's predictor: its coefficients, and the weights that say how large a residual to expect.

A residual costs about the logarithm of its size, so an error in a quiet stretch matters more than the same error in a
QRS complex. Hence least squares, with each residual divided by its scale; and as the scales come from the
residuals, the two are fitted in turn.
"""

import functools
import math

import numpy as np

from ecgzip.algorithms.beats.detector import Floats, Times
from ecgzip.algorithms.lossless.efforts import Effort
from ecgzip.algorithms.lossless.regression import rough_weights, scale_clues, select_and_solve, weighted_rows
from ecgzip.model.record import Reals, Samples
from ecgzip.payloads.binary_coder.beat_grid import Beats
from ecgzip.payloads.predictive.predictor import (
    LARGEST_EXPONENT,
    LARGEST_SCALE_WEIGHT,
    SINGLE_TAPS,
    TEMPLATE,
    WINDOW_TAPS,
    Predictor,
    ScaleWeights,
    Tracks,
    Window,
)
from ecgzip.payloads.predictive.residuals import STRETCH, ChannelPass

# The coefficients.
_FIRST_ROWS = 4096  # the first fit has only rough weights, so more samples would not make it better
_ROWS_AT_ONCE = 2048  # float32 sums stay precise, and the rows stay in the cache
_COEFFICIENT_BITS = 6.0  # about what one costs
_SAMPLES_PER_SET = 2400  # on fewer, a further set of coefficients does not save what it costs
_SET_SKEW = 1.5  # the busy stretches differ most from each other, so they get more of the sets
_LEAST_PRECISION, _MOST_PRECISION = 5, 10  # fraction bits: between these, half a bit for each doubling of the samples
_LEAST_ENERGY = 0.02  # in squared ADC units a sample: a prediction that is any closer rounds to the same integer
_LEAST_NOISE = 0.05  # in the same units: keeps the ratio of two channels' noise finite
_FEWEST_TRIAL_STRETCHES = 4  # a channel that is too short for so many is tried whole
_GOLDEN = 0.6180339887  # its multiples never fall into step with anything

# The scale weights, in 64ths. The first two are what fitting tends to find, for when there is no time for it.
_USUAL = ScaleWeights(fast=26, slow=8, profile=12, guide=12, template=8)
_USUAL_DERIVED = ScaleWeights(fast=12, slow=8, template=64)
_MOST_NOISE_RATIO = 16  # a guide that is quieter still would mostly tell its own rounding
_FIRST_SHARES = np.array([0.25, 0.25, 0.3, 0.1, 0.05, 0.05], np.float32)  # of the scale, where a fit starts from
_SCALE_ROWS = 8192  # enough for six weights
_SCALE_STEPS, _SCALE_BOLDNESS = 8, 1.5  # the plain update creeps, so it is raised to this power

# As the payload has them: a scale is 4 + 16 times a residual's expected size, and has four contexts an octave.
_MEAN_UNIT, _WEIGHT_UNIT, _SUM_UNIT = 64, 64, 512
_LEAST_SCALE, _SCALE_UNIT, _CONTEXTS_PER_OCTAVE = 4, 16, 4
_CONTEXT_LAG = 0.17  # contexts: the payload's logarithm is linear within an octave, and so 0 to 0.34 lower


@functools.lru_cache(maxsize=8)
def _spread(count: int, most: int) -> Times:
    """Up to `most` times, with a step that does not keep time with mains hum or the beat."""
    index = np.arange(min(count, most))
    return index if count <= most else ((index + index * _GOLDEN % 1) * (count / most)).astype(np.int64)


class Fit:
    """Completes `predictor`, and leaves in `own` the tracks of a pass with it."""

    def __init__(
        self,
        values: Samples,
        predictor: Predictor,
        windows: list[Window],
        own: Tracks,
        before: list["Fit"],
        beats: Beats,
    ) -> None:
        self.predictor, self.own = predictor, own
        self.noise = 1.0  # the typical residual
        self._values, self._windows, self._beats = values, windows, beats
        self._earlier = [fit.own for fit in before]
        self._guide = before[-predictor.guide] if predictor.guide else None

    def complete(self, effort: Effort) -> None:
        count, predictor = len(self._values), self.predictor
        self._pass(every=0)
        times = _spread(count, min(effort.rows, _FIRST_ROWS))
        self._solve([(times, rough_weights(self.own.deviation, times, predictor.exponent))])
        predictor.scale_weights = self._usual_scale_weights()
        every = effort.trial_every if count > _FEWEST_TRIAL_STRETCHES * STRETCH * effort.trial_every else 1
        sets = max(1, min(effort.sets, count // _SAMPLES_PER_SET))
        for _ in range(effort.rounds):
            self._pass(every)
            times = _spread(count, effort.rows * every)
            tried = times[times // STRETCH % every == 0]
            self._fit_sets(tried, self._fit_scales(tried), sets)
        self._pass(every=1)
        self._values = self._values[:0]  # later channels need only the tracks

    def _pass(self, every: int) -> None:
        if self.predictor.memory:
            self.own.template[:] = 0  # a window may look past the beats that a decoder has laid so far
        channel = ChannelPass(self._values, self.predictor, self.own, self._earlier)
        channel.run(self._beats, self.predictor.memory, None, every)

    def _usual_scale_weights(self) -> ScaleWeights:
        """The share of a clue that this channel lacks goes to the running means."""
        predictor = self.predictor
        if predictor.mix:
            return _USUAL_DERIVED
        fast, slow, profile, guide, template, _ = _USUAL
        if not predictor.memory or predictor.exponent < 0:
            slow, profile, template = slow + profile, 0, 0
        if self._guide:
            guide = round(guide * min(self.noise / self._guide.noise, _MOST_NOISE_RATIO))
        else:
            fast, slow, guide = fast + guide // 2, slow + guide // 2, 0
        template = round(template * 2 ** (LARGEST_EXPONENT - predictor.exponent))
        return ScaleWeights(fast=fast, slow=slow, profile=profile, guide=guide, template=template)

    def _fit_scales(self, times: Times) -> Floats:
        """Sets the weights under which the last pass's residuals are likeliest, and gives the scales at `times`."""
        clues = scale_clues(self.own, self._guide.own.folded if self._guide else None, times)
        if self.predictor.exponent < 0:  # wide samples would overflow all but the running means
            clues[:, 2:] = 0
        stride = max(1, len(times) // _SCALE_ROWS)
        some = clues[::stride]
        sizes = self.own.folded[1 + times[::stride]].view(np.uint32).astype(np.float32) * _MEAN_UNIT
        means = some.mean(axis=0)
        weights = _FIRST_SHARES * sizes.mean() / (means + 1e-3) * (means > 0)
        for _ in range(_SCALE_STEPS):  # the multiplicative update for an exponential distribution
            inverse = 1 / (some @ weights + _LEAST_SCALE)
            observed, expected = ((sizes + _LEAST_SCALE) * inverse * inverse) @ some, inverse @ some + 1e-20
            weights *= (observed / expected) ** _SCALE_BOLDNESS
        whole = np.clip(np.rint(weights * _WEIGHT_UNIT), 0, LARGEST_SCALE_WEIGHT)
        self.predictor.scale_weights = ScaleWeights(*whole.astype(int).tolist())
        return clues @ (whole / _SUM_UNIT).astype(np.float32) + _LEAST_SCALE

    def _fit_sets(self, times: Times, scales: Floats, sets: int) -> None:
        """Sorts the samples by their scale into up to `sets` groups, each with coefficients of its own."""
        contexts = np.floor(_CONTEXTS_PER_OCTAVE * np.log2(scales) - _CONTEXT_LAG).astype(np.int64)
        shares = 1 - (1 - np.arange(1, sets) / sets) ** _SET_SKEW
        thresholds = np.unique(np.sort(contexts)[(shares * len(times)).astype(int)] + 1)
        self.predictor.thresholds = thresholds.tolist()
        member = np.searchsorted(thresholds, contexts, "right")
        self._solve([(times[member == k], _SCALE_UNIT / scales[member == k]) for k in range(len(thresholds) + 1)])

    def _solve(self, groups: list[tuple[Times, Floats]]) -> None:
        """A set of coefficients for each group of weighted times."""
        predictor, count = self.predictor, len(self._values)
        precision = round(0.5 * math.log2(count / len(groups)) - 0.5)
        predictor.precision = min(_MOST_PRECISION, max(_LEAST_PRECISION, precision))
        samples_per_row = count / sum(len(times) for times, _ in groups)
        table = np.zeros((len(groups), SINGLE_TAPS + WINDOW_TAPS * len(self._windows)), np.int64)
        for number, (times, weights) in enumerate(groups):
            unit = 4.0**predictor.exponent * float(weights @ weights) + 1e-30  # the energy of one ADC unit throughout
            observed = len(times) + 1
            table[number], energy = select_and_solve(
                self._covariance(times, weights),
                samples=observed * samples_per_row,
                observed=observed,
                floor_energy=_LEAST_ENERGY * unit,
                precision=predictor.precision,
                coefficient_bits=_COEFFICIENT_BITS,
            )
            if len(groups) == 1:
                self.noise = math.sqrt(energy / unit + _LEAST_NOISE)
        for number, window in enumerate(self._windows):
            if window[:2] == (0, TEMPLATE):  # the fit was of the deviation, so the template is still to be added
                table[:, SINGLE_TAPS + WINDOW_TAPS * number - window.offset] += 1 << predictor.precision
        self._keep_used_windows(table)

    def _covariance(self, times: Times, weights: Floats) -> Reals:
        """Of all the taps and, last, of what they predict."""
        tracks = [window.track_of(self.own, self._earlier) for window in self._windows]
        offsets = [window.offset for window in self._windows]
        covariance = np.zeros((SINGLE_TAPS + WINDOW_TAPS * len(tracks) + 1,) * 2)
        for at in range(0, len(times), _ROWS_AT_ONCE):
            lot = slice(at, at + _ROWS_AT_ONCE)
            rows = weighted_rows(tracks, offsets, self.own.deviation, times[lot], weights[lot])
            covariance += rows.T @ rows
        return covariance

    def _keep_used_windows(self, table: Times) -> None:
        used = np.ravel(table[:, SINGLE_TAPS:].reshape(len(table), -1, WINDOW_TAPS).any(axis=(0, 2)))
        self.predictor.windows = [window for window, needed in zip(self._windows, used, strict=True) if needed]
        if not used.all():
            table = table.compress(np.append([True] * SINGLE_TAPS, np.repeat(used, WINDOW_TAPS)), axis=1)
        self.predictor.coefficients = table
