"""Brings the error within its tolerance at guarded places: by wavelet indices where that is cheap, else by corrections.

The error at a place is measured in two ways, as its box and as its height, and both must hold.
"""

# C structs are types only to Cython.
# mypy: disable-error-code="valid-type, attr-defined"

from operator import itemgetter
from typing import NamedTuple

import cython as cy
import numpy as np
from cython.cimports.ecgzip.system.native import doubles, floats, int32s, int64s
from cython.cimports.libc.math import floor

from ecgzip.algorithms.beat.atoms import atom
from ecgzip.algorithms.qrs.detector import Floats, Times
from ecgzip.model.record import Reals, Samples
from ecgzip.payloads.beat.bands import LARGEST
from ecgzip.payloads.beat.wavelet import band_edges

_LARGEST = cy.declare(cy.int, LARGEST)
_WIDEST_ATOM = 32  # times the width of a place: a wider one is too low there to help
_STRETCH = 32  # samples, by which corrections are looked up
_MOST_MOVES = 4  # of indices, for one place
_LEAST_PULL = cy.declare(cy.double, 0.42)  # steps between an index and its coefficient, or moving it adds much error
# About what it costs: an index that leaves zero, or moves; the first correction at a place, and each further one.
_NEW_INDEX_BITS = cy.declare(cy.double, 8)
_MOVED_INDEX_BITS = cy.declare(cy.double, 2)
_PLACE_BITS = cy.declare(cy.double, 13)
_CORRECTION_BITS = cy.declare(cy.double, 4)

_USUAL_UNITS = cy.declare(cy.double, 3)  # of a correction: taken wherever it comes near, as the commonest is cheapest

HEIGHT_SHARE = 0.8  # of the height counts, since its flanks bring errors of their own
_HEIGHT_SHARE = cy.declare(cy.double, HEIGHT_SHARE)

Off = cy.struct(box=cy.double, height=cy.double)


class _Band(NamedTuple):
    level: int
    start: int
    stop: int
    atom: Reals
    offset: int


class Places(NamedTuple):
    centres: Times
    widths: Times
    tolerances: Floats

    @staticmethod
    def joined(parts: "list[Places]") -> "Places":
        return Places(*map(np.concatenate, zip(*parts, strict=True)))


@cy.final
@cy.cclass
class Mender:
    """It changes `error`, the original less the decoded samples, as it changes what they are decoded from."""

    _array: object
    _error: cy.p_double
    _count: cy.Py_ssize_t
    _least_flank: cy.longlong

    def __init__(self, error: Reals, least_flank: int) -> None:
        self._array, self._count, self._least_flank = error, len(error), least_flank
        self._error = doubles(error, self._count)

    def broken(self, places: Places) -> list[tuple[int, int, float]]:
        """Those at which the error is beyond the tolerance. The widest come first."""
        count: cy.Py_ssize_t = len(places.centres)
        centre, width = int64s(places.centres, count), int64s(places.widths, count)
        tolerance, found = floats(places.tolerances, count), []
        for i in range(count):
            if _excess(self._off(self._error, self._count, centre[i], width[i]), tolerance[i]):
                found.append((centre[i], width[i], tolerance[i]))
        return sorted(found, key=itemgetter(1), reverse=True)

    def move_indices(
        self, places: Places, exact: Reals, indices: Samples, step: float, levels: int, price: float
    ) -> bool:
        """Where that costs less than corrections would. The error follows only roughly. Says whether any moved."""
        edges, moved = band_edges(self._count, levels), False
        spans = {level: slice(edges[-level - 1], edges[-level]) for level in range(1, len(edges) - 1)}
        # The first index in a band would cost far more than others do.
        bands = [
            _Band(level, span.start, span.stop, *atom(level))
            for level, span in spans.items()
            if np.count_nonzero(indices[span])
        ]
        widths = np.flatnonzero(np.bincount(places.widths)).tolist()
        near = {width: [band for band in bands if width <= 2 << band.level <= _WIDEST_ATOM * width] for width in widths}
        coefficients, whole = doubles(exact, self._count), int32s(indices, self._count)
        for centre, width, tolerance in self.broken(places):  # a wide place carries narrow ones
            for _ in range(_MOST_MOVES):
                if not self._move(centre, width, tolerance, near[width], coefficients, whole, step, price):
                    break
                moved = True
        return moved

    @cy.cfunc
    def _move(
        self,
        centre: cy.longlong,
        width: cy.longlong,
        tolerance: cy.double,
        bands: list[_Band],
        coefficient: cy.p_double,
        index: cy.p_int,
        step: cy.double,
        price: cy.double,
    ) -> cy.bint:
        """The one index whose move by a step saves the most corrections beyond its own cost, if any does."""
        off = self._off(self._error, self._count, centre, width)
        least: cy.double = _correction_bits(off, width, tolerance)
        if not least:
            return False
        best = None
        level: cy.int
        first: cy.Py_ssize_t
        stop: cy.Py_ssize_t
        offset: cy.Py_ssize_t
        for level, first, stop, values, offset in bands:
            length: cy.Py_ssize_t = len(values)
            for i in range(max(0, (centre - width >> level) - 1), min(stop - first, (centre + width >> level) + 2)):
                start, current = (i << level) + offset, index[first + i]
                pull = coefficient[first + i] / step - current
                if abs(pull) < _LEAST_PULL or start < 0 or start + length > self._count or abs(current) >= _LARGEST:
                    continue
                move: cy.int = 1 if pull > 0 else -1
                effect = self._off(doubles(values, length), length, centre - start, width)
                left = Off(off.box - move * step * effect.box, off.height - move * step * effect.height)
                bits = (_MOVED_INDEX_BITS if current else _NEW_INDEX_BITS) + (1 - 2 * abs(pull)) / price
                bits += _correction_bits(left, width, tolerance)
                if bits < least and _excess(left, tolerance) < _excess(off, tolerance):
                    least, best = bits, (first + i, move, start, values)
        if best is None:
            return False
        at, move, start, values = best
        index[at] += move
        value = doubles(values, 0)
        for j in range(cy.cast(cy.Py_ssize_t, len(values))):
            self._error[start + j] -= move * step * value[j]
        return True

    def corrections(self, places: Places, unit: cy.double) -> tuple[Times, Times]:
        """The samples to correct until all places hold, and by how many units. Each moves towards its original."""
        times: list[int] = []
        amounts: list[float] = []
        centre: cy.longlong
        width: cy.longlong
        tolerance: cy.double
        while len(places.centres):
            done = len(times)
            for centre, width, tolerance in reversed(self.broken(places)):  # a narrow place has the least choice
                while _excess(off := self._off(self._error, self._count, centre, width), tolerance):
                    worst = self._worst_sample(centre, width, off, unit)
                    if worst < 0:
                        break
                    units = floor(self._error[worst] / unit + 0.5)
                    if 0.6 * _USUAL_UNITS < abs(self._error[worst]) / unit < 1.7 * _USUAL_UNITS:
                        units = _USUAL_UNITS if units > 0 else -_USUAL_UNITS
                    self._error[worst] -= units * unit
                    times.append(worst)
                    amounts.append(units)
            # A correction in a place's flank can break it.
            places = self._near(places, np.array(times[done:], np.int64))
        return np.array(times, np.int64), np.array(amounts, np.int64)

    def _near(self, places: Places, times: Times) -> Places:
        reach = 2 * places.widths + np.maximum(places.widths, self._least_flank)
        before = np.cumsum(np.bincount(times // _STRETCH + 1, minlength=self._count // _STRETCH + 2))
        first, last = (places.centres - reach) // _STRETCH, (places.centres + reach) // _STRETCH + 1
        is_near = before.take(first, mode="clip") < before.take(last, mode="clip")
        return Places(*[column[is_near] for column in places])

    @cy.cfunc
    def _worst_sample(self, centre: cy.longlong, width: cy.longlong, off: Off, unit: cy.double) -> cy.longlong:
        """Of those that a unit can mend, the one that pushes the larger measure most; or -1. A flank's count half."""
        by_height: cy.bint = _HEIGHT_SHARE * abs(off.height) > abs(off.box)
        sign: cy.double = 1 if (off.height if by_height else off.box) > 0 else -1
        flank, start = max(width, self._least_flank), centre - width // 2
        worst: cy.longlong = -1
        largest: cy.double = 0
        for time in range(max(0, start - width - flank), min(self._count, start + 2 * width + flank)):
            push: cy.double = 0
            if start <= time < start + width:
                push = sign * self._error[time]
            elif by_height and not start - width <= time < start + 2 * width:
                push = -0.5 * sign * self._error[time]
            if push > largest and abs(self._error[time]) > unit / 2:
                worst, largest = time, push
        return worst

    @cy.cfunc
    def _off(self, signal: cy.p_double, n: cy.Py_ssize_t, centre: cy.longlong, width: cy.longlong) -> Off:
        flank, start = max(width, self._least_flank), centre - width // 2
        box = _mean(signal, n, start, width)
        flanks = _mean(signal, n, start - width - flank, flank) + _mean(signal, n, start + 2 * width, flank)
        return Off(box, box - flanks / 2)


@cy.cfunc
def _mean(signal: cy.p_double, n: cy.Py_ssize_t, start: cy.longlong, count: cy.longlong) -> cy.double:
    even: cy.double = 0  # two sums, so that each waits for half as many
    odd: cy.double = 0
    first, stop = max(start, 0), min(start + count, n)
    for pair in range((stop - first) // 2):
        even += signal[first + 2 * pair]
        odd += signal[first + 2 * pair + 1]
    return (even + odd + (signal[stop - 1] if stop > first and stop - first & 1 else 0)) / count


@cy.cfunc
def _excess(off: Off, tolerance: cy.double) -> cy.double:
    return max(0.0, max(abs(off.box), _HEIGHT_SHARE * abs(off.height)) - tolerance)


@cy.cfunc
def _correction_bits(off: Off, width: cy.longlong, tolerance: cy.double) -> cy.double:
    """Correcting a share of a box's samples takes about that share of its error away."""
    excess = _excess(off, tolerance)
    return _PLACE_BITS + _CORRECTION_BITS * width * excess / (excess + tolerance) if excess else 0
