"""Under a maximum error, changes single scores and indices so that fewer samples need a correction.

They were chosen for the least squared error, which is not what costs here. The tube's wall is soft at first, so that
samples near it count too, and hardens from round to round.
"""

import numpy as np
from numpy.typing import NDArray

from ecgzip.algorithms.beat.atoms import atom
from ecgzip.algorithms.beat.polishing.tube import Tube
from ecgzip.algorithms.beat.prediction.means import BeatRows
from ecgzip.algorithms.beat.residual import Trial
from ecgzip.algorithms.beat.sequences import cheapest_path
from ecgzip.algorithms.qrs.detector import Floats, Times
from ecgzip.algorithms.task import Lead
from ecgzip.model.record import Reals, Samples
from ecgzip.payloads.beat.bands import LARGEST
from ecgzip.payloads.beat.stream import Channel, Template, step_size, template_levels
from ecgzip.payloads.beat.wavelet import analyse, band_edges, synthesise
from ecgzip.payloads.binary_coder.beat_grid import QUARTER_TAPS

_SOFTNESS = (0.35, 0.2, 0.1, 0.04)  # of the wall in each round, in radii
_CORRECTION_BITS = 6.0
_WORTH_TRYING = 0.25  # steps of error in a coefficient whose index is zero
_PRIOR = 0.6 * 0.35 ** np.arange(8)  # counts of each size of index, added to those in a context
_CONTEXTS = 24


def polish(lead: Lead, channel: Channel, trial: Trial, rows: BeatRows | None, prediction: Reals, levels: int) -> None:
    """Changes the channel's scores and the trial's indices."""
    radius, step = (lead.bound.max_error or 0) + 0.5, step_size(trial.step)  # rounding gives half a unit
    error = ((lead.samples - prediction - synthesise(trial.indices, step, levels)) / radius).astype(np.float32)
    largest = max(
        [np.abs(trial.indices).max(), *(np.abs(beat_class.scores).max(initial=0) for beat_class in channel.templates)]
    )
    if largest + len(_SOFTNESS) > LARGEST:  # a move could leave the payload's range
        return
    for softness in _SOFTNESS:
        tube = Tube(error, softness, _CORRECTION_BITS)
        for kind, template in enumerate(channel.templates):
            if rows and len(template.indices) > 1:
                _polish_scores(tube, template, rows, kind, radius)
        pulls = analyse(error.astype(np.float64), levels) * (radius / step)
        _polish_indices(tube, trial.indices, np.abs(pulls) > _WORTH_TRYING, levels, step / radius)


def _polish_scores(tube: Tube, template: Template, rows: BeatRows, kind: int, radius: float) -> None:
    positions, weights = rows.beats.positions[rows.members[kind]], rows.weights[kind]
    firsts, quarters = (positions >> 2) - rows.beats.before, positions & 3
    for number, component in enumerate(template.components(template_levels(rows.beats))[1:]):
        shapes, scores = _at_each_quarter(component / radius), template.scores[:, number].copy()
        costs = tube.score_costs(firsts, weights, shapes, quarters)
        template.scores[:, number] = cheapest_path(scores, costs, template.persistence[number]).numbers
        tube.change_scores(firsts, weights, shapes, quarters, template.scores[:, number] - scores)


def _at_each_quarter(component: Reals) -> Floats:
    padded, taps = np.pad(component, 3), QUARTER_TAPS / 64
    shifted = [np.correlate(padded, taps[-quarter & 3])[quarter == 0 :][: len(component)] for quarter in range(4)]
    return np.array(shifted, np.float32)


def _polish_indices(tube: Tube, indices: Samples, is_pulled: NDArray[np.bool_], levels: int, step: float) -> None:
    edges = band_edges(len(indices), levels)
    bands = np.split(indices, edges[1:-1])
    for number in range(1, len(bands)):
        band, level = bands[number], len(bands) - number
        tried = 1 + np.flatnonzero(((band != 0) | is_pulled[edges[number] : edges[number + 1]])[1:-1])
        if not len(tried):
            continue
        parents, children = bands[number - 1] if number > 1 else None, bands[number + 1] if level > 1 else None
        contexts, bits = _prices(band, parents, children)
        values, offset = atom(level)
        wave = (values * step).astype(np.float32)
        tube.move_indices(band, tried, (tried << level) + offset, wave, contexts[tried], bits)


def _prices(band: Samples, parents: Samples | None, children: Samples | None) -> tuple[Times, Reals]:
    """Each index's context, and the bits of each size in each.

    The contexts look both ways, since an index also changes what those after it cost.
    """
    count, active = len(band), np.pad(band != 0, 3).view(np.uint8)
    contexts = active[:-6] | active[1:-5] | active[5:-1] | active[6:]
    if parents is not None:
        contexts += 2 * np.resize(np.repeat(parents != 0, 2), count).view(np.uint8)
    if children is not None:
        pairs = np.resize(children != 0, 2 * count).view(np.uint8)
        contexts += 4 * (pairs[::2] | pairs[1::2])
    contexts *= 3
    cells = 8 * (contexts + active[2:-4] + active[4:-2]) + np.minimum(np.abs(band), 7)
    counts = np.bincount(cells, minlength=8 * _CONTEXTS).reshape(_CONTEXTS, 8) + _PRIOR
    return contexts.astype(np.int64), (np.arange(8) > 0) - np.log2(counts / counts.sum(axis=1, keepdims=True))
