"""Where the beats lie. Any window needs them all, so they take a third of the beat grid's binary decisions."""

import cython as cy
from cython.cimports.ecgzip.payloads.binary_coder.coder import (
    MODEL_CELLS,
    BinaryCoder,
    capped_bit_length,
    damaged,
    ranged,
)
from cython.cimports.ecgzip.payloads.lanes.fields import Models
from cython.cimports.ecgzip.payloads.lanes.model import BeatGrid, Parameters
from cython.cimports.ecgzip.payloads.lanes.numbers import LONGEST_CELL, MOST_CLASSES, MOST_PLACES
from cython.cimports.ecgzip.system.arena import allocate, allocate_zeros
from cython.cimports.libc.stdlib import llabs
from cython.cimports.libc.string import memcpy

_MOST_PLAIN = cy.declare(cy.int, 16)  # bits of one miss


def code_grid(
    coder: BinaryCoder,
    models: cy.pointer[Models],
    part: cy.pointer[Parameters],
    plain: cy.p_uchar,
    plain_size: cy.p_Py_ssize_t,
) -> cy.int:
    """Writes or reads it. `plain` holds the low bits of the misses, which are noise; a writer fills it."""
    grid, arena = cy.address(part.grid), cy.address(part.arena)
    grid.count = ranged(coder, models.beat_count, b"beat count", grid.count, 0, part.samples // 8)
    if plain_size[0] > 2 * grid.count:
        damaged(b"its beats have bits left over")
    if not grid.count:
        return 0
    grid.classes = ranged(coder, models.classes, b"classes", grid.classes, 1, MOST_CLASSES)
    room: cy.Py_ssize_t = MOST_PLACES // grid.classes
    grid.before = ranged(coder, models.template_length, b"template length", grid.before, 0, room - 1)
    grid.after = ranged(coder, models.template_length, b"template length", grid.after, 1, room - grid.before)
    grid.cell = ranged(coder, models.cell, b"cell", grid.cell, 1, LONGEST_CELL)
    grid.places = grid.before + grid.after
    grid.cells = (grid.places + grid.cell - 1) // grid.cell
    bits: cy.p_uchar = plain
    if coder.reading:
        grid.positions = cy.cast(cy.p_longlong, allocate_zeros(arena, 8 * grid.count))
        grid.labels = cy.cast(cy.p_longlong, allocate_zeros(arena, 8 * grid.count))
        bits = cy.cast(cy.p_uchar, memcpy(allocate_zeros(arena, 2 * grid.count + 4), plain, plain_size[0]))
    pairs = cy.cast(cy.p_longlong, allocate_zeros(arena, 8 * 3 * grid.classes * grid.classes))
    size = _code_beats(coder, models.beat, grid, bits, pairs, 4 * part.samples)
    if coder.reading and plain_size[0] != size:
        damaged(b"its beats' bits do not end where their field does")
    plain_size[0] = size
    return 0


@cy.cfunc
@cy.nogil
@cy.exceptval(-1, check=False)
def _code_beats(
    coder: BinaryCoder,
    cells: cy.p_int,
    grid: cy.pointer[BeatGrid],
    bits: cy.p_uchar,
    pairs: cy.p_longlong,
    end: cy.longlong,
) -> cy.Py_ssize_t:
    """An interval is the running mean of all, plus what its two classes usually add, plus a miss.

    Returns the bytes that the plain bits fill.
    """
    position, label, classes = grid.positions, grid.labels, grid.classes
    used: cy.Py_ssize_t = 0
    usual: cy.longlong = 0
    for i in range(grid.count):
        earlier: cy.longlong = label[i - 1] if i else 0
        if classes > 1:
            label[i] = coder.natural(cells + MODEL_CELLS * (2 + earlier), label[i])
        if label[i] >= classes:
            damaged(b"a beat's class is out of range")
        pair: cy.p_longlong = pairs + 3 * (label[i] + classes * earlier)  # its bias, its spread, how often it was seen
        expected: cy.longlong = (position[i - 1] if i else 0) + usual + pair[0]
        width: cy.int = capped_bit_length(pair[1] >> 2, _MOST_PLAIN) if pair[2] else 6
        miss: cy.longlong = position[i] - expected
        folded: cy.longlong = 2 * miss if miss >= 0 else -2 * miss - 1
        high: cy.longlong = coder.natural(cells + MODEL_CELLS * (pair[2] < 4), folded >> width)
        if high >> 32:
            damaged(b"a beat lies outside the block")
        at: cy.p_uchar = bits + (used >> 3)
        word: cy.uint = at[0] | at[1] << 8 | at[2] << 16
        if not coder.reading:
            word |= (folded & (1 << width) - 1) << (used & 7)
            at[0], at[1], at[2] = word, word >> 8, word >> 16
        folded = high << width | word >> (used & 7) & (1 << width) - 1
        used += width
        miss = (folded >> 1) ^ -(folded & 1)
        position[i] = expected + miss
        if position[i] >= end or position[i] < (position[i - 1] + 1 if i else 0):
            damaged(b"a beat lies out of order or outside the block")
        shift: cy.int = capped_bit_length(pair[2], 3)
        pair[1] += (4 * llabs(miss) - pair[1]) >> shift
        pair[2] += 1
        if i < 2:
            usual += miss
        else:
            pair[0] += (miss + (1 << shift >> 1)) >> shift
            usual += miss >> 1 if shift and llabs(miss) < usual >> 3 else 0
    return (used + 7) >> 3


def find_runs(part: cy.pointer[Parameters]) -> cy.int:
    """Sets the grid's runs."""
    grid = cy.address(part.grid)
    run, position = cy.cast(cy.p_longlong, allocate(cy.address(part.arena), 8 * 3 * grid.count)), grid.positions
    before: cy.longlong = grid.before
    for b in range(grid.count):
        centre: cy.longlong = position[b] >> 2
        # Where beats are close, the earlier keeps five eighths of the interval, for its T wave.
        start: cy.longlong = max(0, centre - (min(before, 3 * (centre - (position[b - 1] >> 2)) >> 3) if b else before))
        run[3 * b], run[3 * b + 1] = start, min(centre + grid.after, part.samples)
        run[3 * b + 2] = 1 + (4 * grid.labels[b] + (position[b] & 3)) * grid.places + start - centre + before
        if b:
            run[3 * b - 2] = min(run[3 * b - 2], start)
    grid.runs = run
    return 0


def lay_places(
    grid: cy.pointer[BeatGrid],
    starts: cy.p_longlong,
    lanes: cy.Py_ssize_t,
    length: cy.Py_ssize_t,
    width: cy.Py_ssize_t,
    out: cy.p_ushort,
) -> cy.void:
    """Fills `out`, by row and lane, for the strands that begin at `starts`. It has `width` lanes, at most 32."""
    run, total, first = grid.runs, grid.count, cy.declare(cy.Py_ssize_t[32])
    place, rise, change = cy.declare(cy.ushort[32]), cy.declare(cy.ushort[32]), cy.declare(cy.int[32])
    for lane in range(32):
        place[lane], rise[lane], change[lane] = 0, 0, 0 if lane < lanes else length
    for lane in range(lanes):
        first[lane] = _first_run_after(grid, starts[lane])
    row: cy.Py_ssize_t = 0
    while row < length:
        until: cy.Py_ssize_t = length
        for lane in range(width):
            if change[lane] == row:  # the lane enters a beat or leaves one
                now: cy.longlong = starts[lane] + row
                while first[lane] < total and run[3 * first[lane] + 1] <= now:
                    first[lane] += 1
                lane_run: cy.p_longlong = run + 3 * first[lane]
                rise[lane] = first[lane] < total and lane_run[0] <= now
                place[lane] = lane_run[2] + now - lane_run[0] if rise[lane] else 0
                change[lane] = min(length, lane_run[rise[lane]] - starts[lane]) if first[lane] < total else length
            until = min(until, change[lane])
        for t in range(row, until):
            for group in range(width // 8):
                memcpy(out + t * width + 8 * group, place + 8 * group, 16)
            for lane in range(32):
                place[lane] += rise[lane]
        row = until


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _first_run_after(grid: cy.pointer[BeatGrid], sample: cy.longlong) -> cy.Py_ssize_t:
    """The first that ends after this sample."""
    low: cy.Py_ssize_t = 0
    high: cy.Py_ssize_t = grid.count
    while low < high:
        middle: cy.Py_ssize_t = (low + high) // 2
        if grid.runs[3 * middle + 1] <= sample:
            low = middle + 1
        else:
            high = middle
    return low
