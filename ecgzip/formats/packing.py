"""Bytes to samples and back, in the layouts that WFDB's signal(5) numbers. EDF, BDF and raw use 16 and 24."""

import cython as cy
import numpy as np
from cython.cimports.ecgzip.system.native import int32s, octets

from ecgzip.model.record import HIGHEST, INVALID, Samples

# The bits of a sample. The lowest value of that width marks an invalid sample, except in format 8.
BITS = {8: 8, 16: 16, 24: 24, 32: 32, 61: 16, 80: 8, 160: 16, 212: 12, 310: 10, 311: 10, 508: 8, 516: 16, 524: 24}
FLAC_FORMATS = (508, 516, 524)

# The bytes that the first 0, 1, ... samples of a group take; the last entry is the whole group.
_GROUP_BYTES = {212: (0, 2, 3), 310: (0, 2, 4, 4), 311: (0, 2, 3, 4)}


def valid_range(fmt: int) -> tuple[int, int]:
    top = HIGHEST if fmt in (0, 8) else 2 ** (BITS[fmt] - 1) - 1
    return -int(top), int(top)


def invalid_mark(fmt: int) -> int:
    return valid_range(fmt)[0] - 1


def group_samples(fmt: int) -> int:
    """How many samples share their bytes."""
    return len(_GROUP_BYTES[fmt]) - 1 if fmt in _GROUP_BYTES else 1


def byte_count(fmt: int, samples: int) -> int:
    sizes = _GROUP_BYTES.get(fmt, (0, BITS[fmt] // 8))
    groups, rest = divmod(samples, len(sizes) - 1)
    return groups * sizes[-1] + sizes[rest]


def sample_count(fmt: int, size: int) -> int:
    """How many whole samples `size` bytes hold."""
    sizes = _GROUP_BYTES.get(fmt, (0, BITS[fmt] // 8))
    groups, rest = divmod(size, sizes[-1])
    return groups * (len(sizes) - 1) + sum([needed <= rest for needed in sizes[1:]])


def checksum(samples: Samples, fmt: int) -> int:
    """The sum of the stored values modulo 2^16."""
    n: cy.Py_ssize_t = len(samples)
    contiguous = np.ascontiguousarray(samples, np.int32)
    x = int32s(contiguous, n)
    mark: cy.int = invalid_mark(fmt)
    invalid: cy.int = INVALID
    total: cy.int = 0
    with cy.nogil:
        for i in range(n):
            total += mark if x[i] == invalid else x[i]
    return total & 0xFFFF


def unpack(fmt: cy.int, data: bytes, count: cy.Py_ssize_t) -> Samples:
    """The first `count` samples of `data`. Format 8 gives its differences."""
    group: cy.Py_ssize_t = group_samples(fmt)
    n: cy.Py_ssize_t = (count + group - 1) // group * group
    padded = data.ljust(byte_count(fmt, n), b"\0")
    samples = np.empty(n, np.int32)
    b = octets(padded, byte_count(fmt, n))
    x = int32s(samples, n)
    bits: cy.int = BITS[fmt]
    mark: cy.int = invalid_mark(fmt)
    invalid: cy.int = INVALID
    with cy.nogil:
        _gather_fields(fmt, b, x, n)
        for i in range(n):
            value = cy.cast(cy.int, cy.cast(cy.uint, x[i]) << (32 - bits)) >> (32 - bits)
            x[i] = invalid if value == mark else value
    return samples[:count]


def pack(fmt: cy.int, samples: Samples) -> bytes:
    """The bytes of `samples`, with unused bits zero. Raises OverflowError if one does not fit."""
    count: cy.Py_ssize_t = len(samples)
    size = byte_count(fmt, count)
    data = np.empty(size + 4, np.uint8)
    fields = cy.declare(cy.int[1536])  # a whole number of groups of any format, and at home in the cache
    x = int32s(samples, count)
    b = octets(data, size + 4)
    stride: cy.Py_ssize_t = byte_count(fmt, 1536)
    group: cy.Py_ssize_t = group_samples(fmt)
    high: cy.int = 127 if fmt == 8 else valid_range(fmt)[1]
    low: cy.int = -128 if fmt == 8 else -high
    mark: cy.int = invalid_mark(fmt)
    invalid: cy.int = INVALID
    misfits: cy.int = 0
    with cy.nogil:
        while count > 0:
            n: cy.Py_ssize_t = min(count, 1536)
            for i in range(n):
                misfits |= (x[i] > high) | ((x[i] < low) & (x[i] != invalid))
                fields[i] = mark if x[i] == invalid else x[i]
            while n % group:
                fields[n] = 0
                n += 1
            _scatter_fields(fmt, fields, b, n)
            count -= n
            if count > 0:
                x += n
                b += stride
    if misfits:
        raise OverflowError(f"a sample does not fit format {fmt}")
    return data[:size].tobytes()


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _gather_fields(fmt: cy.int, b: cy.p_uchar, x: cy.p_int, n: cy.Py_ssize_t) -> cy.void:
    """Put each sample's two's-complement bits at the bottom of x; what lies above them does not matter."""
    if fmt == 8 or fmt == 80:
        for i in range(n):
            x[i] = b[i] ^ (0x80 if fmt == 80 else 0)
    elif fmt == 16 or fmt == 160:
        for i in range(n):
            x[i] = (b[2 * i] | b[2 * i + 1] << 8) ^ (0x8000 if fmt == 160 else 0)
    elif fmt == 61:
        for i in range(n):
            x[i] = b[2 * i] << 8 | b[2 * i + 1]
    elif fmt == 24:
        for i in range(n):
            x[i] = b[3 * i] | b[3 * i + 1] << 8 | b[3 * i + 2] << 16
    elif fmt == 32:
        for i in range(n):
            x[i] = _word(b + 4 * i)
    elif fmt == 212:
        for i in range(n // 2):
            x[2 * i] = b[3 * i] | b[3 * i + 1] << 8
            x[2 * i + 1] = b[3 * i + 2] | (b[3 * i + 1] >> 4) << 8
    else:
        for i in range(n // 3):
            word = _word(b + 4 * i)
            if fmt == 310:
                x[3 * i], x[3 * i + 1], x[3 * i + 2] = word >> 1, word >> 17, (word >> 11 & 31) | (word >> 27) << 5
            else:
                x[3 * i], x[3 * i + 1], x[3 * i + 2] = word, word >> 10, word >> 20


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _scatter_fields(fmt: cy.int, fields: cy.p_int, b: cy.p_uchar, n: cy.Py_ssize_t) -> cy.void:
    x = cy.cast(cy.p_uint, fields)
    pairs = cy.declare(cy.uint[768])
    if fmt == 8 or fmt == 80:
        for i in range(n):
            b[i] = x[i] ^ (0x80 if fmt == 80 else 0)
    elif fmt == 16 or fmt == 160:
        for i in range(n):
            b[2 * i], b[2 * i + 1] = x[i], (x[i] >> 8) ^ (0x80 if fmt == 160 else 0)
    elif fmt == 61:
        for i in range(n):
            b[2 * i], b[2 * i + 1] = x[i] >> 8, x[i]
    elif fmt == 24:
        for i in range(n):
            b[3 * i], b[3 * i + 1], b[3 * i + 2] = x[i], x[i] >> 8, x[i] >> 16
    elif fmt == 32:
        for i in range(n):
            _put_word(b + 4 * i, x[i])
    elif fmt == 212:
        for i in range(n // 2):  # in two loops, of which the first is vectorised
            pairs[i] = (x[2 * i] & 4095) | (x[2 * i + 1] & 3840) << 4 | x[2 * i + 1] << 16
        for i in range(n // 2):  # the fourth byte is written over, or spare
            _put_word(b + 3 * i, pairs[i])
    else:
        for i in range(n // 3):
            first, second, third = x[3 * i] & 1023, x[3 * i + 1] & 1023, x[3 * i + 2] & 1023
            if fmt == 310:
                _put_word(b + 4 * i, first << 1 | (third & 31) << 11 | second << 17 | (third >> 5) << 27)
            else:
                _put_word(b + 4 * i, first | second << 10 | third << 20)


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _word(b: cy.p_uchar) -> cy.uint:
    return b[0] | b[1] << 8 | b[2] << 16 | cy.cast(cy.uint, b[3]) << 24


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _put_word(b: cy.p_uchar, word: cy.uint) -> cy.void:
    b[0], b[1], b[2], b[3] = word, word >> 8, word >> 16, word >> 24
