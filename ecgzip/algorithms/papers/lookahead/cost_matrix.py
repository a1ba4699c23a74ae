"""Optimal vertices of one interval by dynamic programming: the cost matrix of Lee and others."""

import cython as cy
import numpy as np
from cython.cimports.ecgzip.system.native import doubles, int32s
from cython.cimports.libc.math import INFINITY, floor

from ecgzip.model.record import Samples


@cy.final
@cy.cclass
class CostMatrix:
    """The least squared error of a polyline from an interval's start to each sample, for each count of segments.

    It is allocated once, for intervals of up to `longest` steps. `slope_scale` turns ADC units a sample
    into mV a second for the perpendicular distance; 0 gives the vertical one.
    """

    _arrays: object
    _cost: cy.p_double  # a column a sample
    _x: cy.p_double  # less the first sample
    _sum: cy.p_double  # prefix sums of x, x² and t·x
    _squares: cy.p_double
    _moment: cy.p_double
    _base: cy.p_double  # the one column of the base matrix that is needed at a time
    _longest: cy.int
    _max_span: cy.int
    _slope_scale: cy.double
    _length: cy.int
    _stride: cy.int

    def __init__(self, longest: cy.int, max_span: cy.int, slope_scale: cy.double) -> None:
        size: cy.int = longest + 2
        self._arrays = np.empty(size * (size + 5))
        self._x = doubles(self._arrays, size * (size + 5))
        self._sum, self._squares, self._moment = self._x + size, self._x + 2 * size, self._x + 3 * size
        self._base, self._cost = self._x + 4 * size, self._x + 5 * size
        self._longest, self._max_span, self._slope_scale = longest, max_span, slope_scale

    def fill(self, samples: Samples, most_segments: cy.int) -> None:
        """Column by column, for all counts up to `most_segments` at once."""
        length: cy.int = len(samples) - 1
        if not 0 < most_segments <= length <= self._longest:
            raise ValueError("the interval does not fit the cost matrix")
        source = int32s(samples, length + 1)
        stride = most_segments + 1
        self._length, self._stride = length, stride
        with cy.nogil:
            self._sum[0] = self._squares[0] = self._moment[0] = 0
            for t in range(length + 1):
                x = self._x[t] = cy.cast(cy.double, source[t]) - source[0]
                self._sum[t + 1] = self._sum[t] + x
                self._squares[t + 1] = self._squares[t] + x * x
                self._moment[t + 1] = self._moment[t] + t * x
            for cell in range((length + 1) * stride):
                self._cost[cell] = INFINITY
            self._cost[0] = 0
            for end in range(1, length + 1):
                column = self._cost + end * stride + 1
                first = self._base_column(end)
                fewest = (first + self._max_span - 1) // self._max_span
                for start in range(first, end):
                    before, base = self._cost + start * stride, self._base[start]
                    for count in range(fewest, min(start + 1, most_segments)):
                        total = before[count] + base
                        column[count] = total if total < column[count] else column[count]

    @cy.cfunc
    @cy.nogil
    @cy.exceptval(check=False)
    def _base_column(self, end: cy.int) -> cy.int:
        """The squared error of each allowed segment up to `end`, from the prefix sums. Returns the first start."""
        first: cy.int = max(0, end - self._max_span)
        last, scale = self._x[end], self._slope_scale
        total, squares, moment = self._sum[end], self._squares[end], self._moment[end]
        start: cy.int
        for start in range(first, end):
            n: cy.double = end - start
            origin = self._x[start]
            slope = (last - origin) / n
            inner = total - self._sum[start]
            rises = squares - self._squares[start] - origin * (2 * inner - n * origin)
            cross = moment - self._moment[start] - start * inner - origin * n * (n - 1) * 0.5
            vertical = rises - slope * (2 * cross - slope * (n - 1) * n * (2 * n - 1) * (1 / 6.0))
            self._base[start] = (vertical if vertical > 0 else 0.0) / (1 + slope * scale * slope * scale)
        return first

    def error(self, segments: cy.int) -> float:
        """Infinite if so few segments cannot span the interval."""
        return self._cost[self._length * self._stride + segments] if 0 < segments < self._stride else INFINITY

    def fewest_within(self, allowed: cy.double) -> int:
        """The fewest segments whose error is allowed, or one more than the matrix holds."""
        last = self._cost + self._length * self._stride
        for segments in range(1, self._stride):
            if last[segments] <= allowed:
                return segments
        return self._stride

    def vertices(self, segments: cy.int) -> Samples:
        """The best polyline's times, both ends included."""
        if self.error(segments) == INFINITY:
            raise ValueError("no polyline has that many segments")
        times = np.zeros(segments + 1, np.int32)
        out = int32s(times, segments + 1)
        out[segments] = self._length
        for count in range(segments - 1, 0, -1):
            least: cy.double = INFINITY
            for start in range(self._base_column(out[count + 1]), out[count + 1]):
                total = self._cost[start * self._stride + count] + self._base[start]
                if total < least:
                    least, out[count] = total, start
        return times

    def decoded_error(self, times: Samples) -> float:
        """The vertical squared error of a polyline once its samples are rounded, as a decoder gives them."""
        count: cy.int = len(times)
        at, x = int32s(times, count), self._x
        total: cy.double = 0
        for segment in range(count - 1):
            start, span = at[segment], at[segment + 1] - at[segment]
            for step in range(1, span):
                error = (
                    x[start + step] - x[start] - floor(((x[start + span] - x[start]) * 2 * step + span) / (2 * span))
                )
                total += error * error
        return total
