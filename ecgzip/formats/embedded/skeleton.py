"""A document without its samples: its other bytes, and slots that say where the samples go and how they are spelt."""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from ecgzip.errors import DamagedError, UnsupportedError
from ecgzip.model.limits import MAX_FRAMES, MAX_SIGNALS
from ecgzip.system.compression import from_lzma2, to_lzma2
from ecgzip.system.fields import Cursor, signed_varint, sized, varint

MOST_BYTES = 1 << 29  # of a skeleton, and of what a slot of text spells
LONGEST_GAP = 1 << 12
MOST_IN_XLI = 1 << 24  # numbers of a slot
ENCODINGS = ("", "utf-16-le", "utf-16-be")  # in which a document is written whose skeleton is UTF-8


class Spelling(IntEnum):
    BINARY = 0
    BASE64 = 1
    DECIMAL = 2
    DECIMAL_RUNS = 3
    XLI = 4

    @property
    def is_decimal(self) -> bool:
        return self in (Spelling.DECIMAL, Spelling.DECIMAL_RUNS)


class Chunk(NamedTuple):
    """The bytes of an XLI chunk that do not follow from its lead."""

    mark: bytes
    last: int  # a word that stands for no sample
    tail: bytes  # what follows the whole bytes of its codes


class Column(NamedTuple):
    channel: int | None  # of the record; None for the next spare numbers
    first: int = 0  # its frame


@dataclass(frozen=True, kw_only=True)
class Slot:
    """Frames of one or more columns, a number of each in turn."""

    spelling: Spelling
    frames: int
    columns: tuple[Column, ...] = ()
    invalid: int = 0  # the number that stands for an invalid sample
    width: int = 2  # bytes of a number, unless it is decimal
    is_big_endian: bool = False
    run: int = 1  # how many numbers of a column stand together
    chunks: tuple[Chunk, ...] = ()  # in XLI, one for each column
    has_residuals: bool = False  # in XLI, for III, aVR, aVL and aVF
    # Of text:
    between: bytes = b""  # what usually parts two decimal numbers
    breaks: tuple[tuple[int, bytes], ...] = ()  # after so many more bytes of the usual text, this stands for `between`
    check: int = 0  # the CRC-32 of what it spells


class Skeleton(NamedTuple):
    texts: list[bytes]  # before each slot, and after the last
    slots: list[Slot]
    encoding: str = ""


def pack_skeleton(skeleton: Skeleton) -> bytes:
    head = [varint(ENCODINGS.index(skeleton.encoding)), varint(len(skeleton.slots))]
    for text, slot in zip(skeleton.texts, skeleton.slots, strict=False):
        head += [varint(len(text)), *_slot_fields(slot)]
    return to_lzma2(b"".join([*head, *skeleton.texts]))


def _slot_fields(slot: Slot) -> list[bytes]:
    fields = [varint(slot.spelling), varint(slot.frames), varint(len(slot.columns))]
    for channel, first in slot.columns:
        fields += [varint(0)] if channel is None else [varint(channel + 1), varint(first)]
    fields.append(signed_varint(slot.invalid))
    if slot.spelling in (Spelling.BINARY, Spelling.BASE64):
        fields += [varint(slot.width), varint(slot.is_big_endian)]
    elif slot.spelling == Spelling.DECIMAL_RUNS:
        fields.append(varint(slot.run))
    elif slot.spelling == Spelling.XLI:
        fields.append(varint(slot.has_residuals))
        fields += [mark + varint(last) + sized(tail) for mark, last, tail in slot.chunks]
    if slot.spelling != Spelling.BINARY:
        gaps = {gap: number for number, gap in enumerate(dict.fromkeys(gap for _, gap in slot.breaks))}
        fields += [slot.check.to_bytes(4, "little"), sized(slot.between), varint(len(gaps)), *map(sized, gaps)]
        fields += [varint(len(slot.breaks)), *(varint(run * len(gaps) + gaps[gap]) for run, gap in slot.breaks)]
    return fields


def unpack_skeleton(data: bytes) -> Skeleton:
    cursor = Cursor(from_lzma2(data, MOST_BYTES))
    if (encoding := cursor.varint("the encoding")) >= len(ENCODINGS):
        raise UnsupportedError("its document is in an unknown encoding")
    sizes, slots = [], []
    for _ in range(cursor.varint("the count of slots", 0, MAX_SIGNALS)):
        sizes.append(cursor.varint("the length of a text"))
        slots.append(_slot(cursor))
    return Skeleton([*map(cursor.take, sizes), cursor.take(cursor.left)], slots, ENCODINGS[encoding])


def _slot(cursor: Cursor) -> Slot:
    if (spelling := cursor.varint("the spelling")) > max(Spelling):
        raise UnsupportedError("its samples are spelt in an unknown way")
    frames, columns = cursor.varint("a slot's frames", 1, MAX_FRAMES), []
    for _ in range(cursor.varint("a slot's columns", 1, MAX_SIGNALS)):
        source = cursor.varint("a column's source", 0, MAX_SIGNALS)
        columns.append(Column(source - 1, cursor.varint("a column's first frame")) if source else Column(None))
    invalid, width, is_big_endian = cursor.signed_varint("the invalid number", -(2**31), 2**32 - 1), 2, 0
    run, has_residuals, chunks = 1, 0, []
    if spelling == Spelling.DECIMAL_RUNS and frames % (run := cursor.varint("the length of a run", 1, frames)):
        raise DamagedError("a slot's frames are no whole number of runs")
    if spelling == Spelling.XLI:
        if frames < 3 or frames * len(columns) > MOST_IN_XLI:
            raise DamagedError(f"an XLI slot has under 3 frames, or more than the limit of {MOST_IN_XLI} numbers")
        has_residuals = cursor.varint("the flag of residuals", 0, int(len(columns) >= 6))
        chunks = [Chunk(cursor.take(2), cursor.varint("a last word", 0, 0xFFFF), _gap(cursor)) for _ in columns]
    if spelling in (Spelling.BINARY, Spelling.BASE64):
        width, is_big_endian = cursor.varint("a number's width", 1, 4), cursor.varint("the byte order", 0, 1)
        if width == 3:
            raise DamagedError("a number's width is 3")
    check, between, breaks = 0, b"", []
    if spelling != Spelling.BINARY:
        check, between = int.from_bytes(cursor.take(4), "little"), _gap(cursor)
        gaps = [_gap(cursor) for _ in range(cursor.varint("the count of gaps", 0, cursor.left))]
        for _ in range(cursor.varint("the count of breaks", 0, cursor.left * bool(gaps))):
            length, gap = divmod(cursor.varint("a break"), len(gaps))
            breaks.append((length, gaps[gap]))
    return Slot(
        spelling=Spelling(spelling),
        frames=frames,
        columns=tuple(columns),
        invalid=invalid,
        width=width,
        is_big_endian=bool(is_big_endian),
        run=run,
        chunks=tuple(chunks),
        has_residuals=bool(has_residuals),
        between=between,
        breaks=tuple(breaks),
        check=check,
    )


def _gap(cursor: Cursor) -> bytes:
    return cursor.take(cursor.varint("the length of a gap", 0, LONGEST_GAP))
