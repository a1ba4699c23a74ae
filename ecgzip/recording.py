"""Records in memory: NumPy arrays and wfdb.Record, to and from a Source."""

import contextlib
import datetime
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ecgzip.errors import InputError, UsageError
from ecgzip.records import views
from ecgzip.records.model import (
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
from ecgzip.records.wfdb_formats import BITS, invalid_mark, valid_range
from ecgzip.records.wfdb_header import plain_name
from ecgzip.units import ascii_units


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
        digital = record.e_d_signal or (None if record.d_signal is None else list(record.d_signal.T))
        physical = record.e_p_signal or (None if record.p_signal is None else list(record.p_signal.T))
        if not (digital or (physical and record.adc_gain and record.baseline)):
            raise UsageError("the wfdb.Record needs digital signals, or physical ones with adc_gain and baseline")
        columns = digital or physical or []
        shortest = record.sig_len or min(map(len, columns))

        def field(name: str, number: int, default: Any) -> Any:
            values = getattr(record, name, None)
            return default if values is None or values[number] is None else values[number]

        signals, channels = [], []
        for number, column in enumerate(columns):
            fmt = int(field("fmt", number, 32))
            low, high = valid_range(fmt := fmt if fmt in BITS else 32)
            gain, baseline = float(field("adc_gain", number, 0)), float(field("baseline", number, 0))
            values = np.asarray(column, np.float64) if digital else np.asarray(column, np.float64) * gain + baseline
            invalid = np.isnan(values) | (bool(digital) & (values == invalid_mark(fmt)))
            values = np.where(invalid, 0, values)
            if np.any(np.abs(values - np.rint(values)) > 1e-3) or np.any(np.abs(np.rint(values)) > high):
                raise UsageError(
                    f"signal {number} of the wfdb.Record is not whole ADC units within its format; "
                    "read it with physical=False and smooth_frames=False, or round it"
                )
            channels.append(np.where(invalid, INVALID, np.rint(values)).astype(np.int32))
            signal = Signal(
                name=field("sig_name", number, ""),
                units=field("units", number, "mV"),
                gain=gain,
                baseline=baseline,
                resolution=int(field("adc_res", number, 0)),
                zero=int(field("adc_zero", number, 0)),
                low=low,
                high=high,
                per_frame=max(1, len(column) // max(1, shortest)),
                format=fmt,
                file=f"{plain_name(record.record_name or 'record')}.dat",
            )
            signals.append(signal)
        name, comments = record.record_name or "record", tuple(record.comments or ())
        return cls(channels, float(record.fs or 0), signals, name, comments, record.base_time, record.base_date)

    def to_wfdb(self) -> Any:
        """A wfdb.Record with `d_signal`, or with `e_d_signal` if a signal has several samples a frame."""
        import wfdb

        from ecgzip.records.wfdb_writer import with_storage

        signals = with_storage(Segment(frames=self.frames, signals=tuple(self.signals)), self.name).signals
        digital = [
            np.where(channel == INVALID, invalid_mark(signal.format), channel).astype(np.int64)
            for signal, channel in zip(signals, self.channels, strict=True)
        ]
        expanded = any(signal.per_frame > 1 for signal in signals)
        record = wfdb.Record(
            record_name=plain_name(self.name),
            n_sig=len(signals),
            fs=self.fs,
            sig_len=self.frames,
            base_time=self.start_time,
            base_date=self.start_date,
            comments=list(self.comments),
            d_signal=None if expanded else self._table(digital),
            e_d_signal=digital if expanded else None,
            sig_name=[signal.name for signal in signals],
            units=[ascii_units(signal.units) or "NU" for signal in signals],
            file_name=[signal.file for signal in signals],
            fmt=[str(signal.format) for signal in signals],
            samps_per_frame=[signal.per_frame for signal in signals],
            adc_gain=[signal.gain or 200.0 for signal in signals],
            baseline=[round(signal.baseline) for signal in signals],
            adc_res=[signal.resolution for signal in signals],
            adc_zero=[signal.zero for signal in signals],
            block_size=[0] * len(signals),
        )
        if self.frames and signals:
            record.init_value = [int(channel[0]) for channel in digital]
            record.checksum = record.calc_checksum(expanded)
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
    record = Record(name=recording.name, rate=float(recording.fs), segments=(segment,), heading=heading)
    if fault := record.fault():
        raise InputError(f"{recording.name}: {fault}")

    def items(start: int, stop: int | None) -> Items:
        if frames:
            yield Block(0, frames, [np.ascontiguousarray(channel) for channel in channels])

    return Source(record, items, recording.name)


def gather(source: Source) -> Recording:
    """All of a source, as one segment without skew."""
    views.require_continuous(source)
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
    views.require_continuous(source)
    record = (source := views.deskewed(source)).record
    for block in source.blocks():
        signals = record.segments[record.segment_at(block.start)].signals
        yield block.start, Recording(block.channels, record.rate, signals, record.name)
