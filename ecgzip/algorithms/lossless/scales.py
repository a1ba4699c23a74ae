"""Fits the weights by which a few clues tell the size of a residual."""

import cython as cy
from cython.cimports.ecgzip.algorithms.lossless.sampling import Rows
from cython.cimports.ecgzip.algorithms.lossless.scales import Clues
from cython.cimports.ecgzip.payloads.lanes.model import Channel
from cython.cimports.ecgzip.payloads.lanes.numbers import FIRST_CONTEXT, LANES, LARGEST_WEIGHT, RESIDUAL, SPARE_ROWS
from cython.cimports.ecgzip.payloads.lanes.passes import Passes
from cython.cimports.ecgzip.payloads.lanes.singles import (
    context_of,
    inverse_of,
    next_fast,
    next_slow,
    profile_in,
    size_of,
    template_in,
    weight_of,
)
from cython.cimports.libc.math import fabsf, log2, sqrt, sqrtf
from cython.cimports.libc.string import memcpy, memset

_CLUES = cy.declare(cy.int, 6)  # in the order of ScaleWeights
_LEAST_SCALE = cy.declare(cy.float, 2.0**-5)  # as the payload has it
_FIRST_SHARES = cy.declare(cy.double[6], [0.1, 0.25, 0.3, 0.2, 0.05, 0.1])  # of the scale, where a fit starts from
_STEPS = cy.declare(cy.int, 10)
_MOST_ROWS = cy.declare(cy.Py_ssize_t, 512)  # enough for six weights
_WILD_SHARE = cy.declare(cy.float, 0.07)  # of a residual's own square that is added to its scale's
_LEAST_SHARE = cy.declare(cy.double, 0.01)  # of the scale: a clue that counts for less is left out
_LEAST_GUIDE = cy.declare(cy.double, 0.06)  # the same for the guide, which takes a decoder more time
_WILDEST = cy.declare(cy.float, 16)  # scales: a larger residual counts as no more, since it is coded as an escape
_OPENING_ROWS = cy.declare(cy.Py_ssize_t, 3)


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _weight_code(weight: cy.double) -> cy.int:
    return (
        cy.cast(cy.int, max(1.0, min(128.2 + 8 * log2(weight), cy.cast(cy.double, LARGEST_WEIGHT))))
        if weight > 0
        else 0
    )


def opening_of(passes: Passes, number: cy.int, batch: cy.Py_ssize_t) -> cy.int:
    """The code of how much larger than usual the residuals are at the strands' starts, which have no past."""
    rows: cy.Py_ssize_t = min(passes.part.length, _OPENING_ROWS)
    residual: cy.p_int = passes.folded[number] + batch * passes.size
    total: cy.double = 0
    for row in range(rows):
        for lane in range(passes.lanes):
            total += size_of(residual[row * LANES + lane])
    return _weight_code(max(1.0, total / (rows * passes.lanes) / profile_in(passes.part.channels[number].usual)))


def find_clues(passes: Passes, number: cy.int, rows: cy.pointer[Rows]) -> cy.void:
    """Sets the clues of the rows, from the channel's latest pass."""
    channel, residuals, place = passes.part.channels + number, passes.folded[number], passes.places
    guide: cy.p_float = (
        passes.tracks[number - channel.guide].first[cy.cast(cy.int, RESIDUAL)] if channel.guide else cy.NULL
    )
    opening, expected = weight_of(channel.opening), channel.expectations
    now, expectation = cy.declare(Clues), cy.declare(cy.int[16])
    fast, slow = cy.declare(cy.float[16]), cy.declare(cy.float[16])
    t: cy.Py_ssize_t = 0
    for i in range(rows.count):
        batch: cy.Py_ssize_t = rows.batch[i]
        if not i or batch != rows.batch[i - 1]:
            t = 0
            for lane in range(LANES):
                fast[lane], slow[lane], expectation[lane], now.guide[lane] = opening, 1, expected[0], 0
                now.size[lane] = opening * profile_in(expected[0])
        while t <= rows.row[i]:
            at: cy.Py_ssize_t = batch * passes.size + t * LANES
            if place:
                for lane in range(LANES):
                    expectation[lane] = expected[place[at + batch * SPARE_ROWS * LANES + lane]]
            for lane in range(LANES):
                profile, latest = profile_in(expectation[lane]), now.size[lane]
                now.latest[lane], now.size[lane] = latest, size_of(residuals[at + lane])
                now.fast[lane], now.slow[lane] = profile * fast[lane], profile * slow[lane]
                now.profile[lane], now.steepness[lane] = profile, fabsf(template_in(expectation[lane]))
                fast[lane] = next_fast(fast[lane], latest * inverse_of(profile))
                slow[lane] = next_slow(slow[lane], latest * inverse_of(profile))
            t += 1
        if guide:
            near: cy.p_float = guide + batch * passes.track_size + (t - 1) * LANES
            for lane in range(LANES):
                now.guide[lane] = fabsf(near[lane - LANES]) + fabsf(near[lane + LANES]) + 2 * fabsf(near[lane])
        for k in range(_CLUES + 1):
            memcpy(
                rows.clues + k * rows.width + i * passes.lanes,
                cy.cast(cy.p_float, cy.address(now)) + k * LANES,
                4 * LANES,
            )


def fit_weights(rows: cy.pointer[Rows], codes: cy.p_int) -> cy.void:
    """Those under which the sizes are likeliest, by the multiplicative update for an exponential distribution."""
    width, clue = rows.width, rows.clues
    step: cy.Py_ssize_t = (1 + (width // LANES - 1) // _MOST_ROWS) * LANES
    size: cy.p_float = clue + _CLUES * width
    weight, scale, sums = cy.declare(cy.float[6]), cy.declare(cy.float[16]), cy.declare(cy.double[7])
    observed, expected = cy.declare(cy.float[96]), cy.declare(cy.float[96])
    inverse, surplus = cy.declare(cy.float[16]), cy.declare(cy.float[16])
    for k in range(_CLUES + 1):
        sums[k] = _sum_of(clue + k * width, width)
    for k in range(_CLUES):
        weight[k] = _FIRST_SHARES[k] * sums[_CLUES] / sums[k] if sums[k] else 0
    for _ in range(_STEPS):
        for k in range(_CLUES):
            for lane in range(LANES):
                observed[k * LANES + lane], expected[k * LANES + lane] = 0, 0
        at: cy.Py_ssize_t = 0
        while at + LANES < width:
            for lane in range(LANES):
                scale[lane] = _LEAST_SCALE
            for k in range(6):
                for lane in range(LANES):
                    scale[lane] += weight[k] * clue[k * width + at + lane]
            for lane in range(LANES):
                inverse[lane] = 1 / scale[lane]
                surplus[lane] = min(size[at + lane] * inverse[lane], _WILDEST) * inverse[lane]
            for k in range(6):
                for lane in range(LANES):
                    observed[k * LANES + lane] += surplus[lane] * clue[k * width + at + lane]
                    expected[k * LANES + lane] += inverse[lane] * clue[k * width + at + lane]
            at += step
        for k in range(_CLUES):
            above, below = cy.declare(cy.double, 1e-20), cy.declare(cy.double, 1e-20)
            for lane in range(LANES):
                above, below = above + observed[k * LANES + lane], below + expected[k * LANES + lane]
            weight[k] *= above / below * sqrt(above / below)  # bolder than the plain update, which creeps
    total: cy.double = 0
    for k in range(_CLUES):
        total += weight[k] * sums[k]
    for k in range(_CLUES):
        least: cy.double = _LEAST_GUIDE if k == _CLUES - 1 else _LEAST_SHARE
        codes[k] = _weight_code(weight[k]) if weight[k] * sums[k] > least * total else 0


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _sum_of(values: cy.p_float, count: cy.Py_ssize_t) -> cy.double:
    lanes = cy.declare(cy.double[16])
    memset(lanes, 0, cy.sizeof(lanes))
    for row in range(count // LANES):
        for lane in range(LANES):
            lanes[lane] += values[row * LANES + lane]
    total: cy.double = 0
    for lane in range(LANES):
        total += lanes[lane] + (values[count // LANES * LANES + lane] if lane < count % LANES else 0)
    return total


def weigh(rows: cy.pointer[Rows], codes: cy.p_int) -> cy.void:
    """Sets each sample's weight in a fit, and its context. As under Student's t, a wild sample counts little."""
    count, width, clue, scale, context = rows.samples, rows.width, rows.clues, rows.weights, rows.contexts
    least, wild = _LEAST_SCALE, _WILD_SHARE
    for i in range(count):
        scale[i] = least
    for k in range(_CLUES):
        weight: cy.float = weight_of(codes[k])
        for i in range(count):
            scale[i] += weight * clue[k * width + i]
    sizes: cy.p_float = clue + _CLUES * width
    for i in range(count):
        context[i] = context_of(scale[i])
        scale[i] = cy.cast(cy.float, 1) / sqrtf(scale[i] * scale[i] + wild * sizes[i] * sizes[i])


def median_context(rows: cy.pointer[Rows]) -> cy.int:
    counts = cy.declare(cy.int[1024])  # a positive single has no more than these exponents and leading bits
    memset(counts, 0, cy.sizeof(counts))
    for i in range(rows.samples):
        counts[rows.contexts[i] + FIRST_CONTEXT & 1023] += 1
    median: cy.int = 0
    below: cy.Py_ssize_t = counts[0]
    while below <= rows.samples // 2:
        median += 1
        below += counts[median]
    return median - FIRST_CONTEXT


def weigh_by_ramp(rows: cy.pointer[Rows], channel: cy.pointer[Channel]) -> cy.void:
    weight, context, count = rows.weights, rows.contexts, rows.samples
    for k in range(channel.ramps):
        low, rise, out = channel.ramp_low[k], channel.ramp_width[k], weight + (k + 1) * rows.width
        for i in range(count):
            out[i] = weight[i] * max(0, min(context[i] - low, rise)) / rise
