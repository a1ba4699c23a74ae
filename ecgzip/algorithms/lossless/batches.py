"""A block's strands as the encoder runs them: in batches that each draw on the whole block, so that any is a sample."""

import functools
import math
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from ecgzip.algorithms.lossless.efforts import Effort
from ecgzip.model.record import Samples
from ecgzip.payloads.lanes import strands, templates
from ecgzip.payloads.lanes.beats import Grid
from ecgzip.payloads.lanes.layout import LANES, LONGEST_STRAND, MOST_LANES, MOST_STRANDS, SPARE_ROWS, Layout
from ecgzip.payloads.lanes.predictor import Numbers
from ecgzip.payloads.lanes.templates import Places
from ecgzip.system.threads import cached_property

Integer = TypeVar("Integer", bound=np.integer)

_LONGEST_STRETCH = 120  # s: so that a damaged sector, which may touch two, costs only minutes
_USUAL_STRAND = 4096  # samples: no strand is made shorter than this for that, since it would cost too much
_SHORT_SAMPLES = 20_000  # so few are read together, so their strands need not decode alone
_FEWEST_FOR_WIDE = 80  # strands, from which they are counted in whole batches of the widest decoder
_GOLDEN = 0.6180339887  # its multiples never fall into step with anything


def layout_for(count: int, rate: float, effort: Effort) -> Layout:
    length = min(effort.strand, max(_USUAL_STRAND, _LONGEST_STRETCH * rate))
    strands = math.ceil(count / max(length, 1.25 * math.sqrt(count)))  # or the padding could fill a whole strand
    if count < _SHORT_SAMPLES:
        return Layout(count, 1, min(strands, MOST_STRANDS))
    if strands > LANES:  # whole batches, since idle lanes take as long as busy ones
        batch = LANES if strands < _FEWEST_FOR_WIDE else MOST_LANES
        strands = batch * max(round(strands / batch), math.ceil(count / LONGEST_STRAND / batch))
    return Layout(count, strands, 1)


class Batches:
    def __init__(self, layout: Layout, grid: Grid, trial_every: int) -> None:
        self.layout, self.grid, self.length = layout, grid, layout.length
        self.lanes = min(LANES, layout.all_strands)
        self.count = layout.all_strands // self.lanes
        self.trials = range(self.count // 2 % trial_every, self.count, trial_every)
        starts = np.arange(layout.all_strands, dtype=np.int64) * self.length
        self._starts = np.ascontiguousarray(starts.reshape(self.lanes, -1).T)
        self.runs = templates.beat_runs(grid.beats, layout.samples)

    def empty(self, kind: type[Integer]) -> NDArray[Integer]:
        """For a number for each sample, by batch."""
        return np.empty((self.count, self.length * LANES), kind)

    def arranged(self, samples: Samples, as_differences: bool) -> Samples:
        rows = self.empty(np.int32)
        for starts, batch_rows in zip(self._starts, rows, strict=True):
            strands.into_lanes(samples, as_differences, starts, self.length, LANES, batch_rows)
        return rows

    @cached_property
    def places(self) -> Places:
        """Of the samples in their beats."""
        rows = np.zeros((self.count, (self.length + SPARE_ROWS) * LANES), np.uint16)
        for starts, batch_rows in zip(self._starts, rows, strict=True):
            templates.lay_places(self.runs, starts, self.length, LANES, batch_rows)
        return rows

    def fraction_places(self, dropped: NDArray[np.int16]) -> Places:
        return np.array([strands.fraction_places(dropped, starts, self.length, LANES) for starts in self._starts])

    def sample(self, samples: int) -> Numbers:
        """Rows of the trial batches that hold about so many samples, each as batch and row."""
        return _spread(self.trials, self.length, max(1, samples // self.lanes))


@functools.lru_cache(maxsize=8)
def _spread(batches: range, length: int, most: int) -> Numbers:
    """With a step that does not keep time with mains hum or the beat."""
    count = len(batches) * length
    index = np.arange(min(count, most))
    rows = index if count <= most else ((index + index * _GOLDEN % 1) * (count / most)).astype(np.int64)
    return np.stack([batches.start + rows // length * batches.step, rows % length], axis=1).astype(np.int64)
