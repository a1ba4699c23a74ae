"""What is left of a damaged file, as a record that says so."""

import contextlib
import itertools
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO, NamedTuple

from ecgzip.codec.decoder import Compressed, Decoder, Mended, explained, open_compressed
from ecgzip.container.reader import Reader
from ecgzip.container.salvage import Rescue, mended_bytes, rescue
from ecgzip.errors import DamagedError, OutputError, UnsupportedError
from ecgzip.formats.interpreting import inexact, interpreted, runs_in
from ecgzip.formats.table import FORMATS
from ecgzip.model.marks import PREFIX
from ecgzip.model.promise import Promise
from ecgzip.model.record import Source
from ecgzip.model.timeline import Run, seconds_of
from ecgzip.model.units import span_text
from ecgzip.system.ranges import Ranges
from ecgzip.system.streams import reported, rereadable

Span = tuple[float, float | None]  # from, to in seconds; None: the end

_MOST_LISTED = 20  # spans in the mark


class Rescued(NamedTuple):
    source: Source  # with its lost samples invalid
    promise: Promise
    damage: str  # the first fault
    lost: list[Span]


@contextlib.contextmanager
def salvaging(file: Compressed) -> Iterator[Decoder | Rescued]:
    """The file as usual if it is intact or its parity mends it, else what is left of it."""
    with contextlib.ExitStack() as stack:
        given, label, paths, _ = stack.enter_context(contextlib.closing(open_compressed(file)))
        stream = stack.enter_context(rereadable(given.stream() if isinstance(given, Ranges) else given))
        assert not isinstance(stream, Path)
        if not (damage := _first_fault(stream, label)):
            stream.seek(0)
            with Decoder(stream, Mended(label, paths, "")) as decoder:
                yield decoder
            return
        with _mended(stream, label) as better:
            if better is not stream and not _first_fault(better, label):
                better.seek(0)
                with Decoder(better, Mended(label, paths, f"{damage}, which its parity mends")) as decoder:
                    yield decoder
                return
            try:
                with reported(label):
                    found = rescue(better)
            except (DamagedError, UnsupportedError) as error:
                raise error.replace(
                    subject=label, cause=error.without_remedy, remedy="restore it from a copy"
                ) from error
            yield _rescued(found, replace(found.source(label), paths=paths), damage)


@contextlib.contextmanager
def _mended(stream: IO[bytes], label: str) -> Iterator[IO[bytes]]:
    """Return a temporary copy that is repaired from the parity, or the stream itself if nothing can be repaired."""
    with reported(label):
        patches = mended_bytes(stream)
    if not patches:
        yield stream
        return
    with tempfile.TemporaryFile() as copy:
        with reported(label):
            stream.seek(0)
            shutil.copyfileobj(stream, copy)
            for offset, data in patches:
                copy.seek(offset)
                copy.write(data)
            copy.seek(0)
        yield copy


def _rescued(found: Rescue, source: Source, damage: str) -> Rescued:
    source = inexact(explained(source, found.promise))
    try:
        lost = _lost_times(found, runs_in(source))
        if FORMATS[source.record.kind].layout:  # which would need every stored piece
            source = interpreted(source)
    except OutputError as error:
        raise DamagedError(
            "it has gaps, and the times of its samples cannot be told from what is left of it",
            "restore it from a copy",
            subject=source.label,
        ) from error
    if found.may_lack_pieces and FORMATS[source.record.kind].holds.annotations:
        source.note("any annotations that the damaged part held are lost")
    spans = ", ".join(map(span_text, lost[:_MOST_LISTED])) + (" and more" if len(lost) > _MOST_LISTED else "")
    mark = PREFIX + "salvaged from a damaged file" + (f"; lost {spans}" if spans else "")
    record = replace(source.record, heading=source.record.heading.with_comment(mark))
    return Rescued(replace(source, record=record), found.promise, damage, lost)


def _lost_times(found: Rescue, runs: list[Run] | None) -> list[Span]:
    """Frames are lost too if they are in no run, since nothing says when they were recorded."""
    rate, frames = found.record.rate, found.record.frames or 0
    if not runs:
        return [(start / rate, stop and stop / rate) for start, stop in found.lost]
    edges = [0, *(edge for run in runs for edge in (run.first, run.first + run.frames)), frames]
    timeless = [(start, stop) for start, stop in zip(edges[::2], edges[1::2], strict=True) if start < stop]
    merged: list[tuple[int, int]] = []
    for start, stop in sorted(itertools.chain(timeless, ((a, frames + 1 if b is None else b) for a, b in found.lost))):
        if merged and start <= merged[-1][1]:
            start, stop = merged[-1][0], max(stop, merged.pop()[1])
        merged.append((start, stop))
    last = edges[-2]
    return [
        (seconds_of(start, runs, rate), None if stop > last else seconds_of(stop, runs, rate, ending=True))
        for start, stop in merged
    ]


def _first_fault(stream: IO[bytes], label: str) -> str:
    try:
        with reported(label):
            for _ in Reader(stream).items():
                pass
    except DamagedError as error:
        return str(error)
    except UnsupportedError:
        pass  # reading it in the usual way says so
    return ""
