"""Some lines of a table, split into cells."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ecgzip.formats.csv import scanner
from ecgzip.formats.csv.scanner import Flags, Places
from ecgzip.model.record import Reals
from ecgzip.system.text import decode_text

SPACES = " "  # as a separator: any run of spaces and tabs
_MOST_CELLS = 1 << 20  # that are split at once
_AROUND = " \t\0\x1a\ufeff\xa0"
_LINE_END = re.compile(rb"[\r\n]")


class Dialect(NamedTuple):
    separator: str
    quoted: bool = True  # else quotes hold nothing together, as where a spreadsheet has put them around whole lines


UNSPLIT = Dialect("\x1f")  # for a table of one column


class Numbers(NamedTuple):
    values: Reals  # by column and line; NaN for a cell that is no number
    kinds: Flags  # likewise, as the scanner names them
    # For each column:
    places: Places  # the most decimals, less zeros at the end
    digits: Places  # the most digits, likewise
    all_kinds: Places

    def of_lines(self, lines: Places | slice) -> "Numbers":
        if isinstance(lines, slice):
            return self._replace(values=self.values[:, lines], kinds=self.kinds[:, lines])
        return self._replace(values=self.values.take(lines, axis=1), kinds=self.kinds.take(lines, axis=1))


class Cells:
    """The cells of the lines of UTF-8 `data` from `start` on, up to a limited number of lines.

    `decimals` has a decimal mark for each column that is wanted. For each line, `edges` has where those cells begin,
    each with the separator before it, and where the last ends; `counts` how many cells it has; and `filled` how
    many up to the last that is not blank.
    """

    def __init__(self, data: bytes, dialect: Dialect, decimals: str, start: int = 0) -> None:
        self.data, self.dialect, self.width = data, dialect, len(decimals)
        most = max(1, _MOST_CELLS // (self.width + 1))
        found = scanner.scan(data, start, ord(dialect.separator), dialect.quoted, decimals.encode(), most)
        self.edges, self.counts, self.filled = found[:3]
        self.numbers = Numbers(*found[3:5], *found[5])
        self.starts: Places = self.edges[:, 0]  # of each line, and of what follows the last

    def __len__(self) -> int:
        return len(self.counts)

    def with_decimal(self, mark: str) -> Numbers:
        return Cells(self.data, self.dialect, mark * self.width, int(self.starts[0])).numbers

    def spans(self, lines: Places, first: int, last: int) -> tuple[Places, Places]:
        """Where the cells `first` to `last` of these lines begin, and where they end."""
        return np.ascontiguousarray(self.edges[lines, first]), np.ascontiguousarray(self.edges[lines, last + 1])

    def raw(self, line: int, first: int, last: int | None = None) -> str:
        """A cell with its quotes, or several."""
        data = self.data[self.edges[line, first] : self.edges[line, (first if last is None else last) + 1]]
        return _decoded(data).removeprefix(self.dialect.separator * (first > 0)).strip(_AROUND)

    def text(self, line: int, first: int, last: int | None = None) -> str:
        text = self.raw(line, first, last)
        if text[1:] and text[0] == text[-1] in "'\"":
            return text[1:-1].replace('""', '"').strip(_AROUND)
        return text if self.dialect.quoted else text.strip('"')

    def line(self, line: int) -> str:
        raw = _LINE_END.split(self.data[self.starts[line] : self.starts[line + 1]])[0]
        return _decoded(raw).strip("\0\x1a\ufeff")


def _decoded(raw: bytes) -> str:
    return decode_text(raw.replace(b"\0", b""))


def all_cells(data: bytes, dialect: Dialect, decimals: str) -> Iterator[Cells]:
    start = 0
    while start < len(data):
        yield (cells := Cells(data, dialect, decimals, start))
        start = int(cells.starts[-1])


def widest_line(data: bytes, dialect: Dialect) -> int:
    return int(Cells(data, dialect, "").counts.max(initial=0))


def cells_of(line: str, dialect: Dialect) -> list[str]:
    data = line.encode(errors="replace")
    cells = Cells(data, dialect, "." * widest_line(data, dialect))
    return [cells.text(0, column) for column in range(cells.width)]


def is_number(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark."""
    return any(
        Cells(cell.encode(errors="replace"), UNSPLIT, mark).numbers.all_kinds[0] & scanner.NUMBER for mark in ".,"
    )


def is_missing(cell: str) -> bool:
    return cell.lower() in scanner.MISSING_WORDS
