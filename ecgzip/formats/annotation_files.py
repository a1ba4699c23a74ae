"""Annotation files, as WFDB's annot(5) defines them. They lie beside records of other formats too."""

import math
import re
import struct
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ecgzip.formats.sniffing import HEAD_BYTES, format_by_content, head_of
from ecgzip.model.annotations import INSTANT, Annotation, Annotations
from ecgzip.model.frames import file_pieces
from ecgzip.model.record import Piece, Role, Source
from ecgzip.model.units import number_text
from ecgzip.system.names import stays_inside

# Annotators in wide use. A file with another suffix counts if its content is well-formed.
_USUAL = {"atr", "qrs", "ecg", "ari", "apn", "man", "gqrs", "wqrs", "sqrs", "xqrs", "ann"}
_NEVER = {
    "hea",
    "dat",
    "mat",
    "ecgz",
    "part",
    "edf",
    "bdf",
    "raw",
    "csv",
    "txt",
    "png",
    "pdf",
    "svg",
    "zip",
    "json",
    "npy",
}
_LARGEST = 1 << 26

_NOTE, _LAST_LABEL, _SKIP, _NUM, _SUB, _CHAN, _AUX = 22, 49, 59, 60, 61, 62, 63  # the upper six bits of a word
_SYMBOLS = dict(enumerate(' NLRaVFJASEj/Q~ | sT*D"=pB^t+u?![]en@xf()r'))  # by code; a space where there is none
_LONGEST_TEXT = 255  # bytes
_FINEST_CLOCK = 1e7  # Hz

_RESOLUTION = re.compile(r"## time resolution: (\d{1,12}(?:\.\d*)?)")
_DEFINITION = re.compile(r"(\d\d?) (\S+)")
_DURATION = re.compile(r"(.*) duration: (\d{1,12}(?:\.\d+)?)", re.DOTALL)  # as WFDB's rdedfann writes it
_BEGIN_DEFINITIONS, _END_DEFINITIONS = "## annotation type definitions", "## end of definitions"


class _Entry(NamedTuple):
    tick: int
    code: int
    number: int = 0
    channel: int = 0
    subtype: int = 0
    text: bytes = b""


def may_be_annotation_file(name: str) -> bool:
    return name.rpartition(".")[2].lower() not in _NEVER


def annotation_files(
    folder: Path, owners: Iterable[str], taken: set[str], listing: Mapping[str, Sequence[str]]
) -> list[str]:
    """Return the annotation files named after the owners, except those `taken` as signal files."""
    names = (name for owner in dict.fromkeys(owners) for name in listing.get(owner, ()))
    return [name for name in names if name not in taken and stays_inside(name) and _is_annotation_file(folder / name)]


def annotation_pieces(role: Role, folder: Path, names: Iterable[str]) -> Iterator[Piece]:
    for name in names:
        yield from list(file_pieces(role, name, folder / name)) or [Piece(role, name, 0, b"")]


def _is_annotation_file(path: Path) -> bool:
    if not may_be_annotation_file(path.name) or not path.is_file():
        return False
    if (suffix := path.suffix[1:].lower()) in _USUAL:
        return suffix != "ecg" or not format_by_content(head_of(path))  # as Holter files are named too
    if path.stat().st_size > _LARGEST:
        return False
    if format_by_content((data := path.read_bytes())[:HEAD_BYTES]):
        return False
    try:
        codes = {entry.code for entry in _entries(data)}
    except ValueError:
        return False
    # Without the closing zero, which some writers omit, nearly any bytes parse; so text and odd codes tell them apart.
    return not data or data.endswith(b"\0\0") or (max(codes, default=0) <= _LAST_LABEL and not _is_text(data))


def _is_text(data: bytes) -> bool:
    return not re.search(rb"[\x00-\x08\x0e-\x1f]", data)


def _entries(data: bytes) -> Iterator[_Entry]:
    """Raises ValueError unless the words lead up to the end, or to a closing zero word with only zeros after it."""
    tick = at = 0
    current, started = _Entry(0, 0), False
    while at + 2 <= len(data) and (word := data[at] | data[at + 1] << 8):
        code, value, size = word >> 10, word & 1023, 2
        if code == _SKIP:
            size = 6
            tick += int.from_bytes(data[at + 4 : at + 6] + data[at + 2 : at + 4], "little", signed=True)
        elif code == _AUX:
            size += value + value % 2
            current = current._replace(text=data[at + 2 : at + 2 + value])
        elif code == _NUM:
            current = current._replace(number=value)
        elif code == _CHAN:
            current = current._replace(channel=value & 255)
        elif code == _SUB:
            current = current._replace(subtype=value)
        else:
            if started:
                yield current
            tick += value
            current, started = _Entry(tick, code, current.number, current.channel), True  # those two hold until changed
        at += size
    if at > len(data) or any(data[at:]):
        raise ValueError("not an annotation file")
    if started:
        yield current


def read_annotations(data: bytes, annotator: str, rate: float) -> Annotations:
    """`rate` is that of the file's clock unless it states its own. Raises ValueError if it is malformed."""
    stated, symbols, definitions, defining, found = None, dict(_SYMBOLS), [], False, []
    for entry in _entries(data):
        text = entry.text.decode(errors="surrogateescape")
        if entry.tick or entry.code != _NOTE or not (defining or text.startswith("## ")):
            found += [(entry, text)] if entry.code else []
        elif match := _RESOLUTION.match(text):
            stated = float(match[1]) or None
        else:
            definitions.append(text)
            if defining and (match := _DEFINITION.match(text)):
                symbols[int(match[1])] = match[2]
            defining = text.startswith(_BEGIN_DEFINITIONS) or (defining and not text.startswith(_END_DEFINITIONS))
    entries = []
    for (tick, code, number, channel, subtype, _), text in found:
        lasting = _DURATION.fullmatch(text) if code == _NOTE else None
        text, duration = (lasting[1], float(lasting[2])) if lasting else (text, None)
        symbol = symbols.get(code, " ").strip() or f"[{code}]"
        entries.append(Annotation(tick / (stated or rate), text, duration, channel, symbol, code, subtype, number))
    return Annotations(
        annotator=annotator,
        entries=entries,
        names_channels=any(entry.channel for entry in entries),
        rate=stated,
        definitions=tuple(definitions),
        original=data,
    )


def bare_definitions(lines: Sequence[str]) -> tuple[str, ...]:
    """Reduce the definitions to the symbol of each code."""
    codes = [f"{match[1]} {match[2]} {match[2]}" for line in lines if (match := _DEFINITION.match(line))]
    return (_BEGIN_DEFINITIONS, *codes, _END_DEFINITIONS) if codes else ()


def write_annotations(annotations: Annotations, rates: Sequence[float], source: Source) -> bytes:
    """`rates` are the clocks to try, and the first is what a reader assumes. `source` gets the notes."""
    entries = [entry for entry in annotations.entries if entry.onset > -INSTANT]
    if len(entries) < len(annotations.entries):
        source.note("annotations from before its start have no place in an annotation file and are left out")
    if any(entry.channel is None for entry in entries) and any(entry.channel for entry in entries):
        source.note("an annotation file names a signal for every event, so those about no signal name the first")
    rate = _clock(entries, [annotations.rate, *rates] if annotations.rate else rates)
    leading = [f"## time resolution: {number_text(rate)}"] if annotations.rate or rate != rates[0] else []
    leading += annotations.definitions
    words = [_Entry(0, _NOTE, text=line.encode(errors="surrogateescape")) for line in leading]
    body = [_as_entry(entry, rate, source) for entry in entries]
    return _packed([*words, *sorted(body, key=lambda entry: entry.tick)])


def _clock(entries: Sequence[Annotation], rates: Sequence[float]) -> float:
    """The first of the rates at which every annotation falls on a tick; else a power of ten that is finer."""
    decimal = [10.0**power for power in range(math.ceil(math.log10(max(*rates, 1))), 7)]
    for rate in (*rates, *decimal):
        if all(abs(entry.onset - round(entry.onset * rate) / rate) < INSTANT for entry in entries):
            return rate
    return _FINEST_CLOCK


def _as_entry(entry: Annotation, rate: float, source: Source) -> _Entry:
    tick, code = round(entry.onset * rate), _NOTE if entry.code is None else entry.code
    if not tick and code == _NOTE:
        source.note(
            "a comment at its very start is moved one tick on, where WFDB readers do not take it for a definition"
        )
        tick = 1
    text = entry.text.encode(errors="surrogateescape")
    lasting = (
        b"" if entry.duration is None else b" duration: " + f"{entry.duration:.7f}".rstrip("0").rstrip(".").encode()
    )
    if len(text + lasting) > _LONGEST_TEXT:
        source.note(f"an annotation's text is cut to the {_LONGEST_TEXT} bytes that an annotation file holds")
        text = text[: _LONGEST_TEXT - len(lasting)].decode(errors="ignore").encode()
    channel = entry.channel or 0
    if channel > 255:
        source.note("an annotation file names only 256 channels, so annotations about later ones name none")
        channel = 0
    return _Entry(tick, code, entry.number, channel, entry.subtype, text + lasting)


def _packed(entries: Sequence[_Entry]) -> bytes:
    out, last = bytearray(), _Entry(0, 0)
    for entry in entries:
        step = entry.tick - last.tick
        while step >= 1024:
            leap = min(step, 2**31 - 1)
            out += struct.pack("<HhH", _SKIP << 10, leap >> 16, leap & 0xFFFF)
            step -= leap
        out += struct.pack("<H", entry.code << 10 | step)
        if entry.number != last.number:
            out += struct.pack("<H", _NUM << 10 | entry.number)
        if entry.channel != last.channel:
            out += struct.pack("<H", _CHAN << 10 | entry.channel)
        if entry.subtype:
            out += struct.pack("<H", _SUB << 10 | entry.subtype)
        if entry.text:
            out += struct.pack("<H", _AUX << 10 | len(entry.text)) + entry.text + bytes(len(entry.text) % 2)
        last = entry
    return bytes(out) + b"\0\0"
