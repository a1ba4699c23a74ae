"""An encoder's passes of the sample loop, which turn a part's levels into residuals and their contexts.

The strands run in batches that each draw on the whole block, so that any batch is a fair sample of it.
"""

import cython as cy
import numpy as np
from cython.cimports.ecgzip.payloads.lanes.beats import find_runs, lay_places
from cython.cimports.ecgzip.payloads.lanes.lockstep import Plan, encode_rows
from cython.cimports.ecgzip.payloads.lanes.model import Model
from cython.cimports.ecgzip.payloads.lanes.numbers import BEFORE, HUM, LANES, LAST_CONTEXT, SPARE_ROWS
from cython.cimports.ecgzip.payloads.lanes.plan import make_plan, new_track
from cython.cimports.ecgzip.payloads.lanes.strands import fraction_places, into_lanes, mix_levels
from cython.cimports.ecgzip.payloads.lanes.templates import set_expectations
from cython.cimports.ecgzip.system.arena import allocate, allocate_zeros
from cython.cimports.ecgzip.system.native import int32s

from ecgzip.model.record import Samples


@cy.cclass
class Passes:
    """Its memory belongs to the model, whose grid, alphabets and mixes must be set."""

    def __init__(self, model: Model, levels: list[Samples]) -> None:
        self.model, self.part = model, cy.address(model.parameters)
        part, self.held = self.part, list(map(np.ascontiguousarray, levels))
        self.lanes = min(LANES, part.all_strands)
        self.batches = part.all_strands // self.lanes
        if len(levels) != part.channel_count or part.all_strands % self.lanes:
            raise ValueError("an encoder needs every channel, and whole batches of strands")
        self.size, self.places_size = part.length * LANES, (part.length + SPARE_ROWS) * LANES
        self.track_size = (BEFORE + part.length) * LANES
        for number in range(part.channel_count):
            self.levels[number] = int32s(self.held[number], part.samples)
        self.values = cy.cast(cy.p_int, allocate(cy.address(part.arena), 4 * self.batches * self.size))
        find_runs(part)

    def run_all(self) -> None:
        """For a model whose predictors are all set, and not to be fitted."""
        for number in range(self.part.channel_count):
            self.load(number, 15, self.part.channels[number].has_templates)
            set_expectations(self.part, self.part.channels + number)
            self.run(number, 0, 1)

    def find_starts(self, batch: cy.Py_ssize_t, starts: cy.p_longlong) -> cy.void:
        for lane in range(self.lanes):
            starts[lane] = (lane * self.batches + batch) * self.part.length

    def load(self, number: cy.int, kinds: cy.int, has_beats: cy.bint) -> cy.int:
        """Arranges a channel's values and places, and makes the tracks whose bits are set in `kinds`."""
        part, arena, starts = self.part, cy.address(self.part.arena), cy.declare(cy.longlong[16])
        channel, level, count, length = part.channels + number, self.levels[number], part.samples, part.length
        self.folded[number] = cy.cast(cy.p_int, allocate(arena, 4 * self.batches * self.size))
        self.contexts[number] = cy.cast(cy.p_uchar, allocate(arena, self.batches * self.size))
        if kinds >> HUM & 1 and not self.hum:  # no later channel reads it, so one serves all
            self.hum = new_track(arena, length, LANES, self.batches)
        for kind in range(4):
            if kinds >> kind & 1:
                self.tracks[number].first[kind] = (
                    self.hum if kind == HUM else new_track(arena, length, LANES, self.batches)
                )
        if channel.mix.count:
            if not self.base:
                self.base, self.fractions = (
                    cy.cast(cy.p_int, allocate(arena, 4 * count)),
                    cy.cast(cy.p_uchar, allocate(arena, count)),
                )
                self.mix_places = cy.cast(cy.p_ushort, allocate(arena, 2 * self.batches * self.places_size))
            mix_levels(cy.address(channel.mix), self.levels + number, count, self.base, self.fractions)
            base = cy.cast(cy.p_uint, self.base)
            for t in range(count):
                base[t] = cy.cast(cy.uint, level[t]) - base[t]
        else:
            for stretch in range(part.stretches):
                channel.firsts[stretch] = level[max(0, stretch * part.strands * length - 1)]
        lays_beats: cy.bint = has_beats and not channel.mix.count and not self.beat_places
        if lays_beats:
            self.beat_places = cy.cast(cy.p_ushort, allocate_zeros(arena, 2 * self.batches * self.places_size))
        self.places = self.mix_places if channel.mix.count else self.beat_places if has_beats else cy.NULL
        for batch in range(self.batches):
            self.find_starts(batch, starts)
            values: cy.p_int = self.values + batch * self.size
            if channel.mix.count:
                into_lanes(self.base, count, False, starts, self.lanes, length, values)
                fraction_places(
                    self.fractions, count, starts, self.lanes, length, LANES, self.places + batch * self.places_size
                )
            else:
                into_lanes(level, count, True, starts, self.lanes, length, values)
            if lays_beats:
                lay_places(
                    cy.address(part.grid), starts, self.lanes, length, LANES, self.places + batch * self.places_size
                )
        return 0

    def run(self, number: cy.int, first: cy.Py_ssize_t, step: cy.Py_ssize_t) -> cy.void:
        """One pass over every `step`th batch of the channel that was loaded last."""
        plan, batch = cy.declare(Plan), first
        while batch < self.batches:
            make_plan(cy.address(plan), self.part, number, self.tracks, LANES, batch)
            plan.lowest, plan.highest = 0, LAST_CONTEXT
            plan.places = self.places + batch * self.places_size if self.places else cy.NULL
            at: cy.Py_ssize_t = batch * self.size
            encode_rows(cy.address(plan), self.values + at, self.folded[number] + at, self.contexts[number] + at)
            batch += step
