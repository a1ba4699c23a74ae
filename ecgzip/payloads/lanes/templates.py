"""Stored templates and profiles: how they are coded, and what they make a sample expect."""

import cython as cy
from cython.cimports.ecgzip.payloads.binary_coder.coder import (
    MODEL_CELLS,
    BinaryCoder,
    capped_bit_length,
    damaged,
    ranged,
)
from cython.cimports.ecgzip.payloads.lanes.fields import Models
from cython.cimports.ecgzip.payloads.lanes.model import Channel, Parameters
from cython.cimports.ecgzip.payloads.lanes.numbers import FRACTIONS, LAST_PROFILE, PROFILE_MASK, Word
from cython.cimports.ecgzip.payloads.lanes.synthesis import (
    LARGEST_COARSENESS,
    LARGEST_COLOUR,
    LARGEST_STEP,
    ORDER,
    TEMPLATE_UNIT,
    next_entry,
    step_size,
)
from cython.cimports.ecgzip.system.arena import allocate, allocate_zeros
from cython.cimports.libc.stdlib import llabs

from ecgzip.payloads.binary_coder.beat_grid import QUARTER_TAPS

_QUARTER_TAPS = cy.declare(cy.double[24], QUARTER_TAPS.ravel().tolist())


def code_templates(
    coder: BinaryCoder, models: cy.pointer[Models], part: cy.pointer[Parameters], channel: cy.pointer[Channel]
) -> cy.int:
    """Writes or reads them."""
    classes, cells, places = part.grid.classes, part.grid.cells, part.grid.places
    for k in range(ORDER):
        channel.colour[k] = ranged(coder, models.colour, b"colour", channel.colour[k], -LARGEST_COLOUR, LARGEST_COLOUR)
    for k in range(classes):
        coarseness = ranged(coder, models.coarseness, b"coarseness", channel.coarseness[k], 0, LARGEST_COARSENESS)
        channel.coarseness[k] = coarseness
    for k in range(1, classes):
        channel.is_variant[k] = ranged(coder, models.variant, b"variant", channel.is_variant[k], 0, 1)
    if coder.reading:
        channel.profiles = cy.cast(cy.p_longlong, allocate_zeros(cy.address(part.arena), 8 * classes * cells))
        channel.steps = cy.cast(cy.p_longlong, allocate_zeros(cy.address(part.arena), 8 * classes * places))

    profile, step = channel.profiles, channel.steps
    change: cy.longlong = 0
    for i in range(classes * cells):
        last: cy.longlong = profile[i - 1] if i % cells else channel.usual
        change = coder.integer(models.profile + MODEL_CELLS * (change != 0), profile[i] - last)
        profile[i] = last + change
        if profile[i] < 0 or profile[i] > LAST_PROFILE:
            damaged(b"a profile is out of range")
    recent: cy.longlong = 0
    for i in range(classes * places):
        step[i] = coder.integer(models.step + MODEL_CELLS * capped_bit_length(recent >> 2, 11), step[i])
        if llabs(step[i]) > LARGEST_STEP:
            damaged(b"a template's step is out of range")
        recent += 8 * llabs(step[i]) - ((recent + 3) >> 2)
    return 0


def set_expectations(part: cy.pointer[Parameters], channel: cy.pointer[Channel]) -> cy.int:
    """A derived lead's place is what the rounding of its mix dropped. A lead without templates has only one place."""
    if channel.has_templates:
        return expect_shapes(part, channel, _shapes_of(part, channel), channel.profiles)
    if not channel.expectations:
        channel.expectations = cy.cast(cy.p_int, allocate(cy.address(part.arena), 4 * FRACTIONS))
    word = cy.declare(Word)
    for place in range(FRACTIONS):
        word.real = (place - FRACTIONS // 2) / cy.cast(cy.double, FRACTIONS) if channel.mix.count else 0
        channel.expectations[place] = word.bits | channel.usual
    return 0


def _shapes_of(part: cy.pointer[Parameters], channel: cy.pointer[Channel]) -> cy.p_longlong:
    """By class and place, in 1/TEMPLATE_UNIT."""
    grid, n = cy.address(part.grid), part.grid.places
    shapes = cy.cast(cy.p_longlong, allocate(cy.address(part.arena), 8 * grid.classes * n))
    entry = cy.cast(cy.p_longlong, allocate_zeros(cy.address(part.arena), 8 * (ORDER + n))) + ORDER
    for kind in range(grid.classes):
        for cell in range(grid.cells):
            size = step_size(channel.profiles[kind * grid.cells + cell], channel.coarseness[kind])
            for i in range(cell * grid.cell, min(n, (cell + 1) * grid.cell)):
                entry[i] = next_entry(entry + i, channel.colour, channel.steps[kind * n + i] * size)
        for i in range(n):
            shapes[kind * n + i] = entry[i] + (shapes[i] if kind and channel.is_variant[kind] else 0)
    return shapes


def expect_shapes(
    part: cy.pointer[Parameters], channel: cy.pointer[Channel], shapes: cy.p_longlong, profiles: cy.p_longlong
) -> cy.int:
    """Sets the expectations by place: first for a sample outside beats, then by class, quarter and distance.

    An entry has at most 44 bits and a tap 7, so the sums are exact in doubles, which vectors can multiply.
    """
    grid, n, arena = cy.address(part.grid), part.grid.places, cy.address(part.arena)
    out = cy.cast(cy.p_int, allocate(arena, 4 * max(cy.cast(cy.Py_ssize_t, FRACTIONS), 1 + 4 * grid.classes * n)))
    padded, codes = cy.cast(cy.p_double, allocate_zeros(arena, 8 * (n + 6))), cy.cast(cy.p_int, allocate(arena, 4 * n))
    word = cy.declare(Word)
    channel.expectations, out[0] = out, channel.usual
    for kind in range(grid.classes):
        for cell in range(grid.cells):
            for i in range(cell * grid.cell, min(n, (cell + 1) * grid.cell)):
                padded[3 + i], codes[i] = shapes[kind * n + i], profiles[kind * grid.cells + cell]
        for quarter in range(4):
            near: cy.p_double = padded + (quarter == 0)
            tap: cy.p_double = _QUARTER_TAPS + 6 * (-quarter & 3)
            row: cy.p_int = out + 1 + (4 * kind + quarter) * n
            for i in range(n):
                total: cy.double = 0
                for j in range(6):
                    total += tap[j] * near[i + j]
                word.real = total / (64.0 * TEMPLATE_UNIT)
                row[i] = word.bits & ~PROFILE_MASK | codes[i]
    return 0
