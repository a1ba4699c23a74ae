"""The beat payload of spec/beat.md: earlier channels, plus beat templates, plus a wavelet-coded residual."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ecgzip.errors import DamagedError
from ecgzip.model.record import Reals, Samples
from ecgzip.payloads import Part, Payload
from ecgzip.payloads.beat.bands import BandCoder, fresh_state
from ecgzip.payloads.beat.corrections import Corrections, code_corrections
from ecgzip.payloads.beat.scores import code_scores
from ecgzip.payloads.beat.templates import MOST_COMPONENTS, add_beats, from_earlier_channels
from ecgzip.payloads.beat.wavelet import MOST_LEVELS, rounded_sum, synthesise
from ecgzip.payloads.binary_coder.beat_grid import NO_BEATS, Beats, code_beats
from ecgzip.payloads.binary_coder.coder import BinaryCoder

LARGEST_WEIGHT = 4096
STEPS_PER_OCTAVE = 256
LAST_STEP = 56 * STEPS_PER_OCTAVE - 1
COARSE = 64  # a component's step is coded in so many of the finest


def step_size(code: int) -> float:
    """From 2^-16 up, in equal steps within each octave."""
    octave, fraction = divmod(code, STEPS_PER_OCTAVE)
    return (STEPS_PER_OCTAVE + fraction) * 2.0 ** (octave - 24)


def step_code(step: float) -> int:
    """The code of the largest step that is no larger."""
    fraction, exponent = math.frexp(max(step, 2.0**-16))
    return min(LAST_STEP, (exponent + 15) * STEPS_PER_OCTAVE + int((2 * fraction - 1) * STEPS_PER_OCTAVE))


def template_levels(beats: Beats) -> int:
    return max(0, beats.length.bit_length() - 3)


@dataclass
class Template:
    """One class's template in one channel: component 0 is its mean beat, the others its principal components."""

    steps: list[int] = field(default_factory=list)  # a code for each component, in COARSE
    indices: list[Samples] = field(default_factory=list)  # each component's quantised wavelet coefficients
    persistence: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))  # of scores, in eighths
    scores: NDArray[np.int64] = field(default_factory=lambda: np.zeros((0, 0), np.int64))  # by beat and component

    def components(self, levels: int) -> Reals:
        pairs = zip(self.indices, self.steps, strict=True)
        return np.array([synthesise(indices, step_size(COARSE * step), levels) for indices, step in pairs])


@dataclass
class Channel:
    offset: int = 0
    weights: list[int] = field(default_factory=list)  # of the channels before, in order, in WEIGHT_UNIT
    templates: list[Template] = field(default_factory=list)  # for each class, or none at all
    step: int = 0  # the code of the residual's step, and below its quantised wavelet coefficients
    indices: Samples = field(default_factory=lambda: np.zeros(0, np.int32))
    corrections: Corrections = Corrections()


def predictor(channel: Channel, beats: Beats, earlier: list[Samples]) -> Callable[[int, int], Reals]:
    """Gives the channel's prediction from a start to a stop."""
    levels = template_levels(beats)
    classes = [
        (kind, template.components(levels), template.scores)
        for kind, template in enumerate(channel.templates)
        if template.indices
    ]

    def predict(start: int, stop: int) -> Reals:
        stretches = [samples[start:stop] for samples in earlier]
        prediction = from_earlier_channels(stop - start, channel.offset, channel.weights, stretches)
        for kind, components, scores in classes:
            add_beats(prediction, beats, kind, components, scores, start=start)
        return prediction

    return predict


class BeatStream:
    """Writes or reads the payload channel by channel. Its models learn from one channel to the next."""

    def __init__(self, count: int, levels: int = 0, beats: Beats = NO_BEATS, source: bytes | None = None) -> None:
        self.coder = BinaryCoder(source)
        self.count, self.channels = count, 0
        self.levels = self.coder.number("levels", levels, 0, MOST_LEVELS)
        self.beats = code_beats(self.coder, beats, count)
        self.residual_state, self.component_state = fresh_state(), fresh_state()
        self.previous: Samples | None = None  # the last channel's coefficients
        self._last_step = 0
        self._last_component_step = 0

    def code_channel(self, given: Channel) -> Channel:
        coder, new = self.coder, Channel()
        new.offset = coder.number("offset", given.offset, -(1 << 44), 1 << 44)
        new.weights = coder.numbers("weight", given.weights, self.channels, -LARGEST_WEIGHT, LARGEST_WEIGHT).tolist()
        if len(self.beats.positions) and coder.number("has templates", bool(given.templates), 0, 1):
            room = 4 * self.count + 4 * self.beats.length  # bounds the work that a crafted file can ask for
            for kind, members in enumerate(np.bincount(self.beats.classes).tolist()):
                new.templates.append(
                    self._code_template(Template() if coder.reading else given.templates[kind], members, room)
                )
                room -= len(new.templates[-1].indices) * self.beats.length
        self._last_step += coder.number("step", given.step - self._last_step, -LAST_STEP, LAST_STEP)
        new.step = _checked(self._last_step)
        new.indices = np.zeros(self.count, np.int32) if coder.reading else given.indices
        BandCoder(self.residual_state, coder, self.beats).code(new.indices, self.levels, self.previous)
        new.corrections = code_corrections(coder, given.corrections, self.count)
        self.previous, self.channels = new.indices, self.channels + 1
        return new

    def _code_template(self, given: Template, members: int, room: int) -> Template:
        coder, new, length = self.coder, Template(), self.beats.length
        count = coder.number("component count", len(given.indices), 0, min(MOST_COMPONENTS, members, room // length))
        for component in range(count):
            change = 0 if coder.reading else given.steps[component] - self._last_component_step
            self._last_component_step += coder.number("component step", change, -LAST_STEP, LAST_STEP)
            new.steps.append(_checked(COARSE * self._last_component_step) // COARSE)
            indices = np.zeros(length, np.int32) if coder.reading else given.indices[component]
            BandCoder(self.component_state, coder).code(
                indices, template_levels(self.beats), new.indices[-1] if component else None
            )
            new.indices.append(indices)
        if count > 1:
            new.persistence = coder.numbers("persistence", given.persistence, count - 1, 0, 8)
            new.scores = code_scores(coder, given.scores, members, new.persistence)
        return new

    def finish(self) -> Part:
        return Part(Payload.BEAT, self.channels, b"", self.coder.finish())


def _checked(step: int) -> int:
    if not 0 <= step <= LAST_STEP:
        raise DamagedError("a step is out of range")
    return step


def decode(part: Part, count: int, first: int) -> list[Samples]:
    if part.parameters:
        raise DamagedError("a beat payload has no parameters")
    stream = BeatStream(count, source=part.data)
    channels: list[Samples] = []
    for _ in range(part.channels):
        channel = stream.code_channel(Channel())
        predict = predictor(channel, stream.beats, channels)
        channels.append(rounded_sum(predict, channel.indices, step_size(channel.step), stream.levels))
        channel.corrections.apply(channels[-1])
    stream.finish()
    return channels
