"""Numbers as the bytes of a slot, and a text's numbers with the slot that spells them so."""

import binascii
import re
import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ecgzip.errors import DamagedError
from ecgzip.formats.embedded.skeleton import LONGEST_GAP, MOST_BYTES, Slot, Spelling
from ecgzip.model.record import HIGHEST, INVALID, Samples

_LONGEST_NUMBER = 11
_WHITE = re.compile(rb"([ \t\r\n]+)")
_WHITE_OR_ITS_REFERENCE = re.compile(rb"((?:[ \t\r\n]|&#(?:x0{0,3}[9aAdD]|0{0,3}(?:9|10|13));)+)")
_COMMA = re.compile(rb"([ \t\r\n]*+,[ \t\r\n]*|[ \t\r\n]+)")  # two in a row leave an empty word, which is refused
_CDATA = re.compile(rb"\s*<!\[CDATA\[([^<&\]]*)\]\]>\s*")


class Spelt(NamedTuple):
    """Samples as they were found in a document."""

    columns: Sequence[Samples]
    slot: Slot | None = None  # None if their bytes cannot be made from them
    start: int = 0  # of those bytes
    end: int = 0


def spelt(slot: Slot, columns: Sequence[Samples]) -> bytes:
    """Some or all frames of a binary slot; all of any other."""
    numbers = np.stack([column.reshape(-1, slot.run) for column in columns], axis=1).ravel()
    if numbers.min(initial=0) == INVALID:
        numbers = np.where(numbers == INVALID, np.int64(slot.invalid), numbers)
    if slot.spelling == Spelling.XLI:
        from ecgzip.formats.embedded.xli import xli_packed

        words = list(numbers.astype(np.int16).reshape(-1, len(columns)).T.astype(np.int32))
        text = binascii.b2a_base64(xli_packed(words, slot.chunks, slot.has_residuals), newline=False)
    elif slot.spelling.is_decimal:
        _limit(len(numbers) * (len(slot.between) + 1))
        values, places = np.unique(numbers, return_inverse=True)
        text = slot.between.join(np.array([b"%d" % value for value in values.tolist()], object)[places].tolist())
    else:
        text = numbers.astype(f"{'>' if slot.is_big_endian else '<'}i{slot.width}", copy=False).tobytes()
        if slot.spelling == Spelling.BINARY:
            return text
        text = binascii.b2a_base64(text, newline=False)
    _limit(len(text) + sum(len(gap) for _, gap in slot.breaks))
    parts, at = [], 0
    for run, gap in slot.breaks:
        parts += [text[at : at + run], gap]
        at += run + len(slot.between)
    if zlib.crc32(text := b"".join([*parts, text[at:]])) != slot.check:
        raise DamagedError("its samples do not spell the text that was encoded")
    return text


def _limit(size: int) -> None:
    if size > MOST_BYTES:
        raise DamagedError(f"a slot spells more than the limit of {MOST_BYTES} bytes")


class _Words(NamedTuple):
    """A stretch of a document, cut at its separators."""

    words: list[bytes]
    gaps: list[bytes]
    start: int  # of the first word
    end: int
    check: int

    def spelling(self, columns: Sequence[Samples], slot: Slot) -> Spelt:
        if not slot.frames or max(map(len, set(self.gaps)), default=0) > LONGEST_GAP:
            return Spelt(columns)
        slot = replace(slot, check=self.check, breaks=_breaks(self.words, self.gaps, slot.between))
        return Spelt(columns, slot, self.start, self.end)


def _words(data: bytes, start: int, end: int, commas: bool = False) -> _Words:
    if match := _CDATA.fullmatch(data, start, end):
        start, end = match.span(1)
    text = data[start:end]
    parts = (_COMMA if commas else _WHITE_OR_ITS_REFERENCE if b"&" in text else _WHITE).split(text)
    if len(parts) > 1 and not parts[0] and b"," not in parts[1]:
        start, parts = start + len(parts[1]), parts[2:]
    if len(parts) > 1 and not parts[-1]:
        end, parts = end - len(parts[-2]), parts[:-2]
    return _Words(parts[::2], parts[1::2], start, end, zlib.crc32(data[start:end]))


def from_text(data: bytes, start: int, end: int, spelling: Spelling, width: int = 2, commas: bool = False) -> Spelt:
    """Parse one column of numbers. Raise ValueError if the text between `start` and `end` holds anything else."""
    found = _words(data, start, end, commas)
    if spelling == Spelling.DECIMAL:
        samples, between = _decimals(found.words), Counter(found.gaps).most_common(1)[0][0] if found.gaps else b""
    elif len(octets := _base64(found.words)) % width:
        raise ValueError(f"its {len(octets):,} bytes are no whole number of {width}-byte samples")
    else:
        samples, between = np.frombuffer(octets, f"<i{width}").astype(np.int32), b""
    return found.spelling([samples], Slot(spelling=spelling, frames=len(samples), width=width, between=between))


def in_runs(found: Spelt, count: int, run: int) -> Spelt:
    """Takes one decimal column as `count` columns whose runs take turns, if it has the length for that."""
    if not found.slot or found.slot.frames % (count * run):
        return found
    columns = list(found.columns[0].reshape(-1, count, run).transpose(1, 0, 2).reshape(count, -1))
    slot = replace(found.slot, spelling=Spelling.DECIMAL_RUNS, frames=len(columns[0]), run=run)
    return found._replace(columns=columns, slot=slot)


def from_xli(data: bytes, start: int, end: int, has_residuals: bool) -> Spelt:
    """The same for an XLI block in base64, which has a column for each lead."""
    from ecgzip.formats.embedded.xli import xli_unpacked

    found = _words(data, start, end)
    columns, chunks = xli_unpacked(_base64(found.words), has_residuals)
    frames = len(columns[0]) if chunks else 0
    slot = Slot(spelling=Spelling.XLI, frames=frames, chunks=chunks or (), has_residuals=has_residuals)
    return found.spelling(columns, slot)


def _decimals(words: list[bytes]) -> Samples:
    if words == [b""]:
        return np.empty(0, np.int32)
    values = {}
    for word in set(words):
        if not re.fullmatch(rb"[-+]?\d{1,20}(\.0*)?", word) or abs(value := int(word.partition(b".")[0])) > HIGHEST:
            raise ValueError(f"'{word[: _LONGEST_NUMBER + 9].decode('latin-1')}' is no whole number of 32 bits")
        values[word] = value
    return np.fromiter(map(values.__getitem__, words), np.int32, len(words))


def _base64(words: list[bytes]) -> bytes:
    """Some writers pad each line, or not at all."""
    try:
        groups = re.findall(rb"[^=]+", b"".join(words))
        return b"".join(binascii.a2b_base64(group + b"=" * (-len(group) % 4), strict_mode=True) for group in groups)
    except binascii.Error as error:
        raise ValueError("it is not base64") from error


def _breaks(words: list[bytes], gaps: list[bytes], between: bytes) -> tuple[tuple[int, bytes], ...]:
    if not (unusual := [number for number, gap in enumerate(gaps) if gap != between]):
        return ()
    ends = np.cumsum(np.fromiter(map(len, words), np.int64, len(words)) + len(between))[unusual]
    runs = np.diff(ends, prepend=0) - len(between)
    return tuple(zip(runs.tolist(), map(gaps.__getitem__, unusual), strict=True))
