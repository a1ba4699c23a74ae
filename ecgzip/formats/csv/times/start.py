"""When a table begins."""

import datetime
from typing import NamedTuple

import numpy as np

from ecgzip.formats.csv.layout import Column, Layout
from ecgzip.formats.csv.rows import Rows
from ecgzip.formats.csv.times.clock import Clock
from ecgzip.formats.csv.times.moments import Moments, dates_of
from ecgzip.formats.csv.times.rates import since_1970
from ecgzip.formats.csv.times.timing import Timing, times_of
from ecgzip.model.heading import Heading

_DATE, _SINCE_1970, _CLOCK, _ELAPSED, _NOTHING = range(5)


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
    return min(starts, key=lambda start: start.rank, default=Start())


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
        return Start(_SINCE_1970, Heading(time=0.0, date="1970-01-01").later(seconds))
    return Start(_ELAPSED, Heading(time=time * unit)) if time and (column.name or column.seconds) else Start()
