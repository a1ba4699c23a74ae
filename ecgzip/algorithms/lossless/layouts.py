"""Chooses how a block is cut into stretches and strands."""

import math

from ecgzip.algorithms.lossless.efforts import Effort
from ecgzip.payloads.lanes.layout import LANES, LONGEST_STRAND, MOST_LANES, MOST_STRANDS, Layout

_LONGEST_STRETCH = 120  # s: so that a damaged sector, which may touch two, costs only minutes
_USUAL_STRAND = 4096  # samples: no strand is made shorter than this for that, since it would cost too much
_SHORT_SAMPLES = 20_000  # so few are read together, so their strands need not decode alone
_FEWEST_FOR_WIDE = 80  # strands, from which they are counted in whole batches of the widest decoder


def layout_for(count: int, rate: float, effort: Effort) -> Layout:
    length = min(effort.strand, max(_USUAL_STRAND, _LONGEST_STRETCH * rate))
    strands = math.ceil(count / max(length, 1.25 * math.sqrt(count)))  # or the padding could fill a whole strand
    if count < _SHORT_SAMPLES:
        return Layout(count, 1, min(strands, MOST_STRANDS))
    if strands > LANES:  # whole batches, since idle lanes take as long as busy ones
        batch = LANES if strands < _FEWEST_FOR_WIDE else MOST_LANES
        strands = batch * max(round(strands / batch), math.ceil(count / LONGEST_STRAND / batch))
    return Layout(count, strands, 1)
