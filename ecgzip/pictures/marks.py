"""Where a file's vertices or knots lie."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgzip.codec.decoder import Decoder
from ecgzip.payloads import Payload
from ecgzip.payloads.spline.chain import knot_times
from ecgzip.payloads.vertices import decode_polyline


class Marks(NamedTuple):
    name: str
    times: NDArray[np.int64]  # in samples from the start of the span; some may lie outside it


def marks_of(decoder: Decoder, numbers: Sequence[int], first: int, end: int | None) -> list[Marks]:
    """For each of the channels, in a span of frames."""
    found = [Marks("", np.empty(0, np.int64))] * len(numbers)
    for _, number, signal, part, count, start in decoder.parts(first, end):
        if number not in numbers:
            continue
        if part.payload in (Payload.FIXED_VERTICES, Payload.ENTROPY_VERTICES):
            name, times = "vertices", decode_polyline(part, count, start).times.astype(np.int64)
        elif part.payload in (Payload.SPLINE, Payload.LEGENDRE):
            name, times = "knots" if part.payload == Payload.SPLINE else "interval ends", knot_times(part, count)
        else:
            continue
        row, shift = numbers.index(number), start - (first + signal.skew) * signal.per_frame
        found[row] = Marks(name, np.append(found[row].times, times + shift))
    return found
