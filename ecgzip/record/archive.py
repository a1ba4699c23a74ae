"""An open .ecgz file."""

import contextlib
import datetime
import warnings
from collections.abc import Iterator
from typing import Any

from ecgzip.codec.decoder import Compressed, Decoder, explained, timed_record
from ecgzip.codec.options import Channels, Time
from ecgzip.codec.preparation import selected
from ecgzip.codec.reports.physical import Largest, largest_error
from ecgzip.container import chunks
from ecgzip.errors import EcgzipWarning, UsageError
from ecgzip.formats.table import FORMATS
from ecgzip.model.annotations import Annotation, Annotations, Labels, labels_of
from ecgzip.model.marks import lossy_steps
from ecgzip.model.measures import NO_ERRORS, Errors
from ecgzip.model.record import Interpreted, Record, Samples, Signal
from ecgzip.model.selection import only_frames
from ecgzip.payloads import Payload
from ecgzip.record.arguments import checked
from ecgzip.record.inputs import Input, as_text, original_of
from ecgzip.record.recording import Recording, block_recordings, gather
from ecgzip.system.memory import reuse_freed_memory
from ecgzip.system.threads import cached_property

reuse_freed_memory(4 << 20)  # enough for a window or a short record, and little to a caller's process

_EVENTS = "events"


class Archive:
    """Use it in a `with` block. A pipe can be read once; all else by any threads and forks, and after pickling."""

    @checked
    def __init__(self, file: Compressed) -> None:
        self._decoder = Decoder(file)

    @property
    def name(self) -> str:
        return self._decoder.reader.record.name

    @property
    def fs(self) -> float:
        """Frames a second."""
        return self._decoder.reader.record.rate

    @property
    def frames(self) -> int | None:
        """With its gaps. None only while a stream of unknown length is being read."""
        return self._timed.frames if self._decoder.reader.seekable else self._decoder.reader.record.frames

    @property
    def signals(self) -> tuple[Signal, ...]:
        return self._explained.channels

    @property
    def lossy(self) -> bool:
        """Whether this file's samples, or those that it was made from, are not the original ones."""
        return bool(lossy_steps(self._explained.heading))

    @property
    def comments(self) -> tuple[str, ...]:
        return self._explained.heading.comments

    @property
    def start_time(self) -> datetime.time | None:
        """Of a pipe, only `read` and `blocks` tell an EDF+ record's fraction of a second."""
        return self._timed.heading.start_time

    @property
    def start_date(self) -> datetime.date | None:
        return self._timed.heading.start_date

    @cached_property
    def _timed(self) -> Record:
        return timed_record(self._decoder)

    @property
    def _explained(self) -> Record:
        return explained(self._decoder.stored(), self._decoder.promise).record

    @checked
    def read(self, channels: Channels | None = None, start: Time | None = None, stop: Time | None = None) -> Recording:
        """Some or all of the samples. Only what holds them is read. Notes become EcgzipWarning."""
        return _gathered(selected(self._decoder.meant(), channels, start, stop, finest=channels is not None))

    @checked
    def window(self, first_frame: int, frames: int, channels: Channels | None = None) -> Recording:
        """The same by frame numbers. It has exactly that many frames, which all must be in the record."""
        source, first, end = (
            selected(self._decoder.meant(), channels, None, None),
            int(first_frame),
            int(first_frame + frames),
        )
        length = source.record.frames
        if 0 <= first < end <= (end if length is None else length):
            recording = _gathered(source if (first, end) == (0, length) else only_frames(source, first, end))
            if (length := first + recording.frames) == end:
                return recording
        having = "" if length is None else f", and within its {length:,}"
        raise UsageError(
            f"a window is 1 or more frames from 0 on{having}", f"not {frames} from {first}", subject=source.label
        )

    @property
    def annotators(self) -> list[str]:
        """The suffixes of its annotation files, and `events` if it holds some among its samples."""
        return list(self._annotations)

    @checked
    def annotations(self, annotator: str | None = None) -> Labels:
        """With no name: the events that it holds among its samples, or else those of its only annotation file."""
        found = self._annotations
        if annotator is None and (len(found) < 2 or _EVENTS in found):
            return labels_of(found.get(_EVENTS) or next(iter(found.values()), []), self.fs)
        if (name := (annotator or "").removeprefix(".")) not in found:
            cause = "it has several annotators" if annotator is None else f"it has no annotator '{annotator}'"
            remedy = f"choose from {', '.join(found)}" if found else "it holds no annotations"
            raise UsageError(cause, remedy, subject=self._decoder.label)
        return labels_of(found[name], self.fs)

    @cached_property
    def _annotations(self) -> dict[str, list[Annotation]]:
        source, found = self._decoder.meant(events=True), dict[str, list[Annotation]]()
        for item in source.items(0, None) if source.live else source.extras():
            if isinstance(item, Annotations):
                found.setdefault(item.annotator or _EVENTS, []).extend(item.entries)
        for note in source.notes:
            warnings.warn(note, EcgzipWarning, stacklevel=2)
        return found

    @checked
    def blocks(
        self, channels: Channels | None = None, start: Time | None = None, stop: Time | None = None
    ) -> Iterator[tuple[int, Recording]]:
        """The same a block at a time, with its first frame: for long records, and for segments that differ."""
        return block_recordings(selected(self._decoder.meant(), channels, start, stop))

    def info(self) -> dict[str, Any]:
        """What `inspect --json` prints. Every checksum is checked, but no sample decoded."""
        from ecgzip.codec.reports.description import describe

        return describe(self._decoder)

    def patient(self) -> dict[str, str]:
        """Whom an exact DICOM, MUSE, aECG or ISHNE file names. Other kinds have only their `comments`."""
        source, row = self._decoder.stored(), FORMATS[self._decoder.reader.record.kind]
        if not row.patient_fields or not source.record.exact:
            return {}
        from ecgzip.formats.embedded.rebuild import stored_text

        return row.patient_fields(stored_text(source), source.label)

    def verify(self) -> None:
        """Decode everything, and raise DamagedError unless it is what was encoded."""
        for _ in self._decoder.stored().items(0, None):
            pass

    @checked
    def check(self, record: Input) -> list[Errors]:
        """Each channel's errors against the original. Raises CheckError if the promise is not kept."""
        from ecgzip.codec.reports.comparison import check_against, check_text

        source, promise = self._decoder.stored(), self._decoder.promise
        with _as_reference(record) as original:
            if source.record.exact and (text := as_text(source.record, original)):
                check_text(source, *text)
                return [NO_ERRORS] * len(source.record.channels)
            return check_against(source, promise, original_of(source, promise, original))

    @checked
    def largest_error(self, record: Input) -> Largest | None:
        """Its size, channel and time, against the original; None if there is none."""
        source = self._decoder.stored(annotations=False)
        with _as_reference(record) as original:
            return largest_error(source, original_of(source, self._decoder.promise, original))

    def vertices(self) -> Iterator[tuple[int, Samples, Samples]]:
        """For each block and channel: the channel's number, and its vertices' sample numbers and values."""
        from ecgzip.payloads.vertices import decode_polyline

        found = False
        for chunk, number, _, part, count, start in self._decoder.parts():
            if part.payload in (Payload.FIXED_VERTICES, Payload.ENTROPY_VERTICES):
                with self._decoder.reading(), chunks.inside(chunk):
                    line, found = decode_polyline(part, count, start), True
                yield number, line.times.astype("i8") + start, line.values
        if not found:
            raise UsageError(
                f"it has no vertices, being coded by {self._decoder.promise.algorithm}", subject=self._decoder.label
            )

    def close(self) -> None:
        self._decoder.close()

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle names the file or the URL, and holds the bytes of anything else."""
        if not self._decoder.ranges:
            raise UsageError("a pipe cannot be pickled", "save it to a file first", subject=self._decoder.label)
        return Archive, (self._decoder.ranges,)

    def __enter__(self) -> "Archive":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _as_reference(record: Input) -> contextlib.AbstractContextManager[Input]:
    from ecgzip.record.decode import as_input

    return as_input(record.__reduce__()[1][0] if isinstance(record, Archive) else record, is_reference=True)


def _gathered(source: Interpreted) -> Recording:
    recording = gather(source)
    for note in source.notes:
        warnings.warn(note, EcgzipWarning, stacklevel=4)
    return recording
