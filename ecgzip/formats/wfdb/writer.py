"""A Source as WFDB files: the original ones if it is exact, else with headers written anew."""

import tempfile
from collections.abc import Sequence
from dataclasses import replace

from ecgzip.errors import DamagedError, OutputError
from ecgzip.formats import sample_bytes
from ecgzip.formats.sample_bytes import FLAC_FORMATS
from ecgzip.formats.stored_annotations import as_files
from ecgzip.formats.wfdb.baselines import with_wfdb_baselines
from ecgzip.formats.wfdb.files import PlainWriter, file_groups
from ecgzip.formats.wfdb.flac import FlacWriter
from ecgzip.formats.wfdb.header import header_bytes, plain_units, record_line, signal_line
from ecgzip.formats.wfdb.naming import as_written
from ecgzip.model import views
from ecgzip.model.annotations import Annotations
from ecgzip.model.marks import in_every_segment, lossy_steps
from ecgzip.model.record import GAP, INVALID, Block, Piece, Record, Role, Segment, Signal, Source
from ecgzip.model.units import ascii_units
from ecgzip.system.staging import Staging

_EVENTS = "ann"  # the annotator of annotations that had none
_MOST_FILLED = 1 << 24  # samples of gaps that are written as invalid ones, since not every reader takes segments


def restore_wfdb(source: Source, staging: Staging) -> None:
    _write(source, source.record, staging, exact=True)


def write_wfdb(source: Source, staging: Staging) -> None:
    record = source.record
    gaps = sum(segment.frames or 0 for segment in record.segments if not segment.signals)
    if record.kind != "wfdb" and gaps * record.segments[0].width <= _MOST_FILLED:
        source = views.joined(source)
    elif record.kind != "wfdb":
        source = replace(source, record=in_every_segment(record))
    source = with_wfdb_baselines(source)
    written = as_written(source.record)
    _note_changes(source, written)
    _write(source, written, staging, exact=False)


def _note_changes(source: Source, written: Record) -> None:
    record = source.record
    if written.name != record.name:
        source.note(f"a WFDB record's name has only letters, digits, - and _, so it is written as {written.name}")
    if record.heading.date and record.heading.time is None:
        source.note(f"WFDB has a date only with a time, so its date, {record.heading.date}, is left out")
    for signal in (signal for segment in written.segments for signal in segment.signals):
        if signal.units and (units := plain_units(signal.units)) != ascii_units(signal.units):
            source.note(f"the unit '{signal.units}' is written as '{units}', which WFDB readers accept")
        if signal.offset and lossy_steps(record.heading) and not signal.file.endswith(".mat"):
            source.note(f"the first bytes of {signal.file} are copied, so only the header says that it is lossy")


def _write(source: Source, written: Record, staging: Staging, exact: bool) -> None:
    """`written` is the source's record with the names and formats that it is to have. The headers come last."""
    record = source.record
    signal_files, owners = dict[str, dict[str, None]](), {record.name: {written.name: None}}  # old names to new
    for before, after in zip(record.segments, written.segments, strict=True):
        owners.setdefault(before.name, {})[after.name] = None
        for old, new in zip(before.signals, after.signals, strict=True):
            if old.format:
                signal_files.setdefault(old.file, {})[new.file] = None
    outputs = [_SegmentOutput(segment, staging, exact) for segment in written.segments]
    current, annotations = outputs[0], []
    # Bytes that lie among the samples are laid over them at the end; they wait in a file, not in memory.
    with tempfile.SpooledTemporaryFile(1 << 20) as spool:
        overlays: list[tuple[str, int, int]] = []
        for item in source.items(0, None):
            if isinstance(item, Block):
                if (output := outputs[record.segment_at(item.start)]) is not current:
                    current.close()
                    current = output
                current.write(item)
            elif isinstance(item, Annotations):
                annotations.append(replace(item, annotator=item.annotator or _EVENTS))
            elif item.role == Role.SIGNAL_BYTES:
                overlays.append((item.name, item.offset, spool.write(item.data)))
            elif item.role == Role.ANNOTATION_FILE:
                owner, _, annotator = item.name.rpartition(".")
                for name in owners.get(owner, [written.name]):
                    _write_piece(staging, item._replace(name=f"{name}.{annotator}"), source.label)
            elif item.role == Role.SIGNAL_FILE and exact:
                _write_piece(staging, item, source.label)
        current.close()
        spool.seek(0)
        for old_name, offset, size in overlays:
            data = spool.read(size)
            for name in signal_files.get(old_name, ()):
                _write_piece(staging, Piece(Role.SIGNAL_BYTES, name, offset, data), source.label)
    for name, data in as_files(replace(source, record=written), annotations).items():
        if name in written.signal_files:
            raise OutputError(
                f"{name} would be both a signal file and an annotation file", "use EDF", subject=source.label
            )
        staging.write(name, data)
    for output in outputs:
        output.create_missing_files()
    _write_headers(written, outputs, staging, exact)


def _write_piece(staging: Staging, piece: Piece, label: str) -> None:
    with staging.open(piece.name) as stream:
        if piece.offset > stream.seek(0, 2):
            raise DamagedError(f"a stored piece of {piece.name} lies beyond that file's end", subject=label)
        stream.seek(piece.offset)
        stream.write(piece.data)


def _write_headers(record: Record, outputs: Sequence["_SegmentOutput"], staging: Staging, exact: bool) -> None:
    for output in outputs:
        segment = output.segment
        if segment.name == GAP:
            continue
        name, heading = (segment.name, segment.heading) if record.segmented else (record.name, record.heading)
        data = heading.original
        if not exact:
            lines = [record_line(name, len(segment.signals), record.rate, output.frames, heading), *output.lines()]
            data = header_bytes(lines, heading)
        staging.write(f"{name}.hea", data)
    if record.segmented:
        data = record.heading.original
        if not exact:
            count = len(record.segments[0].signals if record.has_layout else record.channels)
            lines = [record_line(record.name, count, record.rate, record.frames or 0, record.heading, len(outputs))]
            lines += [f"{segment.name} {segment.frames}" for segment in record.segments]
            data = header_bytes(lines, record.heading)
        staging.write(f"{record.name}.hea", data)


class _SegmentOutput:
    """The signal files of one segment, and what its header must say of them."""

    def __init__(self, segment: Segment, staging: Staging, exact: bool) -> None:
        self.segment = segment
        self.frames = 0
        self._staging, self._exact = staging, exact
        self._writers: list[tuple[slice, PlainWriter | FlacWriter]] = []
        self._firsts = [0] * len(segment.signals)
        self._sums = [0] * len(segment.signals)

    def write(self, block: Block) -> None:
        signals = self.segment.signals
        if not self.frames:
            for group in file_groups(signals):
                if writer := self._writer(signals[group.start : group.stop]):
                    self._writers.append((slice(group.start, group.stop), writer))
        for columns, writer in self._writers:
            try:
                writer.write(block.channels[columns], block.frames)
            except OverflowError as error:
                raise OutputError(str(error), "decode to CSV instead", subject=signals[columns.start].file) from error
        if not self._exact:
            for index, (channel, signal) in enumerate(zip(block.channels, signals, strict=True)):
                self._sums[index] += sample_bytes.checksum(channel, signal.format)
                if not self.frames:
                    first = int(channel[0])
                    self._firsts[index] = sample_bytes.invalid_mark(signal.format) if first == INVALID else first
        self.frames += block.frames

    def close(self) -> None:
        while self._writers:
            self._writers.pop()[1].close()

    def create_missing_files(self) -> None:
        """A segment without frames still has its signal files."""
        for signal in () if self.frames else self.segment.signals:
            if signal.format:
                self._staging.open(signal.file).close()

    def lines(self) -> list[str]:
        return list(map(signal_line, self.segment.signals, self._firsts, self._sums))

    def _writer(self, signals: Sequence[Signal]) -> PlainWriter | FlacWriter | None:
        fmt = signals[0].format
        if not fmt or (fmt in FLAC_FORMATS and self._exact):
            return None
        stream = self._staging.open(signals[0].file)
        return FlacWriter(stream, signals) if fmt in FLAC_FORMATS else PlainWriter(stream, signals)
