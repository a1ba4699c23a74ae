"""Errors as people measure them: in microvolts or a signal's own unit, and where the largest lies."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ecgzip.formats.interpreting import described, interpreted
from ecgzip.model import views
from ecgzip.model.frames import regroup
from ecgzip.model.measures import Errors
from ecgzip.model.record import Block, Signal, Source
from ecgzip.model.units import clock_text, microvolts_per

MICROVOLTS, ADC_UNITS = "µV", "ADC units"
_CHUNK_FRAMES = 1 << 16  # frames that are compared at once


class PhysicalErrors(NamedTuple):
    """One channel's largest and RMS error: in µV if it is a voltage, else in its own unit or in ADC units."""

    max_error: float
    rms: float
    units: str


class Largest(NamedTuple):
    error: float
    units: str
    channel: int
    name: str
    seconds: float  # from the record's start

    def __str__(self) -> str:
        return f"{amount_text(self.error, self.units)} in {self.name} at {clock_text(self.seconds)}"


class Step(NamedTuple):
    """The size of an ADC unit."""

    size: float
    units: str


def adc_step(*versions: Signal) -> Step:
    """Return the size of one ADC unit of a channel.

    If the gain changes between segments, the largest size is used, so that no error is reported too small.
    """
    signal = min(versions, key=lambda version: abs(version.gain) / (microvolts_per(version.units) or 1))
    if not signal.gain or (signal.counts and not signal.units):
        return Step(1.0, ADC_UNITS)
    size = microvolts_per(signal.units)
    return Step(size / abs(signal.gain), MICROVOLTS) if size else Step(1 / abs(signal.gain), signal.units)


def in_units(errors: Errors, step: Step) -> PhysicalErrors:
    return PhysicalErrors(
        float(f"{errors.max_error * step.size:.6g}"), float(f"{errors.rms * step.size:.6g}"), step.units
    )


def worst(channels: list[PhysicalErrors]) -> list[PhysicalErrors]:
    """Return the worst errors for each unit that has any, with microvolts first.

    If no channel has an error, return the errors of the first channel.
    """
    units = sorted(dict.fromkeys(errors.units for errors in channels if errors.max_error), key=MICROVOLTS.__ne__)
    groups = ([errors for errors in channels if errors.units == name] for name in units)
    found = [
        PhysicalErrors(max(e.max_error for e in group), max(e.rms for e in group), group[0].units) for group in groups
    ]
    return found or channels[:1]


def amount_text(value: float, units: str) -> str:
    return (f"{value:.0f}" if value >= 100 else f"{value:.3g}") + f" {units}" * bool(units)


def largest_error(decoded: Source, original: Source) -> Largest | None:
    """Find the largest error, preferring voltage channels if any of them has an error.

    Returns None if the two sources are equal, or cannot be compared.
    """
    sources = [views.deskewed(interpreted(_with_meaning(source), events=False)) for source in (decoded, original)]
    record, theirs = sources[0].record, sources[1].record
    found: list[Largest] = []
    for ours, other in zip(
        *(regroup(source.record, source.blocks(), lambda _: _CHUNK_FRAMES) for source in sources), strict=False
    ):
        assert isinstance(ours, Block) and isinstance(other, Block)
        segment, twin = (described.segments[described.segment_at(ours.start)] for described in (record, theirs))
        if ours.start != other.start or len(segment.signals) != len(twin.signals):
            break
        numbers = record.channel_numbers(record.segment_at(ours.start))
        for number, signal, x, its, y in zip(
            numbers, segment.signals, ours.channels, twin.signals, other.channels, strict=True
        ):
            count, (step, units) = min(len(x), len(y)), adc_step(signal)
            truth = its.physical(y[:count]) * adc_step(its)[0] * abs(its.scale)
            errors = np.nan_to_num(np.abs(signal.physical(x[:count]) * step * abs(signal.scale) - truth))
            at = int(errors.round(9).argmax())
            seconds = (ours.start + at / signal.per_frame) / record.rate + segment.shift
            found.append(
                Largest(float(f"{errors[at]:.6g}"), units, number, signal.name or f"channel {number}", seconds)
            )
        found = [
            max(found, key=lambda candidate: (candidate.error > 0, candidate.units == MICROVOLTS, candidate.error))
        ]
    return found[0] if found and found[0].error else None


def _with_meaning(source: Source) -> Source:
    return replace(source, record=described(source.record))
