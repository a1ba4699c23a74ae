"""The two bases of spec/spline.md. The order of every operation here is part of the format.

A knot vector is padded: four zeros, the interior knots, and four times the interval's length.
"""

import cython as cy
from cython.cimports.libc.math import sqrt


def span_reciprocals(knots: cy.p_int, span: cy.int, out: cy.p_double) -> cy.void:
    """The six divisors of the Cox-de Boor recurrence on a span that is not empty."""
    for degree in range(1, 4):
        for r in range(degree):
            out[degree * (degree - 1) // 2 + r] = 1.0 / (knots[span + r + 1] - knots[span + r + 1 - degree])


def basis_values(knots: cy.p_int, span: cy.int, reciprocals: cy.p_double, time: cy.int, out: cy.p_double) -> cy.void:
    """B-splines span - 3 to span at `time`."""
    out[0] = 1.0
    for degree in range(1, 4):
        carried: cy.double = 0.0
        for r in range(degree):
            share = out[r] * reciprocals[degree * (degree - 1) // 2 + r]
            out[r] = carried + (knots[span + r + 1] - time) * share
            carried = (time - knots[span + r + 1 - degree]) * share
        out[degree] = carried


def spline_values(knots: cy.p_int, coefficients: cy.p_double, length: cy.int, out: cy.p_double) -> cy.void:
    """The spline at times 0 to length - 1. It is basis_values written out, so that the loop is vectorised."""
    r = cy.declare(cy.double[6])
    k = cy.declare(cy.double[6])
    span: cy.int = 3
    time: cy.int
    while knots[span] < length:
        if knots[span + 1] > knots[span]:
            span_reciprocals(knots, span, r)
            for i in range(6):
                k[i] = knots[span - 2 + i]
            c = coefficients + span - 3
            c0, c1, c2, c3 = c[0], c[1], c[2], c[3]
            for time in range(knots[span], knots[span + 1]):
                t: cy.double = time
                one, two = (k[3] - t) * r[0] * r[1], (t - k[2]) * r[0] * r[2]
                first, third = (k[3] - t) * one * r[3], (t - k[2]) * two * r[5]
                second = ((t - k[1]) * one + (k[4] - t) * two) * r[4]
                b1, b2 = (t - k[0]) * first + (k[4] - t) * second, (t - k[1]) * second + (k[5] - t) * third
                out[time] = c0 * ((k[3] - t) * first) + c1 * b1 + c2 * b2 + c3 * ((t - k[2]) * third)
        span += 1


def legendre(
    coefficients: cy.p_double, count: cy.int, values: cy.p_double, points: cy.int, analyse: cy.bint, work: cy.p_double
) -> cy.void:
    """Orthonormal discrete Legendre polynomials: values from coefficients or, if `analyse`, the reverse."""
    current, previous = work, work + points
    for t in range(points):
        current[t], previous[t] = 1.0 / sqrt(points), 0.0
        if not analyse:
            values[t] = 0.0
    beta: cy.double = 0.0
    for degree in range(count):
        if degree:
            k: cy.double = degree
            following = sqrt(k * k * (points * points - k * k) / (4 * k * k - 1))
            for t in range(points):
                previous[t] = ((2 * t - points + 1) * current[t] - beta * previous[t]) / following
            current, previous, beta = previous, current, following
        if analyse:
            coefficients[degree] = 0.0
            for t in range(points):
                coefficients[degree] += values[t] * current[t]
        else:
            for t in range(points):
                values[t] += coefficients[degree] * current[t]
