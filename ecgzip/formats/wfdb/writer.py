"""A Source as WFDB files: the original ones if it is exact, else with headers written anew."""

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePosixPath

from ecgzip.errors import DamagedError, OutputError
from ecgzip.formats import packing
from ecgzip.formats.packing import FLAC_FORMATS
from ecgzip.formats.wfdb.files import PlainWriter, file_groups
from ecgzip.formats.wfdb.flac import FlacWriter
from ecgzip.formats.wfdb.header import header_bytes, plain_name, record_line, signal_line
from ecgzip.model.record import GAP, INVALID, Block, Piece, Record, Role, Segment, Signal, Source
from ecgzip.system.staging import Staging


def restore_wfdb(source: Source, staging: Staging) -> None:
    _write(source, staging, "", exact=True)


def write_wfdb(source: Source, staging: Staging, remark: str) -> None:
    """`remark` becomes a comment in each header."""
    _write(source, staging, remark, exact=False)


def _write(source: Source, staging: Staging, remark: str, exact: bool) -> None:
    record = source.record
    segments = list(record.segments)
    if not exact:
        segments = [with_storage(segment, segment.name or record.name) for segment in segments]
        if any(abs(signal.baseline - round(signal.baseline)) > 1e-6 for signal in record.channels):
            source.note("WFDB baselines are whole numbers, so physical values move by up to half an ADC unit")
    renamed = {
        old.file: new.file
        for before, after in zip(record.segments, segments, strict=True)
        for old, new in zip(before.signals, after.signals, strict=True)
        if old.format
    }
    outputs = [_SegmentOutput(segment, staging, exact) for segment in segments]
    current = outputs[0]
    # Bytes that lie among the samples are laid over them at the end; they wait in a file, not in memory.
    with tempfile.SpooledTemporaryFile(1 << 20) as spool:
        overlays: list[tuple[str, int, int]] = []
        for item in source.items(0, None):
            if isinstance(item, Block):
                if (output := outputs[record.segment_at(item.start)]) is not current:
                    current.close()
                    current = output
                current.write(item)
            elif item.role == Role.SIGNAL_BYTES and item.name in renamed:
                overlays.append((renamed[item.name], item.offset, spool.write(item.data)))
            elif item.role == Role.ANNOTATION_FILE or (item.role == Role.SIGNAL_FILE and exact):
                _write_piece(staging, item, source.label)
            elif item.role == Role.ANNOTATION_SIGNALS:
                source.note("its EDF+ annotations have no place in WFDB files and are left out")
        current.close()
        spool.seek(0)
        for name, offset, size in overlays:
            _write_piece(staging, Piece(Role.SIGNAL_BYTES, name, offset, spool.read(size)), source.label)
    for output in outputs:
        output.create_missing_files()
    _write_headers(record, outputs, staging, exact, remark)


def _write_piece(staging: Staging, piece: Piece, label: str) -> None:
    with staging.open(piece.name) as stream:
        if piece.offset > stream.seek(0, 2):
            raise DamagedError(f"{label}: a stored piece of {piece.name} lies beyond that file's end")
        stream.seek(piece.offset)
        stream.write(piece.data)


def _write_headers(
    record: Record, outputs: Sequence["_SegmentOutput"], staging: Staging, exact: bool, remark: str
) -> None:
    for output in outputs:
        segment = output.segment
        if segment.name == GAP:
            continue
        name, heading = (segment.name, segment.heading) if record.segmented else (record.name, record.heading)
        data = heading.original
        if not exact:
            lines = [record_line(name, len(segment.signals), record.rate, output.frames, heading), *output.lines()]
            data = header_bytes(lines, heading.with_comment(remark))
        staging.write(f"{name}.hea", data)
    if record.segmented:
        data = record.heading.original
        if not exact:
            count = len(record.segments[0].signals if record.has_layout else record.channels)
            lines = [record_line(record.name, count, record.rate, record.frames or 0, record.heading, len(outputs))]
            lines += [f"{segment.name} {segment.frames}" for segment in record.segments]
            data = header_bytes(lines, record.heading.with_comment(remark))
        staging.write(f"{record.name}.hea", data)


def with_storage(segment: Segment, name: str) -> Segment:
    """The segment with a file and a format for every signal, as near to the original ones as can hold it."""
    signals = list(segment.signals)
    used: set[str] = set()
    for number, group in enumerate(file_groups(signals)):
        first = signals[group.start]
        if first.file and not first.format:
            continue
        fmt = first.format
        if not fmt:
            largest = max(max(-signals[index].low, signals[index].high) for index in group)
            fmt = next(fmt for fmt in (16, 24, 32) if largest <= packing.valid_range(fmt)[1])
        elif fmt == 8:  # changed samples may differ by more than eight bits hold
            fmt = 32
        elif fmt in FLAC_FORMATS and not segment.frames:
            fmt = 16
        # A file that other headers may share gets this record's name, so that outputs do not collide.
        original = PurePosixPath(first.file)
        suffix = "." + plain_name(original.suffix[1:] or "dat")
        if suffix == ".hea" or (suffix == ".mat" and not first.offset):
            suffix = ".dat"
        file = plain_name(original.stem if original.stem.startswith(name) else name) + suffix
        while file in used:
            file = f"{file.removesuffix(suffix)}_{number}{suffix}"
        used.add(file)
        for index in group:
            offset = 0 if fmt in FLAC_FORMATS else signals[index].offset
            signals[index] = replace(signals[index], file=file, format=fmt, offset=offset)
    return replace(segment, signals=tuple(signals))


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
                raise OutputError(f"{signals[columns.start].file}: {error}; decode to CSV instead") from error
        if not self._exact:
            for index, (channel, signal) in enumerate(zip(block.channels, signals, strict=True)):
                self._sums[index] += packing.checksum(channel, signal.format)
                if not self.frames:
                    first = int(channel[0])
                    self._firsts[index] = packing.invalid_mark(signal.format) if first == INVALID else first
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
