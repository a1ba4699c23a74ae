"""Numbers of one width, back to back in a string of bits, highest bit first.

Field by field would be far too slow. But the fields meet a byte boundary again after at most eight of them, so they
are taken as rows of whole bytes. A column then starts at the same bit of every row, and one shift moves it all.
"""

import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from bitarray import bitarray

Fields = NDArray[np.uint64]

_WORD_BITS = 64


def _row_shape(width: int) -> tuple[int, int]:
    """The fields and the bytes of a row."""
    columns = 8 // math.gcd(width, 8)
    return columns, columns * width // 8


def pack_fields(fields: Fields, width: int) -> "bitarray":
    from bitarray import bitarray

    columns, row_bytes = _row_shape(width)
    rows = -(-len(fields) // columns)
    left_aligned = (fields << np.uint64(_WORD_BITS - width)).astype(">u8").view(np.uint8).reshape(-1, 8)
    bits = bitarray(8 * rows * row_bytes, endian="big")
    for column in range(columns):
        column_bytes, table = left_aligned[column::columns], np.zeros((rows, row_bytes), np.uint8)
        for byte in range(-(-width // 8)):
            table[: len(column_bytes), byte] = column_bytes[:, byte]
        bits |= bitarray(buffer=table.data, endian="big") >> column * width
    del bits[len(fields) * width :]
    return bits


def unpack_fields(bits: "bitarray", width: int, count: int) -> Fields:
    """The first `count` fields."""
    columns, row_bytes = _row_shape(width)
    fields = np.empty(count, np.uint64)
    for column in range(min(columns, count)):
        data = bits[column * width :].tobytes() + bytes(8)  # the last word is read whole
        column_fields = fields[column::columns]
        column_fields[:] = np.ndarray(len(column_fields), ">u8", data, strides=row_bytes)
    fields >>= np.uint64(_WORD_BITS - width)
    return fields
