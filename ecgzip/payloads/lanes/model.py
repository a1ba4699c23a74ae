"""Owns the C structs of a lanes part's parameters, and fills them from an encoder's Python objects."""

import cython as cy
import numpy as np
from cython.cimports.ecgzip.payloads.lanes.model import Channel, Parameters
from cython.cimports.ecgzip.payloads.lanes.numbers import (
    ESCAPE,
    MOST_CHANNELS,
    MOST_CLASSES,
    MOST_LEARNED,
    MOST_RAMPS,
    MOST_TAPS,
    TABLES,
)
from cython.cimports.ecgzip.system.arena import Arena, allocate, allocate_zeros, release
from cython.cimports.ecgzip.system.native import int32s, int64s
from cython.cimports.libc.string import memcpy
from numpy.typing import ArrayLike

from ecgzip.model.record import Samples
from ecgzip.payloads.lanes.layout import Layout
from ecgzip.payloads.lanes.predictor import Grid, Predictor, Templates
from ecgzip.payloads.predictive.mixing import Mix


@cy.cclass
class Model:
    """At first every field is zero."""

    def __init__(self, layout: Layout, channels: cy.int) -> None:
        if not 0 < channels <= MOST_CHANNELS:
            raise ValueError("a part has too many channels")
        self.layout = layout
        part = cy.address(self.parameters)
        part.samples, part.stretches, part.strands = layout
        part.all_strands, part.channel_count = part.stretches * part.strands, channels
        part.length = (part.samples + part.all_strands - 1) // part.all_strands
        allocate_parameters(part)

    def __dealloc__(self) -> None:
        release(cy.address(self.parameters.arena))

    def set_grid(self, given: Grid) -> None:
        part = cy.address(self.parameters)
        grid, beats = cy.address(part.grid), given.beats
        if given.classes > MOST_CLASSES or (len(beats.positions) and beats.class_count > given.classes):
            raise ValueError("a grid has too many classes")
        grid.count, grid.classes, grid.cell = len(beats.positions), given.classes, given.cell
        grid.before, grid.after, grid.places, grid.cells = beats.before, beats.after, beats.length, given.cells
        grid.positions = copied_numbers(cy.address(part.arena), beats.positions, grid.count)
        grid.labels = copied_numbers(cy.address(part.arena), beats.classes, grid.count)

    def set_levels(self, number: cy.int, alphabet: Samples | None, mix: Mix | None) -> None:
        """Sets how a channel's values become its samples."""
        channel = _channel(self, number)
        if alphabet is not None:
            values = np.ascontiguousarray(alphabet, np.int32)
            size: cy.Py_ssize_t = len(values)
            copy = allocate(cy.address(self.parameters.arena), 4 * size)
            memcpy(copy, int32s(values, size), 4 * size)
            channel.alphabet.values, channel.alphabet.size = cy.cast(cy.p_int, copy), size
        if mix:
            if len(mix.backs) > 8 or not 0 < min(mix.backs) <= max(mix.backs) <= number:
                raise ValueError("a mix has too many sources, or one that is not there")
            channel.mix.count, channel.mix.offset = len(mix.backs), mix.offset
            for k in range(channel.mix.count):
                channel.mix.backs[k], channel.mix.weights[k] = mix.backs[k], mix.weights[k]

    def set_templates(self, number: cy.int, templates: Templates) -> None:
        part, channel = cy.address(self.parameters), _channel(self, number)
        arena, classes = cy.address(part.arena), part.grid.classes
        channel.has_templates = True
        memcpy(channel.colour, copied_numbers(arena, templates.colour, 4), 8 * 4)
        memcpy(channel.coarseness, copied_numbers(arena, templates.coarseness, classes), 8 * classes)
        memcpy(channel.is_variant, copied_numbers(arena, templates.is_variant, classes), 8 * classes)
        channel.profiles = copied_numbers(arena, templates.profiles, classes * part.grid.cells)
        channel.steps = copied_numbers(arena, templates.steps, classes * part.grid.places)

    def set_predictor(self, number: cy.int, given: Predictor) -> None:
        """Sets all of a channel at once, where it is not to be fitted."""
        learned = sum([window.taps for window in given.windows])
        if len(given.taps) > MOST_TAPS or len(given.ramps) > MOST_RAMPS or learned > MOST_LEARNED:
            raise ValueError("a predictor has too many taps, ramps or windows")
        self.set_levels(number, given.alphabet, given.mix)
        if given.templates:
            self.set_templates(number, given.templates)
        channel = _channel(self, number)
        channel.usual, channel.opening, channel.guide = given.usual, given.opening, given.guide
        channel.hum_period, channel.hum_memory = given.hum_period, given.hum_memory
        channel.grain, channel.precision = given.grain, given.precision
        channel.ramps, channel.tap_count, channel.window_count = len(given.ramps), len(given.taps), len(given.windows)
        for k in range(6):
            channel.weights[k] = given.weights[k]
        for k in range(channel.ramps):
            channel.ramp_low[k], channel.ramp_width[k] = given.ramps[k].low, given.ramps[k].high - given.ramps[k].low
        for k in range(channel.tap_count):
            tap = channel.taps + k
            tap.ramp, tap.back, tap.track, tap.offset, tap.coefficient = given.taps[k]
        for k in range(channel.window_count):
            window = channel.windows + k
            window.back, window.offset, window.taps, window.rate = given.windows[k]


def allocate_parameters(part: cy.pointer[Parameters]) -> cy.int:
    """For a part whose layout and count of channels are set."""
    arena, channels = cy.address(part.arena), part.channel_count
    part.checks = cy.cast(cy.p_uint, allocate_zeros(arena, 4 * part.stretches))
    part.words = cy.cast(cy.p_longlong, allocate_zeros(arena, 8 * part.all_strands))
    part.channels = cy.cast(cy.pointer[Channel], allocate_zeros(arena, channels * cy.sizeof(Channel)))
    part.tables.roots, part.grid.cell = cy.cast(cy.p_short, allocate_zeros(arena, 2 * TABLES * (ESCAPE + 1))), 1
    firsts = cy.cast(cy.p_longlong, allocate_zeros(arena, 8 * channels * part.stretches))
    for number in range(channels):
        part.channels[number].firsts = firsts + number * part.stretches
    return 0


def _channel(model: Model, number: cy.int) -> cy.pointer[Channel]:
    if not 0 <= number < model.parameters.channel_count:
        raise IndexError("a part has no such channel")
    return model.parameters.channels + number


def copied_numbers(arena: cy.pointer[Arena], numbers: ArrayLike, count: cy.Py_ssize_t) -> cy.p_longlong:
    array = np.ascontiguousarray(numbers, np.int64)
    return cy.cast(cy.p_longlong, memcpy(allocate(arena, 8 * count), int64s(array, count), 8 * count))
