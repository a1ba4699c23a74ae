"""The header of an EDF, EDF+ or BDF file: fixed-width ASCII fields, kept as the bytes that they are."""

import contextlib
import datetime
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ecgzip.errors import InputError
from ecgzip.model.limits import MAX_FRAME_SAMPLES, MAX_SIGNALS
from ecgzip.model.record import Heading, Record, Signal
from ecgzip.system.text import decode_text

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
_LARGEST_RECORD_SAMPLES = 8 * MAX_FRAME_SAMPLES

Fields = dict[str, bytes]


def is_annotation(row: Fields) -> bool:
    return row["label"].strip() in (b"EDF Annotations", b"BDF Annotations")


@dataclass(frozen=True)
class EdfHeader:
    general: Fields
    rows: list[Fields]
    label: str

    @property
    def format(self) -> int:
        """The WFDB format with the same bytes."""
        return 24 if self.general["version"] == BDF_VERSION else 16

    @property
    def counts(self) -> list[int]:
        """Each signal's samples in a data record."""
        return [int(self.number(row, "samples in a data record", 1, _LARGEST_RECORD_SAMPLES)) for row in self.rows]

    @property
    def record_bytes(self) -> int:
        return sum(self.counts) * self.format // 8

    @property
    def record_frames(self) -> int:
        """Frames in a data record: as many as give every ordinary signal a whole number of samples in each."""
        return math.gcd(*(n for n, row in zip(self.counts, self.rows, strict=True) if not is_annotation(row))) or 1

    def number(self, fields: Fields, name: str, low: float = -1e99, high: float = 1e99) -> float:
        text = fields[name].strip(b" \0").decode("latin-1")
        with contextlib.suppress(ValueError):
            if low <= (value := float(text.replace(",", "."))) <= high:
                return value
        raise InputError(f"{self.label}: '{text}' is not a valid {name}; is the header EDF, and intact?")

    def signals(self) -> tuple[Signal, ...]:
        top, frames = 2 ** (self.format - 1), self.record_frames
        signals = []
        for row, count in zip(self.rows, self.counts, strict=True):
            if is_annotation(row):
                continue
            low, high = (int(self.number(row, f"digital {end}", -1e8, 1e8)) for end in ("minimum", "maximum"))
            least, most = (self.number(row, f"physical {end}") for end in ("minimum", "maximum"))
            gain = float(f"{(high - low) / (most - least):.15g}") if most != least else 0.0
            baseline = round(low - least * gain, 7) if gain else 0.0
            if not -top <= low < high < top:
                low, high = -top, top - 1
            signal = Signal(
                name=_text(row["label"]),
                units=_text(row["units"]),
                gain=gain,
                baseline=baseline,
                resolution=(high - low).bit_length(),
                zero=(low + high + 1) // 2,
                low=low,
                high=high,
                per_frame=count // frames,
            )
            signals.append(signal)
        return tuple(signals)

    def heading(self) -> Heading:
        time, date = None, ""
        if clock := re.fullmatch(rb"(\d\d)\D(\d\d)\D(\d\d)", self.general["time"]):
            time = float(int(clock[1]) * 3600 + int(clock[2]) * 60 + int(clock[3]))
        if (day := re.fullmatch(rb"(\d\d)\D(\d\d)\D(\d\d)", self.general["date"])) and not self.general[
            "recording"
        ].startswith(b"Startdate X"):
            with contextlib.suppress(ValueError):  # two-digit years run from 1985 to 2084
                date = datetime.date(1985 + (int(day[3]) - 85) % 100, int(day[2]), int(day[1])).isoformat()
        texts = {name: _text(self.general[name]) for name in ("patient", "recording")}
        comments = tuple(f"{name}: {text}" for name, text in texts.items() if text)
        return Heading(comments=comments, time=time, date=date, original=self.to_bytes())

    def to_bytes(self) -> bytes:
        general = (self.general[name].ljust(width)[:width] for name, width in GENERAL_FIELDS.items())
        columns = (row[name].ljust(width)[:width] for name, width in SIGNAL_FIELDS.items() for row in self.rows)
        return b"".join([*general, *columns])

    def with_rows(self, rows: list[Fields]) -> "EdfHeader":
        sizes = {"number of signals": b"%d" % len(rows), "header size": b"%d" % (FIXED_BYTES * (len(rows) + 1))}
        return replace(self, general={**self.general, **sizes}, rows=rows)


def _text(field: bytes) -> str:
    return decode_text(field.strip(b" \0").replace(b"\0", b" "))


def header_size(start: bytes, label: str) -> int:
    """From the header's first FIXED_BYTES."""
    if len(start) < FIXED_BYTES or not (start[:8].strip(b" \0") == b"0" or start[:8] == BDF_VERSION):
        raise InputError(f"{label}: it does not begin like an EDF or BDF file; check --format")
    fields = {"number of signals": start[FIXED_BYTES - 4 : FIXED_BYTES]}
    return FIXED_BYTES * (1 + int(EdfHeader({}, [], label).number(fields, "number of signals", 1, MAX_SIGNALS)))


def parse_edf_header(data: bytes, label: str) -> EdfHeader:
    size = header_size(data, label)
    if len(data) < size:
        raise InputError(f"{label}: it ends inside its header; fetch it again")
    general, at = {}, 0
    for name, width in GENERAL_FIELDS.items():
        general[name], at = data[at : at + width], at + width
    rows: list[Fields] = [{} for _ in range(size // FIXED_BYTES - 1)]
    for name, width in SIGNAL_FIELDS.items():
        for row in rows:
            row[name], at = data[at : at + width], at + width
    header = EdfHeader(general, rows, label)
    if sum(header.counts) > _LARGEST_RECORD_SAMPLES:
        raise InputError(f"{label}: its data records exceed the limit of {_LARGEST_RECORD_SAMPLES} samples")
    return header


def is_discontinuous(record: Record) -> bool:
    return record.heading.original[192:197] in (b"EDF+D", b"BDF+D")


def with_channels(original: bytes, numbers: Sequence[int], label: str) -> bytes:
    """The header for some of the ordinary signals, followed by all annotation signals."""
    header = parse_edf_header(original, label)
    ordinary = [row for row in header.rows if not is_annotation(row)]
    if max(numbers) >= len(ordinary):
        raise InputError(f"{label}: its EDF header does not match its signals")
    return header.with_rows([*(ordinary[n] for n in numbers), *filter(is_annotation, header.rows)]).to_bytes()
