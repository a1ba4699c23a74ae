"""Payload 1: vertices in fixed-width fields. bitarray is loaded only once a file has such a part."""

import cython as cy
import numpy as np
from cython.cimports.ecgzip.system.native import int32s, int64s

from ecgzip.errors import DamagedError
from ecgzip.model.record import HIGHEST, Samples
from ecgzip.payloads import Part, Payload
from ecgzip.payloads.vertices.bit_fields import Fields, pack_fields, unpack_fields
from ecgzip.payloads.vertices.polyline import Polyline
from ecgzip.system.fields import Cursor, signed_varint, varint

FIRST_TIME_BITS = 64
MAX_TIME_BITS = 24


def amplitude_field(values: Samples, least_bits: int) -> tuple[int, int]:
    """The width that holds the values, and the origin that they count from: 0 where that will do."""
    low, high = int(values.min()), int(values.max())
    bits = max(least_bits, (high - low).bit_length())
    return bits, 0 if low >= 0 and high >> bits == 0 else low


def encode_fixed(line: Polyline, first: int, time_bits: int, least_amplitude_bits: int) -> Part:
    from bitarray import bitarray

    amplitude_bits, origin = amplitude_field(line.values, least_amplitude_bits)
    bits = bitarray(f"{first:0{FIRST_TIME_BITS}b}", endian="big")
    bits += pack_fields(_as_fields(line, amplitude_bits, origin), time_bits + amplitude_bits)
    parameters = varint(time_bits) + varint(amplitude_bits) + signed_varint(origin) + varint(len(line.times))
    return Part(Payload.FIXED_VERTICES, 1, parameters, bits.tobytes())


def decode_fixed(part: Part, samples: int, first: int) -> Polyline:
    from bitarray import bitarray

    cursor = Cursor(part.parameters)
    time_bits = cursor.varint("the width of a time delta", 1, MAX_TIME_BITS)
    amplitude_bits = cursor.varint("the width of an amplitude", 1, 32)
    origin = cursor.signed_varint("the origin", -HIGHEST, HIGHEST)
    count = cursor.varint("the vertex count", 1, samples)
    cursor.finish()
    width, bits = time_bits + amplitude_bits, bitarray(buffer=part.data, endian="big")
    spare_bits = len(bits) - FIRST_TIME_BITS - count * width
    if not 0 <= spare_bits < 8 or int(bits[:FIRST_TIME_BITS].to01(), 2) != first:
        raise DamagedError("its vertices have the wrong size or first time")
    return _as_polyline(unpack_fields(bits[FIRST_TIME_BITS:], width, count), amplitude_bits, origin, samples)


def _as_fields(line: Polyline, amplitude_bits: cy.int, origin: cy.longlong) -> Fields:
    """For each vertex, its time step less one, followed by its amplitude."""
    count: cy.Py_ssize_t = len(line.times)
    fields = np.empty(count, np.int64)
    times, values, out = int32s(line.times, count), int32s(line.values, count), int64s(fields, count)
    with cy.nogil:
        out[0] = values[0] - origin
        for i in range(1, count):
            out[i] = cy.cast(cy.longlong, times[i] - times[i - 1] - 1) << amplitude_bits | (values[i] - origin)
    return fields.view(np.uint64)


def _as_polyline(fields: Fields, amplitude_bits: cy.int, origin: cy.longlong, samples: cy.longlong) -> Polyline:
    count: cy.Py_ssize_t = len(fields)
    line, signed = Polyline(np.empty(count, np.int32), np.empty(count, np.int32)), fields.view(np.int64)
    times, values, field = int32s(line.times, count), int32s(line.values, count), int64s(signed, count)
    amplitude_mask: cy.longlong = (cy.cast(cy.longlong, 1) << amplitude_bits) - 1
    time: cy.longlong = -1
    highest: cy.longlong = 0
    with cy.nogil:
        for i in range(count):
            time += 1 + (field[i] >> amplitude_bits)
            value = origin + (field[i] & amplitude_mask)
            highest = max(highest, value)
            times[i], values[i] = time, value
    if times[0] != 0 or time != samples - 1 or highest > HIGHEST:
        raise DamagedError("its vertices do not span the block, or leave the range of samples")
    return line
