"""A Source as files or a stream of any format."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import IO

from ecgzip.errors import UsageError
from ecgzip.formats.excerpts import require_continuous
from ecgzip.formats.table import FORMATS, Format, format_by_suffix, stream_formats
from ecgzip.model import views
from ecgzip.model.record import Record, Source
from ecgzip.system.outputs import Output, is_folder, write_file
from ecgzip.system.staging import Staging
from ecgzip.system.streams import is_special


def output_format(own: Format, output: Output, asked: Format | None) -> Format:
    """The format to write. A known suffix stands for --format."""
    names_a_file = isinstance(output, str | os.PathLike) and not is_special(Path(output)) and not is_folder(output)
    by_suffix = format_by_suffix(Path(str(output))) if names_a_file else None
    return asked or by_suffix or own


def write_record(source: Source, output: Output, row: Format, remark: str, force: bool) -> tuple[list[Path], bool]:
    """The paths written, and whether anything on disk changed."""
    record = source.record
    place = Path(output) if isinstance(output, str | os.PathLike) and not is_special(Path(output)) else None
    if row.file_set:
        if place is None:
            raise UsageError(
                f"{source.label}: a {row.title} record is several files; give -o DIR, or --format {stream_formats()}"
            )
        write = _writer(source, row, remark)
        with Staging(place, source.paths, force) as staging:
            write(staging)
        return staging.paths, staging.changed

    to_folder = isinstance(output, str | os.PathLike) and is_folder(output)
    suffix = _suffix(record, row, None if to_folder else str(output))
    if not row.is_text and not isinstance(output, str | os.PathLike) and output.isatty():
        raise UsageError("binary data is not written to a terminal; redirect it, or use --format csv")
    if place and to_folder:
        output = place / (record.name + suffix)
    _, path, changed = write_file(output, _writer(source, row, remark), source.paths, force)
    return [path] if path else [], changed


def _suffix(record: Record, row: Format, asked: str | None) -> str:
    if row.suffix_for:
        return row.suffix_for(record, asked)
    return record.suffix if record.suffix and row is FORMATS[record.kind] else row.suffixes[0]


def _writer(source: Source, row: Format, remark: str) -> Callable[[Staging | IO[bytes]], None]:
    """Restores the original if it can. Else the source is first fitted to what the format holds."""
    is_own = row is FORMATS[source.record.kind]
    if is_own and source.record.exact and (restore := row.restore):
        return lambda out: restore(source, out)
    if not is_own:
        require_continuous(source)
    fitted = source if row.holds.segments else views.joined(source)
    if not row.holds.mixed_rates:
        fitted = views.as_table(fitted, row.title)
    return lambda out: row.write(fitted, out, remark)
