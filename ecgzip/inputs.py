"""Anything that can be encoded, as a Source."""

import os
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from ecgzip.errors import InputError, UsageError
from ecgzip.options import Options
from ecgzip.records.discovery import locate
from ecgzip.records.model import Items, Source
from ecgzip.records.wfdb_reader import Listing, open_wfdb
from ecgzip.streams import reported, stream_label

# A path, a binary stream, a Recording, an array, or a wfdb.Record (which has no type information).
Input = str | os.PathLike[str] | IO[bytes] | Any


def open_input(
    given: Input, options: Options, listing: Listing | None = None, default_fs: float | None = None
) -> Source:
    if not isinstance(given, str | os.PathLike) and not hasattr(given, "read"):
        return _in_memory(given, options, default_fs)
    label = str(given) if isinstance(given, str | os.PathLike) else stream_label(given)
    with reported(label):
        source = _from_file(Path(given) if isinstance(given, str | os.PathLike) else given, label, options, listing)
    if fault := source.record.fault():
        raise InputError(f"{label}: {fault}")

    def items(start: int, stop: int | None) -> Items:
        with reported(label):
            yield from source.items(start, stop)

    return replace(source, items=items)


def _from_file(file: Path | IO[bytes], label: str, options: Options, listing: Listing | None) -> Source:
    kind = options.get("format")
    if isinstance(file, Path):
        file, kind = locate(file, kind)
    if kind is None or (kind == "wfdb" and not isinstance(file, Path)):
        raise UsageError(f"{label}: say what the stream holds with --format raw, csv or edf")
    fs, gain = options.get("fs"), options.get("gain")
    if kind == "raw":
        from ecgzip.records.raw import open_raw

        return open_raw(file, label, fs, options.get("n_channels"), gain)
    if kind == "csv":
        from ecgzip.records.csv_reader import open_csv

        return open_csv(file, label, fs, gain, options.get("n_channels"), live=options.get("block") is not None)
    if kind == "edf":
        from ecgzip.records.edf_reader import open_edf

        source = open_edf(file, label)
    else:
        assert isinstance(file, Path)
        source = open_wfdb(file, options.get("annotations") is not False, listing)
    if fs or gain or options.get("n_channels"):
        source.note("--fs, --gain and --n-channels do not apply, since its header says these")
    return source


def _in_memory(given: Any, options: Options, default_fs: float | None) -> Source:
    from ecgzip.recording import Recording, recording_source

    if hasattr(given, "d_signal"):
        given = Recording.from_wfdb(given)
    elif isinstance(given, np.ndarray | list | tuple):
        if not (fs := options.get("fs") or default_fs):
            raise UsageError("an array needs its sampling rate; pass fs=")
        given = Recording.from_array(given, fs, options.get("gain"))
    elif not isinstance(given, Recording):
        raise TypeError(f"cannot encode a {type(given).__name__}: give a path, a stream, an array or a record")
    return recording_source(given)
