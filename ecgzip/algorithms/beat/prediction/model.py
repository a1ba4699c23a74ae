"""What a block's channels are predicted from: whether beats pay at all, and each channel's weights and templates."""

import math
from dataclasses import replace
from typing import cast

import numpy as np

from ecgzip.algorithms.artefacts import ordinary_sigma
from ecgzip.algorithms.beat.costs import cost_in_bits, odd_stride, rough_bits, typical_stretch
from ecgzip.algorithms.beat.guard.places import Guard
from ecgzip.algorithms.beat.limbs.relations import Limbs
from ecgzip.algorithms.beat.limbs.sharing import Sharing
from ecgzip.algorithms.beat.loops import less_offset, less_prediction
from ecgzip.algorithms.beat.prediction.lead_weights import lead_weights
from ecgzip.algorithms.beat.prediction.means import BeatRows, Means
from ecgzip.algorithms.beat.prediction.templates import fit_templates
from ecgzip.algorithms.beat.recipe import FAST, Recipe
from ecgzip.algorithms.qrs.clustering import aligned_beats, by_frequency
from ecgzip.algorithms.qrs.detector import Times
from ecgzip.algorithms.task import Task
from ecgzip.model.record import Reals, Samples
from ecgzip.payloads.beat.bands import fresh_state
from ecgzip.payloads.beat.stream import BeatStream, Channel, predictor
from ecgzip.payloads.beat.templates import from_earlier_channels
from ecgzip.payloads.beat.wavelet import MOST_LEVELS, analyse
from ecgzip.payloads.binary_coder.beat_grid import NO_BEATS, Beats
from ecgzip.system.threads import cached_property

_COARSEST_RATE = 0.7  # Hz of the approximation, which so ends between 0.25 and 0.5 Hz, below any heart's rate
_FEWEST_LEVELS = 4  # for slow signals, which are no ECG

_GLANCE_PIECES, _PIECE_SAMPLES = 16, 4096  # about three minutes at 360 Hz
_OFFSET_SAMPLES = 20_000  # are enough for a mean, which the approximation corrects anyway

_MOST_CLASSES = 4  # more would share out the beats that principal components need
_FEWEST_BEATS = 3  # a template of fewer costs what coding them does
_BEFORE, _AFTER = 0.35, 1.0  # s of a template around its beat, to hold the P and the T wave
# But at most so much of the usual R-R interval, where the next beat takes over.
_BEFORE_SHARE, _AFTER_SHARE = 0.45, 0.85
_BEAT_BITS = 7  # about what a position and a class cost
_CLEAR_GAIN = 0.75  # where a rough estimate of the cost falls to this share, no real trial is needed
_MANY_BEATS, _CLEAR_GAIN_OF_MANY = 1200, 0.9  # with so many beats a smaller gain is clear
# A resting ECG under a maximum error gets plain mean beats, and its choices go by the rough cost alone. That makes
# its file about 1% larger, and saves a fifth of the time.
_MANY_LEADS, _SHORT_SECONDS = 8, 20

# Positions are kept to a quarter of a sample, or up to _COARSEST_GRAIN doublings of that.
_COARSEST_GRAIN = 3
_QUARTER_STEEPNESS = 9  # the QRS's slopes, as a norm in steps, at which quarters save the bits that they cost
_QRS_REACH = 0.05  # s on both sides of a beat
_STEEPNESS_BEATS = 100  # are enough to measure it


def _energies(task: Task) -> list[float] | None:
    """The squared errors that the leads may have. Under a size only their proportions count, which are as for a PRD."""
    if task.budget is not None:
        return [len(lead.samples) * max(ordinary_sigma(lead.original, lead.rate), 1) ** 2 for lead in task.leads]
    budgets = [lead.bound.squared_error for lead in task.leads]
    return None if None in budgets else cast(list[float], budgets)


class _Study:
    """What is known of a channel before it is coded."""

    def __init__(self, samples: Samples, levels: int) -> None:
        self._samples, self._levels = samples, levels
        self.offset = round(float(samples[:: odd_stride(len(samples), _OFFSET_SAMPLES)].mean()))
        self.means: Means | None = None
        self.templated: Reals | None = None  # the coefficients of what its mean beats leave, and then of those beats
        self.plain_bits = self.templated_bits = 0.0  # rough costs without them and with them

    @cached_property
    def plain(self) -> Reals:
        """Its wavelet coefficients."""
        return analyse(less_offset(self._samples, self.offset), self._levels)

    @cached_property
    def glance(self) -> Reals:
        """The same, but of a long channel only those of some stretches. Most such channels never need the rest."""
        if len(self._samples) < 2 * _GLANCE_PIECES * _PIECE_SAMPLES:
            return self.plain
        starts = np.linspace(0, len(self._samples) - _PIECE_SAMPLES, _GLANCE_PIECES).astype(np.int64)
        pieces = [less_offset(self._samples[start : start + _PIECE_SAMPLES], self.offset) for start in starts]
        return np.concatenate([analyse(piece, self._levels) for piece in pieces])


class BlockModel:
    """It has no beats until `choose_beats` finds that they pay. Its `leads` lack those that are derived."""

    def __init__(self, task: Task, recipe: Recipe, limbs: Limbs | None) -> None:
        self.all_leads, self.count, self.limbs = task.leads, len(task.leads[0].samples), limbs
        derived = {lead.number for lead in limbs.derived} if limbs else set()
        self.numbers = [number for number in range(len(task.leads)) if number not in derived]
        self.leads, self.sharing, self.pair = [task.leads[number] for number in self.numbers], None, (-1, -1)
        if limbs:
            self.sharing = Sharing(task.leads, limbs, _energies(task))
            self.pair = self.numbers.index(limbs.first), self.numbers.index(limbs.second)
            self.leads[self.pair[0]], self.leads[self.pair[1]] = self.sharing.first, self.sharing.second
        self.recipe, self._rate = recipe, task.leads[0].rate
        is_resting = len(self.leads) >= _MANY_LEADS and self.count <= _SHORT_SECONDS * self._rate
        self._is_hasty = is_resting and not recipe.thorough and _energies(task) is None
        if self._is_hasty:
            self.recipe = replace(recipe, components=0, rounds=0)
        self._levels = min(max(round(math.log2(self._rate / _COARSEST_RATE)), _FEWEST_LEVELS), MOST_LEVELS)
        self._studies = [_Study(lead.samples, self._levels) for lead in self.leads]
        self.rows: BeatRows | None = None
        self._found: BeatRows | None = None  # the guard uses them even where they do not pay
        self._judged = 0  # where the stretch starts from which costs are judged

    @property
    def has_beats(self) -> bool:
        return self.rows is not None

    def drop_beats(self) -> None:
        self.rows = None

    def new_stream(self) -> BeatStream:
        return BeatStream(self.count, self._levels, self.rows.beats if self.rows else NO_BEATS)

    def glance(self, number: int) -> Reals:
        """A fair sample of a channel's coefficients without templates."""
        return self._studies[number].glance

    def coefficients(self, number: int) -> Reals:
        """About the coefficients that a channel will have to code: the residual's, and then any templates'."""
        study = self._studies[number]
        return study.templated if self.rows and study.templated is not None else study.plain

    def guard(self, number: int) -> Guard:
        guard = self._guard(self.leads[number].samples, self._studies[number].offset, self._studies[number].means)
        if self.sharing and number in self.pair:
            return self.sharing.guard(self.pair.index(number), guard, self._derived_guards)
        return guard

    @cached_property
    def _derived_guards(self) -> list[Guard]:
        guards = []
        for derived in self.limbs.derived if self.limbs else ():
            offset = round(float((samples := self.all_leads[derived.number].samples).mean()))
            means = self._found.means(less_offset(samples, offset)) if self._found else None
            guards.append(self._guard(samples, offset, means))
        return guards

    def _guard(self, samples: Samples, offset: int, means: Means | None) -> Guard:
        if not self._found or means is None:
            return Guard(samples, less_offset(samples, offset), NO_BEATS, np.zeros((0, 0)), self._rate)
        return Guard(samples, self._found.departure(means), self._found.beats, means.templates, self._rate)

    def predict(self, channel: Channel, decoded: list[Samples], stream: BeatStream) -> Reals:
        return predictor(channel, stream.beats, decoded)(0, self.count)

    def choose_beats(self, steps: list[float]) -> None:
        """Finds the beats and their means, and keeps them if at these steps they save more than they cost."""
        if (beats := self._find_beats(steps)) is None:
            return
        self._found = rows = BeatRows(beats, self.count, self._rate)
        self._judged = typical_stretch(beats, self.count)
        with_beats, without = _BEAT_BITS * float(len(beats.positions)), 0.0
        for lead, study, step in zip(self.leads, self._studies, steps, strict=True):
            study.means = rows.means(less_offset(lead.samples, study.offset))
            residual = analyse(study.means.residual, self._levels)
            study.templated = np.concatenate([residual, rows.weighted_coefficients(study.means)])
            study.plain_bits = rough_bits(study.glance, step) * self.count / len(study.glance)
            study.templated_bits = rough_bits(study.templated, step)
            with_beats += min(study.templated_bits, study.plain_bits)
            without += study.plain_bits
        if with_beats > (_CLEAR_GAIN if len(beats.positions) < _MANY_BEATS else _CLEAR_GAIN_OF_MANY) * without:
            with_beats, without = self._real_costs(rows, steps)
        self.rows = rows if with_beats < without else None

    def fit_channel(self, number: int, steps: list[float], decoded: list[Samples], stream: BeatStream) -> Channel:
        """A channel's weights, offset and templates, for a residual that will be coded at about steps[number]."""
        study, step, samples = self._studies[number], steps[number], self.leads[number].samples
        weights = lead_weights([self.coefficients(other) for other in range(number + 1)], steps[: number + 1])
        channel, means, left = Channel(study.offset, weights), study.means, None
        # So many beats nearly always pay for templates, and components that do not are dropped in the fit.
        is_sure = len(stream.beats.positions) >= _MANY_BEATS and study.templated_bits <= study.plain_bits
        needs_trial = self.recipe.thorough or not is_sure
        if any(weights):  # the study was of the channel itself, and not of what the others leave
            left = less_prediction(samples, from_earlier_channels(self.count, 0, weights, decoded))
            channel.offset = round(float(left.mean()))
            left -= channel.offset
            if self.rows:
                means = self.rows.means(left)
        if not self.rows or means is None:
            return channel

        clearly_pays = not needs_trial or (not any(weights) and study.templated_bits <= _CLEAR_GAIN * study.plain_bits)
        least = math.inf
        if not clearly_pays:
            plain = study.plain if left is None else analyse(left, self._levels)
            least = self._cost(plain, step, stream.residual_state, stream.beats)
        for recipe in dict.fromkeys([self.recipe, replace(self.recipe, components=0)]):
            templates, bits = fit_templates(self.rows, means, step, self._levels, stream.component_state, recipe)
            candidate = replace(channel, templates=templates)
            if not needs_trial:
                return candidate
            residual = analyse(less_prediction(samples, self.predict(candidate, decoded, stream)), self._levels)
            bits += self._cost(residual, step, stream.residual_state, stream.beats)
            if bits < least:
                channel, least = candidate, bits
            if all(len(template.indices) < 2 for template in templates):  # they are mean beats alone already
                break
        return channel

    def _cost(self, coefficients: Reals, step: float, state: Samples, beats: Beats) -> float:
        if self._is_hasty:
            return rough_bits(coefficients, step)
        return cost_in_bits(coefficients, step, self._levels, state, beats, self._judged)

    def _real_costs(self, rows: BeatRows, steps: list[float]) -> tuple[float, float]:
        """With mean beats and without."""
        state = fresh_state()
        with_beats, without = _BEAT_BITS * float(len(rows.beats.positions)), 0.0
        for study, step in zip(self._studies, steps, strict=True):
            assert study.means is not None and study.templated is not None
            plain = self._cost(study.plain, step, state, NO_BEATS)
            residual = self._cost(study.templated[: self.count], step, state, rows.beats)
            _, means = fit_templates(rows, study.means, step, self._levels, state, FAST)
            with_beats += min(plain, residual + means)
            without += plain
        return with_beats, without

    def _find_beats(self, steps: list[float]) -> Beats | None:
        channels, tolerated = [lead.samples for lead in self.leads], float(np.square(steps).mean())
        positions, classes = aligned_beats(channels, self._rate, _MOST_CLASSES, self.recipe.class_gain, tolerated)
        if len(positions) < _FEWEST_BEATS:
            return None
        interval = float(np.median(np.diff(positions))) / 4
        before = round(min(_BEFORE * self._rate, _BEFORE_SHARE * interval))
        after = round(min(_AFTER * self._rate, _AFTER_SHARE * interval))
        return Beats(self._coarser(positions, steps), by_frequency(classes), before, after)

    def _coarser(self, positions: Times, steps: list[float]) -> Times:
        """A finer position costs a bit a beat, and pays only if the QRS is steep against the step."""
        reach = round(_QRS_REACH * self._rate)
        centres = positions[:: max(1, len(positions) // _STEEPNESS_BEATS)] >> 2
        around = centres[:, None] + np.arange(-reach, reach + 1)
        steepness = 1e-9
        for lead, step in zip(self.leads, steps, strict=True):
            steepness += np.square(np.diff(lead.samples[around].astype(np.float64)) / step).sum(axis=1).mean()
        suited = max(round(math.log2(_QUARTER_STEEPNESS / math.sqrt(steepness))), 0)
        grain = min(suited + self.recipe.grain, _COARSEST_GRAIN)
        return (positions + (1 << grain >> 1)) >> grain << grain
