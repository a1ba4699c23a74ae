"""Bytes to samples and back, in the layouts that WFDB's signal(5) numbers. EDF, BDF and raw use 16 and 24."""

import cython as cy
import numpy as np
from cython.cimports.ecgzip.system.native import int32s, octets
from numpy.typing import NDArray

from ecgzip.model.record import HIGHEST, INVALID, Samples

# The bits of a sample. The lowest value of that width marks an invalid sample, except in format 8.
BITS = {8: 8, 16: 16, 24: 24, 32: 32, 61: 16, 80: 8, 160: 16, 212: 12, 310: 10, 311: 10, 508: 8, 516: 16, 524: 24}
FLAC_FORMATS = (508, 516, 524)
WIDEST_FRAME = 256  # samples, for packing frames without an array of them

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
    total: cy.uint = 0  # which may wrap around
    with cy.nogil:
        for i in range(n):
            total += cy.cast(cy.uint, mark if x[i] == invalid else x[i])
    return total & 0xFFFF


def unpack(fmt: int, data: bytes, count: int) -> Samples:
    """The first `count` samples of `data`. Format 8 gives its differences."""
    return unpack_frames(fmt, data, count, 1)[0]


def unpack_frames(fmt: cy.int, data: bytes, frames: cy.Py_ssize_t, width: cy.Py_ssize_t) -> list[Samples]:
    """The same for up to WIDEST_FRAME channels whose samples take turns."""
    group: cy.Py_ssize_t = group_samples(fmt)
    size = byte_count(fmt, (frames * width + group - 1) // group * group)
    padded = data.ljust(size, b"\0")
    channels = [np.empty(frames, np.int32) for _ in range(width)]
    fields, x = cy.declare(cy.int[1536]), cy.declare(cy.p_int[256])
    batch_frames = _lot_frames(channels, frames, x)
    b = octets(padded, size)
    stride: cy.Py_ssize_t = byte_count(fmt, batch_frames * width)
    spare: cy.int = 32 - BITS[fmt]
    mark: cy.int = invalid_mark(fmt)
    invalid: cy.int = INVALID
    with cy.nogil:
        for number in range((frames + batch_frames - 1) // batch_frames):
            first: cy.Py_ssize_t = number * batch_frames
            n: cy.Py_ssize_t = min(batch_frames, frames - first)
            _gather_fields(fmt, b + number * stride, fields, (n * width + group - 1) // group * group)
            for i in range(n * width):
                value = cy.cast(cy.int, cy.cast(cy.uint, fields[i]) << spare) >> spare
                fields[i] = invalid if value == mark else value
            _unweave(fields, x, first, n, width)
    return channels


def pack(fmt: int, samples: Samples) -> bytes:
    """The bytes of `samples`, with unused bits zero. Raises OverflowError if one does not fit."""
    return pack_frames(fmt, [samples]).tobytes()


def pack_frames(fmt: cy.int, channels: list[Samples]) -> NDArray[np.uint8]:
    """The same for up to WIDEST_FRAME channels whose samples take turns."""
    frames: cy.Py_ssize_t = len(channels[0])
    width: cy.Py_ssize_t = len(channels)
    size = byte_count(fmt, frames * width)
    data = np.empty(size + 4, np.uint8)
    fields, x = cy.declare(cy.int[1536]), cy.declare(cy.p_int[256])
    batch_frames = _lot_frames(channels, frames, x)
    b = octets(data, size + 4)
    stride: cy.Py_ssize_t = byte_count(fmt, batch_frames * width)
    group: cy.Py_ssize_t = group_samples(fmt)
    high: cy.int = 127 if fmt == 8 else valid_range(fmt)[1]
    low: cy.int = -128 if fmt == 8 else -high
    mark: cy.int = invalid_mark(fmt)
    invalid: cy.int = INVALID
    misfits: cy.int = 0
    with cy.nogil:
        for number in range((frames + batch_frames - 1) // batch_frames):
            n: cy.Py_ssize_t = min(batch_frames, frames - number * batch_frames)
            _weave(x, number * batch_frames, n, width, fields)
            n *= width
            lowest, highest = cy.declare(cy.int, 0), cy.declare(cy.int, 0)
            for i in range(n):
                lowest, highest = min(lowest, fields[i]), max(highest, fields[i])
            for i in range(n if lowest < low or highest > high else 0):
                misfits |= (fields[i] > high) | ((fields[i] < low) & (fields[i] != invalid))
                fields[i] = mark if fields[i] == invalid else fields[i]
            while n % group:
                fields[n] = 0
                n += 1
            _scatter_fields(fmt, fields, b + number * stride, n)
    if misfits:
        raise OverflowError(f"a sample does not fit format {fmt}")
    return data[:size]


@cy.cfunc
@cy.exceptval(-1)
def _lot_frames(channels: list[Samples], frames: cy.Py_ssize_t, x: cy.pointer[cy.p_int]) -> cy.Py_ssize_t:
    """Points `x` at the channels. Returns a batch size that fits the cache and holds whole groups of any format."""
    if not 0 < len(channels) <= WIDEST_FRAME:
        raise ValueError(f"a frame must have 1 to {WIDEST_FRAME} samples")
    for k in range(len(channels)):
        x[k] = int32s(channels[k], frames)
    return 1536 // len(channels) // 6 * 6


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _weave(
    x: cy.pointer[cy.p_int], first: cy.Py_ssize_t, n: cy.Py_ssize_t, width: cy.Py_ssize_t, fields: cy.p_int
) -> cy.void:
    """One and two channels have loops of their own, which can be vectorised."""
    one: cy.p_int = x[0] + first
    if width == 1:
        for i in range(n):
            fields[i] = one[i]
    elif width == 2:
        two: cy.p_int = x[1] + first
        for i in range(n):
            fields[2 * i], fields[2 * i + 1] = one[i], two[i]
    else:
        for k in range(width):
            one = x[k] + first
            for i in range(n):
                fields[i * width + k] = one[i]


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _unweave(
    fields: cy.p_int, x: cy.pointer[cy.p_int], first: cy.Py_ssize_t, n: cy.Py_ssize_t, width: cy.Py_ssize_t
) -> cy.void:
    one: cy.p_int = x[0] + first
    if width == 1:
        for i in range(n):
            one[i] = fields[i]
    elif width == 2:
        two: cy.p_int = x[1] + first
        for i in range(n):
            one[i], two[i] = fields[2 * i], fields[2 * i + 1]
    else:
        for k in range(width):
            one = x[k] + first
            for i in range(n):
                one[i] = fields[i * width + k]


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _gather_fields(fmt: cy.int, b: cy.p_uchar, x: cy.p_int, n: cy.Py_ssize_t) -> cy.void:
    """Put each sample's two's-complement bits at the bottom of x; what lies above them does not matter."""
    pairs = cy.declare(cy.uint[768])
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
        for i in range(n // 2 - 1):  # in two loops, of which the second is vectorised
            pairs[i] = _word(b + 3 * i)
        pairs[n // 2 - 1] = b[n // 2 * 3 - 3] | b[n // 2 * 3 - 2] << 8 | b[n // 2 * 3 - 1] << 16
        for i in range(n // 2):
            x[2 * i], x[2 * i + 1] = pairs[i], (pairs[i] >> 16 & 255) | (pairs[i] >> 4 & 3840)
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
        for i in range(n // 4):
            _put_word(b + 6 * i, pairs[2 * i] & 0xFFFFFF | pairs[2 * i + 1] << 24)
            b[6 * i + 4], b[6 * i + 5] = pairs[2 * i + 1] >> 8, pairs[2 * i + 1] >> 16
        if n & 2:  # the fourth byte is written over, or spare
            _put_word(b + n // 2 * 3 - 3, pairs[n // 2 - 1])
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
