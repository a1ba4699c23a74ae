"""Beats laid along a channel, each fading into the next; and for the encoder, the reverse."""

import cython as cy
import numpy as np
from cython.cimports.ecgzip.system.native import doubles, floats, int32s, int64s
from numpy.typing import NDArray

from ecgzip.model.record import Reals, Samples
from ecgzip.payloads.binary_coder.beat_grid import QUARTER_TAPS, Beats

Span = cy.struct(
    first=cy.longlong, start=cy.longlong, stop=cy.longlong, rise=cy.longlong, fall=cy.longlong, slope=cy.double
)


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _takeover(position: cy.p_longlong, beat: cy.Py_ssize_t, before: cy.longlong, fade: cy.longlong) -> cy.longlong:
    """Where a beat takes over from the one before: at most three eighths of the interval ahead of it."""
    centre = position[beat] >> 2
    return centre - min(before - fade, 3 * (centre - (position[beat - 1] >> 2)) >> 3)


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _span(
    position: cy.p_longlong,
    beat: cy.Py_ssize_t,
    count: cy.Py_ssize_t,
    before: cy.longlong,
    after: cy.longlong,
    n: cy.longlong,
) -> Span:  # type: ignore[valid-type]
    """The sample under the template's first entry; those that the beat covers; and where its weight leaves zero."""
    span = cy.declare(Span)
    fade: cy.longlong = before // 8
    span.first = (position[beat] >> 2) - before
    span.rise = _takeover(position, beat, before, fade) - fade if beat else span.first
    span.fall = span.first + before + after
    if beat + 1 < count:
        span.fall = min(span.fall, _takeover(position, beat + 1, before, fade) + fade)
    span.start, span.stop = max(span.rise, 0), min(span.fall, n)
    span.slope = 1.0 / max(1, 2 * fade)
    return span


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _weight(span: cy.pointer[Span], time: cy.int) -> cy.double:
    inside: cy.double = min(time - cy.cast(cy.int, span.rise), cy.cast(cy.int, span.fall) - 1 - time)
    weight = (inside + 0.5) * span.slope
    return weight if weight < 1.0 else 1.0


def add_scaled(signal: Reals, samples: Samples, weight: cy.double) -> None:
    """Adds an earlier channel."""
    n: cy.Py_ssize_t = len(signal)
    out, x = doubles(signal, n), int32s(samples, n)
    with cy.nogil:
        for i in range(n):
            out[i] += x[i] * weight


def add_beats(
    signal: Reals, beats: Beats, kind: cy.longlong, components: Reals, scores: NDArray[np.int64], sign: cy.double = 1.0
) -> None:
    """Adds each beat of one class: components[0], plus each further component times the beat's score of it."""
    n: cy.longlong = len(signal)
    count: cy.Py_ssize_t = len(beats.positions)
    before: cy.longlong = beats.before
    length: cy.longlong = beats.length
    extras: cy.Py_ssize_t = len(components) - 1
    members: cy.Py_ssize_t = np.count_nonzero(beats.classes == kind)
    padded = np.zeros(length + 6)
    out, component, shape = (
        doubles(signal, n),
        doubles(components, length * (extras + 1)),
        doubles(padded, length + 6) + 3,
    )
    position, label = int64s(beats.positions, count), int64s(beats.classes, count)
    score, taps = int64s(scores, members * extras), int32s(QUARTER_TAPS, 24)
    tap = cy.declare(cy.double[6])
    time: cy.int
    with cy.nogil:
        for beat in range(count):
            if label[beat] != kind:
                continue
            span = _span(position, beat, count, before, length - before, n)
            low, high = max(0, span.start - span.first - 3), min(length, span.stop - span.first + 3)
            for j in range(low, high):
                shape[j] = component[j]
            for k in range(0, extras - 3, 4):  # four at a time, and still in order
                one: cy.p_double = component + (k + 1) * length
                two, three, four = one + length, one + 2 * length, one + 3 * length
                for j in range(4):
                    tap[j] = score[k + j]
                a, b, c, d = tap[0], tap[1], tap[2], tap[3]
                for j in range(low, high):
                    shape[j] = shape[j] + a * one[j] + b * two[j] + c * three[j] + d * four[j]
            for k in range(extras & ~3, extras):
                times: cy.double = score[k]
                if times:
                    for j in range(low, high):
                        shape[j] += times * component[(k + 1) * length + j]
            score += extras
            # The beat lies `quarter` later than its template, so the template is read that much earlier.
            quarter = position[beat] & 3
            for k in range(6):
                tap[k] = sign * taps[6 * (-quarter & 3) + k] / 64.0
            for time in range(span.start, span.stop):
                s: cy.p_double = shape + (time - span.first - (quarter > 0) - 2)
                value = tap[0] * s[0] + tap[1] * s[1] + tap[2] * s[2] + tap[3] * s[3] + tap[4] * s[4] + tap[5] * s[5]
                out[time] += _weight(cy.address(span), time) * value


def cut_beats(signal: Reals, beats: Beats) -> NDArray[np.float32]:
    """A row for each beat: the signal under its template, aligned with it, times the beat's weight there."""
    n: cy.longlong = len(signal)
    count: cy.Py_ssize_t = len(beats.positions)
    before: cy.longlong = beats.before
    length: cy.longlong = beats.length
    rows = np.zeros((count, length), np.float32)
    x, position, out, taps = (
        doubles(signal, n),
        int64s(beats.positions, count),
        floats(rows, 0),
        int32s(QUARTER_TAPS, 24),
    )
    tap = cy.declare(cy.double[6])
    time: cy.int
    with cy.nogil:
        for beat in range(count):
            span = _span(position, beat, count, before, length - before, n)
            for k in range(6):
                tap[k] = taps[6 * (position[beat] & 3) + k] / 64.0
            for time in range(max(span.start, 2), min(span.stop, n - 3)):
                s: cy.p_double = x + time - 2
                value = tap[0] * s[0] + tap[1] * s[1] + tap[2] * s[2] + tap[3] * s[3] + tap[4] * s[4] + tap[5] * s[5]
                out[beat * length + time - span.first] = _weight(cy.address(span), time) * value
    return rows
