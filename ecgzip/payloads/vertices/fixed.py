"""Payload 1: vertices in fixed-width fields."""

import cython as cy
import numpy as np
from cython.cimports.ecgzip.system.native import int32s, octets

from ecgzip.errors import DamagedError
from ecgzip.model.record import HIGHEST, Samples
from ecgzip.payloads import Part, Payload
from ecgzip.payloads.vertices.polyline import Polyline
from ecgzip.system.fields import Cursor, signed_varint, varint

FIRST_TIME_BITS = 64
MAX_TIME_BITS = 24


def amplitude_field(values: Samples, least_bits: int) -> tuple[int, int]:
    """The width that holds the values, and the origin that they count from: 0 where that will do."""
    low, high = int(values.min()), int(values.max())
    bits = max(least_bits, (high - low).bit_length())
    return bits, 0 if low >= 0 and high >> bits == 0 else low


def encode_fixed(line: Polyline, first: int, time_bits: cy.int, least_amplitude_bits: int) -> Part:
    amplitude_bits: cy.int
    origin: cy.longlong
    amplitude_bits, origin = amplitude_field(line.values, least_amplitude_bits)
    count: cy.Py_ssize_t = len(line.times)
    width = time_bits + amplitude_bits
    packed = np.zeros((count * width + 7) // 8, np.uint8)
    times, values, out = int32s(line.times, count), int32s(line.values, count), octets(packed, len(packed))
    pending: cy.ulonglong = 0
    held: cy.int = 0
    with cy.nogil:
        for i in range(count):
            delta: cy.ulonglong = times[i] - times[i - 1] - 1 if i else 0
            pending = (pending << time_bits | delta) << amplitude_bits | cy.cast(cy.ulonglong, values[i] - origin)
            held += width
            while held >= 8:
                held -= 8
                out[0] = pending >> held
                out += 1
        if held:
            out[0] = pending << (8 - held)
    parameters = varint(time_bits) + varint(amplitude_bits) + signed_varint(origin) + varint(count)
    return Part(Payload.FIXED_VERTICES, 1, parameters, first.to_bytes(8, "big") + packed.tobytes())


def decode_fixed(part: Part, samples: cy.longlong, first: int) -> Polyline:
    cursor = Cursor(part.parameters)
    time_bits: cy.int = cursor.varint("the width of a time delta", 1, MAX_TIME_BITS)
    amplitude_bits: cy.int = cursor.varint("the width of an amplitude", 1, 32)
    origin: cy.longlong = cursor.signed_varint("the origin", -HIGHEST, HIGHEST)
    count: cy.Py_ssize_t = cursor.varint("the vertex count", 1, samples)
    cursor.finish()
    width = time_bits + amplitude_bits
    data = part.data
    if len(data) != 8 + (count * width + 7) // 8 or int.from_bytes(data[:8], "big") != first:
        raise DamagedError("its vertices have the wrong size or first time")
    line = Polyline(np.empty(count, np.int32), np.empty(count, np.int32))
    times, values, source = int32s(line.times, count), int32s(line.values, count), octets(data, 8) + 8
    one: cy.ulonglong = 1
    pending: cy.ulonglong = 0
    held: cy.int = 0
    time: cy.longlong = -1
    highest: cy.longlong = 0
    with cy.nogil:
        for i in range(count):
            while held < width:
                pending = pending << 8 | source[0]
                source += 1
                held += 8
            held -= width
            time += 1 + cy.cast(cy.longlong, pending >> (held + amplitude_bits) & ((one << time_bits) - 1))
            value = origin + cy.cast(cy.longlong, pending >> held & ((one << amplitude_bits) - 1))
            highest = max(highest, value)
            times[i], values[i] = time, value
    if times[0] != 0 or time != samples - 1 or highest > HIGHEST:
        raise DamagedError("its vertices do not span the block, or leave the range of samples")
    return line
