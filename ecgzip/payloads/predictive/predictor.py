"""What the predictive payload says about one channel, and the tracks that its predictions read."""

import itertools
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgzip.errors import DamagedError
from ecgzip.model.record import HIGHEST, INVALID, Samples
from ecgzip.payloads.binary_coder.coder import BinaryCoder
from ecgzip.payloads.predictive.mixing import Mix
from ecgzip.payloads.predictive.side_information import read_coefficients, read_levels

MARGIN = 512  # zeros on both sides of a track: how far a window may lie from its sample
MOST_WINDOWS = 64
MOST_SETS = 16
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

    @classmethod
    def blank(cls, n: int) -> "Tracks":
        folded = np.empty(n + 2, np.int32)
        folded[0] = folded[-1] = 0
        return cls(np.zeros(n + 2 * MARGIN, np.int16), np.zeros(n + 2 * MARGIN, np.int16), folded)


class Window(NamedTuple):
    """Eight neighbouring entries of a track, the first of them `offset` from the sample."""

    back: int  # how many channels earlier; 0 is the channel itself
    track: int
    offset: int

    def track_of(self, current: Tracks, earlier: list[Tracks]) -> NDArray[np.int16]:
        tracks = earlier[-self.back] if self.back else current
        return tracks.template if self.track == TEMPLATE else tracks.deviation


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
    scale_weights: ScaleWeights = ScaleWeights()
    windows: list[Window] = field(default_factory=list)
    thresholds: list[int] = field(default_factory=list)  # the contexts at which the next set takes over
    precision: int = 0  # fraction bits of the coefficients
    coefficients: NDArray[np.int64] = field(default_factory=lambda: np.zeros((1, 2), np.int64))  # a row a set


def read_predictor(coder: BinaryCoder, channel: int, samples: int) -> Predictor:
    def number(name: object, low: int, high: int) -> int:
        return coder.number(name, 0, low, high)

    new = Predictor(*read_levels(coder, samples, channel))
    if new.mix:
        new.exponent = LARGEST_EXPONENT
    else:
        new.first = number("level", INVALID, HIGHEST)
        new.exponent = LARGEST_EXPONENT - number("exponent", 0, 24)
        new.memory = number("memory", 0, 256)
    new.guide = number("guide", 0, channel)
    new.scale_weights = ScaleWeights(*(number(("scale weight", k), 0, LARGEST_SCALE_WEIGHT) for k in range(6)))

    last = Window(0, 0, 0)
    for index in range(number("window count", 0, MOST_WINDOWS)):
        back = last.back + number("window back", 0, channel - last.back)
        track = number("window track", DEVIATION, TEMPLATE)
        base = last.offset if index and (back, track) == last[:2] else 0
        offset = base + number(("window offset", bool(base), bool(back)), -2 * MARGIN, 2 * MARGIN)
        if not -MARGIN <= offset <= (NEAREST_OWN_WINDOW if (back, track) == (0, DEVIATION) else MARGIN - WINDOW_TAPS):
            raise DamagedError("a window lies out of reach")
        new.windows.append(last := Window(back, track, offset))
    steps = [number("threshold", 1, 255) for _ in range(number("set count", 0, MOST_SETS - 1))]
    new.thresholds = list(itertools.accumulate(steps))
    new.precision = number("precision", 0, 14)
    new.coefficients = read_coefficients(coder, len(steps) + 1, SINGLE_TAPS + WINDOW_TAPS * len(new.windows))
    return new
