"""An open .ecgz file."""

import contextlib
import io
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from ecgzip.container import chunks
from ecgzip.container.blocks import CodedBlock, coded_signals
from ecgzip.container.reader import Reader
from ecgzip.container.stored_flac import with_flac_signals
from ecgzip.errors import UsageError
from ecgzip.options import Channels, Time, seconds
from ecgzip.payloads import Part, Payload, known_payload
from ecgzip.records import views
from ecgzip.records.model import Items, Samples, Signal, Source
from ecgzip.records.wfdb_header import with_comment
from ecgzip.streams import reported, stream_label, stream_paths

if TYPE_CHECKING:
    from ecgzip.inputs import Input
    from ecgzip.measures import Errors
    from ecgzip.recording import Recording

Compressed = str | os.PathLike[str] | bytes | IO[bytes]


def open_stream(file: Compressed) -> tuple[contextlib.AbstractContextManager[IO[bytes]], str, tuple[Path, ...]]:
    """The stream, which closes on exit only if it was opened here; its label; its path if it has one."""
    if isinstance(file, str | os.PathLike):
        with reported(str(file)):
            return Path(file).open("rb"), str(file), (Path(file),)  # noqa: SIM115
    stream = io.BytesIO(file) if isinstance(file, bytes | bytearray | memoryview) else file
    return contextlib.nullcontext(stream), stream_label(stream), stream_paths(stream)


def selected(source: Source, channels: Channels | None, start: Time | None, stop: Time | None) -> Source:
    if channels is not None:
        source = views.only_channels(source, views.channel_numbers(source, channels))
    return views.only_frames(source, *views.frame_span(source, seconds(start), seconds(stop)))


class Archive:
    """Use it in a `with` block. A file can be read any number of times, a pipe once."""

    def __init__(self, file: Compressed) -> None:
        with contextlib.ExitStack() as stack:
            opened, self._label, self._paths = open_stream(file)
            stream = stack.enter_context(opened)
            with self._reading():
                self._reader = Reader(stream)
            self._stack = stack.pop_all()

    @property
    def name(self) -> str:
        return self._reader.record.name

    @property
    def fs(self) -> float:
        """Frames a second."""
        return self._reader.record.rate

    @property
    def frames(self) -> int | None:
        """None only while a stream of unknown length is being read."""
        return self._reader.record.frames

    @property
    def signals(self) -> tuple[Signal, ...]:
        return self._reader.record.channels

    @property
    def lossy(self) -> bool:
        return bool(self._reader.promise.remark())

    def read(
        self, channels: Channels | None = None, start: Time | None = None, stop: Time | None = None
    ) -> "Recording":
        """Some or all of the samples. Only the blocks that hold them are read."""
        from ecgzip.recording import gather

        source = selected(self._source(), channels, start, stop)
        heading = with_comment(source.record.heading, self._reader.promise.remark())
        return gather(replace(source, record=replace(source.record, heading=heading)))

    def blocks(
        self, channels: Channels | None = None, start: Time | None = None, stop: Time | None = None
    ) -> Iterator[tuple[int, "Recording"]]:
        """The same a block at a time, with its first frame: for long records, and for segments that differ."""
        from ecgzip.recording import block_recordings

        return block_recordings(selected(self._source(), channels, start, stop))

    def info(self) -> dict[str, Any]:
        """What `inspect --json` prints. Every checksum is checked, but no sample decoded."""
        from ecgzip.report import describe

        with self._reading():
            return describe(self._reader)

    def verify(self) -> None:
        """Decode everything, and raise DamagedError unless it is what was encoded."""
        for _ in self._source().items(0, None):
            pass

    def check(self, record: "Input") -> list["Errors"]:
        """Each channel's errors against the original. Raises CheckError if the promise is not kept."""
        from ecgzip.comparison import check_against

        return check_against(self._source(), self._reader.promise, record)

    def vertices(self) -> Iterator[tuple[int, Samples, Samples]]:
        """For each block and channel: the channel's number, and its vertices' sample numbers and values."""
        from ecgzip.payloads.vertices import decode_polyline

        found = False
        for chunk, number, _, part, count, start in self._parts():
            if part.payload in (Payload.FIXED_VERTICES, Payload.ENTROPY_VERTICES):
                with self._reading(), chunks.inside(chunk):
                    line, found = decode_polyline(part, count, start), True
                yield number, line.times.astype("i8") + start, line.values
        if not found:
            raise UsageError(f"{self._label}: it has no vertices, being coded by {self._reader.promise.algorithm}")

    def close(self) -> None:
        self._stack.close()

    def __enter__(self) -> "Archive":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        with reported(self._label), chunks.reading(self._label):
            yield

    def _parts(
        self, first: int = 0, end: int | None = None
    ) -> Iterator[tuple[chunks.Chunk, int, Signal, Part, int, int]]:
        """The parts in a span: the chunk, the first channel's number and signal, the part, its length and start."""
        record = self._reader.record
        with self._reading():
            for chunk, block in self._reader.touching(first, end):
                if not isinstance(block, CodedBlock):
                    continue
                signals, position = coded_signals(record, block.start), 0
                numbers = record.channel_numbers(record.segment_at(block.start))
                for part in block.parts:
                    known_payload(part)
                    signal = signals[position]
                    count, start = block.frames * signal.per_frame, block.start * signal.per_frame
                    yield chunk, numbers[position], signal, part, count, start
                    position += part.channels

    def _source(self, threads: int = 1, decode_flac: bool = True) -> Source:
        reader = self._reader

        def items(start: int, stop: int | None) -> Items:
            with self._reading():
                yield from with_flac_signals(reader.record, reader.items(start, stop, threads), decode_flac)

        return Source(reader.record, items, self._label, self._paths, live=not reader.seekable)
