"""A table's columns as signals, and their values as samples."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from ecgzip.errors import UsageError
from ecgzip.formats.csv import words
from ecgzip.formats.csv.layout import Column, Layout
from ecgzip.formats.csv.survey import Survey
from ecgzip.formats.reading import Hints
from ecgzip.model.record import HIGHEST, Reals, Samples, Signal
from ecgzip.model.steps.finder import Step, StepFinder
from ecgzip.model.steps.loops import as_values, on_steps


@dataclass
class Channel:
    column: Column
    signal: Signal
    step: Step
    is_rounded: bool  # some value so far lay between two of the steps that --gain chose

    @property
    def holds_codes(self) -> bool:
        """A counter does, and so do rare readings; but a sparse column of volts is a lead that was off."""
        return self.column.role != "signal" and not self.signal.rounded and not words.is_voltage(self.signal.units)

    def samples(self, values: Reals | Samples, scale: float = 1.0) -> tuple[Samples, int]:
        """Convert `scale` times the table's values to samples. Also count the values before the first misfit."""
        step = self.step
        if values.dtype == np.int32:
            if (scale, step.baseline) == (step.gain, 0):
                return cast(Samples, values), len(values)
            values = as_values(cast(Samples, values), scale)
        samples, too_large, off = on_steps(
            np.ascontiguousarray(values), step.gain, step.baseline, step.relative, step.absolute
        )
        self.is_rounded = self.is_rounded or (step.kind == "chosen" and off < len(values))
        return samples, too_large if step.rounds else min(too_large, off)


def channels_of(survey: Survey, hints: Hints) -> list[Channel]:
    columns = survey.layout.channels
    asked = _asked_units(survey.layout, hints.table.units)
    return [
        _channel(column, survey.finders[column.number], units, hints.like.get(number), survey.complete, hints)
        for number, (column, units) in enumerate(zip(columns, asked, strict=True))
    ]


def _asked_units(layout: Layout, text: str | None) -> list[str]:
    """Return the units that --units asks for. A single unit goes to the signals with none or a voltage, if any."""
    columns, units = layout.channels, [unit.strip() for unit in (text or "").split(",")]
    if len(units) == len(columns):
        return units
    if len(units) > 1:
        raise UsageError(f"it has {len(columns)} channel(s), not {len(units)}", "correct --units", subject=layout.label)
    are_meant = [column.role == "signal" and (not column.units or words.is_voltage(column.units)) for column in columns]
    return [units[0] * (is_meant or not any(are_meant)) for is_meant in are_meant]


def _channel(
    column: Column, finder: StepFinder, asked: str, like: Signal | None, complete: bool, hints: Hints
) -> Channel:
    step, gain = finder.step(complete), hints.gain
    units = words.usual_units(asked) or column.units
    if like and words.usual_units(like.units) == units:
        units = like.units  # an earlier release may have kept another spelling
    counts = step == Step(1.0) and not (column.units if gain else units)
    if like and like.rounded:
        step = Step(like.gain, "fine")
    elif like and like.counts and finder.fits(1):
        step, counts, units = Step(1.0), True, like.units
    elif gain and not counts:
        step = Step(gain, "chosen")
    elif like and like.gain and not like.counts and not like.baseline and (known_step := finder.step_of(like.gain)):
        step, counts = known_step, False  # another, if it came as a stream or through an earlier release
    is_rounded = step.kind == "chosen" and not finder.fits(step.gain)
    ends = (0, 0) if finder.low > finder.high else (finder.low, finder.high)
    low, high = np.clip([end * step.gain + step.baseline for end in ends], -HIGHEST, HIGHEST)
    top = next((top for top in (2**15 - 1, 2**23 - 1) if complete and max(-low, high) <= top), HIGHEST)
    signal = Signal(
        name="" if like and not like.name else column.name,  # an earlier release may have found none
        units="" if like and not like.units else units or ("mV" if counts and gain else ""),
        gain=(gain or 0.0) if counts else step.gain,
        baseline=step.baseline,
        resolution=max(8, round(high - low).bit_length()),
        low=-top,
        high=top,
        counts=counts,
        rounded=step.kind == "fine" or (is_rounded and hints.exact),
    )
    return Channel(column, signal, step, is_rounded)
