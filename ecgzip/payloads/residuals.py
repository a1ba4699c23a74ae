"""The predictive payload's loop over one channel: samples to residuals, or the rANS stream to samples.

Both directions run the same prediction. Arithmetic on samples and on the weighted sum wraps at 32 bits.
"""

import cython as cy
import numpy as np
from cython.cimports.ecgzip.native import int16s, int32s, int64s, octets
from cython.cimports.ecgzip.payloads.token_tables import CONTEXTS, COUNT_UNIT, DIRECT_TOKENS, Table, rebuild
from cython.cimports.libc.string import memcpy
from numpy.typing import NDArray

from ecgzip.errors import DamagedError
from ecgzip.payloads.beat_grid import QUARTER_TAPS, Beats
from ecgzip.payloads.predictor import MARGIN, MOST_WINDOWS, Predictor, Tracks
from ecgzip.payloads.token_tables import new_tables
from ecgzip.records.model import Samples

_LIMIT = cy.declare(cy.int, 16383)  # of a feature and of a template, so that their difference fits 16 bits
_LARGEST_SIZE = cy.declare(cy.uint, 1 << 18)  # of a folded residual in the tracks that guide the scale

# Four contexts an octave of scale + 4, where a scale is 16 times the expected size of a residual.
_CONTEXT_OF = cy.declare(cy.uchar[4096])
for _scale in range(4, 4096):
    _CONTEXT_OF[_scale] = 4 * (int(_scale).bit_length() - 1) + (_scale >> (int(_scale).bit_length() - 3) & 3)


@cy.final
@cy.cclass
class Stream:
    """A rANS stream being read, with its tables. Past its end it reads zeros."""

    _arrays: object
    tables: cy.pointer[Table]
    tokens: cy.int
    words: cy.p_uint
    count: cy.Py_ssize_t
    at: cy.Py_ssize_t
    state: cy.ulonglong

    def __init__(self, data: bytes, tokens: int) -> None:
        if len(data) < 8 or len(data) % 4:
            raise DamagedError("its residuals are not whole words")
        words, memory = np.frombuffer(data + bytes(4), "<i4").astype(np.int32), new_tables()
        self._arrays = words, memory
        self.count, self.tokens, self.at = len(data) // 4, tokens, 2
        self.words = cy.cast(cy.p_uint, int32s(words, self.count + 1))
        self.tables = cy.cast(cy.pointer[Table], octets(memory, 0))
        self.state = cy.cast(cy.ulonglong, self.words[0]) << 32 | self.words[1]

    def finish(self) -> None:
        if self.at != self.count or self.state != 1 << 32:
            raise DamagedError("its residuals do not end where the payload does")


@cy.final
@cy.cclass
class ChannelPass:
    """One pass over a channel. It fills `own`, the tracks that this and later channels are predicted from."""

    _arrays: object
    _n: cy.Py_ssize_t
    _stream: Stream
    _values: cy.p_int  # what is predicted: a channel's steps, or what its mix leaves
    _surprise: cy.p_short
    _template: cy.p_short
    _folded: cy.p_uint
    _contexts: cy.p_uchar
    _guide: cy.p_uint
    _habit: cy.p_int  # the usual size of the residual at this place in the beat
    _up: cy.int
    _down: cy.int
    _shift: cy.int
    _window_count: cy.int
    _windows: object
    _coefficients: cy.p_short
    _rows: cy.p_int  # for each context, where its coefficients start
    _weights: cy.p_int
    _fast: cy.longlong
    _slow: cy.longlong

    def __init__(self, values: Samples, predictor: Predictor, own: Tracks, earlier: list[Tracks]) -> None:
        n: cy.Py_ssize_t = len(values)
        margin: cy.Py_ssize_t = MARGIN
        count: cy.int = len(predictor.windows)
        if count > MOST_WINDOWS or not all([-margin <= window.offset <= margin - 8 for window in predictor.windows]):
            raise ValueError("the predictor's windows are out of range")
        table = np.zeros((len(predictor.coefficients), 8 * count + 8), np.int16)
        table[:, : 8 * count], table[:, 8 * count : 8 * count + 2] = predictor.coefficients[:, 2:], predictor.coefficients[:, :2]
        rows = (np.searchsorted(predictor.thresholds, np.arange(CONTEXTS), "right") * table.shape[1]).astype(np.int32)
        weights = np.array(predictor.scale_weights, np.int32)
        guide = earlier[-predictor.guide].folded if predictor.guide else np.zeros(n + 2, np.int32)
        self._arrays = values, own, table, rows, weights, guide
        self._windows = [(window.track_of(own, earlier), MARGIN + window.offset) for window in predictor.windows]
        self._n, self._window_count, self._values = n, count, int32s(values, n)
        self._surprise = int16s(own.surprise, n + 2 * margin) + margin
        self._template = int16s(own.template, n + 2 * margin) + margin
        self._folded = cy.cast(cy.p_uint, int32s(own.folded, n + 2)) + 1
        self._guide = cy.cast(cy.p_uint, int32s(guide, n + 2)) + 1
        self._contexts, self._habit = octets(own.contexts, n), int32s(own.habit, n)
        self._coefficients, self._rows, self._weights = int16s(table, 0), int32s(rows, CONTEXTS), int32s(weights, 6)
        self._up, self._down = max(predictor.exponent, 0), max(-predictor.exponent, 0)
        self._shift = 24 + predictor.exponent + predictor.precision
        self._fast = self._slow = 256

    def run(self, beats: Beats, memory: cy.int, stream: Stream | None = None, predict: cy.bint = True) -> None:
        """Reads the values from `stream`, or else finds their residuals; without `predict`, only the tracks."""
        self._stream = stream
        windows = cy.declare(cy.p_short[64])
        for number, (track, offset) in enumerate(self._windows):  # type: ignore[var-annotated, arg-type]
            windows[number] = int16s(track, self._n + 2 * MARGIN) + cy.cast(cy.Py_ssize_t, offset)
        count: cy.Py_ssize_t = len(beats.positions) if memory else 0
        before: cy.longlong = beats.before
        after: cy.longlong = beats.after
        stride: cy.Py_ssize_t = before + after + 8
        class_count: cy.Py_ssize_t = beats.class_count
        state, features = np.zeros(2 * stride * class_count + class_count + 1, np.int32), np.empty(stride, np.int16)
        shapes = int32s(state, 0) + 4
        habits, seen = shapes + stride * class_count, int32s(state, 0) + 2 * stride * class_count
        position, label = int64s(beats.positions, count), int64s(beats.classes, count)
        taps, scratch = int32s(QUARTER_TAPS, 24), int16s(features, stride)
        done: cy.longlong = 0
        with cy.nogil:
            for beat in range(count):
                centre, quarter = position[beat] >> 2, position[beat] & 3
                start = max(0, _beat_start(position, beat, before))
                stop = min(centre + after, _beat_start(position, beat + 1, before) if beat + 1 < count else self._n)
                at = stride * label[beat] + start - centre + before
                # The beat lies `quarter` later than its template, so the template is read that much earlier.
                _lay_template(shapes + at - (quarter > 0), taps + 6 * (-quarter & 3), self._template + start, stop - start)
                memcpy(self._habit + start, habits + at, 4 * (stop - start))
                self._advance(windows, done, stop, predict)
                done = stop
                seen[label[beat]] = min(seen[label[beat]] + 1, memory)
                for i in range(stop - start):
                    scratch[i] = self._surprise[start + i] + self._template[start + i]
                _learn_shape(shapes + at, scratch, taps + 6 * quarter, stop - start, 256 // seen[label[beat]])
                if predict:
                    _learn_habit(habits + at, self._folded + start, stop - start, 256 // seen[label[beat]])
            self._advance(windows, done, self._n, predict)

    @cy.cfunc
    @cy.nogil
    @cy.exceptval(check=False)
    def _advance(self, windows: cy.pp_short, start: cy.Py_ssize_t, stop: cy.Py_ssize_t, predict: cy.bint) -> cy.void:
        values, surprise, template, up, down = self._values, self._surprise, self._template, self._up, self._down
        if not predict:
            for i in range(start, stop):
                surprise[i] = _feature(values[i], up, down) - template[i]
        elif self._stream is None:
            for i in range(start, stop):
                self._step(windows, i, False)
        else:
            for i in range(start, stop):
                self._step(windows, i, True)

    @cy.cfunc
    @cy.inline
    @cy.nogil
    @cy.exceptval(check=False)
    def _step(self, windows: cy.pp_short, i: cy.Py_ssize_t, reading: cy.bint) -> cy.void:
        w, guide = self._weights, self._guide
        beside: cy.longlong = min(guide[i - 1] + 2 * guide[i] + guide[i + 1], _LARGEST_SIZE)
        habit: cy.longlong = self._habit[i] if self._habit[i] else self._slow
        scale: cy.longlong = (
            w[0] * self._fast + w[1] * self._slow + w[2] * habit + w[3] * 16 * beside
            + w[4] * abs(cy.cast(cy.longlong, self._template[i])) + w[5] * 128
        ) >> 9  # fmt: skip
        context = _context(scale + 4)

        row = cy.declare(cy.short[512])
        for k in range(self._window_count):
            memcpy(row + 8 * k, windows[k] + i, 16)
        length = 8 * self._window_count
        coefficients = self._coefficients + self._rows[context]
        total: cy.int = 0
        for k in range(length):
            total += row[k] * coefficients[k]
        # The last two samples stay out of the vector loop, which would have to wait for their stores.
        total += self._surprise[i - 1] * coefficients[length] + self._surprise[i - 2] * coefficients[length + 1]
        halves = cy.cast(cy.longlong, total) * (1 << 25) >> self._shift
        expected: cy.uint = (halves + 1) >> 1
        flip: cy.uint = -(halves & 1)  # all ones if it was rounded up: then a lower value is the likelier

        folded: cy.uint
        if reading:
            folded = _read(self._stream, context)
            negated: cy.uint = (folded >> 1) ^ -(folded & 1)
            self._values[i] = expected - ((negated ^ flip) - flip)
        else:
            negated = ((expected - self._values[i]) ^ flip) - flip
            folded = negated << 1 ^ -(negated >> 31)
            self._contexts[i] = context
        self._folded[i] = folded
        self._surprise[i] = _feature(self._values[i], self._up, self._down) - self._template[i]
        size: cy.longlong = cy.cast(cy.longlong, folded) << 6
        self._fast += (size - self._fast) >> 2
        self._slow += (size - self._slow) >> 5


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _context(scale: cy.longlong) -> cy.int:
    octaves: cy.int = 0
    while scale >= 4096:
        scale >>= 1
        octaves += 1
    return min(_CONTEXT_OF[scale] + 4 * octaves, CONTEXTS - 1)


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _feature(value: cy.int, up: cy.int, down: cy.int) -> cy.int:
    return max(-_LIMIT, min(_LIMIT, cy.cast(cy.longlong, value >> down) * (1 << up)))


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _read(stream: Stream, context: cy.int) -> cy.uint:
    table = stream.tables + context
    if not table.due:
        rebuild(table, context, stream.tokens)
    slot: cy.int = stream.state & 65535
    token: cy.int = table.first_token[slot >> 8]
    while slot >= table.start[token + 1]:
        token += 1
    _refill(stream, (table.start[token + 1] - table.start[token]) * (stream.state >> 16) + (slot - table.start[token]))
    table.count[token] += COUNT_UNIT
    table.due -= 1
    if token < DIRECT_TOKENS:
        return token
    extra_bits: cy.int = 3 + (token - DIRECT_TOKENS) // 4
    folded: cy.uint = cy.cast(cy.uint, 4 + (token & 3)) << extra_bits | (stream.state & ((1 << extra_bits) - 1))
    _refill(stream, stream.state >> extra_bits)
    return folded


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _refill(stream: Stream, state: cy.ulonglong) -> cy.void:
    if not state >> 32:
        state = state << 32 | stream.words[min(stream.at, stream.count)]
        stream.at += 1
    stream.state = state


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _beat_start(position: cy.p_longlong, beat: cy.Py_ssize_t, before: cy.longlong) -> cy.longlong:
    """A beat takes over `before` samples ahead of its position, but leaves five eighths of a short interval."""
    centre = position[beat] >> 2
    return centre - (min(before, 3 * (centre - (position[beat - 1] >> 2)) >> 3) if beat else before)


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _lay_template(shape: cy.p_int, taps: cy.p_int, out: cy.p_short, count: cy.Py_ssize_t) -> cy.void:
    """A shape has eight more fraction bits than a feature."""
    a, b, c, d, e, f = taps[0], taps[1], taps[2], taps[3], taps[4], taps[5]
    for i in range(count):
        total: cy.int = a * shape[i - 2] + b * shape[i - 1] + c * shape[i] + d * shape[i + 1] + e * shape[i + 2] + f * shape[i + 3]
        out[i] = max(-_LIMIT, min(_LIMIT, (total + 8192) >> 14))


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _learn_shape(shape: cy.p_int, x: cy.p_short, taps: cy.p_int, count: cy.Py_ssize_t, rate: cy.int) -> cy.void:
    a: cy.short = taps[0]
    b: cy.short = taps[1]
    c: cy.short = taps[2]
    d: cy.short = taps[3]
    e: cy.short = taps[4]
    f: cy.short = taps[5]
    for i in range(2, count - 3):
        aligned: cy.int = a * x[i - 2] + b * x[i - 1] + c * x[i] + d * x[i + 1] + e * x[i + 2] + f * x[i + 3]
        shape[i] += (aligned - (shape[i] >> 2)) * rate >> 6


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _learn_habit(habit: cy.p_int, folded: cy.p_uint, count: cy.Py_ssize_t, rate: cy.int) -> cy.void:
    for i in range(count):
        size: cy.int = min(folded[i], _LARGEST_SIZE >> 2) << 6
        habit[i] += (size - habit[i]) * rate >> 8
