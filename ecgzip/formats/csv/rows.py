"""A table's bytes as lines, and its lines as numbers, lot by lot."""

import codecs
import contextlib
import io
import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ecgzip.errors import InputError
from ecgzip.formats.csv.layout import SPACES, Layout
from ecgzip.model.record import Reals
from ecgzip.system.streams import CutShort, OneFile
from ecgzip.system.text import marked_encoding

_LONGEST_LINE = 1 << 20


class Rows(NamedTuple):
    values: Reals  # a row a line, a column a cell
    lines: list[int]  # each row's index among the file's lines


class StreamEnd:
    """A stream's last line, if it has no line end. Its writer may have been stopped in the middle of it."""

    def __init__(self, given: OneFile, label: str, notes: list[str]) -> None:
        self.line, self.index = "", -1
        self.cut: CutShort | None = None
        self._given, self._label, self._notes = given, label, notes

    def hold(self, line: str, index: int) -> None:
        if line and self._given.was_interrupted:
            self._notes.append(f"{self._label}: its unfinished last line is left out")
        elif line:
            self.line, self.index = line, index

    def rows(self, layout: Layout) -> Iterator[Rows]:
        try:
            yield Rows(_parse([self.line], [self.index], layout), [self.index])
            self._notes.append(f"{self._label}: its last line has no line end; it is taken to be whole")
        except InputError:
            self.cut = CutShort(f"{self._label}: it ends in the middle of line {self.index + 1}")


def line_lots(arrivals: Iterator[bytes], label: str, end: StreamEnd | None = None) -> Iterator[list[str]]:
    """The complete lines of each arrival. Bytes that are not UTF-8 are kept for the header's reader to judge."""
    head = b""
    while len(head) < 8 and (more := next(arrivals, b"")):
        head += more
    encoding = marked_encoding(head)
    inner = codecs.getincrementaldecoder(encoding or "utf-8")("replace" if encoding else "surrogateescape")
    decoder = io.IncrementalNewlineDecoder(inner, translate=True)
    rest, count = "", 0
    for data in itertools.chain([head], arrivals):
        *lines, rest = (rest + decoder.decode(data)).split("\n")
        if len(rest) > _LONGEST_LINE:
            raise InputError(f"{label}: a line is longer than {_LONGEST_LINE} characters; give one row a sample")
        if lines:
            count += len(lines)
            yield lines
    lines = (rest + decoder.decode(b"", True)).rstrip("\x1a").split("\n")
    if end:
        end.hold(lines[-1], count + len(lines) - 1)
    yield lines if lines[-1] and (not end or end.line) else lines[:-1]


def row_lots(lots: Iterable[list[str]], layout: Layout, end: StreamEnd | None = None) -> Iterator[Rows]:
    """The rows of samples. No row is dropped unless it is certain that it holds none."""
    ordered = any(column.role in ("time", "index") for column in layout.columns)
    width, position = len(layout.columns), 0
    doubtful: int | None = None  # an empty row, which is harmless only if no samples follow
    for lot in lots:
        kept, numbers = [], []
        for index, line in enumerate(lot, position):
            if index < layout.first_line or line.startswith("#") and not line.lower().startswith("#n"):
                continue
            if line.strip(" \t,;|") and (width == 1 or line.strip(' \t,;|"')):
                if doubtful is not None:
                    raise layout.error(doubtful, "an empty row may be a missing sample; write NaN in it, or delete it")
                kept.append(line)
                numbers.append(index)
            elif not ordered and (width == 1 or line.strip(" ")) and doubtful is None:
                doubtful = None if layout.double_spaced and (index - layout.first_line) % 2 else index
        position += len(lot)
        unfinished = end and kept and numbers[-1] == end.index
        if unfinished:
            del kept[-1], numbers[-1]
        if kept:
            yield from (
                _parsed_up_to_a_fault(kept, numbers, layout) if end else [Rows(_parse(kept, numbers, layout), numbers)]
            )
        if end and unfinished:
            yield from end.rows(layout)


def _parsed_up_to_a_fault(lines: list[str], numbers: list[int], layout: Layout) -> Iterator[Rows]:
    """A stream cannot be read again, so the rows before a bad one are given before it is raised."""
    try:
        values = _parse(lines, numbers, layout)
    except InputError:
        if not (half := len(lines) // 2):
            raise
        yield from _parsed_up_to_a_fault(lines[:half], numbers[:half], layout)
        yield from _parsed_up_to_a_fault(lines[half:], numbers[half:], layout)
    else:
        yield Rows(values, numbers)


def _parse(lines: list[str], numbers: list[int], layout: Layout) -> Reals:
    width = len(layout.columns)
    with contextlib.suppress(ValueError):  # plain numbers go at NumPy's speed
        if layout.decimal == "." or (layout.separator != "," and not any("." in line for line in lines)):
            plain = lines if layout.decimal == "." else [line.replace(",", ".") for line in lines]
            table = np.loadtxt(
                plain, delimiter=None if layout.separator == SPACES else layout.separator, comments=None, ndmin=2
            )
            if table.shape == (len(lines), width) and not np.isinf(table).any():
                return table
    table = np.full((len(lines), width), math.nan)
    for row, (index, line) in enumerate(zip(numbers, lines, strict=True)):
        cells = layout.cells(line)
        if any(cells[width:]) or any(column.role != "unused" for column in layout.columns[len(cells) :]):
            raise layout.error(index, f"it has {len(cells)} cell(s) where the other rows have {width}; correct it")
        for number, (cell, column) in enumerate(zip(cells, layout.columns, strict=False)):
            try:
                table[row, number] = layout.value(cell, clock=column.role == "time")
            except ValueError:
                raise layout.error(index, f"'{cell[:40]}' is not a number; correct or delete it") from None
    return table
