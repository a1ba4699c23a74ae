"""Fits the weights by which a few clues tell the size of a residual."""

import cython as cy
import numpy as np
from cython.cimports.ecgzip.algorithms.lossless.scales import Clues
from cython.cimports.ecgzip.payloads.lanes.numbers import LANES
from cython.cimports.ecgzip.payloads.lanes.singles import (
    context_of,
    inverse_of,
    next_fast,
    next_slow,
    profile_in,
    size_of,
    template_in,
)
from cython.cimports.ecgzip.payloads.lanes.tracks import Track, row_of
from cython.cimports.ecgzip.system.native import floats, int32s, int64s, uint16s
from cython.cimports.libc.math import fabsf, log2, sqrt, sqrtf
from cython.cimports.libc.string import memcpy

from ecgzip.algorithms.qrs.detector import Floats
from ecgzip.model.record import Samples
from ecgzip.payloads.lanes.layout import SPARE_ROWS
from ecgzip.payloads.lanes.predictor import LARGEST_WEIGHT, WEIGHTS, Numbers, Ramp, ScaleWeights
from ecgzip.payloads.lanes.tables import Words
from ecgzip.payloads.lanes.templates import Places

_CLUES = cy.declare(cy.int, 6)  # in the order of ScaleWeights
_LEAST_SCALE = cy.declare(cy.float, 2.0**-5)  # as the payload has it
_FIRST_SHARES = (0.1, 0.25, 0.3, 0.2, 0.05, 0.1)  # of the scale, where a fit starts from
_STEPS = cy.declare(cy.int, 10)
_MOST_ROWS = cy.declare(cy.Py_ssize_t, 512)  # enough for six weights
_WILD_SHARE = 0.07  # of a residual's own square that is added to its scale's
_LEAST_SHARE = 0.01  # of the scale: a clue that counts for less is left out
_LEAST_GUIDE = 0.06  # the same for the guide, which takes a decoder more time
_WILDEST = cy.declare(cy.float, 16)  # scales: a larger residual counts as no more, since it is coded as an escape
_OPENING_ROWS = 3


def _weight_code(weight: cy.double) -> int:
    return max(1, min(LARGEST_WEIGHT, cy.cast(cy.int, 128.2 + 8 * log2(weight)))) if weight > 0 else 0


def opening_of(folded: Samples, lanes: cy.int, usual: cy.int) -> int:
    """The code of how much larger than usual the residuals are at the strands' starts, which have no past."""
    rows: cy.Py_ssize_t = min(len(folded) // LANES, _OPENING_ROWS)
    residual = int32s(folded, rows * LANES)
    total: cy.double = 0
    for row in range(rows):
        for lane in range(lanes):
            total += size_of(residual[row * LANES + lane])
    return _weight_code(max(1.0, total / (rows * lanes) / profile_in(usual)))


def clues_at(
    rows: Numbers,
    lanes: cy.int,
    folded: Samples,
    places: Places | None,
    expectations: Words,
    guide: Track | None,
    opening_code: int,
) -> Floats:
    """By clue, row and lane; and last the sizes that they are to tell. `folded` and `places` are by batch."""
    count: cy.Py_ssize_t = len(rows)
    stride: cy.Py_ssize_t = folded.shape[1]
    width: cy.Py_ssize_t = count * lanes + LANES  # each row is copied whole, and its idle lanes then written over
    clues = np.zeros((_CLUES + 1, width), np.float32)
    row, out, expected = int64s(rows, 2 * count), floats(clues, 0), int32s(expectations, 1)
    residuals: cy.p_int = int32s(folded, folded.size)
    place: cy.p_ushort = cy.NULL if places is None else uint16s(places, folded.size)
    spare: cy.Py_ssize_t = SPARE_ROWS * LANES  # after each batch's places
    opening: cy.float = WEIGHTS[opening_code]
    now, expectation = cy.declare(Clues), cy.declare(cy.int[16])
    fast, slow = cy.declare(cy.float[16]), cy.declare(cy.float[16])
    t: cy.Py_ssize_t = 0
    with cy.nogil:
        for i in range(count):
            batch: cy.Py_ssize_t = row[2 * i]
            if not i or batch != row[2 * i - 2]:
                t = 0
                for lane in range(LANES):
                    fast[lane], slow[lane], expectation[lane], now.guide[lane] = opening, 1, expected[0], 0
                    now.size[lane] = opening * profile_in(expected[0])
            while t <= row[2 * i + 1]:
                at: cy.Py_ssize_t = batch * stride + t * LANES
                if place:
                    for lane in range(LANES):
                        expectation[lane] = expected[place[at + batch * spare + lane]]
                for lane in range(LANES):
                    profile, latest = profile_in(expectation[lane]), now.size[lane]
                    now.latest[lane], now.size[lane] = latest, size_of(residuals[at + lane])
                    now.fast[lane], now.slow[lane] = profile * fast[lane], profile * slow[lane]
                    now.profile[lane], now.steepness[lane] = profile, fabsf(template_in(expectation[lane]))
                    fast[lane] = next_fast(fast[lane], latest * inverse_of(profile))
                    slow[lane] = next_slow(slow[lane], latest * inverse_of(profile))
                t += 1
            if guide is not None:
                near: cy.p_float = row_of(guide, batch, t - 1)
                for lane in range(LANES):
                    now.guide[lane] = fabsf(near[lane - LANES]) + fabsf(near[lane + LANES]) + 2 * fabsf(near[lane])
            for k in range(_CLUES + 1):
                memcpy(out + k * width + i * lanes, cy.cast(cy.p_float, cy.address(now)) + k * LANES, 4 * LANES)
    return clues


def fitted_weights(clues: Floats) -> ScaleWeights:
    """Those under which the sizes are likeliest, by the multiplicative update for an exponential distribution."""
    width: cy.Py_ssize_t = clues.shape[1]
    rows: cy.Py_ssize_t = width // LANES - 1
    step: cy.Py_ssize_t = (1 + rows // _MOST_ROWS) * LANES
    clue = floats(clues, (_CLUES + 1) * width)
    size: cy.p_float = clue + _CLUES * width
    weight, scale = cy.declare(cy.float[6]), cy.declare(cy.float[16])
    observed, expected = cy.declare(cy.float[96]), cy.declare(cy.float[96])
    inverse, surplus = cy.declare(cy.float[16]), cy.declare(cy.float[16])
    sums = np.add.reduce(clues, axis=1).tolist()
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
    shares = [weight[k] * sums[k] for k in range(_CLUES)]
    least = _LEAST_SHARE * sum(shares)
    if shares[-1] < _LEAST_GUIDE * sum(shares):
        shares[-1] = 0
    return ScaleWeights(*[_weight_code(weight[k]) if shares[k] > least else 0 for k in range(_CLUES)])


def weighed(clues: Floats, weights: ScaleWeights) -> tuple[Floats, Samples]:
    """Each sample's weight in a fit, and its context. As under Student's t, a wild sample counts little."""
    width: cy.Py_ssize_t = clues.shape[1]
    inverses, contexts = np.full(width, _LEAST_SCALE, np.float32), np.empty(width, np.int32)
    clue, scale, context = floats(clues, (_CLUES + 1) * width), floats(inverses, width), int32s(contexts, width)
    for k in range(_CLUES):
        weight: cy.float = WEIGHTS[weights[k]]
        for i in range(width):
            scale[i] += weight * clue[k * width + i]
    wild: cy.float = _WILD_SHARE
    for i in range(width):
        context[i] = context_of(scale[i])
        size: cy.float = clue[_CLUES * width + i]
        scale[i] = 1 / sqrtf(scale[i] * scale[i] + wild * size * size)
    return inverses[:-LANES], contexts[:-LANES]


def ramped(weights: Floats, contexts: Samples, ramps: list[Ramp]) -> Floats:
    """The weights, and then again under each ramp. LANES spare entries follow, so that a last row can be read whole."""
    n: cy.Py_ssize_t = len(weights)
    result = np.zeros((len(ramps) + 1) * n + LANES, np.float32)
    weight, context, out = floats(weights, n), int32s(contexts, n), floats(result, (len(ramps) + 1) * n)
    memcpy(out, weight, n * cy.sizeof(cy.float))
    for ramp in ramps:
        low: cy.int = ramp.low
        width: cy.int = ramp.high - low
        out += n
        for i in range(n):
            out[i] = weight[i] * max(0, min(context[i] - low, width)) / width
    return result
