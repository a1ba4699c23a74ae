"""Decodes the lanes payload: all of a part's samples, or those of some stretches.

From the bytes to the samples it is one call on C structs, during which other threads run.
"""

import cython as cy
import numpy as np
from cython.cimports.ecgzip.payloads.binary_coder.coder import BinaryCoder, damaged
from cython.cimports.ecgzip.payloads.lanes.beats import find_runs, lay_places
from cython.cimports.ecgzip.payloads.lanes.lockstep import Plan, decode_rows
from cython.cimports.ecgzip.payloads.lanes.model import Parameters, allocate_parameters
from cython.cimports.ecgzip.payloads.lanes.numbers import (
    LANES,
    LONGEST_STRAND,
    MOST_CHANNELS,
    MOST_LANES,
    MOST_STRANDS,
    RELATIVE,
    RESIDUAL,
    SHORTEST_STRAND,
    SLOTS,
    SPARE_ROWS,
    TABLES,
)
from cython.cimports.ecgzip.payloads.lanes.parameters import code_parameters
from cython.cimports.ecgzip.payloads.lanes.part import Workspace
from cython.cimports.ecgzip.payloads.lanes.plan import make_plan, new_track
from cython.cimports.ecgzip.payloads.lanes.strands import add_checks, fraction_places, join_strands, look_up, mix_levels
from cython.cimports.ecgzip.payloads.lanes.streams import is_finished, open_streams
from cython.cimports.ecgzip.payloads.lanes.tables import fill_slots
from cython.cimports.ecgzip.payloads.lanes.templates import set_expectations
from cython.cimports.ecgzip.system.arena import Arena, allocate, allocate_zeros, release
from cython.cimports.ecgzip.system.native import int32s, octets
from cython.cimports.libc.string import memset

from ecgzip.errors import DamagedError
from ecgzip.model.record import Samples
from ecgzip.payloads import Part
from ecgzip.payloads.lanes.layout import Layout
from ecgzip.system.fields import Cursor, within


def decode(part: Part, count: int, first: int) -> list[Samples]:
    decoder = Stretches(part, count)
    return list(decoder.checked(range(decoder.layout.stretches)))


@cy.cclass
class Stretches:
    """A part, ready to decode any of its stretches. After its first decode, threads can share it."""

    def __init__(self, part: Part, count: cy.Py_ssize_t) -> None:
        cursor = Cursor(part.parameters)
        stretches: cy.Py_ssize_t = cursor.varint("the count of stretches", 1, count)
        strands: cy.Py_ssize_t = cursor.varint("the strands of a stretch", 1, MOST_STRANDS)
        length: cy.Py_ssize_t = (count + stretches * strands - 1) // (stretches * strands)
        if (length < SHORTEST_STRAND and stretches * strands > 1) or length > LONGEST_STRAND:
            within(length, SHORTEST_STRAND, LONGEST_STRAND, "a strand's length")
        if (stretches * strands - 1) * length >= count:
            within((stretches * strands - 1) * length, 0, count - 1, "the last strand's start")
        self.checks, self.plain = cursor.take(4 * stretches), cursor.sized()
        self.check_bytes, self.plain_bits = octets(self.checks, 4 * stretches), octets(self.plain, 0)
        self.data, self.is_whole, self.coder = (
            part.data,
            type(part.data) is bytes,
            BinaryCoder(cursor.take(cursor.left)),
        )
        self.plain_size, self.data_size = len(self.plain), len(self.data)
        self.part.samples, self.part.stretches, self.part.strands, self.part.length = count, stretches, strands, length
        self.part.all_strands, self.part.channel_count = stretches * strands, part.channels
        if not 0 < self.part.channel_count <= MOST_CHANNELS:
            raise ValueError("a part has too many channels")

    def __dealloc__(self) -> None:
        release(cy.address(self.part.arena))

    @property
    def layout(self) -> Layout:
        return Layout(self.part.samples, self.part.stretches, self.part.strands)

    @property
    def sizes(self) -> list[int]:
        """The bytes of each stretch, which lie in turn in the part's data."""
        self.prepare()
        each = self.part.strands
        return [self.offsets[(k + 1) * each] - self.offsets[k * each] for k in range(self.part.stretches)]

    def checked(self, stretches: range) -> Samples:
        """Their samples, with a row for each channel. Raises DamagedError unless all are sound."""
        return self.decoded(stretches.start, max(stretches.start, stretches.stop), cy.NULL)

    def soundness(self) -> list[bool]:
        """Of every stretch."""
        sound = bytearray(self.part.stretches)
        self.decoded(0, self.part.stretches, octets(sound, self.part.stretches))
        return list(map(bool, sound))

    def samples_in(self, first: cy.Py_ssize_t, end: cy.Py_ssize_t) -> cy.Py_ssize_t:
        span: cy.Py_ssize_t = self.part.length * self.part.strands
        return min(end * span, self.part.samples) - min(first * span, self.part.samples)

    def data_of(self, first: cy.Py_ssize_t, end: cy.Py_ssize_t) -> object:
        """The bytes that `fill` needs. If they are still in their file, only those of these stretches are read."""
        if self.is_whole:
            return self.data
        with cy.nogil:
            self.prepare()
        start, stop = self.offsets[first * self.part.strands], self.offsets[end * self.part.strands]
        data = bytes(self.data[start:stop])
        octets(data, stop - start)  # which checks their length
        return data

    def decoded(self, first: cy.Py_ssize_t, end: cy.Py_ssize_t, sound: cy.p_uchar) -> Samples:
        if not 0 <= first <= end <= self.part.stretches:
            raise IndexError("a part has no such stretches")
        table, data = (
            np.empty((self.part.channel_count, self.samples_in(first, end)), np.int32),
            self.data_of(first, end),
        )
        out, source = int32s(table, 0), octets(data, 0)
        with cy.nogil:
            unsound = self.fill(first, end, source, out, sound)
        if unsound and not sound:
            raise DamagedError("its samples are not those that were encoded")
        return table

    def discard(self) -> cy.void:
        """Frees its memory at once. It decodes nothing afterwards."""
        self.is_prepared, self.is_spoilt = False, True
        release(cy.address(self.part.arena))

    def prepare(self) -> cy.int:
        """Reads the parameters, and works out all that the stretches share."""
        if self.is_prepared:
            return 0
        if self.is_spoilt:
            damaged(b"its parameters cannot be read")
        part, arena, self.is_spoilt = cy.address(self.part), cy.address(self.part.arena), True
        allocate_parameters(part)
        for i in range(4 * part.stretches):
            part.checks[i // 4] |= cy.cast(cy.uint, self.check_bytes[i]) << 8 * (i & 3)
        self.offsets = cy.cast(cy.p_longlong, allocate_zeros(arena, 8 * (part.all_strands + 1)))
        code_parameters(self.coder, part, self.plain_bits, cy.address(self.plain_size))
        if self.coder.at != self.coder.size + 3:
            damaged(b"its coded data does not end where the payload does")
        for strand in range(part.all_strands):
            self.offsets[strand + 1] = self.offsets[strand] + 2 * part.words[strand]
        if self.offsets[part.all_strands] != self.data_size:
            damaged(b"its strands do not end where the payload does")
        self.slots = cy.cast(cy.p_uint, allocate(arena, 4 * (TABLES * SLOTS + 16)))
        fill_slots(cy.address(part.tables), self.slots, self.tokens)
        find_runs(part)
        for number in range(part.channel_count):
            set_expectations(part, part.channels + number)
        self.is_prepared = True
        return 0

    def fill(
        self,
        first: cy.Py_ssize_t,
        end: cy.Py_ssize_t,
        data: cy.p_uchar,
        out: cy.p_int,
        sound: cy.p_uchar,
    ) -> cy.Py_ssize_t:
        """Decodes as many stretches at a time as fill the lanes, and returns how many were not sound.

        `out` gets a row for each channel. Without `sound`, it stops at the first that is not.
        """
        self.prepare()
        if first == end:
            return 0
        part, each, flags = cy.address(self.part), self.part.strands, cy.declare(cy.uchar[32])
        stride: cy.Py_ssize_t = self.samples_in(first, end)
        data += self.offsets[first * each] if self.is_whole else 0
        arena, work = cy.declare(Arena), cy.declare(Workspace)
        arena.latest = cy.NULL
        unsound: cy.Py_ssize_t = 0
        try:
            lanes: cy.Py_ssize_t = max(_lanes_for((end - first) * each), _lanes_for(each))
            most: cy.longlong = 0
            for low in range(first, end):
                most = max(most, self.offsets[min(low + lanes // each, end) * each] - self.offsets[low * each])
            _set_up(cy.address(work), part, lanes, most // 2, cy.address(arena))
            work.streams.slots, work.streams.tokens = self.slots, self.tokens
            low = first
            while low < end and (sound or not unsound):
                count: cy.Py_ssize_t = min(lanes // each, end - low)
                source: cy.p_uchar = data + (self.offsets[low * each] - self.offsets[first * each])
                open_streams(cy.address(work.streams), source, part.words + low * each, count * each)
                _decode_batch(
                    cy.address(work), part, low, count, out + (low - first) * each * part.length, stride, flags
                )
                for k in range(count):
                    unsound += not flags[k]
                    if sound:
                        sound[low - first + k] = flags[k]
                low += count
        finally:
            release(cy.address(arena))
        return unsound


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _lanes_for(strands: cy.Py_ssize_t) -> cy.Py_ssize_t:
    """An idle lane takes as long as a busy one. But the more lanes, the less each waits for its table."""
    if strands <= LANES // 2:
        return LANES // 2
    return MOST_LANES if (-strands & MOST_LANES - 1) < LANES else LANES


@cy.cfunc
@cy.nogil
@cy.exceptval(-1, check=False)
def _set_up(
    work: cy.pointer[Workspace],
    part: cy.pointer[Parameters],
    lanes: cy.Py_ssize_t,
    words: cy.Py_ssize_t,
    arena: cy.pointer[Arena],
) -> cy.int:
    """A track is kept only if a later channel reads it, or if its channel learns from it."""
    needed = cy.declare(cy.int[32])  # a bit for each track
    size: cy.Py_ssize_t = part.length * lanes
    memset(work, 0, cy.sizeof(Workspace))
    work.lanes = lanes
    work.streams.words = cy.cast(cy.p_uint, allocate(arena, 4 * (words + 1)))  # a lane looks ahead even at its end
    for number in range(part.channel_count):
        channel, needed[number] = part.channels + number, 0
        for k in range(channel.tap_count):
            needed[number - channel.taps[k].back] |= (channel.taps[k].back > 0) << channel.taps[k].track
        needed[number - channel.guide] |= (channel.guide > 0) << RESIDUAL
        for k in range(channel.window_count):
            needed[number] |= 1 << RELATIVE
            needed[number - channel.windows[k].back] |= 1 << RELATIVE
        if channel.alphabet.size:
            work.levels[number] = cy.cast(cy.p_int, allocate(arena, 4 * size))
        if channel.mix.count and not work.base:
            work.base, work.fractions = (
                cy.cast(cy.p_int, allocate(arena, 4 * size)),
                cy.cast(cy.p_uchar, allocate(arena, size)),
            )
            work.mix_places = cy.cast(cy.p_ushort, allocate(arena, 2 * (size + SPARE_ROWS * lanes)))
        if channel.has_templates and not work.beat_places:
            work.beat_places = cy.cast(cy.p_ushort, allocate_zeros(arena, 2 * (size + SPARE_ROWS * lanes)))
    for number in range(part.channel_count):
        for kind in range(4):
            if needed[number] >> kind & 1:
                work.tracks[number].first[kind] = new_track(arena, part.length, lanes, 1)
    return 0


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _decode_batch(
    work: cy.pointer[Workspace],
    part: cy.pointer[Parameters],
    stretch: cy.Py_ssize_t,
    stretches: cy.Py_ssize_t,
    out: cy.p_int,
    stride: cy.Py_ssize_t,
    sound: cy.p_uchar,
) -> cy.void:
    """Decodes the stretches whose streams are open, and says which of them are sound."""
    each, length, lanes = part.strands, part.length, work.lanes
    first: cy.Py_ssize_t = stretch * each * length
    count: cy.Py_ssize_t = min(stretches * each * length, part.samples - first)
    starts, firsts, checks = cy.declare(cy.longlong[32]), cy.declare(cy.int[32]), cy.declare(cy.uint[32])
    levels, plan, streams = cy.declare(cy.p_int[32]), cy.declare(Plan), cy.address(work.streams)
    for lane in range(MOST_LANES):
        starts[lane], firsts[lane], checks[lane] = first + lane * length, 0, 0
    if work.beat_places:
        lay_places(cy.address(part.grid), starts, stretches * each, length, lanes, work.beat_places)
    for lane in range(MOST_LANES):
        starts[lane] -= first
    for number in range(part.channel_count):
        channel, samples = part.channels + number, out + number * stride
        level: cy.p_int = work.levels[number] if channel.alphabet.size else samples
        levels[number] = level
        make_plan(cy.address(plan), part, number, work.tracks, lanes, 0)
        plan.lowest, plan.highest = part.tables.lowest, part.tables.highest
        if channel.mix.count:
            mix_levels(cy.address(channel.mix), levels + number, count, work.base, work.fractions)
            fraction_places(work.fractions, count, starts, stretches * each, length, lanes, work.mix_places)
            plan.places = work.mix_places
            decode_rows(cy.address(plan), streams, cy.NULL, level, count)
            base = cy.cast(cy.p_uint, work.base)
            for t in range(count):
                level[t] = cy.cast(cy.uint, level[t]) + base[t]
        else:
            for k in range(stretches):
                firsts[k * each] = channel.firsts[stretch + k]
            plan.places = work.beat_places if channel.has_templates else cy.NULL
            decode_rows(cy.address(plan), streams, firsts, level, count)
            join_strands(level, count, length, each)
        if channel.alphabet.size:
            look_up(cy.address(channel.alphabet), level, count, samples)
        add_checks(samples, count, number * part.samples + first, each * length, checks)
    for k in range(stretches):
        sound[k] = checks[k] == part.checks[stretch + k]
        for lane in range(k * each, (k + 1) * each):
            sound[k] &= is_finished(streams, lane)
