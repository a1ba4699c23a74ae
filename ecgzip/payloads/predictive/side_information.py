"""A predictor's alphabet, mix and coefficients. The lanes payload has the first two as well, and writes them."""

import cython as cy
import numpy as np
from cython.cimports.ecgzip.payloads.binary_coder.coder import MODEL_CELLS, BinaryCoder, capped_bit_length
from cython.cimports.ecgzip.system.native import int32s, int64s
from numpy.typing import NDArray

from ecgzip.errors import DamagedError
from ecgzip.model.record import HIGHEST, INVALID, Samples
from ecgzip.payloads.predictive.mixing import MIX_BITS, Mix

Numbers = NDArray[np.int64]

MOST_MIXED = 8
MOST_VALUES = 1 << 16


def code_alphabet(coder: BinaryCoder, given: Samples | None, samples: int) -> Samples | None:
    """Rising values. Each step goes against the second before it, as a rescaled ADC's steps repeat in short cycles."""
    most = min(MOST_VALUES, 4 * samples)
    size: cy.Py_ssize_t = coder.field("alphabet size", 0 if given is None else len(given), 0, most)
    if not size:
        return None
    alphabet = np.zeros(size, np.int32) if given is None else given.copy()
    value, cells = int32s(alphabet, size), coder.cells_of("gap", 9)
    value[0] = coder.field("level", value[0], INVALID, HIGHEST)
    one: cy.longlong = 0
    two: cy.longlong = 0
    three: cy.longlong = 0
    for i in range(1, size):
        context: cy.int = 3 * ((one > two) + (one >= two)) + (three > two) + (three >= two)
        gap = two + coder.integer(cells + MODEL_CELLS * context, cy.cast(cy.longlong, value[i]) - value[i - 1] - two)
        if gap < 1 or value[i - 1] + gap > 2147483647:
            raise DamagedError("its alphabet does not rise, or leaves the range of samples")
        value[i] = value[i - 1] + gap
        one, two, three = gap, one, two
    return alphabet


def code_mix(coder: BinaryCoder, given: Mix | None, channel: int) -> Mix | None:
    backs, weights, offset = given or ([], [], 0)
    count = coder.field("mix size", len(backs), 0, min(channel, MOST_MIXED))
    if not count:
        return None
    backs = coder.numbers("back", backs, count, 1, channel).tolist()
    zeros = min([MIX_BITS] + [(weight & -weight).bit_length() - 1 for weight in weights if weight])
    shift = coder.field("mix shift", zeros, 0, MIX_BITS)
    limit = 1 << 28 - shift
    weights = (
        coder.numbers("mix weight", [weight >> shift for weight in weights], count, -limit, limit) << shift
    ).tolist()
    return Mix(backs, weights, coder.field("mix offset", offset, -(2**40), 2**40))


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
