"""What each line and each column of a table is. roles.py works it out."""

from dataclasses import dataclass, field
from typing import Literal

from ecgzip.errors import InputError
from ecgzip.formats.csv.cells import Dialect

LineRole = Literal["skipped", "blank", "preamble", "facts", "names", "units", "counts"]
ColumnRole = Literal["signal", "sparse", "counter", "time", "index", "text", "empty"]


@dataclass
class Column:
    number: int  # from 0
    name: str = ""
    units: str = ""
    role: ColumnRole = "signal"
    is_optional: bool = False  # a row may end before it
    was_time: bool = False  # it is a signal only by --time-column none
    is_date: bool = False  # its text is that of a day

    # How its numbers are spelt.
    decimal: str = ""  # empty while no cell of the table has shown it
    groups: bool = False  # the other of point and comma separates thousands
    is_doubtful: bool = False  # every number so far is like 1.005

    # Of a time. One that takes several columns belongs to the first.
    seconds: float | None = None  # its unit, if that is stated
    is_packed: bool = False  # its digits are hours, minutes and seconds, as in 102059.996
    last: int | None = None  # the last column of a clock's or a date's text; None for a number
    part_of: int | None = None

    @property
    def is_channel(self) -> bool:
        return self.role in ("signal", "sparse", "counter")

    @property
    def holds_numbers(self) -> bool:
        is_text = self.last is not None or (self.part_of is not None and self.seconds is None)
        return self.role != "text" and not is_text

    @property
    def title(self) -> str:
        return f"column '{self.name}'" if self.name else f"column {self.number + 1}"


@dataclass(frozen=True)
class StatedStart:
    """A key above the table that may give its date, its time or both."""

    key: str
    text: str
    doubt: str = ""  # why it is not to be used


@dataclass(frozen=True)
class Rate:
    hertz: float
    line: int | None = None  # that states it; None for --fs
    is_sure: bool = True  # else it is only the sole frequency there, under a name that we do not know


@dataclass(frozen=True)
class Count:
    """A first row that may say how many rows follow."""

    rows: int
    is_no_sample: bool  # whatever their number


@dataclass
class Layout:
    label: str
    dialect: Dialect
    columns: list[Column] = field(default_factory=list)
    lines: list[LineRole] = field(default_factory=list)  # those above the rows
    above: bytes = b""  # their text
    across: str = ""  # the separator of samples that all stand in one line
    double_spaced: bool = False
    affixes: list[bytes] = field(default_factory=list)  # names and units that its cells have beside their numbers
    has_broken_cells: bool = False  # quoted ones with line ends in them
    rates: list[Rate] = field(default_factory=list)  # the different ones that it states
    clock: Column | None = None  # the one of its times that --time-column chose
    count: Count | None = None
    starts: list[StatedStart] = field(default_factory=list)
    comments: list[str] = field(default_factory=list)

    @property
    def channels(self) -> list[Column]:
        return [column for column in self.columns if column.is_channel]

    @property
    def times(self) -> list[Column]:
        return [column for column in self.columns if column.role == "time" and column.part_of is None]

    @property
    def decimals(self) -> str:
        return "".join(column.decimal or "." for column in self.columns)

    @property
    def index(self) -> Column | None:
        return next((column for column in self.columns if column.role == "index"), None)

    def place(self, line: int, column: int | None = None) -> str:
        """Describe a position in the file for a message. `line` counts from 0."""
        if self.across:
            return f"line {len(self.lines) + 1}, value {line - len(self.lines) + 1}"
        name = "" if column is None or column >= len(self.columns) else self.columns[column].name
        return f"line {line + 1}" + ("" if column is None else f", column {column + 1}" + f" ({name})" * bool(name))

    def error(self, line: int, cause: str, remedy: str, column: int | None = None) -> InputError:
        """Return an error whose cause begins with the line and the column."""
        return InputError(f"{self.place(line, column)}: {cause}", remedy, subject=self.label)


class Misfit(InputError):
    """A row that the layout does not allow for. With these `lines` as evidence, another layout may."""

    def __init__(self, cause: str, remedy: str = "", *, subject: object = "", lines: bytes = b"") -> None:
        super().__init__(cause, remedy, subject=subject)
        self.lines = lines
