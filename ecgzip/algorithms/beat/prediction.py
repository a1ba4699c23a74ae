"""What a block's channels are predicted from: whether beats pay at all, and each channel's weights and templates."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ecgzip.algorithms.beat.costs import cost_in_bits, rough_bits, typical_stretch
from ecgzip.algorithms.beat.lead_weights import lead_weights
from ecgzip.algorithms.beat.templates import Means, TemplateFitter
from ecgzip.algorithms.beats.clustering import aligned_beats, by_frequency
from ecgzip.algorithms.beats.detector import Times
from ecgzip.algorithms.task import Task
from ecgzip.model.record import Reals, Samples
from ecgzip.payloads.beat.bands import fresh_state
from ecgzip.payloads.beat.stream import BeatStream, Channel, add_templates, from_earlier_channels
from ecgzip.payloads.beat.wavelet import MOST_LEVELS, analyse
from ecgzip.payloads.binary_coder.beat_grid import NO_BEATS, Beats

_COARSEST_RATE = 1.4  # Hz of the approximation, which so ends between 0.5 and 1 Hz, below most hearts' rate
_FEWEST_LEVELS = 4  # for slow signals, which are no ECG

_COMPONENTS = {"fast": 0, "default": 12, "best": 24}  # principal ones of a class, at most
_MOST_CLASSES = 12
_CLASS_GAIN = 0.12  # far above the lossless codec's: here every template has to be stored
_FEWEST_BEATS = 3  # a template of fewer costs what coding them does
_BEFORE, _AFTER = 0.35, 0.7  # s of a template around its beat, to hold the P and the T wave
_BEFORE_SHARE, _AFTER_SHARE = (
    0.45,
    0.85,
)  # but at most so much of the usual R-R interval, where the next beat takes over
_BEAT_BITS = 7  # about what a position and a class cost
_CLEAR_GAIN = 0.75  # where a rough estimate of the cost falls to this share, no real trial is needed
_MANY_BEATS = 1200  # so many nearly always pay for their components, without a trial

# Positions are kept to a quarter of a sample, or up to _COARSEST_GRAIN doublings of that.
_COARSEST_GRAIN = 3
_QUARTER_STEEPNESS = 9  # the QRS's slopes, as a norm in steps, at which quarters save the bits that they cost
_QRS_REACH = 0.05  # s on both sides of a beat
_STEEPNESS_BEATS = 100  # are enough to measure it


@dataclass
class _Study:
    """What is known of a channel before it is coded."""

    offset: int
    plain: Reals  # its wavelet coefficients
    means: Means | None = None
    templated: Reals | None = None  # the coefficients of what its mean beats leave, and then of those beats
    plain_bits: float = 0.0  # rough costs of the two
    templated_bits: float = 0.0


class BlockModel:
    """It has no beats until `choose_beats` finds that they pay."""

    def __init__(self, task: Task) -> None:
        self.leads, self.count = task.leads, len(task.leads[0].samples)
        self._effort, self._rate = task.effort, task.leads[0].rate
        self._levels = min(max(round(math.log2(self._rate / _COARSEST_RATE)), _FEWEST_LEVELS), MOST_LEVELS)
        self._studies = []
        for lead in self.leads:
            offset = round(float(lead.samples.mean()))
            self._studies.append(_Study(offset, analyse(lead.samples - float(offset), self._levels)))
        self._fitter: TemplateFitter | None = None
        self._judged = 0  # where the stretch starts from which costs are judged

    @property
    def has_beats(self) -> bool:
        return self._fitter is not None

    def drop_beats(self) -> None:
        self._fitter = None

    def new_stream(self) -> BeatStream:
        return BeatStream(self.count, self._levels, self._fitter.beats if self._fitter else NO_BEATS)

    def coefficients(self, number: int) -> Reals:
        """About the coefficients that a channel will have to code: the residual's, and then any templates'."""
        study = self._studies[number]
        return study.templated if self._fitter and study.templated is not None else study.plain

    def beat_height(self, number: int) -> float | None:
        """Of the commonest class."""
        means = self._studies[number].means
        return float(np.ptp(means.templates[0])) if self._fitter and means else None

    def predict(self, channel: Channel, decoded: list[Samples], stream: BeatStream) -> Reals:
        prediction = from_earlier_channels(self.count, channel.offset, channel.weights, decoded)
        add_templates(prediction, channel.templates, stream.beats)
        return prediction

    def choose_beats(self, steps: list[float]) -> None:
        """Finds the beats and their means, and keeps them if at these steps they save more than they cost."""
        if (beats := self._find_beats(steps)) is None:
            return
        fitter = TemplateFitter(beats, self.count, self._rate)
        self._judged = typical_stretch(beats, self.count)
        with_beats, without = _BEAT_BITS * float(len(beats.positions)), 0.0
        for lead, study, step in zip(self.leads, self._studies, steps, strict=True):
            study.means = fitter.means(lead.samples - float(study.offset))
            residual = analyse(study.means.residual, self._levels)
            study.templated = np.concatenate([residual, fitter.weighted_coefficients(study.means)])
            study.plain_bits, study.templated_bits = rough_bits(study.plain, step), rough_bits(study.templated, step)
            with_beats += min(study.templated_bits, study.plain_bits)
            without += study.plain_bits
        if with_beats > _CLEAR_GAIN * without:
            with_beats, without = self._real_costs(fitter, steps)
        self._fitter = fitter if with_beats < without else None

    def fit_channel(self, number: int, steps: list[float], decoded: list[Samples], stream: BeatStream) -> Channel:
        """A channel's weights, offset and templates, for a residual that will be coded at about steps[number]."""
        study, step, samples = self._studies[number], steps[number], self.leads[number].samples
        weights = lead_weights([self.coefficients(other) for other in range(number + 1)], steps[: number + 1])
        channel, plain, means = Channel(study.offset, weights), study.plain, study.means
        if any(weights):  # the study was of the channel itself, and not of what the others leave
            left = samples - from_earlier_channels(self.count, 0, weights, decoded)
            channel.offset = round(float(left.mean()))
            left -= channel.offset
            if self._fitter:
                plain, means = analyse(left, self._levels), self._fitter.means(left)
        if not self._fitter or means is None:
            return channel

        clearly_pays = not any(weights) and study.templated_bits <= _CLEAR_GAIN * study.plain_bits
        least = math.inf if clearly_pays else self._cost(plain, step, stream.residual_state, stream.beats)
        needs_no_trial = clearly_pays and self._effort != "best" and len(stream.beats.positions) >= _MANY_BEATS
        for components in dict.fromkeys([_COMPONENTS[self._effort], 0]):
            templates, bits = self._fitter.templates(means, step, stream.component_state, components)
            candidate = replace(channel, templates=templates)
            if needs_no_trial:
                return candidate
            residual = analyse(samples - self.predict(candidate, decoded, stream), self._levels)
            bits += self._cost(residual, step, stream.residual_state, stream.beats)
            if bits < least:
                channel, least = candidate, bits
            if all(len(own.indices) < 2 for own in templates):  # they are mean beats alone already
                break
        return channel

    def _cost(self, coefficients: Reals, step: float, state: Samples, beats: Beats) -> float:
        return cost_in_bits(coefficients, step, self._levels, state, beats, self._judged)

    def _real_costs(self, fitter: TemplateFitter, steps: list[float]) -> tuple[float, float]:
        """With mean beats and without."""
        state = fresh_state()
        with_beats, without = _BEAT_BITS * float(len(fitter.beats.positions)), 0.0
        for study, step in zip(self._studies, steps, strict=True):
            assert study.means is not None and study.templated is not None
            plain = self._cost(study.plain, step, state, NO_BEATS)
            residual = self._cost(study.templated[: self.count], step, state, fitter.beats)
            _, means = fitter.templates(study.means, step, state, 0)
            with_beats += min(plain, residual + means)
            without += plain
        return with_beats, without

    def _find_beats(self, steps: list[float]) -> Beats | None:
        channels, tolerated = [lead.samples for lead in self.leads], float(np.square(steps).mean())
        positions, classes = aligned_beats(channels, self._rate, _MOST_CLASSES, _CLASS_GAIN, tolerated)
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
        grain = min(max(round(math.log2(_QUARTER_STEEPNESS / math.sqrt(steepness))), 0), _COARSEST_GRAIN)
        return (positions + (1 << grain >> 1)) >> grain << grain
