"""The names, files and formats of a WFDB record that is written anew."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from pathlib import PurePosixPath

from ecgzip.formats import sample_bytes
from ecgzip.formats.sample_bytes import FLAC_FORMATS
from ecgzip.formats.wfdb.files import file_groups
from ecgzip.formats.wfdb.header import plain_name
from ecgzip.model.record import GAP, Record, Segment, Signal

_FLAC_CHANNELS = 8  # at most, in one file
_LONGEST_SEGMENT_NAME = 44  # the C library refuses more than 50 characters, and a number may be added


def output_names(record: Record) -> list[str]:
    """Return the output names, header first. Annotation files are named after that header or a segment's header."""
    if not (record.exact and record.kind == "wfdb"):
        record = as_written(record)
    headers = [record.name, *(segment.name for segment in record.segments if segment.name not in ("", GAP))]
    return [*(f"{name}.hea" for name in headers), *record.signal_files]


def as_written(record: Record) -> Record:
    """Each header's name is also the name in it. A segment that occurs twice may differ, so each time has its own."""
    name = plain_name(record.name)
    headers, files = {name.casefold()}, set[str]()
    segments = []
    for segment in record.segments:
        if record.segmented and segment.name != GAP:
            plain = plain_name(segment.name if record.kind == "wfdb" else f"{name}_{segment.name}")
            plain = plain if len(plain) <= _LONGEST_SEGMENT_NAME else f"{plain[:30]}_{plain[-12:]}"
            segment = replace(segment, name=_unused(plain, "", headers, 2))
        segments.append(with_storage(segment, segment.name or name, files))
    return replace(record, name=name, suffix="", segments=tuple(segments))


def with_storage(segment: Segment, name: str, used: set[str]) -> Segment:
    """The segment with a file and a format for every signal, as near to the original ones as can hold it."""
    signals = list(segment.signals)
    for number, group in enumerate(_groups(segment)):
        first = signals[group.start]
        if first.file and not first.format:
            continue
        fmt = _format(signals[group.start : group.stop], bool(segment.frames))
        # A file that other headers may share gets this record's name, so that outputs do not collide.
        original = PurePosixPath(first.file)
        suffix = "." + plain_name(original.suffix[1:] or "dat").replace("-", "_")
        if suffix.lower() == ".hea" or (suffix.lower() in (".mat", ".edf", ".bdf") and not first.offset):
            suffix = ".dat"
        stem = plain_name(original.stem)
        file = _unused(stem if stem.startswith(name) else name, suffix, used, max(number, 1))
        for index in group:
            offset = 0 if fmt in FLAC_FORMATS else signals[index].offset
            signals[index] = replace(signals[index], file=file, format=fmt, offset=offset)
    return replace(segment, signals=tuple(signals))


def _groups(segment: Segment) -> Iterator[range]:
    """The signals that can share a file. A FLAC file has only a few, and all of one rate."""
    for group in file_groups(segment.signals):
        if segment.signals[group.start].format not in FLAC_FORMATS:
            yield group
            continue
        for _, alike in itertools.groupby(group, lambda index: segment.signals[index].per_frame):
            while some := list(itertools.islice(alike, _FLAC_CHANNELS)):  # noqa: B031
                yield range(some[0], some[-1] + 1)


def _format(signals: list[Signal], has_frames: bool) -> int:
    fmt = signals[0].format
    if not fmt:
        largest = max(max(-signal.low, signal.high) for signal in signals)
        return next(fmt for fmt in (16, 24, 32) if largest <= sample_bytes.valid_range(fmt)[1])
    if fmt == 8:  # changed samples may differ by more than eight bits hold
        return 32
    return 16 if fmt in FLAC_FORMATS and not has_frames else fmt


def _unused(stem: str, suffix: str, used: set[str], first_number: int) -> str:
    """Return a name that is not in use, even on a file system that ignores case."""
    names = itertools.chain([stem + suffix], (f"{stem}_{number}{suffix}" for number in itertools.count(first_number)))
    name = next(name for name in names if name.casefold() not in used)
    used.add(name.casefold())
    return name
