"""Tells missing rows from times that are only rounded, late, or the same for a packet.

A *tick* is a row at which the time moves on. A tick's *offset* is its time less that which its number and the period
give. Noise moves the offsets up and down again; missing rows move them up for good.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgzip.formats.csv.times import loops
from ecgzip.formats.csv.times.loops import Counts
from ecgzip.model.record import Reals

WINDOW = 32  # ticks on each side of a place, whose levels are compared
_BEYOND_FALLS = 1.5  # a jump that is so much more than any fall is a gap by itself
_BEYOND_LEVELS = 8  # times the median difference of levels: over five standard deviations
_LEAST_SHIFT = 0.6  # periods
_DIP, _FEWEST_DIPS = 0.25, 3  # periods by which a level falls, and how often, for that to be noise
_LATE = 4  # periods above both its neighbours: such a tick says nothing of the level
_CATCHING_UP = 4 * WINDOW  # ticks within which a clock that was late is on time again
_DRIFTED = 4  # periods by which it may drift meanwhile
_SLOWEST_CATCHING_UP = 0.02  # periods a row, after a jump. Drift of 1% either way cannot look like that.
_MOST_LAG = 512  # rows over which a first, rough period is taken
_MOST_ATTEMPTS = 4  # at the period, each of which leaves out the gaps that the last one showed
_ENOUGH = 2048  # ticks for a median


class Ticks(NamedTuple):
    counts: Counts  # their rows' numbers
    times: Reals
    resolution: float  # of the times' digits
    has_coarsened: bool = False  # that was finer once, since only so many digits are printed

    def at(self, which: Counts | slice) -> "Ticks":
        return self._replace(counts=self.counts[which], times=self.times[which])


class Gaps(NamedTuple):
    missing: Counts  # rows before each tick
    settled: int  # ticks of which later ones can change nothing
    fall: int | None = None  # the first tick at which the level drops for good: there are rows too many
    late: tuple[slice, ...] = ()  # ticks that were left out, since the clock was catching up

    @property
    def is_on_time(self) -> NDArray[np.bool_]:
        flags = np.ones(len(self.missing), bool)
        for late in self.late:
            flags[late] = False
        return flags


def _ticks(rows: Ticks, least_step: float) -> Ticks:
    at = loops.tick_rows(rows.times, least_step, -np.inf)
    return whole_packets(rows.at(at))


def whole_packets(ticks: Ticks) -> Ticks:
    """Drop the first tick if the table begins in the middle of its packet or its second, or with a burst."""
    sizes = np.diff(ticks.counts[:9])
    is_cut = len(sizes) > 1 and sizes[0] < sizes[1:].min() and sizes[1:].min() > 1
    paces = np.diff(ticks.times[:9]) / sizes
    is_late = len(sizes) == 8 and sizes[0] > sizes[1:].max() and 2 * paces[0] < np.median(paces)
    return ticks.at(slice(1, None)) if is_cut or is_late else ticks


class Pace(NamedTuple):
    period: float
    doubt: float  # as a share of it
    noise: float  # of a time, in periods
    commonest: float  # the median step, which differs from the period where steps are rounded


def pace_of(rows: Ticks) -> Pace | None:
    """Estimate the pace from the times of all rows, which may be NaN. Return None if they do not increase."""
    counts, times = rows.counts[known := rows.times == rows.times], rows.times[known]
    if len(times) < 2:
        return None
    lag = max(1, min(len(times) // 4, _MOST_LAG))
    rough = float(np.median((times[lag:] - times[:-lag]) / (counts[lag:] - counts[:-lag])))
    if rough < 0 or len((ticks := _ticks(rows, rough / 4)).times) < 2:
        return None
    commonest = float(np.median(np.diff(ticks.times) / np.diff(ticks.counts)))
    period = _mean_period(ticks, _are_ordinary(ticks, commonest)) if commonest > 0 else 0
    for attempt in range(_MOST_ATTEMPTS):
        if not period > 0 or len((ticks := _ticks(rows, period / 2)).times) < 2:
            return None
        gaps = gaps_in(ticks, period)
        is_whole = (gaps.missing[1:] == 0) & gaps.is_on_time[1:] & gaps.is_on_time[:-1]
        period = _mean_period(ticks, is_whole) if is_whole.any() else period
        if attempt and not gaps.late:  # a clock that catches up slowly shows only once the period is nearly right
            break
    if not period > 0:
        return None
    noise = noise_of(np.diff(ticks.times)[is_whole] - np.diff(ticks.counts)[is_whole] * period)
    runs, span = 1 + (~is_whole).sum(), max(1, np.diff(ticks.counts)[is_whole].sum()) * period
    return Pace(period, max(noise, min(rows.resolution, period)) * runs**0.5 / span, noise / period, commonest)


def noise_of(jumps: Reals) -> float:
    sizes = np.abs(jumps[:_ENOUGH])
    return float(np.partition(sizes, len(sizes) * 19 // 20)[len(sizes) * 19 // 20]) if len(sizes) else 0.0


def _mean_period(ticks: Ticks, counted: NDArray[np.bool_]) -> float:
    return float(np.diff(ticks.times)[counted].sum() / np.diff(ticks.counts)[counted].sum())


def _are_ordinary(ticks: Ticks, commonest: float) -> NDArray[np.bool_]:
    """Which steps seem to have no gap. Longer ones that keep recurring are rounding, or the pauses between bursts."""
    jumps = np.diff(ticks.times) - np.diff(ticks.counts) * commonest
    is_long = jumps > max(0.51 * commonest, 9 * np.median(np.abs(jumps)))
    steps = np.diff(ticks.times)  # those of a coarse clock are all alike, and hold now more rows and now fewer
    is_rounding = is_long & (
        (jumps <= 1.001 * ticks.resolution) | (steps <= 1.01 * np.median(steps) + ticks.resolution)
    )
    is_no_gap = is_long & (np.abs(jumps / commonest - np.rint(jumps / commonest)) > 0.2)
    for these in (is_rounding, is_long if 2 * is_no_gap.sum() > is_long.sum() else is_no_gap):
        spacing = np.diff(np.flatnonzero(these))
        if len(spacing) > 1 and np.mean(np.abs(spacing - np.median(spacing)) <= 1) > 0.8:
            is_long = is_long & ~these
    is_long[1:] |= is_long[:-1] & (jumps[1:] < -jumps[:-1] / 2)  # the burst after a stall is left out with it
    return ~is_long


def gaps_in(ticks: Ticks, period: float) -> Gaps:
    """A clock that catches up would look like noise, and hide small gaps. So its late ticks are left out."""
    if not (late := tuple(_catching_up(ticks, period))):
        return _gaps_in(ticks, period)
    gaps = Gaps(np.zeros(len(ticks.times), np.int64), 0, late=late)
    on_time = np.flatnonzero(gaps.is_on_time)
    missing, settled, fall, _ = _gaps_in(ticks.at(on_time), period)
    places = np.append(0, on_time + 1)  # what is found at a tick began right after the one before it
    gaps.missing[places[:-1]] = missing
    return gaps._replace(settled=int(places[settled]), fall=None if fall is None else int(on_time[fall]))


def _catching_up(ticks: Ticks, period: float) -> Iterator[slice]:
    """Yield the ticks from each jump ahead until the clock has caught up, if it does so wholly or in part."""
    jumps = np.diff(ticks.times) / period - np.diff(ticks.counts)
    if jumps.max(initial=0) <= _DRIFTED:
        return
    offsets, doubt, end = np.append(0, np.cumsum(jumps)), 2 * noise_of(jumps) + _DRIFTED, 0
    lowest_ahead = np.minimum.accumulate((offsets + _SLOWEST_CATCHING_UP * ticks.counts)[::-1])[::-1]
    for at in (np.flatnonzero(jumps > doubt) + 1).tolist():
        if at > end:
            end = int(np.searchsorted(lowest_ahead, lowest_ahead[at], "right")) - 1
            drift = _SLOWEST_CATCHING_UP * (ticks.counts[end] - ticks.counts[at])
            if offsets[at - 1] - doubt - drift < offsets[end] < offsets[at] - doubt:  # a clock is never early
                yield slice(at, end)


def _gaps_in(ticks: Ticks, period: float) -> Gaps:
    count = len(ticks.times)
    offsets = ticks.times - ticks.times[:1] - (ticks.counts - ticks.counts[:1]) * period
    jumps, missing = np.diff(offsets, prepend=0.0), np.zeros(count, np.int64)
    if not (is_wide := np.abs(jumps) >= 0.5 * period).any():
        return Gaps(missing, count)
    last = max(0, count - WINDOW)
    settled = last + int(is_wide[last:].argmax()) if is_wide[last:].any() else count
    fall = loops.deepest_fall(offsets)
    step = min(ticks.resolution, period)
    ratio = max(ticks.resolution / period, period / ticks.resolution)
    rounding = 0 if abs(ratio - round(ratio)) < 1e-9 * ratio else 1.001 * step
    hidden = ticks.resolution * (ticks.has_coarsened and ticks.resolution > 0.5 * period)  # the level moves with it
    limit = max(_BEYOND_FALLS * fall, rounding, hidden)
    shifts = np.where(jumps > max(limit, 0.5 * period), jumps, 0)
    if limit <= 0.5 * period:
        return Gaps(np.rint(shifts / period).astype(np.int64), settled)

    window = max(2, min(WINDOW, count // 16))
    if shifts.any():  # the levels tell their sizes better than two ticks do
        offsets -= np.cumsum(shifts)
        levels = loops.level_changes(offsets, window, _LATE * period)
        shifts = np.where(shifts > 0, np.maximum(0, shifts + np.clip(levels, -fall, fall)), 0)
        offsets += np.cumsum(np.where(shifts > 0, jumps - shifts, 0))
    levels = loops.level_changes(offsets, window, _LATE * period)
    least = max(_LEAST_SHIFT * period, _BEYOND_LEVELS * float(np.median(np.abs(levels[:: 1 + count // _ENOUGH]))))
    levels[:window] = levels[count - window + 1 :] = 0
    # A level that falls again and again, as where each packet has its own error, rises as far without a gap.
    dips = _peaks(-levels, _DIP * period, window, _FEWEST_DIPS)
    least = max(least, hidden, -_BEYOND_FALLS * levels[dips[0]] if len(dips) == _FEWEST_DIPS else 0)
    for at in _peaks(levels, least, window):
        shifts[at] += max(0.0, _lasting_change(offsets, at, window, levels[at], period))
    drop = max(1.25 * least, 1.5 * step if ticks.resolution > 0.5 * period else 0)
    falls = (
        at
        for at in sorted(_peaks(-levels, drop, window))
        if _lasting_change(offsets, at, window, levels[at], period) < -drop
    )
    missing = _whole_rows(shifts / period, ticks.counts, fall / period) if shifts.any() else missing
    return Gaps(_not_caught_up(ticks, period, missing), settled, next(falls, None))


def _not_caught_up(ticks: Ticks, period: float, missing: Counts) -> Counts:
    """A clock can be late, but never early. So rows are missing only where even the lowest offsets rise."""
    offsets = (ticks.times - ticks.times[:1]) / period - (ticks.counts - ticks.counts[:1])
    noise, found, done = noise_of(np.diff(offsets)), 0, 0
    for at in np.flatnonzero(missing).tolist():
        offsets[done:at] -= found
        rise = offsets[at : at + _CATCHING_UP].min() - found - offsets[max(0, at - _CATCHING_UP) : at].min()
        if 2 * rise < missing[at]:
            missing[at] = round(rise) if rise > 2 * noise + _DRIFTED else 0
        found, done = found + missing[at], at
    return missing


def _peaks(levels: Reals, least: float, window: int, most: int | None = None) -> list[int]:
    """The highest first."""
    above, peaks = np.flatnonzero(levels > least), list[int]()
    is_near_one = np.zeros(len(levels), bool)
    for at in above[np.argsort(-levels[above], kind="stable")].tolist():
        if len(peaks) == most:
            break
        if not is_near_one[at]:
            peaks.append(at)
            is_near_one[max(0, at - window) : at + window] = True
    return peaks


def _lasting_change(offsets: Reals, at: int, window: int, of_means: float, period: float) -> float:
    """A few very late ticks move a mean, but no median."""
    of_medians = float(np.median(offsets[at : at + window]) - np.median(offsets[at - window : at]))
    is_lasting = abs(of_medians) > abs(of_means) / 2
    return 0 if not is_lasting else of_means if abs(of_means - of_medians) < period else of_medians


def _whole_rows(shifts: Reals, counts: Counts, doubt: float) -> Counts:
    """Whole packets, where the packets have one size and the times allow that."""
    sizes = np.diff(counts)
    packet = int(np.median(sizes)) if np.mean(sizes == np.median(sizes)) > 0.8 else 1
    packets = np.rint(shifts / packet) * packet
    return np.where((packets > 0) & (np.abs(packets - shifts) <= doubt), packets, np.rint(shifts)).astype(np.int64)
