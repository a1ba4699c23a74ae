"""The header of an EDF, EDF+ or BDF file: fixed-width ASCII fields, kept as the bytes that they are."""

import contextlib
import datetime
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ecgzip.errors import DamagedError, InputError
from ecgzip.model.heading import Heading
from ecgzip.model.limits import MAX_FRAME_SAMPLES, MAX_SIGNALS
from ecgzip.model.record import Record, Signal
from ecgzip.system.text import decode_text
from ecgzip.system.threads import cached_property

FIXED_BYTES = 256  # and as many again for each signal
BDF_VERSION = b"\xffBIOSEMI"
GENERAL_FIELDS = {
    "version": 8,
    "patient": 80,
    "recording": 80,
    "date": 8,
    "time": 8,
    "header size": 8,
    "reserved": 44,
    "number of data records": 8,
    "data record duration": 8,
    "number of signals": 4,
}
SIGNAL_FIELDS = {
    "label": 16,
    "transducer": 80,
    "units": 8,
    "physical minimum": 8,
    "physical maximum": 8,
    "digital minimum": 8,
    "digital maximum": 8,
    "prefiltering": 80,
    "samples in a data record": 8,
    "reserved": 32,
}
IDENTIFICATIONS = ("patient", "recording")  # the model holds these as comments that begin with their names
MONTHS = ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"]
FIRST_YEAR = 1985  # of the hundred that two digits stand for
_NO_DATE = (1, 1, FIRST_YEAR % 100)  # what the date field holds where EDF+ says that the date is unknown
_SCALE_FIELDS = ("physical minimum", "physical maximum", "digital minimum", "digital maximum")
_NOT_FINITE = re.compile(rb"[-+]?(nan|inf|infinity)", re.IGNORECASE)
_LARGEST_RECORD_SAMPLES = 8 * MAX_FRAME_SAMPLES

Fields = dict[str, bytes]


def is_annotation(row: Fields) -> bool:
    return row["label"].strip() in (b"EDF Annotations", b"BDF Annotations")


def lacks_scale(row: Fields) -> bool:
    """Exporters write NaN there for a channel that held nothing else."""
    return any(_NOT_FINITE.fullmatch(row[name].strip(b" \0")) for name in _SCALE_FIELDS)


@dataclass(frozen=True)
class EdfHeader:
    general: Fields
    rows: list[Fields]
    label: str

    @property
    def format(self) -> int:
        """The WFDB format with the same bytes. Where the version is neither EDF's nor BDF's, other fields may tell."""
        version = self.general["version"]
        says_bdf = version[:1] == BDF_VERSION[:1] or self.general["reserved"].startswith((b"24BIT", b"BDF+"))
        return 24 if says_bdf and not _is_edf_version(version) else 16

    @property
    def is_discontinuous(self) -> bool:
        return self.general["reserved"].startswith((b"EDF+D", b"BDF+D"))

    @cached_property
    def counts(self) -> list[int]:
        """Each row's samples in a data record."""
        return [int(self.number(row, "samples in a data record", 0, _LARGEST_RECORD_SAMPLES)) for row in self.rows]

    @cached_property
    def signal_rows(self) -> list[int]:
        """Which rows are the record's signals: those that have samples, and not text."""
        return [n for n, row in enumerate(self.rows) if self.counts[n] and not is_annotation(row)]

    @property
    def record_bytes(self) -> int:
        return sum(self.counts) * self.format // 8

    @property
    def annotation_sizes(self) -> list[int]:
        """The bytes that each annotation signal has in a data record."""
        return [n * self.format // 8 for n, row in zip(self.counts, self.rows, strict=True) if n and is_annotation(row)]

    @property
    def record_frames(self) -> int:
        """Frames in a data record: as many as give every signal a whole number of samples in each."""
        return math.gcd(*(self.counts[n] for n in self.signal_rows)) or 1

    def number(self, fields: Fields, name: str, low: float = -1e99, high: float = 1e99) -> float:
        text = fields[name].strip(b" \0").partition(b"\0")[0].decode("latin-1")
        with contextlib.suppress(ValueError):
            if low <= (value := float(text.replace(",", "."))) <= high:
                return value
        raise InputError(f"'{text}' is not a valid {name}", "is the header EDF, and intact?", subject=self.label)

    def signals(self) -> tuple[Signal, ...]:
        top, frames = 2 ** (self.format - 1), self.record_frames
        signals = []
        for row, count in ((self.rows[n], self.counts[n]) for n in self.signal_rows):
            scale = dict.fromkeys(_SCALE_FIELDS, b"0") if lacks_scale(row) else row
            lowest, highest = (self.number(scale, f"digital {end}", -1e8, 1e8) for end in ("minimum", "maximum"))
            least, most = (self.number(scale, f"physical {end}") for end in ("minimum", "maximum"))
            gain = float(f"{(highest - lowest) / (most - least):.15g}") if most != least else 0.0
            low, high = int(lowest), int(highest)
            if not -top <= low < high < top:
                low, high = -top, top - 1
            signal = Signal(
                name=field_text(row["label"]),
                units=field_text(row["units"]),
                gain=gain,
                baseline=round(lowest - least * gain, 7) if gain else 0.0,
                resolution=(high - low).bit_length(),
                zero=(low + high + 1) // 2,
                low=low,
                high=high,
                per_frame=count // frames,
            )
            signals.append(signal)
        return tuple(signals)

    def heading(self) -> Heading:
        """Return the heading, with the start in whole seconds. The fraction is in the first data record."""
        texts = {name: field_text(self.general[name]) for name in IDENTIFICATIONS}
        comments = tuple(f"{name}: {text}" for name, text in texts.items() if text)
        return Heading(comments=comments, time=self._time(), date=self._date(), original=self.to_bytes())

    def _time(self) -> float | None:
        hours, minutes, seconds = _three_numbers(self.general["time"]) or (24, 0, 0)
        return float(hours * 3600 + minutes * 60 + seconds) if hours < 24 and minutes < 60 and seconds <= 60 else None

    def _date(self) -> str:
        """EDF+ has the whole year in the recording field. Two-digit years run from 1985 to 2084."""
        recording = self.general["recording"].upper()
        if stated := re.match(rb"STARTDATE (\d\d?)-([A-Z]{3})-(\d{4})\b", recording):
            with contextlib.suppress(ValueError):
                return datetime.date(int(stated[3]), MONTHS.index(stated[2].decode()) + 1, int(stated[1])).isoformat()
        numbers = _three_numbers(self.general["date"])
        if numbers and not (recording.startswith(b"STARTDATE X") and numbers == _NO_DATE):
            with contextlib.suppress(ValueError):
                day, month, year = numbers
                return datetime.date(FIRST_YEAR + (year - FIRST_YEAR) % 100, month, day).isoformat()
        return ""

    @property
    def is_strict(self) -> bool:
        """Whether its version is a known one, its counts are plain numbers above zero, and its scales are finite."""
        version = self.general["version"]
        numbers = [self.general["number of signals"], *(row["samples in a data record"] for row in self.rows)]
        is_plain = all(self.counts) and not any(b"\0" in field.strip(b" \0") for field in numbers)
        is_plain &= not any(lacks_scale(self.rows[n]) for n in self.signal_rows)
        return is_plain and (_is_edf_version(version) or version == BDF_VERSION)

    def to_bytes(self) -> bytes:
        general = (self.general[name].ljust(width)[:width] for name, width in GENERAL_FIELDS.items())
        columns = (row[name].ljust(width)[:width] for name, width in SIGNAL_FIELDS.items() for row in self.rows)
        return b"".join([*general, *columns])

    def with_fields(self, fields: Fields) -> "EdfHeader":
        return replace(self, general=self.general | fields)

    def with_rows(self, rows: list[Fields]) -> "EdfHeader":
        sizes = {"number of signals": b"%d" % len(rows), "header size": b"%d" % (FIXED_BYTES * (len(rows) + 1))}
        return replace(self, general={**self.general, **sizes}, rows=rows)


def field_text(field: bytes) -> str:
    return decode_text(field.strip(b" \0").replace(b"\0", b" "))


def _is_edf_version(version: bytes) -> bool:
    return version.strip(b" \0") == b"0"


def _three_numbers(field: bytes) -> tuple[int, ...]:
    match = re.fullmatch(rb" *(\d\d?)\D *(\d\d?)\D *(\d\d?)[ \0]*", field)
    return tuple(map(int, match.groups())) if match else ()


def header_size(start: bytes, label: str) -> int:
    """Read the header's size from its first FIXED_BYTES. An unknown version is accepted if the stated size is right."""
    wrong_format = InputError("it does not begin like an EDF or BDF file", "check --format", subject=label)
    if len(start) < FIXED_BYTES:
        raise wrong_format
    is_known, number = _is_edf_version(start[:8]) or start[:8] == BDF_VERSION, EdfHeader({}, [], label).number
    fields = {"header size": start[184:192], "number of signals": start[252:FIXED_BYTES]}
    try:
        size = FIXED_BYTES * (1 + int(number(fields, "number of signals", 1, MAX_SIGNALS)))
        if is_known or number(fields, "header size") == size:
            return size
    except InputError:
        if is_known:
            raise
    raise wrong_format


def parse_edf_header(data: bytes, label: str) -> EdfHeader:
    size = header_size(data, label)
    if len(data) < size:
        raise InputError("it ends inside its header", "fetch it again", subject=label)
    general, at = {}, 0
    for name, width in GENERAL_FIELDS.items():
        general[name], at = data[at : at + width], at + width
    rows: list[Fields] = [{} for _ in range(size // FIXED_BYTES - 1)]
    for name, width in SIGNAL_FIELDS.items():
        for row in rows:
            row[name], at = data[at : at + width], at + width
    header = EdfHeader(general, rows, label)
    if not sum(header.counts):
        raise InputError("its data records hold nothing", "is the header EDF, and intact?", subject=label)
    if sum(header.counts) > _LARGEST_RECORD_SAMPLES:
        raise InputError(f"its data records exceed the limit of {_LARGEST_RECORD_SAMPLES} samples", subject=label)
    return header


def stored_header(record: Record, label: str) -> tuple[EdfHeader, int]:
    """The header that a record still has, and how many of the record's frames each data record holds."""
    try:
        header = parse_edf_header(record.heading.original, label)
        counts = [header.counts[n] for n in header.signal_rows]
    except InputError as error:
        raise DamagedError("its stored EDF header is malformed", subject=label) from error
    frames = counts[0] // record.channels[0].per_frame if counts and record.channels else 1
    if record.segmented or counts != [frames * signal.per_frame for signal in record.channels]:
        raise DamagedError("its stored EDF header does not match its signals", subject=label)
    return header, frames


def with_channels(original: bytes, numbers: Sequence[int], label: str) -> bytes:
    """The header for some of the signals, followed by all annotation signals."""
    header = parse_edf_header(original, label)
    if max(numbers) >= len(header.signal_rows):
        raise InputError("its EDF header does not match its signals", subject=label)
    chosen = [header.rows[header.signal_rows[n]] for n in numbers]
    return header.with_rows([*chosen, *filter(is_annotation, header.rows)]).to_bytes()
