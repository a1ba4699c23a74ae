"""What separates a table's cells, and how each column's numbers are spelt."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from ecgzip.errors import InputError
from ecgzip.formats.csv import scanner
from ecgzip.formats.csv.cells import SPACES, UNSPLIT, Dialect, cells_of, is_number
from ecgzip.formats.csv.layout import Column, Layout
from ecgzip.formats.csv.roles import shapes
from ecgzip.formats.csv.roles.preamble import is_metadata
from ecgzip.formats.csv.roles.shapes import Shapes
from ecgzip.model.promise import TableOptions
from ecgzip.system.text import decode_text

_SEPARATORS = ("\t", ";", "|", ",", SPACES)  # of two that fit as well, the rarer in numbers and dates comes first
_JUDGED_LINES, _JUDGED_CELLS, _JUDGED_BYTES = 48, 32, 1024
_TORN = re.compile(r"\d[\"']?[,;\t|]|[,;\t|] ?[\"']?[-−]?\d|\d +[-−]?\d")  # text that the right separator would split
_QUOTED = re.compile(r'"([^"]|"")*"')
_WORTH_OF_TORN = 0.3  # of a line
_LIKE_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
_WITH_A_SPACE = re.compile(r"[-+−–]?\d{1,3}( \d{3})?([.,]\d+)?")
_WITH_A_COMMA = re.compile(r"[-+−–]?\d+([ '’\xa0\u2009\u202f]\d{3})*(,\d+)?(\.\d+|[eE][-+]?\d+)?")
_ENOUGH_CELLS = 10  # with exactly three digits after their mark, to rule out that zeros were cut from decimals


def find_dialect(data: bytes, label: str, options: TableOptions) -> Dialect:
    lines = [line[:_JUDGED_BYTES] for line in data.splitlines()]
    tail = b"\n".join([line for line in lines if re.search(rb"\d", line)][-_JUDGED_LINES:])
    tried = [Dialect(separator) for separator in _SEPARATORS if separator.encode() in tail]
    tried += [dialect._replace(quoted=False) for dialect in tried if b'"' in tail and dialect.separator != SPACES]
    found = {dialect: Shapes(tail, dialect, _JUDGED_CELLS) for dialect in (*tried, UNSPLIT)}
    best = max(found, key=lambda dialect: _worth(found[dialect]))
    if found[UNSPLIT].usual() != shapes.NUMBER:
        return best
    # A comma or a space between digits may be part of a number.
    rivals = [
        dialect for dialect in tried if dialect.separator in ", " and dialect.quoted and _splits_numbers(found[dialect])
    ]
    rival = best if best != UNSPLIT else next(iter(rivals), None)
    if not rival or rival.separator not in ", " or len(found[rival].usual()) > 2:
        return best
    texts = [decode_text(line.replace(b"\0", b"")).strip() for line in lines]
    return UNSPLIT if _is_one_column(texts, rival, label, options) else rival


def _splits_numbers(found: Shapes) -> bool:
    return found.usual() == 2 * shapes.NUMBER


def _worth(found: Shapes) -> float:
    """How many lines look like rows. A separator that splits none of them is not the table's."""
    cells, usual, worth = found.cells, found.usual(), 0.0
    rows = [line for line, shape in enumerate(found.of) if shapes.NUMBER in shape]
    has_a_longer_row = any(len(found.of[line]) > 1 and found.of[line][0] == shapes.NUMBER for line in rows)
    if len(usual) == 1 and cells.dialect != UNSPLIT and not has_a_longer_row:
        return 0
    for line in rows:
        texts = (cells.raw(line, column) for column, shape in enumerate(found.of[line]) if shape == shapes.TEXT)
        is_torn = any(_TORN.search(text) for text in texts if not _QUOTED.fullmatch(text))
        worth += _WORTH_OF_TORN if is_torn or len(found.of[line]) == 1 < len(usual) else 1
    return worth


def _is_one_column(lines: Sequence[str], dialect: Dialect, label: str, options: TableOptions) -> bool:
    """Whether rows like `12,5` or `1 005` are one number each rather than two."""
    mark = dialect.separator
    pattern = _WITH_A_SPACE if mark == SPACES else _WITH_A_COMMA
    numbers = [at for at, line in enumerate(lines) if pattern.fullmatch(line.strip('"'))]
    rows = [lines[at].strip('"') for at in numbers]
    split = [row for row in rows if mark in row]
    others = [line for line in lines[numbers[0] :] if re.match(r"[-+−–]?\d[^a-z]*$", line)] if numbers else []
    if len(split) < min(3, len(rows)) or len(others) > len(rows) + 1 or not rows:
        return not dialect.quoted
    if not dialect.quoted or (mark == "," and options.decimal == ","):
        return mark == "," and "." not in "".join(split)
    if options.channels:
        return options.channels == 1
    is_padded = any(re.match(r"-?0\d", row) for row in split)
    has_odd_zeros = any(re.search(rf"^[-−]0,|{mark}0\d", row) for row in split)  # which no writer of integers makes
    if has_odd_zeros and not is_padded:
        return True
    above = next((line for line in reversed(lines[: numbers[0]]) if line.strip(" ,;")), "")
    if above and not is_metadata(above) and not is_number(above) and mark == ",":
        return len(cells_of(above, dialect)) == 1
    if len(rows) - len(split) > (mark == SPACES):
        return True
    firsts = np.array([float(re.sub(r"[^-\d]", "", re.sub("[−–]", "-", row.partition(mark)[0]))) for row in split])
    is_ordered = len(set(firsts)) > _ENOUGH_CELLS and (np.diff(firsts) > 0).all()
    if is_ordered or mark == SPACES or options.decimal or any("." in row for row in split):
        return False
    raise InputError(
        f"line {numbers[0] + options.skipped + 1}: '{split[0]}' may be two channels or a decimal comma",
        "say which with --n-channels 2 or 1",
        subject=label,
    )


def find_spellings(layout: Layout, found: Shapes, rows: list[int], decimal: str | None) -> None:
    """Each column's decimal mark: by its own cells where they show it, else by the other columns'."""
    columns = [column for column in layout.columns if column.holds_numbers and column.number < found.cells.width]
    for column in columns:
        column.decimal = decimal or _shown_mark(found, rows, column)
    shown = {column.decimal for column in columns} - {""}
    usual = decimal or (shown.pop() if len(shown) == 1 else "")
    for column in columns:
        has_a_mark = found.by_point.kinds[column.number, rows] & (scanner.MARKED | scanner.GROUPED)
        marked = list(itertools.compress(rows, has_a_mark.tolist()))
        if marked and not column.decimal:
            _settle(layout, column, found, rows, marked, usual)
        column.decimal = column.decimal or usual
        kinds = (found.by_comma if column.decimal == "," else found.by_point).kinds[column.number, rows]
        is_grouped, is_marked = kinds & scanner.GROUPED > 0, kinds & scanner.MARKED > 0
        # Where every other number has decimals, a lone 1,234 is a fault and no thousand.
        is_stray = not (is_grouped & is_marked).any() and 2 * is_marked.sum() > len(rows)
        column.groups = bool(decimal) or bool(is_grouped.any() and not is_stray)
    for column in layout.columns:
        column.decimal = column.decimal or usual


def _shown_mark(found: Shapes, rows: list[int], column: Column) -> str:
    """Return the decimal mark shown by the cells that are numbers with only one of the two marks."""
    point, comma = (numbers.kinds[column.number, rows] & scanner.NUMBER for numbers in (found.by_point, found.by_comma))
    points, commas = int((point > comma).sum()), int((comma > point).sum())
    return "" if points == commas == 0 else "." if points >= commas else ","


def _settle(layout: Layout, column: Column, found: Shapes, rows: list[int], marked: list[int], usual: str) -> None:
    """Decide the decimal mark of a column in which all cells with a mark are ambiguous, like 1.005."""
    texts = [found.cells.text(row, column.number) for row in marked]
    mark = "," if "," in texts[0] else "."
    sizes = np.abs(found.by_point.values[column.number, sorted(set(rows) - set(marked))])
    if not ((sizes >= 100) & (sizes < 1000)).any() or not _LIKE_THOUSANDS.fullmatch(texts[0]):
        column.decimal, column.is_doubtful = usual or mark, not usual
    elif usual not in ("", mark) or len(texts) >= _ENOUGH_CELLS or any(text.endswith("0") for text in texts):
        column.decimal = "." if mark == "," else ","
    else:
        raise InputError(
            f"{column.title}: '{texts[0]}' may have a thousands separator or a decimal mark",
            "say which with --decimal . or --decimal ,",
            subject=layout.label,
        )
