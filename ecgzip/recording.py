"""Records in memory: NumPy arrays and wfdb.Record, to and from a Source."""

import contextlib
import datetime
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ecgzip.errors import InputError, UsageError
from ecgzip.formats.excerpts import require_continuous
from ecgzip.formats.table import FALLBACK
from ecgzip.model import views
from ecgzip.model.record import (
    HIGHEST,
    INVALID,
    Block,
    Heading,
    Items,
    Reals,
    Record,
    Samples,
    Segment,
    Signal,
    Source,
)


@dataclass(frozen=True, eq=False)
class Recording:
    """Samples in ADC units, one int32 array a signal. An invalid sample is `Recording.INVALID`."""

    channels: Sequence[Samples]
    fs: float  # frames a second; a signal has `per_frame` samples in each
    signals: Sequence[Signal]
    name: str = "record"
    comments: Sequence[str] = ()
    start_time: datetime.time | None = None
    start_date: datetime.date | None = None

    INVALID = INVALID

    @property
    def frames(self) -> int:
        return len(self.channels[0]) // self.signals[0].per_frame if self.signals else 0

    @property
    def samples(self) -> Samples:
        """A table with one column a channel."""
        return self._table(self.channels).astype(np.int32, copy=False)

    @property
    def physical(self) -> Reals:
        """The same table in physical units, NaN where invalid."""
        return self._table(list(map(Signal.physical, self.signals, self.channels)))

    def _table(self, columns: Sequence[Any]) -> Any:
        if len({len(column) for column in columns}) > 1:
            raise UsageError(f"{self.name}: its channels differ in rate, so they make no table; use .channels")
        return np.stack(columns, axis=1) if columns else np.empty((0, 0))

    @classmethod
    def from_array(cls, samples: ArrayLike, fs: float, gain: float | None = None) -> "Recording":
        """From integers in ADC units: one channel, or a column a channel. Masked samples are invalid."""
        table = np.asarray(samples)
        if table.dtype.kind not in "iu" or table.ndim not in (1, 2):
            raise UsageError("samples must be a 1-D or 2-D array of integers in ADC units; scale and round them first")
        if table.size and (table.min() < INVALID or table.max() > HIGHEST):
            raise UsageError("samples must fit 32 bits")
        limits = np.iinfo(table.dtype)
        low, high = max(limits.min, -HIGHEST), min(limits.max, HIGHEST)
        signal = Signal(gain=gain or 0.0, resolution=min(limits.bits, 32), low=low, high=high, counts=True)
        table = table.astype(np.int32)
        if np.ma.is_masked(samples):
            table[np.ma.asarray(samples).mask] = INVALID
        channels = [np.ascontiguousarray(column) for column in (table.T if table.ndim == 2 else [table])]
        return cls(channels, fs, [replace(signal, name=f"ch{number}") for number in range(len(channels))])

    @classmethod
    def from_wfdb(cls, record: Any) -> "Recording":
        """From a wfdb.Record with digital or physical signals."""
        from ecgzip.formats.wfdb.library import signals_of

        signals, channels = signals_of(record)
        name, comments = record.record_name or "record", tuple(record.comments or ())
        return cls(channels, float(record.fs or 0), signals, name, comments, record.base_time, record.base_date)

    def to_wfdb(self) -> Any:
        """A wfdb.Record with `d_signal`, or with `e_d_signal` if a signal has several samples a frame."""
        from ecgzip.formats.wfdb.library import as_wfdb_record

        record = as_wfdb_record(self.name, self.fs, self.signals, self.channels)
        record.base_time, record.base_date, record.comments = self.start_time, self.start_date, list(self.comments)
        return record


def recording_source(recording: Recording) -> Source:
    frames, clock = recording.frames, recording.start_time
    channels = [np.asarray(channel) for channel in recording.channels]
    wanted = [(np.dtype(np.int32), (frames * signal.per_frame,)) for signal in recording.signals]
    if [(channel.dtype, channel.shape) for channel in channels] != wanted:
        raise UsageError(f"{recording.name}: each signal needs one int32 array, of frames × per_frame samples")
    heading = Heading(
        comments=tuple(recording.comments),
        time=clock.hour * 3600 + clock.minute * 60 + clock.second + clock.microsecond / 1e6 if clock else None,
        date=recording.start_date.isoformat() if recording.start_date else "",
    )
    segment = Segment(frames=frames, signals=tuple(replace(signal, offset=0) for signal in recording.signals))
    record = Record(
        kind=FALLBACK.name, name=recording.name, rate=float(recording.fs), segments=(segment,), heading=heading
    )
    if fault := record.fault():
        raise InputError(f"{recording.name}: {fault}")

    def items(start: int, stop: int | None) -> Items:
        if frames:
            yield Block(0, frames, [np.ascontiguousarray(channel) for channel in channels])

    return Source(record, items, recording.name)


def gather(source: Source) -> Recording:
    """All of a source, as one segment without skew."""
    require_continuous(source)
    source = views.joined(source)
    record, heading = source.record, source.record.heading
    blocks = list(source.blocks())
    channels = [
        np.concatenate([block.channels[number] for block in blocks] or [np.empty(0, np.int32)])
        for number in range(len(record.channels))
    ]
    time = date = None
    if heading.time is not None:
        time = (datetime.datetime.min + datetime.timedelta(seconds=heading.time % 86400)).time()
    with contextlib.suppress(ValueError):
        date = datetime.date.fromisoformat(heading.date)
    return Recording(channels, record.rate, record.channels, record.name, heading.comments, time, date)


def block_recordings(source: Source) -> Iterator[tuple[int, Recording]]:
    """Each block with its first frame, and with its own segment's signals."""
    require_continuous(source)
    record = (source := views.deskewed(source)).record
    for block in source.blocks():
        signals = record.segments[record.segment_at(block.start)].signals
        yield block.start, Recording(block.channels, record.rate, signals, record.name)
