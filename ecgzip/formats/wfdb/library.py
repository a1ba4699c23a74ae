"""The wfdb package's Record, to and from signals and their samples."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from ecgzip.errors import EcgzipWarning, InputError, UsageError
from ecgzip.formats.sample_bytes import BITS, invalid_mark, valid_range
from ecgzip.formats.wfdb.baselines import ROUNDING, has_fractional_baseline
from ecgzip.formats.wfdb.header import comments_of, plain_name, plain_units
from ecgzip.formats.wfdb.naming import with_storage
from ecgzip.model import marks
from ecgzip.model.heading import Heading
from ecgzip.model.record import GAP, HIGHEST, INVALID, Block, Items, Record, Samples, Segment, Signal, Source
from ecgzip.model.views import in_one_unit


def signals_of(record: Any) -> tuple[list[Signal], list[Samples]]:
    """Return the signals and samples of a wfdb.Record with digital or physical signals."""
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
                f"signal {number} of the wfdb.Record is not whole ADC units within its format",
                "read it with physical=False and smooth_frames=False, or round it",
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
    return signals, channels


def source_of(multi: Any, heading: Heading) -> Source:
    """Make a Source from a wfdb.MultiRecord whose segments have been read."""
    name = multi.record_name or "record"
    if not multi.segments:
        raise UsageError("the wfdb.MultiRecord has no signals", "read it with wfdb.rdrecord", subject=name)
    segments, samples = [], []
    for segment_name, frames, part in zip(multi.seg_name, multi.seg_len, multi.segments, strict=True):
        if part is not None and not frames:  # the layout, which only names the channels
            signals, channels = [Signal(name=label or "", file=GAP) for label in part.sig_name], list[Samples]()
        else:
            signals, channels = signals_of(part) if part is not None and part.n_sig else ([], [])
        segment_heading = Heading(comments=tuple(part.comments or ()) if signals else ())
        segments.append(
            Segment(
                name=segment_name if signals else GAP,
                frames=int(frames),
                signals=tuple(signals),
                heading=segment_heading,
            )
        )
        samples.append(channels)
    record = Record(
        kind="wfdb", name=name, rate=float(multi.fs or 0), segments=tuple(segments), segmented=True, heading=heading
    )
    if record.has_layout:  # with the scales and rates of the samples as they were read
        layout = [replace(record.versions(n)[0], file=GAP, format=0) for n in range(len(record.channels))]
        record = replace(record, segments=(replace(segments[0], signals=tuple(layout)), *segments[1:]))
    if fault := record.fault():
        raise InputError(fault, subject=name)
    blocks = [
        Block(first, segment.frames or 0, channels)
        for first, segment, channels in zip(record.starts, segments, samples, strict=True)
        if channels
    ]
    return Source(record, lambda start, stop: iter(blocks), name)


def at_one_scale(source: Source) -> Source:
    """If a channel's gain or baseline changes between segments, convert its samples to a step common to them all."""
    source = in_one_unit(source)
    record = source.record
    gains = [_common_gain(record.versions(number)) for number in range(len(record.channels))]

    def rescaled(signal: Signal, number: int) -> Signal:
        if (gain := gains[number]) is None:
            return signal
        return replace(signal, gain=gain, baseline=0.0, zero=0, resolution=32, low=-HIGHEST, high=HIGHEST)

    def in_steps(samples: Samples, signal: Signal, gain: float | None) -> Samples:
        if gain is None:
            return samples
        values = np.where(samples == INVALID, 0, samples - signal.baseline) * round(gain / signal.gain)
        if np.abs(values).max() > HIGHEST:
            raise UsageError(
                f"the gains of {signal.name} in its segments have no common step that fits 32 bits",
                "give the wfdb.MultiRecord itself to compress or encode, which keep its segments",
                subject=source.label,
            )
        return np.where(samples == INVALID, INVALID, values).astype(np.int32)

    def items(start: int, stop: int | None) -> Items:
        for block in source.blocks(start, stop):
            index = record.segment_at(block.start)
            segment_gains = [gains[number] for number in record.channel_numbers(index)]
            yield block._replace(
                channels=list(map(in_steps, block.channels, record.segments[index].signals, segment_gains))
            )

    changed = record.with_headings(marks.rescaled) if any(gains) else record
    return replace(source, record=changed.with_signals(rescaled), items=items)


def _common_gain(versions: Sequence[Signal]) -> float | None:
    """The least that is a whole multiple of each; None if the scale does not change, or is unknown."""
    if len({(signal.gain, signal.baseline) for signal in versions}) < 2 or not all(signal.gain for signal in versions):
        return None
    gains = [abs(Fraction(repr(signal.gain))) for signal in versions]
    return math.lcm(*(gain.numerator for gain in gains)) / math.gcd(*(gain.denominator for gain in gains))


def as_wfdb_record(
    name: str, fs: float, signals: Sequence[Signal], channels: Sequence[Samples], heading: Heading
) -> Any:
    """wfdb writes no negative gain, so such a signal is turned round, which leaves its physical values."""
    import wfdb

    if has_fractional_baseline(signals):
        warnings.warn(f"{name}: {ROUNDING}", EcgzipWarning, stacklevel=3)
    frames = len(channels[0]) // signals[0].per_frame if signals else 0
    signals = with_storage(Segment(frames=frames, signals=tuple(signals)), plain_name(name), set()).signals
    signs = [-1 if signal.gain < 0 else 1 for signal in signals]
    digital = [
        np.where(channel == INVALID, invalid_mark(signal.format), sign * channel.astype(np.int64))
        for signal, channel, sign in zip(signals, channels, signs, strict=True)
    ]
    signals = [
        replace(signal, gain=sign * signal.gain, baseline=sign * signal.baseline, zero=sign * signal.zero)
        for signal, sign in zip(signals, signs, strict=True)
    ]
    expanded = any(signal.per_frame > 1 for signal in signals)
    record = wfdb.Record(
        record_name=plain_name(name),
        n_sig=len(signals),
        fs=fs,
        sig_len=frames,
        base_time=heading.start_time and heading.start_time.replace(tzinfo=None),
        base_date=heading.start_date,
        comments=comments_of(heading),
        d_signal=None if expanded else np.stack(digital, axis=1) if digital else np.empty((0, 0)),
        e_d_signal=digital if expanded else None,
        sig_name=[signal.name for signal in signals],
        units=[plain_units(signal.units) for signal in signals],
        file_name=[signal.file for signal in signals],
        fmt=[str(signal.format) for signal in signals],
        samps_per_frame=[signal.per_frame for signal in signals],
        adc_gain=[signal.scale for signal in signals],
        baseline=[round(signal.baseline) for signal in signals],
        adc_res=[signal.resolution for signal in signals],
        adc_zero=[signal.zero for signal in signals],
        block_size=[0] * len(signals),
    )
    if frames and signals:
        record.init_value = [int(channel[0]) for channel in digital]
        record.checksum = record.calc_checksum(expanded)
    return record
