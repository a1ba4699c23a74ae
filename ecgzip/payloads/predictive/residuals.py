"""The predictive payload's loop over one channel, from the rANS stream to samples.

Arithmetic on samples and on the weighted sum wraps at 32 bits.
"""

import cython as cy
import numpy as np
from cython.cimports.ecgzip.payloads.predictive.running_template import (
    beat_start,
    lay_template,
    learn_profile,
    learn_shape,
)
from cython.cimports.ecgzip.payloads.predictive.scale import FAST_SHIFT, FIRST_MEAN, SLOW_SHIFT, followed
from cython.cimports.ecgzip.payloads.predictive.token_tables import CONTEXTS, COUNT_UNIT, DIRECT_TOKENS, Table, rebuild
from cython.cimports.ecgzip.system.native import int16s, int32s, int64s, octets
from cython.cimports.libc.string import memcpy

from ecgzip.errors import DamagedError
from ecgzip.model.record import Samples
from ecgzip.payloads.binary_coder.beat_grid import QUARTER_TAPS, Beats
from ecgzip.payloads.predictive.predictor import MARGIN, MOST_WINDOWS, Predictor, Tracks
from ecgzip.payloads.predictive.token_tables import new_tables

# Four contexts an octave of a scale, which is 4 + 16 times the expected size of a residual.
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
    other: cy.ulonglong  # two states take turns, so that one residual need not wait for the last

    def __init__(self, data: bytes, tokens: int) -> None:
        if len(data) < 16 or len(data) % 4:
            raise DamagedError("its residuals are not whole words")
        spare = bytes(4 * (2 * 512 + 2))  # the end is tested only once in 512 residuals
        words, memory = np.frombuffer(data + spare, "<i4").astype(np.int32, copy=False), new_tables()
        self._arrays = words, memory
        self.count, self.tokens, self.at = len(data) // 4, tokens, 4
        self.words = cy.cast(cy.p_uint, int32s(words, self.count + 1))
        self.tables = cy.cast(cy.pointer[Table], octets(memory, 0))
        self.state = cy.cast(cy.ulonglong, self.words[0]) << 32 | self.words[1]
        self.other = cy.cast(cy.ulonglong, self.words[2]) << 32 | self.words[3]

    def finish(self) -> None:
        if self.at != self.count or self.state != 1 << 32 or self.other != 1 << 32:
            raise DamagedError("its residuals do not end where the payload does")


@cy.final
@cy.cclass
class ChannelPass:
    """One pass over a channel. It fills `current`, the tracks that this and later channels are predicted from."""

    _arrays: object
    _n: cy.Py_ssize_t
    _stream: Stream
    _values: cy.p_int  # what is predicted: a channel's differences, or what its mix leaves
    _deviation: cy.p_short
    _template: cy.p_short
    _folded: cy.p_uint
    _guide: cy.p_uint
    _up: cy.int  # the shifts from a value to its feature
    _down: cy.int
    _shift: cy.int  # and from a weighted sum to a prediction
    _windows = cy.declare(cy.p_short[66])
    _window_count: cy.int  # two, and then fours
    _sets = cy.declare(cy.p_short[160])  # for each context: the two single coefficients, six unused, the windows'
    _weights = cy.declare(cy.uint[6])  # as in ScaleWeights
    _known_scale = cy.declare(cy.uint[512])  # the part of the scale that is known ahead, for the samples at hand
    _fast: cy.longlong
    _slow: cy.longlong

    def __init__(self, values: Samples, predictor: Predictor, current: Tracks, earlier: list[Tracks]) -> None:
        n: cy.Py_ssize_t = len(values)
        margin: cy.Py_ssize_t = MARGIN
        count: cy.int = len(predictor.windows)
        if count > MOST_WINDOWS or [
            window for window in predictor.windows if not -margin <= window.offset <= margin - 8
        ]:
            raise ValueError("the predictor's windows are out of range")
        self._n, self._values, self._window_count = n, int32s(values, n), (count + 1) // 4 * 4 + 2
        self._deviation = int16s(current.deviation, n + 2 * margin) + margin
        self._template = int16s(current.template, n + 2 * margin) + margin
        self._folded = cy.cast(cy.p_uint, int32s(current.folded, n + 2)) + 1
        if predictor.guide:
            self._guide = cy.cast(cy.p_uint, int32s(earlier[-predictor.guide].folded, n + 2)) + 1
        for k in range(self._window_count):
            self._windows[k] = self._template
        for k in range(count):
            offset: cy.Py_ssize_t = predictor.windows[k].offset
            self._windows[k] = int16s(predictor.windows[k].track_of(current, earlier), n + 2 * margin) + margin + offset

        thresholds = [*predictor.thresholds, CONTEXTS]
        width: cy.int = 8 * self._window_count + 8
        table = np.zeros((len(thresholds), width), np.int16)
        table[:, :2], table[:, 8 : 8 + 8 * count] = predictor.coefficients[:, :2], predictor.coefficients[:, 2:]
        first: cy.p_short = int16s(table, 0)
        context: cy.int = 0
        for threshold in thresholds:
            end: cy.int = min(threshold, CONTEXTS)
            while context < end:
                self._sets[context] = first
                context += 1
            first += width
        self._arrays = values, current, list(earlier), table
        self._weights = list(predictor.scale_weights)
        self._up, self._down = max(predictor.exponent, 0), max(-predictor.exponent, 0)
        self._shift = 24 + predictor.exponent + predictor.precision
        self._fast = self._slow = FIRST_MEAN

    def run(self, beats: Beats, memory: cy.int, stream: Stream) -> None:
        """Reads the values from `stream`."""
        self._stream = stream
        count: cy.Py_ssize_t = len(beats.positions) if memory else 0
        before: cy.longlong = beats.before
        after: cy.longlong = beats.after
        stride: cy.Py_ssize_t = before + after + 8
        class_count: cy.Py_ssize_t = beats.class_count if count else 0
        state, features = np.zeros((2 * stride + 1) * class_count, np.int32), np.empty(stride, np.int16)
        shapes: cy.p_int = int32s(state, 0)
        profiles, seen = shapes + stride * class_count, shapes + 2 * stride * class_count
        position, label = int64s(beats.positions, count), int64s(beats.classes, count)
        taps, scratch = int32s(QUARTER_TAPS, 24), int16s(features, stride)
        done: cy.longlong = 0
        with cy.nogil:
            for beat in range(count):
                centre, quarter, kind = position[beat] >> 2, position[beat] & 3, label[beat]
                start = max(0, beat_start(position, beat, before))
                stop = min(centre + after, beat_start(position, beat + 1, before) if beat + 1 < count else self._n)
                at = stride * kind + 4 + start - centre + before
                self._advance(done, start, cy.NULL)
                if not seen[kind]:
                    for i in range(stride):
                        profiles[stride * kind + i] = min(self._slow, 65535 << 6)
                # The beat lies `quarter` later than its template, so the template is read that much earlier.
                lay_template(
                    shapes + at - (quarter > 0), taps + 6 * (-quarter & 3), self._template + start, stop - start
                )
                self._advance(start, stop, profiles + at)
                done = stop
                seen[kind] = min(seen[kind] + 1, memory)
                for i in range(stop - start):
                    scratch[i] = self._deviation[start + i] + self._template[start + i]
                learn_shape(shapes + at, scratch, taps + 6 * quarter, stop - start, 256 // seen[kind])
                learn_profile(profiles + at, self._folded + start, stop - start, 256 // min(seen[kind] + 1, memory))
            self._advance(done, self._n, cy.NULL)

    @cy.cfunc
    @cy.nogil
    @cy.exceptval(check=False)
    def _advance(self, start: cy.Py_ssize_t, stop: cy.Py_ssize_t, profile: cy.p_int) -> cy.void:
        """`profile` is that of the sample at `start`; outside beats there is none, and the slow mean stands in."""
        slow_weight: cy.longlong = self._weights[1] + (0 if profile else self._weights[2])
        for first in range(start, stop, 512):
            end = min(stop, first + 512)
            self._sum_known_scale(first, end - first, profile + (first - start) if profile else cy.NULL)
            self._read_values(first, end, slow_weight)

    @cy.cfunc
    @cy.nogil
    @cy.exceptval(check=False)
    def _sum_known_scale(self, first: cy.Py_ssize_t, count: cy.Py_ssize_t, profile: cy.p_int) -> cy.void:
        """The terms of the scale that wait for none of these samples' residuals."""
        out: cy.p_uint = self._known_scale
        weight: cy.uint = 128 * self._weights[5] + (4 << 9)
        for i in range(count):
            out[i] = weight
        if profile:
            weight = self._weights[2]
            for i in range(count):
                out[i] += weight * profile[i]
        if self._guide and self._weights[3]:
            guide: cy.p_uint = self._guide + first
            weight = 16 * self._weights[3]
            for i in range(count):
                out[i] += weight * (guide[i - 1] + 2 * guide[i] + guide[i + 1])
        if self._weights[4]:
            template: cy.p_short = self._template + first
            weight = self._weights[4]
            for i in range(count):
                out[i] += weight * abs(cy.cast(cy.int, template[i]))

    @cy.cfunc
    @cy.nogil
    @cy.exceptval(check=False)
    def _read_values(self, start: cy.Py_ssize_t, stop: cy.Py_ssize_t, slow_weight: cy.longlong) -> cy.void:
        fast, slow, fast_weight = self._fast, self._slow, cy.cast(cy.longlong, self._weights[0])
        state, other, tables = self._stream.state, self._stream.other, self._stream.tables
        word: cy.p_uint = self._stream.words + min(self._stream.at, self._stream.count + 1)
        last: cy.int = self._deviation[start - 1]
        for i in range(start, stop):
            context = _context(fast_weight * fast + slow_weight * slow + self._known_scale[i - start])
            table: cy.pointer[Table] = tables + context
            if not table.due:
                rebuild(table, context, self._stream.tokens)
            slot: cy.uint = state & 65535
            token: cy.size_t = table.first_token[slot >> 6]
            while slot >= cy.cast(cy.uint, table.start[token + 1]):
                token += 1
            width: cy.uint = table.start[token + 1] - table.start[token]
            state = width * (state >> 16) + (slot - table.start[token])
            # Without a branch, which would be mispredicted once a word.
            spent: cy.ulonglong = (state >> 32) == 0
            state = state << (32 * spent) | (word[0] & -spent)
            word += spent
            table.count[token] += COUNT_UNIT
            table.due -= 1
            folded: cy.uint = token
            if token >= DIRECT_TOKENS:
                extra_bits: cy.int = 3 + (token - DIRECT_TOKENS) // 4
                folded = (4 + (token & 3)) << extra_bits | (state & ((1 << extra_bits) - 1))
                state >>= extra_bits
                if not state >> 32:
                    state = state << 32 | word[0]
                    word += 1
            fast = followed(fast, folded, FAST_SHIFT)
            slow = followed(slow, folded, SLOW_SHIFT)
            self._folded[i] = folded
            state, other = other, state

            halves = self._in_halves(self._weighted_sum(i, context, last))
            negated: cy.uint = (folded >> 1) ^ -(folded & 1)
            value: cy.int = (
                cy.cast(cy.uint, halves >> 1) - negated + ((2 * negated + 1) & -cy.cast(cy.uint, halves & 1))
            )
            self._values[i] = value
            last = _feature(value, self._up, self._down) - self._template[i]
            self._deviation[i] = last
        self._fast, self._slow, self._stream.at = fast, slow, word - self._stream.words
        self._stream.state, self._stream.other = state, other

    @cy.cfunc
    @cy.inline
    @cy.nogil
    @cy.exceptval(check=False)
    def _in_halves(self, total: cy.longlong) -> cy.longlong:
        """Twice the prediction, rounded down."""
        return total * (1 << 25) >> self._shift

    @cy.cfunc
    @cy.inline
    @cy.nogil
    @cy.exceptval(check=False)
    def _weighted_sum(self, i: cy.Py_ssize_t, context: cy.size_t, last: cy.int) -> cy.int:
        coefficients = self._sets[context]
        total: cy.int = _dot(self._windows, 2, i, coefficients + 8)
        for group in range(2, self._window_count, 4):
            total += _dot(self._windows + group, 4, i, coefficients + 8 + 8 * group)
        # The last two samples stay out of the vector code, which would have to wait for their stores.
        total += self._deviation[i - 2] * coefficients[1]
        return total + last * coefficients[0]


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _dot(windows: cy.pp_short, count: cy.int, i: cy.Py_ssize_t, coefficients: cy.p_short) -> cy.int:
    """With a constant count, up to four, this compiles to one multiply-add of eight pairs for each window."""
    row = cy.declare(cy.short[32])
    for k in range(count):
        memcpy(row + 8 * k, windows[k] + i, 16)
    total: cy.int = 0
    for k in range(8 * count):
        total += row[k] * coefficients[k]
    return total


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _context(weighted: cy.ulonglong) -> cy.size_t:
    scale = weighted >> 9
    if scale < 4096:
        return _CONTEXT_OF[scale]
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
    """Held to ±16383, as a template is, so that their difference fits 16 bits."""
    if not down and cy.cast(cy.uint, value + 1023) <= 2046:
        return value * (1 << up)
    return max(-16383, min(16383, cy.cast(cy.longlong, value >> down) * (1 << up)))
