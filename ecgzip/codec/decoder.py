"""An open .ecgz file: its record as a Source, and its parts."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple, cast

from ecgzip.container import chunks
from ecgzip.container.blocks import CodedBlock, coded_signals
from ecgzip.container.reader import Reader
from ecgzip.container.stored_flac import with_flac_signals
from ecgzip.errors import OutputError
from ecgzip.formats.interpreting import described, interpreted, is_laid_out
from ecgzip.model.marks import marked
from ecgzip.model.promise import Promise
from ecgzip.model.record import Block, Interpreted, Items, Record, Signal, Source
from ecgzip.payloads import Part, known_payload
from ecgzip.system.frozen import replace
from ecgzip.system.names import is_url
from ecgzip.system.ranges import InMemory, Ranges, open_ranges, ranges_of
from ecgzip.system.streams import UNNAMED, reported, stream_label, stream_paths
from ecgzip.system.threads import cached_property

Compressed = str | os.PathLike[str] | bytes | IO[bytes] | Ranges


class PlacedPart(NamedTuple):
    """A part of a block, and where its samples belong."""

    chunk: chunks.Chunk
    channel: int  # the number of its first channel in the record
    signal: Signal
    part: Part
    samples: int  # in each of its channels
    first: int  # the number of the first of them in the record


class Mended(NamedTuple):
    """A file after repair, together with the damage that was repaired."""

    label: str
    paths: tuple[Path, ...]
    damage: str


class Opened(NamedTuple):
    file: Ranges | IO[bytes]  # a stream only if it is a pipe
    label: str
    paths: tuple[Path, ...]
    is_ours: bool = False  # it was opened here

    def close(self) -> None:
        if self.is_ours:
            self.file.close()


class Decoder:
    """Use it in a `with` block. Its errors name the file and the remedy."""

    def __init__(self, file: Compressed, mended: Mended | None = None) -> None:
        self._opened = opened = open_compressed(file)
        self.label, self.paths, self.damage = mended or (opened.label, opened.paths, "")
        self.ranges = opened.file if isinstance(opened.file, Ranges) else None
        try:
            with self.reading():
                self.reader = Reader(opened.file)
        except BaseException:
            opened.close()
            raise

    @property
    def promise(self) -> Promise:
        return self.reader.promise

    def stored(self, threads: int = 1, decode_flac: bool = True, annotations: bool = True) -> Source:
        """The samples as they are stored, with the bytes that restore the original files.

        Restoring needs the bytes of a stored FLAC file, but not its samples. Without `annotations`, the annotation
        files may be left out.
        """
        reader, label = self.reader, self.label

        def items(start: int, stop: int | None) -> Items:
            with chunks.reading(label):
                yield from with_flac_signals(
                    reader.record, reader.items(start, stop, threads, annotations), decode_flac
                )

        return Source(reader.record, items, self.label, self.paths, live=not reader.seekable)

    def meant(self, events: bool = False) -> Interpreted:
        """Return the samples as the record's format interprets them. With `events`, the annotations are read too."""
        if events or not self.reader.seekable or is_laid_out(self.reader.record):
            return interpreted(explained(self.stored(annotations=events), self.promise), events)
        return replace(self._meant, notes=list(self._meant.notes))

    @cached_property
    def _meant(self) -> Interpreted:
        """Reading such samples adds no notes, so they can be read again and again."""
        return interpreted(explained(self.stored(annotations=False), self.promise), False)

    def frames(self, start: int, stop: int) -> Iterator[Block]:
        """Stored frames alone. Signals that are kept as FLAC files are invalid."""
        with self.reading():
            blocks = with_flac_signals(self.reader.record, self.reader.frames(start, stop), decode=False)
            yield from cast(Iterator[Block], blocks)

    def parts(self, first: int = 0, end: int | None = None) -> Iterator[PlacedPart]:
        """Yield the parts of the blocks that overlap a span of frames."""
        record = self.reader.record
        with self.reading():
            for chunk, block in self.reader.touching(first, end):
                if not isinstance(block, CodedBlock):
                    continue
                signals, position = coded_signals(record, block.start), 0
                numbers = record.channel_numbers(record.segment_at(block.start))
                for part in block.parts:
                    known_payload(part)
                    signal = signals[position]
                    count, start = block.frames * signal.per_frame, block.start * signal.per_frame
                    yield PlacedPart(chunk, numbers[position], signal, part, count, start)
                    position += part.channels

    def reading(self) -> chunks.reading:
        return chunks.reading(self.label)

    def close(self) -> None:
        self._opened.close()

    def __enter__(self) -> "Decoder":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def explained(stored: Source, promise: Promise) -> Source:
    """Add to a stored record the facts from its header, and the lossy mark for the file's promise."""
    return replace(stored, record=marked(described(stored.record), promise))


def timed_record(decoder: Decoder) -> Record:
    """The record on its time axis, with its exact start. It is as stored if it has none, or is read from a pipe."""
    if decoder.reader.seekable:
        with contextlib.suppress(OutputError):
            return decoder.meant().record
    return explained(decoder.stored(), decoder.promise).record


def open_compressed(file: Compressed) -> Opened:
    if isinstance(file, Ranges):
        return Opened(file, file.label, file.paths)
    if isinstance(file, bytes | bytearray | memoryview):
        return Opened(InMemory(bytes(file), UNNAMED), UNNAMED, ())
    if not isinstance(file, str | os.PathLike):
        with reported(stream_label(file)):
            given = ranges_of(file)
        return open_compressed(given) if given else Opened(file, stream_label(file), stream_paths(file))
    with reported(str(file)):
        if not is_url(file) and not os.path.isfile(file):  # noqa: PTH113
            return Opened(Path(file).open("rb"), str(file), (Path(file),), is_ours=True)  # noqa: SIM115
    ranges = open_ranges(file)
    return Opened(ranges, ranges.label, ranges.paths, is_ours=True)
