"""A file or a stream of any format, as a Source."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO

from ecgzip.errors import InputError, UsageError
from ecgzip.formats.discovery import Listing, locate
from ecgzip.formats.table import Format, stream_formats
from ecgzip.model.record import Items, Source
from ecgzip.system.streams import reported


@dataclass(frozen=True, kw_only=True)
class Hints:
    """What a reader is told beside its file."""

    fs: float | None = None
    n_channels: int | None = None
    gain: float | None = None
    annotations: bool = True  # whether annotation files belong to the record
    live: bool = False  # a stream is judged by its first few rows, so that the first block need not wait
    siblings: Listing | None = None  # saves listing a large folder for each record


def open_file(file: Path | IO[bytes], label: str, row: Format | None, hints: Hints) -> Source:
    """`row` is the format that was asked for; without it, the file's name tells."""
    with reported(label):
        if isinstance(file, Path):
            file, row, _ = locate(file, row)
        if row is None or (row.file_set and not isinstance(file, Path)):
            raise UsageError(f"{label}: say what the stream holds with --format {stream_formats()}")
        source: Source = row.read(file, label, hints)
    if row.states_scale and (hints.fs or hints.gain or hints.n_channels):
        source.note("--fs, --gain and --n-channels do not apply, since its header says these")
    if fault := source.record.fault():
        raise InputError(f"{label}: {fault}")

    def items(start: int, stop: int | None) -> Items:
        with reported(label):
            yield from source.items(start, stop)

    return replace(source, items=items)
