"""Anything that a program can hand over as a record, as a Source."""

import os
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from ecgzip.codec.options import Options, hints_of
from ecgzip.codec.preparation import prepared
from ecgzip.errors import CheckError, UsageError, WrongType
from ecgzip.formats.discovery import Listing, listing_of
from ecgzip.formats.reading import Hints, open_file
from ecgzip.formats.sniffing import format_by_content, head_of
from ecgzip.formats.table import FORMATS, format_by_suffix, format_named
from ecgzip.model.marks import was_rounded
from ecgzip.model.promise import Promise
from ecgzip.model.record import Piece, Record, Signal, Source
from ecgzip.record.arguments import is_list
from ecgzip.system.names import is_url
from ecgzip.system.streams import stream_label

# A path, a binary stream, a Recording, an array, or a wfdb.Record (which has no type information).
Input = str | os.PathLike[str] | IO[bytes] | Any


def open_input(
    given: Input,
    options: Options,
    siblings: Listing | None = None,
    like: tuple[Record, Promise] | None = None,
) -> Source:
    """`like` is what an archive says of this input."""
    row, hints = format_named(options.get("format")), replace(hints_of(options), siblings=siblings)
    hints = _as_it_was(hints, *like) if like else hints
    if not _is_array(given) and (
        any(options.get(key) is not None for key in ("names", "comments"))
        or options.get("channels_first")
        or is_list(options.get("gain"))
    ):
        raise UsageError(
            "names=, comments=, channels_first= and a gain for each channel are for arrays",
            "any other record says these itself",
        )
    if is_url(given):
        raise UsageError("only .ecgz files and packs are read from a URL", "download the record first", subject=given)
    if isinstance(given, str | os.PathLike):
        return open_file(Path(given), str(given), row, hints)
    if hasattr(given, "read"):
        return open_file(given, stream_label(given), row, hints)
    return _in_memory(given, options, like[0] if like else None)


def _as_it_was(hints: Hints, record: Record, promise: Promise) -> Hints:
    to_the_end = record.frames is not None and promise.stop is None and not record.segmented
    hints = replace(hints, frames=(promise.start + (record.frames or 0)) // promise.split if to_the_end else None)
    if not FORMATS[record.kind].is_text:
        return hints
    signals = dict(zip(promise.channels or range(len(record.channels)), record.channels, strict=False))
    return replace(hints, table=promise.table, like=signals)


def original_of(decoded: Source, promise: Promise, given: Input) -> Source:
    """The input, prepared as it was for the encoder. What its file does not say is taken from the archive."""
    record, row = decoded.record, FORMATS[decoded.record.kind]
    named = format_by_suffix(Path(given)) if isinstance(given, str | os.PathLike) else None
    options: Options = {}
    if record.channels and not row.states_scale and not (named and named.states_scale):
        first = record.channels[0]
        had_gain = first.counts or (
            was_rounded(record.heading) and len({signal.gain for signal in record.channels}) == 1
        )
        options = {"format": row.name, "fs": record.rate, "gain": first.gain if had_gain and first.gain else None}
        if not row.states_channels:
            options["n_channels"] = promise.input_channels or len(record.channels)
    # Only the annotation files that it holds are compared, so a large folder need not be listed.
    siblings = None if decoded.live else listing_of(_annotation_names(decoded) if record.exact else ())
    source = open_input(given, options, siblings, like=(record, promise))
    try:
        return prepared(source, promise)
    except LookupError as error:
        raise CheckError(
            f"it holds channels or times that {source.label} does not have", subject=decoded.label
        ) from error


def _annotation_names(decoded: Source) -> set[str]:
    return {item.name for item in decoded.extras() if isinstance(item, Piece) and item.role.is_annotation_file}


def as_text(record: Record, given: Input) -> tuple[Path | IO[bytes], str] | None:
    """The input and its label, if it is a file of the same format as a record whose bytes can be spelt in many ways."""
    if not (row := FORMATS[record.kind]).is_text and not row.is_embedded:
        return None
    if isinstance(given, str | os.PathLike) and row.is_embedded:
        return (Path(given), str(given)) if format_by_content(head_of(Path(given))) is row else None
    if isinstance(given, str | os.PathLike):
        return (Path(given), str(given)) if (format_by_suffix(Path(given)) or row) is row else None
    return (given, stream_label(given)) if hasattr(given, "read") else None


def _in_memory(given: Any, options: Options, like: Record | None) -> Source:
    from ecgzip.record.recording import Recording, array_source, library_source, recording_source

    if hasattr(given, "d_signal") or hasattr(given, "seg_len"):
        return library_source(given)
    if isinstance(given, Recording):
        return recording_source(given)
    if not _is_array(given):
        raise WrongType(f"cannot encode a {type(given).__name__}: give a path, a stream, an array or a record")
    if not like:
        if not (fs := options.get("fs")):
            raise UsageError("an array needs its sampling rate", "pass fs=")
        return array_source(given, fs, options)
    # An array says nothing but its values, so all else is as the archive has it.
    shape, signals = np.shape(given), like.channels
    is_turned = len(shape) == 2 and shape[0] == len(signals) != shape[1]
    source = array_source(given, like.rate, {**options, "channels_first": is_turned}, signals)
    if was_rounded(source.record.heading) and not was_rounded(like.heading):
        raise CheckError("the array's values lie between the steps that the file holds", subject=like.name)
    if len(source.record.channels) != len(signals):
        return source

    def as_stored(signal: Signal, number: int) -> Signal:
        stored = signals[number]
        return replace(signal, name=stored.name, units=stored.units, gain=stored.gain, baseline=stored.baseline)

    return replace(source, record=source.record.with_signals(as_stored))


def _is_array(given: object) -> bool:
    return isinstance(given, list | tuple) or hasattr(given, "__array__")
