"""The packed payload of spec/packed.md: samples in fields just wide enough, for what cannot be predicted."""

from collections.abc import Sequence

from ecgzip.model.interleaving import extremes
from ecgzip.model.record import HIGHEST, Samples
from ecgzip.payloads import Part, Payload
from ecgzip.payloads.packed.loops import pack_fields, unpack_fields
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
    return Part(Payload.PACKED, len(channels), parameters, b"".join([pack_fields(*field) for field in fields]))


def decode(part: Part, count: int, first: int) -> list[Samples]:
    parameters, data, channels = Cursor(part.parameters), Cursor(part.data), []
    for _ in range(part.channels):
        low, width = (
            parameters.signed_varint("the lowest sample", -HIGHEST, HIGHEST),
            parameters.varint("a width", 0, 32),
        )
        channels.append(unpack_fields(data.take((count * width + 7) // 8), count, low, width))
    parameters.finish()
    data.finish()
    return channels
