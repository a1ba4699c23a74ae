"""A Source as an EDF or BDF file: under its own header if it came from one, else under a new one."""

import tempfile
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from typing import IO

import numpy as np

from ecgzip.errors import DamagedError, InputError, OutputError, UsageError
from ecgzip.formats.edf.header import (
    BDF_VERSION,
    GENERAL_FIELDS,
    SIGNAL_FIELDS,
    EdfHeader,
    Fields,
    is_annotation,
    parse_edf_header,
)
from ecgzip.model.frames import FrameQueue
from ecgzip.model.record import INVALID, Block, Record, Role, Samples, Signal, Source
from ecgzip.model.units import ascii_units


def needs_bdf(record: Record) -> bool:
    """Whether the samples need BDF's 24 bits."""
    if record.kind == "edf" and record.heading.original:
        return record.heading.original.startswith(BDF_VERSION)
    return any(s.low < -32768 or s.high > 32767 for segment in record.segments for s in segment.signals)


def suffix_for(record: Record, asked: str | None) -> str:
    """A name that says EDF for a BDF file, or the reverse, is refused unless the original's name did so too."""
    own, other = (".bdf", ".edf") if needs_bdf(record) else (".edf", ".bdf")
    if asked and asked.lower().endswith(other) and other != record.suffix.lower():
        raise UsageError(f"{asked}: its samples make a {own[1:].upper()} file; end the name in {own}")
    return (record.suffix or ".edf") if record.exact and record.kind == "edf" else own


def write_edf(source: Source, stream: IO[bytes], remark: str = "") -> None:
    """`remark` goes into each signal's prefiltering field, the nearest that EDF has to a comment."""
    own = source.record.kind == "edf" and bool(source.record.heading.original)
    header, record_frames = _own_header(source) if own else _new_header(source)
    if remark:
        rows = [row if is_annotation(row) else _remarked(row, remark) for row in header.rows]
        header = replace(header, rows=rows)
    stream.write(header.to_bytes())
    records = _DataRecords(header, record_frames, source, stream, check_range=not own)
    with tempfile.SpooledTemporaryFile(1 << 20) as trailing:
        for item in source.items(0, None):
            if isinstance(item, Block):
                records.frames.push(item)
            elif item.role == Role.ANNOTATION_SIGNALS and own:
                records.annotations += item.data
            elif item.role == Role.SIGNAL_BYTES and own:
                trailing.write(item.data)
            elif item.role == Role.ANNOTATION_FILE:
                source.note("its annotation files are not carried into EDF; decode to WFDB to get them")
            records.write_ready()
        if own and (records.frames.frames or records.annotations):
            raise DamagedError(f"{source.label}: its content ends inside a data record; decode to WFDB instead")
        if records.frames.frames:
            records.pad()
        trailing.seek(0)
        stream.writelines(iter(lambda: trailing.read(1 << 20), b""))


def _remarked(row: Fields, remark: str) -> Fields:
    earlier = row["prefiltering"].strip()
    both = earlier + b"; " + _ascii(remark)
    return {
        **row,
        "prefiltering": both if earlier and len(both) <= 80 else b"; ".join([_ascii(remark), earlier]).rstrip(b"; "),
    }


class _DataRecords:
    """Gathers frames and annotation bytes, and writes each data record once it is complete."""

    def __init__(self, header: EdfHeader, frames: int, source: Source, stream: IO[bytes], check_range: bool) -> None:
        self.frames = FrameQueue(source.record.channels)
        self.annotations = bytearray()
        self._source, self._stream, self._record_frames, self._check_range = source, stream, frames, check_range
        self._bytes = header.format // 8
        self._annotation_sizes = [
            count * self._bytes if is_annotation(row) else 0
            for row, count in zip(header.rows, header.counts, strict=True)
        ]

    def write_ready(self) -> None:
        size, has_signals = sum(self._annotation_sizes), bool(self._source.record.channels)
        ready = min(
            [self.frames.frames // self._record_frames] * has_signals
            + ([len(self.annotations) // size] if size else [])
        )
        if not ready:
            return
        text = np.frombuffer(bytes(self.annotations[: ready * size]), np.uint8).reshape(ready, size)
        del self.annotations[: ready * size]
        channels = self.frames.pop(ready * self._record_frames * has_signals).channels
        pairs = zip(self._source.record.channels, channels, strict=True)
        columns = []
        for own in self._annotation_sizes:
            columns.append(text[:, :own] if own else self._packed(*next(pairs)).reshape(ready, -1))
            text = text[:, own:]
        self._stream.write(np.hstack(columns).tobytes())
        self._stream.flush()

    def pad(self) -> None:
        last = self.frames.pop(self.frames.frames)
        missing = self._record_frames - last.frames
        self._source.note(f"EDF holds whole data records, so the last value is repeated for {missing} more frame(s)")
        channels = [np.pad(samples, (0, missing * len(samples) // last.frames), "edge") for samples in last.channels]
        self.frames.push(Block(last.start, self._record_frames, channels))
        self.write_ready()

    def _packed(self, signal: Signal, samples: Samples) -> np.ndarray:
        top = 1 << (8 * self._bytes - 1)
        low, high = (max(signal.low, -top), min(signal.high, top - 1)) if self._check_range else (-top, top - 1)
        if samples.min() < low or samples.max() > high:
            cause = (
                "invalid samples, which EDF cannot mark" if samples.min() == INVALID else "samples too large for EDF"
            )
            raise OutputError(f"{self._source.label}: {signal.name} has {cause}; use --format wfdb or csv")
        return np.ascontiguousarray(samples, "<i4").view(np.uint8).reshape(-1, 4)[:, : self._bytes]


def _own_header(source: Source) -> tuple[EdfHeader, int]:
    """The stored header, and the frames in each of its data records."""
    record = source.record
    try:
        header = parse_edf_header(record.heading.original, source.label)
    except InputError as error:
        raise DamagedError(f"{source.label}: its stored EDF header is malformed") from error
    counts = [count for count, row in zip(header.counts, header.rows, strict=True) if not is_annotation(row)]
    frames = counts[0] // record.channels[0].per_frame if counts and record.channels else 1
    if counts != [frames * signal.per_frame for signal in record.channels]:
        raise DamagedError(f"{source.label}: its stored EDF header does not match its signals")
    return header, frames


def _new_header(source: Source) -> tuple[EdfHeader, int]:
    record, heading = source.record, source.record.heading
    if not record.channels:
        raise OutputError(f"{source.label}: it has no signals to write as EDF; decode it without --format")
    frames, duration = _data_record(source)
    count = -1 if record.frames is None else -(-record.frames // frames)
    if count >= 10**8:
        raise OutputError(f"{source.label}: it is too long for EDF; take a span with --from and --to")
    seconds = int(heading.time or 0) % 86400
    year, month, day = heading.date.split("-") if "1985" <= heading.date < "2085" else ("1985", "01", "01")
    general = dict.fromkeys(GENERAL_FIELDS, b"") | {
        "version": BDF_VERSION if needs_bdf(record) else b"0",
        "patient": b"X X X X",
        "recording": _ascii(record.name),
        "date": f"{day}.{month}.{year[2:]}".encode(),
        "time": b"%02d.%02d.%02d" % (seconds // 3600, seconds // 60 % 60, seconds % 60),
        "reserved": b"24BIT" if needs_bdf(record) else b"",
        "number of data records": b"%d" % count,
        "data record duration": duration,
    }
    if heading.comments:
        source.note("its header comments have no place in EDF and are left out")
    rows = [_signal_row(source, signal, frames) for signal in record.channels]
    return EdfHeader(general, [], source.label).with_rows(rows), frames


def _data_record(source: Source) -> tuple[int, bytes]:
    """Frames in a data record, and its duration. That must fit eight characters, and should divide the length."""
    record = source.record
    most = max(1, min(round(10 * record.rate), (1 << 22) // record.segments[0].width, 100_000))
    choices = []
    for frames in range(1, most + 1):
        seconds = frames / record.rate
        padding = -(record.frames or 0) % frames
        if 1e-4 <= seconds < 1e7 and (error := abs(float(_eight(seconds)) / seconds - 1)) < 1e-5:
            # A true rate matters most, then no padding, then a duration near a second.
            choices.append((error if error > 1e-9 else 0, padding > 0, max(seconds, 1 / seconds), frames))
    if not choices:
        raise OutputError(f"{source.label}: EDF cannot state a rate of {record.rate:g} Hz; use WFDB or CSV")
    error, _, _, frames = min(choices)
    if error:
        source.note(f"EDF can state its rate only to within {error:.0e}")
    return frames, _eight(frames / record.rate)


def _signal_row(source: Source, signal: Signal, frames: int) -> Fields:
    digital: Sequence[int] = max(signal.low, -(2**23)), min(signal.high, 2**23 - 1)
    if digital[0] >= digital[1]:
        digital = digital[0] - (digital[0] > 0), digital[0] + (digital[0] <= 0)
    exact = [(end - signal.baseline) / signal.gain if signal.gain else end for end in digital]
    physical = [_eight(value) for value in exact]
    if max(map(len, physical)) > 8 or abs(float(physical[0]) - float(physical[1])) < 0.999 * abs(exact[0] - exact[1]):
        raise OutputError(f"{source.label}: EDF cannot state the scale of {signal.name}; use WFDB or CSV")
    if any(abs((float(text) - value) * signal.gain) > 0.5 for text, value in zip(physical, exact, strict=True)):
        source.note(f"EDF's eight digits round the scale of {signal.name}; its samples are unchanged")
    return dict.fromkeys(SIGNAL_FIELDS, b"") | {
        "label": _ascii(signal.name).replace(b"DF Annotations", b"DF_Annotations"),
        "units": _ascii(signal.units) if signal.gain else b"",
        "physical minimum": physical[0],
        "physical maximum": physical[1],
        "digital minimum": b"%d" % digital[0],
        "digital maximum": b"%d" % digital[1],
        "samples in a data record": b"%d" % (frames * signal.per_frame),
    }


def _eight(value: float) -> bytes:
    """As many decimals as fit eight characters."""
    for decimals in range(7, 0, -1):
        if len(text := f"{value:.{decimals}f}".rstrip("0").rstrip(".")) <= 8:
            return text.encode()
    return b"%.0f" % value


def _ascii(text: str) -> bytes:
    return bytes(
        byte for byte in unicodedata.normalize("NFKD", ascii_units(text)).encode("ascii", "ignore") if 32 <= byte < 127
    )
