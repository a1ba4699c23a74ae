"""spec/vertices.md: a polyline in fixed-width fields, or entropy-coded."""

from ecgzip.model.record import Samples
from ecgzip.payloads import Part, Payload
from ecgzip.payloads.vertices.entropy import decode_entropy
from ecgzip.payloads.vertices.fixed import decode_fixed
from ecgzip.payloads.vertices.polyline import Polyline, interpolate
from ecgzip.system.fields import within


def decode_polyline(part: Part, samples: int, first: int) -> Polyline:
    within(part.channels, 1, 1, "the channel count of a vertex payload")
    if part.payload == Payload.FIXED_VERTICES:
        return decode_fixed(part, samples, first)
    return decode_entropy(part, samples)


def decode(part: Part, samples: int, first: int) -> list[Samples]:
    return [interpolate(decode_polyline(part, samples, first))]
