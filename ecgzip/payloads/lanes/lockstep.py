"""The sample loop: strands go through scale, token and prediction together, one in each lane.

Every loop over the lanes is plain and has no branch, so that a compiler makes vector instructions of it. Both
directions run the same stages. The build tells clang that the steps of a loop over `lane`, `i` or `cell` are
independent, here and in streams.pxd, so no such step may read memory that one of the 63 before it wrote.
"""

import cython as cy
from cython.cimports.ecgzip.payloads.lanes.lockstep import OWN_DEVIATION, OWN_HUM, QUAD, SLIDE, TILE, Loop, Plan, Width
from cython.cimports.ecgzip.payloads.lanes.numbers import BEFORE, LANES
from cython.cimports.ecgzip.payloads.lanes.singles import (
    bits_of,
    context_of,
    inverse_of,
    next_fast,
    next_slow,
    profile_in,
    single,
    single_of,
    size_of,
    template_in,
)
from cython.cimports.ecgzip.payloads.lanes.streams import Streams, read_row
from cython.cimports.ecgzip.system.cache import prefetch
from cython.cimports.libc.math import fabsf

_AHEAD = cy.declare(cy.Py_ssize_t, 16)  # rows


def decode_rows(
    plan: cy.pointer[Plan], streams: cy.pointer[Streams], firsts: cy.p_int, levels: cy.p_int, count: cy.Py_ssize_t
) -> cy.void:
    """Fills `levels` from the lanes in turn: with the values, or with their running sums from `firsts`."""
    if plan.lanes == 8:
        _decode(cy.cast(cy.char, 0), plan, streams, firsts, levels, count)
    elif plan.lanes == 16:
        _decode(cy.cast(cy.short, 0), plan, streams, firsts, levels, count)
    else:
        _decode(cy.cast(cy.int, 0), plan, streams, firsts, levels, count)


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _decode(
    width: Width,
    plan: cy.pointer[Plan],
    streams: cy.pointer[Streams],
    firsts: cy.p_int,
    out: cy.p_int,
    count: cy.Py_ssize_t,
) -> cy.void:
    state, readers = cy.declare(Loop), streams.readers
    loop, tile, level = cy.address(state), cy.declare(cy.int[1024]), cy.declare(cy.uint[32])
    slots, words, tokens = streams.slots, streams.words, streams.tokens
    _begin(loop, plan, 8 * cy.sizeof(width))
    kept: cy.uint = cy.cast(cy.uint, -1) if firsts else 0
    for lane in range(loop.lanes):
        level[lane] = firsts[lane] if firsts else 0
    for number in range((plan.length + TILE - 1) // TILE):
        rows: cy.Py_ssize_t = min(plan.length - number * TILE, TILE)
        for row in range(rows):
            _move_to(loop, number * TILE + row)
            for k in range(loop.lanes // 16):  # the tile will go to so many places that no processor foresees them
                line: cy.Py_ssize_t = row * (loop.lanes // 16) + k
                prefetch(out, 4 * (line // 2 * plan.length + (number + 1) * TILE + 16 * (line & 1) - 1))
            _judge_scale(loop)
            read_row(cy.address(readers), slots, words, tokens, loop.lanes, loop.context, loop.folded)
            _predict(loop)
            for lane in range(loop.lanes):
                # The half says which neighbour of the prediction is the likelier. That one has the smaller token.
                miss: cy.uint = cy.cast(cy.uint, loop.folded[lane]) >> 1 ^ cy.cast(cy.uint, -(loop.folded[lane] & 1))
                turn: cy.uint = (loop.halves[lane] & 1) - 1
                loop.value[lane] = _predicted(loop.halves[lane]) + (miss ^ turn) - turn
                level[lane] = (level[lane] & kept) + cy.cast(cy.uint, loop.value[lane])
                tile[row * loop.lanes + lane] = level[lane]
            _remember(loop)
        _hand_out(tile, loop.lanes, rows, out + number * TILE, plan.length, count - number * TILE)
    streams.readers = readers


def encode_rows(plan: cy.pointer[Plan], values: cy.p_int, residuals: cy.p_int, contexts: cy.p_uchar) -> cy.void:
    """Fills the folded residuals and their contexts. All are by row and lane."""
    state = cy.declare(Loop)
    loop = cy.address(state)
    _begin(loop, plan, LANES)
    for row in range(loop.plan.length):
        _move_to(loop, row)
        prefetch(values, 4 * (loop.now + _AHEAD * LANES))
        prefetch(residuals, 4 * (loop.now + _AHEAD * LANES))
        _judge_scale(loop)
        _predict(loop)
        for lane in range(LANES):
            loop.value[lane] = values[loop.now + lane]
            turn: cy.uint = (loop.halves[lane] & 1) - 1
            miss: cy.uint = ((cy.cast(cy.uint, loop.value[lane]) - _predicted(loop.halves[lane])) ^ turn) - turn
            loop.folded[lane] = (miss + miss) ^ cy.cast(cy.uint, cy.cast(cy.int, miss) >> 31)
        _remember(loop)
        for lane in range(LANES):
            residuals[loop.now + lane] = loop.folded[lane]
        for lane in range(LANES):
            contexts[loop.now + lane] = loop.context[lane]


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _predicted(halves: cy.int) -> cy.uint:
    """Values wrap around, so their sums are unsigned: C leaves a signed overflow undefined."""
    return cy.cast(cy.int, cy.cast(cy.uint, halves) + cy.cast(cy.uint, 1)) >> 1


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _begin(loop: cy.pointer[Loop], plan: cy.pointer[Plan], lanes: cy.Py_ssize_t) -> cy.void:
    loop.plan, loop.lanes = plan[0], lanes
    for i in range(plan.learned * lanes):
        loop.learned[i] = 0
    for i in range(BEFORE * lanes):
        loop.past[i], loop.past[(OWN_HUM - BEFORE) * lanes + i] = 0, 0
    for lane in range(lanes):
        loop.latest[lane] = plan.opening * profile_in(plan.expectations[0])
        loop.fast[lane], loop.slow[lane] = plan.opening, 1


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _move_to(loop: cy.pointer[Loop], row: cy.Py_ssize_t) -> cy.void:
    """At a quad's first row, does all that waits for none of its samples."""
    lanes = loop.lanes
    loop.now, loop.here, loop.within = row * lanes, (row & SLIDE - 1) * lanes, (row & QUAD - 1) * lanes
    if loop.within:
        return
    if row and not loop.here:
        for i in range((OWN_DEVIATION - loop.plan.deviation_reach) * lanes, OWN_DEVIATION * lanes):
            loop.past[i] = loop.past[SLIDE * lanes + i]
        for i in range((OWN_HUM - loop.plan.hum_reach) * lanes, OWN_HUM * lanes):
            loop.past[i] = loop.past[SLIDE * lanes + i]
    if row and loop.plan.hum_period:
        _follow_hum(loop, loop.now - QUAD * lanes, loop.here - QUAD * lanes)
    _expect(loop)
    for k in range(loop.plan.ramps + 1):
        _sum_far_taps(loop, k)


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _follow_hum(loop: cy.pointer[Loop], now: cy.Py_ssize_t, here: cy.Py_ssize_t) -> cy.void:
    """For the quad before. The small addend keeps the hum from fading into subnormal numbers, which are slow."""
    lanes, quad = loop.lanes, cy.declare(cy.float[128])
    for i in range(QUAD * lanes):
        before: cy.float = loop.past[(OWN_HUM - loop.plan.hum_period) * lanes + here + i]
        change: cy.float = loop.past[OWN_DEVIATION * lanes + here + i] + single(2.0**-20) - before
        quad[i] = before + change * loop.plan.hum_share
    for i in range(QUAD * lanes):
        loop.past[OWN_HUM * lanes + here + i] = quad[i]
    if loop.plan.hum:
        for i in range(QUAD * lanes):
            loop.plan.hum[now + i] = quad[i]


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _expect(loop: cy.pointer[Loop]) -> cy.void:
    """What the templates and the guide tell of a quad."""
    plan, lanes, place = cy.address(loop.plan), loop.lanes, cy.declare(cy.int[128])
    if plan.places:
        for i in range(QUAD * lanes):  # widened first, or the look-up is not one instruction
            place[i] = plan.places[loop.now + i]
        for i in range(QUAD * lanes):
            _lay(loop, i, plan.expectations[place[i]])
    elif plan.guide or not loop.now:
        for i in range(QUAD * lanes):
            _lay(loop, i, plan.expectations[0])
    if plan.guide:
        guide: cy.p_float = plan.guide + loop.now
        for i in range(QUAD * lanes):
            beside: cy.float = fabsf(guide[i - lanes]) + fabsf(guide[i + lanes])
            loop.known[i] += plan.guide_weight * (beside + (fabsf(guide[i]) + fabsf(guide[i])))


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _lay(loop: cy.pointer[Loop], i: cy.Py_ssize_t, expectation: cy.int) -> cy.void:
    expected, profile = template_in(expectation), profile_in(expectation)
    loop.expected[i], loop.profile[i] = expected, profile
    loop.known[i] = loop.plan.profile_weight * profile + loop.plan.template_weight * fabsf(expected) + single(2.0**-5)


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _sum_far_taps(loop: cy.pointer[Loop], k: cy.Py_ssize_t) -> cy.void:
    """In chunks whose sums stay in registers."""
    plan, total = cy.address(loop.plan), cy.declare(cy.float[64])
    size: cy.Py_ssize_t = min(QUAD * loop.lanes, 64)
    for chunk in range(QUAD * loop.lanes // size):
        for cell in range(size):
            total[cell] = 0
        for tap in range(plan.first_tap[k], plan.first_own_tap[k]):
            source: cy.p_float = plan.source[tap] + loop.now + chunk * size
            for cell in range(size):
                total[cell] += plan.coefficient[tap] * source[cell]
        for tap in range(plan.first_own_tap[k], plan.first_tap[k + 1]):
            source = loop.past + plan.own_source[tap] + loop.here + chunk * size
            for cell in range(size):
                total[cell] += plan.coefficient[tap] * source[cell]
        for cell in range(size):
            loop.far[k * QUAD * loop.lanes + chunk * size + cell] = total[cell]


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _judge_scale(loop: cy.pointer[Loop]) -> cy.void:
    """The latest size comes last and the means lag by one sample, so that little has to wait for the latest token."""
    plan = cy.address(loop.plan)
    for lane in range(loop.lanes):
        profile, latest = loop.profile[loop.within + lane], loop.latest[lane]
        means: cy.float = plan.fast_weight * loop.fast[lane] + plan.slow_weight * loop.slow[lane]
        loop.scale[lane] = loop.known[loop.within + lane] + profile * means + plan.latest_weight * latest
        loop.context[lane] = max(plan.lowest, min(context_of(loop.scale[lane]), plan.highest))
        loop.fast[lane] = next_fast(loop.fast[lane], latest * inverse_of(profile))
        loop.slow[lane] = next_slow(loop.slow[lane], latest * inverse_of(profile))


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _predict(loop: cy.pointer[Loop]) -> cy.void:
    plan, total = cy.address(loop.plan), cy.declare(cy.float[32])
    for lane in range(loop.lanes):
        total[lane] = loop.expected[loop.within + lane] - single(0.25)
    if plan.learned:
        _add_learned(loop, total)
    for k in range(1, plan.ramps + 1):
        for lane in range(loop.lanes):
            risen: cy.int = max(0, min(loop.context[lane] - plan.ramp_low[k], plan.ramp_width[k]))
            total[lane] += _sum(loop, k, lane) * (single_of(risen) * plan.ramp_unit[k])
    for lane in range(loop.lanes):  # adding so large a number leaves the halves in the lowest bits
        rounded: cy.float = total[lane] + _sum(loop, 0, lane) + plan.rounder
        loop.halves[lane] = cy.cast(cy.uint, bits_of(rounded)) - cy.cast(cy.uint, bits_of(plan.rounder)) << plan.grain


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _sum(loop: cy.pointer[Loop], k: cy.Py_ssize_t, lane: cy.Py_ssize_t) -> cy.float:
    """The far taps' sum, and the three near taps."""
    deviation: cy.p_float = loop.past + OWN_DEVIATION * loop.lanes + loop.here + lane
    near: cy.p_float = loop.plan.near + QUAD * k
    far: cy.float = loop.far[k * QUAD * loop.lanes + loop.within + lane]
    return (
        far
        + near[3] * deviation[-3 * loop.lanes]
        + near[2] * deviation[-2 * loop.lanes]
        + near[1] * deviation[-loop.lanes]
    )


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _add_learned(loop: cy.pointer[Loop], total: cy.p_float) -> cy.void:
    learned_sum = cy.declare(cy.float[32])
    for lane in range(loop.lanes):
        learned_sum[lane] = 0
    for k in range(loop.plan.learned):
        source: cy.p_float = loop.plan.learned_source[k] + loop.now
        for lane in range(loop.lanes):
            learned_sum[lane] += loop.learned[k * loop.lanes + lane] * source[lane]
    for lane in range(loop.lanes):
        total[lane] += learned_sum[lane] * loop.scale[lane]


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _remember(loop: cy.pointer[Loop]) -> cy.void:
    """Keeps of a finished row what later rows and later channels read."""
    plan, row = cy.address(loop.plan), cy.declare(cy.float[32])
    for lane in range(loop.lanes):
        loop.latest[lane] = size_of(loop.folded[lane])
        row[lane] = single_of(loop.value[lane]) - loop.expected[loop.within + lane]
        loop.past[OWN_DEVIATION * loop.lanes + loop.here + lane] = row[lane]
    if plan.deviation:
        for lane in range(loop.lanes):
            plan.deviation[loop.now + lane] = row[lane]
    if plan.residual or plan.relative:
        for lane in range(loop.lanes):  # the value less the middle of the half that was predicted
            value: cy.uint = loop.value[lane]
            row[lane] = single_of(value + value - cy.cast(cy.uint, loop.halves[lane])) * single(0.5) - single(0.25)
        if plan.residual:
            for lane in range(loop.lanes):
                plan.residual[loop.now + lane] = row[lane]
        if plan.relative:
            _learn(loop, row)


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _learn(loop: cy.pointer[Loop], residual: cy.p_float) -> cy.void:
    """Least mean squares, on residuals that are divided by their scale and so need no other normalising."""
    plan, relative = cy.address(loop.plan), cy.declare(cy.float[32])
    for lane in range(loop.lanes):
        relative[lane] = max(min(residual[lane] / loop.scale[lane], single(1.5)), single(-1.5))
    for k in range(plan.learned):
        source: cy.p_float = plan.learned_source[k] + loop.now
        for lane in range(loop.lanes):
            loop.learned[k * loop.lanes + lane] += plan.rate[k] * relative[lane] * source[lane]
    for lane in range(loop.lanes):
        plan.relative[loop.now + lane] = relative[lane]


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _hand_out(
    tile: cy.p_int,
    lanes: cy.Py_ssize_t,
    rows: cy.Py_ssize_t,
    out: cy.p_int,
    length: cy.Py_ssize_t,
    count: cy.Py_ssize_t,
) -> cy.void:
    """Each lane's levels go to their strand, as far as `count` reaches."""
    dealt = cy.declare(cy.int[1024])
    turned: cy.p_int = dealt
    _deal(tile, dealt, lanes)
    _deal(dealt, tile, lanes)
    _deal(tile, dealt, lanes)
    if lanes > 8:
        _deal(dealt, tile, lanes)
        turned = tile
    if lanes > 16:
        _deal(tile, dealt, lanes)
        turned = dealt
    for lane in range(lanes):
        if rows == TILE and lane * length + TILE <= count:
            for row in range(TILE):
                out[lane * length + row] = turned[lane * TILE + row]
        else:
            for row in range(max(0, min(rows, count - lane * length))):
                out[lane * length + row] = turned[lane * TILE + row]


@cy.cfunc
@cy.inline
@cy.nogil
@cy.exceptval(check=False)
def _deal(source: cy.p_int, out: cy.p_int, lanes: cy.Py_ssize_t) -> cy.void:
    """A tile's even entries, and then its odd ones, which vectors can do. A step for each halving turns it by lane."""
    for i in range(TILE * lanes // 2):
        out[i], out[TILE * lanes // 2 + i] = source[2 * i], source[2 * i + 1]
