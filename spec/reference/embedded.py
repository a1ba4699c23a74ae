"""embedded.md: the file of an exact DICOM, MUSE, aECG, Sierra, CardioSoft or ISHNE record."""

from base64 import b64encode
from dataclasses import dataclass
from zlib import crc32

from .container import SKELETON, SPARE_NUMBERS, Piece
from .lzma2 import expand
from .notation import INVALID, Damaged, Fields, Newer, require, s32, within
from .xli import Xli, read_xli, spell_xli

BINARY, BASE64, DECIMAL, RUNS, XLI = range(5)  # the spellings
ENCODINGS = (None, "utf-16-le", "utf-16-be")


@dataclass(frozen=True)
class Column:
    channel: int | None  # None for spare numbers
    first: int


@dataclass(frozen=True)
class Spacing:
    check: int
    between: bytes
    gaps: list[bytes]
    breaks: list[int]


@dataclass(frozen=True)
class Slot:
    spelling: int
    frames: int
    columns: list[Column]
    invalid: int
    width: int  # 0 unless binary or base64
    big_endian: bool
    run: int  # 1 unless in runs
    xli: Xli | None  # None unless XLI
    spacing: Spacing | None  # None if binary


@dataclass(frozen=True)
class Skeleton:
    encoding: str | None
    slots: list[Slot]
    texts: list[bytes]  # one before each slot, and one after the last


def document(pieces: list[Piece], channels: list[list[int]]) -> bytes:
    """The file that a record's pieces make with all the samples of its channels."""
    skeleton = read_skeleton(Fields(expand(joined(pieces, SKELETON), 2**29)))
    flowing, room = check_sizes(skeleton.slots, channels), 2**30
    spare = Fields(joined(pieces, SPARE_NUMBERS))
    file = bytearray(skeleton.texts[0])
    for slot, text in zip(skeleton.slots, skeleton.texts[1:], strict=True):
        columns = [column_numbers(column, slot.frames, channels, spare) for column in slot.columns]
        spelt = spell(slot, [[slot.invalid if x == INVALID else x for x in column] for column in columns])
        room -= 0 if slot is flowing else len(spelt)
        require(room >= 0, "the slots spell too many bytes")
        file += spelt + text
    require(spare.left() == 0, "spare numbers are left over")
    if skeleton.encoding is None:
        return bytes(file)
    try:
        return file.decode("utf-8").encode(skeleton.encoding)
    except UnicodeError as error:
        raise Damaged(f"a document is not UTF-8: {error}") from None


def joined(pieces: list[Piece], role: int) -> bytes:
    content = bytearray()
    for piece in pieces:
        if piece.role == role:
            require(piece.offset == len(content), f"the pieces of role {role} do not follow each other")
            within(piece.offset, 0, 2**30)
            content += piece.content
    return bytes(content)


def read_skeleton(fields: Fields) -> Skeleton:
    encoding = fields.varint()
    if encoding >= len(ENCODINGS):
        raise Newer(f"document encoding {encoding}")
    lengths, slots = [], []
    for _ in range(within(fields.varint(), 0, 4096)):
        lengths.append(fields.varint())
        slots.append(read_slot(fields))
    texts = [fields.take(length) for length in lengths]
    return Skeleton(ENCODINGS[encoding], slots, [*texts, fields.rest()])


def read_slot(fields: Fields) -> Slot:
    spelling = fields.varint()
    if spelling > XLI:
        raise Newer(f"slot spelling {spelling}")
    frames = within(fields.varint(), 1, 2**48 - 1)
    columns = [read_column(fields) for _ in range(within(fields.varint(), 1, 4096))]
    invalid = within(fields.signed_varint(), -(2**31), 2**32 - 1)
    width = order = 0
    if spelling in (BINARY, BASE64):
        width, order = fields.varint(), within(fields.varint(), 0, 1)
        require(width in (1, 2, 4), f"a slot's numbers have {width} bytes")
    run = fields.varint() if spelling == RUNS else 1
    require(run >= 1 and frames % run == 0, "a slot's run does not divide its frames")
    xli = read_xli(fields, frames, len(columns)) if spelling == XLI else None
    spacing = None if spelling == BINARY else read_spacing(fields)
    return Slot(spelling, frames, columns, invalid, width, order == 1, run, xli, spacing)


def read_column(fields: Fields) -> Column:
    source = fields.varint()
    return Column(None, 0) if source == 0 else Column(source - 1, fields.varint())


def read_spacing(fields: Fields) -> Spacing:
    check, between = fields.unsigned(32), fields.sized()
    gaps = [fields.sized() for _ in range(fields.varint())]
    require(all(len(gap) <= 4096 for gap in [between, *gaps]), "a run of white space is too long")
    breaks = [fields.varint() for _ in range(fields.varint())]
    require(len(gaps) > 0 or not breaks, "a slot has breaks but no gaps")
    return Spacing(check, between, gaps, breaks)


def check_sizes(slots: list[Slot], channels: list[list[int]]) -> Slot | None:
    """Only a record that flows, and its flowing slot, may be of any length. Gives that slot."""
    with_channels = [slot for slot in slots if any(column.channel is not None for column in slot.columns)]
    flowing = None
    if len(with_channels) == 1 and holds_record(with_channels[0], channels):
        flowing = with_channels[0]
    else:
        require(sum(map(len, channels)) <= 2**28, "a record that does not flow has too many samples")
    for slot in slots:
        require(slot is flowing or slot.frames * len(slot.columns) <= 2**28, "a slot has too many samples")
    return flowing


def holds_record(slot: Slot, channels: list[list[int]]) -> bool:
    """Whether it is binary, and has just the record's channels, in order and with all their frames."""
    return (
        slot.spelling == BINARY
        and slot.columns == [Column(channel, 0) for channel in range(len(channels))]
        and all(len(samples) == slot.frames for samples in channels)
    )


def column_numbers(column: Column, frames: int, channels: list[list[int]], spare: Fields) -> list[int]:
    if column.channel is None:
        require(4 * frames <= spare.left(), "a slot lacks spare numbers")
        return [s32(spare.unsigned(32)) for _ in range(frames)]
    require(column.channel < len(channels), f"a slot has channel {column.channel}, which the record lacks")
    samples = channels[column.channel]
    require(column.first + frames <= len(samples), "a slot has frames that the record lacks")
    return samples[column.first : column.first + frames]


def spell(slot: Slot, columns: list[list[int]]) -> bytes:
    if slot.spacing is None:
        return binary(slot, columns)
    # The usual text is measured before it is made, since a long `between` could fill the memory.
    if slot.xli is not None:
        words = [b64encode(spell_xli(slot.xli, columns))]
    elif slot.spelling == BASE64:
        words = [b64encode(binary(slot, columns))]
    else:
        words = [b"%d" % number for number in in_order(slot, columns)]
    between, gaps = slot.spacing.between, slot.spacing.gaps
    breaks = [divmod(value, len(gaps)) for value in slot.spacing.breaks]
    size = sum(map(len, words)) + (len(words) - 1) * len(between) + sum(len(gaps[gap]) for _, gap in breaks)
    require(size <= 2**29, "a slot spells too many bytes")

    t = between.join(words)
    out, at = bytearray(), 0
    for length, gap in breaks:
        out += t[at : at + length] + gaps[gap]
        at += length + len(between)
    out += t[at:]
    require(crc32(out) == slot.spacing.check, "a slot fails its check")
    return bytes(out)


def in_order(slot: Slot, columns: list[list[int]]) -> list[int]:
    """The first run of each column, then the second of each, and so on."""
    return [x for at in range(0, slot.frames, slot.run) for column in columns for x in column[at : at + slot.run]]


def binary(slot: Slot, columns: list[list[int]]) -> bytes:
    numbers = in_order(slot, columns)
    return b"".join(
        (number % 256**slot.width).to_bytes(slot.width, "big" if slot.big_endian else "little") for number in numbers
    )
