"""An open .ecgz file."""

import contextlib
import datetime
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from ecgzip.codec.decoder import Compressed, Decoder, explained, timed_record
from ecgzip.codec.options import Channels, Time
from ecgzip.codec.preparation import selected
from ecgzip.codec.reports.physical import Largest, difference
from ecgzip.container import chunks
from ecgzip.errors import CheckError, EcgzipWarning, UsageError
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
    """One compressed record that is open for reading, as `ecgzip.open` or a `Collection` gives it.

    Use it in a `with` block. It can be shared by threads, used after a fork, and pickled, unless it comes from a pipe,
    which can be read only once. A frame is one instant of all channels, and holds `per_frame` samples of each signal.

    Parameters
    ----------
    file : path, URL, bytes or binary stream
        An .ecgz file.
    resolve : callable, optional
        It turns the name of an original, as given to `check` or `largest_error`, into something that can be read.
        `ecgzip.open` and a `Collection` pass one that understands PACK/NAME.

    Raises
    ------
    InputError
        If the file cannot be read.
    DamagedError, UnsupportedError
        If its description is damaged, or a newer ecgzip wrote it.
    """

    @checked
    def __init__(self, file: Compressed, resolve: Callable[[Input], Input] | None = None) -> None:
        self._decoder, self._resolve = Decoder(file), resolve

    @property
    def name(self) -> str:
        """The name that is stored in the record, such as "100"."""
        return self._decoder.reader.record.name

    @property
    def fs(self) -> float:
        """The number of frames per second, in Hz. A signal's sampling rate is `fs * per_frame`."""
        return self._decoder.reader.record.rate

    @property
    def frames(self) -> int | None:
        """The number of frames, including gaps. It is None only for a pipe whose length is not known yet."""
        return self._timed.frames if self._decoder.reader.seekable else self._decoder.reader.record.frames

    @property
    def signals(self) -> tuple[Signal, ...]:
        """A `Signal` for each channel, with its name, units, gain and baseline."""
        return self._explained.channels

    @property
    def lossy(self) -> bool:
        """Whether the samples differ from the original ones, through this compression or an earlier one."""
        return bool(lossy_steps(self._explained.heading))

    @property
    def comments(self) -> tuple[str, ...]:
        """The comment lines of the header. They may identify a patient."""
        return self._explained.heading.comments

    @property
    def start_time(self) -> datetime.time | None:
        """The time of day of the first frame, with its zone if that is known, or None.

        For an EDF+ record from a pipe, only the results of `read` and `blocks` have the fraction of a second.
        """
        return self._timed.heading.start_time

    @property
    def start_date(self) -> datetime.date | None:
        """The date of the first frame, or None if the record does not state it."""
        return self._timed.heading.start_date

    @cached_property
    def _timed(self) -> Record:
        return timed_record(self._decoder)

    @property
    def _explained(self) -> Record:
        return explained(self._decoder.stored(), self._decoder.promise).record

    @checked
    def read(self, channels: Channels | None = None, start: Time | None = None, stop: Time | None = None) -> Recording:
        """Read some or all of the samples, decoding only what they need. Notes are issued as `EcgzipWarning`.

        Parameters
        ----------
        channels : list of str or int, optional
            Channel names, or numbers counted from 0, in the order wanted. All channels by default.
        start, stop : float or str, optional
            The span, in seconds or as text such as "5min". It is widened to whole frames, and ends with the record.
            The whole record by default.

        Returns
        -------
        Recording
            The record's segments joined into one, with invalid samples in the gaps. If you give `channels`, its frames
            follow the rate of those channels, which may be higher than `fs`.

        Raises
        ------
        UsageError
            If a channel or the span is not in the record, or a channel's gain changes between segments. `blocks` can
            read such a channel.
        DamagedError
            If the part that is read is damaged.
        """
        return _gathered(selected(self._decoder.meant(), channels, start, stop, finest=channels is not None))

    @checked
    def window(self, first_frame: int, frames: int, channels: Channels | None = None) -> Recording:
        """Read a fixed number of frames, decoding only what they need.

        Parameters
        ----------
        first_frame : int
            The first frame to read, counted from 0. Gaps count.
        frames : int
            How many frames to read.
        channels : list of str or int, optional
            Channel names, or numbers counted from 0, in the order wanted. All channels by default.

        Returns
        -------
        Recording
            It has exactly `frames` frames.

        Raises
        ------
        UsageError
            If the window is empty or reaches beyond the record, or a channel is not in the record.
        DamagedError
            If the part that is read is damaged.
        """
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
        """The names that `annotations` takes: the suffix of each annotation file, and "events" for EDF+ events."""
        return list(self._annotations)

    @checked
    def annotations(self, annotator: str | None = None) -> Labels:
        """Read one set of annotations. Notes are issued as `EcgzipWarning`.

        Parameters
        ----------
        annotator : str, optional
            One of `annotators`, such as "atr". By default it is the EDF+ events, or else the only annotation file.

        Returns
        -------
        Labels
            The annotations in order of time, with `samples` as frame numbers and `times` in seconds. It is empty if you
            name no annotator and the record has none.

        Raises
        ------
        UsageError
            If there is no such annotator, or you name none and there are several annotation files.
        DamagedError
            If the part that is read is damaged.
        """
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
        """Read the samples one block at a time, in memory that does not grow with the record.

        Unlike `read`, it also reads a record whose segments differ in gain.

        Parameters
        ----------
        channels : list of str or int, optional
            Channel names, or numbers counted from 0, in the order wanted. All channels by default.
        start, stop : float or str, optional
            The span, in seconds or as text such as "5min". It is widened to whole frames, and ends with the record.
            The whole record by default.

        Yields
        ------
        first_frame : int
            The number of the block's first frame.
        recording : Recording
            The block's samples, with its own start time and the signals of its segment.

        Raises
        ------
        UsageError
            If a channel or the span is not in the record.
        DamagedError
            If the part that is read is damaged.
        """
        return block_recordings(selected(self._decoder.meant(), channels, start, stop))

    def info(self) -> dict[str, Any]:
        """Describe the file. This checks every checksum, but decodes no samples.

        Returns
        -------
        dict
            What `ecgzip inspect --json` prints, such as the promise, the signals and the sizes in bytes.

        Raises
        ------
        DamagedError
            If a checksum is wrong.
        """
        from ecgzip.codec.reports.description import describe

        return describe(self._decoder)

    def patient(self) -> dict[str, str]:
        """Read the patient fields of a hospital file, such as DICOM or MUSE XML.

        Returns
        -------
        dict of str to str
            The fields, under the names that the file's format gives them. It is empty if the file is not stored
            exactly, and for other formats, whose `comments` may name a patient instead.

        Raises
        ------
        DamagedError
            If the part that is read is damaged.
        """
        source, row = self._decoder.stored(), FORMATS[self._decoder.reader.record.kind]
        if not row.patient_fields or not source.record.exact:
            return {}
        from ecgzip.formats.embedded.rebuild import stored_text

        return row.patient_fields(stored_text(source), source.label)

    def verify(self) -> None:
        """Decode the whole record, and compare it with the stored hashes. It returns nothing if all is well.

        Raises
        ------
        DamagedError
            If it does not decode to what was encoded.
        UnsupportedError
            If a part of it needs a newer ecgzip.
        """
        for _ in self._decoder.stored().items(0, None):
            pass

    @checked
    def check(self, record: Input) -> list[Errors]:
        """Compare the decoded samples with the original, and check that the promise is kept.

        Parameters
        ----------
        record : path, array, Recording, wfdb.Record or Archive
            The original record. A lossless .ecgz file, or PACK/NAME in a lossless pack, may stand for it.

        Returns
        -------
        list of Errors
            For each channel, the largest and the RMS error in ADC units, and the PRDs in percent.

        Raises
        ------
        CheckError
            If the promise is broken, or `record` is not the record that was compressed.
        InputError
            If the original cannot be read.
        DamagedError
            If the part that is read is damaged.
        """
        from ecgzip.codec.reports.comparison import check_against, check_text

        source, promise = self._decoder.stored(), self._decoder.promise
        with self._as_reference(record) as original:
            if source.record.exact and (text := as_text(source.record, original)):
                check_text(source, *text)
                return [NO_ERRORS] * len(source.record.channels)
            return check_against(source, promise, original_of(source, promise, original))

    @checked
    def largest_error(self, record: Input) -> Largest | None:
        """Find the sample that differs most from the original.

        If many samples have the same error, as they do under `max_error`, it is the one with the highest RMS error in
        the 0.6 s around it.

        Parameters
        ----------
        record : path, array, Recording, wfdb.Record or Archive
            The original record. A lossless .ecgz file, or PACK/NAME in a lossless pack, may stand for it.

        Returns
        -------
        Largest or None
            A named tuple of the `error` and its `units`, the `channel` number and its `name`, and the `seconds` from
            the record's start. It is None if no sample differs.

        Raises
        ------
        CheckError
            If `record` has another length, rate or number of channels, or if other samples of it are invalid.
        InputError
            If the original cannot be read.
        DamagedError
            If the part that is read is damaged.
        """
        source = self._decoder.stored(annotations=False)
        with self._as_reference(record) as given:
            original = original_of(source, self._decoder.promise, given)
            largest, mismatch = difference(source, original)
        if mismatch:
            cause = f"it cannot be compared with {original.label}: {mismatch}"
            raise CheckError(cause, "give the record that was compressed", subject=source.label)
        return largest

    def _as_reference(self, record: Input) -> contextlib.AbstractContextManager[Input]:
        from ecgzip.record.decode import as_input

        if isinstance(record, Archive):
            record = record.__reduce__()[1][0]
        return as_input(self._resolve(record) if self._resolve else record, is_reference=True)

    def vertices(self) -> Iterator[tuple[int, Samples, Samples]]:
        """Read the points that a vertex algorithm, such as "sapa2", has kept. There is one item for a block's channel.

        Yields
        ------
        channel : int
            The channel's number, counted from 0.
        samples : numpy.ndarray
            The sample numbers of the vertices, counted from the record's start.
        values : numpy.ndarray
            Their values in ADC units.

        Raises
        ------
        UsageError
            If the record was compressed by an algorithm that has no vertices.
        DamagedError
            If the part that is read is damaged.
        """
        from ecgzip.payloads.vertices.part import decode_polyline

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
        """Close the file. The end of a `with` block does this too."""
        self._decoder.close()

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle names the file or the URL, and holds the bytes of anything else."""
        if not self._decoder.ranges:
            raise UsageError("a pipe cannot be pickled", "save it to a file first", subject=self._decoder.label)
        return Archive, (self._decoder.ranges, self._resolve)

    def __enter__(self) -> "Archive":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _gathered(source: Interpreted) -> Recording:
    recording = gather(source)
    for note in source.notes:
        warnings.warn(note, EcgzipWarning, stacklevel=4)
    return recording
