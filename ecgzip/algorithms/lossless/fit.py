"""Fits each channel's predictor: its taps, its templates, and what says how large a residual to expect.

A residual costs about the logarithm of its size, so an error in a quiet stretch matters more than the same error in a
QRS complex. Hence least squares, with each residual divided by its scale; and as the scales come from the
residuals, the two are fitted in turn. A block without templates is fitted on C structs alone.
"""

import math

import cython as cy
import numpy as np
from cython.cimports.ecgzip.algorithms.lossless.candidates import MOST_CANDIDATES, list_candidates, set_windows
from cython.cimports.ecgzip.algorithms.lossless.profiles import fit_profiles, usual_profile
from cython.cimports.ecgzip.algorithms.lossless.regression import choose_taps, covariance_of, fit_colour
from cython.cimports.ecgzip.algorithms.lossless.sampling import Rows
from cython.cimports.ecgzip.algorithms.lossless.scales import (
    find_clues,
    fit_weights,
    median_context,
    opening_of,
    weigh,
    weigh_by_ramp,
)
from cython.cimports.ecgzip.algorithms.lossless.state import Fit, Settings
from cython.cimports.ecgzip.payloads.binary_coder.coder import capped_bit_length
from cython.cimports.ecgzip.payloads.lanes.model import Model, Tap, copied_numbers
from cython.cimports.ecgzip.payloads.lanes.numbers import COARSEST_GRAIN, DEVIATION, HUM, LANES, RELATIVE, RESIDUAL
from cython.cimports.ecgzip.payloads.lanes.passes import Passes
from cython.cimports.ecgzip.payloads.lanes.templates import expect_shapes, set_expectations
from cython.cimports.ecgzip.system.arena import allocate, allocate_zeros, release
from cython.cimports.ecgzip.system.native import int64s
from cython.cimports.libc.math import floor
from cython.cimports.libc.stdlib import llabs
from cython.cimports.libc.string import memcpy, memset

from ecgzip.algorithms.lossless.efforts import Effort
from ecgzip.model.record import Samples
from ecgzip.payloads.lanes.predictor import Grid, Numbers

_FIRST_ROWS = cy.declare(cy.Py_ssize_t, 4096)  # the first fit has only rough weights, so more would not make it better
_LEAST_PRECISION, _MOST_PRECISION = 5, 10  # fraction bits: between these, half a bit for each doubling of the samples
_FARTHEST_RAMP = cy.declare(cy.int, 120)  # contexts above the usual profile's code: well within the payload's field
_HUM_MEMORY = cy.declare(cy.int, 4)  # so it is the mean of 16 periods
_GOLDEN = cy.declare(cy.double, 0.6180339887)  # its multiples never fall into step with anything
_FINE_BITS = cy.declare(cy.int, 19)  # of a difference: a prediction keeps its half up to four times that
_GLANCE = cy.declare(cy.Py_ssize_t, 512)  # differences that are enough to tell their size

# What the first pass judges the scale by: 0.16, 0.47, 0.25 and 0.13, and at a strand's start 1.
_FIRST_WEIGHTS, _FIRST_OPENING = cy.declare(cy.int[6], [106, 119, 112, 104, 0, 0]), cy.declare(cy.int, 128)


def fitted(model: Model, levels: list[Samples], grid: Grid, effort: Effort, hum_period: int) -> object:
    """Completes a model that has its grid, alphabets and mixes. Returns the passes that hold its residuals."""
    passes = cy.cast(Passes, Passes(model, levels))
    part, settings, fit = passes.part, cy.declare(Settings), cy.declare(Fit)
    _read_effort(cy.address(settings), effort, passes)
    settings.hum_period = hum_period
    for number in range(part.channel_count):
        memset(cy.address(fit), 0, cy.sizeof(Fit))
        fit.settings, fit.number, means = cy.address(settings), number, None
        try:
            if part.grid.count and not part.channels[number].mix.count:
                from ecgzip.algorithms.lossless.mean_beats import mean_beats, quantised

                means = mean_beats(levels[number], _as_array(part.grid.runs, 3 * part.grid.count).reshape(-1, 3), grid)
                fit.shapes = copied_numbers(cy.address(fit.scratch), means.shapes, part.grid.classes * part.grid.places)
            with cy.nogil:
                _fit_channel(passes, cy.address(fit))
            if means is not None:
                profiles = _as_array(fit.profiles, part.grid.classes * part.grid.cells).reshape(grid.classes, -1)
                model.set_templates(number, quantised(means, profiles, _as_array(fit.colour, 4), grid))
            with cy.nogil:
                _last_pass(passes, cy.address(fit))
        finally:
            release(cy.address(fit.scratch))
    return passes


@cy.cfunc
def _as_array(numbers: cy.p_longlong, count: cy.Py_ssize_t) -> Numbers:
    array = np.empty(count, np.int64)
    memcpy(int64s(array, count), numbers, 8 * count)
    return array


@cy.cfunc
def _read_effort(settings: cy.pointer[Settings], effort: Effort, passes: Passes) -> cy.void:
    settings.taps, settings.history, settings.references = effort.taps, effort.history, effort.references
    settings.before, settings.after = effort.around
    settings.residuals, settings.learned, settings.rounds = effort.residuals, effort.learned, effort.rounds
    settings.ramps, settings.ramp_history, settings.rows = len(effort.ramps), effort.ramp_history, effort.rows
    for k in range(settings.ramps):
        settings.ramp_low[k], settings.ramp_high[k] = effort.ramps[k]
    settings.trial_every = effort.trial_every
    settings.first_trial = passes.batches // 2 % settings.trial_every
    settings.precision = min(_MOST_PRECISION, max(_LEAST_PRECISION, round(0.5 * math.log2(passes.part.samples) - 0.5)))


@cy.cfunc
@cy.nogil
@cy.exceptval(-1, check=False)
def _fit_channel(passes: Passes, fit: cy.pointer[Fit]) -> cy.int:
    """Runs the trial passes, with the templates as they are before they are quantised."""
    settings, number, rows = fit.settings, fit.number, cy.declare(Rows)
    channel = passes.part.channels + number
    _begin(passes, fit)
    _expect(passes, fit, False)
    passes.run(number, settings.first_trial, settings.trial_every)
    channel.usual = usual_profile(passes, number, settings.first_trial)
    _expect(passes, fit, False)
    _choose_rows(passes, fit, cy.address(rows), min(settings.rows, _FIRST_ROWS) if settings.rounds else settings.rows)
    find_clues(passes, number, cy.address(rows))
    _fit_taps(passes, fit, cy.address(rows))
    if settings.rounds and settings.rows > _FIRST_ROWS:
        _choose_rows(passes, fit, cy.address(rows), settings.rows)
    for _ in range(max(1, settings.rounds)):
        passes.run(number, settings.first_trial, settings.trial_every)
        if fit.shapes:
            channel.usual = fit_profiles(passes, fit)
        else:
            channel.usual = usual_profile(passes, number, settings.first_trial)
        _expect(passes, fit, True)
        channel.guide = fit.backs[0] if fit.alike and settings.residuals else 0
        channel.opening = opening_of(passes, number, settings.first_trial)
        find_clues(passes, number, cy.address(rows))
        fit_weights(cy.address(rows), channel.weights)
        if settings.rounds:
            _fit_taps(passes, fit, cy.address(rows))
    return 0


@cy.cfunc
@cy.nogil
@cy.exceptval(-1, check=False)
def _begin(passes: Passes, fit: cy.pointer[Fit]) -> cy.int:
    """Sets what the first pass predicts by, which for an ordinary lead is three quarters of the last value."""
    part, settings = passes.part, fit.settings
    channel = part.channels + fit.number
    is_derived: cy.bint = channel.mix.count > 0
    # A derived lead's values are rounding errors, which say nothing of an ordinary lead's, and the reverse.
    for back in range(1, fit.number + 1):
        if (channel[-back].mix.count > 0) == is_derived:
            fit.backs[fit.alike] = back
            fit.alike += 1
    memcpy(channel.weights, _FIRST_WEIGHTS, cy.sizeof(_FIRST_WEIGHTS))
    channel.opening = _FIRST_OPENING
    if not is_derived:
        channel.tap_count, channel.precision, channel.taps[0].offset, channel.taps[0].coefficient = 1, 2, -1, 3
        channel.hum_period, channel.hum_memory = settings.hum_period, _HUM_MEMORY
        channel.grain = _grain(passes.levels[fit.number], part.samples)
    if fit.shapes:
        fit.profiles = cy.cast(
            cy.p_longlong, allocate(cy.address(fit.scratch), 8 * part.grid.classes * part.grid.cells)
        )
    kinds: cy.int = 1 << DEVIATION | settings.residuals << RESIDUAL | (channel.hum_period > 0) << HUM
    return passes.load(fit.number, kinds | (settings.learned > 0 and not is_derived) << RELATIVE, fit.shapes != cy.NULL)


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _grain(levels: cy.p_int, count: cy.Py_ssize_t) -> cy.int:
    """The least at which nearly all differences can be predicted: a rare jump must not blunt the other predictions."""
    step: cy.Py_ssize_t = 1 + count // _GLANCE
    seen, coarser = (count + step - 2) // step, cy.declare(cy.Py_ssize_t[16])  # by the grain that they need
    memset(coarser, 0, cy.sizeof(coarser))
    for i in range(seen):
        size = llabs(levels[i * step + 1] - cy.cast(cy.longlong, levels[i * step]))
        coarser[capped_bit_length(size >> _FINE_BITS, COARSEST_GRAIN)] += 1
    grain: cy.int = 0
    covered: cy.Py_ssize_t = coarser[0]
    while seen and covered <= seen * 99 // 100:
        grain += 1
        covered += coarser[grain]
    return grain


@cy.cfunc
@cy.nogil
@cy.exceptval(-1, check=False)
def _expect(passes: Passes, fit: cy.pointer[Fit], has_profiles: cy.bint) -> cy.int:
    """With the fitted profiles, or with flat ones."""
    part, channel = passes.part, passes.part.channels + fit.number
    if not fit.shapes:
        return set_expectations(part, channel)
    for i in range(0 if has_profiles else part.grid.classes * part.grid.cells):
        fit.profiles[i] = channel.usual
    return expect_shapes(part, channel, fit.shapes, fit.profiles)


@cy.cfunc
@cy.nogil
@cy.exceptval(-1, check=False)
def _choose_rows(passes: Passes, fit: cy.pointer[Fit], rows: cy.pointer[Rows], samples: cy.Py_ssize_t) -> cy.int:
    """Rows of the trial batches that hold about so many samples, at a step that keeps no time with hum or the beat."""
    settings, length, arena = fit.settings, passes.part.length, cy.address(fit.scratch)
    trials: cy.Py_ssize_t = (passes.batches - settings.first_trial + settings.trial_every - 1) // settings.trial_every
    most: cy.Py_ssize_t = max(1, samples // passes.lanes)
    rows.count = min(trials * length, most)
    rows.samples = rows.count * passes.lanes
    rows.width = rows.samples + LANES
    rows.batch = cy.cast(cy.p_Py_ssize_t, allocate(arena, 2 * rows.count * cy.sizeof(cy.Py_ssize_t)))
    rows.row = rows.batch + rows.count
    rows.clues = cy.cast(cy.p_float, allocate_zeros(arena, 4 * 7 * rows.width))
    rows.weights = cy.cast(cy.p_float, allocate_zeros(arena, 4 * (settings.ramps + 1) * rows.width))
    rows.contexts = cy.cast(cy.p_int, allocate(arena, 4 * rows.width))
    for i in range(rows.count):
        at: cy.Py_ssize_t = i
        if trials * length > most:
            at = cy.cast(
                cy.Py_ssize_t, (i + (i * _GOLDEN - floor(i * _GOLDEN))) * (trials * length / cy.cast(cy.double, most))
            )
        rows.batch[i], rows.row[i] = settings.first_trial + at // length * settings.trial_every, at % length
    return 0


@cy.cfunc
@cy.nogil
@cy.exceptval(-1, check=False)
def _fit_taps(passes: Passes, fit: cy.pointer[Fit], rows: cy.pointer[Rows]) -> cy.int:
    settings, channel, arena = fit.settings, passes.part.channels + fit.number, cy.address(fit.scratch)
    weigh(rows, channel.weights)
    channel.ramps, channel.precision = 0 if channel.mix.count else settings.ramps, settings.precision
    if channel.ramps:
        median: cy.int = min(median_context(rows), channel.usual + _FARTHEST_RAMP)
        for k in range(channel.ramps):
            channel.ramp_low[k] = median + settings.ramp_low[k]
            channel.ramp_width[k] = settings.ramp_high[k] - settings.ramp_low[k]
        weigh_by_ramp(rows, channel)
    taps = cy.cast(cy.pointer[Tap], allocate(arena, MOST_CANDIDATES * cy.sizeof(Tap)))
    count = list_candidates(fit, channel, taps)
    covariance = covariance_of(passes, fit, taps, count, rows)
    choose_taps(fit, channel, taps, count, covariance, rows, passes.part.samples)
    return fit_colour(fit, taps, count, covariance) if fit.shapes else 0


@cy.cfunc
@cy.nogil
@cy.exceptval(-1, check=False)
def _last_pass(passes: Passes, fit: cy.pointer[Fit]) -> cy.int:
    """Leaves the residuals and their contexts as a decoder will meet them."""
    channel = passes.part.channels + fit.number
    reads_hum: cy.bint = False
    for k in range(channel.tap_count):
        reads_hum |= channel.taps[k].track == HUM
    if not reads_hum:
        channel.hum_period = 0
    set_windows(fit, channel)
    set_expectations(passes.part, channel)
    passes.tracks[fit.number].first[cy.cast(cy.int, HUM)] = cy.NULL  # only a fit reads it there
    passes.run(fit.number, 0, 1)
    return 0
