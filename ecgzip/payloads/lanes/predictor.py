"""What the lanes payload says about the beats and about one channel, as an encoder hands it to a model."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgzip.model.record import Samples
from ecgzip.payloads.binary_coder.beat_grid import NO_BEATS, Beats
from ecgzip.payloads.predictive.mixing import Mix

Numbers = NDArray[np.int64]

# As in numbers.pxd.
DEVIATION, RESIDUAL, HUM = range(3)
SHORTEST_HUM, LONGEST_HUM = 4, 64
MOST_PLACES, LONGEST_CELL = (1 << 14) - 1, 256


class Grid(NamedTuple):
    beats: Beats = NO_BEATS
    classes: int = 0
    cell: int = 1  # the places that share an entry of a profile

    @property
    def cells(self) -> int:
        return -(-self.beats.length // self.cell)


class ScaleWeights(NamedTuple):
    """How much each clue counts in the expected size of a residual, as codes."""

    latest: int = 0  # the residual before it
    fast: int = 0  # two running means of those before that
    slow: int = 0
    profile: int = 0  # the residuals at this place in all beats of the class
    template: int = 0  # the template's steepness
    guide: int = 0  # the residuals of an earlier channel at this time


class Ramp(NamedTuple):
    """A share that rises from 0 to 1 between two contexts. Its taps count by that share."""

    low: int
    high: int


class Window(NamedTuple):
    """Neighbouring relative residuals, whose coefficients each strand learns as it goes."""

    back: int  # how many channels earlier; 0 is the channel itself
    offset: int  # of the first
    taps: int
    rate: int  # the code of the learning rate


class Templates(NamedTuple):
    """A channel's template and profile for each class of beat."""

    colour: Numbers  # a filter that gives the steps the spectrum of the channel's noise
    coarseness: Numbers  # by class: a step's size relative to the profile, in quarters of an octave
    is_variant: Numbers  # by class: whether it is added to the first class's template
    profiles: Numbers  # by class and cell
    steps: Numbers  # by class and place


@dataclass(slots=True)
class Predictor:
    alphabet: Samples | None = None  # if given, the levels are positions in it
    mix: Mix | None = None
    usual: int = 0  # the profile's code outside beats
    templates: Templates | None = None
    weights: ScaleWeights = ScaleWeights()
    opening: int = 0  # the code of the fast mean at a strand's start
    guide: int = 0  # the earlier channel whose residuals help to judge the scale; 0 for none
    hum_period: int = 0  # samples; 0 for no hum track
    hum_memory: int = 0  # the binary logarithm of how many periods it is the mean of
    grain: int = 0  # low bits of a prediction that are zero, for values beyond 20 bits
    ramps: list[Ramp] = field(default_factory=list)
    precision: int = 0  # fraction bits of the coefficients
    taps: Numbers = field(default_factory=np.empty((0, 5), np.int64).copy)  # ramp, back, track, offset, coefficient
    windows: list[Window] = field(default_factory=list)
