"""encode, decode and open: what the commands and Python programs both call."""

import io
import os
import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Unpack

from ecgzip.archive import Archive
from ecgzip.codec.decoder import Compressed, Decoder, salvaging
from ecgzip.codec.encoder import Encoded, write_container
from ecgzip.codec.options import Channels, Options, Time, make_plan
from ecgzip.codec.preparation import prepared, promise_for, selected
from ecgzip.codec.resuming import NO_ORIGIN, finished, origin_of
from ecgzip.errors import EcgzipWarning, UsageError
from ecgzip.formats.discovery import SUFFIX, Listing
from ecgzip.formats.table import FALLBACK, FORMATS, Format, format_named
from ecgzip.formats.writing import output_format, write_record
from ecgzip.inputs import Input, open_input
from ecgzip.model.promise import Promise
from ecgzip.model.record import Signal, Source
from ecgzip.recording import Recording
from ecgzip.system.outputs import Output, is_folder, write_file
from ecgzip.system.streams import reported

__all__ = ["Archive", "Decoded", "Encoded", "Options", "Recording", "Signal"]
__all__ += ["compress", "decode", "decompress", "encode", "open"]


@dataclass(frozen=True)
class Decoded:
    """The outcome of a decode."""

    outputs: list[Path]  # empty for a stream
    notes: list[str] = field(default_factory=list)
    skipped: bool = False  # every file was there already, with these very bytes
    damage: str = ""  # the first fault that `salvage` met
    lost: list[tuple[float, float | None]] = field(default_factory=list)  # from, to in seconds; None: the end


def encode(
    record: Input,
    output: Output | None = None,
    *,
    force: bool = False,
    resume: bool = False,
    jobs: int = 1,
    **options: Unpack[Options],
) -> Encoded:
    """Compress one record to a file, a folder or a stream; by default to `NAME.ecgz` beside it."""
    return encode_listed(record, output, None, force, resume, jobs, options)


def encode_listed(
    record: Input,
    output: Output | None,
    siblings: Listing | None,
    force: bool,
    resume: bool,
    jobs: int,
    options: Options,
) -> Encoded:
    """encode, for a caller that has listed the record's folder already."""
    plan = make_plan(options)
    source = open_input(record, options, siblings)
    promise = promise_for(source, plan, options.get("channels"))
    named = isinstance(record, str | os.PathLike) and not source.live
    if output is None:
        if not named:
            raise UsageError(f"{source.label}: it has no place on disk, so say where the output goes")
        output = source.paths[0].parent
    if isinstance(output, str | os.PathLike) and is_folder(output):
        output = Path(output) / (source.record.name + source.record.suffix + SUFFIX)
    with reported(source.label):
        origin = origin_of(source, plan, promise, options) if named else NO_ORIGIN
    if resume and named and isinstance(output, str | os.PathLike) and (done := finished(Path(output), origin)):
        return done
    ready = prepared(source, promise)
    result, path, _ = write_file(
        output, lambda stream: write_container(ready, plan, promise, stream, jobs, origin), source.paths, force
    )
    return replace(result, output=path)


def decode(
    file: Compressed,
    output: Output | None = None,
    *,
    format: str | None = None,
    channels: Channels | None = None,
    start: Time | None = None,
    stop: Time | None = None,
    salvage: bool = False,
    force: bool = False,
    jobs: int = 1,
) -> Decoded:
    """Restore a record to a folder, a file or a stream; by default beside the .ecgz, as the kind that came in.

    With `salvage`, damage is not raised but named in the result, and what it cost is marked invalid.
    """
    asked = format_named(format)
    if output is None:
        if not isinstance(file, str | os.PathLike):
            raise UsageError("a stream has no place on disk, so say where the output goes")
        output = Path(file).parent

    def write(source: Source, promise: Promise, row: Format) -> Decoded:
        paths, changed = write_record(selected(source, channels, start, stop), output, row, promise.remark(), force)
        return Decoded(paths, source.notes, skipped=not changed)

    with salvaging(file) if salvage else Decoder(file) as found:
        if isinstance(found, Decoder):
            own = FORMATS[found.record.kind]
            row = output_format(own, output, asked)
            as_stored = row is own and channels is None and start is None and stop is None
            return write(found.source(jobs, decode_flac=not as_stored), found.promise, row)
        own = FORMATS[found.source.record.kind]
        if found.lost and not own.holds.invalid_samples:
            own = FALLBACK
        result = write(found.source, found.promise, output_format(own, output, asked))
        return replace(result, damage=found.damage, lost=found.lost)


def open(file: Compressed) -> Archive:
    """An .ecgz file, bytes or stream, to read samples from or to inspect."""
    return Archive(file)


def compress(record: Input, **options: Unpack[Options]) -> bytes:
    """The .ecgz bytes of an array, a Recording, a wfdb.Record or a path. Notes become EcgzipWarning."""
    stream = io.BytesIO()
    for note in encode(record, stream, **options).notes:
        warnings.warn(note, EcgzipWarning, stacklevel=2)
    return stream.getvalue()


def decompress(data: Compressed) -> Recording:
    """All the samples of .ecgz bytes, or of a file."""
    with Archive(data) as archive:
        return archive.read()
