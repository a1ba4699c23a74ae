"""Gives each row its frame, by a table's row numbers and times."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ecgzip.errors import InputError
from ecgzip.formats.csv.layout import Column, Layout
from ecgzip.formats.csv.rows import Rows
from ecgzip.formats.csv.times import loops, pace
from ecgzip.formats.csv.times.loops import Counts
from ecgzip.formats.csv.times.pace import Ticks
from ecgzip.formats.csv.times.time_column import RowCounter, TimeColumnReader
from ecgzip.formats.csv.times.trace import MOST_DRIFT, Line, Trace

_MOST_HELD = 1 << 17  # rows that wait for ticks that may settle them
_MOST_MISSING, _MOST_MISSING_PER_ROW = 1 << 22, 100  # beyond both, a clock was set
_FURTHEST_BACK = 3  # periods, or times the noise
_FIRST_TICKS = 9  # that tell a first packet from a part of one
_TICKS_FOR_NOISE = 40
_LONGEST_PAUSE = 64  # periods by which the times may creep on without a tick
_CATCHING_UP_ROWS = 1 << 13  # of the next batch, in which a clock that is outranked may still catch up
_MOST_SETTINGS = 8  # of a clock; more jumps are another rate

Placed = Iterator[tuple[Rows, Counts]]


class Uneven(InputError):
    """The rows are not those of one rate."""


def uneven(layout: Layout, line: int | None, cause: str) -> Uneven:
    place = "" if line is None else f"{layout.place(line)}: "
    return Uneven(
        place + cause,
        "split the file, keep its text with --exact, "
        "or take its rows as evenly spaced with --time-column none and --fs",
        subject=layout.label,
    )


class Missing(NamedTuple):
    rows: int = 0
    places: int = 0
    first_line: int = 0


class _Verdict(NamedTuple):
    ticks: Counts  # as rows
    missing: Counts  # before each of them
    settled: int  # rows of which later ones can change nothing
    even: int  # rows before the first that is uneven


class Clock:
    """Assigns frames to rows during one pass. `period` is in the unit of the time column."""

    def __init__(
        self, layout: Layout, column: Column | None, period: float | None, has_index: bool, is_told_rate: bool
    ) -> None:
        self._counter, self._is_told_rate = RowCounter(layout if has_index else None), is_told_rate
        self.overruled = 0  # rows that are missing by the clock, but not by the counter. Only the trace counts them.
        self._times_overruled = 0
        self._layout, self._time_reader = layout, TimeColumnReader(layout, column if period else None, has_index)
        self.rows = self.frames = 0
        self.missing = Missing()
        self.trace = Trace(period) if period else None
        self._held: list[tuple[Rows, Ticks]] = []
        self._time = -np.inf  # of the latest row that has its frame
        self._added = 0  # frames beyond the rows' numbers

    @property
    def is_outranked(self) -> bool:
        """Whether a row counter or --fs vouches for the rows, so that the clock may be late or drift."""
        return self._is_told_rate or self._counter.is_sound

    @property
    def changes_pace(self) -> bool:
        """Whether it does so in a way that the line cannot show: by ticking no more, or by being overruled often."""
        trace = self.trace
        if trace and len(trace.latest.times) and self._time - trace.latest.times[-1] > _LONGEST_PAUSE * trace.period:
            return True
        return self._times_overruled > _MOST_SETTINGS and self.overruled > MOST_DRIFT * self.frames

    def line(self) -> Line | None:
        return Line(self.trace, self.trace.first, self.missing.places) if self.trace and self.trace.first else None

    def placed(self, batches: Iterable[Rows]) -> Placed:
        """Yield each batch with its rows' frames once they are certain. An error is raised after the rows before it."""
        fault, batches = None, iter(batches)
        while not fault:
            try:
                if (rows := next(batches, None)) is None:
                    break
            except InputError as error:
                fault = error
                break
            ticks, wrong = self._time_reader.read(rows)
            self._counter.follow(rows)
            if wrong is not None:
                fault = uneven(self._layout, rows.line(wrong), "the sample numbers are uneven here")
                rows, ticks = rows.first(wrong), ticks.at(slice(wrong))
            yield from self._add_batch(rows, ticks)
        if self.trace and self._held:
            yield from self._release_held(self.trace, is_final=True)
        if fault:
            raise fault

    def _add_batch(self, rows: Rows, ticks: Ticks) -> Placed:
        if not (trace := self.trace):
            yield from self._yield_even_rows(rows, ticks.counts, len(rows))
            return
        # A long batch's first ticks settle the batches before it, and it waits in turn for the next one's.
        latest = trace.latest.counts
        ahead = 2 * pace.WINDOW * int(np.diff(latest[-_FIRST_TICKS:]).min(initial=len(rows)))
        if self._held and 4 * ahead < len(rows):
            following = ticks.at(slice(max(2 * ahead, _CATCHING_UP_ROWS * self.is_outranked)))
            yield from self._release_held(trace, is_final=True, ahead=following)
        if not self._held and self._is_steady(ticks, trace.period):
            frames, self._time = ticks.counts + self._added if self._added else ticks.counts, float(ticks.times[-1])
            yield from self._yield_even_rows(rows, frames - self.overruled if self.overruled else frames, len(rows))
            trace.follow(ticks._replace(counts=frames))
            return
        self._held.append((rows, ticks))
        if 4 * ahead >= len(rows):
            yield from self._release_held(trace, is_final=sum(len(rows) for rows, _ in self._held[:-1]) > _MOST_HELD)

    def _is_steady(self, ticks: Ticks, period: float) -> bool:
        added = self._added - self.overruled
        is_whole = len(ticks.counts) > 0 and ticks.counts[-1] + added - self.frames == len(ticks.counts) - 1
        return bool(is_whole) and loops.is_steady(ticks.times, self._time, period, 0.499 * period)

    def _release_held(self, trace: Trace, is_final: bool, ahead: Ticks | None = None) -> Placed:
        batches = [ticks for _, ticks in self._held] + ([ahead] if ahead else [])
        frames = np.concatenate([batch.counts for batch in batches]) + self._added
        times = np.concatenate([batch.times for batch in batches])
        resolution = max((batch.resolution for batch in batches if len(batch.times)), default=0)
        verdict = self._find_gaps(trace, Ticks(frames, times, resolution, batches[-1].has_coarsened))
        added, overruled = np.zeros((2, len(frames)), np.int64)
        if verdict.missing.any():
            added[verdict.ticks], overruled[verdict.ticks] = self._counter.judged(verdict.missing)
            frames += np.cumsum(added, out=added)
            np.cumsum(overruled, out=overruled)
        placed = frames - overruled - self.overruled
        done = 0
        while self._held and (
            is_final or verdict.even < verdict.settled or done + len(self._held[0][0]) <= verdict.settled
        ):
            rows = self._held.pop(0)[0]
            yield from self._yield_even_rows(rows, placed[done : done + len(rows)], verdict.even - done)
            done += len(rows)
        if done:
            self._added += int(added[done - 1])
            self.overruled += int(overruled[done - 1])
            self._times_overruled += int(np.count_nonzero(np.diff(overruled[:done], prepend=0)))
            self._time = next((float(time) for time in times[:done][::-1] if time == time), self._time)
            ticks = verdict.ticks[: np.searchsorted(verdict.ticks, done)]
            trace.follow(Ticks(frames[ticks], times[ticks], resolution))

    def _find_gaps(self, trace: Trace, rows: Ticks) -> _Verdict:
        count, known, period = len(rows.times), len(trace.latest.times), trace.period
        at = loops.tick_rows(rows.times, period / 2, self._time)
        if not known:
            at = at[len(at) - len(pace.whole_packets(rows.at(at)).times) :]
        counts = np.concatenate([trace.latest.counts, rows.counts[at]])
        times = np.concatenate([trace.latest.times, rows.times[at]])
        gaps, rows_of = pace.gaps_in(rows._replace(counts=counts, times=times), period), np.append(at, count)
        is_even = gaps.fall is None or gaps.fall < known or self.is_outranked
        even = count if is_even else int(rows_of[(gaps.fall or 0) - known])
        steps = np.diff(rows.times, prepend=self._time)
        if np.fmin.reduce(steps, initial=0) < -_FURTHEST_BACK * period:
            noise = pace.noise_of(np.diff(times) - np.diff(counts) * period) * (len(times) > _TICKS_FOR_NOISE)
            even = int(np.flatnonzero(steps < -_FURTHEST_BACK * max(period, noise)).min(initial=even))
        settled = int(rows_of[max(0, gaps.settled - known)]) if known or len(at) >= _FIRST_TICKS else 0
        is_kept = (gaps.is_on_time | (gaps.missing > 0))[known:]  # late ticks would bend the line that gives the rate
        if self.is_outranked and len(self._held[-1][0]) > _CATCHING_UP_ROWS // 4:  # a live feed's batches do not wait
            places = at[gaps.missing[known:] > 0]
            settled = int(places[places > count - _CATCHING_UP_ROWS].min(initial=settled))
        return _Verdict(at[is_kept], gaps.missing[known:][is_kept], settled, even)

    def _yield_even_rows(self, rows: Rows, frames: Counts, even: int) -> Placed:
        """Yield the first `even` rows, which are evenly spaced. Then raise an error if any rows remain."""
        if len(rows) and frames[-1] - self.frames >= len(rows):
            most = np.maximum(_MOST_MISSING, _MOST_MISSING_PER_ROW * (self.rows + np.arange(len(rows))))
            even = int(np.flatnonzero(frames > most).min(initial=even))
        good = rows.first(even) if even < len(rows) else rows
        if len(good):
            self._count(good, frames[: len(good)])
        yield good, frames[: len(good)]
        if good is not rows:
            raise uneven(self._layout, rows.line(even), "the times are uneven here")

    def _count(self, rows: Rows, frames: Counts) -> None:
        if lost := int(frames[-1]) + 1 - self.frames - len(rows):
            places, before = np.flatnonzero(np.diff(frames, prepend=self.frames - 1) > 1), self.missing
            line = before.first_line if before.rows else rows.line(places[0])
            self.missing = Missing(before.rows + lost, before.places + len(places), line)
        self.rows, self.frames = self.rows + len(rows), int(frames[-1]) + 1
