"""A file or a stream of any format, as a Source."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, cast

from ecgzip.errors import InputError, UsageError
from ecgzip.formats.annotation_files import annotation_files, annotation_pieces, may_be_annotation_file
from ecgzip.formats.discovery import Listing, Listings, Neighbours, locate
from ecgzip.formats.sniffing import format_by_content, refuse_unread_kind
from ecgzip.formats.table import Format, format_by_suffix, stream_formats
from ecgzip.model.promise import TableOptions
from ecgzip.model.record import Items, Role, Signal, Source
from ecgzip.system.frozen import replace
from ecgzip.system.identity import Stamps
from ecgzip.system.streams import Resumed, is_special, reported

_SNIFFED = 2048  # bytes of a stream, which may be a slow feed that lacks only its --format


@dataclass(frozen=True, kw_only=True)
class Hints:
    """What a reader is told beside its file."""

    fs: float | None = None
    n_channels: int | None = None
    gain: float | None = None
    annotations: bool = True  # whether annotation files belong to the record
    live: bool = False  # a stream is judged by its first few rows, so that the first block need not wait
    siblings: Listing | None = None  # saves listing a large folder for each record
    exact: bool = False  # a table's text is kept
    table: TableOptions = TableOptions()
    # What an archive says that it had, for a file that can be read in two ways:
    frames: int | None = None
    like: Mapping[int, Signal] = field(default_factory=dict)  # by the file's channel numbers


def open_file(file: Path | IO[bytes], label: str, row: Format | None, hints: Hints) -> Source:
    """`row` is the format that was asked for; without it, the file's name tells."""
    with reported(label):
        if isinstance(file, Path):
            file, row, _ = locate(file, row)
        elif row is None:
            row, file = _sniffed(file, label)
        if row is None or (row.file_set and not isinstance(file, Path)):
            raise UsageError(f"say what the stream holds with --format {stream_formats()}", subject=label)
        is_regular = isinstance(file, Path) and not is_special(file)
        source = _open_regular(Path(str(file)), label, row, hints) if is_regular else row.read(file, label, hints)
    if row.states_scale and (hints.fs or hints.gain or hints.n_channels):
        source.note("--fs, --gain and --n-channels do not apply, since its header says these")
    if not row.is_text and replace(hints.table, channels=None) != TableOptions():
        source.note("--units, --time-column, --time-unit, --skip-rows and --decimal apply only to tables")
    if fault := source.record.fault():
        raise InputError(fault, subject=label)

    def items(start: int, stop: int | None) -> Items:
        with reported(label):
            yield from source.items(start, stop)

    return replace(source, items=items)


def _sniffed(stream: IO[bytes], label: str) -> tuple[Format | None, IO[bytes]]:
    """Detect a stream's format. Also return a stream that begins with the bytes already read."""
    head = b""
    while len(head) < _SNIFFED and (more := stream.read(_SNIFFED - len(head))):
        head += more
    if not (row := format_by_content(head)):
        refuse_unread_kind(head, label)
    return row, cast(IO[bytes], Resumed(head, stream))


def _open_regular(path: Path, label: str, row: Format, hints: Hints) -> Source:
    has_siblings = hints.annotations and bool(row.file_set or row.has_attachments)
    siblings = Listings().around(path, row) if has_siblings and hints.siblings is None else hints.siblings or {}
    stamps = Stamps([path])
    source: Source = row.read(path, label, replace(hints, siblings=siblings))
    stamps.check()
    if has_siblings and row.has_attachments:
        source = _with_attachments(source, path.parent, annotation_files(path.parent, [path.name], set(), siblings))
    if has_siblings and isinstance(siblings, Neighbours) and (others := _left_out(source, siblings)):
        source.note(f"not stored, as no annotation file of this record by name or content: {', '.join(others)}")
    return source


def _with_attachments(source: Source, folder: Path, names: list[str]) -> Source:
    def items(start: int, stop: int | None) -> Items:
        yield from source.items(start, stop)
        yield from annotation_pieces(Role.ATTACHED_FILE, folder, names)

    return replace(source, items=items, paths=(*source.paths, *(folder / name for name in names)))


def _left_out(source: Source, siblings: Listing) -> list[str]:
    """The files beside a record that are named after it and might be annotations, but are not stored with it."""
    stored, stem = {path.name for path in source.paths}, source.record.name
    others = []
    for owner, names in siblings.items():
        if owner == stem or owner.startswith(stem + "."):
            heads_another = any(
                name not in stored and (row := format_by_suffix(name)) and row.file_set for name in names
            )
            others += [] if heads_another else [name for name in names if name not in stored]
    return [name for name in others if may_be_annotation_file(name)]
