"""A table's first lines, with what each cell looks like before anything is known of its column."""

import itertools
import re

import numpy as np

from ecgzip.formats.csv import scanner, words
from ecgzip.formats.csv.cells import Cells, Dialect, widest_line
from ecgzip.formats.csv.times.moments import dates_of, moment_of

# A cell's shape is one letter, so that a line's is a word.
BLANK, NUMBER, MISSING, ERROR, MOMENT, DATE, TEXT = "_nxemdt"
_ALIKE = bytes.maketrans(b"123456789", b"0" * 9)
_COMMENT = re.compile(r"\s*(%|//|#(?![nN][/vV]|\d+[,;\t]))")


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line)) and not words.SPREADSHEET_ERROR.match(line.lstrip())


def text_shape(text: str) -> str:
    if not text:
        return BLANK
    if words.SPREADSHEET_ERROR.fullmatch(text):
        return ERROR
    if len(text) > 80 or not re.search(r"\d", text):
        return TEXT
    return MOMENT if moment_of(text) else DATE if dates_of(text) else TEXT


class Shapes:
    """`of[line]` has a letter for each of a line's first cells. It is empty for a comment."""

    def __init__(self, data: bytes, dialect: Dialect, widest: int) -> None:
        self.cells = cells = Cells(data, dialect, "." * max(1, min(widest, widest_line(data, dialect))))
        self.by_point, self.by_comma = cells.numbers, cells.with_decimal(",")
        kinds = self.by_point.kinds | self.by_comma.kinds
        letters = np.select(
            [kinds & scanner.NUMBER > 0, kinds == scanner.MISSING, kinds == scanner.BLANK],
            [ord(NUMBER), ord(MISSING), ord(BLANK)],
            ord(TEXT),
        ).T.astype(np.uint8, order="C")
        known: dict[bytes, int] = {}
        is_text = letters == ord(TEXT)
        places = zip(*(indices.tolist() for indices in np.nonzero(is_text)), strict=True)
        spans = zip(cells.edges[:-1, :-1][is_text].tolist(), cells.edges[:-1, 1:][is_text].tolist(), strict=True)
        for (line, column), (first, end) in zip(places, spans, strict=True):
            if (key := data[first:end].translate(_ALIKE)) not in known:
                known[key] = ord(text_shape(cells.text(line, column)))
            letters[line, column] = known[key]
        text, counts = letters.tobytes().decode(), np.minimum(cells.counts, cells.width).tolist()
        self.of = [text[line * cells.width : line * cells.width + count] for line, count in enumerate(counts)]
        for line in np.flatnonzero(is_text[:, 0]).tolist():
            if data[cells.starts[line] : cells.starts[line] + 9].lstrip()[:1] in b"#%/" and is_comment(
                cells.line(line)
            ):
                self.of[line] = ""

    def usual(self) -> str:
        """The shape of the longest run of lines that have one shape and a number; the last, of equals."""
        shapes = (shape.replace(MISSING, NUMBER).replace(ERROR, NUMBER) for shape in self.of if shape.strip(BLANK))
        runs = [(len(list(run)), at, shape) for at, (shape, run) in enumerate(itertools.groupby(shapes))]
        return max((run for run in runs if NUMBER in run[2]), default=(0, 0, ""))[2]
