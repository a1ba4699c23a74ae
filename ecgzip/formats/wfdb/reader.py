"""A WFDB record as a Source."""

import contextlib
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from ecgzip.errors import InputError
from ecgzip.formats.annotation_files import annotation_files, annotation_pieces
from ecgzip.formats.reading import Hints
from ecgzip.formats.sample_bytes import FLAC_FORMATS, checksum
from ecgzip.formats.wfdb.files import PlainReader, file_groups
from ecgzip.formats.wfdb.flac import FlacReader
from ecgzip.formats.wfdb.header import Header, read_header, skew_notes
from ecgzip.model.frames import file_pieces
from ecgzip.model.limits import MAX_SEGMENTS
from ecgzip.model.record import (
    GAP,
    INVALID,
    Block,
    Items,
    Record,
    Role,
    Samples,
    Segment,
    Signal,
    Source,
)
from ecgzip.system.frozen import replace
from ecgzip.system.names import stays_inside


def open_wfdb(path: Path, label: str, hints: Hints) -> Source:
    """Checks the header `path` against its files."""
    folder, top = path.parent, read_header(path)
    headers = _segment_headers(path, top) if top.segments else [(path, top)]
    names = [name for name, _ in top.segments] or [""]
    segments = [
        Segment(name=name, frames=header.frames or 0, signals=tuple(header.signals))
        for name, (_, header) in zip(names, headers, strict=True)
    ]
    record = Record(
        kind="wfdb",
        name=path.stem,
        rate=top.rate,
        segments=tuple(segments),
        segmented=bool(top.segments),
        heading=top.heading,
        exact=True,
    )
    if fault := record.fault():
        raise InputError(fault, "correct the header", subject=path)
    notes: list[str] = []
    for index, (header_path, header) in enumerate(headers):
        segments[index] = _measured(segments[index], header_path, not top.segments and top.frames is None, notes)
        if top.segments and names[index] != GAP:
            segments[index] = replace(segments[index], heading=header.heading)
    record = replace(record, segments=tuple(segments))

    files = record.signal_files
    attached = []
    if hints.annotations:
        owners = [record.name, *(name for name in names if name not in ("", GAP))]
        attached = annotation_files(folder, owners, set(files), hints.siblings or {})
    paths = [path, *(header_path for header_path, _ in headers), *(folder / name for name in [*files, *attached])]
    notes += [
        f"{header_path}: {header.spare_lines} line(s) beyond those that it declares are ignored"
        for header_path, header in headers
        if header.spare_lines
    ]
    notes += [f"{path}: {text}" for text in skew_notes(record)]
    items = partial(_items, record, headers, attached, notes)
    return Source(record, items, str(path), tuple(dict.fromkeys(paths)), notes=notes)


def _segment_headers(path: Path, top: Header) -> list[tuple[Path, Header]]:
    if len(top.segments) > MAX_SEGMENTS:
        raise InputError(f"{len(top.segments)} segments are more than the limit of {MAX_SEGMENTS}", subject=path)
    for name, _ in top.segments:
        if not stays_inside(name) or "/" in name:
            raise InputError(f"the segment '{name}' is not in the record's folder", "correct the header", subject=path)
    missing = [name for name, _ in top.segments if name != GAP and not (path.parent / f"{name}.hea").is_file()]
    if missing:
        raise InputError(f"{len(missing)} segment(s) are missing, first {missing[0]}.hea", "fetch them", subject=path)
    if top.frames not in (None, total := sum(frames for _, frames in top.segments)):
        raise InputError(
            f"it says {top.frames} frames, but its segments have {total}", "correct the header", subject=path
        )
    headers = []
    for name, frames in top.segments:
        if name == GAP:
            headers.append((path, Header(top.rate, frames, top.heading)))
            continue
        header = read_header(header_path := path.parent / f"{name}.hea")
        if header.segments:
            raise InputError("a segment cannot have segments of its own", f"correct {path.name}", subject=header_path)
        if header.frames not in (None, frames) or abs(header.rate - top.rate) > 1e-6 * top.rate:
            raise InputError(
                f"its length or rate is not what {path.name} says", "correct one of them", subject=header_path
            )
        headers.append((header_path, replace(header, frames=frames)))
    return headers


def _measured(segment: Segment, header: Path, unstated: bool, notes: list[str]) -> Segment:
    """The segment with its length checked against its files, or that of the shortest if it is unstated."""
    signals = list(segment.signals)
    lengths: dict[Path, int] = {}
    for group in file_groups(signals):
        first = signals[group.start]
        if not first.format:
            continue
        path = header.parent / first.file
        if path in lengths or any(signals[index].offset not in (0, first.offset) for index in group):
            raise InputError(
                f"the signals of {first.file} must be on consecutive lines, with one format and offset",
                "correct the header",
                subject=header,
            )
        if not path.is_file():
            raise InputError(f"its signal file {first.file} is missing", "put it beside the header", subject=header)
        for index in group[1:]:
            if signals[index].offset != first.offset:
                signals[index] = replace(signals[index], offset=first.offset)
        with contextlib.closing(_reader(header.parent, signals[group.start : group.stop])) as reader:
            lengths[path] = reader.frames
    frames = min(lengths.values(), default=0) if unstated else segment.frames or 0
    for path, length in lengths.items():
        if length < frames:
            raise InputError(
                f"shorter than {header.name} says ({length} of {frames} frames)", "fetch it again", subject=path
            )
        if unstated and length > frames:
            notes.append(
                f"{header}: it states no length, so it ends with its shortest signal file, after {frames} frames; "
                f"only an exact copy keeps the other {length - frames} of {path.name}"
            )
    return replace(segment, frames=frames, signals=tuple(signals))


class _NullReader:
    """Signals in format 0, which have no file and no valid sample."""

    frames = 0

    def __init__(self, signals: Sequence[Signal]) -> None:
        self._signals = signals

    def read(self, start: int, frames: int) -> list[Samples]:
        return [np.full(frames * signal.per_frame, INVALID, np.int32) for signal in self._signals]

    def close(self) -> None:
        pass


def _reader(folder: Path, signals: Sequence[Signal]) -> PlainReader | FlacReader | _NullReader:
    path = folder / signals[0].file
    if signals[0].format in FLAC_FORMATS:
        return FlacReader(path, signals, str(path))
    return PlainReader(path, signals) if signals[0].format else _NullReader(signals)


def _items(
    record: Record,
    headers: list[tuple[Path, Header]],
    attached: list[str],
    notes: list[str],
    start: int,
    stop: int | None,
) -> Items:
    folder = headers[0][0].parent
    spans = {index: (low, high) for index, low, high in record.spans(start, stop)}
    for index, (segment, first) in enumerate(zip(record.segments, record.starts, strict=True)):
        if segment.signals and (index in spans or not segment.frames):
            low, high = spans.get(index, (first, first))
            yield from _segment_items(segment, *headers[index], first, range(low - first, high - first), notes)
    yield from annotation_pieces(Role.ANNOTATION_FILE, folder, attached)


def _segment_items(segment: Segment, path: Path, header: Header, origin: int, span: range, notes: list[str]) -> Items:
    whole = len(span) == segment.frames
    sums = [0] * len(segment.signals)
    with contextlib.ExitStack() as stack:
        groups = [segment.signals[group.start : group.stop] for group in file_groups(segment.signals)]
        readers = [stack.enter_context(contextlib.closing(_reader(path.parent, group))) for group in groups]
        for reader, group in zip(readers, groups, strict=True):
            if whole and isinstance(reader, FlacReader):
                yield from file_pieces(Role.SIGNAL_FILE, group[0].file, path.parent / group[0].file)
            elif whole and isinstance(reader, PlainReader):
                yield from reader.other_bytes(len(span))
        for first in span[:: segment.read_frames]:
            frames = min(segment.read_frames, span.stop - first)
            channels = [channel for reader in readers for channel in reader.read(first, frames)]
            for index, (channel, signal) in enumerate(zip(channels, segment.signals, strict=True)):
                sums[index] += checksum(channel, signal.format)
            yield Block(origin + first, frames, channels)
    if whole and header.frames:
        notes += [note for note in _checksum_notes(path, header, sums) if note not in notes]


def _checksum_notes(path: Path, header: Header, sums: list[int]) -> Iterator[str]:
    wrong = [
        signal.name or str(index)
        for index, (signal, stated) in enumerate(zip(header.signals, header.checksums, strict=True))
        if signal.format and stated is not None and (stated - sums[index]) % 0x10000
    ]
    if wrong:
        yield f"{path}: the header's checksum is wrong for {', '.join(wrong)}; the samples are taken as they are"
