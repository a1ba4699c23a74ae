"""Between a channel's samples and the rows of the lanes, and the check of a stretch."""

import cython as cy
from cython.cimports.ecgzip.payloads.lanes.numbers import LANES, SPARE_ROWS
from cython.cimports.ecgzip.payloads.predictive.side_information import Alphabet, Mixture
from cython.cimports.ecgzip.system.cache import prefetch
from cython.cimports.libc.string import memset

_TILE = cy.declare(cy.Py_ssize_t, 64)  # rows that stay in the nearest cache while every lane goes through them


def into_lanes(
    x: cy.p_int,
    count: cy.Py_ssize_t,
    as_differences: cy.bint,
    starts: cy.p_longlong,
    lanes: cy.Py_ssize_t,
    length: cy.Py_ssize_t,
    out: cy.p_int,
) -> cy.void:
    """Fills an encoder's rows with the strands that begin at `starts`, and with zeros where one is idle or ended."""
    one, other = cy.declare(cy.int[1024]), cy.declare(cy.int[1024])
    keep: cy.uint = cy.cast(cy.uint, -1) if as_differences else 0
    for tile in range((length + _TILE - 1) // _TILE):
        top: cy.Py_ssize_t = tile * _TILE
        for lane in range(LANES):
            first: cy.Py_ssize_t = starts[lane] + top if lane < lanes else count
            values: cy.p_int = one + lane * 64
            end: cy.Py_ssize_t = max(0, min(_TILE, count - first))
            for line in range(4):
                prefetch(x, 4 * (first + _TILE + 16 * line))
                prefetch(out, 4 * (top * LANES + lane * _TILE + 16 * line))
            values[0] = x[0] & ~keep
            for t in range(cy.cast(cy.Py_ssize_t, first == 0), end):
                values[t] = cy.cast(cy.uint, x[first + t]) - (x[first + t - 1] & keep)
            for t in range(end, _TILE):
                values[t] = 0
        # Each step interleaves the tile's two halves, which vectors can do. The last leaves it by row.
        for _ in range(2):
            for i in range(512):
                other[2 * i], other[2 * i + 1] = one[i], one[512 + i]
            for i in range(512):
                one[2 * i], one[2 * i + 1] = other[i], other[512 + i]
        for i in range(min(_TILE, length - top) * LANES):
            out[top * LANES + i] = one[i]


def mix_levels(
    mix: cy.pointer[Mixture], levels: cy.pp_int, count: cy.Py_ssize_t, base: cy.p_int, fractions: cy.p_uchar
) -> cy.void:
    """The rounded sum of the earlier channels, which lie before `levels`, and what its rounding dropped."""
    totals = cy.declare(cy.longlong[256])
    start: cy.longlong = (mix.offset + 8) * (1 << 16)
    for chunk in range((count + 255) // 256):
        first: cy.Py_ssize_t = 256 * chunk
        size: cy.Py_ssize_t = min(256, count - first)
        for i in range(size):
            totals[i] = start
        for k in range(mix.count):
            x: cy.p_int = levels[-mix.backs[k]] + first
            weight: cy.int = mix.weights[k]  # it has at most 29 bits, so vectors can multiply it
            for i in range(size):
                totals[i] += cy.cast(cy.longlong, weight) * x[i]
        for i in range(size):
            base[first + i] = cy.cast(cy.uint, cy.cast(cy.ulonglong, totals[i]) >> 20)
        for i in range(size):
            fractions[first + i] = cy.cast(cy.uint, totals[i]) >> 16 & 15


def fraction_places(
    fractions: cy.p_uchar,
    count: cy.Py_ssize_t,
    starts: cy.p_longlong,
    lanes: cy.Py_ssize_t,
    length: cy.Py_ssize_t,
    width: cy.Py_ssize_t,
    out: cy.p_ushort,
) -> cy.void:
    """A derived lead's places, by row and lane."""
    memset(out, 0, 2 * (length + SPARE_ROWS) * width)
    for lane in range(lanes):
        strand: cy.p_uchar = fractions + starts[lane]
        for t in range(min(length, count - starts[lane])):
            out[t * width + lane] = strand[t]


def look_up(alphabet: cy.pointer[Alphabet], levels: cy.p_int, count: cy.Py_ssize_t, samples: cy.p_int) -> cy.void:
    """A level beyond the alphabet counts as its nearer end."""
    last: cy.int = alphabet.size - 1
    values = alphabet.values
    for i in range(count):
        samples[i] = values[max(0, min(levels[i], last))]


def join_strands(levels: cy.p_int, count: cy.Py_ssize_t, length: cy.Py_ssize_t, strands: cy.Py_ssize_t) -> cy.void:
    """Each strand was summed from 0. Those after a stretch's first go on from where the one before ended."""
    x = cy.cast(cy.p_uint, levels)
    for strand in range((count + length - 1) // length):
        if strand % strands:
            last: cy.uint = x[strand * length - 1]
            for t in range(strand * length, min(count, (strand + 1) * length)):
                x[t] += last


def add_checks(
    samples: cy.p_int, count: cy.Py_ssize_t, first: cy.longlong, span: cy.Py_ssize_t, checks: cy.p_uint
) -> cy.void:
    """Adds one channel's share to each stretch's check. `first` counts the samples of the part before these."""
    x = cy.cast(cy.p_uint, samples)
    for stretch in range((count + span - 1) // span):
        total: cy.uint = 0
        salt: cy.uint = cy.cast(cy.uint, first + stretch * span) * cy.cast(cy.uint, 0x2545F491)
        for t in range(stretch * span, min(count, (stretch + 1) * span)):
            salt += cy.cast(cy.uint, 0x2545F491)
            stirred: cy.uint = (x[t] ^ salt) * cy.cast(cy.uint, 0x5851F42D)
            total += stirred ^ stirred >> 15
        checks[stretch] += total
