"""Lossless coding: chooses, for each channel, what it is predicted from. fit.py then finds the coefficients.

An ordinary lead is coded as differences, predicted from its own past, from a template of its beat, and from
earlier channels. A derived lead is coded as what its mix of earlier channels leaves. spec/glossary.md has the terms.
"""

import itertools

import numpy as np

from ecgzip.algorithms.lossless.alphabet import find_alphabet
from ecgzip.algorithms.lossless.batches import Batches, layout_for
from ecgzip.algorithms.lossless.candidates import hum_period
from ecgzip.algorithms.lossless.copies import find_copies, looks_repetitive
from ecgzip.algorithms.lossless.derived_leads import find_mixes
from ecgzip.algorithms.lossless.efforts import Effort, efforts_for
from ecgzip.algorithms.lossless.fit import Fit
from ecgzip.algorithms.lossless.table_choice import chosen_tables
from ecgzip.algorithms.qrs.clustering import aligned_beats
from ecgzip.algorithms.task import Task
from ecgzip.model.record import Samples
from ecgzip.payloads import Part, Payload, packed, repeats
from ecgzip.payloads.binary_coder.beat_grid import Beats
from ecgzip.payloads.lanes.beats import LONGEST_CELL, MOST_PLACES, Grid
from ecgzip.payloads.lanes.parameters import Parameters, pack_parameters
from ecgzip.payloads.lanes.predictor import COARSEST_GRAIN, Predictor
from ecgzip.payloads.lanes.strands import add_checks
from ecgzip.payloads.lanes.tables import all_frequencies
from ecgzip.payloads.lanes.tracks import Residuals
from ecgzip.payloads.lanes.writing import write_streams

_CELL = 0.015  # s that share an entry of a profile
_CLASS_GAIN = 0.035  # of the typical beat's misfit
_FEWEST_BEATS = 5  # for a template to pay
_FINE_BITS = 19  # of a difference: a prediction keeps its half up to four times that
_GLANCE = 512  # differences that are enough to tell their size

# A channel that repeats cannot be read in part, so it is coded so only where that clearly pays.
_REPEATS_GAIN, _REPEATS_BYTES = 0.9, 32
_LEAST_COPY = 64  # samples on average: shorter ones are chance, in stretches that are cheap anyway
_MOST_LITERALS = 0.8  # of a channel: with more, it loses as much by standing alone as its copies save


def encode(task: Task) -> list[Part]:
    channels, rate = [lead.samples for lead in task.leads], task.leads[0].rate
    together = encode_channels(channels, rate, task.effort)
    looped = [_as_repeats(samples, rate, task.effort) for samples in channels]
    if not any(looped):
        return [together]
    parts: list[Part] = []
    for is_looped, run in itertools.groupby(zip(looped, channels, strict=True), lambda pair: bool(pair[0])):
        looped_parts, samples = zip(*run, strict=True)
        parts += looped_parts if is_looped else [encode_channels(list(samples), rate, task.effort)]
    return parts if sum(part.size for part in parts) < _REPEATS_GAIN * together.size - _REPEATS_BYTES else [together]


def _as_repeats(samples: Samples, rate: float, effort_name: str) -> Part | None:
    if not looks_repetitive(samples):
        return None
    copies, literals = find_copies(samples)
    if len(literals) > _MOST_LITERALS * len(samples) or copies.lengths.mean() < _LEAST_COPY:
        return None
    return repeats.encode_part(copies, encode_channels([literals], rate, effort_name), len(samples))


def encode_channels(channels: list[Samples], rate: float, effort_name: str) -> Part:
    found = [find_alphabet(samples) for samples in channels]
    levels = [level for _, level in found]
    mixes, tried = find_mixes(levels), []
    for effort in efforts_for(effort_name, len(channels[0]), len(channels)):
        predictors = [Predictor(alphabet, mix) for (alphabet, _), mix in zip(found, mixes, strict=True)]
        tried.append(written(channels, predictors, *_fitted(levels, predictors, rate, effort)))
    part = min(tried, key=lambda candidate: candidate.size)
    return packed.encode(channels, part.size) or part


def _fitted(
    levels: list[Samples], predictors: list[Predictor], rate: float, effort: Effort
) -> tuple[Residuals, Batches]:
    """Completes the predictors."""
    ordinary = [level for level, predictor in zip(levels, predictors, strict=True) if not predictor.mix]
    layout = layout_for(len(levels[0]), rate, effort)
    batches = Batches(layout, _grid(ordinary, rate, effort), effort.trial_every)
    period = hum_period(ordinary, rate) if effort.hum else 0
    befores = np.maximum(np.arange(layout.stretches) * layout.span - 1, 0)
    fits: list[Fit] = []
    for number, (level, predictor) in enumerate(zip(levels, predictors, strict=True)):
        if predictor.mix:
            base, dropped = predictor.mix.apply(levels[:number])
            fits.append(
                Fit(predictor, batches, effort, fits).of_derived(level - base, batches.fraction_places(dropped))
            )
        else:
            predictor.firsts, predictor.hum_period = level[befores].astype(np.int64), period
            predictor.grain = _grain(level)
            fits.append(Fit(predictor, batches, effort, fits).of_ordinary(level))
    return [(fit.folded, fit.contexts) for fit in fits], batches


def written(channels: list[Samples], predictors: list[Predictor], residuals: Residuals, batches: Batches) -> Part:
    tables = chosen_tables(residuals, batches.lanes)
    by_lane = list(zip(*write_streams(residuals, all_frequencies(tables)), strict=True))
    streams = list(itertools.chain.from_iterable(by_lane[: batches.lanes]))
    words = np.array([len(stream) // 2 for stream in streams], np.int64)
    layout = batches.layout
    checks = np.zeros(layout.stretches, np.int32)
    for number, samples in enumerate(channels):
        add_checks(samples, number * layout.samples, layout.span, checks)
    parameters = Parameters(layout, checks, words, tables, batches.grid, predictors)
    return Part(Payload.LANES, len(channels), pack_parameters(parameters), b"".join(streams))


def _grid(leads: list[Samples], rate: float, effort: Effort) -> Grid:
    before, after = (max(1, round(seconds * rate)) for seconds in effort.reach)
    if not (most := min(effort.classes, MOST_PLACES // (before + after))):
        return Grid()
    positions, classes = aligned_beats(leads, rate, most, _CLASS_GAIN)
    if len(positions) < _FEWEST_BEATS:
        return Grid()
    cell = max(1, min(LONGEST_CELL, round(_CELL * rate)))
    return Grid(Beats(positions, classes, before, after), int(classes.max()) + 1, cell)


def _grain(levels: Samples) -> int:
    """The least at which nearly all differences can be predicted: a rare jump must not blunt the other predictions."""
    step = 1 + len(levels) // _GLANCE
    sizes = np.abs(levels[1::step] - levels[:-1:step].astype(np.int64))
    large = np.sort(sizes)[len(sizes) * 99 // 100] if len(sizes) and sizes.max() >> _FINE_BITS else 0
    return max(0, min(COARSEST_GRAIN, int(large).bit_length() - _FINE_BITS))
