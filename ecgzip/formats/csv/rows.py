"""A table's rows as numbers, batch by batch. No line is left out unless it is certain that it holds no samples."""

import functools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ecgzip.errors import InputError
from ecgzip.formats.csv import scanner, words
from ecgzip.formats.csv.cells import SPACES, Cells, Numbers, all_cells, cells_of, is_missing, is_number
from ecgzip.formats.csv.layout import Column, Layout, Misfit
from ecgzip.formats.csv.roles.shapes import is_comment
from ecgzip.formats.csv.scanner import Places
from ecgzip.formats.csv.text import LineChunk, plain
from ecgzip.formats.csv.times.moments import Moments
from ecgzip.system.streams import CutShort

Mask = NDArray[np.bool_]

_OR_EXACT = ", or skip it and keep the text with --exact"
_EVIDENCE_LINES = 256
_MOST_LINES_BELOW = 1000  # more are another table
_ALL_DIGITS = 30  # a clock never drops its last digits as it grows
_LAST_LINES = 3  # of a batch, among which a total may stand


@dataclass
class Rows:
    numbers: Numbers  # by column and row. A clock's or a date's column has its seconds.
    cells: Cells
    picks: Places  # each row's line in `cells`
    first_line: int  # the number of the first of those among the file's lines
    text: bytes  # what `cells` has split, as it is in the file
    end: int  # where in that the lines end for which these rows stand

    def __len__(self) -> int:
        return len(self.picks)

    def line(self, row: int) -> int:
        return self.first_line + int(self.picks[row])

    def first(self, count: int) -> "Rows":
        end = int(self.cells.starts[self.picks[count]]) if count < len(self) else self.end
        return replace(self, numbers=self.numbers.of_lines(slice(count)), picks=self.picks[:count], end=end)


class RowReader:
    """Reads the rows in one pass. Rows before a bad line are yielded before the error, as a stream is read once."""

    def __init__(self, layout: Layout, is_stream: bool, forgives: bool) -> None:
        """If it `forgives`, a bad cell is an invalid sample, and text between rows is passed over."""
        self.layout, self._is_stream, self._forgives = layout, is_stream, forgives
        self.forgiven, self.first_forgiven = 0, 0  # lines, and the number of the first
        self.moments = {
            column.number: Moments(column.number, column.last) for column in layout.times if column.last is not None
        }
        self.lines_below = self._first_below = 0
        self.remarks = 0  # texts behind a row's last cell
        self.is_unfinished = False  # a stream's last row has no line end
        self.is_settled = False  # no other layout will be tried
        self._order = [
            column.number for column in layout.columns if column.role in ("time", "index") and column.part_of is None
        ]
        self._least = 1 + max(column.number for column in layout.columns if not column.is_optional)
        self._line = len(layout.lines)
        self._if_rows_follow: InputError | None = None  # what the lines since the last row are then
        self._follows_a_break = self._has_ended = False

    def rows(self, chunks: Iterable[LineChunk]) -> Iterator[Rows]:
        layout, decimals = self.layout, self.layout.decimals
        for text, is_unfinished in chunks:
            if layout.across:
                self._refuse_a_second_row(text)
            for cells in all_cells(plain(text, layout), layout.dialect, decimals):
                rows, fault = self._rows_of(cells, text)
                if is_unfinished and self._is_stream:
                    if fault:
                        raise CutShort(f"it ends in the middle of {layout.place(self._line)}", subject=layout.label)
                    self.is_unfinished = bool(len(rows))
                yield rows
                if fault:
                    raise fault
                self._line += len(cells)

    def _refuse_a_second_row(self, text: bytes) -> None:
        if (self._has_ended and text.strip()) or len(text.strip().splitlines()) > 1:
            raise InputError(
                "it has more than one long row, so each row may be a channel", "transpose it", subject=self.layout.label
            )
        self._has_ended = text.endswith((b"\n", b"\r")) or self._has_ended

    def _rows_of(self, cells: Cells, text: bytes) -> tuple[Rows, InputError | None]:
        if cells.width == 1 and cells.numbers.all_kinds[0] & scanner.TEXT:
            for line in np.flatnonzero(cells.numbers.kinds[0] == scanner.TEXT).tolist():
                cells.filled[line] *= bool(cells.line(line).strip(" \t,;|"))  # a spreadsheet's empty row
        numbers, is_row = cells.numbers, cells.filled > 0
        if cells.width == 1 and not is_row.all():  # quotes are how a missing value is told from a blank line
            is_row |= np.frombuffer(cells.data, np.uint8)[cells.starts[:-1]] == ord('"')
        bad = self._bad_cells(cells, is_row)
        is_odd = functools.reduce(
            np.logical_or, bad.values(), (cells.counts < self._least) | (cells.filled > cells.width)
        )
        for line in np.flatnonzero(is_odd & is_row).tolist():
            is_row[line] = not is_comment(cells.line(line))
        is_odd[self._totals(cells, is_row)] = True
        if self._order and not numbers.kinds[self._order[0]].all():
            is_odd |= (numbers.kinds[self._order] == scanner.BLANK).all(axis=0) & ~np.roll(is_row, 1)
        stop, fault = self._classify_lines(cells, bad, is_row, is_odd)
        if stop == len(cells) and is_row.all():
            picks = np.arange(stop, dtype=np.int32)
        else:
            numbers = numbers.of_lines(picks := np.flatnonzero(is_row[:stop]).astype(np.int32))
        return Rows(numbers, cells, picks, self._line, text, int(cells.starts[stop])), fault

    def _bad_cells(self, cells: Cells, is_row: Mask) -> dict[int, Mask]:
        """Return a mask of bad cells for each column that may have some. Also convert clocks and dates to seconds."""
        numbers, bad = cells.numbers, {}
        for column, kinds, seen in zip(self.layout.columns, numbers.kinds, numbers.all_kinds.tolist(), strict=True):
            number = column.number
            if moments := self.moments.get(number):
                is_filled = is_row & (kinds != scanner.BLANK) & (kinds != scanner.MISSING)
                lines = np.flatnonzero(is_filled).astype(np.int32)
                numbers.values[number, lines], numbers.places[number] = moments.read(cells, lines)
                numbers.digits[number], bad[number] = _ALL_DIGITS, is_filled & np.isnan(numbers.values[number])
            elif column.holds_numbers and (wrong := self._wrong_kinds(column) & seen):
                bad[number] = kinds & wrong > 0
            if column.is_doubtful or (column.holds_numbers and not column.decimal and seen & scanner.MARKED):
                bad[number] = self._against_decimals(column, cells) | bad.get(number, False)
        return bad

    def _wrong_kinds(self, column: Column) -> int:
        if column.role == "empty":
            return scanner.TEXT | scanner.NUMBER
        is_open = not column.decimal and not self.is_settled
        return scanner.TEXT | scanner.GROUPED * (not column.groups) | scanner.MARKED * is_open

    def _against_decimals(self, column: Column, cells: Cells) -> Mask:
        """Find the cells that contradict the column's decimal mark: 995 among numbers like 1.005, or the reverse."""
        kinds, sizes = cells.numbers.kinds[column.number], np.abs(cells.numbers.values[column.number])
        if column.is_doubtful:
            return (kinds == scanner.NUMBER) & (sizes >= 100) & (sizes < 1000)
        return cells.with_decimal(",").kinds[column.number] & scanner.GROUPED > 0

    def _totals(self, cells: Cells, is_row: Mask) -> list[int]:
        if self.layout.columns[0].role != "text":
            return []
        last = np.flatnonzero(is_row)[-_LAST_LINES:].tolist()
        return [line for line in last if words.SUMMARY.fullmatch(cells.text(line, 0))]

    def _classify_lines(
        self, cells: Cells, bad: dict[int, Mask], is_row: Mask, is_odd: Mask
    ) -> tuple[int, InputError | None]:
        """Clears `is_row` for what lies below the table. Gives the line up to which all is well, and what is not."""
        after = 0
        for line in [*np.flatnonzero(is_odd | ~is_row).tolist(), len(cells)]:
            if line > after and (fault := self._row_follows()):
                return after, fault
            after = line + 1
            if line == len(cells):
                break
            if not is_row[line]:
                self._skip_line(cells, line)
            elif (fault := self._fault(cells, bad, line)) is None:
                if fault := self._row_follows():
                    return line, fault
            elif self._is_below_the_table(cells.text(line, 0)):
                self._if_rows_follow, self._follows_a_break = self._if_rows_follow or fault, True
                self._first_below = self._first_below if self.lines_below else self._line + line
                self.lines_below += 1
                is_row[line] = False
                if self.lines_below > _MOST_LINES_BELOW and not self._forgives:
                    return line, self._if_rows_follow
            elif self._forgives:
                self._row_follows()
                self._forgive(self._line + line, 1)
                is_torn = not self._least <= cells.counts[line] or cells.filled[line] > cells.width
                cells.numbers.values[slice(None) if is_torn else [n for n, mask in bad.items() if mask[line]], line] = (
                    np.nan
                )
            else:
                return line, fault
        return len(cells), None

    def _is_below_the_table(self, first_cell: str) -> bool:
        """Whether a line that is not a row may be text below the table, rather than a malformed row."""
        return bool(self.lines_below) or _is_a_remark(first_cell) or (self._follows_a_break and not first_cell)

    def _row_follows(self) -> InputError | None:
        self._follows_a_break = False
        if self._forgives:
            self._forgive(self._first_below, self.lines_below or bool(self._if_rows_follow))
            self._if_rows_follow, self.lines_below = None, 0
        return self._if_rows_follow

    def _forgive(self, line: int, count: int) -> None:
        self.first_forgiven = self.first_forgiven if self.forgiven else line
        self.forgiven += count

    def _skip_line(self, cells: Cells, line: int) -> None:
        """Skip a comment or an empty line."""
        layout = self.layout
        if cells.filled[line] or (layout.double_spaced and self._follows_a_row(cells, line)):
            return
        self._follows_a_break = True
        may_be_a_sample = not self._order and (cells.width == 1 or cells.counts[line] > 1) and layout.across != SPACES
        if may_be_a_sample and not self._if_rows_follow:
            cause, remedy = "an empty row may be a missing sample", "write NaN in it or delete it"
            self._if_rows_follow = Misfit(
                f"{layout.place(self._line + line)}: {cause}", remedy + _OR_EXACT, subject=layout.label
            )
            self._first_below = self._line + line

    def _follows_a_row(self, cells: Cells, line: int) -> bool:
        return bool(cells.filled[line - 1]) if line else not self._follows_a_break

    def _fault(self, cells: Cells, bad: dict[int, Mask], line: int) -> InputError | None:
        """Return the error for an unusual line, or None if it is a valid row."""
        layout, number = self.layout, self._line + line
        evidence = cells.data[cells.starts[line] : cells.starts[min(line + _EVIDENCE_LINES, len(cells))]]
        more = cells_of(cells.line(line), layout.dialect)[cells.width :] if cells.filled[line] > cells.width else []
        column = next((number for number, mask in bad.items() if mask[line]), None)
        if cells.counts[line] < self._least and not _is_a_remark(cells.text(line, 0)) or any(map(is_number, more)):
            column = None
            cause, remedy = f"it has {cells.counts[line]} cell(s) where the other rows have {cells.width}", "correct it"
        elif column is not None:
            cause, remedy = _cause_and_remedy(
                layout.columns[column], cells.text(line, column), cells.numbers.kinds[column, line]
            )
            if _is_a_remark(cells.text(line, 0)) and number < len(layout.lines) + _EVIDENCE_LINES and not layout.across:
                remedy += f", or give --skip-rows {number + 1} if the table begins below it"
        elif more:
            self.remarks += 1
            return None
        elif self._follows_a_break or _is_a_remark(cells.text(line, 0)):
            cause, remedy = "it has no time, and stands apart from the rows", "correct or delete it"
        else:
            return None
        return Misfit(
            f"{layout.place(number, column)}: {cause}", remedy + _OR_EXACT, subject=layout.label, lines=evidence
        )


def _cause_and_remedy(column: Column, text: str, kind: int) -> tuple[str, str]:
    if column.role == "empty":
        return f"'{text[:40]}' stands in a column that has no name and has been empty", "name that column"
    if kind & scanner.NUMBER and column.last is None:
        return (
            f"'{text[:40]}' is not written like the numbers above it",
            "correct it, or give the decimal mark with --decimal",
        )
    wanted = "a number" if column.last is None else "a time like those above it"
    return f"'{text[:40]}' is not {wanted}", "correct or delete it"


def _is_a_remark(first_cell: str) -> bool:
    has_a_word = re.match(r"[^\W\d_]|[-=*_`~<\[{]{2}|[<\[{][^\W\d]|\d+ [^\W\d_]{3}", first_cell)
    return bool(has_a_word) and not words.SPREADSHEET_ERROR.fullmatch(first_cell) and not is_missing(first_cell)
