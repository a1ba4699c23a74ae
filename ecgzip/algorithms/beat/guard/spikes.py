"""Finds the beats that lack a spike which the others have at slightly different times.

Such jitter smears the spike in the mean beat and shows as a narrow ridge of variation, so by the departure alone its
absence would not stand out. Here each beat is searched for the spike itself.
"""

from typing import NamedTuple

import numpy as np

from ecgzip.algorithms.beat.guard.heights import heights_from, running_sums, stride_for
from ecgzip.algorithms.beat.guard.usual import medians, some_of, variations, widened
from ecgzip.algorithms.qrs.detector import Floats, Times
from ecgzip.model.record import Reals, Samples
from ecgzip.payloads.binary_coder.beat_grid import Beats

_JITTER_SECONDS = 0.008  # on each side
_RIDGE = 1.8  # times the variation around it
_LEAST_HEIGHT = 2.2  # times that variation
_STEADY = 2.5  # times the variation of its own height
_NARROW = 0.7  # of the height of a broader wave there, or it is just the tip of that
_LACKING = 0.5  # of the spike's usual height is more than such a beat has
_FEWEST_BEATS = 4  # of a class


class AbsentSpikes(NamedTuple):
    times: Times  # each sample where one would have been
    heights: Floats  # that it has in the other beats


def absent_spikes(
    samples: Samples, departure: Reals, margin: int, beats: Beats, variation: Floats, flank: int, rate: float
) -> AbsentSpikes:
    """`departure` is its running sums, with that margin; `variation` is what other waves are judged by."""
    jitter, stride = max(1, min(round(_JITTER_SECONDS * rate), flank)), stride_for(flank)
    times, sizes = [np.empty(0, np.int64)], [np.empty(0, np.float32)]
    for kind in np.flatnonzero(np.bincount(beats.classes) >= _FEWEST_BEATS):
        firsts = (beats.positions[beats.classes == kind] >> 2) - beats.before
        some, length = some_of(firsts), beats.length
        in_class = variations(heights_from(departure, margin + some, length, 1, flank))
        around = widened(-widened(-in_class, 2 * jitter), 2 * jitter)
        is_ridge = variation[:length] > _RIDGE * around
        cut = _cut(samples, some, length, flank)
        heights = heights_from(*cut, length, 1, flank)
        broad = np.repeat(medians(heights_from(*cut, length // stride + 1, flank, flank)), stride)[:length]
        for sign in (1, -1):
            tallest = widened(sign * heights, jitter)
            usual, least = medians(tallest), np.maximum(_LEAST_HEIGHT * around, _NARROW * widened(sign * broad, jitter))
            phases = np.flatnonzero(is_ridge & (usual > least))
            phases = phases[usual[phases] > _STEADY * variations(tallest[phases])]
            for run in np.split(phases, np.flatnonzero(np.diff(phases) > 1) + 1) if len(phases) else ():
                span = len(run) + 2 * jitter
                beat_heights = sign * heights_from(
                    *_cut(samples, firsts + run[0] - jitter, span, flank), span, 1, flank
                )
                rows, members = np.nonzero(widened(beat_heights, jitter)[jitter:-jitter] < _LACKING * usual[run, None])
                times.append(firsts[members] + run[rows])
                sizes.append(usual[run[rows]])
    return AbsentSpikes(np.concatenate(times), np.concatenate(sizes))


def _cut(samples: Samples, firsts: Times, length: int, flank: int) -> tuple[Reals, Times]:
    """The running sums of only these stretches, with room for a filter round each, and where each starts in them."""
    offsets = np.arange(-3 * flank, length + 4 * flank)
    stretches = samples.take(firsts[:, None] + offsets, mode="clip").astype(np.float64)
    return running_sums(stretches.ravel(), 0), 3 * flank + len(offsets) * np.arange(len(firsts))
