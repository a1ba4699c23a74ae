"""The lanes payload's parameters. Each function writes or reads."""

from typing import NamedTuple

import cython as cy
import numpy as np
from cython.cimports.ecgzip.payloads.binary_coder.coder import MODEL_CELLS, BinaryCoder, capped_bit_length
from cython.cimports.ecgzip.payloads.lanes.numbers import AFTER, BEFORE, LAST_CONTEXT, LAST_PROFILE
from cython.cimports.ecgzip.system.native import int64s

from ecgzip.errors import DamagedError
from ecgzip.model.record import HIGHEST, INVALID, Samples
from ecgzip.payloads.lanes.beats import Grid, code_grid
from ecgzip.payloads.lanes.layout import LONGEST_STRAND, MOST_STRANDS, SHORTEST_STRAND, Layout
from ecgzip.payloads.lanes.predictor import (
    COARSEST_GRAIN,
    DEVIATION,
    HUM,
    LARGEST_WEIGHT,
    LONGEST_HUM,
    MOST_LEARNED,
    MOST_RAMPS,
    MOST_TAPS,
    SHORTEST_HUM,
    Numbers,
    Predictor,
    Ramp,
    ScaleWeights,
    Window,
)
from ecgzip.payloads.lanes.tables import Tables, code_tables
from ecgzip.payloads.lanes.templates import code_templates
from ecgzip.payloads.predictive.side_information import code_alphabet, code_mix
from ecgzip.system.fields import Cursor, sized, varint, within

CHECK_BYTES = 4
_FASTEST_RATE = 96  # the code of 1/16
_BLANK = Predictor()


class Parameters(NamedTuple):
    layout: Layout
    checks: Samples  # of each stretch's samples
    words: Numbers  # in each strand's stream
    tables: Tables
    grid: Grid
    predictors: list[Predictor]


def pack_parameters(given: Parameters) -> bytes:
    coder, plain, layout = BinaryCoder(), bytearray(), given.layout
    _code_model(coder, given, plain)
    checks = given.checks.astype("<i4").tobytes()
    return varint(layout.stretches) + varint(layout.strands) + checks + sized(bytes(plain)) + coder.finish()


def unpack_parameters(data: bytes, count: int, channels: int) -> Parameters:
    cursor = Cursor(data)
    stretches = cursor.varint("the count of stretches", 1, count)
    layout = Layout(count, stretches, cursor.varint("the strands of a stretch", 1, MOST_STRANDS))
    within(layout.length, 1 if layout.all_strands == 1 else SHORTEST_STRAND, LONGEST_STRAND, "a strand's length")
    within((layout.all_strands - 1) * layout.length, 0, count - 1, "the last strand's start")
    checks = np.frombuffer(cursor.take(CHECK_BYTES * stretches), "<i4")
    plain = bytearray(cursor.sized())
    coder = BinaryCoder(cursor.take(cursor.left))
    blank = Parameters(layout, checks, np.empty(0, np.int64), Tables(), Grid(), [_BLANK] * channels)
    parameters = _code_model(coder, blank, plain)
    coder.finish()
    return parameters


def _code_model(coder: BinaryCoder, given: Parameters, plain: bytearray) -> Parameters:
    layout = given.layout
    words = _code_changes(coder, "words", given.words, layout.all_strands, 0, HIGHEST)
    tables = code_tables(coder, given.tables)
    grid = code_grid(coder, given.grid, plain, layout.samples)
    predictors: list[Predictor] = []
    for predictor in given.predictors:
        predictors.append(_code_predictor(coder, predictor, predictors, layout, grid))
    return Parameters(layout, given.checks, words, tables, grid, predictors)


def _code_predictor(
    coder: BinaryCoder, given: Predictor, earlier: list[Predictor], layout: Layout, grid: Grid
) -> Predictor:
    channel: cy.int = len(earlier)
    last = earlier[-1] if earlier else _BLANK
    new = Predictor(code_alphabet(coder, given.alphabet, layout.samples), code_mix(coder, given.mix, channel))
    new.usual = _code_change(coder, "usual", given.usual, last.usual, LAST_PROFILE)
    if not new.mix:
        new.firsts = _code_changes(coder, "first", given.firsts, layout.stretches, INVALID, HIGHEST)
        if grid.beats.length and coder.field("has templates", given.templates is not None, 0, 1):
            new.templates = code_templates(coder, given.templates, grid, new.usual)
    given_weights, other, weights = given.weights, last.weights, []
    for k in range(len(given_weights)):
        weights.append(_code_change(coder, "weight", given_weights[k], other[k], LARGEST_WEIGHT))
    new.weights = ScaleWeights(*weights)
    new.opening = _code_change(coder, "opening", given.opening, last.opening, LARGEST_WEIGHT)
    if new.weights.guide:
        new.guide = coder.field("guide", given.guide, 1, channel)
    new.hum_period = _code_change(coder, "hum period", given.hum_period, last.hum_period, LONGEST_HUM)
    if new.hum_period:
        within(new.hum_period, SHORTEST_HUM, LONGEST_HUM, "the hum's period")
        new.hum_memory = coder.field("hum memory", given.hum_memory, 1, 8)
    new.grain = coder.field("grain", given.grain, 0, COARSEST_GRAIN)
    for index in range(coder.field("ramps", len(given.ramps), 0, MOST_RAMPS)):
        low, high = (0, 0) if coder.reading else given.ramps[index]
        width = coder.field("ramp width", high - low, 1, LAST_CONTEXT)
        low = new.usual + coder.field("ramp", low - new.usual, -LAST_PROFILE, LAST_CONTEXT)
        new.ramps.append(Ramp(low, low + width))
    new.precision = _code_change(coder, "precision", given.precision, last.precision, 14)
    new.taps = _code_taps(coder, given.taps, len(new.ramps), channel, new.hum_period > 0)
    new.windows = _code_windows(coder, given.windows, earlier)
    return new


@cy.cfunc
def _code_change(
    coder: BinaryCoder, name: str, value: cy.longlong, last: cy.longlong, highest: cy.longlong
) -> cy.longlong:
    """A number that tends to be as in the channel before."""
    value = last + coder.integer(coder.cells_of(name, 1), value - last)
    if not 0 <= value <= highest:
        raise DamagedError(f"the field {name} is out of range")
    return value


def _code_changes(
    coder: BinaryCoder, name: str, given: Numbers, count: cy.Py_ssize_t, low: cy.longlong, high: cy.longlong
) -> Numbers:
    """Numbers of which each is near the one before."""
    numbers = coder.working_copy(given, count)
    value, cells = int64s(numbers, count), coder.cells_of(name, 1)
    last: cy.longlong = 0
    for i in range(count):
        last += coder.integer(cells, value[i] - last)
        if not low <= last <= high:
            raise DamagedError(f"the field {name} is out of range")
        value[i] = last
    return numbers


def _code_taps(coder: BinaryCoder, given: Numbers, ramps: cy.int, channel: cy.int, has_hum: cy.bint) -> Numbers:
    """The stream has them from the last to the first, since a source's latest entries are the likeliest to be there."""
    count: cy.int = coder.field("taps", len(given), 0, MOST_TAPS)
    taps = coder.working_copy(given, 5 * count)
    tap, cells = int64s(taps, 5 * count), coder.cells_of("tap", 16)
    sources: cy.int = 3 * channel + 3  # a source is 3 × back + track
    group: cy.longlong = 0
    offset: cy.longlong = 0
    size: cy.longlong = 0
    for k in range(count):
        entry: cy.p_longlong = tap + 5 * (count - 1 - k)
        wanted: cy.longlong = (ramps - entry[0]) * sources + 3 * entry[1] + entry[2]
        last: cy.longlong = group
        group = last + coder.natural(cells + MODEL_CELLS * (offset > -3), wanted - last)
        entry[0], entry[1], entry[2] = ramps - group // sources, group % sources // 3, group % 3
        if k and group == last:
            offset -= 1 + coder.natural(cells + MODEL_CELLS * (2 + (offset < -8)), offset - 1 - entry[3])
        else:
            nearest: cy.int = 0 if entry[1] else -1
            offset = nearest + coder.integer(cells + MODEL_CELLS * (4 + (entry[1] > 0)), entry[3] - nearest)
            size = -1
        entry[3] = offset
        entry[4] = coder.integer(cells + MODEL_CELLS * (15 if size < 0 else 6 + capped_bit_length(size, 8)), entry[4])
        size = abs(entry[4])
        is_in_reach = entry[0] >= 0 and -BEFORE <= offset <= AFTER and _is_known(entry[1], entry[2], offset, has_hum)
        if not is_in_reach or size > 32767:
            raise DamagedError("a tap lies out of reach, or its coefficient does not fit 16 bits")
    return taps.reshape(count, 5)


@cy.cfunc
def _is_known(back: cy.longlong, track: cy.longlong, offset: cy.longlong, has_hum: cy.bint) -> cy.bint:
    """Whether a decoder has that entry when it needs it."""
    if back:
        return track != HUM
    return offset < 0 if track == DEVIATION else track == HUM and has_hum and offset <= -SHORTEST_HUM


def _code_windows(coder: BinaryCoder, given: list[Window], earlier: list[Predictor]) -> list[Window]:
    windows, left = [], MOST_LEARNED
    for index in range(coder.field("windows", len(given), 0, MOST_LEARNED)):
        back, offset, taps, rate = Window(0, 0, 0, 0) if coder.reading else given[index]
        back = coder.field("window back", back, 0, len(earlier))
        offset = coder.field("window offset", offset, -BEFORE, AFTER)
        taps = coder.field("window taps", taps, 1, min(left, (AFTER + 1 if back else 0) - offset))
        windows.append(Window(back, offset, taps, coder.field("window rate", rate, 1, _FASTEST_RATE)))
        left -= taps
    return windows
