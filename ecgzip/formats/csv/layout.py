"""How a table of samples is laid out, judged from its first lines: separators, header rows, columns."""

import contextlib
import csv
import datetime
import itertools
import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from ecgzip.errors import InputError
from ecgzip.model.limits import MAX_SIGNALS
from ecgzip.model.units import microvolts_per
from ecgzip.system.text import decode_text

SPACES = " "  # as a separator: any run of white space
_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "#nv", "null", "none", "-"}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_CLOCK = re.compile(r"\[?((?:\d{1,9}:){1,2}\d{1,2}(?:\.\d+)?)(?: [\d/]+)?\]?", re.ASCII)
_TIME_NAME = re.compile(
    r"(elapsed.?|rel\w*.?)?(t|time|times|time.?stamp|date.?time|zeit|temps|tiempo|tempo|tijd)", re.I
)
_INDEX_NAME = re.compile(
    r"(samples?|index|idx|frame|row|no\.?|nr\.?|n|#|unnamed: 0)(.?(#|no\.?|nr\.?|number|index|interval))?", re.I
)
_TIME_UNITS = {
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds", "sekunden"], 1.0),
    **dict.fromkeys(["ms", "msec", "millisecond", "milliseconds"], 1e-3),
    **dict.fromkeys(["us", "µs", "μs", "microseconds"], 1e-6),
    **dict.fromkeys(["min", "minutes"], 60.0),
    "ns": 1e-9,
}
_RATE = re.compile(
    r"(?:sampl\w*[ _]*(?:rate|freq\w*)|fs|abtast(?:rate|frequenz))[\s\"',;:=]*(?:[(\[]?(k?hz)[)\]]?)?[\s\"',;:=]*"
    r"(\d+(?:[.,]\d+)?)[\s\"',;]*(k?hz|hertz|sps|samples/s\w*)?[\s\"',;]*",
    re.I,
)
_COMMENT = re.compile(r"\s*(%|#(?![A-Z/0]+[!?]))")  # but not a spreadsheet's #DIV/0!
_UNITS = re.compile(r"(?:units?|einheit)[\s\"']*[,;:=\t][\s\"',;:=]*([^\s\"',;]+)[\s\"',;]*", re.I)
_LABELS = re.compile(r"(?:labels?|leads?|ableitung)[\s\"']*[,;:=\t][\s\"',;:=]*(.+?)[\s\"',;]*", re.I)


@dataclass
class Column:
    name: str = ""
    units: str = ""
    role: str = "signal"  # or "time", "index", "unused"
    seconds: float | None = None  # the unit of a time column, if it is stated
    has_dates: bool = False
    zone: int | None = None  # of its first time, if that has one: seconds ahead of UTC


@dataclass
class Layout:
    label: str
    separator: str
    decimal: str
    columns: list[Column] = field(default_factory=list)
    first_line: int = 0  # the index of the first row of samples
    double_spaced: bool = False
    rate: float | None = None  # if a line above the table states it
    comments: list[str] = field(default_factory=list)
    unused_lines: int = 0

    def cells(self, line: str) -> list[str]:
        if self.separator == SPACES:
            words = re.findall(r"\"[^\"]*\"|'[^']*'|\[[^\]]*\]|\S+", line)
        elif '"' in line:
            words = []
            with contextlib.suppress(csv.Error):
                words = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
        else:
            words = line.split(self.separator)
        words = [word.strip() for word in words]
        return [word[1:-1].strip() if word[1:] and word[0] == word[-1] in "'\"" else word for word in words]

    def value(self, cell: str, clock: bool = True) -> float:
        """A cell's number; NaN if it is marked missing; with `clock`, a time in seconds. Else ValueError."""
        if cell.lower() in _MISSING:
            return math.nan
        text = cell.replace("\u2212", "-").replace(self.decimal, ".")
        if _NUMBER.fullmatch(text) and (self.decimal == "." or "." not in cell) and math.isfinite(float(text)):
            return float(text)
        if not clock or ":" not in text:
            raise ValueError(cell)
        if match := _CLOCK.fullmatch(text):
            return sum(float(part) * 60**place for place, part in enumerate(reversed(match[1].split(":"))))
        moment = datetime.datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp()

    def numbers(self, line: str) -> list[float] | None:
        """A line's values, or None if it is not a row of samples."""
        try:
            values = [self.value(cell) for cell in self.cells(line)]
        except ValueError:
            return None
        return values if any(self.cells(line)) else None

    def error(self, index: int, cause: str) -> InputError:
        return InputError(f"{self.label}: line {index + 1}: {cause}")


def looks_numeric(line: str) -> bool:
    """A quick test that needs no layout, to know when enough of a file has been seen."""
    return bool(re.search(r"\d|nan", line, re.I)) and not re.search(r"[^\W\d_eETZnNaA]", line)


def find_layout(lines: Sequence[str], label: str, channels: int | None) -> Layout:
    layout, rows = _separators(lines, label)
    width = Counter(map(len, rows.values())).most_common(1)[0][0]
    if width > MAX_SIGNALS:
        raise InputError(f"{label}: {width} columns are more than the limit of {MAX_SIGNALS}; is each row a channel?")
    layout.first_line = first = min(rows)
    above = [line for line in lines[:first] if line.strip(' \t,;|"')]
    if layout.separator == "," and width == 2 and _has_decimal_commas(layout, lines[first:], above, channels):
        layout.separator, layout.decimal, width = ";", ",", 1
        rows = {index: values for index in rows if (values := layout.numbers(lines[index]))}
    numbered = [cell for cell in layout.cells(lines[first]) if cell]
    if not above and len(numbered) > 1 and numbered == [str(number) for number in range(len(numbered))]:
        raise layout.error(first, "it may be column numbers or samples; put a row of names first, or in its place")
    layout.double_spaced = len(rows) > 2 and not any(lines[first + 1 :: 2])
    layout.columns = [Column() for _ in range(width)]
    above = [decode_text(line.encode(errors="surrogateescape")) for line in above]
    if above and _is_spoilt_row(layout, above[-1], lines[first]):
        raise layout.error(first - 1, f"'{above[-1][:40]}' is neither names nor numbers; correct it")
    _read_header(layout, above)
    _assign_roles(layout, [(layout.cells(lines[index]), row) for index, row in rows.items() if len(row) == width])
    return layout


def _separators(lines: Sequence[str], label: str) -> tuple[Layout, dict[int, list[float]]]:
    """The separator and decimal mark under which most lines are rows of numbers, and those rows."""
    best: tuple[Layout, dict[int, list[float]]] | None = None
    for separator, decimal in itertools.product([",", ";", "\t", "|", SPACES], ".,"):
        layout = Layout(label, separator, decimal)
        rows = {index: values for index, line in enumerate(lines) if (values := layout.numbers(line))}
        if len(rows) > (len(best[1]) if best else 0):
            best = layout, rows
    if not best:
        raise _no_rows(lines, label)
    return best


def _no_rows(lines: Sequence[str], label: str) -> InputError:
    filled = [(index, line) for index, line in enumerate(lines) if line.strip()]
    if not filled:
        return InputError(f"{label}: it is empty; is it the right file?")
    index, line = filled[len(filled) // 2]
    layout = Layout(label, next((mark for mark in ";\t|," if mark in line), SPACES), ".")
    cells = layout.cells(line)
    texts = [n for n, cell in enumerate(cells) if re.search(r"[^\W\d_eE]", cell) and not layout.numbers(cell)]
    if texts and len(filled) > 3 and re.search(r"\d", line):
        return layout.error(index, f"column {texts[0] + 1} holds text, '{cells[texts[0]][:40]}'; remove that column")
    return InputError(f"{label}: no row of numbers is in its first {len(lines)} lines; is it a table of samples?")


def _has_decimal_commas(layout: Layout, lines: Sequence[str], above: Sequence[str], channels: int | None) -> bool:
    """Whether rows like `12,5` are one number each rather than two."""
    rows = [line.strip() for line in lines if line.strip()]
    if not all(re.fullmatch(r"-?\d+(,\d+)?", row) for row in rows):
        return False
    if channels:
        return channels == 1
    if any(re.match(r"-0,|.*,0\d|[^,]*$", row) for row in rows):  # no writer of integers makes these
        return True
    if above and not _is_metadata(above[-1]):
        return len(layout.cells(above[-1])) == 1
    raise layout.error(
        layout.first_line, f"'{rows[0]}' may be two channels or a decimal comma; say which with --n-channels 2 or 1"
    )


def _is_metadata(line: str) -> bool:
    text = line.lstrip("#%\"' \t")
    return any(pattern.fullmatch(text) for pattern in (_RATE, _UNITS)) or text.lower().startswith(("sep=", "ecgzip:"))


def _is_spoilt_row(layout: Layout, line: str, first_row: str) -> bool:
    """Whether the line above the first row of samples is one too, with a cell that is no number."""
    if _is_metadata(line) or _COMMENT.match(line):
        return False
    cells, below = layout.cells(line), layout.cells(first_row)
    if len(cells) == len(below) and any(
        ":" in own and ":" in other and layout.numbers(own) for own, other in zip(cells, below, strict=True)
    ):
        return True  # it has a time where the rows have theirs
    cells = [cell for cell in cells if cell]
    return 2 * sum(bool(re.match(r"[-+]?[.,]?\d[\d.,:]*.?$", cell)) for cell in cells) >= max(1, len(cells))


def _read_header(layout: Layout, above: list[str]) -> None:
    """Names, units and the rate, from the lines above the samples."""
    columns = layout.columns
    rows: list[list[str]] = []
    while above and len(rows) < 2 and (titles := _header_cells(layout, above[-1])):
        if rows and 2 * sum(_is_unit(cell) for cell in rows[0] if cell) <= sum(map(bool, rows[0])):
            break
        rows.insert(0, titles)
        above.pop()
    for number, column in enumerate(columns if rows else []):
        column.name, column.units = _name_and_units(rows[0][number])
        column.units = column.units or (rows[1][number].strip("()[]") if len(rows) > 1 else "")
    for line in above:
        text = line.lstrip("#%\"' \t")
        if match := _RATE.fullmatch(text):
            if re.fullmatch(r"\d{1,2}[.,]000", match[2]) and "k" not in f"{match[1]}{match[3]}".lower():
                continue  # one thousand or one: better unknown than wrong
            layout.rate = float(match[2].replace(",", ".")) * (1000 if "k" in f"{match[1]}{match[3]}".lower() else 1)
        elif match := _UNITS.fullmatch(text):
            for column in columns:
                column.units = column.units or match[1]
        elif (match := _LABELS.fullmatch(text)) and not rows:
            names = re.split(r"\s*[,;\t]\s*", match[1])
            for column, name in zip(columns, names, strict=True) if len(names) == len(columns) else ():
                column.name = name
        elif text.startswith("ecgzip:"):
            layout.comments.append(text)
        else:
            layout.unused_lines += not text.lower().startswith("sep=")


def _header_cells(layout: Layout, line: str) -> list[str] | None:
    width = len(layout.columns)
    if _is_metadata(line) or (width == 1 and re.search(r"[,;:=\t#%]", line.strip(" \t,;"))):
        return None
    text = re.sub(r"^\s*[#%] ", "", line)
    cells = layout.cells(text)
    if layout.separator == SPACES and len(cells) != width:
        cells = re.split(r"\s{2,}|\t", text.strip())
    if len(cells) == width - 1 > 0 and layout.separator != SPACES and not line.lstrip().startswith(("#", "%")):
        return [*cells, ""] if all(cells) and width > 2 else None  # the rows end with a separator
    cells = cells[:width] if not any(cells[width:]) else cells
    return cells if len(cells) == width and 2 * sum(map(bool, cells)) >= width else None


def _is_unit(cell: str) -> bool:
    known = microvolts_per(cell) is not None or cell.lower() in (*_TIME_UNITS, "", "mmhg", "nu", "%", "adu", "bpm")
    return known or bool(re.fullmatch(r"[(\[].*[)\]]|(h+:)?m+:s+(\.\w+)?|.*\d (m?sec|s)", cell, re.I))


def _name_and_units(cell: str) -> tuple[str, str]:
    cell = re.sub(r"^'(?=[-=+@\d.'])", "", cell)  # what the writer puts first to keep a name from being a formula
    if match := re.fullmatch(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]", cell):
        return match[1], match[2]
    match = re.fullmatch(r"(.+?)(?: in | ?/ ?|[ _])(\w+)", cell)
    if match and (match[2].lower() in _TIME_UNITS or (len(match[2]) > 1 and microvolts_per(match[2]))):
        return match[1], match[2]
    return cell, ""


def _read_zone(column: Column, cell: str) -> None:
    with contextlib.suppress(ValueError):
        offset = datetime.datetime.fromisoformat(cell).utcoffset()
        column.has_dates, column.zone = True, None if offset is None else round(offset.total_seconds())


def _assign_roles(layout: Layout, rows: list[tuple[list[str], list[float]]]) -> None:
    columns = layout.columns
    for number, column in enumerate(columns):
        cells, values = [row[0][number] for row in rows], [row[1][number] for row in rows]
        steps = [after - before for before, after in itertools.pairwise(values)]
        # An unnamed first column that only ever climbs, and evenly, is no ECG.
        ramp = number == 0 < len(columns) - 1 and not column.name and len(steps) > 8 and min(steps) > 0
        if any(":" in cell for cell in cells):
            column.role, column.seconds = "time", 1.0
            _read_zone(column, cells[0].replace(layout.decimal, "."))
        elif _TIME_NAME.fullmatch(column.name) or column.name.lower() in _TIME_UNITS:
            column.role = "time"
            column.seconds = _TIME_UNITS.get(column.units.lower()) or _TIME_UNITS.get(column.name.lower())
        elif (ramp or _INDEX_NAME.fullmatch(column.name)) and len(columns) > 1 and set(steps[:8]) <= {1.0}:
            column.role = "index"
        elif ramp and max(steps) <= 2 * min(steps) + 1e-9:
            column.role = "time"
        elif not column.name and not any(cells):
            column.role = "unused"
        elif any(re.fullmatch(r"-?\d{3}", cell) for cell in cells):
            marked = [cell for cell in cells if layout.decimal in cell]
            if marked and all(re.fullmatch(r"-?[1-9]\d{0,2}[.,]\d{3}", cell) for cell in marked):
                raise InputError(f"{layout.label}: '{marked[0]}' may have a thousands separator; save it without one")
    if all(column.role != "signal" for column in columns):
        raise InputError(f"{layout.label}: it has no column of samples, only times; add one")
