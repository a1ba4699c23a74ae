"""embedded.md, XLI: the chunks into which Philips's carts compress their leads."""

from dataclasses import dataclass

from .notation import Fields, require, within

CODE_BITS = 10
MOST_STRINGS = 1023  # the code after theirs is the end code


@dataclass(frozen=True)
class Chunk:
    """What a column's chunk holds besides its numbers."""

    mark: bytes
    last: int
    tail: bytes


@dataclass(frozen=True)
class Xli:
    residuals: bool
    chunks: list[Chunk]  # one for each column


def read_xli(fields: Fields, frames: int, columns: int) -> Xli:
    require(frames >= 3, "an XLI slot has fewer than 3 frames")
    require(frames * columns <= 2**24, "an XLI slot has too many numbers")
    residuals = within(fields.varint(), 0, 1) == 1
    require(not residuals or columns >= 6, "an XLI slot has residuals but fewer than 6 columns")
    return Xli(residuals, [read_chunk(fields) for _ in range(columns)])


def read_chunk(fields: Fields) -> Chunk:
    chunk = Chunk(mark=fields.take(2), last=within(fields.varint(), 0, 65535), tail=fields.sized())
    require(len(chunk.tail) <= 4096, "an XLI chunk's tail is too long")
    return chunk


def spell_xli(xli: Xli, columns: list[list[int]]) -> bytes:
    """The chunks of the columns in turn, before base64."""
    columns = [[(number + 2**15) % 2**16 - 2**15 for number in column] for column in columns]
    if xli.residuals:
        columns[2:6] = limb_residuals(columns[:6])
    return b"".join(spell_chunk(chunk, column) for chunk, column in zip(xli.chunks, columns, strict=True))


def limb_residuals(leads: list[list[int]]) -> list[list[int]]:
    """The four columns that replace III, aVR, aVL and aVF."""
    frames = [
        (ii - i - iii, -((i + ii) // 2) - avr, (i - iii) // 2 - avl, (ii + iii) // 2 - avf)
        for i, ii, iii, avr, avl, avf in zip(*leads, strict=True)
    ]
    return [list(column) for column in zip(*frames, strict=True)]


def spell_chunk(chunk: Chunk, x: list[int]) -> bytes:
    bends = [2 * x[i - 1] - x[i - 2] - x[i] for i in range(2, len(x))]
    words = [word % 2**16 for word in (x[0], x[1], *(bend + 64 for bend in bends[1:]), chunk.last)]
    codes = lzw(bytes(word // 256 for word in words) + bytes(word % 256 for word in words))
    body = whole_bytes(codes) + chunk.tail
    return len(body).to_bytes(4, "little") + chunk.mark + (bends[0] % 2**16).to_bytes(2, "little") + body


def lzw(data: bytes) -> list[int]:
    table = {bytes([byte]): byte for byte in range(256)}
    codes, start = [], 0
    while start < len(data):
        # Every beginning of a string is in the table too, so the longest is found a byte at a time.
        stop = start + 1
        while stop < len(data) and data[start : stop + 1] in table:
            stop += 1
        codes.append(table[data[start:stop]])
        if stop < len(data) and len(table) < MOST_STRINGS:
            table[data[start : stop + 1]] = len(table)
        start = stop
    return codes


def whole_bytes(codes: list[int]) -> bytes:
    bits = "".join(f"{code:0{CODE_BITS}b}" for code in codes)
    return bytes(int(bits[at : at + 8], 2) for at in range(0, len(bits) - 7, 8))
