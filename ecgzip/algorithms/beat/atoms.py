"""What one wavelet coefficient adds to the samples, for the searches that change single indices."""

from functools import cache
from typing import NamedTuple

import numpy as np

from ecgzip.model.record import Reals
from ecgzip.payloads.beat.wavelet import synthesise

_SPARE = 5  # coefficients on each side, which keep the ends of the signal from it


class Atom(NamedTuple):
    values: Reals
    offset: int  # coefficient i of the level starts at sample (i << level) + offset, except near the signal's ends


@cache
def atom(level: int) -> Atom:
    indices = np.zeros(2 * _SPARE << level, np.int32)
    indices[3 * _SPARE] = 1  # the middle of the coarsest band, which follows an approximation of its own length
    values = synthesise(indices, 1.0, level)
    first, last = np.flatnonzero(values)[[0, -1]]
    return Atom(values[first : last + 1], int(first) - (_SPARE << level))
