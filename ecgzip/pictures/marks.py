"""Where a file's vertices or knots lie."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgzip.codec.decoder import Decoder
from ecgzip.formats.interpreting import runs_in
from ecgzip.payloads import Payload
from ecgzip.payloads.spline.chain import knot_times
from ecgzip.payloads.vertices.part import decode_polyline


class Marks(NamedTuple):
    name: str
    times: NDArray[np.float64]  # in seconds from the record's start; some may lie outside the span


def marks_of(decoder: Decoder, numbers: Sequence[int], start: float, stop: float) -> list[Marks]:
    """Return the marks of each of the channels, within a span given in seconds."""
    found, rate, runs = [Marks("", np.empty(0))] * len(numbers), decoder.reader.record.rate, runs_in(decoder.stored())
    span = (0, None) if runs else (math.floor(start * rate), math.ceil(stop * rate))
    for _, number, signal, part, count, first in decoder.parts(*span):
        if number not in numbers:
            continue
        if part.payload in (Payload.FIXED_VERTICES, Payload.ENTROPY_VERTICES):
            name, times = "vertices", decode_polyline(part, count, first).times.astype(np.int64)
        elif part.payload in (Payload.SPLINE, Payload.LEGENDRE):
            name, times = "knots" if part.payload == Payload.SPLINE else "interval ends", knot_times(part, count)
        else:
            continue
        frames = (times + first) / signal.per_frame - signal.skew
        seconds = frames / rate
        if runs:  # the frames were stored without their gaps
            run_numbers = np.searchsorted([run.first for run in runs], frames, "right") - 1
            seconds += np.array([run.onset - run.first / rate for run in runs])[run_numbers]
        row = numbers.index(number)
        found[row] = Marks(name, np.append(found[row].times, seconds))
    return found
