"""Chooses each context's table from the tokens that it has to code."""

import functools

import cython as cy
import numpy as np
from cython.cimports.ecgzip.payloads.lanes.numbers import (
    ESCAPE,
    ESCAPE_ORDER,
    LANES,
    SLOTS,
    TABLES,
    low_bits_of,
    table_of,
)
from cython.cimports.ecgzip.payloads.lanes.passes import Passes
from cython.cimports.ecgzip.payloads.lanes.tables import (
    COUNTED,
    CURVES,
    WIDTHS,
    curve_frequencies,
    end_of_tables,
    first_table,
)
from cython.cimports.ecgzip.system.arena import allocate_zeros
from cython.cimports.ecgzip.system.native import floats, int16s
from cython.cimports.libc.math import INFINITY, log2, rint, sqrt
from cython.cimports.libc.stdlib import abs as absolute
from cython.cimports.libc.string import memcpy

from ecgzip.model.record import Reals

_MOST_COUNTED = cy.declare(cy.Py_ssize_t, 300_000)  # residuals: more would hardly change the choice
_ROOT_BITS = cy.declare(cy.double, 3.6)  # about what a root of a table's own costs, with its rounding
_WIDTH_BITS, _TAIL_BITS = cy.declare(cy.float, 0.8), cy.declare(cy.float, 1.0)  # for each step from the expected one
_ROOT_SHARE = cy.declare(cy.double, 0.4)  # of a count: its root then moves by one for three standard errors
_FINEST_ROOTS = cy.declare(cy.double, 8)  # squared roots a slot: more would be lost when they become frequencies


def choose_tables(passes: Passes) -> None:
    """Sets the model's tables, once every channel has had its last pass."""
    part, tables, bits_table = passes.part, cy.address(passes.part.tables), _curve_bits()
    counted = cy.cast(cy.p_int, allocate_zeros(cy.address(part.arena), 4 * TABLES * (ESCAPE + 1)))
    cost, counts = floats(bits_table, CURVES * (ESCAPE + 1)), cy.declare(cy.float[256])
    every: cy.Py_ssize_t = 1 + part.channel_count * passes.batches * passes.size // _MOST_COUNTED
    curve: cy.int = 0
    tokens: cy.int = 0
    with cy.nogil:
        _find_contexts(passes)
        for number in range(part.channel_count):
            _count(passes, number, every, counted)
        tail: cy.int = COUNTED // 2
        width: cy.int = 2 * first_table(tables)
        for table in range(first_table(tables), end_of_tables(tables)):
            for token in range(ESCAPE + 1):
                counts[token] = counted[table * (ESCAPE + 1) + token] * cy.cast(cy.float, every)
            if _counted_bits(counts, cy.address(tokens)) < _best_curve(counts, cost, tail, width, cy.address(curve)):
                tables.tail[table], tables.root_count[table] = COUNTED, tokens + 1
                _set_roots(counts, tokens, tables.roots + table * (ESCAPE + 1))
            else:
                tail, width = curve // WIDTHS, curve % WIDTHS
                tables.tail[table], tables.width[table] = tail, width
            width += 2


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _find_contexts(passes: Passes) -> cy.void:
    """Sets the lowest and the highest that a busy lane has."""
    lowest, highest, tables = cy.declare(cy.uchar[64]), cy.declare(cy.uchar[64]), cy.address(passes.part.tables)
    size: cy.Py_ssize_t = passes.batches * passes.size
    for i in range(64):
        lowest[i], highest[i] = 255, 0
    for number in range(passes.part.channel_count):
        context = passes.contexts[number]
        for step in range(size // 64):
            for i in range(64):
                lowest[i], highest[i] = min(lowest[i], context[64 * step + i]), max(highest[i], context[64 * step + i])
        context += size // 64 * 64
        for i in range(size % 64):
            lowest[i], highest[i] = min(lowest[i], context[i]), max(highest[i], context[i])
    tables.lowest, tables.highest = 255, 0
    for i in range(64):
        if i % LANES < passes.lanes:
            tables.lowest, tables.highest = min(tables.lowest, lowest[i]), max(tables.highest, highest[i])


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _count(passes: Passes, number: cy.int, every: cy.Py_ssize_t, count: cy.p_int) -> cy.void:
    """Adds the tokens of one row in `every` to the counts."""
    n: cy.Py_ssize_t = passes.batches * passes.size
    residual, context, lanes = cy.cast(cy.p_uint, passes.folded[number]), passes.contexts[number], passes.lanes
    cell = cy.declare(cy.int[256])
    for step in range((n + 256 * every - 1) // (256 * every)):  # sixteen rows in turn
        at: cy.Py_ssize_t = step * 256 * every
        size: cy.Py_ssize_t = min(256, n - at)
        for i in range(size):
            cell[i] = context[at + i]
        for i in range(size):
            token: cy.uint = min(residual[at + i] >> low_bits_of(cell[i]), cy.cast(cy.uint, ESCAPE))
            cell[i] = table_of(cell[i]) * (ESCAPE + 1) + token
        for row in range(size // LANES):
            for lane in range(lanes):
                count[cell[row * LANES + lane]] += 1


@functools.cache
def _curve_bits() -> Reals:
    """What a token costs, by token and curve."""
    frequencies = np.empty((CURVES, ESCAPE + 1), np.int16)
    memcpy(int16s(frequencies, CURVES * (ESCAPE + 1)), curve_frequencies(0), 2 * CURVES * (ESCAPE + 1))
    bits = np.log2(SLOTS / np.maximum(frequencies, 1).astype(np.float32))
    excess = np.arange(ESCAPE + 1, dtype=np.float32) - np.count_nonzero(frequencies[:, :ESCAPE], axis=1)[:, None]
    escapes = bits[:, ESCAPE:] + 2 * np.log2(np.maximum(excess, 0) + (1 << ESCAPE_ORDER)) - ESCAPE_ORDER
    return np.ascontiguousarray(np.where(excess < 0, bits, escapes).T, np.float32)


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _best_curve(count: cy.p_float, cost: cy.p_float, last_tail: cy.int, expected: cy.int, best: cy.p_int) -> cy.float:
    """Sets `best` to the curve's number, and returns its bits."""
    bits = cy.declare(cy.float[640])
    tail_bits, width_bits = _TAIL_BITS, _WIDTH_BITS
    for tail in range(COUNTED):
        for width in range(cy.cast(cy.int, WIDTHS)):
            bits[tail * WIDTHS + width] = width_bits * min(absolute(width - expected), 10) + tail_bits * (
                tail != last_tail
            )
    for token in range(ESCAPE + 1):
        if count[token]:
            weight, row = count[token], cost + token * CURVES
            for curve in range(CURVES):
                bits[curve] += weight * row[curve]
    least: cy.float = bits[0]
    best[0] = 0
    for curve in range(CURVES):
        if bits[curve] < least:
            best[0], least = curve, bits[curve]
    return least


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _counted_bits(count: cy.p_float, size: cy.p_int) -> cy.double:
    """About the bits under the best table of stored counts. Sets `size` to how many tokens that has."""
    total: cy.double = 0
    last: cy.int = 0
    for token in range(ESCAPE + 1):
        total += count[token]
        last = token if count[token] else last
    if not total:
        return INFINITY
    tokens: cy.int = 1
    for token in range(min(last + 1, ESCAPE)):
        if count[token] >= 2 and 2 * SLOTS * count[token] > total:
            tokens = token + 1
    size[0] = tokens
    bits: cy.double = _ROOT_BITS * (tokens + 4)
    escapes: cy.double = 0
    for token in range(last + 1):
        if token < tokens:  # every token of a table takes a slot
            bits += count[token] * log2(total / count[token]) if count[token] else 0
            bits += 1.44 * max(0.0, total / SLOTS - count[token])
        elif count[token]:
            escapes += count[token]
            bits += count[token] * (2 * log2(token - tokens + (1 << ESCAPE_ORDER)) - ESCAPE_ORDER)
    return bits + (escapes * log2(total / escapes) if escapes else 1.44 * total / SLOTS)


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _set_roots(count: cy.p_float, tokens: cy.int, roots: cy.p_short) -> cy.void:
    total: cy.double = 0
    escapes: cy.double = 0
    for token in range(ESCAPE + 1):
        total += count[token]
        escapes += count[token] if token >= tokens else 0
    share: cy.double = min(_ROOT_SHARE, _FINEST_ROOTS * SLOTS / total)
    for token in range(tokens + 1):
        roots[token] = cy.cast(cy.short, rint(sqrt((count[token] if token < tokens else escapes) * share)))
