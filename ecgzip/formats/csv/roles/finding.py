"""The one step in which a table's first lines give the role of every line above its rows, and of every column."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import replace

from ecgzip.errors import InputError, UsageError
from ecgzip.formats.csv import words
from ecgzip.formats.csv.cells import SPACES, UNSPLIT, Cells, Dialect
from ecgzip.formats.csv.layout import Column, Layout, LineRole, Rate
from ecgzip.formats.csv.roles.affixes import find_affixes, title_by_affixes, without_affixes
from ecgzip.formats.csv.roles.columns import find_kinds, find_roles
from ecgzip.formats.csv.roles.dialect import find_dialect, find_spellings
from ecgzip.formats.csv.roles.lines import Header
from ecgzip.formats.csv.roles.oddities import refuse_oddities
from ecgzip.formats.csv.roles.preamble import Stated, interval_rate, stated_in
from ecgzip.formats.csv.roles.shapes import BLANK, MISSING, NUMBER, TEXT, Shapes
from ecgzip.formats.csv.text import unbroken
from ecgzip.model.limits import MAX_SIGNALS
from ecgzip.model.promise import TableOptions

_LEAST_ACROSS = 20  # numbers in an only row, from which they are one channel's and not one frame's
_MOST_ROWS_OF_CHANNELS, _WIDER = 32, 8  # so few rows, that many times as wide, are channels rather than frames


def find_layout(
    head: bytes, label: str, options: TableOptions, evidence: bytes = b"", trusts_count: bool = True
) -> Layout:
    """`evidence` are some later rows. Without `trusts_count`, a first row of whole numbers is samples."""
    start = len(codecs.BOM_UTF8) * head.startswith(codecs.BOM_UTF8)
    start += sum(map(len, head[start:].splitlines(keepends=True)[: options.skipped]))
    body = head[start:]
    given = body + b"\n" * bool(evidence and not body.endswith((b"\n", b"\r"))) + evidence
    joined, affixes = unbroken(given), find_affixes(body)
    data = without_affixes(joined, affixes) if affixes else joined
    layout = Layout(label, find_dialect(data, label, options), affixes=affixes, has_broken_cells=joined != given)
    found = Shapes(data, layout.dialect, MAX_SIGNALS + 2)
    if (at := _start_of_only_row(found, label, options)) is not None:
        return _across(head, start + at, found.cells.dialect, label, options)
    lines = int((found.cells.starts[:-1] < len(body)).sum())
    header = Header(layout, found, lines, options.skip_rows, trusts_count)
    layout.above = head[: start + int(found.cells.starts[header.first])]
    between = (found.of[line].strip(BLANK) for line in range(header.rows[0] + 1, lines, 2))
    layout.double_spaced = len(header.rows) > 2 and not any(between)

    layout.columns = [Column(number) for number in range(max(len(header.usual), len(header.names)))]
    _title(layout, header)
    if affixes:
        title_by_affixes(layout, joined, found.cells, header.rows[0])
    seen = header.rows + [line for line in range(lines, len(found.of)) if header.fits(line)]
    find_kinds(layout, found, seen)
    find_spellings(layout, found, seen, options.decimal)
    shown = {column.decimal for column in layout.columns if not column.is_doubtful} - {""}
    stated = stated_in(header.other_lines | header.side_facts, shown.pop() if len(shown) == 1 else "")
    used = _apply(stated, layout.columns, is_all=True)
    values = Cells(data, layout.dialect, layout.decimals).numbers.values
    values = values[:, [row for row in header.rows if row < values.shape[1]]]
    find_roles(layout, values, options.time_column)
    used |= _apply(stated, layout.channels, is_all=False)

    layout.rates = stated.rates or _rates_among_units(layout, header, options)
    layout.starts = stated.starts
    layout.comments = list(stated.comments.values())
    used |= {rate.line for rate in stated.rates if rate.line is not None} | stated.comments.keys()
    layout.lines = list(_line_roles(header, used, options.skipped))
    _check_channels(layout, options)
    refuse_oddities(layout, found, header.rows, values, is_told=options.skip_rows is not None or bool(options.channels))
    return layout


def _line_roles(header: Header, used: set[int], skipped: int) -> Iterator[LineRole]:
    others = header.other_lines
    for line in range(skipped + header.first):
        if line < skipped:
            yield "skipped"
        elif line not in others:
            yield header.roles.get(line - skipped, "blank")
        else:
            yield "facts" if line in used or re.match(r"\"?sep=", others[line], re.I) else "preamble"


def _start_of_only_row(found: Shapes, label: str, options: TableOptions) -> int | None:
    """Where the numbers begin, if they all stand in one line."""
    usual, cells = found.usual(), found.cells
    wide = [line for line, shape in enumerate(found.of) if 2 * len(shape) > len(usual)]
    rows = [line for line in wide if NUMBER in found.of[line]]
    has_titles = len(wide) > len(rows) or set(usual[1:]) - {NUMBER, BLANK, MISSING}
    width = int(cells.counts[rows].max(initial=0))
    if len(usual) < _LEAST_ACROSS or (width <= MAX_SIGNALS and (has_titles or (options.channels or 0) > len(rows))):
        return None
    if len(rows) == 1:
        return int(cells.edges[rows[0], 1] + 1 if usual[0] == TEXT else cells.starts[rows[0]])
    if width > MAX_SIGNALS or (len(rows) <= _MOST_ROWS_OF_CHANNELS and width >= max(100, _WIDER * len(rows))):
        remedy = f", or give --n-channels {width} if each is a frame" * (width <= MAX_SIGNALS)
        raise InputError(
            f"each of its rows of {width:,} cells seems to be a channel", f"transpose it{remedy}", subject=label
        )
    return None


def _across(head: bytes, at: int, dialect: Dialect, label: str, options: TableOptions) -> Layout:
    """The layout of the column that the only row would make."""
    above, separator = head[:at], dialect.separator
    cells = head[at:].splitlines()[0].split(None if separator == SPACES else separator.encode())[:-1][:1024]
    column_options = replace(options, channels=1, time_column=None)
    has_a_name = bool(above.removeprefix(codecs.BOM_UTF8)) and not above.endswith((b"\r", b"\n"))
    layout = find_layout(above + b"\n" * has_a_name + b"\n".join(cells), label, column_options, trusts_count=False)
    layout.lines = layout.lines[: len(layout.lines) - has_a_name]
    layout.dialect, layout.above, layout.across = UNSPLIT, above, separator
    return layout


def _title(layout: Layout, header: Header) -> None:
    for column, title in zip(layout.columns, header.names, strict=False):
        column.name, column.units = words.name_and_units(title)
    for column, units in zip(layout.columns, header.units, strict=False):
        _give_units(column, units)
    if len(layout.columns) == 1 and words.is_voltage(layout.columns[0].name) and len(layout.columns[0].name) > 1:
        layout.columns[0].units = layout.columns[0].units or words.usual_units(layout.columns[0].name)


def _give_units(column: Column, units: str) -> None:
    """Set a column's unit. A known unit shows that unknown text in brackets after the name was not a unit."""
    if column.units and words.is_voltage(units) and not words.is_unit(column.units):
        column.name, column.units = f"{column.name} ({column.units})", ""
    column.units = column.units or units * bool(units.strip("-*"))


def _apply(stated: Stated, columns: list[Column], is_all: bool) -> set[int]:
    """Gives the columns those lists that have an entry for each. Returns their lines."""
    used = set[int]()
    is_a_heading = is_all and len(columns) > 1 and not any(column.name for column in columns[1:])  # as `Report,` is
    for names, lines in stated.names:
        are_plain = all(words.PLAIN_NAME.fullmatch(column.name) for column in columns)
        if len(names) == len(columns) and (are_plain or is_a_heading):
            is_a_heading = False
            for column, title in zip(columns, names, strict=True):
                column.name, units = words.name_and_units(title)
                column.units = column.units or units
            used |= lines
    for units_of_each, lines in stated.units:
        is_shared = len(units_of_each) == 1 and not is_all and not words.time_unit(units_of_each[0])
        if is_shared or len(units_of_each) == len(columns):
            for column, units in zip(columns, units_of_each * (len(columns) if is_shared else 1), strict=True):
                _give_units(column, words.usual_units(units) * (column.role != "counter"))
            used |= lines
    return used


def _rates_among_units(layout: Layout, header: Header, options: TableOptions) -> list[Rate]:
    """An index column's unit may be the interval."""
    line = next((line for line, role in header.roles.items() if role == "units"), 0)
    hertz = layout.index and interval_rate(layout.index.units)
    return [Rate(hertz, line + options.skipped)] if hertz else []


def _check_channels(layout: Layout, options: TableOptions) -> None:
    channels = layout.channels
    if len(channels) > MAX_SIGNALS:
        raise InputError(
            f"{len(channels)} columns are more than the limit of {MAX_SIGNALS} channels", subject=layout.label
        )
    if options.channels not in (None, len(channels)):
        raise UsageError(
            f"it has {len(channels)} channel(s), not {options.channels}", "correct --n-channels", subject=layout.label
        )
