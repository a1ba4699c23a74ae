"""Sparse least squares with quantised coefficients, for the taps of a predictor."""

import cython as cy
import numpy as np
from cython.cimports.ecgzip.algorithms.lossless.sampling import Rows
from cython.cimports.ecgzip.algorithms.lossless.state import Fit
from cython.cimports.ecgzip.payloads.lanes.model import Channel, Tap
from cython.cimports.ecgzip.payloads.lanes.numbers import DEVIATION, LANES
from cython.cimports.ecgzip.payloads.lanes.passes import Passes
from cython.cimports.ecgzip.payloads.lanes.synthesis import COLOUR_BITS, LARGEST_COLOUR, ORDER
from cython.cimports.ecgzip.system.arena import Arena, allocate, allocate_zeros
from cython.cimports.ecgzip.system.native import floats
from cython.cimports.libc.math import floor, sqrt
from cython.cimports.libc.string import memcpy, memset

_ROWS_AT_ONCE = cy.declare(cy.Py_ssize_t, 64)  # float32 sums stay precise, and the table stays in the cache
_FOR_BLAS = cy.declare(cy.int, 128)  # columns from which it is worth a call to NumPy
_RIDGE = cy.declare(cy.double, 2e-6)  # of a tap's own energy: about the error of the float32 sums
_SPENT = cy.declare(cy.double, 1e-6)  # a tap with no more of its energy left follows from those already taken
_SHARE_PER_BIT = cy.declare(cy.double, 1.386)  # 2 ln 2: a small share s of the energy is worth s / this bits a sample
_TAP_BITS = cy.declare(cy.double, 7.0)  # about what one costs
_LEAST_ENERGY = cy.declare(cy.double, 0.01)  # in squared ADC units a sample: any closer rounds to the same integer
_LEAST_COLOUR_GAIN = cy.declare(cy.double, 0.002)  # of the energy
_LARGEST_COEFFICIENT = cy.declare(cy.double, 32767.0)


def covariance_of(
    passes: Passes, fit: cy.pointer[Fit], taps: cy.pointer[Tap], count: cy.int, rows: cy.pointer[Rows]
) -> cy.p_double:
    """Of the weighted taps and, last, of the deviation that they predict."""
    arena, tracks, lanes = cy.address(fit.scratch), passes.tracks + fit.number, passes.lanes
    columns: cy.Py_ssize_t = count + 1
    stride: cy.Py_ssize_t = (_ROWS_AT_ONCE + 1) * LANES  # with a spare row, so that columns share no cache set
    covariance = cy.cast(cy.p_double, allocate_zeros(arena, 8 * columns * columns))
    table = cy.cast(cy.p_float, allocate(arena, 4 * (columns + 2) * stride))
    memset(table + columns * stride, 0, 4 * 2 * stride)
    product, at = cy.declare(cy.float[16]), cy.declare(cy.Py_ssize_t[128])
    batch_size: cy.Py_ssize_t = _ROWS_AT_ONCE * (2 if 2 * lanes <= LANES else 1)
    for number in range((rows.count + batch_size - 1) // batch_size):
        first: cy.Py_ssize_t = number * batch_size
        now: cy.Py_ssize_t = min(batch_size, rows.count - first)
        for i in range(now):
            at[i] = rows.batch[first + i] * passes.track_size + rows.row[first + i] * LANES
        for k in range(columns):
            source, share = tracks.first[cy.cast(cy.int, DEVIATION)], rows.weights + first * lanes
            if k < count:
                source = tracks[-taps[k].back].first[taps[k].track] + taps[k].offset * LANES
                share += taps[k].ramp * rows.width
            for i in range(now):  # all sixteen lanes, of which the idle ones are then written over
                entry, factor = source + at[i], share + i * lanes
                for lane in range(LANES):
                    product[lane] = entry[lane] * factor[lane]
                memcpy(table + k * stride + i * lanes, product, cy.sizeof(product))
            memset(table + k * stride + now * lanes, 0, cy.sizeof(product))
        if columns < _FOR_BLAS:
            _add_products(table, columns, stride, (now * lanes + LANES - 1) // LANES, covariance)
        else:
            with cy.gil:
                _add_products_by_blas(table, columns, stride, now * lanes, covariance)
    for k in range(columns):
        for j in range(k):
            covariance[j * columns + k] = covariance[k * columns + j]
    return covariance


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _add_products(
    table: cy.p_float, columns: cy.Py_ssize_t, stride: cy.Py_ssize_t, steps: cy.Py_ssize_t, covariance: cy.p_double
) -> cy.void:
    """Adds to the lower triangle. Two columns by three are summed at a time, which stay in registers."""
    a0, a1, a2 = cy.declare(cy.float[16]), cy.declare(cy.float[16]), cy.declare(cy.float[16])
    b0, b1, b2 = cy.declare(cy.float[16]), cy.declare(cy.float[16]), cy.declare(cy.float[16])
    sums = cy.declare(cy.float[96])
    for pair in range((columns + 1) // 2):
        a, b = table + 2 * pair * stride, table + (2 * pair + 1) * stride
        for triple in range(min(2 * pair + 1, columns - 1) // 3 + 1):
            x, y, z = table + 3 * triple * stride, table + (3 * triple + 1) * stride, table + (3 * triple + 2) * stride
            for lane in range(LANES):
                a0[lane], a1[lane], a2[lane], b0[lane], b1[lane], b2[lane] = 0, 0, 0, 0, 0, 0
            for step in range(steps):
                for lane in range(LANES):
                    at: cy.Py_ssize_t = step * LANES + lane
                    a0[lane], b0[lane] = a0[lane] + a[at] * x[at], b0[lane] + b[at] * x[at]
                    a1[lane], b1[lane] = a1[lane] + a[at] * y[at], b1[lane] + b[at] * y[at]
                    a2[lane], b2[lane] = a2[lane] + a[at] * z[at], b2[lane] + b[at] * z[at]
            for lane in range(LANES):
                sums[lane], sums[16 + lane], sums[32 + lane] = a0[lane], a1[lane], a2[lane]
                sums[48 + lane], sums[64 + lane], sums[80 + lane] = b0[lane], b1[lane], b2[lane]
            for k in range(6):
                row, column = 2 * pair + k // 3, 3 * triple + k % 3
                if column <= row < columns:
                    covariance[row * columns + column] += _total(sums + 16 * k)


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _total(lanes: cy.p_float) -> cy.float:
    quarter = cy.declare(cy.float[4])
    for i in range(4):
        quarter[i] = (lanes[i] + lanes[8 + i]) + (lanes[4 + i] + lanes[12 + i])
    return (quarter[0] + quarter[2]) + (quarter[1] + quarter[3])


@cy.cfunc
def _add_products_by_blas(
    table: cy.p_float, columns: cy.Py_ssize_t, stride: cy.Py_ssize_t, count: cy.Py_ssize_t, covariance: cy.p_double
) -> cy.void:
    matrix = np.empty((columns, count), np.float32)
    out = floats(matrix, columns * count)
    for k in range(columns):
        memcpy(out + k * count, table + k * stride, 4 * count)
    products = matrix @ matrix.T
    product = floats(products, columns * columns)
    for i in range(columns * columns):
        covariance[i] += product[i]


def choose_taps(
    fit: cy.pointer[Fit],
    channel: cy.pointer[Channel],
    taps: cy.pointer[Tap],
    count: cy.int,
    covariance: cy.p_double,
    rows: cy.pointer[Rows],
    samples: cy.Py_ssize_t,
) -> cy.int:
    """Gives the channel those of the candidates that pay, with their coefficients."""
    squares, weights = cy.declare(cy.double[8]), rows.weights
    memset(squares, 0, cy.sizeof(squares))
    for step in range((rows.samples + 7) // 8):  # the spare row is zero
        for i in range(8):
            squares[i] += weights[8 * step + i] * weights[8 * step + i]
    floor_energy: cy.double = 0
    for i in range(8):
        floor_energy += _LEAST_ENERGY * squares[i]
    least: cy.double = _SHARE_PER_BIT * _TAP_BITS / samples + 1.0 / (rows.samples + 1)  # beyond what chance gives
    arena = cy.address(fit.scratch)
    coefficient = _solved(covariance, count + 1, least, floor_energy, channel.precision, fit.settings.taps, arena)
    channel.tap_count = 0
    for k in range(count):
        if coefficient[k]:
            taps[k].coefficient = coefficient[k]
            channel.taps[channel.tap_count] = taps[k]
            channel.tap_count += 1
    return 0


def fit_colour(fit: cy.pointer[Fit], taps: cy.pointer[Tap], count: cy.int, covariance: cy.p_double) -> cy.int:
    """Sets the filter by which the deviation follows from its nearest own past."""
    column, small = cy.declare(cy.int[5]), cy.declare(cy.double[25])
    for k in range(ORDER + 1):
        column[k] = count
    for k in range(count):
        if not (taps[k].ramp or taps[k].back or taps[k].track) and taps[k].offset >= -ORDER:
            column[-1 - taps[k].offset] = k
    for k in range(25):
        small[k] = covariance[column[k // 5] * (count + 1) + column[k % 5]]
    colour = _solved(small, ORDER + 1, _LEAST_COLOUR_GAIN, 0, COLOUR_BITS, ORDER, cy.address(fit.scratch))
    limit: cy.longlong = LARGEST_COLOUR
    for k in range(ORDER):
        fit.colour[k] = max(-limit, min(colour[k], limit))
    return 0


def _solved(
    c: cy.p_double,
    size: cy.int,
    least: cy.double,
    floor_energy: cy.double,
    precision: cy.int,
    most: cy.int,
    arena: cy.pointer[Arena],
) -> cy.p_longlong:
    """Up to `most` coefficients with `precision` fraction bits, for the last column of a covariance from the others.

    A pivoted Cholesky factorisation takes the most useful tap next, for as long as it takes away the share `least`
    of the energy. Nothing below `floor_energy` counts.
    """
    p = size - 1
    diagonal = cy.cast(cy.p_double, allocate(arena, 8 * size * (2 + min(p, most))))
    chosen = cy.cast(cy.p_longlong, allocate_zeros(arena, 8 * 2 * size))
    cross, factor, result = diagonal + size, diagonal + 2 * size, chosen + size
    energy: cy.double = c[p * size + p]
    count: cy.int = 0
    for j in range(p):
        diagonal[j], cross[j] = c[j * size + j] * (1 + _RIDGE) + 1e-9, c[p * size + j]
    while count < min(p, most):
        best: cy.int = -1
        gain: cy.double = 0
        for j in range(p):
            if diagonal[j] > _SPENT * c[j * size + j] + 1e-9 and cross[j] * cross[j] > gain * diagonal[j]:
                best, gain = j, cross[j] * cross[j] / diagonal[j]
        if best < 0 or min(gain, energy) < least * (energy + floor_energy):
            break
        row: cy.p_double = factor + count * size
        for j in range(size):
            row[j] = c[best * size + j]
        for earlier in range(count):
            above: cy.p_double = factor + earlier * size
            share = above[best]
            for j in range(size):
                row[j] -= share * above[j]
        pivot = sqrt(diagonal[best])
        for j in range(size):
            row[j] /= pivot
        for j in range(p):
            diagonal[j] -= row[j] * row[j]
            cross[j] -= row[j] * row[p]
        row[best], diagonal[best] = pivot, 0
        energy = max(energy - gain, 0.0)
        chosen[count] = best
        count += 1
    # Back-substitution with rounding: each coefficient makes up for the rounding of those before it.
    unit: cy.double = 1 << precision
    for k in range(count - 1, -1, -1):
        row = factor + k * size
        rest = row[p] * unit
        for later in range(k + 1, count):
            rest -= row[chosen[later]] * result[chosen[later]]
        rounded = floor(rest / row[chosen[k]] + 0.5)
        result[chosen[k]] = cy.cast(cy.longlong, max(-_LARGEST_COEFFICIENT, min(_LARGEST_COEFFICIENT, rounded)))
    return result
