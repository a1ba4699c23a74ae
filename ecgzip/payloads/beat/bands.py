"""Quantised wavelet coefficients: their model, its use for writing and reading, and quantising by its prices.

A coefficient's size is a few yes-or-no decisions. Each is coded by online logistic regression: its log-odds are a sum
of one learned weight for each of six contexts, so that every observation teaches all coefficients that share one.
"""

# C structs are types only to Cython.
# mypy: disable-error-code="valid-type, attr-defined"

from typing import Any

import cython as cy
import numpy as np
from cython.cimports.ecgzip.payloads.beat.band_layout import (
    BAND,
    DECISION,
    GROUPS,
    NEIGHBOURS,
    NUMBERS,
    PARENT,
    PHASE,
    PREVIOUS,
    QUANTISING,
    READING,
    RECENT,
    SETTLED,
    SIGNS,
    SPARSE,
    STATE_INTS,
    WRITING,
)
from cython.cimports.ecgzip.payloads.binary_coder.coder import (
    MODEL_CELLS,
    BinaryCoder,
    capped_bit_length,
    read_bit,
    written_bit,
)
from cython.cimports.ecgzip.system.native import doubles, int32s, int64s, octets
from cython.cimports.libc.math import log2
from cython.cimports.libc.string import memcpy

from ecgzip.errors import DamagedError
from ecgzip.model.record import Reals, Samples
from ecgzip.payloads.beat.band_contexts import parent_contexts, previous_contexts
from ecgzip.payloads.beat.wavelet import band_edges
from ecgzip.payloads.binary_coder.beat_grid import NO_BEATS, Beats

LARGEST = 1 << 29
_LARGEST = cy.declare(cy.int, LARGEST)

# Probability in 1/65536 for log-odds from -8 to 8 in 1/64: the logistic function, with (1 + x/256)^256 for e^x.
_SQUASH = cy.declare(cy.int[1024])
_BITS = cy.declare(cy.float[1024])  # what a decision of probability k/1024 costs
_RATES = cy.declare(cy.int[256])
_growth = cy.declare(cy.double)
for _k in range(1024):
    _growth = 1 + (_k - 511.5) / 16384
    for _ in range(8):
        _growth *= _growth
    _SQUASH[_k] = cy.cast(cy.int, 65536 * _growth / (1 + _growth))
    _BITS[_k] = -log2((_k + 0.5) / 1024)
_CELL_RATES = cy.declare(cy.int[256])
for _k in range(256):  # by how often a weight or a cell was used: it learns fast at first
    _RATES[_k] = 6000 // (_k + 12) + 3
    _CELL_RATES[_k] = 32768 // (_k + 2)
_BIT_LENGTHS = cy.declare(cy.uchar[4096])
for _k in range(4096):
    _BIT_LENGTHS[_k] = int(_k).bit_length()
_NEIGHBOUR_CONTEXTS = cy.declare(cy.uchar[256])  # by the last four sizes, each at most 3, the latest lowest
for _k in range(256):
    _NEIGHBOUR_CONTEXTS[_k] = 12 * (_k & 3) + 3 * (_k >> 2 & 3) + min(2, (_k >> 4 & 3) + (_k >> 6))

# The encoder's choices, in steps. A rounding below a half prefers the smaller number, which is cheaper.
_LONE = cy.declare(cy.double, 0.9)  # a smaller coefficient among zeros saves less error than its position costs
_ROUNDING = cy.declare(cy.double, 0.45)  # of coefficients too large for a comparison of prices to matter
_LONE_BITS = cy.declare(cy.double, 6)  # the least that such a one costs
_BAND_BITS = cy.declare(cy.double, 300)  # that the contexts of a long band take to learn that it is nearly all zeros
_ZEROS_PER_BIT = cy.declare(cy.double, 16)  # the same in a short one
# When it only counts bits, a number of size n is taken to cost about this much, plus so much an octave of n.
_CHANGE_BITS = cy.declare(cy.double, 1.5)
_CHANGE_OCTAVE_BITS = cy.declare(cy.double, 1.6)
_LARGE_BITS = cy.declare(cy.double, 1.0)
_LARGE_OCTAVE_BITS = cy.declare(cy.double, 1.8)


def fresh_state() -> Samples:
    """Weights start from the rule that large neighbours make a large coefficient likelier."""
    state = np.zeros(STATE_INTS, np.int32)
    weights = state[:GROUPS].reshape(3, -1, 2)[:, :, 0]
    near, parent = np.arange(48), np.arange(16)
    weights[:, :48] = 24576 * (near // 12 + near // 3 % 4 + near % 3 // 2)
    weights[:, 48:64] = 16384 * (parent // 4 + parent % 4 // 2)
    weights[:, 64:72] = 6144 * np.arange(8)
    weights[:, 72:88] = 16384 * (parent - 5)
    weights[:, 88:104] = -122880 - 65536 * np.arange(3)[:, None]
    return state


Band = cy.struct(
    indices=cy.p_int,
    count=cy.Py_ssize_t,
    level=cy.int,
    parents=cy.p_int,  # the next coarser band, if there is one
    last_parent=cy.Py_ssize_t,
    of_parents=cy.p_uchar,  # contexts
    of_previous=cy.p_uchar,
    exact=cy.p_double,  # the coefficients, when quantising
    per_step=cy.double,
)


@cy.final
@cy.cclass
class BandCoder:
    """Codes one set of coefficients, and teaches `state` as it goes. With no coder it quantises, and counts bits."""

    _coder: BinaryCoder
    _mode: cy.int
    _arrays: object
    _state: cy.p_int
    _positions: cy.p_longlong
    _classes: cy.p_longlong
    _beats: cy.Py_ssize_t
    _before: cy.longlong
    _length: cy.longlong
    _price: cy.double
    bits = cy.declare(cy.double, visibility="readonly")

    def __init__(self, state: Samples, coder: BinaryCoder | None, beats: Beats = NO_BEATS) -> None:
        self._arrays = state, beats
        self._coder, self._state = coder, int32s(state, STATE_INTS)
        self._mode = QUANTISING if coder is None else READING if coder.reading else WRITING
        self._beats, self._before, self._length = len(beats.positions), beats.before, beats.length
        self._positions, self._classes = int64s(beats.positions, self._beats), int64s(beats.classes, self._beats)

    def code(self, indices: Samples, levels: int, previous: Samples | None = None) -> None:
        """Writes the signed integers `indices`, or reads into them, which must then be zero."""
        self._run(indices, levels, previous, cy.NULL, 0.0)

    def quantise(
        self, exact: Reals, step: float, price: float, levels: int, previous: Samples | None, approximation: Samples
    ) -> Samples:
        """Greedily, each index after the given approximation for the least squared error, in steps, plus its price."""
        indices = np.zeros(len(exact), np.int32)
        indices[: len(approximation)] = approximation
        self._price = price
        self._run(indices, levels, previous, doubles(exact, len(exact)), 1 / step)
        return indices

    @cy.cfunc
    def _run(self, indices: Any, levels: cy.int, previous: Any, exact: cy.p_double, per_step: cy.double) -> None:
        q, edges = int32s(indices, len(indices)), band_edges(len(indices), levels)
        sound = self._approximation(q, edges[1])
        band = cy.declare(Band)
        for number in range(1, len(edges) - 1 if sound else 0):
            above: cy.Py_ssize_t = edges[number - 1]
            start: cy.Py_ssize_t = edges[number]
            band.indices, band.count, band.level = q + start, edges[number + 1] - start, len(edges) - 1 - number
            band.exact, band.per_step = exact + start if exact else cy.NULL, per_step
            # One flag spares a band of zeros its decisions.
            wanted = self._pays(band) if exact else _is_active(self._mode, band, 0, band.count)
            if not self._cell_bit(self._mode, self._state + GROUPS, wanted):
                continue
            band.parents, band.last_parent = q + above if above else cy.NULL, start - above - 1
            of_parents = parent_contexts(indices[above:start] if above else None, band.count)
            of_previous = previous_contexts(None if previous is None else previous[start:], band.count)
            band.of_parents, band.of_previous = octets(of_parents, band.count), octets(of_previous, band.count)
            with cy.nogil:
                if self._mode == READING:
                    sound = self._details(READING, band)
                elif self._mode == WRITING:
                    sound = self._details(WRITING, band)
                else:
                    sound = self._details(QUANTISING, band)
            if not sound:
                break
        if not sound:
            raise DamagedError("a coefficient is out of range")

    @cy.cfunc
    def _pays(self, band: Band) -> cy.int:
        """Whether the band's large coefficients save more error than they and the zeros between them cost."""
        saved: cy.double = -self._price * min(_BAND_BITS, band.count / _ZEROS_PER_BIT)
        for i in range(band.count):
            size = abs(band.exact[i]) * band.per_step
            if size > _LONE:
                saved += size * size - self._price * _LONE_BITS
                if saved > 0:
                    return 1
        return 0

    @cy.cfunc
    @cy.nogil
    @cy.exceptval(check=False)
    def _approximation(self, q: cy.p_int, count: cy.Py_ssize_t) -> cy.bint:
        last: cy.longlong = 0
        change: cy.longlong = 0
        for i in range(count):
            model: cy.p_int = self._state + NUMBERS + MODEL_CELLS * (8 + capped_bit_length(abs(change), 7))
            if self._mode == QUANTISING:
                change = q[i] - last
                self.bits += _CHANGE_BITS + _CHANGE_OCTAVE_BITS * log2(1 + abs(change))
            else:
                change = self._coder.integer(model, q[i] - last)
            last += change
            if abs(last) > _LARGEST:
                return False
            q[i] = last
        return True

    @cy.cfunc
    @cy.inline
    @cy.nogil
    @cy.exceptval(check=False)
    def _details(self, mode: cy.int, band: Band) -> cy.bint:
        q, level, state = band.indices, band.level, self._state
        weights = cy.declare(cy.p_int[6])  # of the first decision, in this coefficient's contexts
        sizes: cy.int = 0  # of the four coefficients before this one, two bits each
        one: cy.int = 0  # the signs of the two before
        two: cy.int = 0
        recent: cy.int = 0  # their running mean size, in 16384ths
        beat: cy.Py_ssize_t = -1
        shift: cy.int = max(level, capped_bit_length(self._length >> 6, 16))
        origin: cy.longlong = 0  # where the present beat's phases start
        following: cy.longlong = self._phase_origin(0)
        kind: cy.int = -1
        i: cy.Py_ssize_t = 0
        weights[4] = state + 2 * (BAND + level)
        while i < band.count:
            time: cy.longlong = (2 * i + 1) << (level - 1)
            while time >= following:
                beat += 1
                origin, following, kind = following, self._phase_origin(beat + 1), self._classes[beat] > 0
            phase: cy.int = 0 if kind < 0 else 64 * kind + min(63, 1 + ((time - origin) >> shift))

            # Where the band is sparse, one decision says that a whole group is zero.
            if not (i & 7 | sizes) and recent < SPARSE and i + 8 <= band.count:
                nearby: cy.int = _any_bits(band.of_parents + i, 12) | _any_bits(band.of_previous + i, 8)
                cell: cy.p_int = state + GROUPS + 512 * level + 4 * phase + 2 * nearby + (recent >= 256)
                if not self._cell_bit(mode, cell, _is_active(mode, band, i, 8)):
                    recent = recent * 5 >> 3
                    i += 8
                    continue

            weights[0] = state + 2 * (NEIGHBOURS + _NEIGHBOUR_CONTEXTS[sizes])
            weights[1] = state + 2 * (PARENT + band.of_parents[i])
            weights[2] = state + 2 * (PREVIOUS + (band.of_previous[i] & 7))
            weights[3] = state + 2 * (RECENT + _BIT_LENGTHS[recent >> 6])
            weights[5] = state + 2 * (PHASE + 128 * level + phase)
            if mode == QUANTISING:
                q[i] = self._cheapest(band.exact[i] * band.per_step, weights)

            wanted: cy.int = 0 if mode == READING else abs(q[i])
            if not self._decide(mode, weights, 0, wanted > 0):
                sizes, one, two, recent = sizes << 2 & 255, 0, one, recent - ((recent + 15) >> 4)
                i += 1
                continue
            parent: cy.int = band.parents[min(i >> 1, band.last_parent)] if band.parents else 0
            size: cy.longlong = 1
            if self._decide(mode, weights, 1, wanted > 1):
                size = 2
                if self._decide(mode, weights, 2, wanted > 2):
                    size = self._large(
                        mode, wanted, abs(parent) + (abs(q[i - 1]) if i else 0) + (abs(q[i - 2]) if i > 1 else 0)
                    )
                    if size > _LARGEST:
                        return False
            signs = 27 * level + 9 * one + 3 * two + _sign(parent if i & 1 else -parent) + 13
            one, two = 1 - 2 * self._cell_bit(mode, state + SIGNS + signs, mode != READING and q[i] < 0), one
            q[i] = one * size
            sizes = (sizes << 2 & 255) + min(size, 3)
            recent += (min(size, 15) << 10) - ((recent + 15) >> 4)
            i += 1
        return True

    @cy.cfunc
    @cy.nogil
    @cy.exceptval(check=False)
    def _large(self, mode: cy.int, size: cy.int, around: cy.int) -> cy.longlong:
        """A size of 3 or more. `around` is the sum of those of its parent and the two before it."""
        if mode == QUANTISING:
            self.bits += _LARGE_BITS + _LARGE_OCTAVE_BITS * log2(size - 2)
            return size
        model: cy.p_int = self._state + NUMBERS + MODEL_CELLS * _BIT_LENGTHS[min(127, around >> 2)]
        return 3 + self._coder.natural(model, max(0, size - 3))

    @cy.cfunc
    @cy.nogil
    @cy.exceptval(check=False)
    def _phase_origin(self, beat: cy.Py_ssize_t) -> cy.longlong:
        return (self._positions[beat] >> 2) - self._before // 2 if beat < self._beats else cy.cast(cy.longlong, 1) << 62

    @cy.cfunc
    @cy.inline
    @cy.nogil
    @cy.exceptval(check=False)
    def _cheapest(self, exact: cy.double, weights: cy.pp_int) -> cy.int:
        """Rate-distortion quantisation: of the integers up to the nearest, the one of least error plus price."""
        size = min(abs(exact), _LARGEST)
        if size < 0.5:
            return 0
        best: cy.int = cy.cast(cy.int, size + _ROUNDING)
        if size < 3:
            least: cy.double = 1e30
            spent: cy.double = 0
            for candidate in range(cy.cast(cy.int, size + 0.5) + 1):
                more: cy.int = 32768
                if candidate < 3:
                    more = _probability(weights, candidate)
                cost = (size - candidate) ** 2 + self._price * (spent + _BITS[(65535 - more) >> 6])
                if cost < least:
                    best, least = candidate, cost
                spent += _BITS[more >> 6] + (candidate == 0)
        return best if exact > 0 else -best

    @cy.cfunc
    @cy.inline
    @cy.nogil
    @cy.exceptval(check=False)
    def _bit(self, mode: cy.int, probability: cy.int, value: cy.int) -> cy.int:
        if mode == QUANTISING:
            self.bits += _BITS[(probability if value else 65535 - probability) >> 6]
            return value
        return read_bit(self._coder, probability) if mode == READING else written_bit(self._coder, probability, value)

    @cy.cfunc
    @cy.inline
    @cy.nogil
    @cy.exceptval(check=False)
    def _decide(self, mode: cy.int, weights: cy.pp_int, decision: cy.int, value: cy.int) -> cy.int:
        probability = _probability(weights, decision)
        value = self._bit(mode, probability, value)
        error: cy.int = ((value << 16) - probability) >> 4
        at: cy.Py_ssize_t = decision * DECISION
        # A phase's weight belongs to one band, whose own weight has therefore settled if that has.
        if (
            weights[0][at + 1] & weights[1][at + 1] & weights[2][at + 1] & weights[3][at + 1] & weights[5][at + 1]
            == SETTLED
        ):
            change = (error * _RATES[SETTLED] + 32) >> 6
            for k in range(6):
                weights[k][at] += change
        else:
            for k in range(6):
                uses = weights[k][at + 1]
                weights[k][at] += (error * _RATES[uses] + 32) >> 6
                weights[k][at + 1] = uses + (uses < SETTLED)
        return value

    @cy.cfunc
    @cy.inline
    @cy.nogil
    @cy.exceptval(check=False)
    def _cell_bit(self, mode: cy.int, cell: cy.p_int, value: cy.int) -> cy.int:
        """A cell for decisions that may be very one-sided: it settles at 1/257, and reaches the least probability."""
        probability: cy.int = (cell[0] >> 8) + 32768
        value = self._bit(mode, probability, value)
        seen: cy.int = cell[0] & 255
        up: cy.int = (65535 - probability) * _CELL_RATES[seen] >> 15
        down: cy.int = ((probability - 1) * _CELL_RATES[seen] + 32767) >> 15
        probability += ((up + down) & -value) - down  # without a branch, since signs cannot be foreseen
        cell[0] = (probability - 32768) * 256 + seen + (seen < 255)
        return value


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _probability(weights: cy.pp_int, decision: cy.int) -> cy.int:
    total: cy.int = 0
    for k in range(6):
        total += weights[k][decision * DECISION]
    return _SQUASH[max(0, min(1023, (total >> 10) + 512))]


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _any_bits(eight: cy.p_uchar, bits: cy.ulonglong) -> cy.int:
    """Whether any of eight contexts has one of these bits."""
    word = cy.declare(cy.ulonglong)
    memcpy(cy.address(word), eight, 8)
    ones: cy.ulonglong = 0x0101010101010101
    return word & bits * ones != 0


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _is_active(mode: cy.int, band: Band, first: cy.Py_ssize_t, count: cy.Py_ssize_t) -> cy.int:
    """Whether any of these indices is not zero, or any of their coefficients is worth coding among zeros."""
    least: cy.double = _LONE / band.per_step if mode == QUANTISING else 0
    for i in range(first, first if mode == READING else first + count):
        if abs(band.exact[i]) > least if mode == QUANTISING else band.indices[i] != 0:
            return 1
    return 0


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _sign(value: cy.int) -> cy.int:
    return (value > 0) - (value < 0)
