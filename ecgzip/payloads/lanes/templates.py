"""Stored templates and profiles: how they are coded, and what they make a sample expect."""

import functools

import cython as cy
import numpy as np
from cython.cimports.ecgzip.payloads.binary_coder.coder import MODEL_CELLS, BinaryCoder, capped_bit_length
from cython.cimports.ecgzip.payloads.lanes.numbers import LAST_PROFILE, MOST_LANES, PROFILE_MASK, Word
from cython.cimports.ecgzip.payloads.lanes.synthesis import LARGEST_STEP, ORDER, TEMPLATE_UNIT, next_entry, step_size
from cython.cimports.ecgzip.system.native import int32s, int64s, uint16s
from numpy.typing import NDArray

from ecgzip.errors import DamagedError
from ecgzip.payloads.binary_coder.beat_grid import QUARTER_TAPS, Beats
from ecgzip.payloads.lanes.beats import Grid
from ecgzip.payloads.lanes.predictor import Numbers, Templates
from ecgzip.payloads.lanes.tables import Words

Places = NDArray[np.uint16]  # by row and lane: the number of each sample's expectation

LARGEST_COLOUR = 1023
LARGEST_COARSENESS = 63
FRACTIONS = 16  # that the rounding of a mix can drop
_NONE = Templates(*np.zeros((5, 0), np.int64))


def code_templates(coder: BinaryCoder, given: Templates | None, grid: Grid, usual: cy.longlong) -> Templates:
    """Writes or reads them."""
    classes: cy.Py_ssize_t = grid.classes
    cells: cy.Py_ssize_t = grid.cells
    length: cy.Py_ssize_t = grid.beats.length
    source = given or _NONE
    colour = coder.numbers("colour", source.colour, ORDER, -LARGEST_COLOUR, LARGEST_COLOUR)
    coarseness = coder.numbers("coarseness", source.coarseness, classes, 0, LARGEST_COARSENESS)
    is_variant = np.zeros(classes, np.int64)
    is_variant[1:] = coder.numbers("variant", source.is_variant[1:], classes - 1, 0, 1)

    profiles = coder.working_copy(source.profiles, classes * cells)
    profile, model = int64s(profiles, classes * cells), coder.cells_of("profile", 2)
    change: cy.longlong = 0
    for i in range(classes * cells):
        last: cy.longlong = profile[i - 1] if i % cells else usual
        change = coder.integer(model + MODEL_CELLS * (change != 0), profile[i] - last)
        profile[i] = last + change
        if profile[i] < 0 or profile[i] > LAST_PROFILE:
            raise DamagedError("a profile is out of range")

    steps = coder.working_copy(source.steps, classes * length)
    step, model = int64s(steps, classes * length), coder.cells_of("step", 12)
    recent: cy.longlong = 0
    for i in range(classes * length):
        step[i] = coder.integer(model + MODEL_CELLS * capped_bit_length(recent >> 2, 11), step[i])
        if abs(step[i]) > LARGEST_STEP:
            raise DamagedError("a template's step is out of range")
        recent += 8 * abs(step[i]) - ((recent + 3) >> 2)
    return Templates(colour, coarseness, is_variant, profiles.reshape(classes, cells), steps.reshape(classes, length))


def shapes_of(templates: Templates, grid: Grid) -> Numbers:
    """By class and place, in 1/TEMPLATE_UNIT."""
    classes, length = templates.steps.shape
    shapes = np.zeros((classes, ORDER + length), np.int64)
    n: cy.Py_ssize_t = length
    cell: cy.Py_ssize_t = grid.cell
    colour = int64s(templates.colour, ORDER)
    for kind in range(classes):
        coarseness: cy.int = templates.coarseness[kind]
        class_shape, profiles, steps = shapes[kind], templates.profiles[kind], templates.steps[kind]
        shape, profile, step = int64s(class_shape, ORDER + n) + ORDER, int64s(profiles, grid.cells), int64s(steps, n)
        for i in range(n):
            shape[i] = next_entry(shape + i, colour, step[i] * step_size(profile[i // cell], coarseness))
        if templates.is_variant[kind]:
            class_shape += shapes[0]
    return shapes[:, ORDER:].copy()


def beat_expectations(shapes: Numbers, profiles: Numbers, usual: cy.int, grid: Grid) -> Words:
    """By place: first for a sample outside beats, and then by class, quarter and distance into the beat."""
    classes: cy.Py_ssize_t = len(shapes)
    n: cy.Py_ssize_t = grid.beats.length
    cell: cy.Py_ssize_t = grid.cell
    cells: cy.Py_ssize_t = grid.cells
    expectations, padded = np.empty(1 + 4 * classes * n, np.int32), np.zeros((classes, n + 6), np.int64)
    padded[:, 3:-3] = shapes
    out, taps = int32s(expectations, 1), int32s(QUARTER_TAPS, 24)
    shape, profile = int64s(padded, classes * (n + 6)), int64s(profiles, classes * cells)
    word = cy.declare(Word)
    out[0] = usual
    for kind in range(classes):
        for quarter in range(4):
            near: cy.p_longlong = shape + kind * (n + 6) + (quarter == 0)
            tap: cy.p_int = taps + 6 * (-quarter & 3)
            for i in range(n):
                total: cy.longlong = 0
                for j in range(6):
                    total += tap[j] * near[i + j]
                word.real = total / (64.0 * TEMPLATE_UNIT)
                out[1 + (4 * kind + quarter) * n + i] = word.bits & ~PROFILE_MASK
            for k in range(cells):
                for i in range(k * cell, min(n, (k + 1) * cell)):
                    out[1 + (4 * kind + quarter) * n + i] |= profile[kind * cells + k]
    return expectations


@functools.cache
def mix_expectations(usual: int) -> Words:
    """By place, which for a derived lead is what the rounding of its mix dropped."""
    return ((np.arange(FRACTIONS, dtype=np.float32) - FRACTIONS // 2) / FRACTIONS).view(np.int32) | np.int32(usual)


def beat_runs(beats: Beats, count: cy.longlong) -> Numbers:
    """For each beat: its first sample, its end, and the place of its first sample."""
    total: cy.Py_ssize_t = len(beats.positions)
    before: cy.longlong = beats.before
    after: cy.longlong = beats.after
    runs = np.empty((total, 3), np.int64)
    position, kind, run = int64s(beats.positions, total), int64s(beats.classes, total), int64s(runs, 3 * total)
    for b in range(total):
        centre: cy.longlong = position[b] >> 2
        # Where beats are close, the earlier keeps five eighths of the interval, for its T wave.
        start: cy.longlong = max(0, centre - (min(before, 3 * (centre - (position[b - 1] >> 2)) >> 3) if b else before))
        run[3 * b], run[3 * b + 1] = start, min(centre + after, count)
        run[3 * b + 2] = 1 + (4 * kind[b] + (position[b] & 3)) * (before + after) + start - centre + before
        if b:
            run[3 * b - 2] = min(run[3 * b - 2], start)
    return runs


def lay_places(runs: Numbers, starts: Numbers, length: cy.Py_ssize_t, width: cy.Py_ssize_t, places: Places) -> None:
    """Fills `places`, by row and lane, for the strands that begin at `starts`."""
    total: cy.Py_ssize_t = len(runs)
    lanes: cy.int = len(starts)
    if not lanes <= width <= MOST_LANES:
        raise ValueError("there are too many lanes")
    firsts = runs[:, 1].searchsorted(starts, "right").astype(np.int64)
    run, start, first = int64s(runs, 3 * total), int64s(starts, lanes), int64s(firsts, lanes)
    out = uint16s(places, length * width)
    place, rise, change = cy.declare(cy.int[32]), cy.declare(cy.int[32]), cy.declare(cy.int[32])
    with cy.nogil:
        for lane in range(width):
            place[lane], rise[lane], change[lane] = 0, 0, 0 if lane < lanes else length
        row: cy.Py_ssize_t = 0
        while row < length:
            until: cy.Py_ssize_t = length
            for lane in range(width):
                if change[lane] == row:  # the lane enters a beat or leaves one
                    now: cy.longlong = start[lane] + row
                    while first[lane] < total and run[3 * first[lane] + 1] <= now:
                        first[lane] += 1
                    lane_run: cy.p_longlong = run + 3 * first[lane]
                    rise[lane] = first[lane] < total and lane_run[0] <= now
                    place[lane] = lane_run[2] + now - lane_run[0] if rise[lane] else 0
                    change[lane] = min(length, lane_run[rise[lane]] - start[lane]) if first[lane] < total else length
                until = min(until, change[lane])
            for t in range(row, until):
                for lane in range(width):
                    out[t * width + lane] = place[lane] + cy.cast(cy.int, t - row) * rise[lane]
            for lane in range(width):
                place[lane] += cy.cast(cy.int, until - row) * rise[lane]
            row = until
