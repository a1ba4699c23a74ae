"""encode, decode and open: what the commands and Python programs both call."""

import io
import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Unpack, cast

from ecgzip.codec.decoder import Compressed
from ecgzip.codec.encoder import Encoded, write_container
from ecgzip.codec.options import Channels, Options, Time, make_plan
from ecgzip.codec.preparation import prepare
from ecgzip.dataset.pack import is_pack
from ecgzip.errors import EcgzipWarning, UsageError
from ecgzip.formats.discovery import SUFFIX, Listing
from ecgzip.formats.table import format_named
from ecgzip.formats.writing import Overwriting, write_record
from ecgzip.model.record import Signal
from ecgzip.model.views import watched
from ecgzip.record.archive import Archive
from ecgzip.record.arguments import checked
from ecgzip.record.decode import Request, decoding
from ecgzip.record.inputs import Input, open_input
from ecgzip.record.receiving import Receiver, fail_if_input_changes
from ecgzip.record.recording import Recording
from ecgzip.record.resuming import NO_ORIGIN, finished, origin_of
from ecgzip.system.identity import Stamps
from ecgzip.system.names import is_url
from ecgzip.system.outputs import Output, Taken, is_folder
from ecgzip.system.streams import reported
from ecgzip.system.threads import one_blas_thread
from ecgzip.system.workers import Progress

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


@checked
def encode(
    record: Input,
    output: Output | None = None,
    *,
    force: bool = False,
    resume: bool = False,
    jobs: int = 1,
    progress: Progress | None = None,
    **options: Unpack[Options],
) -> Encoded:
    """Compress one record to a file, a folder or a stream; by default to `NAME.ecgz` beside it."""
    return encode_listed(record, output, None, force, resume, jobs, options, progress=progress)


def encode_listed(
    record: Input,
    output: Output | None,
    siblings: Listing | None,
    force: bool,
    resume: bool,
    jobs: int,
    options: Options,
    taken: Taken | None = None,
    progress: Progress | None = None,
) -> Encoded:
    """encode, for a batch: it has listed the record's folder already, and knows what its other inputs have written."""
    plan = make_plan(options)
    source = open_input(record, options, siblings)
    with reported(source.label):
        stamps = Stamps(source.paths)
    named = isinstance(record, str | os.PathLike) and not source.live
    if output is None:
        if not named:
            raise UsageError("it has no place on disk, so say where the output goes", subject=source.label)
        output = source.paths[0].parent
    if isinstance(output, str | os.PathLike) and is_folder(output):
        output = Path(output) / (source.record.name + source.record.suffix + SUFFIX)
    receiver = Receiver(record, source, output)
    ready, promise = prepare(receiver.source, plan, options)
    with reported(source.label):
        origin = origin_of(source, plan, promise, options) if named else NO_ORIGIN
    if resume and named and receiver.path and (done := finished(receiver.path, origin)):
        return done
    ready = fail_if_input_changes(
        ready, stamps, lambda: not named or origin == origin_of(source, plan, promise, options)
    )
    with one_blas_thread():
        result = receiver.write(
            lambda stream: write_container(watched(ready, progress), plan, promise, stream, jobs, origin), force, taken
        )
    text, facts = source.understood() if source.understood else ("", None)
    return replace(result, output=receiver.path, understood=text, table=facts)


@checked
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
    only: str | Sequence[str] | None = None,
    progress: Progress | None = None,
) -> Decoded:
    """Restore a record to a folder, a file or a stream; by default beside the .ecgz, as the kind that came in.

    With `salvage`, damage is not raised but named in the result, and what it cost is marked invalid.
    A pack is restored as a folder, or `only` what matches these patterns; an error is raised once the rest is in place.
    """
    format_named(format)
    request = Request(format=format, channels=channels, start=start, stop=stop, salvage=salvage, force=force, jobs=jobs)
    if is_pack(file):
        from ecgzip.dataset.pack.extract import as_one, unpack

        return as_one(unpack(cast(str, file), output, only, request, progress=progress), salvage)
    if only is not None:
        raise UsageError("--only chooses among the members of a pack", "this is none")
    if output is None:
        if not isinstance(file, str | os.PathLike) or is_url(file):
            raise UsageError("a stream or a URL has no place on disk, so say where the output goes")
        output = Path(file).parent
    return decode_requested(file, output, request, progress=progress)


def decode_requested(
    file: Compressed, output: Output, request: Request, taken: Taken | None = None, progress: Progress | None = None
) -> Decoded:
    """decode, for a batch, which knows what its other inputs have written."""
    with decoding(file, output, request) as found:
        overwriting = Overwriting(request.force, taken, found.loss_kind)
        paths, changed = write_record(watched(found.source, progress), output, found.format, overwriting)
    return Decoded(paths, found.source.notes, skipped=not changed, damage=found.damage, lost=found.lost)


@checked
def open(file: Compressed) -> Archive:
    """An .ecgz file, bytes or stream, to read samples from or to inspect."""
    return Archive(file)


@checked
def compress(record: Input, **options: Unpack[Options]) -> bytes:
    """The .ecgz bytes of an array, a Recording, a wfdb.Record or a path. Notes become EcgzipWarning."""
    stream = io.BytesIO()
    for note in encode(record, stream, **options).notes:
        warnings.warn(note, EcgzipWarning, stacklevel=3)
    return stream.getvalue()


@checked
def decompress(data: Compressed) -> Recording:
    """All the samples of .ecgz bytes, or of a file."""
    with Archive(data) as archive:
        return archive.read()
