"""Tables that hold numbers, but not one frame a row. To read them so would give wrong samples."""

import re

import numpy as np

from ecgzip.errors import InputError
from ecgzip.formats.csv.layout import Column, Layout
from ecgzip.formats.csv.roles.shapes import Shapes
from ecgzip.model.record import Reals

_LIST = re.compile(r"(\d++[,; ] ?-?){100}")
_FEWEST_ROWS, _MOST_TURNS = 40, 16
_SMOOTHER = 0.5  # times the steps from row to row: those from a row to its channel's next
_FAR = 1e4  # times any later sample


def refuse_oddities(layout: Layout, found: Shapes, rows: list[int], values: Reals, is_told: bool) -> None:
    """`values` are those of the `rows`. With `is_told`, flags have said where the rows begin or what they hold."""
    for column in layout.columns:
        is_text = column.role == "text" and column.number < found.cells.width and len(rows) < _FEWEST_ROWS
        if is_text and _LIST.search(found.cells.text(rows[0], column.number)[:2000].replace(".", "")):
            cause, remedy = "it holds a whole list of numbers", "put that into a file of its own"
            raise layout.error(len(layout.lines), cause, remedy, column.number)
    if is_told or values.shape[1] < _FEWEST_ROWS:
        return
    signals = np.nan_to_num(values[[column.number for column in layout.channels]])
    if (np.abs(signals[:, 0]) > max(1e9, _FAR * np.abs(signals[:, 1:]).max())).all():
        line = len(layout.lines)
        raise layout.error(
            line,
            f"{signals[0, 0]:.0f} may be a time, and the next line a rate, or they may be samples",
            f"say which with --skip-rows {line + 2} or {line}",
        )
    for column in layout.columns:
        if column.role in ("text", "signal", "counter") and (turns := _turns(column, found, rows)):
            others = np.nan_to_num(values[[channel.number for channel in layout.channels if channel is not column]])
            by_turn, by_row = np.abs(others[:, turns:] - others[:, :-turns]).sum(), np.abs(np.diff(others)).sum()
            if by_turn < _SMOOTHER * by_row or column.role == "text":
                raise InputError(
                    f"its rows seem to take turns among {turns} channels, by {column.title}",
                    f"make a column of each, or give --n-channels {len(layout.channels)} if each row is a frame",
                    subject=layout.label,
                )


def _turns(column: Column, found: Shapes, rows: list[int]) -> int:
    """After how many different cells it begins again, and again; else 0."""
    if column.number >= found.cells.width:
        return 0
    cells = [found.cells.text(row, column.number) for row in rows[:_FEWEST_ROWS]]
    turns = len(set(cells))
    return turns if 1 < turns <= _MOST_TURNS and all(cells) and cells[turns:] == cells[:-turns] else 0
