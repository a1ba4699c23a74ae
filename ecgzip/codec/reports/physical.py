"""Errors as people measure them: in microvolts or a signal's own unit, and where the largest lies."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from ecgzip.formats.interpreting import described, interpreted
from ecgzip.model import views
from ecgzip.model.frames import regroup
from ecgzip.model.measures import Errors
from ecgzip.model.record import Block, Reals, Record, Signal, Source
from ecgzip.model.units import clock_text, microvolts_per

MICROVOLTS, ADC_UNITS = "µV", "ADC units"
_CHUNK_FRAMES = 1 << 16  # frames that are compared at once
_WINDOW_SECONDS = 0.6  # about one beat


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


class Difference(NamedTuple):
    """How two records differ."""

    largest: Largest | None  # among the samples that both have
    mismatch: str  # why some samples could not be compared; empty if all were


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


def difference(decoded: Source, original: Source) -> Difference:
    """Find the largest error, preferring voltage channels if any of them has an error.

    Under a maximum error, thousands of samples have the same error. The one in the worst window is chosen among them.
    """
    sources = [views.deskewed(interpreted(_with_meaning(source), events=False)) for source in (decoded, original)]
    record, theirs = sources[0].record, sources[1].record
    found: list[tuple[Largest, float]] = []
    mismatch = ""
    for ours, other in zip_longest(
        *(regroup(source.record, source.blocks(), lambda _: _CHUNK_FRAMES) for source in sources)
    ):
        if not isinstance(ours, Block) or not isinstance(other, Block):
            mismatch = "the lengths differ"
            break
        if cause := _mismatch(record, ours, theirs, other):
            mismatch = cause
            break
        for number, signal, x, y in _physical_pairs(record, ours, theirs, other):
            errors = np.nan_to_num(np.abs(x - y)).round(9)
            at, rms = _worst_place(errors, record.rate * signal.per_frame)
            shift = record.segments[record.segment_at(ours.start)].shift
            seconds = (ours.start + at / signal.per_frame) / record.rate + shift
            name = signal.name or f"channel {number}"
            found.append((Largest(float(f"{errors[at]:.6g}"), adc_step(signal).units, number, name, seconds), rms))
            if not np.array_equal(np.isnan(x), np.isnan(y)):
                mismatch = "different samples are invalid"
        found = sorted(found, key=_badness, reverse=True)[:1]
        if ours.frames != other.frames:
            mismatch = "the lengths differ"
    return Difference(found[0][0] if found and found[0][0].error else None, mismatch)


def _mismatch(record: Record, ours: Block, theirs: Record, other: Block) -> str:
    """Say why the samples of two blocks cannot be paired. It is empty if they can."""
    signals, twins = (side.segments[side.segment_at(ours.start)].signals for side in (record, theirs))
    if len(signals) != len(twins):
        return "the numbers of channels differ"
    if abs(record.rate - theirs.rate) > 1e-9 * record.rate or any(
        signal.per_frame != twin.per_frame for signal, twin in zip(signals, twins, strict=True)
    ):
        return "the sampling rates differ"
    return "the segments differ" * (ours.start != other.start)


def _physical_pairs(
    record: Record, ours: Block, theirs: Record, other: Block
) -> Iterator[tuple[int, Signal, Reals, Reals]]:
    """Yield each channel's number and signal, and the values that both blocks have, in the units of `adc_step`."""
    signals, twins = (side.segments[side.segment_at(ours.start)].signals for side in (record, theirs))
    numbers = record.channel_numbers(record.segment_at(ours.start))
    for number, signal, x, twin, y in zip(numbers, signals, ours.channels, twins, other.channels, strict=True):
        count = min(len(x), len(y))
        decoded, truth = (
            side.physical(samples[:count]) * adc_step(side).size * abs(side.scale)
            for side, samples in ((signal, x), (twin, y))
        )
        yield number, signal, decoded, truth


def _worst_place(errors: Reals, rate: float) -> tuple[int, float]:
    """Of the samples with the largest error, return the one with the highest RMS error around it, and that RMS."""
    ties, reach = np.flatnonzero(errors == errors.max()), min(round(_WINDOW_SECONDS * rate / 2), _CHUNK_FRAMES)
    sums = np.concatenate([[0], np.cumsum(np.square(errors))])
    energies = sums[np.minimum(ties + reach + 1, len(errors))] - sums[np.maximum(ties - reach, 0)]
    return int(ties[energies.argmax()]), float(np.sqrt(energies.max() / (2 * reach + 1)))


def _badness(candidate: tuple[Largest, float]) -> tuple[bool, bool, float, float]:
    largest, rms = candidate
    return largest.error > 0, largest.units == MICROVOLTS, largest.error, rms


def _with_meaning(source: Source) -> Source:
    return replace(source, record=described(source.record))
