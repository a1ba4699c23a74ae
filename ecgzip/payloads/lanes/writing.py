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
from cython.cimports.ecgzip.payloads.lanes.passes import Passes
from cython.cimports.ecgzip.payloads.lanes.strands import add_checks
from cython.cimports.ecgzip.payloads.lanes.tables import end_of_tables, first_table, frequencies_of
from cython.cimports.ecgzip.payloads.lanes.writing import Writers
from cython.cimports.ecgzip.system.arena import allocate, allocate_zeros
from cython.cimports.ecgzip.system.cache import prefetch
from cython.cimports.ecgzip.system.native import int32s, octets
from cython.cimports.libc.string import memcpy, memset

from ecgzip.model.record import Samples
from ecgzip.payloads import Part, Payload
from ecgzip.payloads.lanes.parameters import pack_parameters

_MOST_WORDS = cy.declare(cy.int, 6)  # of one residual: its token, the longest escape and its low bits


def write_part(passes: Passes, channels: list[Samples]) -> Part:
    """Once every channel has had its last pass, and the tables are chosen."""
    part, arena = passes.part, cy.address(passes.part.arena)
    memset(part.checks, 0, 4 * part.stretches)
    for number in range(part.channel_count):
        samples = np.ascontiguousarray(channels[number])
        x = int32s(samples, part.samples)
        add_checks(x, part.samples, number * part.samples, part.length * part.strands, part.checks)
    streams = cy.cast(cy.pp_ushort, allocate(arena, part.all_strands * cy.sizeof(cy.p_ushort)))
    with cy.nogil:
        total = _write_streams(passes, streams)
    data = bytearray(2 * total)
    out = octets(data, 2 * total)
    for strand in range(part.all_strands):
        word, count = streams[strand], part.words[strand]
        for i in range(count):
            out[2 * i], out[2 * i + 1] = word[i], word[i] >> 8
        out += 2 * count
    return Part(Payload.LANES, part.channel_count, pack_parameters(passes.model), bytes(data))


@cy.cfunc
@cy.nogil
@cy.exceptval(-1, check=False)
def _write_streams(passes: Passes, streams: cy.pp_ushort) -> cy.Py_ssize_t:
    """Sets each strand's words and their count. Returns the count of all."""
    part, arena, tables = passes.part, cy.address(passes.part.arena), cy.address(passes.part.tables)
    room: cy.Py_ssize_t = _MOST_WORDS * part.channel_count * part.length + 3 | 32  # so that lanes share no cache set
    base = cy.cast(cy.p_ushort, allocate(arena, 2 * LANES * room))
    span = cy.cast(cy.p_uint, allocate_zeros(arena, 4 * TABLES * (ESCAPE + 1)))
    tokens, frequency, writers = cy.declare(cy.int[40]), cy.declare(cy.short[256]), cy.declare(Writers)
    memset(tokens, 0, cy.sizeof(tokens))
    for table in range(first_table(tables), end_of_tables(tables)):
        tokens[table] = frequencies_of(tables, table, frequency)
        slot: cy.uint = 0
        for token in range(tokens[table]):
            span[table * (ESCAPE + 1) + token] = slot << 16 | frequency[token]
            slot += frequency[token]
        span[table * (ESCAPE + 1) + ESCAPE] = slot << 16 | frequency[ESCAPE]
    total: cy.Py_ssize_t = 0
    for batch in range(passes.batches):
        at: cy.Py_ssize_t = batch * passes.size
        for lane in range(LANES):
            writers.state[lane], writers.word[lane] = 0, base + (lane + 1) * room
        for number in range(part.channel_count - 1, -1, -1):
            folded = cy.cast(cy.p_uint, passes.folded[number]) + at
            _write_rows(cy.address(writers), folded, passes.contexts[number] + at, passes.size, span, tokens)
        for lane in range(passes.lanes):
            while writers.state[lane]:
                writers.state[lane] = _made_room(cy.address(writers), lane, 1)
            strand, count = lane * passes.batches + batch, base + (lane + 1) * room - writers.word[lane]
            streams[strand] = cy.cast(cy.p_ushort, memcpy(allocate(arena, 2 * count), writers.word[lane], 2 * count))
            part.words[strand] = count
            total += count
    return total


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
        state: cy.uint = cy.cast(cy.uint, high) << WORD_BITS | cy.cast(cy.uint, low)
        rest: cy.int = state - cy.cast(cy.uint, quotient) * cy.cast(cy.uint, frequency)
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
