"""The wfdb package's Record, to and from signals and their samples."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ecgzip.errors import UsageError
from ecgzip.formats.packing import BITS, invalid_mark, valid_range
from ecgzip.formats.wfdb.header import plain_name
from ecgzip.formats.wfdb.writer import with_storage
from ecgzip.model.record import INVALID, Samples, Segment, Signal
from ecgzip.model.units import ascii_units


def signals_of(record: Any) -> tuple[list[Signal], list[Samples]]:
    """Of a wfdb.Record with digital or physical signals."""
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
    return signals, channels


def as_wfdb_record(name: str, fs: float, signals: Sequence[Signal], channels: Sequence[Samples]) -> Any:
    import wfdb

    frames = len(channels[0]) // signals[0].per_frame if signals else 0
    signals = with_storage(Segment(frames=frames, signals=tuple(signals)), name).signals
    digital = [
        np.where(channel == INVALID, invalid_mark(signal.format), channel).astype(np.int64)
        for signal, channel in zip(signals, channels, strict=True)
    ]
    expanded = any(signal.per_frame > 1 for signal in signals)
    record = wfdb.Record(
        record_name=plain_name(name),
        n_sig=len(signals),
        fs=fs,
        sig_len=frames,
        d_signal=None if expanded else np.stack(digital, axis=1) if digital else np.empty((0, 0)),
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
    if frames and signals:
        record.init_value = [int(channel[0]) for channel in digital]
        record.checksum = record.calc_checksum(expanded)
    return record
