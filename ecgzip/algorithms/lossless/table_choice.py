"""Chooses each context's table from the tokens that it has to code."""

import functools
import math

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
from cython.cimports.ecgzip.system.native import floats, int32s, octets
from cython.cimports.libc.math import log2
from cython.cimports.libc.stdlib import abs as absolute

from ecgzip.algorithms.qrs.detector import Floats
from ecgzip.model.record import Samples
from ecgzip.payloads.lanes.predictor import Numbers
from ecgzip.payloads.lanes.tables import OWN, POWERS, WIDTHS, Table, Tables, frequencies_of
from ecgzip.payloads.lanes.tracks import Contexts, Residuals

_MOST_COUNTED = 300_000  # residuals: more would hardly change the choice
_ROOT_BITS = cy.declare(cy.double, 3.6)  # about what a root of a table's own costs, with its rounding
_WIDTH_BITS, _TAIL_BITS = cy.declare(cy.float, 0.8), cy.declare(cy.float, 1.0)  # for each step from the expected one
_ROOT_SHARE = 0.4  # of a count: its root then moves by about one for each three standard errors
_FINEST_ROOTS = 8  # squared roots a slot: more would be lost when they become frequencies


def chosen_tables(channels: Residuals, lanes: cy.int) -> Tables:
    counted = np.zeros((TABLES, ESCAPE + 1), np.int32)
    every = 1 + len(channels) * channels[0][0].size // _MOST_COUNTED
    for folded, contexts in channels:
        _count(folded, contexts, lanes, every, counted)
    in_use = [contexts.reshape(-1, LANES)[:, :lanes] for _, contexts in channels]
    if every == 1:  # short channels, for which a call each would take longer than a copy
        in_use = [np.concatenate(in_use)]
    lowest, highest = (
        min([int(used_contexts.min()) for used_contexts in in_use]),
        max([int(used_contexts.max()) for used_contexts in in_use]),
    )
    counts = counted.astype(np.float32) * every
    numbers, tables = Tables(lowest, highest).numbers, []
    tail, width = len(POWERS) // 2, 2 * numbers.start
    for number in numbers:
        bits, new_tail, new_width = _best_curve(counts[number], tail, width)
        own_bits, tokens = _own_table(counts[number])
        if own_bits < bits:
            tables.append(Table(OWN, roots=_roots(counts[number], tokens)))
        else:
            tail, width = new_tail, new_width
            tables.append(Table(tail, width))
        width += 2
    return Tables(lowest, highest, tuple(tables))


def _count(folded: Samples, contexts: Contexts, lanes: cy.int, every: cy.Py_ssize_t, counts: Samples) -> None:
    """Adds the tokens of one row in `every` to `counts`."""
    n: cy.Py_ssize_t = folded.size
    residual, context = cy.cast(cy.p_uint, int32s(folded, n)), octets(contexts, n)
    count, cell = int32s(counts, TABLES * (ESCAPE + 1)), cy.declare(cy.int[256])
    with cy.nogil:
        for number in range((n + 256 * every - 1) // (256 * every)):  # sixteen rows in turn
            at: cy.Py_ssize_t = number * 256 * every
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
def _curve_bits() -> Floats:
    """What a token costs, by token and curve."""
    frequencies = np.array([frequencies_of(Table(tail, width)) for tail in range(OWN) for width in range(WIDTHS)])
    bits = np.log2(SLOTS / np.maximum(frequencies, 1).astype(np.float32))
    excess = np.arange(ESCAPE + 1, dtype=np.float32) - np.count_nonzero(frequencies[:, :ESCAPE], axis=1)[:, None]
    escapes = bits[:, ESCAPE:] + 2 * np.log2(np.maximum(excess, 0) + (1 << ESCAPE_ORDER)) - ESCAPE_ORDER
    return np.ascontiguousarray(np.where(excess < 0, bits, escapes).T, np.float32)


def _best_curve(counts: Floats, last_tail: cy.int, expected_width: cy.int) -> tuple[float, int, int]:
    """Its bits, tail and width."""
    table = _curve_bits()
    widths: cy.int = WIDTHS
    curves: cy.int = table.shape[1]
    count, cost = floats(counts, ESCAPE + 1), floats(table, table.size)
    bits = cy.declare(cy.float[640])
    for tail in range(curves // widths):
        for width in range(widths):
            away: cy.float = _WIDTH_BITS * min(absolute(width - expected_width), 10)
            bits[tail * widths + width] = away + _TAIL_BITS * (tail != last_tail)
    for token in range(ESCAPE + 1):
        if count[token]:
            for curve in range(curves):
                bits[curve] += count[token] * cost[token * curves + curve]
    best: cy.int = 0
    least: cy.float = bits[0]
    for curve in range(curves):
        if bits[curve] < least:
            best, least = curve, bits[curve]
    return least, best // widths, best % widths


def _own_table(counts: Floats) -> tuple[float, int]:
    """About the bits under the best table of its own, and how many tokens that has."""
    count = floats(counts, ESCAPE + 1)
    total: cy.double = 0
    last: cy.int = 0
    for token in range(ESCAPE + 1):
        total += count[token]
        last = token if count[token] else last
    if not total:
        return math.inf, 0
    tokens: cy.int = 1
    for token in range(min(last + 1, ESCAPE)):
        if count[token] >= 2 and 2 * SLOTS * count[token] > total:
            tokens = token + 1
    bits: cy.double = _ROOT_BITS * (tokens + 4)
    escapes: cy.double = 0
    for token in range(last + 1):
        if token < tokens:  # every token of a table takes a slot
            bits += count[token] * log2(total / count[token]) if count[token] else 0
            bits += 1.44 * max(0.0, total / SLOTS - count[token])
        elif count[token]:
            escapes += count[token]
            bits += count[token] * (2 * log2(token - tokens + (1 << ESCAPE_ORDER)) - ESCAPE_ORDER)
    return bits + (escapes * log2(total / escapes) if escapes else 1.44 * total / SLOTS), tokens


def _roots(counts: Floats, tokens: int) -> Numbers:
    shares = np.append(counts[:tokens], counts[tokens:].sum())
    return np.rint(np.sqrt(shares * min(_ROOT_SHARE, _FINEST_ROOTS * SLOTS / shares.sum()))).astype(np.int64)
