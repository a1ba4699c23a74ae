"""Iteratively reweighted least squares, for weights that save bits. Everything is in steps of the target."""

import cython as cy
import numpy as np
from cython.cimports.ecgzip.system.native import doubles

from ecgzip.model.record import Reals

_QUANTISER_NOISE = cy.declare(cy.double, 0.08)  # in squared steps: a twelfth
_FREE_ERROR = cy.declare(cy.double, 0.3)  # in squared steps: less is quantised to zero, so being closer saves no bits
_RIDGE = cy.declare(cy.double, 1e-3)  # keeps the equations solvable where two leads are the same
_ROUNDS = cy.declare(cy.int, 5)
_ROUNDS_UNPRUNED = cy.declare(cy.int, 3)  # a weight's worth is known only once the reweighting has settled


def regression_table(coefficients: list[Reals], steps: list[float], stride: cy.Py_ssize_t) -> tuple[Reals, Reals]:
    """Every so many coefficients, a row for each channel, without those that are zero in all; and their noise.

    The decoded channels carry their own quantisation error, which large weights would amplify.
    """
    rows: cy.Py_ssize_t = len(coefficients)
    n: cy.Py_ssize_t = (len(coefficients[0]) + stride - 1) // stride
    largest = np.zeros(n)
    size = doubles(largest, n)
    row: cy.Py_ssize_t
    for row in range(rows):
        x = doubles(coefficients[row], len(coefficients[0]))
        scale: cy.double = 1 / steps[row]
        for i in range(n if row < rows - 1 else 0):
            size[i] = max(size[i], abs(x[i * stride]) * scale)
        for i in range(n if row == rows - 1 else 0):
            size[i] += abs(x[i * stride]) * scale
    kept = np.flatnonzero(largest > 0.5) * stride
    m: cy.Py_ssize_t = len(kept)
    table, noises = np.empty((rows, m)), np.empty((rows - 1, m))
    value, noise = doubles(table, rows * m), doubles(noises, (rows - 1) * m)
    for row in range(rows):
        coefficients[row].take(kept, out=table[row], mode="clip")
        most: cy.double = _QUANTISER_NOISE * (steps[row] / steps[rows - 1]) ** 2
        for i in range(row * m, (row + 1) * m):
            value[i] *= scale
        for i in range(row * m, (row + 1) * m if row < rows - 1 else 0):
            noise[i] = min(value[i] * value[i], most)
    return table, noises


def squared_errors(table: Reals, noises: Reals, weights: Reals) -> Reals:
    """What these weights of the other rows leave of the last, with the noise that they bring."""
    count: cy.Py_ssize_t = len(weights)
    m: cy.Py_ssize_t = table.shape[1]
    errors = table[count].copy()
    value, noise = doubles(table, (count + 1) * m), doubles(noises, count * m)
    weight, error = doubles(weights, count), doubles(errors, m)
    with cy.nogil:
        for row in range(count):
            factor = weight[row]
            for i in range(m if factor else 0):
                error[i] -= factor * value[row * m + i]
        for i in range(m):
            error[i] *= error[i]
        for row in range(count):
            factor = weight[row] * weight[row]
            for i in range(m if factor else 0):
                error[i] += factor * noise[row * m + i]
    return errors


def reweighted(table: Reals, noises: Reals, least_saving: cy.double) -> Reals:
    """The weights of the other rows for the last. One that saves no more bits than `least_saving` is zero."""
    count: cy.Py_ssize_t = len(noises)
    m: cy.Py_ssize_t = table.shape[1]
    width: cy.Py_ssize_t = count + 1
    weights, normals, weighted, in_use = np.zeros(count), np.zeros((width, width)), np.empty(m), np.ones(count)
    value, noise, product = doubles(table, width * m), doubles(noises, count * m), doubles(weighted, m)
    weight, normal, used = doubles(weights, count), doubles(normals, width * width), doubles(in_use, count)
    for turn in range(_ROUNDS):
        errors = squared_errors(table, noises, weights)
        importance = doubles(errors, m)
        with cy.nogil:
            for i in range(m):
                importance[i] = 1 / (_FREE_ERROR + importance[i])
            for i in range(width * width):
                normal[i] = 0
            for row in range(count):
                if not used[row]:
                    continue
                for i in range(m):
                    product[i] = importance[i] * value[row * m + i]
                for other in range(row, width):
                    total = _dot(product, value + other * m, m) if other == count or used[other] else 0.0
                    normal[row * width + other] = normal[other * width + row] = total
                normal[row * width + row] += _dot(importance, noise + row * m, m) + _RIDGE
                normal[row * width + row] *= 1 + 1e-9
            for row in range(count):
                if used[row]:
                    _sweep(normal, width, row)
            if turn >= _ROUNDS_UNPRUNED:
                _prune(normal, count, used, least_saving)
            for row in range(count):
                weight[row] = normal[row * width + count] if used[row] else 0
    return weights


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _prune(normal: cy.p_double, count: cy.Py_ssize_t, used: cy.p_double, least_saving: cy.double) -> cy.void:
    """Takes the weights that save least out of swept equations, one at a time."""
    width: cy.Py_ssize_t = count + 1
    for _ in range(count):
        weakest: cy.Py_ssize_t = -1
        least = least_saving
        for row in range(count):
            weight = normal[row * width + count]
            if used[row] and weight * weight <= least * normal[row * width + row]:
                weakest, least = row, weight * weight / normal[row * width + row]
        if weakest < 0:
            return
        _sweep(normal, width, weakest)
        used[weakest] = 0


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _sweep(matrix: cy.p_double, width: cy.Py_ssize_t, pivot: cy.Py_ssize_t) -> cy.void:
    """The sweep operator, which undoes itself. Swept rows hold the inverse and, in the last column, the solution."""
    top = matrix + pivot * width
    inverse = 1 / top[pivot]
    top[pivot] = 1
    for j in range(width):
        top[j] *= inverse
    for row in range(width):
        if row != pivot:
            factor = matrix[row * width + pivot]
            matrix[row * width + pivot] = 0
            for j in range(width):
                matrix[row * width + j] -= factor * top[j]


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _dot(first: cy.p_double, second: cy.p_double, n: cy.Py_ssize_t) -> cy.double:
    sums = cy.declare(cy.double[16])
    for lane in range(16):
        sums[lane] = 0
    for run in range(n // 16):
        for lane in range(16):
            sums[lane] += first[16 * run + lane] * second[16 * run + lane]
    total: cy.double = 0
    for i in range(n // 16 * 16, n):
        total += first[i] * second[i]
    for lane in range(16):
        total += sums[lane]
    return total
