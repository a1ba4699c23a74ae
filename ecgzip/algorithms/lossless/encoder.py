"""Lossless coding: chooses, for each channel, what it is predicted from. fit.py then finds the coefficients.

An ordinary lead is coded as differences, predicted from its own past, from a template of its beat, and from
earlier channels. A derived lead is coded as what its mix of earlier channels leaves. spec/glossary.md has the terms.
"""

import itertools

from ecgzip.algorithms.lossless.alphabet import find_alphabet
from ecgzip.algorithms.lossless.copies import find_copies, looks_repetitive
from ecgzip.algorithms.lossless.derived_leads import find_mixes
from ecgzip.algorithms.lossless.efforts import Effort, efforts_for, layout_for
from ecgzip.algorithms.lossless.fit import fitted
from ecgzip.algorithms.lossless.hum import hum_period
from ecgzip.algorithms.lossless.table_choice import choose_tables
from ecgzip.algorithms.task import Task
from ecgzip.model.record import Samples
from ecgzip.payloads import Part, packed, repeats
from ecgzip.payloads.binary_coder.beat_grid import Beats
from ecgzip.payloads.lanes.model import Model
from ecgzip.payloads.lanes.predictor import LONGEST_CELL, MOST_PLACES, Grid
from ecgzip.payloads.lanes.writing import write_part

_CELL = 0.015  # s that share an entry of a profile
_CLASS_GAIN = 0.035  # of the typical beat's misfit
_FEWEST_BEATS = 5  # for a template to pay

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
    ordinary = [level for level, mix in zip(levels, mixes, strict=True) if not mix]
    for effort in efforts_for(effort_name, len(channels[0]), len(channels)):
        model, grid = Model(layout_for(len(levels[0]), rate, effort), len(channels)), _grid(ordinary, rate, effort)
        if grid.classes:
            model.set_grid(grid)
        for number, ((alphabet, _), mix) in enumerate(zip(found, mixes, strict=True)):
            if mix or alphabet is not None:
                model.set_levels(number, alphabet, mix)
        passes = fitted(model, levels, grid, effort, hum_period(ordinary, rate) if effort.hum else 0)
        choose_tables(passes)
        tried.append(write_part(passes, channels))
    part = min(tried, key=lambda candidate: candidate.size)
    return packed.encode(channels, part.size) or part


def _grid(leads: list[Samples], rate: float, effort: Effort) -> Grid:
    before, after = (max(1, round(seconds * rate)) for seconds in effort.reach)
    if not (most := min(effort.classes, MOST_PLACES // (before + after))):
        return Grid()
    from ecgzip.algorithms.qrs.clustering import aligned_beats

    positions, classes = aligned_beats(leads, rate, most, _CLASS_GAIN)
    if len(positions) < _FEWEST_BEATS:
        return Grid()
    cell = max(1, min(LONGEST_CELL, round(_CELL * rate)))
    return Grid(Beats(positions, classes, before, after), int(classes.max()) + 1, cell)
