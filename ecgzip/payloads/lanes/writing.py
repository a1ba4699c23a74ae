"""Writes the strands' rANS streams, sixteen at a time and from the last residual to the first."""

import cython as cy
import numpy as np
from cython.cimports.ecgzip.payloads.lanes.numbers import (
    ESCAPE,
    ESCAPE_ORDER,
    LANES,
    LONGEST_ESCAPE,
    SLOT_BITS,
    TABLES,
    WORD_BITS,
    low_bits_of,
    table_of,
)
from cython.cimports.ecgzip.payloads.lanes.streams import count_tokens
from cython.cimports.ecgzip.payloads.lanes.writing import Writers
from cython.cimports.ecgzip.system.cache import prefetch
from cython.cimports.ecgzip.system.native import int32s, octets, uint16s

from ecgzip.payloads.lanes.tables import Words
from ecgzip.payloads.lanes.tracks import Residuals

_MOST_WORDS = 6  # of one residual: its token, the longest escape and its low bits


def write_streams(channels: Residuals, frequencies: Words) -> list[list[bytes]]:
    """By batch and lane."""
    batches, size = channels[0][0].shape
    n: cy.Py_ssize_t = size
    room: cy.Py_ssize_t = _MOST_WORDS * len(channels) * n // LANES + 3 | 32  # so that lanes share no cache set
    words = np.empty((LANES, room), np.uint16)
    ranges = (np.cumsum(frequencies, axis=1, dtype=np.int32) - frequencies) << 16 | frequencies
    span, base = cy.cast(cy.p_uint, int32s(ranges, TABLES * (ESCAPE + 1))), uint16s(words, LANES * room)
    tokens, writers, streams = cy.declare(cy.int[40]), cy.declare(Writers), []
    count_tokens(int32s(frequencies, TABLES * (ESCAPE + 1)), tokens)
    for batch in range(cy.cast(cy.Py_ssize_t, batches)):
        for lane in range(LANES):
            writers.state[lane], writers.word[lane] = 0, base + (lane + 1) * room
        for folded, contexts in reversed(channels):
            residual = cy.cast(cy.p_uint, int32s(folded, batches * n)) + batch * n
            context = octets(contexts, batches * n) + batch * n
            with cy.nogil:
                _write_rows(cy.address(writers), residual, context, n, span, tokens)
        for lane in range(LANES):
            while writers.state[lane]:
                writers.state[lane] = _made_room(cy.address(writers), lane, 1)
        starts = [writers.word[lane] - base - lane * room for lane in range(LANES)]
        streams.append([stream[start:].astype("<u2", copy=False).tobytes() for stream, start in zip(words, starts)])  # noqa: B905
    return streams


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _write_rows(
    writers: cy.pointer[Writers],
    folded: cy.p_uint,
    contexts: cy.p_uchar,
    n: cy.Py_ssize_t,
    span: cy.p_uint,
    tokens: cy.p_int,
) -> cy.void:
    """A tile's tokens are looked up first, since those do not wait for each other."""
    context, spans, is_plain = cy.declare(cy.int[512]), cy.declare(cy.uint[512]), cy.declare(cy.int[512])
    for tile in range((n + 511) // 512 - 1, -1, -1):
        first: cy.Py_ssize_t = 512 * tile
        count: cy.Py_ssize_t = min(512, n - first)
        for i in range(count):
            context[i] = contexts[first + i]
        for i in range(count):
            token: cy.int = min(folded[first + i] >> low_bits_of(context[i]), cy.cast(cy.uint, ESCAPE))
            spans[i] = span[table_of(context[i]) * (ESCAPE + 1) + token]
            is_plain[i] = (context[i] < TABLES) & (token != ESCAPE) & (spans[i] & 0xFFFF != 0)
        for row in range(count // LANES - 1, -1, -1):
            at: cy.Py_ssize_t = row * LANES
            prefetch(folded, 4 * (first - 512 + at))
            all_plain: cy.int = 1
            for lane in range(LANES):
                all_plain &= is_plain[at + lane]
            for lane in range(0 if all_plain else LANES):
                if not is_plain[at + lane]:
                    spans[at + lane] = _write_rest(
                        writers, lane, folded[first + at + lane], context[at + lane], span, tokens
                    )
            _write_tokens(writers, spans + at)


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _write_rest(
    writers: cy.pointer[Writers], lane: cy.int, folded: cy.uint, context: cy.int, span: cy.p_uint, tokens: cy.p_int
) -> cy.uint:
    """What follows a residual's token: its excess, and its low bits. Gives the token's span."""
    table, low_bits = table_of(context), low_bits_of(context)
    _write_bits(writers, lane, folded, low_bits)
    if folded >> low_bits < cy.cast(cy.uint, tokens[table]):
        return span[table * (ESCAPE + 1) + (folded >> low_bits)]
    _write_excess(writers, lane, (folded >> low_bits) - tokens[table])
    return span[table * (ESCAPE + 1) + ESCAPE] or 1  # an idle lane may stray beyond the tables


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _write_tokens(writers: cy.pointer[Writers], spans: cy.p_uint) -> cy.void:
    """A span is a token's first slot, and below it its frequency."""
    is_full = cy.declare(cy.int[16])
    before = cy.declare(cy.uint[16])
    for lane in range(LANES):
        frequency: cy.int = spans[lane] & 0xFFFF
        before[lane] = writers.state[lane]
        is_full[lane] = cy.cast(cy.int, before[lane] >> (32 - SLOT_BITS)) >= frequency
        high: cy.int = before[lane] >> WORD_BITS
        low: cy.int = before[lane] & 0xFFFF
        high, low = high & is_full[lane] - 1, low ^ (low ^ high) & -is_full[lane]
        # Vectors cannot divide integers. The quotient is below 2^22, so that of two floats is at most one off.
        real: cy.float = cy.cast(cy.float, high) * cy.cast(cy.float, 65536) + cy.cast(cy.float, low)
        quotient: cy.int = cy.cast(cy.int, real * (cy.cast(cy.float, 1) / cy.cast(cy.float, frequency)))
        rest: cy.int = cy.cast(cy.int, cy.cast(cy.uint, high) << WORD_BITS) + low - quotient * frequency
        under, over = cy.declare(cy.int, -(rest < 0)), cy.declare(cy.int, -(rest >= frequency))
        rest += (frequency & under) - (frequency & over)
        writers.state[lane] = (cy.cast(cy.uint, quotient + under - over) << SLOT_BITS) + rest + (spans[lane] >> 16)
    for lane in range(LANES):  # with no branch, which could not be foreseen
        writers.word[lane][-1] = before[lane]
        writers.word[lane] -= is_full[lane]


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _made_room(writers: cy.pointer[Writers], lane: cy.int, is_full: cy.uint) -> cy.uint:
    """The state, less a word that goes out if it is full."""
    writers.word[lane][-1] = writers.state[lane]
    writers.word[lane] -= is_full
    return writers.state[lane] >> (WORD_BITS * is_full)


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _write_bits(writers: cy.pointer[Writers], lane: cy.int, value: cy.uint, count: cy.int) -> cy.void:
    while count:
        now: cy.int = count - WORD_BITS if count > WORD_BITS else count
        count -= now
        state: cy.uint = _made_room(writers, lane, writers.state[lane] >> (32 - now) != 0)
        writers.state[lane] = state << now | value >> count & (1 << now) - 1


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _write_excess(writers: cy.pointer[Writers], lane: cy.int, excess: cy.ulonglong) -> cy.void:
    excess += 1 << ESCAPE_ORDER
    length: cy.int = ESCAPE_ORDER
    while length < LONGEST_ESCAPE and excess >> (length + 1):
        length += 1
    _write_bits(writers, lane, excess - (cy.cast(cy.ulonglong, 1) << length), length + (length == LONGEST_ESCAPE))
    _write_bits(writers, lane, 0, length < LONGEST_ESCAPE)
    for _ in range(length - ESCAPE_ORDER):
        _write_bits(writers, lane, 1, 1)
