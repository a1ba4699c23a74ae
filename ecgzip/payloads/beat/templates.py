"""The prediction: earlier channels, and beats that fade into each other. For the encoder, the beats cut out again."""

# C structs are types only to Cython.
# mypy: disable-error-code="valid-type, attr-defined"

import cython as cy
import numpy as np
from cython.cimports.ecgzip.system.native import doubles, floats, int32s, int64s
from numpy.typing import NDArray

from ecgzip.model.record import Reals, Samples
from ecgzip.payloads.binary_coder.beat_grid import QUARTER_TAPS, Beats

MOST_COMPONENTS = 32
WEIGHT_UNIT = 1.0 / 256

Span = cy.struct(
    first=cy.longlong, start=cy.longlong, stop=cy.longlong, rise=cy.longlong, fall=cy.longlong, ramp=cy.longlong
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
) -> Span:
    """The sample under the template's first entry; those that the beat covers; and where its weight leaves zero."""
    span = cy.declare(Span)
    fade: cy.longlong = before // 8
    span.first = (position[beat] >> 2) - before
    span.rise = _takeover(position, beat, before, fade) - fade if beat else span.first
    span.fall = span.first + before + after
    if beat + 1 < count:
        span.fall = min(span.fall, _takeover(position, beat + 1, before, fade) + fade)
    span.start, span.stop = max(span.rise, 0), min(span.fall, n)
    span.ramp = max(1, 2 * fade)
    return span


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _shifted(source: cy.p_double, taps: cy.p_int, sign: cy.double, span: cy.pointer[Span], out: cy.p_double) -> cy.void:
    """A beat's values from its start to its stop: `source` through six taps, faded in and out."""
    a, b, c = sign * taps[0] / 64.0, sign * taps[1] / 64.0, sign * taps[2] / 64.0
    d, e, f = sign * taps[3] / 64.0, sign * taps[4] / 64.0, sign * taps[5] / 64.0
    count: cy.Py_ssize_t = span.stop - span.start
    for j in range(count):
        s: cy.p_double = source + j
        out[j] = a * s[0] + b * s[1] + c * s[2] + d * s[3] + e * s[4] + f * s[5]
    risen: cy.Py_ssize_t = max(0, min(count, span.rise + span.ramp - span.start))
    _fade(span, 0, risen, out)
    _fade(span, max(risen, span.fall - span.ramp - span.start), count, out)


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _fade(span: cy.pointer[Span], start: cy.int, stop: cy.int, out: cy.p_double) -> cy.void:
    slope: cy.double = 1.0 / span.ramp
    behind: cy.int = span.start - span.rise + start
    ahead: cy.int = span.fall - 1 - span.start - start
    out += start
    j: cy.int
    for j in range(stop - start):
        out[j] *= (min(behind + j, ahead - j) + 0.5) * slope


def from_earlier_channels(count: cy.Py_ssize_t, offset: cy.double, weights: list[int], earlier: list[Samples]) -> Reals:
    total = np.empty(count)
    out = doubles(total, count)
    with cy.nogil:
        for i in range(count):
            out[i] = offset
    weight: cy.double
    for weight, samples in zip(weights, earlier, strict=True):
        x, share = int32s(samples, count), weight * cy.cast(cy.double, WEIGHT_UNIT)
        with cy.nogil:
            for i in range(count if weight else 0):
                out[i] += x[i] * share
    return total


def add_beats(
    signal: Reals,
    beats: Beats,
    kind: cy.longlong,
    components: Reals,
    scores: NDArray[np.int64],
    sign: cy.double = 1.0,
    start: cy.longlong = 0,
) -> None:
    """Adds each beat of one class: components[0], plus each further component times the beat's score of it.

    `signal` may be a stretch of the channel, from `start` on.
    """
    stop: cy.longlong = start + len(signal)
    count: cy.Py_ssize_t = len(beats.positions)
    before: cy.longlong = beats.before
    length: cy.longlong = beats.length
    extras: cy.Py_ssize_t = min(len(components), MOST_COMPONENTS) - 1
    members: cy.Py_ssize_t = np.count_nonzero(beats.classes == kind)
    padded, faded = np.zeros(length + 6), np.empty(length)
    value = doubles(faded, length)
    out, component, shape = (
        doubles(signal, 0),
        doubles(components, length * (extras + 1)),
        doubles(padded, length + 6) + 3,
    )
    position, label = int64s(beats.positions, count), int64s(beats.classes, count)
    score, taps = int64s(scores, members * extras), int32s(QUARTER_TAPS, 24)
    times = cy.declare(cy.double[32])
    extra = cy.declare(cy.p_double[32])
    with cy.nogil:
        for beat in range(count):
            if label[beat] != kind:
                continue
            if not start - length <= (position[beat] >> 2) - before < stop:
                score += extras
                continue
            span = _span(position, beat, count, before, length - before, stop)
            span.start = max(span.start, start)
            low, high = max(0, span.start - span.first - 3), min(length, span.stop - span.first + 3)
            for j in range(low, high):
                shape[j] = component[j]
            used: cy.Py_ssize_t = 0  # many scores are zero
            for k in range(extras):
                times[used], extra[used] = score[k], component + (k + 1) * length
                used += score[k] != 0
            for k in range(0, used - 3, 4):  # four at a time, and still in order
                a, b, c, d = times[k], times[k + 1], times[k + 2], times[k + 3]
                one, two, three, four = extra[k], extra[k + 1], extra[k + 2], extra[k + 3]
                for j in range(low, high):
                    shape[j] = shape[j] + a * one[j] + b * two[j] + c * three[j] + d * four[j]
            for k in range(used & ~3, used):
                a, one = times[k], extra[k]
                for j in range(low, high):
                    shape[j] += a * one[j]
            score += extras
            # The beat lies `quarter` later than its template, so the template is read that much earlier.
            quarter = position[beat] & 3
            source: cy.p_double = shape + (span.start - span.first - (quarter > 0) - 2)
            _shifted(source, taps + 6 * (-quarter & 3), sign, cy.address(span), value)
            for j in range(span.stop - span.start):
                out[span.start - start + j] += value[j]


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
    faded = np.empty(length)
    value = doubles(faded, length)
    with cy.nogil:
        for beat in range(count):
            span = _span(position, beat, count, before, length - before, n)
            span.start, span.stop = max(span.start, 2), min(span.stop, n - 3)
            _shifted(x + span.start - 2, taps + 6 * (position[beat] & 3), 1.0, cy.address(span), value)
            for j in range(span.stop - span.start):
                out[beat * length + span.start - span.first + j] = value[j]
    return rows
