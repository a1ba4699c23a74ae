"""A Source as files or a stream of any format."""

import glob
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from ecgzip.errors import OutputError, UsageError
from ecgzip.formats.annotation_files import annotation_files
from ecgzip.formats.discovery import listing_of
from ecgzip.formats.fitting import fitted
from ecgzip.formats.stored_annotations import as_files
from ecgzip.formats.table import FALLBACK, FORMATS, Format, format_by_suffix, stream_formats
from ecgzip.model.annotations import Annotations
from ecgzip.model.limits import MAX_HEADER_BYTES
from ecgzip.model.marks import LOSSY
from ecgzip.model.record import Items, Piece, Record, Role, Source
from ecgzip.system.outputs import Output, Taken, is_folder, write_stream
from ecgzip.system.staging import Staging
from ecgzip.system.streams import is_special


@dataclass(frozen=True)
class Overwriting:
    """What may happen to files that are in the way."""

    force: bool = False
    taken: Taken | None = None  # what other inputs of a batch have written
    loss_kind: str = ""  # "lossy" or "partial", if the output is less than the original


def _names_a_file(output: Output) -> bool:
    return isinstance(output, str | os.PathLike) and not is_special(Path(output)) and not is_folder(output)


def wanted_format(output: Output, asked: Format | None) -> Format | None:
    """A known suffix stands for --format."""
    return asked or (format_by_suffix(Path(str(output))) if _names_a_file(output) else None)


def output_format(source: Source, original: Format, output: Output, asked: Format | None) -> Format:
    if (row := wanted_format(output, asked) or original).write or restores(source.record, row):
        return row
    if asked or _names_a_file(output):
        raise UsageError(
            f"{row.title} is written only as the very file that was encoded, never with other samples under its "
            "identifiers",
            f"give -o DIR for {FALLBACK.title}, or --format {stream_formats()}",
            subject=source.label,
        )
    return FALLBACK


def restores(record: Record, row: Format) -> bool:
    """Whether writing it in this format gives the original files back."""
    return record.exact and row.name == record.kind


def output_names(record: Record, row: Format) -> list[str]:
    """What a record may be written as in a folder. Its annotation files are named after these."""
    return row.file_set.output_names(record) if row.file_set else [record.name + _suffix(record, row, None)]


def write_record(
    source: Source, output: Output, row: Format, overwriting: Overwriting, staged: Callable[..., Staging] = Staging
) -> tuple[list[Path], bool]:
    """The paths written, and whether anything on disk changed. The original is restored if it can be."""
    record = source.record
    place = Path(output) if isinstance(output, str | os.PathLike) and not is_special(Path(output)) else None
    if row.file_set and place is None:
        raise UsageError(
            f"a {row.title} record is several files",
            f"give -o DIR, or --format {stream_formats()}",
            subject=source.label,
        )
    to_folder = bool(row.file_set) or (isinstance(output, str | os.PathLike) and is_folder(output))
    if not row.is_text and not isinstance(output, str | os.PathLike) and output.isatty():
        raise UsageError("binary data is not written to a terminal", "redirect it, or use --format csv")
    if restores(record, row):
        write = row.restore
    else:
        assert row.write
        source, write = fitted(source, row), row.write
    if not to_folder:
        _suffix(source.record, row, str(output))  # which refuses a misleading one

    attachments = _Attachments(source, wanted=row.has_attachments and row.name == record.kind)
    if place is None:
        write_stream(output, lambda stream: write(attachments.source, stream))
        if attachments.files():
            source.note("a stream has no place for the annotation files that belong beside it; give -o DIR")
        return [], True
    main = place / output_names(source.record, row)[0] if to_folder else place
    with staged(main.parent, source.paths, overwriting.force, _guard(source, main, overwriting)) as staging:
        staging.put_last(main.name)
        write(attachments.source, staging if row.file_set else staging.open(main.name))
        for annotator, data in attachments.files().items():
            staging.write(f"{main.name}.{annotator}", data)
    if staging.replaced and row.holds.annotations:
        _note_leftovers(source, main.stem if row.file_set else main.name, staging)
    return staging.paths, staging.changed


def _suffix(record: Record, row: Format, asked: str | None) -> str:
    if row.suffix_for:
        return row.suffix_for(record, asked)
    is_own = row is FORMATS[record.kind] and (record.suffix or not row.suffixes)
    return record.suffix if is_own else row.suffixes[0]


class _Attachments:
    """Takes the annotation files that belong beside a single file out of what its writer sees."""

    def __init__(self, source: Source, wanted: bool) -> None:
        self._whole = source
        self._stored: dict[str, bytearray] = {}
        self._changed: dict[str, Annotations] = {}
        self.source = replace(source, items=self._items) if wanted else source

    def files(self) -> dict[str, bytes]:
        """By their annotators, once the source has been read."""
        named = self._stored | as_files(self._whole, list(self._changed.values()))
        return {name.rpartition(".")[2]: bytes(data) for name, data in named.items()}

    def _items(self, start: int, stop: int | None) -> Items:
        self._stored.clear()
        for item in self._whole.items(start, stop):
            if isinstance(item, Piece) and item.role == Role.ATTACHED_FILE:
                self._stored.setdefault(item.name, bytearray()).extend(item.data)
            elif isinstance(item, Annotations) and item.annotator:
                self._changed[item.annotator] = item
            else:
                yield item


def _guard(source: Source, main: Path, overwriting: Overwriting) -> Callable[[Path], None]:
    """Asked before a file is replaced. `main` is the file that would say so if the record there were lossy."""

    def guard(path: Path) -> None:
        if overwriting.taken:
            overwriting.taken.check(path)
        if not overwriting.loss_kind or _is_marked(main):
            return
        if not overwriting.force:
            raise OutputError(
                f"it is not marked as lossy, so it may be the only original, "
                f"and this decode is {overwriting.loss_kind}",
                "give -o with another place",
                subject=path,
            )
        source.note(f"this {overwriting.loss_kind} decode replaces {main}, which may have been the only original")

    return guard


def _is_marked(path: Path) -> bool:
    try:
        with path.open("rb") as stream:
            return LOSSY.encode() in stream.read(MAX_HEADER_BYTES)
    except OSError:
        return False


def _note_leftovers(source: Source, owner: str, staging: Staging) -> None:
    """Readers would take the annotation files of the record that was there before for this one's."""
    listing = listing_of(path.name for path in staging.folder.glob(f"{glob.escape(owner)}.*"))
    if old := annotation_files(staging.folder, [owner], {path.name for path in staging.paths}, listing):
        source.note(
            f"{', '.join(old)} in {staging.folder} belonged to the record that it replaced; move or delete that"
        )
