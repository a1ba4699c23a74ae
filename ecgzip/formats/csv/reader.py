"""A table of samples as a Source.

A file is read twice: once to find its steps and rate, once for its samples. A stream is judged by its
first rows, and a later row that does not fit them is an error.
"""

import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

import numpy as np

from ecgzip.errors import InputError, UsageError
from ecgzip.formats.csv.layout import Column, Layout, find_layout, looks_numeric
from ecgzip.formats.csv.rows import Rows, StreamEnd, line_lots, row_lots
from ecgzip.formats.csv.scale import EvenTimes, Step, StepFinder, decimals_of, on_grid, roundest_rate
from ecgzip.formats.reading import Hints
from ecgzip.model import marks
from ecgzip.model.heading import DAY, Heading
from ecgzip.model.promise import Promise
from ecgzip.model.record import HIGHEST, INVALID, Block, Items, Record, Samples, Segment, Signal, Source
from ecgzip.model.units import microvolts_per
from ecgzip.system.streams import OneFile

_LAYOUT_ROWS = 100
_MOST_HEADER_LINES = 1000
_LIVE_ROWS = 256  # how many rows a live feed is judged by: under three seconds at any ECG rate
_STREAM_CELLS = 1 << 19  # and how many cells any other stream


class _Survey:
    """What the first pass learns."""

    def __init__(self, layout: Layout) -> None:
        self.rows = 0
        self.finders = {n: StepFinder() for n, column in enumerate(layout.columns) if column.role == "signal"}
        self.order = [n for n, column in enumerate(layout.columns) if column.role in ("time", "index")]
        self.first = self.last = np.empty(0)
        self.decimals = dict.fromkeys(self.order, 0)
        self.leap = dict.fromkeys(self.order, (0.0, 0))  # the longest step and its line
        self._layout = layout

    def add(self, rows: Rows) -> None:
        for number, finder in self.finders.items():
            finder.add(rows.values[:, number])
        for number in self.order:
            times = rows.values[:, number]
            if len(missing := np.flatnonzero(~(np.abs(times) < 1e19))):
                raise self._layout.error(rows.lines[missing[0]], "its time or sample number is missing; correct it")
            decimals = decimals_of(times, self.decimals[number])
            self.decimals[number] = 12 if decimals is None else decimals
            steps = np.abs(np.diff(times, prepend=self.last[number] if self.rows else times[0]))
            self.leap[number] = max(self.leap[number], (float(steps.max()), rows.lines[steps.argmax()]))
        self.first = self.first if self.rows else rows.values[0]
        self.last = rows.values[-1]
        self.rows += len(rows.values)


def open_csv(file: Path | IO[bytes], label: str, hints: Hints) -> Source:
    fs, gain, channels = hints.fs, hints.gain, hints.n_channels
    given = OneFile(file, ".csv")
    notes: list[str] = []
    stream = StreamEnd(given, label, notes) if given.size is None else None
    lots = line_lots(given.arrivals(0, 1 << 19), label, stream)
    head: list[str] = []
    for lot in lots:
        head += lot
        if len(head) > _MOST_HEADER_LINES or sum(map(looks_numeric, head)) >= _LAYOUT_ROWS:
            break
    numeric = list(itertools.accumulate(map(looks_numeric, head[:_MOST_HEADER_LINES])))
    layout = find_layout(head[: sum(count <= _LAYOUT_ROWS for count in numeric)], label, channels)

    rows = row_lots(itertools.chain([head], lots), layout, stream)
    survey, kept = _Survey(layout), list[Rows]()
    wanted = _LIVE_ROWS if hints.live else _STREAM_CELLS // len(layout.columns)
    complete, fault = True, None
    try:
        for part in rows:
            if given.size is None:  # exactly `wanted` rows count, whatever the pipe's timing
                kept.append(part)
                part = Rows(part.values[: wanted - survey.rows], part.lines)
            survey.add(part)
            if given.size is None and survey.rows == wanted:
                complete = False
                break
    except InputError as error:
        if given.size is not None or survey.rows < 2 or survey.rows < sum(len(own.lines) for own in kept):
            raise
        complete, fault = False, error  # a feed's rows before it are still given
    if not survey.rows:
        raise InputError(f"{label}: it has no rows of samples; is it a table?")

    notes += [f"{label}: {layout.unused_lines} line(s) above the table are not stored"] * bool(layout.unused_lines)
    rate, periods = _rate(layout, survey, fs)
    scales = {
        n: _scale(layout, layout.columns[n], finder, gain, complete, notes) for n, finder in survey.finders.items()
    }
    if channels not in (None, len(scales)):
        raise UsageError(f"{label}: it has {len(scales)} channel(s), not {channels}; correct --n-channels")
    segment = Segment(frames=survey.rows if complete else None, signals=tuple(signal for signal, _ in scales.values()))
    record = Record(
        kind="csv",
        name=given.name,
        suffix=given.suffix,
        rate=rate,
        segments=(segment,),
        heading=_heading(layout, survey),
    )
    if not all(signal.counts for signal in record.channels):
        record = record.with_headings(marks.rescaled)
    record = _marked_if_rounded(
        record, [step.rounded and not survey.finders[n].fits(step.gain) for n, (_, step) in scales.items()]
    )

    def items(start: int, stop: int | None) -> Items:
        again: Iterable[Rows] = itertools.chain(kept, rows)
        if given.size is not None:
            again = row_lots(line_lots(given.arrivals(0, 1 << 19), label), layout)
        for block in _blocks(again, layout, survey, periods, {n: step for n, (_, step) in scales.items()}, notes):
            yield block
            if stop is not None and block.start + block.frames >= stop:
                return
        if cause := fault or (stream and stream.cut):
            raise cause

    return Source(record, items, label, given.paths, live=given.size is None, notes=notes, is_feed=given.size is None)


def _marked_if_rounded(record: Record, rounded: list[bool]) -> Record:
    """Rounding to the steps of --gain is a lossy step like any other."""
    sizes = [
        (microvolts_per(own.units), own.gain) for own, is_so in zip(record.channels, rounded, strict=True) if is_so
    ]
    if not sizes:
        return record
    errors = [microvolts / abs(gain) / 2 for microvolts, gain in sizes if microvolts]
    error = f"{max(errors):.12g}uV" if len(errors) == len(sizes) else "0.5"
    kept = tuple(number for number, is_so in enumerate(rounded) if not is_so)
    return marks.marked(record, Promise(algorithm=marks.ROUNDED, max_error=error, kept=kept))


def _resolution(survey: _Survey, number: int) -> float:
    largest = max(abs(survey.first[number]), abs(survey.last[number]))
    return max(10.0 ** -survey.decimals[number], largest * 2.0**-50)


def _rate(layout: Layout, survey: _Survey, fs: float | None) -> tuple[float, dict[int, float]]:
    """The sampling rate, and the step that each time or index column must keep, in its own units."""
    rate, periods = fs or layout.rate, {}
    for number in survey.order:
        column, resolution = layout.columns[number], _resolution(survey, number)
        span = float(survey.last[number] - survey.first[number])
        if column.role == "index" or survey.rows < 2:
            periods[number] = 1.0
            continue
        leap, line = survey.leap[number]
        if span <= 0 or leap > 1.5 * span / (survey.rows - 1) + resolution * 0.999:
            raise layout.error(line, "the times are uneven here; fill missing rows with NaN, or split the file")
        own = roundest_rate(survey.rows, span, resolution)
        # A column headed just "time" is in seconds if that is the only unit that makes an ECG's rate of it.
        unit = column.seconds or (1.0 if column.name and own and own >= 20 else None)
        if unit and not rate:
            rate = roundest_rate(survey.rows, span * unit, resolution * unit)
        if unit and rate and abs((survey.rows - 1) / rate / unit - span) > max(1.001 * resolution, 1e-6 * span):
            raise UsageError(
                f"{layout.label}: its times give {(survey.rows - 1) / span / unit:.6g} Hz, not the stated {rate:g}; "
                "correct one of them"
            )
        periods[number] = 1 / rate / unit if unit and rate else span / (survey.rows - 1)
    if not rate:
        cause = "its times do not tell the rate" if "time" in (c.role for c in layout.columns) else "it states no rate"
        raise UsageError(f"{layout.label}: {cause}, and a sampling rate is never guessed; give --fs")
    return rate, periods


def _scale(
    layout: Layout, column: Column, finder: StepFinder, gain: float | None, complete: bool, notes: list[str]
) -> tuple[Signal, Step]:
    """A column's signal, and the step that its values must be on."""
    step = finder.step(complete)
    counts = step == Step(1.0) and not column.units
    if gain and not counts:
        step = None
    elif step is None:
        raise InputError(
            f"{layout.label}: the values of {column.name or 'a column'} have no common step that fits 32 bits; "
            "give --gain (steps per unit) to round them"
        )
    elif step.single:
        notes.append(
            f"{layout.label}: float32 noise in {column.name or 'a column'} is dropped; its step is {1 / step.gain:g}"
        )
    factor = step.gain if step else gain or 1.0
    low, high = (
        (0, 0) if finder.low > finder.high else np.clip([finder.low * factor, finder.high * factor], -HIGHEST, HIGHEST)
    )
    top = next(
        top for top in (2**15 - 1, 2**23 - 1, HIGHEST) if top == HIGHEST or (complete and max(-low, high) <= top)
    )
    signal = Signal(
        name=column.name,
        units=column.units or ("mV" if counts and gain else ""),
        gain=(gain or 0.0) if counts else factor,
        resolution=max(8, round(high - low).bit_length()),
        low=-top,
        high=top,
        counts=counts,
    )
    return signal, step or Step(factor, rounded=True)


def _heading(layout: Layout, survey: _Survey) -> Heading:
    comments = tuple(layout.comments)
    for number in survey.order:
        column = layout.columns[number]
        if column.role == "time" and (
            (start := float(survey.first[number]) * (column.seconds or 1.0)) or column.has_dates
        ):
            if column.has_dates or 3650 < start // DAY < 100_000:  # or else a Unix time
                return Heading(comments=comments, time=0.0, date="1970-01-01", zone=column.zone).later(
                    start + (column.zone or 0)
                )
            return Heading(comments=comments, time=start if column.seconds or column.name else None)
    return Heading(comments=comments)


def _blocks(
    lots: Iterable[Rows],
    layout: Layout,
    survey: _Survey,
    periods: dict[int, float],
    steps: dict[int, Step],
    notes: list[str],
) -> Iterator[Block]:
    checks = {n: EvenTimes(survey.first[n], period, _resolution(survey, n)) for n, period in periods.items()}
    position = 0
    for rows in lots:
        for number, check in checks.items():
            if (row := check.first_uneven(rows.values[:, number], position)) is not None:
                what = "times" if layout.columns[number].role == "time" else "sample numbers"
                raise layout.error(
                    rows.lines[row], f"the {what} are uneven here; fill missing rows with NaN, or split the file"
                )
        for number, column in enumerate(layout.columns):
            if column.role == "unused" and len(filled := np.flatnonzero(~np.isnan(rows.values[:, number]))):
                raise layout.error(rows.lines[filled[0]], f"column {number + 1} has a value but no name; name it")
        yield Block(position, len(rows.lines), [_samples(rows, n, step, layout, notes) for n, step in steps.items()])
        position += len(rows.lines)


def _samples(rows: Rows, number: int, step: Step, layout: Layout, notes: list[str]) -> Samples:
    missing = np.isnan(rows.values[:, number])
    values = np.where(missing, 0.0, rows.values[:, number])
    fits = np.abs(values) <= HIGHEST / step.gain
    whole = on_grid(np.where(fits, values, 0.0), step.gain, step.single)
    if len(off := np.flatnonzero(~(fits & (whole | step.rounded)))):
        raise layout.error(
            rows.lines[off[0]],
            f"{float(values[off[0]])!r} is not a 32-bit count of steps of {1 / step.gain:g}; give --gain",
        )
    if (
        not whole.all()
        and (note := f"{layout.label}: --gain rounds its values to steps of {1 / step.gain:g}") not in notes
    ):
        notes.append(note)
    return np.where(missing, INVALID, np.rint(values * step.gain)).astype(np.int32)
