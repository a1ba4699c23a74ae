"""Some rows' text as fields, each of which gives a text for every row: as bytes, and printed again."""

import itertools
import struct
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ecgzip.errors import DamagedError
from ecgzip.formats.csv.exact.style import FARTHEST, MOST_DIGITS, Form, Grid, Style, Trim
from ecgzip.formats.csv.times.loops import Counts
from ecgzip.model.limits import MAX_FRAMES, MAX_SIGNALS
from ecgzip.model.record import Reals, Samples
from ecgzip.system.fields import Cursor, signed_varint, sized, varint

NOTHING, FRAMES, FIRST_CHANNEL = 0, 1, 2  # what a field's numbers follow from
SAME, LITERAL, FIRST_STYLE, VARIES = 0, 1, 2, 128  # an entry's choice
MOST_STYLES = VARIES - FIRST_STYLE
MOST_CELLS = 1 << 22
MOST_TEXT = 1 << 26  # bytes that a stanza's fields print
_MOST_STEPS = 8
_LONGEST_PART = 255  # bytes of a style's texts, and its width
_WIDE_BYTES = 24
_DOUBLE = struct.Struct("<d")


class Operation(IntEnum):
    ADD = 0
    MULTIPLY = 1
    DIVIDE = 2


Formula = tuple[tuple[int, float], ...]


class Scaled(NamedTuple):
    """A style whose corrections are multiples of `factor`, from `base` on."""

    style: Style
    base: int = 0
    factor: int = 1


@dataclass
class Field:
    source: int = NOTHING
    formula: Formula = ()
    is_chained: bool = False  # each correction adds to the one before
    styles: list[Scaled] = field(default_factory=list)
    choices: bytes = b""
    corrections: bytes = b""
    literals: bytes = b""


def predicted(numbers: Counts | Samples, formula: Formula) -> Reals:
    values = numbers.astype(np.float64)
    with np.errstate(all="ignore"):
        for operation, operand in formula:
            values = (np.add, np.multiply, np.divide)[operation](values, operand)
    return np.where(np.abs(values) < 1e100, values, 0.0)


def pack_wide(values: Sequence[int]) -> bytes:
    return b"".join(map(signed_varint, values))


def unpack_wide(data: bytes) -> list[int]:
    values, folded, shift = [], 0, 0
    for byte in data:
        folded, shift = folded | (byte & 127) << shift, shift + 7
        if byte < 128:
            values.append(~(folded >> 1) if folded & 1 else folded >> 1)
            folded = shift = 0
        elif shift == 7 * _WIDE_BYTES:
            break
    if shift:
        raise DamagedError("a correction is too long, or runs past the end")
    return values


def pack_literals(texts: Sequence[bytes]) -> bytes:
    return b"".join(text.replace(b"\1", b"\1\3").replace(b"\0", b"\1\2") + b"\0" for text in texts)


def _unpack_literals(data: bytes) -> list[bytes]:
    *texts, rest = data.split(b"\0")
    if rest or data.count(b"\1") != data.count(b"\1\2") + data.count(b"\1\3"):
        raise DamagedError("its literal texts are malformed")
    return [text.replace(b"\1\2", b"\0").replace(b"\1\3", b"\1") for text in texts] if b"\1" in data else texts


def pack_stanza(lead: bytes, runs: Sequence[tuple[int, int]], fields: Sequence[Field]) -> bytes:
    """A run is so many frames without a row, and then so many with one."""
    out = [sized(lead), varint(len(runs)), *(varint(count) for run in runs for count in run), varint(len(fields))]
    for row_field in fields:
        out += [varint(row_field.source), varint(row_field.is_chained), varint(len(row_field.formula))]
        out += [varint(operation) + _DOUBLE.pack(operand) for operation, operand in row_field.formula]
        out.append(varint(len(row_field.styles)))
        for style, base, factor in row_field.styles:
            out += [*map(varint, style[:7]), *map(signed_varint, style[7:9]), *map(sized, style[9:])]
            out.append(sized(pack_wide([base, factor])))
        out += map(sized, (row_field.choices, row_field.corrections, row_field.literals))
    return b"".join(out)


class Stanza:
    """Reads one from a cursor."""

    def __init__(self, cursor: Cursor, channels: int) -> None:
        self.lead = cursor.sized()
        self.runs = [
            (cursor.varint("a gap", 0, MAX_FRAMES), cursor.varint("a run of rows", 0, MOST_CELLS))
            for _ in range(cursor.varint("the count of runs", 0, cursor.left))
        ]
        self.rows = sum(rows for _, rows in self.runs)
        self.frames = sum(map(sum, self.runs))
        most = min(4 * MAX_SIGNALS, MOST_CELLS // max(self.rows, 1))
        self._fields = [
            _unpack_field(cursor, channels) for _ in range(cursor.varint("the count of fields", bool(self.rows), most))
        ]

    def text(self, frames: Counts, samples: Sequence[Samples]) -> bytes:
        """Print the stanza from the frame of each row and the samples of each channel."""
        columns, size = [], 0
        for row_field in self._fields:
            numbers = (
                samples[row_field.source - FIRST_CHANNEL]
                if row_field.source >= FIRST_CHANNEL
                else frames * row_field.source
            )
            columns.append(texts := _texts(row_field, numbers))
            if (size := size + sum(map(len, texts))) > MOST_TEXT:
                raise DamagedError(f"a stanza prints more than the limit of {MOST_TEXT} bytes")
        return self.lead + b"".join(itertools.chain.from_iterable(zip(*columns, strict=True)))


def _unpack_field(cursor: Cursor, channels: int) -> Field:
    source, is_chained = cursor.varint("a field's source", 0, channels + 1), cursor.varint("the chain flag", 0, 1)
    formula = tuple(
        (cursor.varint("an operation", 0, max(Operation)), _DOUBLE.unpack(cursor.take(8))[0])
        for _ in range(cursor.varint("the count of operations", 0, _MOST_STEPS))
    )
    styles = [_unpack_style(cursor) for _ in range(cursor.varint("the count of styles", 0, MOST_STYLES))]
    return Field(source, formula, bool(is_chained), styles, cursor.sized(), cursor.sized(), cursor.sized())


def _unpack_style(cursor: Cursor) -> Scaled:
    tops = (max(Grid), max(Form), MOST_DIGITS, max(Trim), MOST_DIGITS, _LONGEST_PART, MOST_DIGITS)
    sizes = [cursor.varint(f"a style's {name}", 0, top) for name, top in zip(Style._fields, tops, strict=False)]
    exponents = [cursor.signed_varint("a style's exponent", -FARTHEST, FARTHEST) for _ in range(2)]
    texts = [cursor.sized() for _ in Style._fields[9:]]
    style, scale = Style._make([*sizes, *exponents, *texts]), unpack_wide(cursor.sized())
    has_no_digits = style.form == Form.SIGNIFICANT and not style.precision
    is_unprintable = has_no_digits or (style.form > Form.SIGNIFICANT and style.grid == Grid.DIGITS)
    if is_unprintable or len(scale) != 2 or max(map(len, texts)) > _LONGEST_PART:
        raise DamagedError("a style of its text is impossible")
    return Scaled(style, *scale)


def _texts(field: Field, numbers: Counts | Samples) -> list[bytes]:
    """Return the field's text for each row."""
    printed, literals, corrections = _printer(field)
    try:
        if field.source < FIRST_CHANNEL:
            texts = list(
                itertools.starmap(printed, zip(field.choices, predicted(numbers, field.formula).tolist(), strict=True))
            )
        else:
            texts = _texts_by_sample(field, numbers, printed)
    except (StopIteration, ValueError, IndexError):
        raise DamagedError("a field's entries do not match its rows") from None
    if len(texts) != len(numbers) or next(literals, None) is not None or next(corrections, None) is not None:
        raise DamagedError("a field's entries do not match its rows")
    return texts


def _printer(field: Field) -> tuple[Callable[[int, float], bytes], Iterator[bytes], Iterator[int]]:
    """Return a function that prints the entries in order, and the literals and corrections it has not used yet."""
    literals, corrections = iter(_unpack_literals(field.literals)), iter(unpack_wide(field.corrections))
    bases, text, size = [scaled.base for scaled in field.styles], b"", 0

    def printed(choice: int, value: float) -> bytes:
        nonlocal text, size
        if choice == LITERAL:
            text = next(literals)
        elif choice != SAME:
            style, _, factor = field.styles[number := choice - FIRST_STYLE]
            residual = bases[number] + factor * next(corrections)
            if field.is_chained:
                bases[number] = residual
            text = style.text_of(residual + (style.code_of(value) if field.source else 0))
            if (size := size + len(text)) > MOST_TEXT:
                raise DamagedError(f"a stanza prints more than the limit of {MOST_TEXT} bytes")
        return text

    return printed, literals, corrections


def _texts_by_sample(field: Field, samples: Counts | Samples, printed: Callable[[int, float], bytes]) -> list[bytes]:
    order = np.argsort(samples, kind="stable")
    distinct, counts = np.unique(samples, return_counts=True)
    choices, texts = iter(field.choices), list[bytes]()
    for value, count in zip(predicted(distinct.astype(np.int64), field.formula).tolist(), counts.tolist(), strict=True):
        if (choice := next(choices)) < VARIES:
            texts += [printed(choice, value)] * count
        else:
            texts += [printed(one, value) for one in (choice - VARIES, *itertools.islice(choices, count - 1))]
    if len(texts) != len(samples) or next(choices, None) is not None:
        raise ValueError
    by_row = np.empty(len(samples), object)
    by_row[order] = np.array(texts, object)
    return by_row.tolist()
