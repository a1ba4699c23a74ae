"""What the predictive payload says about one channel, and the tracks that its predictions read."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgzip.errors import DamagedError
from ecgzip.model.record import HIGHEST, INVALID, Samples
from ecgzip.payloads.binary_coder.coder import BinaryCoder
from ecgzip.payloads.predictive.mixing import MIX_BITS, weighted_sum
from ecgzip.payloads.predictive.side_information import code_alphabet, code_coefficients

MARGIN = 512  # zeros on both sides of a track: how far a window may lie from its sample
MOST_WINDOWS = 64
MOST_SETS = 16
MOST_MIXED = 8
MOST_VALUES = 1 << 16
LARGEST_SCALE_WEIGHT = 1 << 16
LARGEST_EXPONENT = 4
DEVIATION, TEMPLATE = 0, 1
WINDOW_TAPS = 8
SINGLE_TAPS = 2  # the two latest deviations have coefficients of their own, ahead of the windows'
NEAREST_OWN_WINDOW = -SINGLE_TAPS - WINDOW_TAPS


class Tracks(NamedTuple):
    """What is known of a channel, sample by sample."""

    deviation: NDArray[np.int16]  # the feature less the template
    template: NDArray[np.int16]
    folded: Samples  # the residuals, with one zero on both sides
    profile: Samples  # empty unless a fit needs it
    contexts: NDArray[np.uint8]  # empty when decoding

    @classmethod
    def blank(cls, n: int, encoding: bool = True, profiles: bool = True) -> "Tracks":
        deviation, template = np.zeros(n + 2 * MARGIN, np.int16), np.zeros(n + 2 * MARGIN, np.int16)
        folded, profile = np.empty(n + 2, np.int32), np.zeros(n * (encoding and profiles), np.int32)
        folded[0] = folded[-1] = 0
        return cls(deviation, template, folded, profile, np.empty(n * encoding, np.uint8))


class Window(NamedTuple):
    """Eight neighbouring entries of a track, the first of them `offset` from the sample."""

    back: int  # how many channels earlier; 0 is the channel itself
    track: int
    offset: int

    def track_of(self, own: Tracks, earlier: list[Tracks]) -> NDArray[np.int16]:
        tracks = earlier[-self.back] if self.back else own
        return tracks.template if self.track == TEMPLATE else tracks.deviation


class Mix(NamedTuple):
    """A lead that follows from earlier ones, as III does from I and II. Weights have MIX_BITS fraction bits."""

    backs: list[int]
    weights: list[int]
    offset: int  # in 16ths

    def apply(self, levels: list[Samples]) -> tuple[Samples, NDArray[np.int16]]:
        """The rounded sum, and what the rounding dropped, in 16ths."""
        return weighted_sum([levels[-back] for back in self.backs], self.weights, self.offset)


class ScaleWeights(NamedTuple):
    """How much each clue counts in the expected size of a residual."""

    fast: int = 0  # the two running means of the residuals before it
    slow: int = 0
    profile: int = 0  # the residuals at this place in earlier beats
    guide: int = 0  # those of an earlier channel at this time
    template: int = 0  # the template's steepness
    constant: int = 0


@dataclass
class Predictor:
    alphabet: Samples | None = None  # if given, the levels are positions in it
    mix: Mix | None = None
    first: int = 0  # the level before the first, if there is no mix
    exponent: int = 0  # a feature is the value times 2^exponent
    memory: int = 0  # over how many beats a template averages; 0 for none
    guide: int = 0  # the earlier channel whose residuals help to judge the scale; 0 for none
    scale_weights: ScaleWeights = ScaleWeights(fast=24, slow=40)
    windows: list[Window] = field(default_factory=list)
    thresholds: list[int] = field(default_factory=list)  # the contexts at which the next set takes over
    precision: int = 0  # fraction bits of the coefficients
    coefficients: NDArray[np.int64] = field(default_factory=lambda: np.zeros((1, 2), np.int64))  # a row a set


def code_predictor(coder: BinaryCoder, given: Predictor, channel: int, samples: int) -> Predictor:
    """Writes `given`, or reads one."""
    number, new = coder.number, Predictor()
    size = 0 if given.alphabet is None else len(given.alphabet)
    if size := number("alphabet size", size, 0, min(MOST_VALUES, 4 * samples)):
        new.alphabet = code_alphabet(coder, given.alphabet, size)

    mix = given.mix or Mix([], [], 0)
    if count := number("mix size", len(mix.backs), 0, min(channel, MOST_MIXED)):
        backs = coder.numbers("back", mix.backs, count, 1, channel).tolist()
        shift = number("mix shift", _common_zeros(mix.weights), 0, MIX_BITS)
        limit = 1 << 28 - shift
        weights = (
            coder.numbers("mix weight", [weight >> shift for weight in mix.weights], count, -limit, limit) << shift
        )
        new.mix = Mix(backs, weights.tolist(), number("mix offset", mix.offset, -(1 << 40), 1 << 40))
        new.exponent = LARGEST_EXPONENT
    else:
        new.first = number("level", given.first, INVALID, HIGHEST)
        new.exponent = LARGEST_EXPONENT - number("exponent", LARGEST_EXPONENT - given.exponent, 0, 24)
        new.memory = number("memory", given.memory, 0, 256)
    new.guide = number("guide", given.guide, 0, channel)
    new.scale_weights = ScaleWeights(
        *(number(("scale weight", k), own, 0, LARGEST_SCALE_WEIGHT) for k, own in enumerate(given.scale_weights))
    )

    last = Window(0, 0, 0)
    for index in range(number("window count", len(given.windows), 0, MOST_WINDOWS)):
        window = last if coder.reading else given.windows[index]
        back = last.back + number("window back", window.back - last.back, 0, channel - last.back)
        track = number("window track", window.track, DEVIATION, TEMPLATE)
        base = last.offset if index and (back, track) == last[:2] else 0
        offset = base + number(("window offset", bool(base), bool(back)), window.offset - base, -2 * MARGIN, 2 * MARGIN)
        if not -MARGIN <= offset <= (NEAREST_OWN_WINDOW if (back, track) == (0, DEVIATION) else MARGIN - WINDOW_TAPS):
            raise DamagedError("a window lies out of reach")
        new.windows.append(last := Window(back, track, offset))
    sets = 1 + number("set count", len(given.thresholds), 0, MOST_SETS - 1)
    for index in range(sets - 1):
        below = new.thresholds[-1] if index else 0
        new.thresholds.append(
            below + number("threshold", 0 if coder.reading else given.thresholds[index] - below, 1, 255)
        )
    new.precision = number("precision", given.precision, 0, 14)
    new.coefficients = code_coefficients(coder, given.coefficients, sets, SINGLE_TAPS + WINDOW_TAPS * len(new.windows))
    return new


def _common_zeros(numbers: list[int]) -> int:
    return min([MIX_BITS, *((number & -number).bit_length() - 1 for number in numbers if number)])
