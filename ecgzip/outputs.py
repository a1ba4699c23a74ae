"""Where a result goes: a staged file or folder, or a stream; and which writer a record needs."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO, TypeVar

from ecgzip.errors import UsageError
from ecgzip.records.discovery import KIND_OF_SUFFIX
from ecgzip.records.model import Source
from ecgzip.records.views import require_continuous
from ecgzip.records.wfdb_writer import write_wfdb
from ecgzip.staging import Staging
from ecgzip.streams import is_special, stream_label, writing

T = TypeVar("T")
Output = str | os.PathLike[str] | IO[bytes]


def is_folder(output: str | os.PathLike[str]) -> bool:
    """Whether -o names a folder: one that exists, or a name with a closing slash or without a suffix."""
    path = Path(output)
    return path.is_dir() or os.fspath(output).endswith(("/", os.sep)) or not (path.suffix or path.exists())


def write_file(
    output: Output, write: Callable[[IO[bytes]], T], inputs: Sequence[Path], force: bool
) -> tuple[T, Path | None, bool]:
    """What `write` returns, the file's path if it is one, and whether anything on disk changed."""
    if not isinstance(output, str | os.PathLike):
        with writing(stream_label(output)):
            result = write(output)
            output.flush()
        return result, None, True
    path = Path(output)
    if is_special(path):
        with writing(str(path)), path.open("ab") as stream:
            return write(stream), None, True
    with Staging(path.parent, inputs, force) as staging:
        result = write(staging.open(path.name))
    return result, path, staging.changed


def output_kind(own: str, output: Output, asked: str | None) -> tuple[str, bool]:
    """The kind to write, and whether `output` is a folder. A known suffix stands for --format."""
    if not isinstance(output, str | os.PathLike) or is_special(Path(output)):
        return asked or own, False
    by_suffix = None if is_folder(output) else KIND_OF_SUFFIX.get(Path(output).suffix.lower())
    kind = asked or by_suffix or own
    return kind, kind == "wfdb" or is_folder(output)


def write_record(
    source: Source, output: Output, asked: str | None, remark: str, force: bool
) -> tuple[list[Path], bool]:
    """The paths written, and whether anything on disk changed."""
    record = source.record
    kind, to_folder = output_kind(record.kind, output, asked)
    if kind == "wfdb":
        if not to_folder or not isinstance(output, str | os.PathLike):
            raise UsageError(
                f"{source.label}: a WFDB record is several files; give -o DIR, or --format raw, csv or edf"
            )
        require_continuous(source)
        with Staging(Path(output), source.paths, force) as staging:
            write_wfdb(source, staging, remark)
        return staging.paths, staging.changed

    writer: Callable[[Source, IO[bytes], str], None]
    suffix = record.suffix if kind == record.kind and record.suffix else f".{kind}"
    if kind == "raw":
        from ecgzip.records.raw import write_raw as writer
    elif kind == "csv":
        from ecgzip.records.csv_writer import write_csv as writer
    else:
        from ecgzip.records.edf_writer import needs_bdf
        from ecgzip.records.edf_writer import write_edf as writer

        own, other = (".bdf", ".edf") if needs_bdf(record) else (".edf", ".bdf")
        suffix = suffix if record.exact and record.kind == "edf" else own
        if not to_folder and str(output).lower().endswith(other) and other != record.suffix.lower():
            raise UsageError(f"{output}: its samples make a {own[1:].upper()} file; end the name in {own}")
    if kind != "csv" and not isinstance(output, str | os.PathLike) and output.isatty():
        raise UsageError("binary data is not written to a terminal; redirect it, or use --format csv")
    if to_folder and isinstance(output, str | os.PathLike):
        output = Path(output) / (record.name + suffix)
    _, path, changed = write_file(output, lambda stream: writer(source, stream, remark), source.paths, force)
    return [path] if path else [], changed
