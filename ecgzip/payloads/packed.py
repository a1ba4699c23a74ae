"""The packed payload of spec/packed.md: samples in fields just wide enough, for what cannot be predicted."""

from collections.abc import Sequence

import cython as cy
import numpy as np
from cython.cimports.ecgzip.system.native import int32s, octets

from ecgzip.errors import DamagedError
from ecgzip.model.interleaving import extremes
from ecgzip.model.record import HIGHEST, Samples
from ecgzip.payloads import Part, Payload
from ecgzip.system.fields import Cursor, signed_varint, varint

_GLANCE = 1024  # samples of a channel, whose range mostly rules it out already


def encode(channels: Sequence[Samples], limit: int) -> Part | None:
    """None unless it takes fewer than `limit` bytes."""
    if len(channels[0]) > 16 * _GLANCE:
        glances = [samples[:: len(samples) // _GLANCE] for samples in channels]
        if (
            sum([(int(glance.max()) - int(glance.min())).bit_length() for glance in glances]) * len(channels[0])
            >= 8 * limit
        ):
            return None
    parameters, fields, size = b"", [], 0
    for samples in channels:
        low, high = extremes(samples)
        width = (high - low).bit_length()
        parameters += signed_varint(low) + varint(width)
        size += (len(samples) * width + 7) // 8
        if len(parameters) + size >= limit:
            return None
        fields.append((samples, low, width))
    return Part(Payload.PACKED, len(channels), parameters, b"".join([_pack(*field) for field in fields]))


def _pack(samples: Samples, low: cy.longlong, width: cy.int) -> bytes:
    n: cy.Py_ssize_t = len(samples)
    data = np.empty((n * width + 7) // 8, np.uint8)
    x, out = int32s(samples, n), octets(data, 0)
    pending: cy.ulonglong = 0
    held: cy.int = 0
    with cy.nogil:
        for i in range(n):
            pending |= cy.cast(cy.ulonglong, x[i] - low) << held
            held += width
            while held >= 8:
                out[0], pending, held = pending, pending >> 8, held - 8
                out += 1
        if held:
            out[0] = pending
    return data.tobytes()


def decode(part: Part, count: int, first: int) -> list[Samples]:
    parameters, data, channels = Cursor(part.parameters), Cursor(part.data), []
    for _ in range(part.channels):
        low, width = (
            parameters.signed_varint("the lowest sample", -HIGHEST, HIGHEST),
            parameters.varint("a width", 0, 32),
        )
        channels.append(_unpack(data.take((count * width + 7) // 8), count, low, width))
    parameters.finish()
    data.finish()
    return channels


def _unpack(data: bytes, n: cy.Py_ssize_t, low: cy.longlong, width: cy.int) -> Samples:
    samples = np.empty(n, np.int32)
    source, out = octets(data, (n * width + 7) // 8), int32s(samples, n)
    mask = (cy.cast(cy.ulonglong, 1) << width) - 1
    pending: cy.ulonglong = 0
    held: cy.int = 0
    highest: cy.longlong = low
    with cy.nogil:
        for i in range(n):
            while held < width:
                pending |= cy.cast(cy.ulonglong, source[0]) << held
                source += 1
                held += 8
            value = low + cy.cast(cy.longlong, pending & mask)
            out[i], highest, pending, held = value, max(highest, value), pending >> width, held - width
    if highest > HIGHEST:
        raise DamagedError("a packed sample is out of range")
    return samples
