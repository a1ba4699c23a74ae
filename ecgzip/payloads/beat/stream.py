"""The beat payload of spec/beat.md: earlier channels, plus beat templates, plus a wavelet-coded rest."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ecgzip.errors import DamagedError
from ecgzip.model.record import Reals, Samples
from ecgzip.payloads import Part, Payload
from ecgzip.payloads.beat.bands import BandCoder, fresh_state
from ecgzip.payloads.beat.corrections import Corrections, code_corrections, rounded_sum
from ecgzip.payloads.beat.scores import code_amounts
from ecgzip.payloads.beat.templates import add_beats, add_scaled
from ecgzip.payloads.beat.wavelet import MOST_LEVELS, synthesise
from ecgzip.payloads.binary_coder.beat_grid import NO_BEATS, Beats, code_beats
from ecgzip.payloads.binary_coder.coder import BinaryCoder

MOST_ATOMS = 32
WEIGHT_UNIT = 1 / 256
LARGEST_WEIGHT = 4096
STEPS_PER_OCTAVE = 256
LAST_STEP = 56 * STEPS_PER_OCTAVE - 1
COARSE = 64  # an atom's step is coded in so many of the finest


def step_size(code: int) -> float:
    """From 2^-16 up, in equal steps within each octave."""
    octave, rest = divmod(code, STEPS_PER_OCTAVE)
    return (STEPS_PER_OCTAVE + rest) * 2.0 ** (octave - 24)


def template_levels(beats: Beats) -> int:
    return max(0, beats.length.bit_length() - 3)


@dataclass
class Shapes:
    """One class's template in one channel: atom 0 is its mean, and the others are the ways in which it varies."""

    steps: list[int] = field(default_factory=list)  # a code for each atom, in COARSE
    sizes: list[Samples] = field(default_factory=list)  # each atom's quantised coefficients
    carry: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))
    amounts: NDArray[np.int64] = field(default_factory=lambda: np.zeros((0, 0), np.int64))  # by beat and atom

    def atoms(self, levels: int) -> Reals:
        pairs = zip(self.sizes, self.steps, strict=True)
        return np.array([synthesise(sizes, step_size(COARSE * step), levels) for sizes, step in pairs])


@dataclass
class Channel:
    offset: int = 0
    weights: list[int] = field(default_factory=list)  # of the channels before, in order, in WEIGHT_UNIT
    shapes: list[Shapes] = field(default_factory=list)  # for each class, or none at all
    step: int = 0
    sizes: Samples = field(default_factory=lambda: np.zeros(0, np.int32))
    corrections: Corrections = Corrections()


def mixed(count: int, offset: int, weights: list[int], earlier: list[Samples]) -> Reals:
    total = np.full(count, float(offset))
    for weight, samples in zip(weights, earlier, strict=True):
        if weight:
            add_scaled(total, samples, weight * WEIGHT_UNIT)
    return total


def add_templates(signal: Reals, shapes: list[Shapes], beats: Beats) -> None:
    for kind, own in enumerate(shapes):
        if own.sizes:
            add_beats(signal, beats, kind, own.atoms(template_levels(beats)), own.amounts)


def with_rest(prediction: Reals, sizes: Samples, step: int, levels: int) -> Samples:
    """The samples before their corrections."""
    return rounded_sum(prediction, synthesise(sizes, step_size(step), levels))


class BeatStream:
    """Writes or reads the payload channel by channel. Its models learn from one channel to the next."""

    def __init__(self, count: int, levels: int = 0, beats: Beats = NO_BEATS, source: bytes | None = None) -> None:
        self.coder = BinaryCoder(source)
        self.count, self.channels = count, 0
        self.levels = self.coder.number("levels", levels, 0, MOST_LEVELS)
        self.beats = code_beats(self.coder, beats, count)
        self.rest_state, self.atom_state = fresh_state(), fresh_state()
        self.beside: Samples | None = None  # the last channel's coefficients
        self._last_step = 0
        self._last_atom_step = 0

    def code_channel(self, given: Channel) -> Channel:
        coder, new = self.coder, Channel()
        new.offset = coder.number("offset", given.offset, -(1 << 44), 1 << 44)
        new.weights = coder.numbers("weight", given.weights, self.channels, -LARGEST_WEIGHT, LARGEST_WEIGHT).tolist()
        if len(self.beats.positions) and coder.number("has templates", bool(given.shapes), 0, 1):
            room = 4 * self.count + 4 * self.beats.length
            for kind, members in enumerate(np.bincount(self.beats.classes).tolist()):
                new.shapes.append(self._code_shapes(Shapes() if coder.reading else given.shapes[kind], members, room))
                room -= len(new.shapes[-1].sizes) * self.beats.length
        self._last_step += coder.number("step", given.step - self._last_step, -LAST_STEP, LAST_STEP)
        new.step = _checked(self._last_step)
        new.sizes = np.zeros(self.count, np.int32) if coder.reading else given.sizes
        BandCoder(self.rest_state, coder, self.beats).code(new.sizes, self.levels, self.beside)
        new.corrections = code_corrections(coder, given.corrections, self.count)
        self.beside, self.channels = new.sizes, self.channels + 1
        return new

    def _code_shapes(self, given: Shapes, members: int, room: int) -> Shapes:
        coder, new, length = self.coder, Shapes(), self.beats.length
        count = coder.number("atom count", len(given.sizes), 0, min(MOST_ATOMS, members, room // length))
        for atom in range(count):
            change = 0 if coder.reading else given.steps[atom] - self._last_atom_step
            self._last_atom_step += coder.number("atom step", change, -LAST_STEP, LAST_STEP)
            new.steps.append(_checked(COARSE * self._last_atom_step) // COARSE)
            sizes = np.zeros(length, np.int32) if coder.reading else given.sizes[atom]
            BandCoder(self.atom_state, coder).code(sizes, template_levels(self.beats), new.sizes[-1] if atom else None)
            new.sizes.append(sizes)
        if count > 1:
            new.carry = coder.numbers("carry", given.carry, count - 1, 0, 8)
            new.amounts = code_amounts(coder, given.amounts, members, new.carry)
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
        prediction = mixed(count, channel.offset, channel.weights, channels)
        add_templates(prediction, channel.shapes, stream.beats)
        channels.append(with_rest(prediction, channel.sizes, channel.step, stream.levels))
        channel.corrections.apply(channels[-1])
    stream.finish()
    return channels
