"""WFDB's baselines are whole numbers of 32 bits. Those of other formats may be neither."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ecgzip.errors import OutputError
from ecgzip.model.marks import PREFIX, lossy_steps
from ecgzip.model.record import HIGHEST, INVALID, Block, Items, Samples, Signal, Source

_WHOLE = 1e-6  # ADC units: a baseline that is no further from a whole number is that number
ROUNDING = "WFDB baselines are whole numbers, so physical values move by up to half an ADC unit"


def has_fractional_baseline(signals: Iterable[Signal]) -> bool:
    return any(abs(signal.baseline - round(signal.baseline)) > _WHOLE for signal in signals)


def with_wfdb_baselines(source: Source) -> Source:
    """Shift any baseline that is too large, and its samples, by the same amount. Physical values do not change."""
    record = source.record
    signals = [signal for segment in record.segments for signal in segment.signals]
    if has_fractional_baseline(signals):
        source.note(ROUNDING)
        if lossy_steps(record.heading):
            mark = PREFIX + "then baselines rounded, by up to half an ADC unit"
            record = record.with_headings(lambda heading: heading.with_comment(mark))
    if not any(map(_offset, signals)):
        return replace(source, record=record)

    def moved(signal: Signal, _: int) -> Signal:
        if not (offset := _offset(signal)):
            return signal
        source.note(f"the baseline of {signal.name} needs more than 32 bits, so it and its samples move by {-offset}")
        zero = max(-HIGHEST, min(HIGHEST, signal.zero - offset))
        moved = replace(signal, baseline=signal.baseline - offset, zero=zero, low=-HIGHEST, high=HIGHEST)
        return replace(moved, file="", format=0, offset=0) if signal.format else moved

    def less_offset(samples: Samples, signal: Signal) -> Samples:
        if not (offset := _offset(signal)):
            return samples
        values = np.where(samples == INVALID, 0, samples - np.float64(offset))
        if np.abs(values).max() > HIGHEST:
            raise OutputError(
                f"the values of {signal.name} lie too far from zero for WFDB's 32 bits",
                "use EDF or CSV",
                subject=source.label,
            )
        return np.where(samples == INVALID, INVALID, values).astype(np.int32)

    def items(start: int, stop: int | None) -> Items:
        for item in source.items(start, stop):
            if isinstance(item, Block):
                signals = record.segments[record.segment_at(item.start)].signals
                item = item._replace(channels=list(map(less_offset, item.channels, signals)))
            yield item

    return replace(source, record=record.with_signals(moved), items=items)


def _offset(signal: Signal) -> int:
    """The least that brings the baseline within 32 bits."""
    baseline = round(signal.baseline)
    return baseline - max(-HIGHEST, min(HIGHEST, baseline))
