"""A least-squares cubic spline through both ends of an interval, from which knots are removed one at a time.

Section 3 of Karczewicz and others. Only R and z of the QR factorisation are kept; R has a band of four.
"""

import cython as cy
import numpy as np
from cython.cimports.ecgzip.payloads.spline.bases import basis_values, span_reciprocals
from cython.cimports.ecgzip.system.native import doubles, int32s
from cython.cimports.libc.math import INFINITY, sqrt
from cython.cimports.libc.string import memcpy, memmove

from ecgzip.model.record import Reals, Samples


@cy.final
@cy.cclass
class SplineFit:
    """Fits `values`, which are zero at both ends, on interior `knots`.

    Close multiple knots can have more coefficients than samples to fix them. So each coefficient is also
    drawn, with the tiny weight `anchor`, to the value of the data at its place.
    """

    _arrays: object
    _length: cy.int
    _n: cy.int  # B-splines, the two at the ends included, whose coefficients stay zero
    _knots: cy.p_int  # padded
    _rows: cy.p_double  # row i: R[i, i] to R[i, i + 3], then z[i]
    _coefficients: cy.p_double
    _heights: cy.p_double  # each B-spline's largest value at a sample
    squared_error = cy.declare(cy.double, visibility="readonly")

    def __init__(self, values: Reals, knots: Samples, anchor: cy.double = 1e-3) -> None:
        length: cy.int = len(values) - 1
        n: cy.int = len(knots) + 4
        padded, reals = np.full(n + 4, length, np.int32), np.zeros(7 * n + 3)
        padded[:4], padded[4:n] = 0, knots
        self._arrays = padded, reals
        self._length, self._n, self._knots = length, n, int32s(padded, n + 4)
        self._rows = doubles(reals, 7 * n + 3)
        self._heights, self._coefficients = self._rows + 5 * n, self._rows + 6 * n
        y, t = doubles(values, length + 1), self._knots
        reciprocals = cy.declare(cy.double[6])
        row = cy.declare(cy.double[5])
        with cy.nogil:
            for i in range(n):
                self._rows[5 * i] = anchor
                self._rows[5 * i + 4] = anchor * y[(t[i + 1] + t[i + 2] + t[i + 3] + 1) // 3]
            for span in range(3, n):
                if t[span] < t[span + 1]:
                    span_reciprocals(t, span, reciprocals)
                for time in range(t[span], t[span + 1]):
                    basis_values(t, span, reciprocals, time, row)
                    row[4] = y[time]
                    for k in range(4):
                        self._heights[span - 3 + k] = max(self._heights[span - 3 + k], row[k])
                    _pin_ends(row, span - 3, n)
                    for k in range(4):
                        _rotate(self._rows + 5 * (span - 3 + k), row)
                    self.squared_error += row[4] * row[4]
            self._solve()

    def knots(self) -> Samples:
        return self._arrays[0][4 : self._n].copy()  # type: ignore[index]

    def coefficients(self) -> Reals:
        """Those between the two at the ends."""
        inner = np.empty(self._n - 2)
        memcpy(doubles(inner, self._n - 2), self._coefficients + 1, 8 * (self._n - 2))
        return inner

    def remove_knots(self, keep: cy.int, most_error: cy.double = INFINITY) -> Samples:
        """Removes the least important knot, again and again, down to `keep` or until the squared error passes
        `most_error`. Returns them in the order of their removal."""
        removed = np.empty(self._n, np.int32)
        out = int32s(removed, self._n)
        count: cy.int = 0
        with cy.nogil:
            while self._n - 4 > keep and self.squared_error <= most_error:
                least: cy.double = INFINITY
                choice: cy.int = 4
                for p in range(4, self._n):
                    weight = self._weight(p)
                    if weight < least:
                        least, choice = weight, p
                out[count] = self._knots[choice]
                count += 1
                self._remove(choice)
        return removed[:count]

    @cy.cfunc
    @cy.nogil
    @cy.exceptval(check=False)
    def _solve(self) -> cy.void:
        c = self._coefficients
        c[self._n - 1] = c[self._n] = c[self._n + 1] = 0.0
        for i in range(self._n - 2, 0, -1):
            r = self._rows + 5 * i
            c[i] = (r[4] - r[3] * c[i + 3] - r[2] * c[i + 2] - r[1] * c[i + 1]) * (1 / r[0]) if r[0] else 0.0

    @cy.cfunc
    @cy.nogil
    @cy.exceptval(check=False)
    def _weight(self, p: cy.int) -> cy.double:
        """Equations 23 to 26: how far the spline moves if all but one coefficient are kept without knot p.

        Both recurrences solve the same equations, so they share one mismatch and differ in its divisor.
        """
        t, c = self._knots, self._coefficients
        # α of equation 21 is before / (before + after), for coefficients p - 3 to p - 1.
        before3: cy.double = t[p] - t[p - 3]
        before2: cy.double = t[p] - t[p - 2]
        before1: cy.double = t[p] - t[p - 1]
        after3: cy.double = t[p + 1] - t[p]
        after2: cy.double = t[p + 2] - t[p]
        after1: cy.double = t[p + 3] - t[p]
        mismatch = abs(
            before3 * before2 * (c[p - 1] * (before1 + after1) - c[p] * before1)
            - before3 * after1 * c[p - 2] * (before2 + after2)
            + after2 * after1 * (c[p - 3] * (before3 + after3) - c[p - 4] * after3)
        )
        forward, backward = before3 * before2 * (before1 + after1), after2 * after1 * (before3 + after3)
        return min(
            mismatch * self._heights[p - 1] / forward if forward else INFINITY,
            mismatch * self._heights[p - 3] / backward if backward else INFINITY,
        )

    @cy.cfunc
    @cy.nogil
    @cy.exceptval(check=False)
    def _remove(self, p: cy.int) -> cy.void:
        """Equations 15 and 16: R times the knot-insertion matrix, made triangular again by Givens rotations."""
        t, n = self._knots, self._n
        alpha = cy.declare(cy.double[3])
        row = cy.declare(cy.double[5])
        wide = cy.declare(cy.double[5])
        for k in range(3):
            alpha[k] = cy.cast(cy.double, t[p] - t[p - 3 + k]) / (t[p + 1 + k] - t[p - 3 + k])
        for i in range(max(1, p - 6), n - 1):
            # Row i in the new basis: wide[k] is column i - 1 + k.
            old = self._rows + 5 * i
            wide[0] = 0.0
            for k in range(4):
                share = 1.0 if i + k < p - 3 else 0.0 if i + k >= p else alpha[i + k - p + 3]
                wide[k] += (1 - share) * old[k]
                wide[k + 1] = share * old[k]
            if i < p - 3:
                memcpy(old, wide + 1, 32)
                _pin_ends(old, i, n - 1)
            else:
                memcpy(row, wide, 32)
                row[4] = old[4]
                _pin_ends(row, i - 1, n - 1)
                _rotate(old - 5, row)
                memcpy(old, row, 40)
        self.squared_error += self._rows[5 * (n - 2) + 4] ** 2
        self._rows[5 * (n - 2) + 4] = 0.0
        memmove(t + p, t + p + 1, 4 * (n + 3 - p))
        memmove(self._heights + p - 1, self._heights + p, 8 * (n - p))
        self._n = n - 1
        self._measure_heights(p - 4, p)
        self._solve()

    @cy.cfunc
    @cy.nogil
    @cy.exceptval(check=False)
    def _measure_heights(self, first: cy.int, stop: cy.int) -> cy.void:
        t = self._knots
        reciprocals = cy.declare(cy.double[6])
        values = cy.declare(cy.double[4])
        for i in range(first, stop):
            self._heights[i] = 0.0
        for span in range(max(3, first), min(self._n, stop + 3)):
            if t[span] < t[span + 1]:
                span_reciprocals(t, span, reciprocals)
            for time in range(t[span], t[span + 1]):
                basis_values(t, span, reciprocals, time, values)
                for k in range(4):
                    self._heights[span - 3 + k] = max(self._heights[span - 3 + k], values[k])


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _pin_ends(row: cy.p_double, first_column: cy.int, n: cy.int) -> cy.void:
    """The first and the last B-spline are not unknowns."""
    for k in range(4):
        if first_column + k == 0 or first_column + k >= n - 1:
            row[k] = 0.0


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _rotate(upper: cy.p_double, lower: cy.p_double) -> cy.void:
    """A Givens rotation that zeroes `lower`'s first entry. `lower` then starts one column further on."""
    cosine: cy.double = 1.0
    sine: cy.double = 0.0
    norm = sqrt(upper[0] * upper[0] + lower[0] * lower[0])
    if lower[0] and norm:
        cosine, sine = upper[0] / norm, lower[0] / norm
        upper[0] = norm
    for k in range(1, 4):
        upper[k], lower[k - 1] = cosine * upper[k] + sine * lower[k], cosine * lower[k] - sine * upper[k]
    upper[4], lower[4] = cosine * upper[4] + sine * lower[4], cosine * lower[4] - sine * upper[4]
    lower[3] = 0.0
