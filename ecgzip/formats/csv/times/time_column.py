"""Reads a table's row numbers and one column's times, also where they begin again."""

import numpy as np

from ecgzip.formats.csv.layout import Column, Layout
from ecgzip.formats.csv.rows import Rows
from ecgzip.formats.csv.times.loops import Counts, is_steady
from ecgzip.formats.csv.times.pace import Ticks
from ecgzip.model.heading import DAY
from ecgzip.model.record import Reals

_CYCLES = (DAY, DAY // 2, 3600)  # seconds after which a clock without a date may begin again
_MOST_TURNS = 100  # in a batch
_ENDS = 4  # rows of a batch, among which is its largest time
_COUNTER_CYCLES = (2**32, 2**24)  # and ticks, after which a device's may
_EARLY = 3660  # seconds: it then shows no more, since one of twelve hours begins at 1


class TimeColumnReader:
    """Reads the times and row numbers during one pass."""

    def __init__(self, layout: Layout, column: Column | None, has_index: bool = True) -> None:
        self._layout, self._column, self._index = layout, column, layout.index if has_index else None
        self._parts = [part for part in layout.columns if column and part.part_of == column.number and part.seconds]
        self._count, self._number = -1, np.nan  # of the latest row
        self._time, self._turned, self._largest = np.nan, 0.0, 0.0
        self._places = self._digits = 0

    def read(self, rows: Rows) -> tuple[Ticks, int | None]:
        """Return the ticks of all rows, and the first row whose number does not follow from the earlier ones."""
        counts, wrong = np.arange(self._count + 1, self._count + 1 + len(rows)), None
        if self._index and len(rows):
            numbers = rows.numbers.values[self._index.number]
            if is_steady(numbers, self._number, 1, 1e-9):
                self._number = numbers[-1]
            else:
                skipped, wrong = self._skipped(numbers)
                counts += np.cumsum(skipped)
        self._count = int(counts[-1]) if len(rows) else self._count
        return Ticks(counts, *self._times(rows)), wrong

    def _skipped(self, numbers: Reals) -> tuple[Counts, int | None]:
        skipped = np.zeros(len(numbers), np.int64)
        known = np.flatnonzero(numbers == numbers)
        jumps = np.nan_to_num(np.diff(numbers[known] - known, prepend=self._number + 1))
        self._number = numbers[known[-1]] + len(numbers) - 1 - known[-1] if len(known) else self._number + len(numbers)
        for at in np.flatnonzero(jumps < 0).tolist():
            jumps[at] = _rows_lost_in_turning(numbers[known[at]] - jumps[at], numbers[known[at]])
        is_wrong = (jumps < 0) | (jumps % 1 != 0) | (jumps > 1e15)
        skipped[known] = np.where(is_wrong, 0, jumps)
        return skipped, int(known[is_wrong.argmax()]) if is_wrong.any() and not self._column else None

    def _times(self, rows: Rows) -> tuple[Reals, float, bool]:
        if not (column := self._column) or not len(rows):
            return np.empty(0), 1.0, False
        finest = self._parts[-1] if self._parts else column
        times, unit = rows.numbers.values[column.number], (finest.seconds or 1) / (column.seconds or 1)
        for part in self._parts:
            times = times + rows.numbers.values[part.number] * ((part.seconds or 1) / (column.seconds or 1))
        if column.is_packed:
            times = times - 40 * (times // 100) - 2400 * (times // 10_000)
        if self._parts or column.last is not None or column.is_packed:
            times = self._unwound(times, column.seconds or 1, _CYCLES, _EARLY)
        elif self._turned or times[-1] < times[0] or times[0] < self._time:
            times = self._unwound(times, 1, _COUNTER_CYCLES, min(_COUNTER_CYCLES) / 16)
        else:
            self._time = times[-1]
        self._places = max(self._places, int(rows.numbers.places[finest.number]))
        self._digits = max(self._digits, int(rows.numbers.digits[finest.number]))
        largest = float(np.fmax.reduce(np.abs([*times[:_ENDS], *times[-_ENDS:], 1e-300, self._largest])))
        self._largest = largest
        # Times that are printed with so many digits, rather than decimals, get coarser as they grow.
        by_digits = 0 if self._parts else 10.0 ** (np.floor(np.log10(largest)) + 1 - self._digits)
        by_places = max(unit * 10.0 ** -min(self._places, 12), largest * 2.0**-50)
        return times, max(by_places, by_digits), by_digits > 2 * by_places

    def _unwound(self, times: Reals, unit: float, cycles: tuple[int, ...], early: float) -> Reals:
        known = np.flatnonzero(times == times) if np.isnan(times.min()) else slice(None)
        steps = np.diff(times[known], prepend=self._time) * unit
        self._time = times[known][-1] if len(steps) else self._time
        times = times + self._turned
        for at in np.flatnonzero(steps < -0.9 * min(cycles))[:_MOST_TURNS].tolist():
            row = at if isinstance(known, slice) else known[at]
            is_early = (times[row] - self._turned) * unit < early
            if is_early and (cycle := next((length for length in cycles if -1 < steps[at] + length < length / 60), 0)):
                times[row:] += cycle / unit
                self._turned += cycle / unit
        return times


class RowCounter:
    """What a device's count of its rows says of the gaps in a clock. An index without a name is only an exporter's."""

    def __init__(self, layout: Layout | None) -> None:
        columns = (column for column in (layout.columns if layout else ()) if column.role in ("index", "counter"))
        self._latest = {column.number: np.nan for column in columns}  # of those that have not skipped
        self._index = layout.index if layout else None  # its skips become missing rows, so it stays sound
        self._cycle = 0  # rows after which it begins again

    @property
    def is_sound(self) -> bool:
        index = self._index
        return bool(self._latest.keys() - {index.number} if index and not index.name else self._latest)

    def follow(self, rows: Rows) -> None:
        for number, latest in list(self._latest.items()) if len(rows) else ():
            numbers = rows.numbers.values[number]
            self._latest[number] = numbers[-1]
            if is_steady(numbers, numbers[0] - 1 if latest != latest else latest, 1, 1e-9):
                continue
            steps = np.nan_to_num(np.diff(numbers, prepend=latest), nan=1)
            cycle = 1 - int(steps.min())
            if (self._index and number == self._index.number) or np.isin(steps, (1, 1 - cycle)).all():
                self._cycle = max(self._cycle, cycle)
            else:
                del self._latest[number]

    def judged(self, missing: Counts) -> tuple[Counts, Counts]:
        """The sizes of the gaps, and those that it rules out. It cannot see a loss of whole cycles."""
        if not self.is_sound:
            return missing, 0 * missing
        whole = np.rint(missing / (self._cycle or np.inf)).astype(np.int64) * self._cycle
        is_lost = np.abs(missing - whole) <= self._cycle / 16
        return np.where(is_lost, whole, missing), np.where(is_lost, 0, missing)


def _rows_lost_in_turning(expected: float, found: float) -> float:
    """Return the rows lost where a counter wraps around at a power of two or ten, or -1 if it does not wrap."""
    if expected < 4 or found < 0:
        return -1
    turns = (float(base) ** np.ceil(np.log(expected - 1) / np.log(base) - 1e-9) for base in (2, 10))
    lost = [(found + turn - expected, turn) for turn in turns]
    return min((rows for rows, turn in lost if 0 <= rows < turn / 16), default=-1)
