"""Runs of side information that are too long for a Python loop. Each function writes or reads."""

import cython as cy
import numpy as np
from cython.cimports.ecgzip.native import int32s, int64s
from cython.cimports.ecgzip.payloads.binary_coder import MODEL_CELLS, BinaryCoder, capped_bit_length
from numpy.typing import NDArray

from ecgzip.errors import DamagedError
from ecgzip.records.model import HIGHEST, INVALID, Samples

Numbers = NDArray[np.int64]


def _working_copy(coder: BinaryCoder, given: Numbers, count: int) -> Numbers:
    return np.zeros(count, np.int64) if coder.reading else np.array(given, np.int64).ravel()


def code_classes(coder: BinaryCoder, given: Numbers, count: cy.Py_ssize_t, most: cy.int) -> Numbers:
    """Each beat's class, modelled on the one before."""
    classes, models = _working_copy(coder, given, count), coder.models_of("class", most)
    label, cells = int64s(classes, count), int32s(models, 0)
    for i in range(count):
        label[i] = coder.natural(cells + MODEL_CELLS * (label[i - 1] if i else 0), label[i])
        if label[i] >= most:
            raise DamagedError("a beat's class is out of range")
    return classes


def code_positions(coder: BinaryCoder, given: Numbers, classes: Numbers, end: cy.longlong, most: cy.int) -> Numbers:
    """Rising positions below `end`. An interval is the running mean of all, plus what its two classes usually add."""
    count: cy.Py_ssize_t = len(classes)
    positions, models = _working_copy(coder, given, count), coder.models_of("interval", 16)
    biases = np.zeros(most * most + 2 * most * most, np.int64)
    position, label, cells, bias = (
        int64s(positions, count),
        int64s(classes, count),
        int32s(models, 0),
        int64s(biases, 0),
    )
    spread, seen = bias + most * most, bias + 2 * most * most
    usual: cy.longlong = 0
    for i in range(count):
        last: cy.longlong = position[i - 1] if i else -1
        pair = label[i] + most * (label[i - 1] if i else 0)
        model: cy.p_int = cells + MODEL_CELLS * (capped_bit_length(spread[pair] >> 2, 14) if seen[pair] else 15)
        miss = coder.integer(model, position[i] - last - usual - bias[pair])
        interval = usual + bias[pair] + miss
        position[i] = last + interval
        if interval < 1 or position[i] >= end:
            raise DamagedError("a beat lies out of order or outside the block")
        seen[pair] = min(seen[pair] + 1, 8)
        spread[pair] += (4 * abs(miss) - spread[pair]) // seen[pair]
        if i < 2:
            usual = interval
        else:
            bias[pair] += miss // seen[pair]
            usual += (miss // 2 if abs(miss) < usual >> 3 else 0) if seen[pair] > 1 else 0
    return positions


def code_alphabet(coder: BinaryCoder, given: Samples | None, size: cy.Py_ssize_t) -> Samples:
    """Rising values. Each step goes against the second before it, as a rescaled ADC's steps repeat in short cycles."""
    alphabet = np.zeros(size, np.int32) if given is None else given.copy()
    models = coder.models_of("gap", 9)
    value, cells = int32s(alphabet, size), int32s(models, 0)
    value[0] = coder.number("level", value[0], INVALID, HIGHEST)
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


def code_coefficients(coder: BinaryCoder, given: Numbers, rows: cy.Py_ssize_t, columns: cy.Py_ssize_t) -> Numbers:
    """16-bit coefficients, each modelled on the sizes of the two before it."""
    table, models = _working_copy(coder, given, rows * columns), coder.models_of("coefficient", 8)
    value, cells = int64s(table, rows * columns), int32s(models, 0)
    for i in range(rows * columns):
        context: cy.int = capped_bit_length(abs(value[i - 1]) + abs(value[i - 2]), 6) if i % columns > 1 else 7
        value[i] = coder.integer(cells + MODEL_CELLS * context, value[i])
        if abs(value[i]) > 32767:
            raise DamagedError("a coefficient does not fit 16 bits")
    return table.reshape(rows, columns)


def code_amounts(coder: BinaryCoder, given: Numbers, beats: cy.Py_ssize_t, carry: Numbers) -> Numbers:
    """Each beat's amount of each atom, against `carry` eighths of the last beat's: shapes change slowly."""
    atoms: cy.Py_ssize_t = len(carry)
    table, models = _working_copy(coder, given, beats * atoms), coder.models_of("amount", 64)
    value, cells, eighths = int64s(table, beats * atoms), int32s(models, 0), int64s(carry, atoms)
    misses = np.zeros(beats + 1, np.int64)
    recent = int64s(misses, beats + 1)  # how far off the beat's earlier amounts were, against what is usual
    for atom in range(atoms):
        last: cy.longlong = 0
        usual: cy.longlong = 32
        for beat in range(beats):
            expected = (last * eighths[atom] + 4) >> 3
            context: cy.int = 4 * _half_octave(usual) + (min(3, recent[beat] >> 3) if atom else 1)
            miss = coder.integer(cells + MODEL_CELLS * context, value[beat * atoms + atom] - expected)
            last = value[beat * atoms + atom] = expected + miss
            if abs(last) > 1 << 30:
                raise DamagedError("an atom's amount is out of range")
            recent[beat] = (recent[beat] + min(64, (256 * abs(miss) + 64) // (usual + 4))) >> 1
            usual += (16 * abs(miss) - usual + 4) >> 3
    return table.reshape(beats, atoms)


@cy.cfunc
def _half_octave(size: cy.longlong) -> cy.int:
    length = capped_bit_length(size >> 2, 8)
    return max(0, 2 * length - 1 + (size >> length & 1)) if length < 8 else 15
