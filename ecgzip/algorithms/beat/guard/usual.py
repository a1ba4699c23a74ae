"""What is usual at each place in a beat, for waves of each width."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgzip.algorithms.beat.guard.heights import heights_from, running_sums, stride_for
from ecgzip.algorithms.qrs.detector import Floats, Times
from ecgzip.model.record import Reals
from ecgzip.payloads.binary_coder.beat_grid import Beats

_BEATS = 101  # are enough for a median
_MAD_TO_SIGMA = 1.4826
_ALIGNMENT_SECONDS = 0.005  # by which a place in one beat may be off that in another


class Usual(NamedTuple):
    """For one width, by phase."""

    variation: Floats  # from beat to beat
    wave: Floats  # the height of the mean beat where it has a peak or a trough, else 0


def phases_of(beats: Beats, count: int) -> NDArray[np.int32]:
    """Each sample's place in the templates, laid end to end with one place more for where a template has ended."""
    centres = beats.positions >> 2
    if not len(centres):
        return np.zeros(count, np.int32)
    spans = np.diff(centres[1:] - np.minimum(beats.before, 3 * np.diff(centres) // 8), prepend=0, append=count)
    firsts = np.repeat((centres - beats.before).astype(np.int32), spans)
    phases = np.subtract(np.arange(count, dtype=np.int32), firsts, out=firsts)
    unsigned = phases.view(np.uint32)  # so that those before the first beat count as beyond a template too
    np.minimum(unsigned, beats.length, out=unsigned)
    if beats.class_count > 1:
        phases += np.repeat((beats.classes * (beats.length + 1)).astype(np.int32), spans)
    return phases


class Survey:
    """`sums` are the running sums of the departure from `templates`, with a margin that holds a beat and a filter."""

    def __init__(self, sums: Reals, margin: int, beats: Beats, templates: Reals, rate: float) -> None:
        self._sums, self._length, self._rate, self._classes = sums, beats.length, rate, len(templates)
        if len(beats.positions):
            self._firsts = margin + (some_of(beats.positions) >> 2) - beats.before
            self._template_sums = np.concatenate([running_sums(row, margin) for row in templates])
            self._template_firsts = margin + np.arange(len(templates)) * (len(self._template_sums) // len(templates))
        else:
            self._firsts = np.linspace(margin, len(sums) - margin - 2, _BEATS).astype(np.int64)

    def usual(self, width: int, flank: int) -> Usual:
        stride = stride_for(width)
        columns = self._length // stride + 1
        variation = variations(heights_from(self._sums, self._firsts, columns, width, flank))
        if not self._length:
            return Usual(variation, np.zeros(1, np.float32))
        waves = heights_from(self._template_sums, self._template_firsts, columns, width, flank)
        tops = [
            np.where(signed >= widened(signed, width // stride), np.maximum(signed, 0), 0) for signed in (waves, -waves)
        ]
        column = np.minimum((np.arange(self._length + 1) + stride // 2) // stride, columns - 1)
        wave = (widened(tops[0], 1) - widened(tops[1], 1))[column]
        variation = widened(variation, round(_ALIGNMENT_SECONDS * self._rate) // stride)[column]
        variation[-1], wave[-1] = variation.min(), 0
        return Usual(np.tile(variation, self._classes), wave.T.ravel())


def some_of(beats: Times) -> Times:
    return beats[:: -(-len(beats) // _BEATS)].copy()


def medians(rows: Floats) -> Floats:
    return np.sort(rows, axis=1)[:, (rows.shape[1] - 1) // 2]


def variations(rows: Floats) -> Floats:
    """Each row's standard deviation, from medians."""
    return _MAD_TO_SIGMA * medians(np.abs(rows - medians(rows)[:, None]))


def widened(values: Floats, reach: int) -> Floats:
    """The largest within `reach` along the first axis."""
    wide = values.copy()
    for shift in range(1, min(reach + 1, len(values))):
        np.maximum(wide[shift:], values[:-shift], out=wide[shift:])
        np.maximum(wide[:-shift], values[shift:], out=wide[:-shift])
    return wide
