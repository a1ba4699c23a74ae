"""Which of a table's columns are signals, and which are times, row numbers or text."""

import itertools
import math
import re

import numpy as np

from ecgzip.errors import InputError, UsageError
from ecgzip.formats.csv import words
from ecgzip.formats.csv.layout import Column, ColumnRole, Layout
from ecgzip.formats.csv.roles.shapes import BLANK, DATE, ERROR, MISSING, MOMENT, NUMBER, TEXT, Shapes
from ecgzip.formats.csv.times.moments import dates_of, moment_of
from ecgzip.formats.csv.times.rates import epoch_unit
from ecgzip.model.record import Reals

_FEWEST_ROWS = 10  # from which a column without a telling name can be known by its steps
_MOST_FALLS, _DEEPEST_FALL = 0.2, 0.05  # shares of the steps, and of the whole rise, that jitter may take
_DATE_COLUMNS = 4  # at most, as in `Wed 1 Jan 2020`
_AFTER_A_CLOCK = re.compile(r"(?i:[ap]\.?m\.?)|Z|UTC|[A-Z]{2,3}T|(UTC|GMT)?(\+\d\d:?[034][05]|-\d\d:[03]0|-0\d[03]0)")
_PART_DIGITS = (3, 6, 9)  # of ms, µs and ns in a column of their own


def find_kinds(layout: Layout, found: Shapes, rows: list[int]) -> None:
    """What the cells' shapes alone tell: text, dates and clocks, and columns that rows may leave out."""
    width = len(layout.columns)
    table = "".join(found.of[row][:width].ljust(width) for row in rows)
    for column in layout.columns:
        shapes = table[column.number :: width]
        counts = {shape: shapes.count(shape) for shape in (NUMBER, ERROR, MISSING, MOMENT, DATE, TEXT, BLANK)}
        numbers, texts = counts[NUMBER] + counts[ERROR], counts[TEXT] + counts[DATE] + counts[MOMENT]
        is_sparse = 2 * (numbers + texts + counts[MISSING]) < len(rows)
        column.is_optional = is_sparse and column.number > 0
        if 2 * counts[MOMENT] > texts + numbers and (not is_sparse or not column.number):
            column.role, column.last, column.seconds = "time", column.number, 1.0
        elif texts > numbers or (texts and is_sparse):
            column.role, column.is_optional = "text", True
            column.is_date = 2 * counts[DATE] > len(rows)
        elif not column.name and not numbers and not counts[MISSING]:
            column.role = "empty"
        elif all(_is_a_packed_moment(found.cells.text(row, column.number)) for row in rows[:: 1 + len(rows) // 8]):
            column.role, column.last, column.seconds = "time", column.number, 1.0
    for column in [column for column in layout.columns if column.last is not None]:
        _gather_moment(layout.columns, column, found, rows)


def _is_a_packed_moment(cell: str) -> bool:
    """Whether the cell is a date and time without separators, such as 20200101100000.250, which is also a number."""
    return len(cell) >= len("YYYYMMDDhhmmss") and moment_of(cell) is not None


def _gather_moment(columns: list[Column], clock: Column, found: Shapes, rows: list[int]) -> None:
    """The date beside a clock, its AM or PM and its zone are one time with it."""
    row, *others = [row for row in rows if found.cells.text(row, clock.number)][:_FEWEST_ROWS]
    first = last = clock.number
    for earlier in reversed(range(max(0, first - _DATE_COLUMNS), first)):
        date = found.cells.text(row, earlier, clock.number - 1)
        is_steady = 2 * sum(found.cells.text(other, earlier, clock.number - 1) == date for other in others) >= len(
            others
        )
        is_a_date = columns[earlier].role == "text" or re.search(r"(?<!\d)(19|20)\d\d", date)
        if is_steady and is_a_date and dates_of(date) and moment_of(found.cells.text(row, earlier, last)):
            first = earlier
            break
    while last + 1 < min(len(columns), found.cells.width) and moment_of(found.cells.text(row, first, last + 1)):
        text, is_text = found.cells.text(row, last + 1), columns[last + 1].role == "text"
        if not (_AFTER_A_CLOCK.fullmatch(text) or (is_text and dates_of(text))):
            break
        last += 1
    for column in columns[first : last + 1]:
        column.role, column.is_optional = "time", False
        column.last, column.seconds, column.part_of = None, None, first
    columns[first].last, columns[first].seconds, columns[first].part_of = last, 1.0, None


def find_roles(layout: Layout, values: Reals, chosen: str | None) -> None:
    """Give each column its role, from its name and its first `values`. `chosen` is the value of --time-column."""
    courses = {column.number: _Course(values[column.number]) for column in layout.columns if column.role == "signal"}
    for number, course in courses.items():
        column = layout.columns[number]
        column.role = _role(layout, column, course)
        column.seconds = words.unit_of_times(column.name, column.units) if column.role == "time" else None
    for whole, part in itertools.pairwise(layout.columns):
        _join_parts(layout, whole, part, values)
    _free_namesakes(layout, courses)
    if chosen is not None:
        _overrule(layout, chosen)
    if not layout.channels:
        held = ", ".join(f"{column.title} is {column.role}" for column in layout.columns[:4])
        remedy = "if one is a signal, give --time-column none"
        raise InputError(f"it has no column of samples: {held}", remedy, subject=layout.label)


class _Course:
    """How a column's first values go on."""

    def __init__(self, values: Reals) -> None:
        self._rows = np.flatnonzero(~np.isnan(values))
        self.values = values = values[self._rows]
        self.steps = steps = np.diff(values) / np.diff(self._rows)
        self.is_whole = not (values % 1).any()
        self.goes_by_one = not len(steps) or np.mean(steps == 1) > 0.5
        rise = values[-1] - values[0] if len(steps) else 0
        deepest_fall = (np.maximum.accumulate(values) - values).max(initial=0)
        self.climbs = rise > 0 and np.mean(steps < 0) < _MOST_FALLS and deepest_fall <= _DEEPEST_FALL * rise

    @property
    def counts(self) -> bool:
        """Whether it goes up by one, but for skipping some or beginning again."""
        begins_again = self.steps < -2
        is_regular = begins_again[self.steps < 0].all() and np.mean((self.steps > 0) | begins_again) > 0.99
        return bool(self.goes_by_one and self.is_whole and is_regular)

    @property
    def is_even(self) -> bool:
        """Whether it climbs at one pace, but for jumps: as no signal does, not even a slow one."""
        if not self.climbs:
            return False
        lag = max(1, len(self.values) // 16)
        paces = (self.values[lag:] - self.values[:-lag]) / (self._rows[lag:] - self._rows[:-lag])
        usual, steps = np.median(paces), self.steps
        is_steady = np.mean(np.abs(steps - np.median(steps)) <= 1e-6 * usual) > 0.7 and steps.min() > 0
        is_near = np.mean(np.abs(paces - usual) <= (0.2 if lag > 8 else 0.5) * usual) > 0.9
        return bool(usual > 0 and (is_steady or is_near))

    @property
    def is_a_date(self) -> bool:
        """Whether it is a time since 1970, or stands still at such as 20200101."""
        if self.climbs:
            return epoch_unit(self.values[0], float(np.mean(self.steps))) is not None
        return len(self.values) > 1 and self.values.min() == self.values.max() > 1e7


def _role(layout: Layout, column: Column, course: _Course) -> ColumnRole:
    name, unit, before = column.name, words.unit_of_times(column.name, column.units), layout.columns[: column.number]
    is_alone = sum(column.role == "signal" for column in layout.columns) == 1
    if words.is_voltage(column.units):
        return "signal"
    if words.TIME_NAME.fullmatch(name) or words.time_unit(name):
        return "time"
    if is_alone:
        return "signal"
    if words.INDEX_NAME.fullmatch(name) and not unit and course.goes_by_one and not layout.index:
        return "index"
    may_be_time = not column.is_optional and (course.climbs or course.is_a_date)
    if words.CALENDAR_NAME.fullmatch(name) or (words.LIKE_A_TIME.search(name) and may_be_time):
        return "time"
    is_a_measure = bool(column.units) and words.is_unit(column.units) and not unit
    if len(course.values) < _FEWEST_ROWS or is_a_measure or words.LEAD_NAME.fullmatch(name):
        return "signal"
    if may_be_time and course.climbs and (unit or course.is_a_date):
        return "time"
    is_first = not any(earlier.is_channel for earlier in before)
    if course.counts:
        return "index" if is_first and course.steps.min() > 0 and not layout.index else "counter"
    if course.is_even:
        is_first = is_first and not any(earlier.role == "time" for earlier in before)
        return "time" if is_first or not (name or course.is_whole) else "counter"
    return "signal"


def _free_namesakes(layout: Layout, courses: dict[int, _Course]) -> None:
    """Beside a true time, a T or a MIN that does not climb is something else."""
    wholes = {column.part_of for column in layout.columns}
    idle = [column for column in layout.times if column.number in courses and not courses[column.number].climbs]
    if len(idle) < len(layout.times):
        for column in idle:
            is_a_date = courses[column.number].is_a_date or words.CALENDAR_NAME.fullmatch(column.name)
            if column.number not in wholes and not is_a_date and len(column.name) <= len("min"):
                column.role, column.seconds = "signal", None


def _join_parts(layout: Layout, whole: Column, part: Column, values: Reals) -> None:
    """Hours, minutes, seconds and their thousandths may have a column each."""
    first = layout.columns[whole.number if whole.part_of is None else whole.part_of]
    fine, unit = values[part.number], whole.seconds or first.seconds or 1.0
    if first.role != "time" or part.role not in ("signal", "counter", "time") or not part.holds_numbers:
        return
    if np.isnan(fine).any() or (fine < 0).any() or (whole.holds_numbers and (values[whole.number] % 1).any()):
        return
    if part.seconds:
        is_part = part.seconds < unit and fine.max() * part.seconds < unit
        is_part = is_part and (whole.holds_numbers or bool((np.diff(fine) < 0).any()) or fine[0] > 0)
    else:
        falls, digits = np.diff(fine)[np.diff(fine) < 0], math.ceil(math.log10(fine.max() + 1))
        turns_over = 0 < len(falls) < len(fine) / 10 and falls.max() < -0.9 * 10**digits
        is_part = unit == 1 and digits in _PART_DIGITS and turns_over
    if is_part:
        part.role, part.part_of, part.seconds = "time", first.number, part.seconds or 10.0**-digits
        first.seconds = first.seconds or 1.0


def _overrule(layout: Layout, chosen: str) -> None:
    if chosen.lower() == "none":
        for column in layout.columns:
            if column.role in ("time", "index"):
                column.was_time = column.role == "time"
                column.role = "signal" if column.holds_numbers else "text"
        return
    named = [column for column in layout.columns if column.name == chosen]
    named = named or [
        column for column in layout.columns if column.name.lower() == words.name_and_units(chosen)[0].lower()
    ]
    if chosen.isdecimal() and int(chosen) <= len(layout.columns):
        named = [layout.columns[max(0, int(chosen) - 1)]]
    if len(named) != 1 or named[0].role in ("text", "empty"):
        cause = f"{named[0].title} holds no times" if len(named) == 1 else f"it has no single column '{chosen}'"
        listed = ", ".join(
            f"{column.number + 1}" + f" ({column.name})" * bool(column.name) for column in layout.columns[:20]
        )
        raise UsageError(cause, f"for --time-column choose from {listed}, or none", subject=layout.label)
    layout.clock = column = layout.columns[named[0].number if named[0].part_of is None else named[0].part_of]
    column.role, column.seconds = "time", column.seconds or words.unit_of_times(column.name, column.units)
