"""Which column is a table's clock and in what unit; and from that and what is stated, its rate."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ecgzip.errors import InputError, UsageError
from ecgzip.formats.csv.layout import Column, Layout, Rate
from ecgzip.formats.csv.rows import Rows
from ecgzip.formats.csv.times import rates
from ecgzip.formats.csv.times.clock import Clock, uneven
from ecgzip.formats.csv.times.pace import Pace, Ticks, pace_of
from ecgzip.formats.csv.times.time_column import TimeColumnReader
from ecgzip.formats.csv.times.trace import MOST_DRIFT
from ecgzip.model.heading import DAY
from ecgzip.model.record import Reals
from ecgzip.model.units import TIME_UNITS

_MOST_FALLS = 0.4  # of the steps: jitter alone makes fewer go back
_OTHER_PACE = 1.9  # times that of another column: then they are not the times of the same rows
_PACE_ROWS = 1 << 16  # that the period is taken from
_FASTEST = 2e5  # Hz, for a column that is called time and has no unit


@dataclass(frozen=True)
class Timing:
    column: Column | None = None
    period: float | None = None  # in that column's unit
    unit: float | None = None  # in seconds
    stated: Rate | None = None


class _Candidate(NamedTuple):
    column: Column
    pace: Pace
    unit: float | None
    seconds: float  # from row to row, gaps included; 0 if the unit is not known


def times_of(layout: Layout, column: Column, batches: list[Rows]) -> Ticks:
    time_reader = TimeColumnReader(layout, column)
    read = [time_reader.read(rows)[0] for rows in batches if len(rows)]
    counts, times = np.concatenate([ticks.counts for ticks in read]), np.concatenate([ticks.times for ticks in read])
    return read[-1]._replace(counts=counts, times=times).at(slice(_PACE_ROWS))


def _is_packed(times: Reals) -> bool:
    """Whether 102059.996 goes on as 102100.000."""
    steps = np.diff(times)
    turns_a_minute = (steps % 4000 > 40) & (steps % 4000 < 40.1) & (steps < 8000) & (times[1:] % 100 < 0.1)
    return bool(turns_a_minute.any() and np.nanmax(times % 100) < 60 and np.nanmax(times) < 240_000)


def find_timing(
    layout: Layout, batches: list[Rows], fs: float | None, time_unit: str | None, is_uneven: bool
) -> Timing:
    """Find the timing from the first rows. The clock is the steadiest time column that has a known unit."""
    stated = Rate(fs) if fs else layout.rates[0] if len(layout.rates) == 1 else None
    found = []
    for column in [layout.clock] if layout.clock else layout.times:
        if _is_packed((times := times_of(layout, column, batches)).times) and column.seconds in (None, 1):
            column.is_packed, column.seconds, times = (
                True,
                1.0,
                times_of(layout, replace(column, is_packed=True), batches),
            )
        falls = np.flatnonzero(np.diff(times.times) < 0)
        is_disordered = len(falls) > _MOST_FALLS * len(times.times)
        if pace := _mean_pace(times) if is_uneven else None if is_disordered else pace_of(times):
            known = times.times[~np.isnan(times.times)]
            step = float(known[-1] - known[0]) / max(1, int(np.ptp(times.counts[~np.isnan(times.times)])))
            is_number = column.last is None and not any(other.part_of == column.number for other in layout.columns)
            given = TIME_UNITS[time_unit] if time_unit and is_number else column.seconds
            unit = given or _unit(column, float(known[0]), pace, stated)
            found.append(_Candidate(column, pace, unit, step * (unit or 0)))
        elif len(falls) and not is_uneven and (layout.clock or len(layout.times) == 1):
            lines = np.concatenate([rows.first_line + rows.picks.astype(int) for rows in batches])
            raise uneven(layout, lines[falls[0] + 1], f"the times in {column.title} are uneven here")
    if not found:
        return Timing(stated=stated)
    column, pace, unit, _ = best = min(
        found, key=lambda timing: (timing.unit is None, round(timing.pace.noise, 2), timing.pace.doubt)
    )
    _refuse_other_rates(layout, best, found, stated)
    if unit and stated and not stated.is_sure:
        stated = None
    return Timing(column, _period(pace, unit, stated), unit, stated)


def _refuse_other_rates(layout: Layout, clock: _Candidate, found: list[_Candidate], stated: Rate | None) -> None:
    for other in found if clock.seconds > 0 else ():
        if other.seconds > 0 and not 1 / _OTHER_PACE < other.seconds / clock.seconds < _OTHER_PACE:
            raise InputError(
                f"the times in columns {clock.column.number + 1} and {other.column.number + 1} have different rates, "
                "so its channels may have different rates too",
                "split the file, or choose one time column for all channels with --time-column",
                subject=layout.label,
            )
    width = len(layout.channels)
    samples_a_row = (clock.pace.period * unit * stated.hertz for unit in TIME_UNITS.values()) if stated else ()
    if not clock.unit and width > 1 and any(abs(samples / width - 1) < MOST_DRIFT for samples in samples_a_row):
        raise InputError(
            f"by {clock.column.title}, each row seems to hold {width} samples of one channel",
            "put each sample in a row of its own, or read them as channels with --time-column none",
            subject=layout.label,
        )


def _mean_pace(rows: Ticks) -> Pace | None:
    """Estimate a pace for irregular times, as the mean of the forward steps without the longest ones."""
    steps = np.diff(rows.times[rows.times == rows.times])
    steps = np.sort(steps[steps >= 0])
    mean = float(steps[: len(steps) - len(steps) // 500 - 1].mean()) if len(steps) > 1 else 0
    return Pace(mean, 1e-3, 1, mean) if mean else None


def _unit(column: Column, first: float, pace: Pace, stated: Rate | None) -> float | None:
    if stated and stated.is_sure:
        for step in (pace.period, pace.commonest):
            for unit in (*TIME_UNITS.values(), 60.0, float(DAY)):
                if abs(step * unit * stated.hertz - 1) <= MOST_DRIFT + min(pace.doubt, 0.3):
                    return unit
    fastest = _FASTEST if column.name and not column.units else rates.MOST_RATE
    is_in_seconds = rates.LEAST_RATE / (1 + min(pace.doubt, 1) / 2) <= 1 / pace.period <= fastest
    return rates.epoch_unit(first, pace.period) or (1.0 if is_in_seconds else None)


def _period(pace: Pace, unit: float | None, stated: Rate | None) -> float:
    """Return the roundest period that the times allow, so that the rows of a long gap are counted correctly."""
    if not unit:
        return pace.period
    if stated:
        period = 1 / stated.hertz / unit
        is_off = abs(pace.period / period - 1)
        if is_off <= pace.doubt or (is_off > MOST_DRIFT and abs(pace.commonest / period - 1) < 1e-6):
            return period
    rate = rates.roundest_rate(1, pace.period * unit, pace.period * unit * pace.doubt)
    return 1 / rate / unit if rate else pace.period


def find_rate(layout: Layout, timing: Timing, clock: Clock) -> tuple[float, str]:
    """Return the sampling rate, and where it comes from."""
    stated, label, column = timing.stated, layout.label, timing.column
    line = clock.line()
    is_even = line and (line.only_drifts if clock.is_outranked else line.is_straight) and not clock.changes_pace
    if line and column and not is_even:
        raise uneven(layout, None, f"the times in {column.title} are uneven: their rate changes on the way")
    if line and column and (unit := timing.unit) and line.frames:
        if stated and abs(line.frames / stated.hertz / unit - line.span) > 1.001 * line.doubt + MOST_DRIFT * line.span:
            remedy = "correct --fs" if stated.line is None else "give --fs"
            raise UsageError(
                f"its times give {line.frames / line.span / unit:.5g} Hz, not the stated {stated.hertz:g}",
                f"{remedy} or --time-unit, or overrule the times with --time-column none",
                subject=label,
            )
        if not stated and (rate := rates.roundest_rate(line.frames, line.span * unit, line.doubt * unit)):
            return rate, column.title
    if not stated and not line and column and timing.period and timing.unit and clock.rows > 1:  # they are uneven
        return float(f"{1 / timing.period / timing.unit:.6g}"), column.title
    if stated:
        return stated.hertz, "--fs" if stated.line is None else f"line {stated.line + 1}"
    raise _no_rate(layout, timing)


def _no_rate(layout: Layout, timing: Timing) -> UsageError:
    cause, remedy = "its times do not tell the rate" if layout.times else "it states no rate", "give --fs"
    if len(layout.rates) > 1:
        first, second = (f"{rate.hertz:g} Hz in line {(rate.line or 0) + 1}" for rate in layout.rates[:2])
        cause = f"it states {first} and {second}"
    if timing.period and not timing.unit:
        by_unit = ((name, 1 / timing.period / unit) for name, unit in TIME_UNITS.items())
        if likely := next((candidate for candidate in by_unit if candidate[1] >= rates.LEAST_RATE), None):
            remedy += f", or --time-unit: {likely[0]} makes it {likely[1]:.5g} Hz"
    return UsageError(f"{cause}, and a sampling rate is never guessed", remedy, subject=layout.label)


def time_error(timing: Timing, clock: Clock, rate: float) -> float:
    """Return how many seconds the rate drifts from the times, or 0 if that is within their noise or
    under most of a period.
    """
    if not (trace := clock.trace) or not timing.unit or not (line := clock.line()):
        return 0
    strays = line.strays(1 / rate / timing.unit)
    is_beyond = strays > max(0.75 * trace.period + min(trace.resolution, trace.period), 2 * trace.noise)
    return strays * timing.unit * is_beyond
