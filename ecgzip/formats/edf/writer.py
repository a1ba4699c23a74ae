"""A Source as an EDF or BDF file: under its own header while it has one, else under a new one."""

import contextlib
import tempfile
from typing import IO

from ecgzip.errors import DamagedError, InputError, UsageError
from ecgzip.formats import interpreting
from ecgzip.formats.edf.data_records import DataRecords
from ecgzip.formats.edf.header import BDF_VERSION, GENERAL_FIELDS, EdfHeader, parse_edf_header, stored_header
from ecgzip.formats.edf.marks import with_marks, without_marks
from ecgzip.formats.edf.new_header import MOST_RECORDS, new_file
from ecgzip.formats.table import FORMATS
from ecgzip.model.annotations import Annotations
from ecgzip.model.marks import LOSSY, marks_of
from ecgzip.model.record import Block, Piece, Record, Role, Source
from ecgzip.model.timeline import runs_of
from ecgzip.system.streams import can_rewrite

_COUNT = "number of data records"
_COUNT_OFFSET = sum(list(GENERAL_FIELDS.values())[: list(GENERAL_FIELDS).index(_COUNT)])


def sample_bits(record: Record) -> int:
    """16 for EDF, or 24 where the samples need BDF."""
    if interpreting.is_laid_out(record):
        with contextlib.suppress(InputError):
            return parse_edf_header(record.heading.original, record.name).format
    is_wide = any(s.low < -32768 or s.high > 32767 for segment in record.segments for s in segment.signals)
    # A BDF file's samples may exceed the range that it declares.
    return 24 if is_wide or (record.kind == "edf" and record.suffix.lower() == ".bdf") else 16


def suffix_for(record: Record, asked: str | None) -> str:
    """A name that says EDF for a BDF file, or the reverse, is refused unless the original's name did so too."""
    suffix, other = (".bdf", ".edf") if sample_bits(record) == 24 else (".edf", ".bdf")
    if asked and asked.lower().endswith(other) and other != record.suffix.lower():
        raise UsageError(
            f"its samples make {('a BDF' if suffix == '.bdf' else 'an EDF')} file",
            f"end the name in {suffix}",
            subject=asked,
        )
    return (record.suffix or ".edf") if record.exact and record.kind == "edf" else suffix


def restore_edf(source: Source, stream: IO[bytes]) -> None:
    header, frames = stored_header(source.record, source.label)
    stream.write(header.to_bytes())
    _write_as_stored(source, DataRecords(header, frames, source, stream), stream)


def write_edf(source: Source, stream: IO[bytes]) -> None:
    """The count of data records is stated if it is known ahead, or if the stream lets us go back to it."""
    record = source.record
    begins = stream.tell() if record.frames is None and can_rewrite(stream) else None
    if interpreting.is_laid_out(record):
        header, frames = stored_header(record, source.label)
        header = header.with_fields({"version": BDF_VERSION if header.format == 24 else b"0"})
        if record.frames is not None:
            header = header.with_fields({_COUNT: b"%d" % (record.frames // frames)})
        stream.write(_marked(source, header).to_bytes())
        _write_as_stored(source, records := DataRecords(header, frames, source, stream), stream)
    else:
        records = _write_anew(source, stream)
    if begins is not None and records.count <= MOST_RECORDS:
        end = stream.tell()
        stream.seek(begins + _COUNT_OFFSET)
        stream.write(b"%-8d" % records.count)
        stream.seek(end)


def _write_as_stored(source: Source, records: DataRecords, stream: IO[bytes]) -> None:
    with tempfile.SpooledTemporaryFile(1 << 20) as trailing:
        for item in source.items(0, None):
            if isinstance(item, Block):
                records.frames.push(item)
            elif isinstance(item, Piece) and item.role == Role.ANNOTATION_SIGNALS:
                records.text += item.data
            elif isinstance(item, Piece) and item.role == Role.SIGNAL_BYTES:
                trailing.write(item.data)
            records.write_ready()
        if records.frames.frames or records.text:
            raise DamagedError("its content ends inside a data record", "decode to WFDB instead", subject=source.label)
        trailing.seek(0)
        stream.writelines(iter(lambda: trailing.read(1 << 20), b""))


def _write_anew(source: Source, stream: IO[bytes]) -> DataRecords:
    found = []
    if FORMATS[source.record.kind].holds.annotations:  # the header says how much room they take
        source = interpreting.rereadable(source)
        found = [item for item in source.extras() if isinstance(item, Annotations)]
    if any(entry.subtype or entry.number for annotations in found for entry in annotations.entries):
        source.note("its annotations become EDF+ events, which have no place for their subtype and num fields")
    new = new_file(source, found, sample_bits(source.record))
    stream.write(_marked(source, new.header).to_bytes())
    records = DataRecords(new.header, new.frames, source, stream, new.texts)
    firsts = {run.first for run in runs_of(source.record)}
    for block in source.blocks():
        if block.start in firsts:
            records.pad()
        records.frames.push(block)
        records.write_ready()
    records.pad()
    return records


def _marked(source: Source, header: EdfHeader) -> EdfHeader:
    marks, rows = marks_of(source.record.heading), list(header.rows)
    for number, signal in zip(header.signal_rows, source.record.channels, strict=True):
        signal_marks = [mark for mark in marks if not (signal.spared and mark.startswith(LOSSY))]
        rows[number], shortened = with_marks(without_marks(rows[number])[0], signal_marks)
        if shortened:
            source.note(f"EDF has room only for a shorter form of this: {'; '.join(signal_marks)}")
    return header.with_rows(rows)
