"""The first pass over a table, which tries another layout where later rows show that the first lines misled."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ecgzip.errors import InputError
from ecgzip.formats.csv.layout import Layout, Misfit
from ecgzip.formats.csv.roles.finding import find_layout
from ecgzip.formats.csv.rows import RowReader, Rows
from ecgzip.formats.csv.spool import Spool
from ecgzip.formats.csv.text import LineChunk, Text
from ecgzip.formats.csv.times.clock import Clock, Uneven
from ecgzip.formats.csv.times.start import find_start
from ecgzip.formats.csv.times.timing import Timing, find_rate, find_timing
from ecgzip.formats.reading import Hints
from ecgzip.model.steps.finder import StepFinder

_HEAD_ROWS = 1024  # that the layout is judged by
_LIVE_ROWS = 256  # how many rows a live feed is judged by: under three seconds at any ECG rate
_FIRST_CELLS = 1 << 19  # and how many cells any other stream, and any table's period
_MOST_LAYOUTS = 6
_SEEN_VALUES = 1 << 17  # that are remembered, of all columns together
_SPARSE = 0.25  # of the values of the fullest channel


@dataclass
class _Head:
    batches: list[Rows]
    is_all: bool
    fault: InputError | None = None


class Survey:
    """All that a table's record needs. A stream is judged by its first rows, and is then not `complete`."""

    def __init__(self, text: Text, layout: Layout, hints: Hints, is_last_try: bool, ignores_times: bool) -> None:
        self.text, self.layout, self.ignores_times = text, layout, ignores_times
        self._is_told_rate = bool(hints.fs)
        self.is_stream = text.given.size is None
        self.was_cut = False  # a signal stopped it in the middle of a line
        self.reader = RowReader(layout, self.is_stream, forgives=hints.exact and is_last_try)
        batches = self.reader.rows(self.line_chunks(is_last_pass=False))
        wanted = _LIVE_ROWS if hints.live and self.is_stream else max(_LIVE_ROWS, _FIRST_CELLS // len(layout.columns))
        head = _first_rows(batches, wanted, cuts=self.is_stream)
        may_retry = isinstance(head.fault, Misfit) and not is_last_try
        has_rows_to_save = self.is_stream and sum(map(len, head.batches)) > 1
        if head.fault and (may_retry or not has_rows_to_save):
            raise head.fault
        if not any(map(len, head.batches)):
            raise InputError("it has no rows of samples", "is it a table?", subject=layout.label)
        self.complete = head.is_all or not self.is_stream
        self.timing = find_timing(layout, head.batches, hints.fs, hints.table.time_unit, ignores_times)
        memory = 1 << max(8, min(16, (_SEEN_VALUES // len(layout.channels)).bit_length() - 1))
        self.finders = {column.number: StepFinder(memory) for column in layout.channels}
        self.counter_skips: dict[int, int] = {}  # the first line at which each does
        self.clock = self.new_clock()
        self.spool = None if self.is_stream or hints.exact else Spool()
        self._pass(head.batches if self.is_stream else itertools.chain(head.batches, batches))
        self.rate, self.rate_source = find_rate(layout, self.timing, self.clock)
        self.start = find_start(layout, self.timing, self.clock, next(filter(len, head.batches)), self.reader.moments)
        fullest = max(finder.valid for finder in self.finders.values())
        for column in layout.channels:
            finder = self.finders[column.number]
            if column.was_time and len(layout.channels) > 1 and (not self.complete or finder.step(True).kind == "fine"):
                column.role = "text"  # its times do not fit a sample, or in a stream soon may not
            elif column.role == "signal" and finder.valid < _SPARSE * fullest:
                column.role = "sparse"

    def new_clock(self) -> Clock:
        timing = Timing() if self.ignores_times else self.timing
        return Clock(self.layout, timing.column, timing.period, not self.ignores_times, self._is_told_rate)

    def line_chunks(self, is_last_pass: bool) -> Iterator[LineChunk]:
        for chunk in self.text.line_chunks(self.layout, is_last_pass):
            self.was_cut = chunk.is_unfinished and self.text.given.was_interrupted
            if not self.was_cut:
                yield chunk

    def _pass(self, batches: Iterable[Rows]) -> None:
        counters = [column.number for column in self.layout.columns if column.role == "counter"]
        try:
            for rows, frames in self.clock.placed(batches):
                values, places, digits = rows.numbers.values, rows.numbers.places.tolist(), rows.numbers.digits.tolist()
                columns = {n: finder.add(values[n], places[n], digits[n]) for n, finder in self.finders.items()}
                if self.spool:
                    self.spool.add(frames, columns)
                for number in counters if len(rows) > 2 else ():
                    steps = np.diff(rows.numbers.values[number])
                    if len(skips := np.flatnonzero((steps > np.nanmedian(steps)) & (np.diff(frames) == 1))):
                        self.counter_skips.setdefault(number, rows.line(skips[0] + 1))
        except Uneven:
            if self.complete or self.clock.rows < 2:  # else a feed's rows before it are still given
                raise


def _first_rows(batches: Iterator[Rows], wanted: int, cuts: bool) -> _Head:
    """Read at least `wanted` rows. With `cuts`, keep exactly that many, so that a pipe's timing changes nothing."""
    head, count = _Head([], False), 0
    try:
        for rows in batches:
            head.batches.append(rows.first(wanted - count) if cuts else rows)
            if (count := count + len(rows)) >= wanted:
                return head
    except InputError as fault:
        return _Head(head.batches, False, fault)
    return _Head(head.batches, True)


def surveyed(text: Text, hints: Hints) -> Survey:
    options = hints.table
    head = text.head(_LIVE_ROWS if hints.live and text.given.size is None else _HEAD_ROWS, options.skipped)
    evidence, trusts_count, ignores_times, tries_left = b"", True, False, _MOST_LAYOUTS
    layout = find_layout(head, text.label, options)
    while True:
        try:
            survey = Survey(text, layout, hints, not tries_left, ignores_times)
        except Misfit as misfit:
            evidence += misfit.lines + b"\n"
            other = find_layout(head, text.label, options, evidence, trusts_count) if tries_left else layout
            if other != layout and (other.dialect == layout.dialect or len(layout.columns) == 1):
                layout, tries_left = other, tries_left - 1
            elif tries_left and (text.given.size is None or hints.exact):
                tries_left = 0  # once more, to save a stream's rows before it, or to forgive it
            else:
                raise
        except Uneven:
            if not hints.exact or ignores_times:
                raise
            ignores_times = True
        else:
            count = layout.count
            if not count or (count.rows == survey.clock.rows if survey.complete else count.is_no_sample):
                return survey
            if count.is_no_sample:
                line = len(layout.lines)
                raise layout.error(
                    line - 1,
                    f"{count.rows} may be a count of rows, though {survey.clock.rows} follow, or a sample",
                    f"say which with --skip-rows {line} or {line - 1}",
                )
            trusts_count = False
            layout = find_layout(head, text.label, options, evidence, trusts_count)
