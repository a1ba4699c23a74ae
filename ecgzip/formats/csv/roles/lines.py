"""Where a table's rows begin, and which of the lines above them are counts, units and names."""

import re

import numpy as np

from ecgzip.errors import InputError
from ecgzip.formats.csv import scanner, words
from ecgzip.formats.csv.cells import SPACES, UNSPLIT, cells_of, is_number
from ecgzip.formats.csv.layout import Count, Layout, LineRole
from ecgzip.formats.csv.roles.preamble import is_metadata
from ecgzip.formats.csv.roles.shapes import BLANK, DATE, ERROR, MISSING, MOMENT, NUMBER, TEXT, Shapes

_MAY_BE = {NUMBER: NUMBER + MISSING + BLANK + ERROR, MOMENT: MOMENT + MISSING + BLANK, DATE: DATE + BLANK}
_MOST_TITLE_ROWS = 4
_MOST_STRAY_NUMBERS = 4  # lines of a preamble in a row that hold only numbers, and not as many as a row
_NO_SAMPLE = 1e9  # such as a time since 1970
_FAR = 100  # times the largest sample: a whole number beyond that is none


class Header:
    """The lines of `found` above its rows. `skipped` lines of the file come before those."""

    def __init__(self, layout: Layout, found: Shapes, lines: int, skipped: int | None, trusts_count: bool) -> None:
        self._layout, self._found, self._skipped = layout, found, skipped or 0
        self.usual = found.usual()
        self.names: list[str] = []
        self.units: list[str] = []
        self.roles: dict[int, LineRole] = {}
        self.side_facts: dict[int, str] = {}  # that stand beside the titles, by their lines in the file
        self.rows = self._rows(lines)
        self.first = self.rows[0]
        is_told = skipped is not None and not any(found.of[: self.first])
        if not is_told and self._begins_with_column_numbers():
            self.names = self._first_cells()
            self.roles[self._take_first_row()] = "names"
        elif not is_told and self._begins_with_zeros():
            self.roles[self._take_first_row()] = "preamble"
        elif not is_told and self._begins_with_dashes():
            self.roles[self._take_first_row()] = "units"
        elif not is_told and trusts_count and (count := self._count()):
            layout.count = count
            self.roles[self._take_first_row()] = "counts"
        self._read_titles()

    @property
    def other_lines(self) -> dict[int, str]:
        """Return the other lines, keyed by their line numbers in the file."""
        texts = {line: self._found.cells.line(line) for line in range(self.first) if line not in self.roles}
        return {line + self._skipped: text for line, text in texts.items() if text.strip(' \t,;|"')}

    def fits(self, line: int) -> bool:
        """Whether it may be a row, however many cells it has."""
        shape = self._found.of[line]
        pairs = [(kind, usual) for kind, usual in zip(shape, self.usual, strict=False) if usual in _MAY_BE]
        return any(kind != BLANK for kind, _ in pairs) and all(kind in _MAY_BE[usual] for kind, usual in pairs)

    def _rows(self, lines: int) -> list[int]:
        found, rows = self._found, list[int]()
        has_begun = False
        for line in range(min(lines, len(found.of))):
            if self.fits(line) and (has_begun or TEXT not in found.of[line] or not is_metadata(found.cells.line(line))):
                rows.append(line)
                has_begun = has_begun or len(found.of[line]) == len(self.usual)
            elif not has_begun and len(rows) <= _MOST_STRAY_NUMBERS and found.of[line].strip(BLANK):
                rows.clear()
        if not rows:
            raise self._no_rows()
        return rows

    def _no_rows(self) -> InputError:
        found = self._found
        filled = [line for line, shape in enumerate(found.of) if shape.strip(BLANK)]
        if not found.cells.data.strip():
            if self._skipped:
                return InputError("--skip-rows leaves no line of it", "skip fewer lines", subject=self._layout.label)
            return InputError("it is empty", "is it the right file?", subject=self._layout.label)
        if len(filled) > 3 and re.search(r"\d", text := found.cells.line(line := filled[len(filled) // 2])):
            return self._layout.error(
                line + self._skipped, f"no cell of '{text[:60]}' is a plain number", "is it a table?"
            )
        return InputError(
            f"no row of numbers is in its first {len(found.of) + self._skipped} lines",
            "if its table begins further down, give --skip-rows",
            subject=self._layout.label,
        )

    def _take_first_row(self) -> int:
        line = self.rows.pop(0)
        self.first = line + 1
        return line

    def _above(self) -> list[int]:
        """The lines above the rows that hold something, the nearest first."""
        lines = (line for line in reversed(range(self.first)) if line not in self.roles)
        return [line for line in lines if self._found.cells.line(line).strip(' \t,;|"')]

    def _first_cells(self) -> list[str]:
        return [self._found.cells.text(self.first, column) for column in range(len(self._found.of[self.first]))]

    def _begins_with_column_numbers(self) -> bool:
        """Whether the first row numbers the columns, as a data frame without column names does."""
        cells, found = self._first_cells(), self._found
        numbered = [cell for cell in cells if cell]
        is_after_an_index = not cells[0] and len(self.rows) > 1 and found.cells.text(self.rows[1], 0) in ("0", "1")
        starts = (0, 1) if len(numbered) > 1 else (0,) * is_after_an_index
        if (
            len(self.rows) < 2
            or self._above()
            or not any(numbered == [str(start + n) for n in range(len(numbered))] for start in starts)
        ):
            return False
        below = found.by_point.kinds[:, self.rows[1:]][[number for number, cell in enumerate(cells) if cell]]
        if is_after_an_index or (below.size and (below & (scanner.MARKED | scanner.GROUPED) > 0).mean() > 0.5):
            return True
        if numbered[0] == "1":
            return False
        raise self._layout.error(
            self.first + self._skipped,
            "it may be column numbers or samples",
            f"say which with --skip-rows {self.first + self._skipped + 1} or {self.first + self._skipped}",
        )

    def _begins_with_dashes(self) -> bool:
        """Whether the first row has dashes, which stand for columns that have no unit."""
        cells = self._first_cells()
        return len(cells) > 1 < len(self.rows) and bool(self._above()) and not "".join(cells).strip("-")

    def _begins_with_zeros(self) -> bool:
        """Whether the first row is zeros that stand where names would. No sample is so far from the next."""
        following = self._found.by_point.values[:, self.rows[1:2]]
        return self._is_zeros(self.first) and bool((np.abs(following) > _NO_SAMPLE).any())

    def _is_zeros(self, line: int) -> bool:
        cells = cells_of(self._found.cells.line(line).rstrip(" \t,;|"), self._layout.dialect)
        return len(cells) > 1 and all(re.fullmatch(r"0([.,]0*)?([eE][-+]?\d+)?", cell) for cell in cells)

    def _count(self) -> Count | None:
        """Find a row of counts: below the titles, the same whole number in each channel, unlike the next samples."""
        cells = self._first_cells()
        numbers = [number for number, cell in enumerate(cells) if cell]
        are_whole = all(re.fullmatch(r"[1-9][0-9]{0,14}", cells[number]) for number in numbers)
        if len(self.rows) < 3 or not self._above() or not are_whole:
            return None
        if len({cells[number] for number in numbers}) > 1 or set(self.usual[: numbers[0]]) - {NUMBER}:
            return None
        count, below = int(cells[numbers[0]]), self._found.by_point.values[numbers][:, self.rows[1:]]
        below = np.nan_to_num(np.where(np.isnan(below), self._found.by_comma.values[numbers][:, self.rows[1:]], below))
        is_far = count > _FAR * np.abs(below).max() and bool((below % 1).any())
        is_a_jump = (np.abs(count - below[:, 0]) > 2 * np.abs(np.diff(below)).max()).all()
        return Count(count, is_far) if is_a_jump or len(numbers) > 1 else None

    def _read_titles(self) -> None:
        if (above := self._above()) and len(self._found.of[above[0]]) == len(self.usual) and self._is_zeros(above[0]):
            self.roles[above.pop(0)] = "preamble"
        titles = self._titles_beside_facts(*above[:2]) if len(above) > 1 else {}
        if above and not titles and self._is_a_malformed_row(above[0]):
            raise self._malformed_row(above[0])
        for line in () if titles else above[:_MOST_TITLE_ROWS]:
            if not (row := self._titles(line)):
                break
            titles[line] = row
        units = next((line for line, cells in titles.items() if _are_units(cells)), None) if len(titles) > 1 else None
        others = [line for line in titles if line != units]
        # A row that says the same of every column, such as the device, does not name them.
        names = next((line for line in others if len(set(filter(None, titles[line]))) > 1), next(iter(others), None))
        if names is not None:
            self.roles[names], self.names = "names", titles[names]
        if units is not None:
            self.roles[units], self.units = "units", [words.usual_units(cell.strip("()[]")) for cell in titles[units]]

    def _titles_beside_facts(self, lower: int, upper: int) -> dict[int, list[str]]:
        """Names over units; and to their right, keys over numbers, as oscilloscopes write them."""
        least, shape = len(self.usual.rstrip(BLANK)), self._found.of[lower].rstrip(BLANK)
        if not re.fullmatch(f"{TEXT}{{{least}}}{NUMBER}+", shape) or self._found.of[upper].rstrip(BLANK) != TEXT * len(
            shape
        ):
            return {}
        keys, values = ([self._found.cells.text(line, n) for n in range(len(shape))] for line in (upper, lower))
        pairs = (f"{key}: {value}" for key, value in zip(keys[least:], values[least:], strict=True))
        self.side_facts[lower + self._skipped] = "; ".join(pairs)
        return {lower: values[:least], upper: keys[:least]}

    def _malformed_row(self, line: int) -> InputError:
        pairs = enumerate(zip(self._found.of[line], self.usual, strict=False))
        column = next((number for number, (kind, usual) in pairs if kind not in _MAY_BE.get(usual, kind)), 0)
        cause = f"with '{self._found.cells.text(line, column)[:40]}' it is neither names nor numbers"
        remedy = f"correct it, or leave it out with --skip-rows {line + self._skipped + 1}"
        return self._layout.error(line + self._skipped, cause, remedy, column)

    def _is_a_malformed_row(self, line: int) -> bool:
        text, shape = self._found.cells.line(line), self._found.of[line]
        if not shape or is_metadata(text):
            return False
        if len(shape) == len(self.usual) and (MOMENT, MOMENT) in zip(shape, self.usual, strict=True):
            return True
        cells = [cell for cell in cells_of(text, self._layout.dialect) if cell]
        texts = [cell for cell in cells if not is_number(cell)]
        numbers = [cell for cell in cells if cell not in texts]
        are_labels = len(set(numbers)) == len(numbers) and all(re.fullmatch(r"\d{1,3}", cell) for cell in numbers)
        if are_labels and texts and all(_is_a_title(text) for text in texts):
            return False
        is_as_wide = len(cells) >= len(self.usual.strip(BLANK)) - 1
        return is_as_wide and 2 * sum(bool(re.match(r"[-+]?[.,]?\d[\d.,:]*.?$", cell)) for cell in cells) >= len(cells)

    def _titles(self, line: int) -> list[str] | None:
        """Return the cells of a line, if it has a title for most columns."""
        dialect, text = self._layout.dialect, self._found.cells.line(line)
        least = len(self.usual.rstrip(BLANK))
        if is_metadata(text) and not (least > 1 and _are_only_units(cells_of(text, dialect))):
            return None
        if dialect == UNSPLIT:
            title = text.strip(" \t,;")
            return None if re.search(r"[,;:=\t#%]", title) else cells_of(title, dialect)
        is_comment = text.lstrip().startswith(("#", "%", "//"))
        cells = cells_of(text := re.sub(r"^\s*([#%]|//)(?![,;\t]) ?", "", text), dialect)
        if dialect.separator == SPACES and len(cells) != len(self.usual) and not text.startswith('"'):
            cells = self._spaced_titles(text)
        while len(cells) > len(self.usual) and not cells[-1]:
            cells.pop()
        is_one_short = len(cells) == least - 1 > 0 and all(cells) and not is_comment
        if is_one_short and self._has_row_numbers():
            return ["", *cells] if len(cells) > 1 or text.startswith('"') else None
        if is_one_short and len(cells) > 1 and dialect.separator != SPACES:
            return [*cells, ""]
        is_longer = len(cells) > len(self.usual)  # as where rows leave out their last cells
        if is_longer and (is_comment or dialect.separator == SPACES or line != self._above()[0] or not all(cells)):
            return None
        return cells if len(cells) >= least and 2 * sum(map(bool, cells)) >= least else None

    def _spaced_titles(self, text: str) -> list[str]:
        """Split the titles where spaces both separate the cells and occur within titles."""
        cells = re.findall(r"\S+(?: [(\[][^)\]]*[)\]])?", text)
        if len(cells) == len(self.usual) - 1 and self.usual.startswith(DATE + MOMENT):
            return [cells[0], "", *cells[1:]]
        return cells if len(cells) == len(self.usual) else re.split(r"\s{2,}|\t", text.strip())

    def _has_row_numbers(self) -> bool:
        return bool(len(self.rows) > 2 and (np.diff(self._found.by_point.values[0, self.rows]) == 1).all())


def _are_units(cells: list[str]) -> bool:
    return 2 * sum(words.is_unit(cell) for cell in cells if cell) > sum(map(bool, cells)) or (
        any(map(words.is_voltage, cells)) and not any(map(words.TIME_NAME.fullmatch, cells))
    )


def _are_only_units(cells: list[str]) -> bool:
    """Rather than a key with a unit for its value."""
    return _are_units(cells) and not words.UNITS_KEY.fullmatch(cells[0].strip(" :="))


def _is_a_title(cell: str) -> bool:
    name, units = words.name_and_units(cell)
    return bool(units or words.LIKE_A_TIME.search(name) or words.INDEX_NAME.fullmatch(name) or words.time_unit(name))
