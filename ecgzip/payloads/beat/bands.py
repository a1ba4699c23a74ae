"""Quantised wavelet coefficients: their model, its use for writing and reading, and quantising by its prices.

A coefficient's size is a few yes-or-no decisions. Each is coded by online logistic regression: its log-odds are a sum
of one learned weight for each of six contexts, so that every observation teaches all coefficients that share one.
"""

import cython as cy
import numpy as np
from cython.cimports.ecgzip.payloads.binary_coder.coder import MODEL_CELLS, BinaryCoder, capped_bit_length, coded_bit
from cython.cimports.ecgzip.system.native import doubles, int32s, int64s
from cython.cimports.libc.math import floor, log2

from ecgzip.errors import DamagedError
from ecgzip.model.record import Reals, Samples
from ecgzip.payloads.beat.wavelet import band_edges
from ecgzip.payloads.binary_coder.beat_grid import NO_BEATS, Beats

LARGEST = 1 << 29
_LARGEST = cy.declare(cy.int, LARGEST)

# A decision's weights: where each context's lie. A weight is two ints: log-odds in 1/2^16, and how often it was used.
_NEIGHBOURS = cy.declare(cy.int, 0)  # 48: the sizes of the four coefficients before
_PARENT = cy.declare(cy.int, 48)  # 16: those of the coarser band at this time
_PREVIOUS = cy.declare(cy.int, 64)  # 8: those of the channel before
_RECENT = cy.declare(cy.int, 72)  # 16: the band's running mean size
_BAND = cy.declare(cy.int, 88)  # 16
_PHASE = cy.declare(cy.int, 104)  # 16 bands of 128: where in which kind of beat
_DECISION = cy.declare(cy.int, 2 * (104 + 16 * 128))
# After three decisions' weights come the cells of the binary coder.
_GROUPS = cy.declare(cy.int, 3 * _DECISION)  # 16 bands of 128 phases of 4
_SIGNS = cy.declare(cy.int, _GROUPS + 16 * 512)  # 16 bands of 27
_NUMBERS = cy.declare(cy.int, _SIGNS + 16 * 27)  # 8 models for large sizes and 8 for the approximation
_STATE_INTS = _NUMBERS + 16 * MODEL_CELLS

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
_SPARSE = cy.declare(cy.int, 2048)  # a running mean size of 1/8

# The encoder's choices, in steps. A rounding below a half prefers the smaller number, which is cheaper.
_LONE = cy.declare(cy.double, 0.9)  # a smaller coefficient among zeros saves less error than its position costs
_ROUNDING = cy.declare(cy.double, 0.45)  # of coefficients too large for a comparison of prices to matter
_CHANGE_ROUNDING = cy.declare(cy.double, 0.4)  # of the approximation's changes, where staying put is cheap
# When it only counts bits, a number of size n is taken to cost about this much, plus so much an octave of n.
_CHANGE_BITS = cy.declare(cy.double, 1.5)
_CHANGE_OCTAVE_BITS = cy.declare(cy.double, 1.6)
_LARGE_BITS = cy.declare(cy.double, 1.0)
_LARGE_OCTAVE_BITS = cy.declare(cy.double, 1.8)


def fresh_state() -> Samples:
    """Weights start from the rule that large neighbours make a large coefficient likelier."""
    state = np.zeros(_STATE_INTS, np.int32)
    weights = state[:_GROUPS].reshape(3, -1, 2)[:, :, 0]
    near, parent = np.arange(48), np.arange(16)
    weights[:, :48] = 24576 * (near // 12 + near // 3 % 4 + near % 3 // 2)
    weights[:, 48:64] = 16384 * (parent // 4 + parent % 4 // 2)
    weights[:, 64:72] = 6144 * np.arange(8)
    weights[:, 72:88] = 16384 * (parent - 5)
    weights[:, 88:104] = -122880 - 65536 * np.arange(3)[:, None]
    return state


@cy.final
@cy.cclass
class BandCoder:
    """Codes one set of coefficients, and teaches `state` as it goes. With no coder it only counts bits."""

    _coder: BinaryCoder
    _counting: cy.bint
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
        self._coder, self._counting, self._state = coder, coder is None, int32s(state, _STATE_INTS)
        self._beats, self._before, self._length = len(beats.positions), beats.before, beats.length
        self._positions, self._classes = int64s(beats.positions, self._beats), int64s(beats.classes, self._beats)

    def code(self, indices: Samples, levels: int, previous: Samples | None = None) -> None:
        """Writes the signed integers `indices`, or reads into them, which must then be zero."""
        self._run(indices, levels, previous, cy.NULL, 0.0)

    def quantise(
        self, exact: Reals, step: float, price: float, levels: int, previous: Samples | None = None
    ) -> Samples:
        """Greedily, each index for the least squared error, in steps, plus `price` times its bits."""
        indices = np.zeros(len(exact), np.int32)
        self._price = price
        self._run(indices, levels, previous, doubles(exact, len(exact)), 1 / step)
        return indices

    @cy.cfunc
    def _run(self, indices: object, levels: cy.int, previous: object, exact: cy.p_double, per_step: cy.double) -> None:
        count: cy.Py_ssize_t = len(indices)  # type: ignore[arg-type]
        q = int32s(indices, count)
        other: cy.p_int = cy.NULL if previous is None else int32s(previous, count)
        edges = band_edges(count, levels)
        if not self._approximation(q, edges[1], exact, per_step):
            raise DamagedError("a coefficient is out of range")
        for band in range(1, len(edges) - 1):
            start: cy.Py_ssize_t = edges[band]
            stop: cy.Py_ssize_t = edges[band + 1]
            above: cy.Py_ssize_t = edges[band - 1]
            level: cy.int = len(edges) - 1 - band
            if self._is_empty(q + start, stop - start, exact + start if exact else cy.NULL, per_step):
                continue
            with cy.nogil:
                sound = self._details(
                    q + start,
                    stop - start,
                    q + above if above else cy.NULL,
                    start - above,
                    other + start if other else cy.NULL,
                    level,
                    exact + start if exact else cy.NULL,
                    per_step,
                )
            if not sound:
                raise DamagedError("a coefficient is out of range")

    @cy.cfunc
    def _is_empty(self, q: cy.p_int, count: cy.Py_ssize_t, exact: cy.p_double, per_step: cy.double) -> cy.bint:
        """One flag spares a band of zeros its decisions."""
        return not self._cell_bit(
            self._state + _GROUPS, _stands_out(exact, count, per_step) if exact else _any(q, count)
        )

    @cy.cfunc
    @cy.nogil
    @cy.exceptval(check=False)
    def _approximation(self, q: cy.p_int, count: cy.Py_ssize_t, exact: cy.p_double, per_step: cy.double) -> cy.bint:
        last: cy.longlong = 0
        change: cy.longlong = 0
        for i in range(count):
            if exact:
                wanted = exact[i] * per_step - last
                rounded = last + floor(wanted + (_CHANGE_ROUNDING if wanted > 0 else 1 - _CHANGE_ROUNDING))
                q[i] = cy.cast(cy.int, max(-_LARGEST, min(_LARGEST, rounded)))
            model: cy.p_int = self._state + _NUMBERS + MODEL_CELLS * (8 + capped_bit_length(abs(change), 7))
            if self._counting:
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
    @cy.nogil
    @cy.exceptval(check=False)
    def _details(
        self,
        q: cy.p_int,
        count: cy.Py_ssize_t,
        parents: cy.p_int,
        parent_count: cy.Py_ssize_t,
        other: cy.p_int,
        level: cy.int,
        exact: cy.p_double,
        per_step: cy.double,
    ) -> cy.bint:
        """One band of details. `parents` are the next coarser band, `other` this band of the previous channel."""
        contexts = cy.declare(cy.Py_ssize_t[6])
        one: cy.int = 0  # the coefficients before this one
        two: cy.int = 0
        three: cy.int = 0
        four: cy.int = 0
        recent: cy.int = 0  # their running mean size, in 16384ths
        beat: cy.Py_ssize_t = -1
        shift: cy.int = max(level, capped_bit_length(self._length >> 6, 16))
        origin: cy.longlong = 0  # where the present beat's phases start
        following: cy.longlong = self._phase_origin(0)
        kind: cy.int = -1
        i: cy.Py_ssize_t = 0
        contexts[4] = _BAND + level
        while i < count:
            time: cy.longlong = (2 * i + 1) << (level - 1)
            while time >= following:
                beat += 1
                origin, following, kind = following, self._phase_origin(beat + 1), self._classes[beat] > 0
            phase: cy.int = 0 if kind < 0 else 64 * kind + min(63, 1 + ((time - origin) >> shift))

            # Where the band is sparse, one decision says that a whole group is zero.
            if not (i & 7 | one | two | three | four) and recent < _SPARSE and i + 8 <= count:
                active_nearby: cy.int = (
                    parents != cy.NULL and _any(parents + (i >> 1), min(4, parent_count - (i >> 1)))
                ) or (other != cy.NULL and _any(other + i, 8))
                cell: cy.p_int = self._state + _GROUPS + 512 * level + 4 * phase + 2 * active_nearby + (recent >= 256)
                if not self._cell_bit(cell, _stands_out(exact + i, 8, per_step) if exact else _any(q + i, 8)):
                    recent = recent * 5 >> 3
                    i += 8
                    continue

            parent: cy.int = 0
            parent_neighbour: cy.int = 0
            if parents:
                parent = parents[min(i >> 1, parent_count - 1)]
                parent_neighbour = parents[max(0, min((i >> 1) + 2 * (i & 1) - 1, parent_count - 1))]
            contexts[0] = _NEIGHBOURS + 12 * min(abs(one), 3) + 3 * min(abs(two), 3) + min(2, abs(three) + abs(four))
            contexts[1] = _PARENT + 4 * min(abs(parent), 3) + min(abs(parent_neighbour), 3)
            contexts[2] = _PREVIOUS
            if other:
                contexts[2] += min(
                    7, 2 * abs(other[i]) + (other[max(i - 1, 0)] != 0) + (other[min(i + 1, count - 1)] != 0)
                )
            contexts[3] = _RECENT + _BIT_LENGTHS[recent >> 6]
            contexts[5] = _PHASE + 128 * level + phase
            if exact:
                q[i] = self._cheapest(exact[i] * per_step, contexts)

            wanted: cy.int = abs(q[i])
            size: cy.longlong = self._decide(contexts, 0, wanted > 0)
            if size:
                size += self._decide(contexts, 1, wanted > 1)
                if size == 2:
                    size += self._decide(contexts, 2, wanted > 2)
                if size == 3:
                    expected = _BIT_LENGTHS[min(127, abs(one) + abs(two) + abs(parent) >> 2)]
                    if self._counting:
                        self.bits += _LARGE_BITS + _LARGE_OCTAVE_BITS * log2(wanted - 2)
                        size = wanted
                    else:
                        size += self._coder.natural(self._state + _NUMBERS + MODEL_CELLS * expected, wanted - 3)
                    if size > _LARGEST:
                        return False
                signs = 27 * level + 9 * _sign(one) + 3 * _sign(two) + _sign(parent if i & 1 else -parent) + 13
                q[i] = -size if self._cell_bit(self._state + _SIGNS + signs, q[i] < 0) else size
            one, two, three, four = q[i], one, two, three
            recent += (min(size, 15) << 10) - ((recent + 15) >> 4)
            i += 1
        return True

    @cy.cfunc
    @cy.nogil
    @cy.exceptval(check=False)
    def _phase_origin(self, beat: cy.Py_ssize_t) -> cy.longlong:
        return (self._positions[beat] >> 2) - self._before // 2 if beat < self._beats else cy.cast(cy.longlong, 1) << 62

    @cy.cfunc
    @cy.nogil
    @cy.exceptval(check=False)
    def _cheapest(self, exact: cy.double, contexts: cy.p_Py_ssize_t) -> cy.int:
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
                    more = self._probability(contexts, candidate)
                cost = (size - candidate) ** 2 + self._price * (spent + _BITS[(65535 - more) >> 6])
                if cost < least:
                    best, least = candidate, cost
                spent += _BITS[more >> 6] + (candidate == 0)
        return best if exact > 0 else -best

    @cy.cfunc
    @cy.inline
    @cy.nogil
    @cy.exceptval(check=False)
    def _probability(self, contexts: cy.p_Py_ssize_t, decision: cy.int) -> cy.int:
        weights = self._state + decision * _DECISION
        total: cy.int = 0
        for k in range(6):
            total += weights[2 * contexts[k]]
        return _SQUASH[max(0, min(1023, (total >> 10) + 512))]

    @cy.cfunc
    @cy.inline
    @cy.nogil
    @cy.exceptval(check=False)
    def _decide(self, contexts: cy.p_Py_ssize_t, decision: cy.int, value: cy.int) -> cy.int:
        probability = self._probability(contexts, decision)
        if self._counting:
            self.bits += _BITS[(probability if value else 65535 - probability) >> 6]
        else:
            value = coded_bit(self._coder, probability, value)
        error: cy.int = ((value << 16) - probability) >> 4
        weights = self._state + decision * _DECISION
        settled = (error * _RATES[255] + 32) >> 6
        for k in range(6):
            weight: cy.p_int = weights + 2 * contexts[k]
            if weight[1] == 255:
                weight[0] += settled
            else:
                weight[0] += (error * _RATES[weight[1]] + 32) >> 6
                weight[1] += 1
        return value

    @cy.cfunc
    @cy.inline
    @cy.nogil
    @cy.exceptval(check=False)
    def _cell_bit(self, cell: cy.p_int, value: cy.int) -> cy.int:
        """A cell for decisions that may be very one-sided: it settles at 1/257, and reaches the least probability."""
        probability: cy.int = (cell[0] >> 8) + 32768
        if self._counting:
            self.bits += _BITS[(probability if value else 65535 - probability) >> 6]
        else:
            value = coded_bit(self._coder, probability, value)
        seen: cy.int = cell[0] & 255
        if value:
            probability += (65535 - probability) * _CELL_RATES[seen] >> 15
        else:
            probability -= ((probability - 1) * _CELL_RATES[seen] + 32767) >> 15
        cell[0] = (probability - 32768) * 256 + seen + (seen < 255)
        return value


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _any(indices: cy.p_int, count: cy.Py_ssize_t) -> cy.bint:
    found: cy.int = 0
    for i in range(count):
        found |= indices[i]
    return found != 0


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _stands_out(exact: cy.p_double, count: cy.Py_ssize_t, per_step: cy.double) -> cy.bint:
    """Whether any of these is large enough to be worth coding among zeros."""
    largest: cy.double = 0
    for i in range(count):
        largest = max(largest, abs(exact[i]))
    return largest * per_step > _LONE


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _sign(value: cy.int) -> cy.int:
    return (value > 0) - (value < 0)
