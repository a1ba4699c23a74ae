"""The frequencies by which tokens are coded: for each context a curve from a fixed family, or stored counts."""

import cython as cy
from cython.cimports.ecgzip.payloads.binary_coder.coder import (
    MODEL_CELLS,
    BinaryCoder,
    capped_bit_length,
    damaged,
    ranged,
)
from cython.cimports.ecgzip.payloads.lanes.fields import Models
from cython.cimports.ecgzip.payloads.lanes.model import TokenTables
from cython.cimports.ecgzip.payloads.lanes.numbers import ESCAPE, FREQUENCY_AT, LAST_CONTEXT, SLOTS, TABLES, TOKEN_AT
from cython.cimports.ecgzip.payloads.lanes.tables import COUNTED, CURVES, WIDTHS, end_of_tables, first_table
from cython.cimports.libc.string import memcpy, memset

_POWERS = cy.declare(cy.int[8], [1, 2, 3, 4, 6, 9, 16, 64])  # of a curve: from Cauchy's tails to nearly Gauss's
_LARGEST_ROOT = cy.declare(cy.int, 4095)
_NEGLIGIBLE = cy.declare(cy.double, 2.0**-18)  # of the first token's share: where a curve ends

# By curve and token. They are made once, on import, so that threads need no lock.
_CURVE_FREQUENCIES = cy.declare(cy.short[163840])
_CURVE_TOKENS = cy.declare(cy.int[640])


def code_tables(coder: BinaryCoder, models: cy.pointer[Models], tables: cy.pointer[TokenTables]) -> cy.int:
    """Writes or reads them."""
    lowest: cy.int = ranged(coder, models.context, b"context", tables.lowest, 0, LAST_CONTEXT)
    tables.highest = lowest + ranged(
        coder, models.context, b"context", tables.highest - lowest, 0, LAST_CONTEXT - lowest
    )
    tables.lowest = lowest
    width: cy.int = 2 * first_table(tables)
    for table in range(first_table(tables), end_of_tables(tables)):
        tables.tail[table] = ranged(coder, models.tail, b"tail", tables.tail[table], 0, COUNTED)
        if tables.tail[table] == COUNTED:
            _code_roots(coder, models, tables, table)
        else:
            width += ranged(coder, models.width, b"width", tables.width[table] - width, -WIDTHS - 2 * TABLES, WIDTHS)
            if not 0 <= width < WIDTHS:
                damaged(b"a table's width is out of range")
            tables.width[table] = width
        width += 2
    return 0


@cy.cfunc
@cy.nogil
@cy.exceptval(-1, check=False)
def _code_roots(
    coder: BinaryCoder, models: cy.pointer[Models], tables: cy.pointer[TokenTables], table: cy.int
) -> cy.int:
    """The square roots of each token's share, and last of the escape's."""
    tables.root_count[table] = 2 + ranged(coder, models.tokens, b"tokens", tables.root_count[table] - 2, 0, ESCAPE - 1)
    root: cy.p_short = tables.roots + table * (ESCAPE + 1)
    last: cy.longlong = 0
    for i in range(tables.root_count[table]):
        last += coder.integer(models.root + MODEL_CELLS * (capped_bit_length(last, 6) if i else 7), root[i] - last)
        if last < 0 or last > _LARGEST_ROOT:
            damaged(b"a table's root is out of range")
        root[i] = last
    return 0


def curve_frequencies(curve: cy.int) -> cy.p_short:
    return _CURVE_FREQUENCIES + curve * (ESCAPE + 1)


def frequencies_of(tables: cy.pointer[TokenTables], table: cy.int, out: cy.p_short) -> cy.int:
    """Fills `out` by token, and returns how many tokens there are. They are the first few, and ESCAPE."""
    if tables.tail[table] != COUNTED:
        curve: cy.int = tables.tail[table] * WIDTHS + tables.width[table]
        memcpy(out, curve_frequencies(curve), 2 * (ESCAPE + 1))
        return _CURVE_TOKENS[curve]
    share, root = cy.declare(cy.double[256]), tables.roots + table * (ESCAPE + 1)
    for i in range(tables.root_count[table]):
        share[i] = root[i] * root[i]
    _set_frequencies(share, tables.root_count[table] - 1, out)
    return tables.root_count[table] - 1


def fill_slots(tables: cy.pointer[TokenTables], slots: cy.p_uint, tokens: cy.p_int) -> cy.void:
    """By table and slot, for a decoder. It needs 16 spare slots. The tables that no context uses are not set."""
    frequency = cy.declare(cy.short[256])
    for table in range(first_table(tables), end_of_tables(tables)):
        tokens[table] = frequencies_of(tables, table, frequency)
        slot: cy.p_uint = slots + table * SLOTS
        for number in range(tokens[table] + 1):
            token: cy.uint = number if number < tokens[table] else ESCAPE
            word: cy.uint = token << TOKEN_AT | frequency[token] << FREQUENCY_AT
            count: cy.Py_ssize_t = frequency[token]
            for group in range((count + 15) // 16):  # whole vectors, whose surplus the next token writes over
                for k in range(16):
                    slot[16 * group + k] = word + cy.cast(cy.uint, 16 * group + k)
            slot += count


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _set_frequencies(share: cy.p_double, tokens: cy.int, out: cy.p_short) -> cy.void:
    """From the rarest to the commonest, so that what rounding leaves over falls where it matters least."""
    below = cy.declare(cy.double[256])
    total: cy.double = 0
    for i in range(tokens + 1):
        total += share[i]
        below[i] = total
    left: cy.int = SLOTS
    memset(out, 0, 2 * (ESCAPE + 1))
    for i in range(tokens, 0, -1):
        wanted: cy.int = cy.cast(cy.int, left * share[i] / below[i] + 0.5) if share[i] else 0
        frequency: cy.int = max(1, min(wanted, left - i))
        out[ESCAPE if i == tokens else i] = frequency
        left -= frequency
    out[0] = left


@cy.cfunc
@cy.nogil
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


def _make_curves() -> None:
    share = cy.declare(cy.double[256])
    for curve in range(CURVES):
        _CURVE_TOKENS[curve] = _curve(_POWERS[curve // WIDTHS], curve % WIDTHS, share)
        _set_frequencies(share, _CURVE_TOKENS[curve], curve_frequencies(curve))


_make_curves()
