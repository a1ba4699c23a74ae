"""When a table begins."""

import datetime
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ecgzip.formats.csv.layout import Column, Layout, StatedStart
from ecgzip.formats.csv.rows import Rows
from ecgzip.formats.csv.times.clock import Clock
from ecgzip.formats.csv.times.moments import Moments, dates_of
from ecgzip.formats.csv.times.rates import since_1970
from ecgzip.formats.csv.times.stated_start import stated_start
from ecgzip.formats.csv.times.timing import Timing, times_of
from ecgzip.model.heading import Heading
from ecgzip.model.units import clock_text

_DATE, _SINCE_1970, _CLOCK, _ELAPSED, _NOTHING = range(5)
_EARLIEST = 1e9  # seconds: in 2001 if they count from 1970, and in 2031 if from 2000, as some sensors do
_SAME_TIME = 60  # seconds by which the first row may follow a stated start


class Start(NamedTuple):
    rank: int = _NOTHING  # the lowest tells the most
    heading: Heading = Heading()
    note: str = ""


def find_start(layout: Layout, timing: Timing, clock: Clock, rows: Rows, moments: dict[int, Moments]) -> Start:
    """Find the start from the first `rows`, using the time column that gives the most information."""
    starts = []
    for column in [layout.clock] if layout.clock else layout.times:
        times, is_clock = times_of(layout, column, [rows]).times, column is timing.column
        may_be_seconds = column.name and not timing.column
        unit = timing.unit if is_clock else column.seconds or (1.0 if may_be_seconds else None)
        if not unit or np.isnan(times).all():
            continue
        time = float(times[~np.isnan(times)][0])
        if is_clock and clock.trace and (first := clock.trace.first):
            time = first[1] - first[0] * clock.trace.period  # it may begin within a packet or a second
        column_moments = moments.get(column.number)
        starts.append(
            _of_a_moment(layout, column, time, column_moments, rows)
            if column_moments
            else _of_a_number(column, time, unit)
        )
    found = min(starts, key=lambda start: start.rank, default=Start())
    return _with_stated(found, layout.starts) if found.rank > _SINCE_1970 and layout.starts else found


def _with_stated(found: Start, starts: list[StatedStart]) -> Start:
    """The lines above the table give what its columns do not. Elapsed times count from the start that they state."""
    stated, note = stated_start(starts)
    note, first = note or found.note * (not stated.date), found.heading.time or 0
    if stated.time is None:
        heading = found.heading if found.rank == _CLOCK or not stated.date else Heading()
        return Start(_DATE, replace(heading, date=stated.date), note)
    if found.rank == _CLOCK and abs(first - stated.time) < _SAME_TIME:
        zone = found.heading.zone if stated.zone is None else stated.zone
        return Start(_DATE, replace(found.heading, date=stated.date, zone=zone), note)
    if abs(first) >= _SAME_TIME:
        said = f"the first row's time, {clock_text(first) if first > 0 else f'{first:g} s'},"
        if found.rank == _CLOCK:
            first, remark = 0, f"{said} differs from the start above the table, which is used"
        else:
            remark = f"{said} is added to the start above the table"
        note = "; ".join(filter(None, (note, remark)))
    return Start(_DATE, stated.later(first), note)


def _of_a_moment(layout: Layout, column: Column, time: float, moments: Moments, rows: Rows) -> Start:
    days, zone = moments.first_dates, moments.first.zone if moments.first else None
    if not days and (date := next((other for other in layout.columns if other.is_date), None)):
        days = set(dates_of(rows.cells.text(rows.picks[0], date.number)).values())
    if len(days) == 1:
        midnight = Heading(time=0.0, date=datetime.date.fromordinal(days.pop()).isoformat(), zone=zone)
        return Start(_DATE, midnight.later(time))
    note = f"the date in {column.title} may have its day or its month first, so the record has none" * bool(days)
    return Start(_CLOCK, Heading(time=round(time, 9) if time or days else None, zone=zone), note)


def _of_a_number(column: Column, time: float, unit: float) -> Start:
    if seconds := since_1970(time, unit):
        if seconds < _EARLIEST:
            note = f"the times in {column.title} may count from 1970 or from 2000, so they give the record no start"
            return Start(note=note)
        return Start(_SINCE_1970, Heading(time=0.0, date="1970-01-01").later(seconds))
    return Start(_ELAPSED, Heading(time=time * unit)) if time and (column.name or column.seconds) else Start()
