"""One second-order section of the filter."""

import math

import cython as cy
from cython.cimports.ecgzip.system.native import doubles

from ecgzip.model.record import Reals


def filter_section(values: Reals, corner: float, high_pass: cy.bint, backwards: cy.bint) -> None:
    """Filters in place, from the state that the first value would leave if it had always been there."""
    k: cy.double = float(f"{math.tan(math.pi * corner):.10g}")  # machines differ in the last digits of a tangent
    norm: cy.double = 1 / (1 + math.sqrt(2) * k + k * k)
    a1: cy.double = 2 * (k * k - 1) * norm
    a2: cy.double = (1 - math.sqrt(2) * k + k * k) * norm
    b0: cy.double = norm if high_pass else k * k * norm
    b1: cy.double = -2 * b0 if high_pass else 2 * b0
    n: cy.Py_ssize_t = len(values)
    step: cy.Py_ssize_t = -1 if backwards else 1
    x: cy.p_double = doubles(values, n) + (n - 1 if backwards else 0)
    x1 = x2 = x[0]
    y1 = y2 = 0.0 if high_pass else x[0]
    with cy.nogil:
        for i in range(n):
            y = b0 * (x[i * step] + x2) + b1 * x1 - a1 * y1 - a2 * y2
            x1, x2, y1, y2 = x[i * step], x1, y, y1
            x[i * step] = y
