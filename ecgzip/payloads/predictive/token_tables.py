"""The adaptive tables of the predictive payload, and the writing of its rANS stream."""

import cython as cy
import numpy as np
from cython.cimports.ecgzip.payloads.predictive.token_tables import (
    CONTEXTS,
    COUNT_UNIT,
    DIRECT_TOKENS,
    MOST_TOKENS,
    Table,
)
from cython.cimports.ecgzip.system.native import int32s, octets
from cython.cimports.libc.math import ldexp
from cython.cimports.libc.string import memset
from numpy.typing import NDArray

from ecgzip.model.record import Samples

TOKEN_LIMIT = MOST_TOKENS
_PRIOR_RESIDUALS = cy.declare(cy.int, 96)  # how many residuals the prior is worth
_FIRST_INTERVAL = cy.declare(cy.int, 16)
_LAST_INTERVAL = cy.declare(cy.int, 1024)
_MEMORY = cy.declare(cy.int, 1 << 22)  # counts are halved beyond this: 16384 residuals


def new_tables() -> NDArray[np.uint8]:
    return np.zeros(CONTEXTS * cy.sizeof(Table), np.uint8)


def token_of(folded: cy.uint) -> cy.int:
    if folded < DIRECT_TOKENS:
        return folded
    extra_bits: cy.int = 3
    while folded >> extra_bits > 7:
        extra_bits += 1
    return DIRECT_TOKENS + 4 * (extra_bits - 3) + (folded >> extra_bits & 3)


def rebuild(table: cy.pointer[Table], context: cy.int, tokens: cy.int) -> cy.void:
    """Shares 65536 slots out by the counts, at least one to a token."""
    if table.interval:
        table.interval = min(2 * table.interval, _LAST_INTERVAL)
    else:
        table.interval = _FIRST_INTERVAL
        _start_counts(table, context, tokens)
    table.due = table.interval
    total: cy.longlong = 0
    for token in range(tokens):
        total += table.count[token]
    ratio = (cy.cast(cy.longlong, 65536 - tokens) << 32) // total
    table.start[tokens] = 65536
    for token in range(tokens - 1, 0, -1):  # token 0 gets what rounding leaves
        table.start[token] = table.start[token + 1] - 1 - (table.count[token] * ratio >> 32)
    slot: cy.int = 0
    for token in range(tokens):
        end: cy.int = (table.start[token + 1] + 63) >> 6
        for at in range(slot, end, 16):  # what it writes too far, the next token writes over
            memset(table.first_token + at, token, 16)
        slot = end
        if total > _MEMORY:
            table.count[token] = (table.count[token] + 1) >> 1


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _start_counts(table: cy.pointer[Table], context: cy.int, tokens: cy.int) -> cy.void:
    """Student's t with 7 degrees of freedom, at the context's scale: short records get good tables at once."""
    weights = cy.declare(cy.double[140])
    mean_size = ldexp(9 + 2 * (context & 3), (context >> 2) - 7) - 0.25
    width = 3 * max(mean_size, 0.0) + 0.5
    total: cy.double = 0
    for token in range(tokens):
        span: cy.double = 1.0
        size: cy.double = (token + 1) >> 1
        if token >= DIRECT_TOKENS:
            span = ldexp(1, 3 + (token - DIRECT_TOKENS) // 4)
            size = (4.5 + (token & 3)) * span / 2
        q = 1 + (size / width) * (size / width)
        weights[token] = span / ((q * q) * (q * q))
        total += weights[token]
    for token in range(tokens):
        table.count[token] = 1 + cy.cast(cy.int, weights[token] / total * (_PRIOR_RESIDUALS * COUNT_UNIT))


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _quotient(state: cy.ulonglong, width: cy.ulonglong) -> cy.ulonglong:
    """state // width, below 2^48. A 64-bit division is slow on many processors, so a low estimate is put right."""
    half, divisor = cy.cast(cy.longlong, state >> 1), cy.cast(cy.int, width)
    quotient: cy.ulonglong = cy.cast(cy.longlong, half * (1.9999999999999991 / divisor))
    while state - quotient * width >= width:
        quotient += 1
    return quotient


def token_count(folded: list[Samples]) -> int:
    return 1 + max([token_of(channel.view(np.uint32).max()) for channel in folded])


def write_stream(folded: list[Samples], contexts: list[NDArray[np.uint8]], tokens: cy.int) -> bytes:
    """The residuals of all channels. The tables adapt forwards, but rANS is written backwards: two passes."""
    n: cy.Py_ssize_t = len(folded[0])
    memory = new_tables()
    tables = cy.cast(cy.pointer[Table], octets(memory, 0))
    slots = np.empty(n * len(folded), np.int32)
    for channel in range(len(folded)):
        z = cy.cast(cy.p_uint, int32s(folded[channel], n))
        context: cy.p_uchar = octets(contexts[channel], n)
        slot: cy.p_uint = cy.cast(cy.p_uint, int32s(slots, 0)) + channel * n
        with cy.nogil:
            for i in range(n):
                table: cy.pointer[Table] = tables + context[i]
                if not table.due:
                    rebuild(table, context[i], tokens)
                token: cy.int = z[i] if z[i] < DIRECT_TOKENS else token_of(z[i])
                slot[i] = cy.cast(cy.uint, table.start[token]) << 16 | (table.start[token + 1] - table.start[token] - 1)
                table.count[token] += COUNT_UNIT
                table.due -= 1

    at: cy.Py_ssize_t = 2 * len(slots) + 4  # a residual takes at most 16 + 29 bits
    words = np.empty(at, np.int32)
    out = cy.cast(cy.p_uint, int32s(words, at))
    state: cy.ulonglong = 1 << 32
    other: cy.ulonglong = 1 << 32
    for channel in range(len(folded) - 1, -1, -1):
        z = cy.cast(cy.p_uint, int32s(folded[channel], n))
        slot = cy.cast(cy.p_uint, int32s(slots, 0)) + channel * n
        with cy.nogil:
            for i in range(n - 1, -1, -1):
                state, other = other, state
                if z[i] >= DIRECT_TOKENS:
                    extra_bits: cy.int = 3 + (token_of(z[i]) - DIRECT_TOKENS) // 4
                    if state >> (64 - extra_bits):
                        at -= 1
                        out[at] = state
                        state >>= 32
                    state = state << extra_bits | (z[i] & ((1 << extra_bits) - 1))
                width: cy.ulonglong = (slot[i] & 65535) + 1
                full: cy.int = state >> 48 >= width  # without a branch, which would be mispredicted once a word
                out[at - 1] = state
                at -= full
                state >>= 32 * full
                state += _quotient(state, width) * (65536 - width) + (slot[i] >> 16)
    out[at - 4], out[at - 3], out[at - 2], out[at - 1] = state >> 32, state, other >> 32, other
    return words[at - 4 :].astype("<i4", copy=False).tobytes()
