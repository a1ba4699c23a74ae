"""A predictor's alphabet, mix and coefficients. The lanes payload has the first two as well, and writes them."""

import cython as cy
import numpy as np
from cython.cimports.ecgzip.payloads.binary_coder.coder import (
    MODEL_CELLS,
    BinaryCoder,
    capped_bit_length,
    damaged,
    ranged,
)
from cython.cimports.ecgzip.payloads.predictive.side_information import Alphabet, Mixture, SideModels
from cython.cimports.ecgzip.system.arena import Arena, allocate_zeros, release
from cython.cimports.ecgzip.system.native import int64s
from cython.cimports.libc.string import memset
from numpy.typing import NDArray

from ecgzip.errors import DamagedError
from ecgzip.model.record import HIGHEST, Samples
from ecgzip.payloads.predictive.mixing import MIX_BITS, Mix

Numbers = NDArray[np.int64]

MOST_VALUES = 1 << 16

_MOST_MIXED, _MIX_BITS = cy.declare(cy.int, 8), cy.declare(cy.int, MIX_BITS)
_HIGHEST = cy.declare(cy.longlong, HIGHEST)


def code_alphabet(
    coder: BinaryCoder,
    models: cy.pointer[SideModels],
    alphabet: cy.pointer[Alphabet],
    samples: cy.longlong,
    arena: cy.pointer[Arena],
) -> cy.int:
    """Rising values. Each step goes against the second before it, as a rescaled ADC's steps repeat in short cycles."""
    alphabet.size = ranged(coder, models.alphabet_size, b"alphabet size", alphabet.size, 0, min(1 << 16, 4 * samples))
    if not alphabet.size:
        return 0
    if coder.reading:
        alphabet.values = cy.cast(cy.p_int, allocate_zeros(arena, 4 * alphabet.size))
    value = alphabet.values
    value[0] = ranged(coder, models.level, b"level", value[0], -_HIGHEST - 1, _HIGHEST)
    one: cy.longlong = 0
    two: cy.longlong = 0
    three: cy.longlong = 0
    for i in range(1, alphabet.size):
        cells: cy.p_int = models.gap + MODEL_CELLS * (3 * ((one > two) + (one >= two)) + (three > two) + (three >= two))
        gap = two + coder.integer(cells, cy.cast(cy.longlong, value[i]) - value[i - 1] - two)
        if gap < 1 or value[i - 1] + gap > _HIGHEST:
            damaged(b"its alphabet does not rise, or leaves the range of samples")
        value[i] = value[i - 1] + gap
        one, two, three = gap, one, two
    return 0


def code_mix(coder: BinaryCoder, models: cy.pointer[SideModels], mix: cy.pointer[Mixture], channel: cy.int) -> cy.int:
    mix.count = ranged(coder, models.mix_size, b"mix size", mix.count, 0, min(channel, _MOST_MIXED))
    if not mix.count:
        return 0
    shift: cy.int = _MIX_BITS
    for k in range(mix.count):
        mix.backs[k] = ranged(coder, models.back, b"back", mix.backs[k], 1, channel)
        while mix.weights[k] & (1 << shift) - 1:
            shift -= 1
    shift = ranged(coder, models.mix_shift, b"mix shift", shift, 0, _MIX_BITS)
    limit: cy.longlong = 1 << 28 - shift
    for k in range(mix.count):
        weight = ranged(coder, models.mix_weight, b"mix weight", mix.weights[k] >> shift, -limit, limit)
        mix.weights[k] = weight * (1 << shift)
    limit = cy.cast(cy.longlong, 1) << 40
    mix.offset = ranged(coder, models.mix_offset, b"mix offset", mix.offset, -limit, limit)
    return 0


def read_levels(coder: BinaryCoder, samples: int, channel: int) -> tuple[Samples | None, Mix | None]:
    """Reads a channel's alphabet and its mix, as Python objects."""
    side = cy.declare(SideModels)
    models = cy.address(side)
    side.alphabet_size, side.level = coder.cells_of("alphabet size", 1), coder.cells_of("level", 1)
    side.gap, side.mix_size, side.back = (
        coder.cells_of("gap", 9),
        coder.cells_of("mix size", 1),
        coder.cells_of("back", 1),
    )
    side.mix_shift, side.mix_weight = coder.cells_of("mix shift", 1), coder.cells_of("mix weight", 1)
    side.mix_offset = coder.cells_of("mix offset", 1)
    alphabet, mix, arena = cy.declare(Alphabet), cy.declare(Mixture), cy.declare(Arena)
    memset(cy.address(mix), 0, cy.sizeof(Mixture))
    alphabet.size, arena.latest = 0, cy.NULL
    try:
        code_alphabet(coder, models, cy.address(alphabet), samples, cy.address(arena))
        values = np.array([alphabet.values[i] for i in range(alphabet.size)], np.int32) if alphabet.size else None
    finally:
        release(cy.address(arena))
    code_mix(coder, models, cy.address(mix), channel)
    backs, weights = [mix.backs[k] for k in range(mix.count)], [mix.weights[k] for k in range(mix.count)]
    return values, Mix(backs, weights, mix.offset) if backs else None


def read_coefficients(coder: BinaryCoder, rows: cy.Py_ssize_t, columns: cy.Py_ssize_t) -> Numbers:
    """16-bit coefficients, each modelled on the sizes of the two before it."""
    table = np.zeros(rows * columns, np.int64)
    value, cells = int64s(table, rows * columns), coder.cells_of("coefficient", 8)
    for i in range(rows * columns):
        context: cy.int = capped_bit_length(abs(value[i - 1]) + abs(value[i - 2]), 6) if i % columns > 1 else 7
        value[i] = coder.integer(cells + MODEL_CELLS * context, 0)
        if abs(value[i]) > 32767:
            raise DamagedError("a coefficient does not fit 16 bits")
    return table.reshape(rows, columns)
