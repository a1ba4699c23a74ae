"""A table's bytes as UTF-8, in chunks of whole lines."""

import codecs
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from ecgzip.errors import InputError
from ecgzip.formats.csv.cells import SPACES
from ecgzip.formats.csv.layout import Layout
from ecgzip.system.streams import OneFile
from ecgzip.system.text import marked_encoding

LONGEST_LINE = 1 << 20  # bytes
_CHUNK_BYTES = 1 << 19
_MOST_HEAD_LINES, _MOST_HEAD_BYTES = 4096, 1 << 22
_LINE = re.compile(rb"[^\r\n]*(?:\r\n|\n|\r(?=[^\n]))")
_QUOTED_CELL = re.compile(rb'(?<![^,;\t|\r\n])"(?:[^"]|""){0,4096}+"(?![^,;\t|\r\n])')
_NO_LINE_ENDS = bytes.maketrans(b"\r\n", b"  ")
_LIKE_A_ROW = re.compile(rb"\d|(?i:nan)")


class LineChunk(NamedTuple):
    data: bytes
    is_unfinished: bool = False  # it is the last line, and has no line end


def unbroken(data: bytes) -> bytes:
    """Replace the line ends inside quoted cells with spaces."""
    if not any(line.count(b'"') % 2 for line in data.splitlines()):
        return data
    return _QUOTED_CELL.sub(lambda cell: cell[0].translate(_NO_LINE_ENDS), data)


def affix_pattern(affixes: Sequence[bytes]) -> re.Pattern[bytes]:
    """A name before a number, or a unit after one."""
    names = (rb"(?<!\w)" + re.escape(affix) for affix in affixes if affix.endswith((b":", b"=")))
    units = (rb"(?<=\d)%b(?!\w)" % re.escape(affix) for affix in affixes if not affix.endswith((b":", b"=")))
    return re.compile(b"|".join([*names, *units]))


def plain(text: bytes, layout: Layout) -> bytes:
    """Return the text with one row per line and a bare number in each cell. Every byte keeps its offset."""
    if layout.has_broken_cells:
        text = unbroken(text)
    if layout.affixes:
        text = affix_pattern(layout.affixes).sub(lambda found: b" " * len(found[0]), text)
    if layout.across:
        ends = b" \t" if layout.across == SPACES else layout.across.encode()
        text = text.translate(bytes.maketrans(ends, b"\n" * len(ends)))
    return text


class Text:
    """Bytes that are not UTF-8 stay as they are, and a byte-order mark stays a character.

    What a stream has given is held, so that it can be read again, until its last pass begins.
    """

    def __init__(self, given: OneFile, label: str, is_live: bool) -> None:
        self.given, self.label = given, label
        self.encoding = ""  # if it is UTF-16 or UTF-32, with its byte order
        self._is_live = is_live and given.size is None
        self._received: list[bytes] = []
        self._fault: InputError | None = None
        self._stream = self._read() if given.size is None else None

    def chunks(self, is_last_pass: bool = False) -> Iterator[bytes]:
        if self._stream is None:
            yield from self._read()
            return
        received = self._received
        self._received = [] if is_last_pass else received
        yield from list(received)
        if self._fault:
            raise self._fault
        try:
            for chunk in self._stream:
                self._received += [chunk] * (not is_last_pass)
                yield chunk
        except InputError as fault:
            self._fault = fault
            raise

    def head(self, rows: int, skipped: int) -> bytes:
        """Return the first lines, up to `rows` lines that look like rows after the `skipped` lines."""
        data, at, lines = b"", 0, -skipped
        for chunk in self.chunks():
            data += chunk
            while match := _LINE.match(data, at):
                at, lines = match.end(), lines + 1
                rows -= lines > 0 and bool(_LIKE_A_ROW.search(match[0]))
                if not rows or lines == _MOST_HEAD_LINES or (lines > 0 and at > _MOST_HEAD_BYTES):
                    return data[:at]
            if len(data) - at > LONGEST_LINE:
                return data[: at + LONGEST_LINE]
        return data

    def line_chunks(self, layout: Layout, is_last_pass: bool) -> Iterator[LineChunk]:
        """Yield the text of the rows, and of whatever follows them, in chunks of whole lines."""
        start, rest, other = len(layout.above), b"", layout.across.encode() or b"\n"
        for chunk in self.chunks(is_last_pass):
            data, start = rest + chunk[start:], max(0, start - len(chunk))
            # A last CR may be the half of a CR LF.
            cut = 1 + max(data.rfind(b"\n"), data.rfind(b"\r", 0, len(data) - 1), data.rfind(other))
            if layout.has_broken_cells and data.count(b'"', 0, cut) % 2:
                cut = 1 + unbroken(data).rfind(b"\n", 0, data.rfind(b'"', 0, cut))
            if len(rest := data[cut:]) > LONGEST_LINE:
                raise InputError(f"a line is longer than {LONGEST_LINE} bytes", "is it a table?", subject=self.label)
            if cut:
                yield LineChunk(data[:cut])
        if rest:
            yield LineChunk(rest, not rest.rstrip(b"\x1a").endswith(b"\r") and bool(rest.rstrip(b"\x1a")))

    def _read(self) -> Iterator[bytes]:
        arrivals = self.given.arrivals(0, _CHUNK_BYTES)
        chunks = _gathered(arrivals, 8, once=True) if self._is_live else _gathered(arrivals, _CHUNK_BYTES)
        first = next(chunks, b"")
        self.encoding = _with_byte_order(marked_encoding(first), first)
        if not self.encoding:
            yield from itertools.chain([first], chunks)
            return
        decoder = codecs.getincrementaldecoder(self.encoding)("surrogatepass")
        try:
            for chunk in itertools.chain([first], chunks):
                yield decoder.decode(chunk).encode(errors="surrogatepass")
            decoder.decode(b"", not self.given.was_interrupted)
        except UnicodeDecodeError as error:
            raise InputError(
                f"it begins as {self.encoding.upper()}, but has {error.reason}",
                "save it again as UTF-8",
                subject=self.label,
            ) from error


def _gathered(arrivals: Iterable[bytes], size: int, once: bool = False) -> Iterator[bytes]:
    """Regroup into chunks of `size`, so that a pipe's timing changes nothing.

    With `once`, only the first chunk is gathered, to at least that size.
    """
    held = b""
    for data in arrivals:
        held += data
        if len(held) >= size:
            cut = len(held) if once else size
            yield held[:cut]
            held, size = held[cut:], 1 if once else size
    if held:
        yield held


def _with_byte_order(encoding: str | None, head: bytes) -> str:
    if encoding in ("utf-16", "utf-32"):
        return encoding + ("-le" if head.startswith(codecs.BOM_UTF16_LE) else "-be")
    return "" if encoding in (None, "utf-8-sig") else str(encoding)
