"""The two vertex payloads of spec/vertices.md: a polyline in fixed-width fields, or entropy-coded."""

from typing import NamedTuple

import cython as cy
import numpy as np
from cython.cimports.ecgzip.native import int32s, octets
from cython.cimports.ecgzip.payloads.binary_coder import MODEL_CELLS, BinaryCoder

from ecgzip.errors import DamagedError
from ecgzip.fields import Cursor, signed_varint, varint, within
from ecgzip.payloads import Part, Payload
from ecgzip.payloads.binary_coder import new_models
from ecgzip.records.model import HIGHEST, Samples

FIRST_TIME_BITS = 64
MAX_TIME_BITS = 24
_TIME_CONTEXTS, _VALUE_CONTEXTS = 6 * 6, 6 * 11


class Polyline(NamedTuple):
    """Vertices from a channel's first sample to its last."""

    times: Samples
    values: Samples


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


def _decode_fixed(part: Part, samples: cy.longlong, first: int) -> Polyline:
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


def encode_entropy(line: Polyline) -> Part:
    coder = BinaryCoder()
    _code_deltas(coder, line, int(line.times[-1]) + 1)
    return Part(Payload.ENTROPY_VERTICES, 1, varint(len(line.times)), coder.finish())


def _decode_entropy(part: Part, samples: int) -> Polyline:
    cursor = Cursor(part.parameters)
    count = cursor.varint("the vertex count", 1, samples)
    cursor.finish()
    line = Polyline(np.zeros(count, np.int32), np.zeros(count, np.int32))
    coder = BinaryCoder(part.data)
    _code_deltas(coder, line, samples)
    coder.finish()
    return line


def _code_deltas(coder: BinaryCoder, line: Polyline, samples: cy.longlong) -> None:
    """Writes or reads the vertices. A segment's span and rise are modelled on the segment before it."""
    count: cy.Py_ssize_t = len(line.times)
    times, values = int32s(line.times, count), int32s(line.values, count)
    models = new_models(_TIME_CONTEXTS + _VALUE_CONTEXTS)
    time_models = int32s(models, 0)
    value_models = time_models + cy.cast(cy.int, _TIME_CONTEXTS) * MODEL_CELLS
    highest: cy.longlong = HIGHEST
    value: cy.longlong = coder.number("first value", values[0], -HIGHEST, HIGHEST)
    time: cy.longlong = 0
    span: cy.longlong = 1
    rise: cy.longlong = 0
    reading: cy.bint = coder.reading
    if reading:
        values[0] = value
    with cy.nogil:
        for i in range(1, count):
            steepness = _size_class(abs(rise) >> 2)
            context = 6 * _size_class(span >> 1) + steepness
            span = 1 + coder.natural(time_models + context * MODEL_CELLS, times[i] - time - 1)
            context = 11 * _size_class(span >> 1) + 5 + (steepness if rise > 0 else -steepness)
            rise = coder.integer(value_models + context * MODEL_CELLS, values[i] - value)
            time += span
            value += rise
            if time >= samples or abs(value) > highest:
                time = -1
                break
            if reading:
                times[i], values[i] = time, value
    if time != samples - 1:
        raise DamagedError("its vertices do not span the block, or leave the range of samples")


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _size_class(size: cy.longlong) -> cy.int:
    """The bit length, up to 5."""
    return (size >= 1) + (size >= 2) + (size >= 4) + (size >= 8) + (size >= 16)


def decode_polyline(part: Part, samples: int, first: int) -> Polyline:
    within(part.channels, 1, 1, "the channel count of a vertex payload")
    if part.payload == Payload.FIXED_VERTICES:
        return _decode_fixed(part, samples, first)
    return _decode_entropy(part, samples)


def decode(part: Part, samples: int, first: int) -> list[Samples]:
    return [interpolate(decode_polyline(part, samples, first))]


def interpolate(line: Polyline) -> Samples:
    """Every sample on the polyline, rounded to the nearest integer, halves up."""
    count: cy.Py_ssize_t = len(line.times)
    times, values = int32s(line.times, count), int32s(line.values, count)
    samples = np.empty(times[count - 1] + 1, np.int32)
    out = int32s(samples, len(samples))
    with cy.nogil:
        for i in range(count - 1):
            # Bresenham: floor((2·rise·k + span) / (2·span)) by one division a segment.
            span: cy.longlong = times[i + 1] - times[i]
            rise: cy.longlong = cy.cast(cy.longlong, values[i + 1]) - values[i]
            whole: cy.longlong = rise // span - (rise % span < 0)
            part = 2 * (rise - whole * span)
            value: cy.longlong = values[i]
            rest = span
            for time in range(times[i], times[i + 1]):
                out[time] = value
                rest += part
                carry: cy.longlong = rest >= 2 * span
                rest -= 2 * span & -carry
                value += whole + carry
        out[times[count - 1]] = values[count - 1]
    return samples
