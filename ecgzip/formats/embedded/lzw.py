"""LZW with codes of ten bits, as XLI has it. The table stops growing when it is full."""

import cython as cy
import numpy as np
from cython.cimports.ecgzip.system.native import int16s, octets

_END = cy.declare(cy.int, 1023)  # the code that ends a stream, and so the size of a full table


def lzw_packed(data: bytes) -> bytes:
    """The whole bytes of its codes, without an end code. Each code stands for the longest string in the table."""
    count: cy.Py_ssize_t = len(data)
    table, packed = np.zeros(1024 * 256, np.int16), np.empty(2 * count + 2, np.uint8)
    source, longer, out = octets(data, max(1, count)), int16s(table, 0), octets(packed, 0)
    size: cy.Py_ssize_t = 0
    pending: cy.uint = 0
    held: cy.int = 0
    entries: cy.int = 256
    code: cy.int = source[0]
    for i in range(1, count + 1):
        if i < count and longer[code << 8 | source[i]]:
            code = longer[code << 8 | source[i]]
            continue
        pending, held = pending << 10 | code, held + 10
        while held >= 8:
            held -= 8
            out[size] = pending >> held
            size += 1
        if i < count and entries < _END:
            longer[code << 8 | source[i]] = entries
            entries += 1
        code = source[i] if i < count else 0
    return packed[:size].tobytes()


def lzw_unpacked(data: bytes, most: cy.Py_ssize_t) -> bytes:
    """Up to an end code, or the last whole code. Raises ValueError for a wrong code, or more than `most` bytes."""
    count: cy.Py_ssize_t = len(data)
    unpacked = np.empty(min(most, 620 * count), np.uint8)  # no code stands for more than 768 bytes
    source, out, room = octets(data, count), octets(unpacked, 0), cy.cast(cy.Py_ssize_t, len(unpacked))
    # An entry is a stretch of the output. The latest one ends with the first byte of the next code's string.
    starts, lengths = cy.declare(cy.Py_ssize_t[1024]), cy.declare(cy.Py_ssize_t[1024])
    entries: cy.int = 256
    size: cy.Py_ssize_t = 0
    for number in range(8 * count // 10):
        at: cy.Py_ssize_t = 10 * number
        code: cy.int = (source[at >> 3] << 8 | source[(at >> 3) + 1]) >> (6 - (at & 7)) & 1023
        if code == _END:
            break
        if code >= entries:
            raise ValueError("it has an LZW code that is not in the table")
        length: cy.Py_ssize_t = 1 if code < 256 else lengths[code]
        if size + length > room:
            raise ValueError("it holds more samples than the limit")
        for i in range(length):
            out[size + i] = code if code < 256 else out[starts[code] + i]
        if entries < _END:
            starts[entries], lengths[entries] = size, length + 1
            entries += 1
        size += length
    return unpacked[:size].tobytes()
