"""A channel's templates: the mean beat of each class, and its steps, no finer than the class can pay for."""

import math
from typing import NamedTuple

import cython as cy
import numpy as np
from cython.cimports.ecgzip.payloads.lanes.synthesis import (
    COLOUR_BITS,
    LARGEST_COARSENESS,
    LARGEST_STEP,
    ORDER,
    TEMPLATE_UNIT,
    next_entry,
    step_size,
)
from cython.cimports.ecgzip.system.native import doubles, floats, int32s, int64s
from cython.cimports.libc.math import fabs, fabsf, floor, log2

from ecgzip.model.record import Reals, Samples
from ecgzip.payloads.binary_coder.beat_grid import QUARTER_TAPS
from ecgzip.payloads.lanes.predictor import Grid, Numbers, Templates

# The mean of n beats is itself off by 1/sqrt(n) of a residual. A step of about this many such errors wastes least.
_STEP_ERRORS = 2.6
_ROUGH_BEATS = 600  # enough for the plain mean that misfits are measured from
_AS_THE_PROFILE = cy.declare(cy.int, 48)  # the coarseness at which a step is as large as the profile
_DEVIATION = cy.declare(cy.double, 0.63)  # a residual's standard deviation, in profiles
_LEAST_NOISE = cy.declare(cy.double, 0.15)  # in squared ADC units: a smaller error mostly rounds away
_DAMPING = cy.declare(cy.double, 0.9)  # of the noise feedback, which keeps it stable
_ERROR_BITS = cy.declare(cy.double, 0.72)  # 1 / (2 ln 2): what an error as large as a residual costs
_NONZERO_BITS = cy.declare(cy.double, 2.5)  # what a step of 1 costs more than none


class MeanBeats(NamedTuple):
    """By class and place."""

    shapes: Numbers  # in 1/TEMPLATE_UNIT
    counts: Reals  # of the beats that reach there


def mean_beats(levels: Samples, runs: Numbers, grid: Grid) -> MeanBeats:
    """Of the differences. A beat counts by the inverse square of its misfit, so a noisy one spoils nothing."""
    n = grid.beats.length
    sums, weights, _ = _summed(
        levels,
        np.ascontiguousarray(runs[:: 1 + len(runs) // _ROUGH_BEATS]),
        np.zeros(4 * grid.classes * n, np.float32),
        False,
    )
    plain = _aligned(sums, n) / np.maximum(_aligned(weights, n), 1)
    expected = np.stack([_moved(plain, -quarter) for quarter in range(4)], axis=1)
    sums, weights, counts = [_aligned(summed, n) for summed in _summed(levels, runs, expected.astype(np.float32), True)]
    one_beat = weights.max(axis=1, keepdims=True) / np.maximum(counts.max(axis=1, keepdims=True), 1) + 1e-30
    return MeanBeats((sums * TEMPLATE_UNIT / np.maximum(weights, one_beat)).astype(np.int64), np.maximum(counts, 0))


def _aligned(by_quarter: Reals, n: int) -> Reals:
    """By class and place: each quarter's sums, moved to where the template has its entries."""
    rows = by_quarter.reshape(-1, 4, n)
    return sum([_moved(rows[:, quarter], quarter) for quarter in range(1, 4)], rows[:, 0].astype(np.float64))


def _moved(rows: Reals, quarters: cy.int) -> Reals:
    """Each row as it is so many quarters of a sample later, from -3 to 3."""
    n: cy.Py_ssize_t = rows.shape[1]
    padded, moved = np.zeros((len(rows), n + 6)), np.zeros((len(rows), n))
    padded[:, 3:-3] = rows
    x, out, tap = (
        doubles(padded, padded.size),
        doubles(moved, moved.size),
        int32s(QUARTER_TAPS, 24) + 6 * (quarters & 3),
    )
    for row in range(len(rows)):
        for j in range(6):
            for i in range(n):
                out[row * n + i] += tap[j] / 64.0 * x[row * (n + 6) + (quarters >= 0) + i + j]
    return moved


def _summed(levels: Samples, runs: Numbers, expected: Reals, weighs: cy.bint) -> list[Reals]:
    """By place: the weighted sum of the differences, the sum of the weights, and the count."""
    n: cy.Py_ssize_t = expected.size
    sums, edges = np.zeros(n, np.float32), np.zeros((2, n + 1))
    x, run, mean = int32s(levels, len(levels)), int64s(runs, runs.size), floats(expected, n)
    total, edge = floats(sums, n), doubles(edges, edges.size)
    beats: cy.Py_ssize_t = len(runs)
    with cy.nogil:
        for b in range(beats):
            start: cy.Py_ssize_t = max(1, run[3 * b])  # the first sample has no difference
            place, length = run[3 * b + 2] - 1 + start - run[3 * b], run[3 * b + 1] - start
            if length < 1:
                continue
            beat = cy.cast(cy.p_uint, x + start)  # differences wrap around
            misfit: cy.int = length // 2 + 1
            for i in range(length if weighs else 0):
                change = cy.cast(cy.int, beat[i] - beat[i - 1])
                misfit += cy.cast(cy.int, min(fabsf(change - mean[place + i]), cy.cast(cy.float, 1 << 16)))
            weight: cy.float = (length / cy.cast(cy.double, misfit)) ** 2 if weighs else 1
            for i in range(length):
                total[place + i] += weight * cy.cast(cy.int, beat[i] - beat[i - 1])
            edge[place], edge[place + length] = edge[place] + weight, edge[place + length] - weight
            edge[n + 1 + place] += 1
            edge[n + 1 + place + length] -= 1
    weights, counts = edges.cumsum(axis=1)[:, :-1]
    return [sums, weights, counts]


def quantised(means: MeanBeats, profiles: Numbers, colour: Numbers, grid: Grid) -> Templates:
    coarseness, is_variant, steps = [], [], []
    first = np.zeros(grid.beats.length, np.int64)
    for kind, (shape, count, profile) in enumerate(zip(means.shapes, means.counts, profiles, strict=True)):
        class_coarseness = _AS_THE_PROFILE + round(4 * math.log2(_STEP_ERRORS / math.sqrt(max(count.max(), 1))))
        class_coarseness = max(0, min(LARGEST_COARSENESS, class_coarseness))
        ways = [
            _steps(wanted, count, profile, class_coarseness, colour, grid.cell)
            for wanted in [shape, shape - first][: kind + 1]
        ]
        best = int(ways[-1][0] < ways[0][0])
        coarseness.append(class_coarseness)
        is_variant.append(best)
        steps.append(ways[best][1])
        if not kind:
            first = ways[0][2]
    return Templates(colour, np.array(coarseness, np.int64), np.array(is_variant, np.int64), profiles, np.array(steps))


def _steps(
    wanted: Numbers, counts: Reals, profiles: Numbers, coarseness: cy.int, filter_: Numbers, cell: cy.Py_ssize_t
) -> tuple[float, Numbers, Numbers]:
    """About their bits, the steps, and the template that they make.

    The error is fed back through the colour filter. It so gets the spectrum of the channel's noise, which a predictor
    turns white, where a white error would be amplified.
    """
    n: cy.Py_ssize_t = len(wanted)
    steps, shape, errors = np.zeros(n, np.int64), np.zeros(ORDER + n, np.int64), np.zeros(ORDER + n)
    target, count, profile = int64s(wanted, n), doubles(counts, n), int64s(profiles, (n + cell - 1) // cell)
    step, entry, error = int64s(steps, n), int64s(shape, ORDER + n) + ORDER, doubles(errors, ORDER + n) + ORDER
    colour = int64s(filter_, ORDER)
    bits: cy.double = 0
    for i in range(n):
        aim: cy.double = target[i]
        damping: cy.double = 1.0 / (1 << COLOUR_BITS)
        for k in range(ORDER):
            damping *= _DAMPING
            aim += damping * colour[k] * error[i - 1 - k]
        size: cy.longlong = step_size(profile[i // cell], coarseness)
        exact: cy.double = (aim - next_entry(entry + i, colour, 0)) / size
        whole: cy.double = min(floor(fabs(exact) + 0.5), cy.cast(cy.double, LARGEST_STEP))
        noise: cy.double = _DEVIATION * step_size(profile[i // cell], _AS_THE_PROFILE) / TEMPLATE_UNIT
        price: cy.double = (
            _ERROR_BITS * count[i] * (size / cy.cast(cy.double, TEMPLATE_UNIT)) ** 2 / (noise**2 + _LEAST_NOISE)
        )
        if whole and price * (exact * exact - (fabs(exact) - whole) ** 2) < _NONZERO_BITS + 2 * log2(whole):
            whole = 0
        step[i] = cy.cast(cy.longlong, whole if exact > 0 else -whole)
        entry[i] = next_entry(entry + i, colour, step[i] * size)
        error[i] = entry[i] - target[i]
        bits += price * (fabs(exact) - whole) ** 2 + (_NONZERO_BITS + log2(whole) if whole else 0)
    return bits, steps, shape[ORDER:]
