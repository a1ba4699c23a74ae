"""Payloads turn vertices, knots or residuals into bits, and bits into samples. A file or folder a spec page."""

import functools
from enum import IntEnum
from importlib import import_module
from types import ModuleType
from typing import NamedTuple

from ecgzip.errors import UnsupportedError
from ecgzip.model.record import Samples


class Payload(IntEnum):
    """An id never changes its meaning: a better codec gets a new one."""

    FIXED_VERTICES = 1
    ENTROPY_VERTICES = 2
    SPLINE = 3
    LEGENDRE = 4
    PREDICTIVE = 5
    BEAT = 6
    PACKED = 7
    REPEATS = 8
    LANES = 9
    NUMERALS = 10


class Part(NamedTuple):
    """One payload, for one or more neighbouring channels of a block."""

    payload: int
    channels: int
    parameters: bytes
    data: bytes

    @property
    def size(self) -> int:
        return len(self.parameters) + len(self.data)


_MODULES = {
    Payload.FIXED_VERTICES: "vertices.part",
    Payload.ENTROPY_VERTICES: "vertices.part",
    Payload.SPLINE: "spline.chain",
    Payload.LEGENDRE: "spline.chain",
    Payload.PREDICTIVE: "predictive.part",
    Payload.BEAT: "beat.stream",
    Payload.PACKED: "packed",
    Payload.REPEATS: "repeats",
    Payload.LANES: "lanes.part",
    Payload.NUMERALS: "numerals",
}


def known_payload(part: Part) -> Payload:
    if part.payload not in _MODULES:
        raise UnsupportedError(f"it uses an unknown payload, {part.payload}")
    return Payload(part.payload)


@functools.cache
def decoder_of(payload: int) -> ModuleType:
    """It is imported when a file first needs it."""
    return import_module(f"ecgzip.payloads.{_MODULES[Payload(payload)]}")


def decode_part(part: Part, count: int, first: int) -> list[Samples]:
    """`count` samples of each of the part's channels; `first` is the number of the first in the record."""
    return decoder_of(known_payload(part)).decode(part, count, first)
