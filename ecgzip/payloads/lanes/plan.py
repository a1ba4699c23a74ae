"""A channel's predictor as the sample loop needs it: in floats, with a pointer for every tap."""

import cython as cy
from cython.cimports.ecgzip.payloads.lanes.lockstep import OWN_DEVIATION, OWN_HUM, QUAD, Plan
from cython.cimports.ecgzip.payloads.lanes.model import Parameters
from cython.cimports.ecgzip.payloads.lanes.numbers import AFTER, BEFORE, DEVIATION, HUM, RELATIVE, RESIDUAL, SPARE_ROWS
from cython.cimports.ecgzip.payloads.lanes.plan import Tracks
from cython.cimports.ecgzip.payloads.lanes.singles import weight_of
from cython.cimports.ecgzip.system.arena import Arena, allocate
from cython.cimports.libc.string import memset


def new_track(
    arena: cy.pointer[Arena], length: cy.Py_ssize_t, lanes: cy.Py_ssize_t, batches: cy.Py_ssize_t
) -> cy.p_float:
    """One real for each sample, by batch, row and lane, with zeros around each batch. Returns row 0 of batch 0."""
    stride: cy.Py_ssize_t = (BEFORE + length) * lanes
    start = cy.cast(cy.p_float, allocate(arena, 4 * (batches * stride + (AFTER + SPARE_ROWS) * lanes)))
    for batch in range(batches):
        memset(start + batch * stride, 0, 4 * BEFORE * lanes)
    memset(start + batches * stride, 0, 4 * (AFTER + SPARE_ROWS) * lanes)
    return start + BEFORE * lanes


def make_plan(
    plan: cy.pointer[Plan],
    part: cy.pointer[Parameters],
    number: cy.int,
    tracks: cy.pointer[Tracks],
    lanes: cy.Py_ssize_t,
    batch: cy.Py_ssize_t,
) -> cy.void:
    """`tracks` are those of the channels so far, and last the channel's own, which the sample loop fills."""
    channel, at = part.channels + number, batch * (BEFORE + part.length) * lanes
    plan.length, plan.lanes, plan.expectations = part.length, lanes, channel.expectations
    plan.latest_weight, plan.fast_weight = weight_of(channel.weights[0]), weight_of(channel.weights[1])
    plan.slow_weight, plan.profile_weight = weight_of(channel.weights[2]), weight_of(channel.weights[3])
    plan.template_weight, plan.guide_weight = weight_of(channel.weights[4]), weight_of(channel.weights[5])
    plan.opening = weight_of(channel.opening)
    plan.grain, plan.rounder = channel.grain, cy.cast(cy.longlong, 3) << 21 + channel.grain
    plan.hum_period, plan.hum_share = channel.hum_period, 1.0 / (1 << channel.hum_memory)
    plan.ramps = channel.ramps
    for k in range(channel.ramps):
        plan.ramp_low[k + 1], plan.ramp_width[k + 1] = channel.ramp_low[k], channel.ramp_width[k]
        plan.ramp_unit[k + 1] = 1.0 / channel.ramp_width[k]
    current = tracks + number
    plan.deviation, plan.residual = _row(current, DEVIATION, at), _row(current, RESIDUAL, at)
    plan.hum, plan.relative = _row(current, HUM, at), _row(current, RELATIVE, at)
    plan.guide = _row(current - channel.guide, RESIDUAL, at) if channel.weights[5] else cy.NULL
    plan.learned = 0
    for k in range(channel.window_count):
        window = channel.windows + k
        for i in range(window.taps):
            plan.learned_source[plan.learned] = _row(current - window.back, RELATIVE, at + (window.offset + i) * lanes)
            plan.rate[plan.learned] = weight_of(window.rate)
            plan.learned += 1

    tap, last_tap = cy.address(channel.taps[0]), channel.taps + channel.tap_count
    end: cy.int = 0
    memset(plan.near, 0, cy.sizeof(plan.near))
    plan.first_tap[0] = 0
    plan.deviation_reach, plan.hum_reach = QUAD, plan.hum_period + QUAD if plan.hum_period else 0
    for ramp in range(plan.ramps + 1):
        plan.first_own_tap[ramp] = end
        while tap < last_tap and tap.ramp == ramp:
            coefficient: cy.float = tap.coefficient / cy.cast(cy.double, 1 << channel.precision)
            if not tap.back and tap.offset > -QUAD:
                plan.near[QUAD * ramp - tap.offset] = coefficient
            else:
                if tap.back:
                    plan.source[end] = _row(current - tap.back, tap.track, at + tap.offset * lanes)
                    plan.first_own_tap[ramp] = end + 1
                elif tap.track:
                    plan.own_source[end] = (OWN_HUM + tap.offset) * lanes
                    plan.hum_reach = max(plan.hum_reach, -tap.offset)
                else:
                    plan.own_source[end] = (OWN_DEVIATION + tap.offset) * lanes
                    plan.deviation_reach = max(plan.deviation_reach, -tap.offset)
                plan.coefficient[end] = coefficient
                end += 1
            tap += 1
        plan.first_tap[ramp + 1] = end


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _row(tracks: cy.pointer[Tracks], kind: cy.int, at: cy.Py_ssize_t) -> cy.p_float:
    return tracks.first[kind] + at if tracks.first[kind] else cy.NULL
