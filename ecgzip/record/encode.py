"""Encodes one record: opens its input, prepares it, and writes the container to its output."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path

from ecgzip.codec.encoder import Encoded, write_container
from ecgzip.codec.options import Options, make_plan
from ecgzip.codec.preparation import prepare
from ecgzip.errors import UsageError
from ecgzip.formats.discovery import SUFFIX, Listing
from ecgzip.model.record import Source
from ecgzip.model.views import watched
from ecgzip.record.inputs import Input, open_input
from ecgzip.record.receiving import Receiver, fail_if_input_changes
from ecgzip.record.resuming import NO_ORIGIN, finished, origin_of
from ecgzip.system.identity import Stamps
from ecgzip.system.outputs import Output, Taken, is_folder
from ecgzip.system.streams import reported
from ecgzip.system.threads import one_blas_thread
from ecgzip.system.workers import Progress


@dataclass(frozen=True, kw_only=True)
class EncodeRequest:
    """How a record is to be encoded."""

    options: Options = field(default_factory=Options)
    force: bool = False
    resume: bool = False
    threads: int = 1
    siblings: Listing | None = None  # the names beside it, if its folder has been listed already
    name: str = ""  # in place of the record's own name
    label: str = ""  # how messages name a record that is in memory
    is_proven_later: bool = False  # the caller restores the files from the output, and compares them with the input


def encode_record(
    record: Input,
    output: Output | None,
    request: EncodeRequest,
    taken: Taken | None = None,
    progress: Progress | None = None,
    opened: Source | None = None,
) -> Encoded:
    """`taken` has the files that the other inputs of a batch have written. `opened` is the record, if it is open."""
    options = request.options
    plan = make_plan(options)
    if request.is_proven_later:
        plan = replace(plan, decodes_again=False)
    source = opened or open_input(record, options, request.siblings)
    if request.label:
        source.notes[:] = [note.replace(f"{source.label}: ", f"{request.label}: ", 1) for note in source.notes]
        source = replace(source, label=request.label)
    with reported(source.label):
        stamps = Stamps(source.paths)
    named = isinstance(record, str | os.PathLike) and not source.live
    if output is None:
        if not named:
            raise UsageError("it has no place on disk", "say where the output goes", subject=source.label)
        output = source.paths[0].parent
    if isinstance(output, str | os.PathLike) and is_folder(output):
        output = Path(output) / (source.record.name + source.record.suffix + SUFFIX)
    receiver = Receiver(record, source, output)
    ready, promise = prepare(receiver.source, plan, options)
    if request.name:
        ready = replace(ready, record=replace(ready.record, name=request.name))
    with reported(source.label):
        origin = origin_of(source, plan, promise, options) if named else NO_ORIGIN
    if request.resume and named and receiver.path and (done := finished(receiver.path, origin)):
        return done
    ready = fail_if_input_changes(
        ready, stamps, lambda: not named or origin == origin_of(source, plan, promise, options)
    )
    with one_blas_thread():
        result = receiver.write(
            lambda stream: write_container(watched(ready, progress), plan, promise, stream, request.threads, origin),
            request.force,
            taken,
        )
    text, facts = source.understood() if source.understood else ("", None)
    return replace(result, output=receiver.path, understood=text, table=facts)
