"""When a table begins."""

import datetime
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ecgzip.formats.csv.layout import Column, Layout
from ecgzip.formats.csv.rows import Rows
from ecgzip.formats.csv.times.clock import Clock
from ecgzip.formats.csv.times.moments import Moments, dates_of, moment_of
from ecgzip.formats.csv.times.rates import since_1970
from ecgzip.formats.csv.times.timing import Timing, times_of
from ecgzip.model.heading import DAY, Heading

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


def _with_stated(found: Start, texts: list[str]) -> Start:
    """The lines above the table give what its columns do not. Elapsed times count from the start that they state."""
    moments = [moment for text in texts if (moment := moment_of(text)) and moment.seconds < DAY]
    dates = next(filter(None, (*(moment.dates for moment in moments), *map(dates_of, texts))), {})
    days, note = set(dates.values()), ""
    if len(days) > 1:
        note = "the date above the table may have its day or its month first, so the record has none"
    elif not days and not moments:
        return found._replace(note=f"the start above the table, '{texts[0][:40]}', cannot be read")
    date = datetime.date.fromordinal(days.pop()).isoformat() if len(days) == 1 else ""
    if found.rank == _CLOCK and (not moments or abs((found.heading.time or 0) - moments[0].seconds) < _SAME_TIME):
        return Start(_DATE, replace(found.heading, date=date, zone=next((one.zone for one in moments), None)), note)
    if not moments:
        return Start(_DATE, Heading(date=date), note)
    heading = Heading(time=round(moments[0].seconds, 9), date=date, zone=moments[0].zone)
    return Start(_DATE, heading.later(elapsed if (elapsed := found.heading.time or 0) < _SAME_TIME else 0), note)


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
