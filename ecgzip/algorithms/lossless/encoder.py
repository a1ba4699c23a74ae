"""Lossless coding: chooses, for each channel, the predictor that payloads/predictor.py describes.

A sample is predicted from its own past, from a running template of its beat, and from earlier channels.
Coefficients come from least squares weighted by the local scale, which is what the residuals' cost follows.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from ecgzip.algorithms.beats.clustering import aligned_beats
from ecgzip.algorithms.beats.detector import Floats, Times
from ecgzip.algorithms.lossless.alphabet import find_alphabet
from ecgzip.algorithms.lossless.derived_leads import find_mixes
from ecgzip.algorithms.lossless.regression import rough_weights, scale_features, select_and_solve, weighted_rows
from ecgzip.algorithms.task import Task
from ecgzip.model.record import Samples
from ecgzip.payloads import Part, packed
from ecgzip.payloads.binary_coder.beat_grid import NO_BEATS, Beats
from ecgzip.payloads.predictive.part import encode_part
from ecgzip.payloads.predictive.predictor import MARGIN, SURPRISE, TEMPLATE, Predictor, Tracks, Window
from ecgzip.payloads.predictive.residuals import STRETCH, ChannelPass


@dataclass(frozen=True)
class Effort:
    classes: int  # of beats; 0 for no templates
    history: int  # windows of a channel's own past
    references: int  # earlier channels that it draws on
    reference_history: int  # windows of each of those
    sets: int  # of coefficients, for quiet and for busy stretches
    rows: int  # samples that a fit looks at
    rounds: int  # of fitting again, with the scales that a trial pass gave
    trial_every: int = 1  # a trial pass predicts one stretch in so many


# For long channels, and for short ones, which cannot pay for many coefficients and are many to a database.
_EFFORTS = {
    "fast": (Effort(0, 1, 1, 1, 1, 4096, 0), Effort(0, 1, 1, 1, 1, 1024, 0)),
    "default": (Effort(3, 4, 3, 1, 3, 1 << 13, 1, 8), Effort(1, 2, 3, 1, 1, 1536, 0)),
    "best": (Effort(12, 8, 7, 2, 8, 1 << 18, 3), Effort(3, 3, 11, 1, 3, 1 << 15, 2)),
}
_SHORT = 20_000
# On a short 12-lead record, templates would save 4% for half as much time again: the other leads tell most of it.
_MANY_SHORT, _MANY = {"default": Effort(0, 1, 2, 1, 1, 512, 0)}, 8
_BEFORE, _AFTER = 0.25, 0.6  # s of a template around its beat
_MEMORY = 24  # beats: fewer make a noisy template, more a stale one
_CLASS_GAIN = 0.02
_COEFFICIENT_BITS = 6.0  # about what one costs
_SAMPLES_PER_SET = 2400
_ROWS_AT_ONCE = 2048  # float32 sums stay precise, and the rows stay in the cache


def encode(task: Task) -> list[Part]:
    return [encode_channels([lead.samples for lead in task.leads], task.leads[0].rate, task.effort)]


def encode_channels(channels: list[Samples], rate: float, effort_name: str) -> Part:
    effort = _EFFORTS[effort_name][short := len(channels[0]) < _SHORT]
    if short and len(channels) >= _MANY:
        effort = _MANY_SHORT.get(effort_name, effort)
    found = [find_alphabet(samples) for samples in channels]
    levels = [level for _, level in found]
    mixes = find_mixes(levels)
    beats = NO_BEATS
    if effort.classes:
        free = [level for level, mix in zip(levels, mixes, strict=True) if not mix]
        positions, classes = aligned_beats(free, rate, effort.classes, _CLASS_GAIN)
        if len(positions) > 2:
            beats = Beats(positions, classes, round(_BEFORE * rate), round(_AFTER * rate))

    fits: list[_Fit] = []
    for number, ((alphabet, level), mix) in enumerate(zip(found, mixes, strict=True)):
        predictor, own = Predictor(alphabet, mix), Tracks.blank(len(level), habits=effort.rounds > 0)
        akin = [back for back in range(1, number + 1) if bool(mixes[number - back]) == bool(mix)]
        if mix:
            base, own.template[MARGIN:-MARGIN] = mix.apply(levels[:number])
            values, predictor.exponent = level - base, 4
            windows = [Window(0, SURPRISE, -10), Window(0, TEMPLATE, -7), *(Window(b, SURPRISE, -5) for b in akin[:2])]
        else:
            values = np.empty_like(level)
            values[0] = 0
            np.subtract(level[1:], level[:-1], out=values[1:])
            predictor.first, predictor.exponent = int(level[0]), _exponent(values)
            predictor.memory = _MEMORY if len(beats.positions) else 0
            windows = _windows(effort, akin, bool(predictor.memory))
        # The terms of the scale that are known ahead are summed in 32 bits, which wide samples would overflow.
        predictor.guide = akin[0] if akin and effort.classes and predictor.exponent >= 0 else 0
        fits.append(_Fit(values, predictor, windows, own, fits, beats))
        fits[-1].complete(effort)
    part = encode_part(beats, [fit.predictor for fit in fits], [fit.own for fit in fits])
    return packed.encode(channels, part.size) or part


def _exponent(values: Samples) -> int:
    """The largest that keeps features within 13 bits; but rare jumps may saturate rather than blunt the rest."""
    fitting = 13 - max(int(values.max()), -int(values.min())).bit_length()
    if fitting < 2:
        typical = np.abs(values[:: max(1, len(values) // 4096)].astype(np.float64)).mean()
        fitting = max(fitting, min(2, 7 - int(typical).bit_length()))
    return min(fitting, 4)


def _windows(effort: Effort, backs: list[int], templated: bool) -> list[Window]:
    windows = [Window(0, SURPRISE, -10 - 8 * k) for k in range(effort.history)]
    windows += [Window(0, TEMPLATE, -5)] * templated
    for back in backs[: effort.references]:
        windows += [Window(back, SURPRISE, -5 - 8 * k) for k in range(effort.reference_history)]
        windows += [Window(back, TEMPLATE, -4)] * (templated and effort.reference_history > 1)
    return windows


@functools.lru_cache(maxsize=8)
def _spread(count: int, most: int) -> Times:
    """Up to `most` times, with a step that does not keep time with mains hum or the beat."""
    index = np.arange(min(count, most))
    return index if count <= most else ((index + index * 0.6180339887 % 1) * (count / most)).astype(np.int64)


class _Fit:
    """Fits one channel's predictor, and leaves in `own` the tracks of a pass with it."""

    def __init__(
        self,
        values: Samples,
        predictor: Predictor,
        windows: list[Window],
        own: Tracks,
        before: list["_Fit"],
        beats: Beats,
    ) -> None:
        self.predictor, self.own = predictor, own
        self.noise = 1.0  # the typical residual
        self._values, self._windows, self._beats = values, windows, beats
        self._earlier = [fit.own for fit in before]
        self._guide = before[-predictor.guide] if predictor.guide else None

    def complete(self, effort: Effort) -> None:
        count, predictor = len(self._values), self.predictor
        self._pass(0)
        times = _spread(count, min(effort.rows, 4096))
        self._solve([(times, rough_weights(self.own.surprise, times, predictor.exponent))])
        predictor.scale_weights = self._usual_scale_weights()
        every = effort.trial_every if count > 4 * STRETCH * effort.trial_every else 1
        for _ in range(effort.rounds):
            self._pass(every)
            times = _spread(count, effort.rows * every)
            self._refit(times[times // STRETCH % every == 0], max(1, min(effort.sets, count // _SAMPLES_PER_SET)))
        self._pass(1)
        self._values = self._values[:0]

    def _pass(self, every: int) -> None:
        if self.predictor.memory:
            self.own.template[:] = 0  # a window may look past the beats that a decoder has laid so far
        ChannelPass(self._values, self.predictor, self.own, self._earlier).run(
            self._beats, self.predictor.memory, None, every
        )

    def _usual_scale_weights(self) -> list[int]:
        """What _refit tends to find, for when there is no time to run it."""
        if self.predictor.mix:
            return [12, 8, 0, 0, 64, 0]
        fast, slow, habit, beside, slope = 26, 8, 12, 12, 8
        if not self.predictor.memory or self.predictor.exponent < 0:
            slow, habit, slope = slow + habit, 0, 0
        if not self._guide:
            fast, slow, beside = fast + beside // 2, slow + beside // 2, 0
        ratio = min(self.noise / self._guide.noise, 16) if self._guide else 0
        return [fast, slow, habit, round(beside * ratio), round(slope * 2 ** (4 - self.predictor.exponent)), 0]

    def _refit(self, times: Times, sets: int) -> None:
        """The scale weights under which the last pass's residuals are likeliest, then coefficients to match."""
        features = scale_features(self.own, self._guide.own.folded if self._guide else None, times)
        if self.predictor.exponent < 0:
            features[:, 2:] = 0
        stride = max(1, len(times) // 8192)
        some, sizes = features[::stride], self.own.folded[1 + times[::stride]].view(np.uint32).astype(np.float32) * 64
        means = some.mean(axis=0)
        weights = np.array([0.25, 0.25, 0.3, 0.1, 0.05, 0.05], np.float32) * sizes.mean() / (means + 1e-3) * (means > 0)
        for _ in range(8):  # the multiplicative update for an exponential distribution
            inverse = 1 / (some @ weights + 4)
            weights *= (((sizes + 4) * inverse * inverse) @ some / (inverse @ some + 1e-20)) ** 1.5
        whole = np.clip(np.rint(weights * 64), 0, 1 << 16)
        self.predictor.scale_weights = whole.astype(int).tolist()

        scales = features @ (whole / 512).astype(np.float32) + 4
        contexts = np.floor(4 * np.log2(scales) - 0.17).astype(np.int64)
        shares = 1 - (1 - np.arange(1, sets) / sets) ** 1.5  # the busy stretches differ most, so they get more sets
        thresholds = np.unique(np.sort(contexts)[(shares * len(times)).astype(int)] + 1)
        self.predictor.thresholds = thresholds.tolist()
        member = np.searchsorted(thresholds, contexts, "right")
        self._solve([(times[member == k], 16 / scales[member == k]) for k in range(len(thresholds) + 1)])

    def _solve(self, groups: list[tuple[Times, Floats]]) -> None:
        """A set of coefficients for each group of weighted times. Windows that none of them uses are dropped."""
        predictor, windows, count = self.predictor, self._windows, len(self._values)
        tracks, offsets = [w.track_of(self.own, self._earlier) for w in windows], [w.offset for w in windows]
        predictor.precision = min(10, max(5, round(0.5 * math.log2(count / len(groups)) - 0.5)))
        samples_per_row = count / sum(len(times) for times, _ in groups)
        table = np.zeros((len(groups), 8 * len(windows) + 2), np.int64)
        for number, (times, weights) in enumerate(groups):
            covariance = np.zeros((table.shape[1] + 1,) * 2)
            for at in range(0, len(times), _ROWS_AT_ONCE):
                lot = slice(at, at + _ROWS_AT_ONCE)
                rows = weighted_rows(tracks, offsets, self.own.surprise, times[lot], weights[lot])
                covariance += rows.T @ rows
            unit, observed = 4.0**predictor.exponent * float(weights @ weights) + 1e-30, len(times) + 1
            table[number], energy = select_and_solve(
                covariance, observed * samples_per_row, observed, 0.02 * unit, predictor.precision, _COEFFICIENT_BITS
            )
            if len(groups) == 1:
                self.noise = math.sqrt(energy / unit + 0.05)
        for number, window in enumerate(windows):
            if window[:2] == (0, TEMPLATE):  # the fit was of the surprise, so the template itself is still to be added
                table[:, 2 + 8 * number - window.offset] += 1 << predictor.precision
        predictor.windows, predictor.coefficients = windows, table
        if (used := table[:, 2:].reshape(len(groups), -1, 8).any(axis=(0, 2))).all():
            return
        predictor.windows = [window for window, needed in zip(windows, np.ravel(used), strict=True) if needed]
        predictor.coefficients = table.compress(np.append([True, True], np.repeat(used, 8)), axis=1)
