"""Records in memory: NumPy arrays and wfdb.Record, to and from a Source."""

import datetime
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ecgzip.codec.options import Options, gains_of, listed, make_plan
from ecgzip.errors import EcgzipWarning, InputError, UsageError, WrongType
from ecgzip.formats.interpreting import described, interpreted
from ecgzip.formats.table import FALLBACK
from ecgzip.model import views
from ecgzip.model.heading import Heading
from ecgzip.model.interleaving import physical_table
from ecgzip.model.marks import for_excerpt, rounded
from ecgzip.model.record import (
    INVALID,
    Block,
    Interpreted,
    Items,
    Reals,
    Record,
    Samples,
    Segment,
    Signal,
    Source,
)
from ecgzip.model.units import Amount
from ecgzip.record.arguments import check, checked, is_list


@dataclass(frozen=True, eq=False)
class Recording:
    """The samples of a record in memory, as `decompress` and `Archive.read` give them. It holds no annotations.

    Attributes
    ----------
    channels : sequence of numpy.ndarray
        An int32 array in ADC units for each signal, with `frames * per_frame` samples.
    fs : float
        The number of frames per second, in Hz.
    signals : sequence of Signal
        The name, units, gain and baseline of each channel.
    name : str
        The record's name.
    comments : sequence of str
        The comment lines of its header.
    start_time : datetime.time or None
        The time of day of the first frame, with its zone if that is known.
    start_date : datetime.date or None
        The date of the first frame.
    INVALID : int
        The value of an invalid sample in `channels` and `samples`.
    """

    channels: Sequence[Samples]
    fs: float  # frames a second; a signal has `per_frame` samples in each
    signals: Sequence[Signal]
    name: str = "record"
    comments: Sequence[str] = ()
    start_time: datetime.time | None = None  # with its zone, if that is known
    start_date: datetime.date | None = None

    INVALID = INVALID

    @property
    def frames(self) -> int:
        """The number of frames. The duration is `frames / fs` seconds."""
        return len(self.channels[0]) // self.signals[0].per_frame if self.signals else 0

    @property
    def samples(self) -> Samples:
        """The samples in ADC units, as an int32 array with a column for each channel. An invalid one is `INVALID`.

        Raises
        ------
        UsageError
            If the channels differ in rate. Use `channels` for such a record.
        """
        return self._table(self.channels).astype(np.int32, copy=False)

    @property
    def physical(self) -> Reals:
        """The values in the units of `signals`, as a float64 array with a column for each channel.

        An invalid sample is NaN. An uncalibrated channel has WFDB's default gain of 200.

        Raises
        ------
        UsageError
            If the channels differ in rate. Use `channels` for such a record.
        """
        if not self.channels or any(np.asarray(channel).dtype != np.int32 for channel in self.channels):
            return self._table(list(map(Signal.physical, self.signals, self.channels)))
        self._refuse_ragged(self.channels)
        return physical_table(self.channels, self.signals)

    def _table(self, columns: Sequence[Any]) -> Any:
        self._refuse_ragged(columns)
        return np.stack(columns, axis=1) if columns else np.empty((0, 0))

    def _refuse_ragged(self, columns: Sequence[Any]) -> None:
        if len({len(column) for column in columns}) > 1:
            raise UsageError("its channels differ in rate, so they make no table", "use .channels", subject=self.name)

    @classmethod
    @checked
    def from_array(
        cls,
        samples: ArrayLike,
        fs: float,
        gain: float | Sequence[float] | None = None,
        *,
        names: str | Sequence[str] | None = None,
        units: str | Sequence[str] | None = None,
        channels_first: bool = False,
    ) -> "Recording":
        """Make a recording from an array. Notes are issued as `EcgzipWarning`.

        Parameters
        ----------
        samples : array_like
            Integers in ADC units, or floats in physical units, with a column for each channel. NaN and masked samples
            are invalid.
        fs : float
            The sampling rate in Hz.
        gain : float or list of float, optional
            ADC units per physical unit, for all channels or for each. Floats are rounded to its steps, and do not need
            it if they have a common step.
        names : str or list of str, optional
            The channel names. By default a DataFrame's column titles are used.
        units : str or list of str, optional
            The physical unit, for all channels or for each. It is "mV" by default.
        channels_first : bool
            Whether the array has a row for each channel instead.

        Returns
        -------
        Recording
            The samples as integers.

        Raises
        ------
        UsageError
            If floats have no common step and there is no `gain`, or an argument does not fit the array.
        """
        options: Options = {"gain": gain, "names": names, "units": units, "channels_first": channels_first}
        make_plan({**options, "fs": fs})
        source = array_source(samples, fs, options)
        if stepless := [signal.name for signal in source.record.channels if signal.rounded]:
            raise UsageError(f"the values of {stepless[0]} have no common step", "pass gain= to round them")
        for note in source.notes:
            warnings.warn(note, EcgzipWarning, stacklevel=3)
        return read_whole(source)

    @classmethod
    @checked
    def from_wfdb(cls, record: Any) -> "Recording":
        """Make a recording from an object of the wfdb package.

        Parameters
        ----------
        record : wfdb.Record or wfdb.MultiRecord
            A record with digital or physical signals. Segments that differ in gain are brought to a common step.

        Returns
        -------
        Recording
            Its samples, signals, comments and start.

        Raises
        ------
        UsageError
            If `record` is of another type, or has no samples, or has physical ones without `adc_gain` and `baseline`.
        """
        from ecgzip.formats.wfdb.library import at_one_scale

        if not hasattr(record, "d_signal") and not hasattr(record, "seg_len"):
            raise WrongType(f"record must be a wfdb.Record or a wfdb.MultiRecord, not {type(record).__name__}")
        return read_whole(at_one_scale(library_source(record)))

    def to_wfdb(self) -> Any:
        """Convert the recording to an object of the wfdb package.

        A signal with a negative gain is inverted, because wfdb cannot write such a gain. Its physical values stay the
        same. If a baseline has to be rounded, an `EcgzipWarning` says so.

        Returns
        -------
        wfdb.Record
            It has the samples in ADC units in `d_signal`, or in `e_d_signal` if a signal has several samples per frame.
        """
        from ecgzip.formats.wfdb.library import as_wfdb_record

        return as_wfdb_record(self.name, self.fs, self.signals, self.channels, _heading(self))


def _heading(recording: Recording) -> Heading:
    return replace(Heading.starting(recording.start_time, recording.start_date), comments=tuple(recording.comments))


def recording_source(recording: Recording) -> Source:
    if not is_list(recording.signals) or not all(isinstance(signal, Signal) for signal in recording.signals):
        raise WrongType("a Recording's signals must be a list with a Signal for each channel")
    if len(recording.channels) != len(recording.signals):
        raise UsageError(f"it has {len(recording.channels)} channels, but not as many signals", subject=recording.name)
    check("fs", recording.fs)
    frames = recording.frames
    channels = [np.asarray(channel) for channel in recording.channels]
    wanted = [(np.dtype(np.int32), (frames * signal.per_frame,)) for signal in recording.signals]
    if [(channel.dtype, channel.shape) for channel in channels] != wanted:
        raise UsageError("each signal needs one int32 array, of frames × per_frame samples", subject=recording.name)
    segment = Segment(frames=frames, signals=tuple(replace(signal, offset=0) for signal in recording.signals))
    record = Record(
        kind=FALLBACK.name,
        name=recording.name,
        rate=float(recording.fs),
        segments=(segment,),
        heading=_heading(recording),
    )
    if fault := record.fault():
        raise InputError(fault, subject=recording.name)

    def items(start: int, stop: int | None) -> Items:
        if frames:
            yield Block(0, frames, [np.ascontiguousarray(channel) for channel in channels])

    return Source(record, items, recording.name)


def array_source(given: ArrayLike, fs: float, options: Options, like: Sequence[Signal] = ()) -> Source:
    """`like` are the signals that an archive has for it."""
    from ecgzip.record.arrays import Column, columns_of, table_of, turned_hint

    table = table_of(given, is_turned := bool(options.get("channels_first")))
    names, titles = listed(options.get("names")), list(getattr(given, "columns", ()))  # as a DataFrame has
    names = names or titles * (not is_turned and all(isinstance(title, str) for title in titles))
    columns = columns_of(table, gains_of(options), names, listed(options.get("units")), like)
    promise = make_plan(options).promise
    if promise.terms() and all(Amount.parse(amount).units for amount in (promise.max_error, promise.rms) if amount):
        # Such a target is about the values, so it has to cover their rounding.
        columns = [
            Column(replace(column.signal, rounded=True), column.samples) if column.is_rounded else column
            for column in columns
        ]
    given_comments = options.get("comments")
    texts = [given_comments] if isinstance(given_comments, str) else [] if given_comments is None else given_comments
    comments = [line.strip() for text in texts for line in text.splitlines() or [""]]
    channels, signals = [column.samples for column in columns], [column.signal for column in columns]
    source = recording_source(Recording(channels, fs, signals, comments=comments))
    for note in filter(None, (turned_hint(table, is_turned), *(column.note for column in columns))):
        source.note(note)
    return replace(source, record=rounded(source.record, [column.is_rounded for column in columns]))


def library_source(record: Any) -> Source:
    """Of a wfdb.Record or a wfdb.MultiRecord."""
    from ecgzip.formats.wfdb.library import signals_of, source_of

    facts = record.record_name or "record", tuple(record.comments or ()), record.base_time, record.base_date
    if hasattr(record, "seg_len"):
        source = source_of(record, _heading(Recording([], 0, [], *facts)))
    else:
        signals, channels = signals_of(record)
        source = recording_source(Recording(channels, float(record.fs or 0), signals, *facts))
    return replace(source, record=described(source.record))


def read_whole(source: Source) -> Recording:
    """All the samples of an input."""
    return gather(interpreted(source, events=False))


def gather(meant: Interpreted) -> Recording:
    """All the samples, as one segment without skew."""
    source = views.joined(meant)
    record, blocks = source.record, list(source.blocks())
    if len(blocks) == 1:
        return _recording(blocks[0].channels, record, record.channels, record.heading)
    channels = [
        np.concatenate([block.channels[number] for block in blocks] or [np.empty(0, np.int32)])
        for number in range(len(record.channels))
    ]
    return _recording(channels, record, record.channels, record.heading)


def block_recordings(meant: Interpreted) -> Iterator[tuple[int, Recording]]:
    """Each block with its first frame, its own start, and its own segment's signals."""
    source = views.deskewed(meant)
    record, heading = source.record, for_excerpt(source.record.heading)
    for block in source.blocks():
        segment = record.segments[record.segment_at(block.start)]
        later = heading.later(block.start / record.rate + segment.shift)
        yield block.start, _recording(block.channels, record, segment.signals, later)


def _recording(channels: Sequence[Samples], record: Record, signals: Sequence[Signal], heading: Heading) -> Recording:
    return Recording(
        channels, record.rate, signals, record.name, heading.comments, heading.start_time, heading.start_date
    )
