"""Lossless coding: chooses, for each channel, what it is predicted from. fit.py then finds the coefficients.

An ordinary lead is coded as differences, predicted from its own past, from a running template of its beat, and from
earlier channels. A derived lead is coded as what its mix of earlier channels leaves. spec/glossary.md has the terms.
"""

import itertools

import numpy as np

from ecgzip.algorithms.beats.clustering import aligned_beats
from ecgzip.algorithms.lossless.alphabet import find_alphabet
from ecgzip.algorithms.lossless.copies import find_copies, looks_repetitive
from ecgzip.algorithms.lossless.derived_leads import find_mixes
from ecgzip.algorithms.lossless.efforts import Effort, effort_for
from ecgzip.algorithms.lossless.fit import Fit
from ecgzip.algorithms.task import Task
from ecgzip.model.record import Samples
from ecgzip.payloads import Part, packed, repeats
from ecgzip.payloads.binary_coder.beat_grid import NO_BEATS, Beats
from ecgzip.payloads.predictive.part import encode_part
from ecgzip.payloads.predictive.predictor import (
    DEVIATION,
    LARGEST_EXPONENT,
    MARGIN,
    NEAREST_OWN_WINDOW,
    TEMPLATE,
    WINDOW_TAPS,
    Predictor,
    Tracks,
    Window,
)

_BEFORE, _AFTER = 0.25, 0.6  # s of a template around its beat, to hold the P and the T wave
_MEMORY = 24  # beats: fewer make a noisy template, more a stale one
_CLASS_GAIN = 0.02  # of the typical beat's misfit: little will do, since a running template is not stored
_FEWEST_BEATS = 3  # the first beat only teaches the template

# A window that is known in advance lies across the present sample, since a wave may come a little early or late.
_ACROSS = -5  # so from five entries before it to two after
_CENTRED = -4  # for another channel's template, whose past is no more telling than its future
_UP_TO_NOW = 1 - WINDOW_TAPS
_DERIVED_REFERENCES = 2  # III, aVR, aVL and aVF share the rounding errors of only two leads

_FEATURE_BITS = 13  # of magnitude: features saturate at 14, and a resampled template may overshoot them
_TYPICAL_BITS = 7  # of a typical feature, where rare jumps are left to saturate
_USEFUL_EXPONENT = 2  # with fewer fraction bits, rounding the template adds noise of its own
_GLANCE = 4096  # samples that are enough to tell the typical size

# The first release cannot read the repeats payload, so it is used only where it clearly pays.
_REPEATS_GAIN, _REPEATS_BYTES = 0.9, 32
_MOST_LITERALS = 0.8  # of a channel: with more, it loses as much by standing alone as its copies save


def encode(task: Task) -> list[Part]:
    channels, rate = [lead.samples for lead in task.leads], task.leads[0].rate
    together = encode_channels(channels, rate, task.effort)
    looped = [_as_repeats(samples, rate, task.effort) for samples in channels]
    if not any(looped):
        return [together]
    parts: list[Part] = []
    for is_looped, run in itertools.groupby(zip(looped, channels, strict=True), lambda pair: bool(pair[0])):
        own, samples = zip(*run, strict=True)
        parts += own if is_looped else [encode_channels(list(samples), rate, task.effort)]
    return parts if sum(part.size for part in parts) < _REPEATS_GAIN * together.size - _REPEATS_BYTES else [together]


def _as_repeats(samples: Samples, rate: float, effort_name: str) -> Part | None:
    if not looks_repetitive(samples):
        return None
    copies, literals = find_copies(samples)
    if len(literals) > _MOST_LITERALS * len(samples):
        return None
    return repeats.encode_part(copies, encode_channels([literals], rate, effort_name), len(samples))


def encode_channels(channels: list[Samples], rate: float, effort_name: str) -> Part:
    effort = effort_for(effort_name, len(channels[0]), len(channels))
    found = [find_alphabet(samples) for samples in channels]
    levels = [level for _, level in found]
    mixes = find_mixes(levels)
    beats = _beats([level for level, mix in zip(levels, mixes, strict=True) if not mix], rate, effort)

    fits: list[Fit] = []
    for number, ((alphabet, level), mix) in enumerate(zip(found, mixes, strict=True)):
        predictor, own = Predictor(alphabet, mix), Tracks.blank(len(level), profiles=effort.rounds > 0)
        # A derived lead's values are rounding errors, which say nothing of an ordinary lead's, and the reverse.
        alike = [back for back in range(1, number + 1) if bool(mixes[number - back]) == bool(mix)]
        if mix:
            base, own.template[MARGIN:-MARGIN] = mix.apply(levels[:number])
            values, predictor.exponent = level - base, LARGEST_EXPONENT
            windows = _derived_windows(alike)
        else:
            values = _differences(level)
            predictor.first, predictor.exponent = int(level[0]), _exponent(values)
            predictor.memory = _MEMORY if len(beats.positions) else 0
            windows = _ordinary_windows(effort, alike, bool(predictor.memory))
        # The terms of the scale that are known ahead are summed in 32 bits, which wide samples would overflow.
        predictor.guide = alike[0] if alike and effort.classes and predictor.exponent >= 0 else 0
        fits.append(Fit(values, predictor, windows, own, fits, beats))
        fits[-1].complete(effort)
    part = encode_part(beats, [fit.predictor for fit in fits], [fit.own for fit in fits])
    return packed.encode(channels, part.size) or part


def _beats(leads: list[Samples], rate: float, effort: Effort) -> Beats:
    if not effort.classes:
        return NO_BEATS
    positions, classes = aligned_beats(leads, rate, effort.classes, _CLASS_GAIN)
    if len(positions) < _FEWEST_BEATS:
        return NO_BEATS
    return Beats(positions, classes, round(_BEFORE * rate), round(_AFTER * rate))


def _differences(levels: Samples) -> Samples:
    values = np.empty_like(levels)
    values[0] = 0
    np.subtract(levels[1:], levels[:-1], out=values[1:])
    return values


def _exponent(values: Samples) -> int:
    """The largest at which all features fit; but rare jumps may saturate rather than blunt the other samples."""
    exponent = _FEATURE_BITS - max(int(values.max()), -int(values.min())).bit_length()
    if exponent < _USEFUL_EXPONENT:
        typical = np.abs(values[:: max(1, len(values) // _GLANCE)].astype(np.float64)).mean()
        exponent = max(exponent, min(_USEFUL_EXPONENT, _TYPICAL_BITS - int(typical).bit_length()))
    return min(exponent, LARGEST_EXPONENT)


def _ordinary_windows(effort: Effort, backs: list[int], has_template: bool) -> list[Window]:
    windows = [Window(0, DEVIATION, NEAREST_OWN_WINDOW - WINDOW_TAPS * k) for k in range(effort.history)]
    if has_template:
        windows.append(Window(0, TEMPLATE, _ACROSS))
    for back in backs[: effort.references]:
        windows += [Window(back, DEVIATION, _ACROSS - WINDOW_TAPS * k) for k in range(effort.reference_history)]
        if has_template and effort.reference_history > 1:
            windows.append(Window(back, TEMPLATE, _CENTRED))
    return windows


def _derived_windows(backs: list[int]) -> list[Window]:
    """A derived lead's template track holds what the rounding of its mix dropped."""
    own = [Window(0, DEVIATION, NEAREST_OWN_WINDOW), Window(0, TEMPLATE, _UP_TO_NOW)]
    return own + [Window(back, DEVIATION, _ACROSS) for back in backs[:_DERIVED_REFERENCES]]
