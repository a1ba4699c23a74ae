"""WFDB header text, as header(5) defines it and as real databases bend it."""

import contextlib
import datetime
import functools
import os
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from ecgzip.errors import InputError
from ecgzip.formats.sample_bytes import BITS, valid_range
from ecgzip.model.heading import Heading
from ecgzip.model.limits import MAX_HEADER_BYTES, MAX_SIGNALS
from ecgzip.model.marks import marks_of
from ecgzip.model.record import Record, Signal
from ecgzip.model.units import ascii_units, number_text, volt_symbol
from ecgzip.system.frozen import defaults_of, frozen_instance
from ecgzip.system.text import decode_text

_REAL = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_WHOLE = r"[-+]?\d{1,20}"
_COUNT = r"\+?\d{1,20}"
_RATE = rf"({_REAL})(?:/({_REAL})(?:\(({_REAL})\))?)?"
_FORMAT = r"(\d{1,9})(?:[xX](\d{1,9}))?(?::(\d{1,9}))?(?:\+(\d{1,18}))?"
_GAIN = rf"({_REAL})(?:\(({_WHOLE})(?:\.0*)?\))?(?:/(.*))?"
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_DEFAULT_RATE = 250.0
_ZONE = re.compile(r"time zone: ([-+])([01]\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?")
_UNIT_SPELLINGS = str.maketrans({"°": "deg", "Ω": "Ohm", "\u2126": "Ohm", "²": "^2", "³": "^3", "‰": "permille"})


@dataclass
class Header:
    rate: float
    frames: int | None  # None if the header does not say
    heading: Heading
    signals: list[Signal] = field(default_factory=list)
    checksums: list[int | None] = field(default_factory=list)
    segments: list[tuple[str, int]] = field(default_factory=list)  # names and lengths
    files: set[str] = field(default_factory=set)  # in place of the signals, if only names were asked for
    spare_lines: int = 0  # beyond those that the record line declares


@functools.lru_cache(maxsize=1024)
def _fullmatch(pattern: str, word: str) -> re.Match[str] | None:
    """Most words recur in line after line, and in header after header."""
    return re.fullmatch(pattern, word)


class _Fields:
    """The fields of one line, with errors that name the place."""

    def __init__(self, label: str, number: int, line: str, most: int) -> None:
        self._label, self._number = label, number
        self.words = line.split(maxsplit=most - 1)

    def error(self, cause: str) -> InputError:
        return InputError(f"line {self._number}: {cause}", "correct the header", subject=self._label)

    def match(self, index: int, pattern: str, what: str, default: str | None = None) -> re.Match[str]:
        word = self.words[index] if index < len(self.words) else default
        if word is None:
            raise self.error(f"the {what} is missing")
        if len(word) > 1000 or not (match := _fullmatch(pattern, word)):
            raise self.error(f"'{word[:40]}' is not a valid {what}")
        return match

    def whole(self, index: int, what: str, default: int) -> int:
        if index >= len(self.words):
            return default
        if (word := self.words[index]).removeprefix("-").isdecimal() and len(word) < 20:  # nearly always, and quick
            return int(word)
        return int(self.match(index, rf"({_WHOLE})(?:\.0*)?", what)[1])


def read_header(path: Path, names_only: bool = False) -> Header:
    with path.open("rb") as stream:
        data = stream.read(min(os.fstat(stream.fileno()).st_size, MAX_HEADER_BYTES + 1))
    return parse_header(data, str(path), names_only)


def parse_header(data: bytes, label: str, names_only: bool = False) -> Header:
    """With `names_only`, signal lines give only their files: enough to survey a folder, and far quicker."""
    if len(data) > MAX_HEADER_BYTES:
        raise InputError(f"larger than the limit of {MAX_HEADER_BYTES} bytes for a header", subject=label)
    text = decode_text(data).rstrip("\x1a\0")
    lines = [(number, line.strip()) for number, line in enumerate(re.split(r"\r\n|\r|\n", text), 1)]
    comments = tuple(line[1:].strip() for _, line in lines if line.startswith("#"))
    content = [(number, line) for number, line in lines if line and not line.startswith("#")]
    if not content:
        raise InputError("it has no record line", "is it a WFDB header?", subject=label)

    first = _Fields(label, *content[0], most=7)
    segment_count = int(first.match(0, r".*?(?:/(\d{1,9}))?", "record name")[1] or 0)
    signal_count = int(first.match(1, _COUNT, "number of signals")[0])
    if signal_count > MAX_SIGNALS:
        raise first.error(f"{signal_count} signals are more than the limit of {MAX_SIGNALS}")
    rate = first.match(2, _RATE, "sampling frequency", str(_DEFAULT_RATE))
    frames = int(first.match(3, rf"({_COUNT})(?:\.0*)?", "number of samples", "0")[1])
    time, date = _parse_start(first.words[4:6])
    counter_rate, counter_base = float(rate[2] or 0), float(rate[3] or 0)
    if max(abs(counter_rate), abs(counter_base)) > 1e100:
        raise first.error("the counter frequency is out of range")
    heading = Heading(
        comments=comments, time=time, date=date, counter_rate=counter_rate, counter_base=counter_base, original=data
    )
    header = Header(float(rate[1]), frames or None, heading)

    declared, what = (segment_count, "segment") if segment_count else (signal_count, "signal")
    if len(content) - 1 < declared:
        raise first.error(f"it declares {declared} {what}s, but only {len(content) - 1} {what} line(s) follow")
    header.spare_lines = len(content) - 1 - declared
    for number, line in content[1 : declared + 1]:
        fields = _Fields(label, number, line, most=9)
        if segment_count:
            header.segments.append((fields.words[0], int(fields.match(1, _COUNT, "segment length")[0])))
        elif names_only:
            header.files.add(fields.words[0].removeprefix("./"))
        else:
            header.signals.append(_parse_signal(fields))
            header.checksums.append(fields.whole(6, "checksum", 0) if len(fields.words) > 6 else None)
    return header


def _parse_signal(fields: _Fields) -> Signal:
    storage = fields.match(1, _FORMAT, "signal format")
    fmt = int(storage[1])
    if fmt and fmt not in BITS:
        raise fields.error(f"unknown signal format {fmt} (known: {', '.join(map(str, BITS))})")
    scale = fields.match(2, _GAIN, "gain", "0")
    zero = fields.whole(4, "ADC zero", 0)
    initial = fields.whole(5, "initial value", zero)
    low, high = valid_range(fmt)
    # wfdb takes a last field that is no number for the description, and headers rely on that.
    described = len(fields.words) > 7 and not _fullmatch(_WHOLE, fields.words[7])
    found = dict(  # noqa: C408
        name=" ".join(fields.words[7 if described else 8 :]),
        units=scale[3] or "mV",
        gain=float(scale[1]),
        baseline=float(scale[2] or zero),
        resolution=fields.whole(3, "ADC resolution", 0),
        zero=zero,
        low=low,
        high=high,
        per_frame=int(storage[2] or 1) or 1,
        skew=int(storage[3] or 0),
        file=fields.words[0].removeprefix("./"),
        format=fmt,
        offset=int(storage[4] or 0),
        initial=initial if fmt == 8 else 0,
    )
    return frozen_instance(Signal, defaults_of(Signal) | found)


def _parse_start(words: Sequence[str]) -> tuple[float | None, str]:
    """The time and the date, in either order. One that cannot be read counts as absent."""
    time, date = None, ""
    for word in words:
        if re.fullmatch(r"\d{1,2}(:\d{1,2}){0,2}(\.\d{0,9})?", word):
            time = sum(float(part) * 60**place for place, part in enumerate(reversed(word.split(":"))))
        elif match := re.fullmatch(r"(\d{1,2})[-/](\d{1,2}|[A-Za-z]{3})[-/](\d{4})", word):
            with contextlib.suppress(ValueError):
                month = int(match[2]) if match[2].isdigit() else _MONTHS.index(match[2].lower()) + 1
                date = datetime.date(int(match[3]), month, int(match[1])).isoformat()
    return time, date


def described(record: Record) -> Record:
    """Return the record with the time zone from our comment, and with the marks that only its segments have."""
    heading = record.heading
    for comment in heading.comments:
        if match := _ZONE.fullmatch(comment):
            zone = (int(match[2]) * 3600 + int(match[3]) * 60 + int(match[4] or 0)) * (-1 if match[1] == "-" else 1)
            heading = replace(heading, zone=zone, comments=tuple(line for line in heading.comments if line != comment))
    if not marks_of(heading):
        each = [marks_of(segment.heading) for segment in record.segments]
        most = max(each, key=len)
        marks = [*most, *dict.fromkeys(mark for segment_marks in each for mark in segment_marks if mark not in most)]
        heading = replace(heading, comments=(*heading.comments, *marks))
    return record if heading == record.heading else replace(record, heading=heading)


def comments_of(heading: Heading) -> list[str]:
    """A header has no field for a time zone, so that is a comment."""
    if heading.zone is None:
        return list(heading.comments)
    offset = datetime.time(tzinfo=datetime.timezone(datetime.timedelta(seconds=heading.zone))).isoformat()[8:]
    return [*heading.comments, f"time zone: {offset}"]


def skew_notes(record: Record) -> list[str]:
    """Return notes on the skews that the wfdb package and the WFDB C library read differently."""
    signals = (signal for segment in record.segments for signal in segment.signals)
    names = dict.fromkeys(signal.name or "a signal" for signal in signals if signal.skew and signal.per_frame > 1)
    return [
        f"the skew of {name} is counted in frames, as wfdb for Python does; the WFDB C library counts it in samples"
        for name in names
    ]


def plain_name(name: str) -> str:
    """`name` in the characters that every WFDB reader accepts. Other letters become numbers, and so stay apart."""
    return re.sub(r"[^-\w]", lambda match: "_" if match[0].isascii() else f"u{ord(match[0]):04x}", name, flags=re.ASCII)


def plain_units(units: str) -> str:
    """Write units in characters that wfdb reads. It takes `µV` for volts, stops at a dot, and takes no units for mV."""
    if len(units) > 2:
        units = volt_symbol(units)
    letters = unicodedata.normalize("NFKD", ascii_units(units).translate(_UNIT_SPELLINGS))
    letters = "".join(letter for letter in letters if not unicodedata.combining(letter))
    letters = re.sub(r"\.(?=\w\.|$)", "", letters)  # the dots of an abbreviation
    return "_".join(re.findall(r"[-\w^?%/]+", letters, re.ASCII)) or "NU"


def record_line(name: str, signals: int, rate: float, frames: int, heading: Heading, segments: int = 0) -> str:
    line = f"{plain_name(name)}{f'/{segments}' if segments else ''} {signals} {_decimal(rate)}"
    if heading.counter_rate:
        line += f"/{_decimal(heading.counter_rate)}"
        line += f"({_decimal(heading.counter_base)})" if heading.counter_base else ""
    line += f" {frames}"
    # The C library counts milliseconds, and refuses midnight without a date. No time means the same to it.
    since_midnight = round((heading.time or 0) * 1e6) % (86400 * 10**6)
    if heading.time is not None and (heading.date or since_midnight >= 1000):
        minutes, micros = divmod(since_midnight, 60 * 10**6)
        line += f" {minutes // 60:02}:{minutes % 60:02}:" + f"{micros / 1e6:09.6f}".rstrip("0").rstrip(".")
        if heading.date:
            line += " " + "/".join(reversed(heading.date.split("-")))
    return line


def signal_line(signal: Signal, initial: int, checksum: int) -> str:
    storage = str(signal.format)
    storage += f"x{signal.per_frame}" if signal.per_frame > 1 else ""
    storage += f":{signal.skew}" if signal.skew else ""
    storage += f"+{signal.offset}" if signal.offset else ""
    scale = f"{number_text(signal.gain)}({round(signal.baseline)})/{plain_units(signal.units)}"
    signed_checksum = (checksum + 0x8000) % 0x10000 - 0x8000
    numbers = f"{signal.resolution} {signal.zero} {initial} {signed_checksum} 0"
    return f"{signal.file} {storage} {scale} {numbers} {signal.name.expandtabs(1)}".rstrip()


def header_bytes(lines: Sequence[str], heading: Heading) -> bytes:
    every = [*lines, *(f"# {comment}".rstrip() for comment in comments_of(heading))]
    return "".join(" ".join(line.splitlines()) + "\n" for line in every).encode(errors="replace")


def _decimal(value: float) -> str:
    """Format a number without an exponent, which wfdb cannot read in a record line."""
    text = number_text(value)
    return f"{value:.25f}".rstrip("0").rstrip(".") if "e" in text else text
