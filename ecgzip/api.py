"""encode, decode and open: what the commands and Python programs both call."""

import hashlib
import io
import os
import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO, Unpack

from ecgzip.archive import Archive, Compressed, open_stream, selected
from ecgzip.container.reader import Reader
from ecgzip.container.trailer import ORIGIN_BYTES
from ecgzip.encoder import Encoded, write_container
from ecgzip.errors import DamagedError, EcgzipError, EcgzipWarning, UnsupportedError, UsageError
from ecgzip.inputs import Input, open_input
from ecgzip.measures import NO_ERRORS
from ecgzip.options import Channels, Options, Plan, Time, check_format, make_plan
from ecgzip.outputs import Output, is_folder, output_kind, write_file, write_record
from ecgzip.preparation import prepared, promise_for
from ecgzip.promise import Promise
from ecgzip.recording import Recording
from ecgzip.records.discovery import compressed_name
from ecgzip.records.model import Signal, Source
from ecgzip.records.wfdb_reader import Listing
from ecgzip.streams import reported, rereadable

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
    listing: Listing | None,
    force: bool,
    resume: bool,
    jobs: int,
    options: Options,
) -> Encoded:
    """encode, for a caller that has listed the record's folder already."""
    plan = make_plan(options)
    source = open_input(record, options, listing)
    promise = promise_for(source, plan, options.get("channels"))
    named = isinstance(record, str | os.PathLike) and not source.live
    if output is None:
        if not named:
            raise UsageError(f"{source.label}: it has no place on disk, so say where the output goes")
        output = source.paths[0].parent
    if isinstance(output, str | os.PathLike) and is_folder(output):
        name = Path(source.record.name + (source.record.suffix or ".hea"))
        output = Path(output) / compressed_name(name, source.record.kind)
    with reported(source.label):
        origin = _origin(source, plan, promise, options) if named else bytes(ORIGIN_BYTES)
    if resume and named and isinstance(output, str | os.PathLike) and (done := _finished(Path(output), origin)):
        return done
    ready = prepared(source, promise)
    result, path, _ = write_file(
        output, lambda stream: write_container(ready, plan, promise, stream, jobs, origin), source.paths, force
    )
    return replace(result, output=path)


def _origin(source: Source, plan: Plan, promise: Promise, options: Options) -> bytes:
    """A fingerprint of the input files and of the options that shape the output."""
    numbers = [float(value or 0) for value in (plan.block, options.get("fs"), options.get("gain"))]
    shape = (promise, plan.effort, numbers, options.get("annotations") is not False, len(source.record.channels))
    digest = hashlib.sha256(ascii((shape, source.record.kind)).encode())
    for path in source.paths:
        with path.open("rb") as stream:
            digest.update(os.fsencode(path.name) + b"\0%d\0" % os.fstat(stream.fileno()).st_size)
            while data := stream.read(1 << 18):
                digest.update(data)
    return digest.digest()[:ORIGIN_BYTES]


def _finished(path: Path, origin: bytes) -> Encoded | None:
    """The outcome of an earlier encode, if it is intact and came from the same files and options."""
    try:
        with Archive(path) as archive:
            reader = archive._reader
            if not reader.end or reader.end.origin != origin:
                return None
            info = archive.info()
    except EcgzipError:
        return None
    errors = reader.summary or [NO_ERRORS] * len(reader.record.channels)
    return Encoded(path, info["samples"], info["size"], info["ratio"], info["bits_per_sample"], errors, skipped=True)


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
    check_format(format)
    if output is None:
        if not isinstance(file, str | os.PathLike):
            raise UsageError("a stream has no place on disk, so say where the output goes")
        output = Path(file).parent

    def write(source: Source, promise: Promise, kind: str | None) -> Decoded:
        paths, changed = write_record(selected(source, channels, start, stop), output, kind, promise.remark(), force)
        return Decoded(paths, source.notes, skipped=not changed)

    def restore(archive: Archive) -> Decoded:
        # Restoring the original files needs the bytes of a stored FLAC file, not its samples.
        whole = channels is None and start is None and stop is None
        as_stored = whole and output_kind(archive._reader.record.kind, output, format)[0] == "wfdb"
        return write(archive._source(jobs, decode_flac=not as_stored), archive._reader.promise, format)

    if not salvage:
        with Archive(file) as archive:
            return restore(archive)

    from ecgzip.container.salvage import rescue

    opened, label, paths = open_stream(file)
    with opened as given, rereadable(given) as stream:
        assert not isinstance(stream, Path)
        if not (damage := _damage(stream, label)):
            stream.seek(0)
            with Archive(file if isinstance(file, str | os.PathLike) and stream is given else stream) as archive:
                return restore(archive)
        try:
            with reported(label):
                found = rescue(stream)
        except (DamagedError, UnsupportedError) as error:
            raise type(error)(f"{label}: {error}; restore it from a copy") from error
        # EDF cannot mark samples invalid, so what is left of one becomes WFDB unless another kind is asked for.
        own = "wfdb" if found.record.kind == "edf" and found.lost else found.record.kind
        result = write(replace(found.source(label), paths=paths), found.promise, output_kind(own, output, format)[0])
        return replace(result, damage=damage, lost=found.lost_seconds())


def _damage(stream: IO[bytes], label: str) -> str:
    """The first fault of a file, or "" if it has none."""
    try:
        with reported(label):
            for _ in Reader(stream).items():
                pass
    except DamagedError as error:
        return str(error)
    except UnsupportedError:
        pass  # reading it in the usual way says so
    return ""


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
