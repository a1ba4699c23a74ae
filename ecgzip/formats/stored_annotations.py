"""Annotations from the pieces in which they are stored, and back."""

import json
from collections.abc import Iterator

from ecgzip.errors import DamagedError
from ecgzip.formats.annotation_files import read_annotations, write_annotations
from ecgzip.formats.table import FORMATS
from ecgzip.model.annotations import Annotation, Annotations
from ecgzip.model.frames import whole_file_pieces
from ecgzip.model.record import Items, Piece, Record, Role, Source
from ecgzip.system.frozen import replace

_LATEST = 1e15  # s, of an event


def with_annotations(source: Source) -> Source:
    """Annotation files and stored events become annotations, which a selection or a conversion can then carry."""

    def items(start: int, stop: int | None) -> Items:
        files: dict[tuple[Role, str], bytearray] = {}
        for item in source.items(start, stop):
            if not isinstance(item, Piece) or not (item.role.is_annotation_file or item.role == Role.EVENTS):
                yield item
                continue
            files.setdefault(key := (item.role, item.name), bytearray()).extend(item.data)
            if item.last and item.role == Role.EVENTS:
                yield _read_events(bytes(files.pop(key)), source.label)
            elif item.last:
                yield from _read_file(source, item.name, bytes(files.pop(key)))

    return replace(source, items=items)


def with_pieces(source: Source) -> Source:
    """The reverse, for a source that is to be stored."""
    record = source.record
    role = Role.ANNOTATION_FILE if FORMATS[record.kind].file_set else Role.ATTACHED_FILE

    def items(start: int, stop: int | None) -> Items:
        found = []
        for item in source.items(start, stop):
            if isinstance(item, Annotations):
                found.append(item)
            else:
                yield item
        if events := [entry for annotations in found if not annotations.annotator for entry in annotations.entries]:
            yield from whole_file_pieces(Role.EVENTS, "", _written_events(events))
        for name, data in as_files(source, [annotations for annotations in found if annotations.annotator]).items():
            yield from whole_file_pieces(role, name, data)

    return replace(source, items=items)


def as_files(source: Source, found: list[Annotations]) -> dict[str, bytes]:
    """The bytes of an annotation file for each annotator, by its name."""
    record, grouped = source.record, dict[tuple[int | None, str], Annotations]()
    names = [segment.name for segment in record.segments]
    for annotations in found:
        if (
            annotations.segment is not None and names.count(names[annotations.segment]) > 1
        ):  # one file cannot serve both
            annotations = replace(annotations, segment=None, original=None)
        if earlier := grouped.get(key := (annotations.segment, annotations.annotator)):
            annotations = replace(earlier, entries=[*earlier.entries, *annotations.entries], original=None)
        grouped[key] = annotations
    files = {}
    for (segment, annotator), annotations in grouped.items():
        name = f"{record.name + record.suffix if segment is None else names[segment]}.{annotator}"
        if annotations.original is not None:
            files[name] = annotations.original
            continue
        if segment is not None:
            places = {number: place for place, number in enumerate(record.channel_numbers(segment))}
            annotations = _moved(annotations, -record.starts[segment] / record.rate, places)
        # Readers do not agree on what the frames of a single file are, so a file beside one states its clock.
        annotations = replace(annotations, rate=annotations.rate or record.fastest) if record.suffix else annotations
        files[name] = write_annotations(annotations, [record.rate, record.fastest], source)
    return files


def _read_file(source: Source, name: str, data: bytes) -> Iterator[Annotations]:
    """Once for the record, or for each time that its segment occurs."""
    record, (owner, _, annotator) = source.record, name.rpartition(".")
    try:
        found = read_annotations(data, annotator, _assumed_rate(record))
    except ValueError:
        source.note(f"{name} is malformed, so it is left out of anything but the whole record in its own format")
        return
    if record.suffix and not found.rate and len({signal.per_frame for signal in record.channels}) > 1:
        source.note(f"{name} does not state its clock, so it is taken to count the fastest signal's samples")
    if record.suffix or owner == record.name:
        yield found
        return
    for index, segment in enumerate(record.segments):
        if segment.name == owner:
            moved = _moved(found, record.starts[index] / record.rate, dict(enumerate(record.channel_numbers(index))))
            yield replace(moved, segment=index)


def _assumed_rate(record: Record) -> float:
    return record.fastest if record.suffix else record.rate


def _moved(annotations: Annotations, seconds: float, channels: dict[int, int]) -> Annotations:
    """Between a segment's own times and signals and the record's. Its file says the same as before."""
    entries = [
        entry._replace(
            onset=entry.onset + seconds,
            channel=channels.get(entry.channel or 0, entry.channel if annotations.names_channels else 0),
        )
        for entry in annotations.entries
    ]
    return replace(annotations, entries=entries)


def _written_events(events: list[Annotation]) -> bytes:
    rows = [[round(e.onset, 9), e.duration and round(e.duration, 9), e.channel, e.text] for e in events]
    return json.dumps(rows, separators=(",", ":")).encode()


def _read_events(data: bytes, label: str) -> Annotations:
    try:
        entries = [Annotation(onset, text, lasting, channel) for onset, lasting, channel, text in json.loads(data)]
    except (ValueError, TypeError, RecursionError) as error:
        raise DamagedError("its stored events are malformed", subject=label) from error
    if not all(map(_is_sound, entries)):
        raise DamagedError("a stored event has a value of the wrong type or size", subject=label)
    return Annotations(entries=entries)


def _is_sound(entry: Annotation) -> bool:
    def is_time(value: object, low: float) -> bool:
        return isinstance(value, int | float) and low <= value <= _LATEST

    has_times = is_time(entry.onset, -_LATEST) and (entry.duration is None or is_time(entry.duration, 0))
    has_channel = entry.channel is None or (isinstance(entry.channel, int) and entry.channel >= 0)
    return has_times and has_channel and isinstance(entry.text, str)
