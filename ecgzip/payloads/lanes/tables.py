"""The frequencies by which tokens are coded: for each context a curve from a fixed family, or counts of its own."""

from typing import NamedTuple

import cython as cy
import numpy as np
from cython.cimports.ecgzip.payloads.binary_coder.coder import MODEL_CELLS, BinaryCoder, capped_bit_length
from cython.cimports.ecgzip.payloads.lanes.numbers import (
    ESCAPE,
    FREQUENCY_AT,
    LAST_CONTEXT,
    SLOTS,
    TABLES,
    TOKEN_AT,
)
from cython.cimports.ecgzip.system.native import int32s, int64s
from cython.cimports.libc.string import memcpy
from numpy.typing import NDArray

from ecgzip.errors import DamagedError

Words = NDArray[np.int32]

WIDTHS = 80  # of curves, eight an octave
POWERS = (1, 2, 3, 4, 6, 9, 16, 64)  # of a curve: from Cauchy's tails to nearly Gauss's
OWN = len(POWERS)  # in place of a power's number: the table has roots of its own
LARGEST_ROOT = 4095
_NEGLIGIBLE = cy.declare(cy.double, 2.0**-18)  # of the first token's share: where a curve ends


class Table(NamedTuple):
    tail: int  # the number of its curve's power, or OWN
    width: int = 0
    roots: NDArray[np.int64] = np.empty(0, np.int64)  # of each token's share, and last of the escape's


_CURVES = [[Table(tail, width) for width in range(WIDTHS)] for tail in range(OWN)]
_KNOWN: dict[tuple[int, int], Words] = {}  # the frequencies of the curves that have been needed


class Tables(NamedTuple):
    lowest: int = 0  # context
    highest: int = 0
    tables: tuple[Table, ...] = ()  # one for each of `numbers`

    @property
    def numbers(self) -> range:
        """Those of the tables that these contexts use."""
        return range(min(self.lowest, TABLES - 4), min(self.highest + 1, TABLES))


def code_tables(coder: BinaryCoder, given: Tables) -> Tables:
    """Writes or reads them."""
    lowest = coder.field("context", given.lowest, 0, LAST_CONTEXT)
    highest = lowest + coder.field("context", given.highest - lowest, 0, LAST_CONTEXT - lowest)
    numbers, tables = Tables(lowest, highest).numbers, []
    width = 2 * numbers.start
    for index in range(len(numbers)):
        given_table = _CURVES[0][0] if coder.reading else given.tables[index]
        if (tail := coder.field("tail", given_table.tail, 0, OWN)) == OWN:
            tables.append(Table(tail, roots=_code_roots(coder, given_table.roots)))
        else:
            width += coder.field("width", given_table.width - width, -WIDTHS - 2 * TABLES, WIDTHS)
            if not 0 <= width < WIDTHS:
                raise DamagedError("a table's width is out of range")
            tables.append(_CURVES[tail][width])
        width += 2
    return Tables(lowest, highest, tuple(tables))


def _code_roots(coder: BinaryCoder, given: NDArray[np.int64]) -> NDArray[np.int64]:
    count: cy.int = 2 + coder.field("tokens", len(given) - 2, 0, ESCAPE - 1)
    roots = coder.working_copy(given, count)
    root, cells = int64s(roots, count), coder.cells_of("root", 8)
    last: cy.longlong = 0
    for i in range(count):
        last += coder.integer(cells + MODEL_CELLS * (capped_bit_length(last, 6) if i else 7), root[i] - last)
        if last < 0 or last > LARGEST_ROOT:
            raise DamagedError("a table's root is out of range")
        root[i] = last
    return roots


def frequencies_of(table: Table) -> Words:
    """By token. The table's tokens are the first few, and ESCAPE; the others have 0."""
    frequencies = np.zeros(ESCAPE + 1, np.int32)
    _set_frequencies(table, int32s(frequencies, ESCAPE + 1))
    return frequencies


def all_frequencies(tables: Tables) -> Words:
    """By table and token."""
    frequencies = np.zeros((TABLES, ESCAPE + 1), np.int32)
    out = int32s(frequencies, TABLES * (ESCAPE + 1))
    for number, table in zip(tables.numbers, tables.tables, strict=True):
        row: cy.p_int = out + cy.cast(cy.int, number) * (ESCAPE + 1)
        if table.tail == OWN:
            _set_frequencies(table, row)
            continue
        if (known := _KNOWN.get(key := table[:2])) is None:
            known = _KNOWN[key] = frequencies_of(table)
        memcpy(row, int32s(known, ESCAPE + 1), 4 * (ESCAPE + 1))
    return frequencies


def slots_of(frequencies: Words) -> Words:
    """By table and slot, for a decoder. Those of a table that has no frequencies are left as they come."""
    slots = np.empty((TABLES, SLOTS), np.int32)
    frequency, out = int32s(frequencies, TABLES * (ESCAPE + 1)), int32s(slots, TABLES * SLOTS)
    for table in range(TABLES):
        slot: cy.p_int = out + table * SLOTS
        for token in range(ESCAPE + 1):
            count: cy.int = frequency[table * (ESCAPE + 1) + token]
            word: cy.uint = cy.cast(cy.uint, token) << TOKEN_AT | count << FREQUENCY_AT
            for k in range(count):
                slot[k] = word + cy.cast(cy.uint, k)
            slot += count
    return slots


@cy.cfunc
def _set_frequencies(table: Table, out: cy.p_int) -> cy.void:
    share = cy.declare(cy.double[256])  # of the tokens, and then of the escape
    tokens: cy.int
    tail, width, roots = table
    if tail == OWN:
        tokens = len(roots) - 1
        root = int64s(roots, tokens + 1)
        for i in range(tokens + 1):
            share[i] = root[i] * root[i]
    else:
        tokens = _curve(POWERS[tail], width, share)
    # From the rarest to the commonest, so that what rounding leaves over falls where it matters least.
    below = cy.declare(cy.double[256])
    total: cy.double = 0
    for i in range(tokens + 1):
        total += share[i]
        below[i] = total
    left: cy.int = SLOTS
    for i in range(tokens, 0, -1):
        wanted: cy.int = cy.cast(cy.int, left * share[i] / below[i] + 0.5) if share[i] else 0
        frequency: cy.int = max(1, min(wanted, left - i))
        out[ESCAPE if i == tokens else i] = frequency
        left -= frequency
    out[0] = left


@cy.cfunc
@cy.exceptval(check=False)
def _curve(power: cy.int, width: cy.int, share: cy.p_double) -> cy.int:
    """Student's t. Gives how many tokens are worth half a slot; the share after theirs is that of all the others."""
    spread: cy.double = (8 + (width & 7)) * (1 << (width >> 3)) / 64.0
    square: cy.double = 2 * power * spread * spread
    total: cy.double = 0
    count: cy.int = 0
    while count <= ESCAPE and (not count or share[count - 1] > _NEGLIGIBLE):
        base: cy.double = (square + 0.25) / (square + (count + 0.5) * (count + 0.5))
        share[count] = 1
        for bit in range(6, -1, -1):
            share[count] *= share[count]
            if power >> bit & 1:
                share[count] *= base
        total += share[count]
        count += 1
    tokens: cy.int = 1
    while tokens < count - 1 and 2 * SLOTS * share[tokens] > total:
        tokens += 1
    for i in range(tokens + 1, count):
        share[tokens] += share[i]
    return tokens
