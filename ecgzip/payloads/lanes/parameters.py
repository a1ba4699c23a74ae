"""Writes and reads the lanes payload's parameters. One function does both, so the two cannot differ."""

import cython as cy
import numpy as np
from cython.cimports.ecgzip.payloads.binary_coder.coder import (
    MODEL_CELLS,
    BinaryCoder,
    capped_bit_length,
    damaged,
    ranged,
)
from cython.cimports.ecgzip.payloads.lanes.beats import code_grid
from cython.cimports.ecgzip.payloads.lanes.fields import Models
from cython.cimports.ecgzip.payloads.lanes.model import Channel, Model, Parameters
from cython.cimports.ecgzip.payloads.lanes.numbers import (
    AFTER,
    BEFORE,
    COARSEST_GRAIN,
    DEVIATION,
    HUM,
    LARGEST_WEIGHT,
    LAST_CONTEXT,
    LAST_PROFILE,
    LONGEST_HUM,
    MOST_LEARNED,
    MOST_RAMPS,
    MOST_TAPS,
    SHORTEST_HUM,
)
from cython.cimports.ecgzip.payloads.lanes.tables import code_tables
from cython.cimports.ecgzip.payloads.lanes.templates import code_templates
from cython.cimports.ecgzip.payloads.predictive.side_information import code_alphabet, code_mix
from cython.cimports.ecgzip.system.arena import Arena, allocate_zeros, release
from cython.cimports.ecgzip.system.native import int32s, octets
from cython.cimports.libc.string import memcpy

from ecgzip.system.fields import sized, varint

_FASTEST_RATE = cy.declare(cy.int, 96)  # the code of 1/16
_HIGHEST = cy.declare(cy.longlong, 2147483647)
_BLANK = cy.declare(Channel)  # what the first channel is compared with


def pack_parameters(model: Model) -> bytes:
    part, coder = cy.address(model.parameters), cy.cast(BinaryCoder, BinaryCoder())
    plain, checks = bytearray(2 * part.grid.count + 4), np.empty(part.stretches, np.int32)
    bits, size = octets(plain, 0), cy.declare(cy.Py_ssize_t, 0)
    code_parameters(coder, part, bits, cy.address(size))
    memcpy(int32s(checks, part.stretches), part.checks, 4 * part.stretches)
    head = varint(part.stretches) + varint(part.strands) + checks.astype("<i4").tobytes()
    return head + sized(bytes(plain[:size])) + coder.finish()


def code_parameters(
    coder: BinaryCoder, part: cy.pointer[Parameters], plain: cy.p_uchar, plain_size: cy.p_Py_ssize_t
) -> cy.int:
    """All that goes through the binary coder, and the beats' plain bits, of which a writer sets the size."""
    scratch = cy.declare(Arena)
    scratch.latest = cy.NULL
    try:
        models = cy.cast(cy.pointer[Models], allocate_zeros(cy.address(scratch), cy.sizeof(Models)))
        side = cy.address(models.side)
        side.alphabet_size, side.level, side.gap = models.alphabet_size, models.level, models.gap
        side.mix_size, side.back, side.mix_shift = models.mix_size, models.back, models.mix_shift
        side.mix_weight, side.mix_offset = models.mix_weight, models.mix_offset
        _code_changes(coder, models.words, b"words", part.words, part.all_strands, 0)
        code_tables(coder, models, cy.address(part.tables))
        code_grid(coder, models, part, plain, plain_size)
        for number in range(part.channel_count):
            _code_channel(coder, models, part, number)
    finally:
        release(cy.address(scratch))
    return 0


@cy.cfunc
@cy.nogil
@cy.exceptval(-1, check=False)
def _code_channel(
    coder: BinaryCoder, models: cy.pointer[Models], part: cy.pointer[Parameters], number: cy.int
) -> cy.int:
    new = part.channels + number
    last: cy.pointer[Channel] = new - 1 if number else cy.address(_BLANK)
    code_alphabet(coder, cy.address(models.side), cy.address(new.alphabet), part.samples, cy.address(part.arena))
    code_mix(coder, cy.address(models.side), cy.address(new.mix), number)
    new.usual = _code_change(coder, models.usual, b"usual", new.usual, last.usual, LAST_PROFILE)
    if not new.mix.count:
        _code_changes(coder, models.first, b"first", new.firsts, part.stretches, -_HIGHEST - 1)
        if part.grid.count:
            new.has_templates = ranged(coder, models.has_templates, b"has templates", new.has_templates, 0, 1)
        if new.has_templates:
            code_templates(coder, models, part, new)
    for k in range(6):
        new.weights[k] = _code_change(coder, models.weight, b"weight", new.weights[k], last.weights[k], LARGEST_WEIGHT)
    new.opening = _code_change(coder, models.opening, b"opening", new.opening, last.opening, LARGEST_WEIGHT)
    if new.weights[5]:
        new.guide = ranged(coder, models.guide, b"guide", new.guide, 1, number)
    new.hum_period = _code_change(coder, models.hum_period, b"hum period", new.hum_period, last.hum_period, LONGEST_HUM)
    if 0 < new.hum_period < SHORTEST_HUM:
        damaged(b"the hum's period is too short")
    if new.hum_period:
        new.hum_memory = ranged(coder, models.hum_memory, b"hum memory", new.hum_memory, 1, 8)
    new.grain = ranged(coder, models.grain, b"grain", new.grain, 0, COARSEST_GRAIN)
    new.ramps = ranged(coder, models.ramps, b"ramps", new.ramps, 0, MOST_RAMPS)
    for k in range(new.ramps):
        new.ramp_width[k] = ranged(coder, models.ramp_width, b"ramp width", new.ramp_width[k], 1, LAST_CONTEXT)
        above = ranged(coder, models.ramp, b"ramp", new.ramp_low[k] - new.usual, -LAST_PROFILE, LAST_CONTEXT)
        new.ramp_low[k] = new.usual + above
    new.precision = _code_change(coder, models.precision, b"precision", new.precision, last.precision, 14)
    _code_taps(coder, models, new, number)
    return _code_windows(coder, models, new, number)


@cy.cfunc
@cy.nogil
@cy.exceptval(-1, check=False)
def _code_change(
    coder: BinaryCoder, cells: cy.p_int, name: cy.p_const_char, value: cy.int, last: cy.int, highest: cy.int
) -> cy.int:
    """A number that tends to be as in the channel before."""
    coded: cy.longlong = last + coder.integer(cells, value - last)
    if not 0 <= coded <= highest:
        coder.refuse(name, coded, 0, highest)
    return coded


@cy.cfunc
@cy.nogil
@cy.exceptval(-1, check=False)
def _code_changes(
    coder: BinaryCoder,
    cells: cy.p_int,
    name: cy.p_const_char,
    values: cy.p_longlong,
    count: cy.Py_ssize_t,
    lowest: cy.longlong,
) -> cy.int:
    """Numbers of which each is near the one before."""
    last: cy.longlong = 0
    for i in range(count):
        last += coder.integer(cells, values[i] - last)
        if not lowest <= last <= _HIGHEST:
            coder.refuse(name, last, lowest, _HIGHEST)
        values[i] = last
    return 0


@cy.cfunc
@cy.nogil
@cy.exceptval(-1, check=False)
def _code_taps(coder: BinaryCoder, models: cy.pointer[Models], new: cy.pointer[Channel], number: cy.int) -> cy.int:
    """The stream has them from the last to the first, since a source's latest entries are the likeliest to be there."""
    new.tap_count = ranged(coder, models.taps, b"taps", new.tap_count, 0, MOST_TAPS)
    cells: cy.p_int = models.tap
    sources: cy.int = 3 * number + 3  # a source is 3 × back + track
    group: cy.longlong = 0
    offset: cy.longlong = 0
    size: cy.longlong = 0
    for k in range(new.tap_count):
        tap = new.taps + (new.tap_count - 1 - k)
        last: cy.longlong = group
        wanted: cy.longlong = (new.ramps - tap.ramp) * sources + 3 * tap.back + tap.track
        group = last + coder.natural(cells + MODEL_CELLS * (offset > -3), wanted - last)
        if group >= (new.ramps + 1) * sources:
            damaged(b"a tap lies out of reach")
        source: cy.int = cy.cast(cy.int, group) % sources
        tap.ramp, tap.back, tap.track = new.ramps - cy.cast(cy.int, group) // sources, source // 3, source % 3
        if k and group == last:
            offset -= 1 + coder.natural(cells + MODEL_CELLS * (2 + (offset < -8)), offset - 1 - tap.offset)
        else:
            nearest: cy.int = 0 if tap.back else -1
            offset = nearest + coder.integer(cells + MODEL_CELLS * (4 + (tap.back > 0)), tap.offset - nearest)
            size = -1
        model: cy.int = 15 if size < 0 else 6 + capped_bit_length(size, 8)
        coefficient: cy.longlong = coder.integer(cells + MODEL_CELLS * model, tap.coefficient)
        size = max(coefficient, -coefficient)
        if not (-BEFORE <= offset <= AFTER and _is_known(tap.back, tap.track, offset, new.hum_period)) or size > 32767:
            damaged(b"a tap lies out of reach, or its coefficient does not fit 16 bits")
        tap.offset, tap.coefficient = offset, coefficient
    return 0


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _is_known(back: cy.int, track: cy.int, offset: cy.longlong, hum_period: cy.int) -> cy.bint:
    """Whether a decoder has that entry when it needs it."""
    if back:
        return track != HUM
    return offset < 0 if track == DEVIATION else track == HUM and hum_period > 0 and offset <= -SHORTEST_HUM


@cy.cfunc
@cy.nogil
@cy.exceptval(-1, check=False)
def _code_windows(coder: BinaryCoder, models: cy.pointer[Models], new: cy.pointer[Channel], number: cy.int) -> cy.int:
    left: cy.int = MOST_LEARNED
    new.window_count = ranged(coder, models.windows, b"windows", new.window_count, 0, MOST_LEARNED)
    for k in range(new.window_count):
        window = new.windows + k
        window.back = ranged(coder, models.window_back, b"window back", window.back, 0, number)
        window.offset = ranged(coder, models.window_offset, b"window offset", window.offset, -BEFORE, AFTER)
        most: cy.int = min(left, (AFTER + 1 if window.back else 0) - window.offset)
        window.taps = ranged(coder, models.window_taps, b"window taps", window.taps, 1, most)
        window.rate = ranged(coder, models.window_rate, b"window rate", window.rate, 1, _FASTEST_RATE)
        left -= window.taps
    return 0
