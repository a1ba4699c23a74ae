"""Between a channel's samples and the rows of the lanes, and the check of a stretch."""

import cython as cy
import numpy as np
from cython.cimports.ecgzip.payloads.lanes.numbers import MOST_LANES
from cython.cimports.ecgzip.system.cache import prefetch
from cython.cimports.ecgzip.system.native import int16s, int32s, int64s, uint16s
from numpy.typing import NDArray

from ecgzip.model.record import Samples
from ecgzip.payloads.lanes.layout import SPARE_ROWS
from ecgzip.payloads.lanes.predictor import Numbers
from ecgzip.payloads.lanes.templates import FRACTIONS, Places

_TILE = cy.declare(cy.Py_ssize_t, 64)  # rows that stay in the nearest cache while every lane goes through them


def into_lanes(
    samples: Samples,
    as_differences: cy.bint,
    starts: Numbers,
    length: cy.Py_ssize_t,
    width: cy.Py_ssize_t,
    rows: Samples,
) -> None:
    """Fills `rows` with the strands that begin at `starts`, and with zeros where there is none or it has ended."""
    count: cy.Py_ssize_t = len(samples)
    lanes: cy.Py_ssize_t = len(starts)
    x, start, out = int32s(samples, count), int64s(starts, lanes), int32s(rows, length * width)
    one, other = cy.declare(cy.int[2048]), cy.declare(cy.int[2048])
    keep: cy.int = -1 if as_differences else 0
    if width > MOST_LANES or width & width - 1:
        raise ValueError("the lanes must be a power of two")
    with cy.nogil:
        for tile in range((length + _TILE - 1) // _TILE):
            top: cy.Py_ssize_t = tile * _TILE
            source: cy.p_int = one
            target: cy.p_int = other
            for lane in range(width):
                first: cy.Py_ssize_t = start[lane] + top if lane < lanes else count
                lane_values: cy.p_int = source + lane * _TILE
                end: cy.Py_ssize_t = max(0, min(_TILE, count - first))
                for line in range(_TILE // 16):
                    prefetch(x, 4 * (first + _TILE + 16 * line))
                    prefetch(out, 4 * (top * width + lane * _TILE + 16 * line))
                lane_values[0] = x[0] & ~keep
                for t in range(cy.cast(cy.Py_ssize_t, first == 0), end):
                    lane_values[t] = x[first + t] - (x[first + t - 1] & keep)
                for t in range(end, _TILE):
                    lane_values[t] = 0
            # Each step weaves the tile's two halves together, which vectors can do. The last leaves it by row.
            half: cy.Py_ssize_t = _TILE * width // 2
            woven: cy.Py_ssize_t = 1
            while woven < width:
                for i in range(half):
                    target[2 * i], target[2 * i + 1] = source[i], source[half + i]
                source, target, woven = target, source, 2 * woven
            for i in range(min(_TILE, length - top) * width):
                out[top * width + i] = source[i]


def fraction_places(dropped: NDArray[np.int16], starts: Numbers, length: cy.Py_ssize_t, width: cy.Py_ssize_t) -> Places:
    """A derived lead's places, from what the rounding of its mix dropped."""
    rows = np.zeros((length + SPARE_ROWS) * width, np.uint16)
    count: cy.Py_ssize_t = len(dropped)
    lanes: cy.Py_ssize_t = min(len(starts), width)
    fraction, start, out = int16s(dropped, count), int64s(starts, lanes), uint16s(rows, length * width)
    half: cy.int = FRACTIONS // 2
    with cy.nogil:
        for lane in range(lanes):
            for t in range(min(length, count - start[lane])):
                out[t * width + lane] = fraction[start[lane] + t] + half
    return rows


def look_up(alphabet: Samples, levels: Samples, samples: Samples) -> None:
    """A level beyond the alphabet counts as its nearer end."""
    count: cy.Py_ssize_t = len(levels)
    last: cy.int = len(alphabet) - 1
    value, level, out = int32s(alphabet, max(1, last + 1)), int32s(levels, count), int32s(samples, count)
    with cy.nogil:
        for i in range(count):
            out[i] = value[max(0, min(level[i], last))]


def join_strands(levels: Samples, length: cy.Py_ssize_t, strands: cy.int) -> None:
    """Each strand was summed from 0. Those after a stretch's first go on from where the one before ended."""
    count: cy.Py_ssize_t = len(levels)
    x = int32s(levels, count)
    with cy.nogil:
        for strand in range((count + length - 1) // length):
            if strand % strands:
                last: cy.int = x[strand * length - 1]
                for t in range(strand * length, min(count, (strand + 1) * length)):
                    x[t] += last


def add_checks(samples: Samples, first: cy.longlong, span: cy.Py_ssize_t, checks: Samples) -> None:
    """Adds one channel's share to each stretch's check. `first` counts the samples of the part before these."""
    count: cy.Py_ssize_t = len(samples)
    stretches: cy.Py_ssize_t = (count + span - 1) // span
    x, check = cy.cast(cy.p_uint, int32s(samples, count)), int32s(checks, stretches)
    with cy.nogil:
        for stretch in range(stretches):
            total: cy.uint = 0
            salt: cy.uint = cy.cast(cy.uint, first + stretch * span) * cy.cast(cy.uint, 0x2545F491)
            for t in range(stretch * span, min(count, (stretch + 1) * span)):
                salt += cy.cast(cy.uint, 0x2545F491)
                stirred: cy.uint = (x[t] ^ salt) * cy.cast(cy.uint, 0x5851F42D)
                total += stirred ^ stirred >> 15
            check[stretch] += total
