"""What a picture shows of a span: each lead's values, its original's, its marks and its labels; and what it says."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ecgzip.errors import UsageError
from ecgzip.model.annotations import COMMENT, Annotation, Annotations
from ecgzip.model.record import Interpreted, Reals, Samples, Signal, Source
from ecgzip.model.units import microvolts_per
from ecgzip.pictures.marks import Marks
from ecgzip.record.recording import gather

_MOST_SAMPLES = 1 << 24
_LONGEST_LABEL = 24


class Label(NamedTuple):
    seconds: float
    symbol: str
    text: str
    is_general: bool  # it is about the record, and not about the lead that has it


@dataclass
class Trace:
    name: str
    units: str  # mV for any voltage
    times: Reals  # in seconds from the record's start
    values: Reals  # NaN where invalid
    original: Reals | None = None
    marks: Marks | None = None
    labels: list[Label] = field(default_factory=list)

    @property
    def is_voltage(self) -> bool:
        return self.units == "mV"

    def during(self, start: float, stop: float) -> slice:
        """With the sample at its end too, so that the line goes on to there."""
        return slice(*np.searchsorted(self.times, [start - 1e-9, stop + 1e-9]))


class Zoom(NamedTuple):
    """The scale that the user asked for. What is None is the usual value, which is reduced if it does not fit."""

    speed: float | None = None  # mm/s
    gain: float | None = None  # mm/mV


@dataclass
class Scene:
    traces: list[Trace]
    start: float
    stop: float
    title: str
    warning: str  # that it is lossy or salvaged
    remarks: list[str]
    label: str  # how messages name it
    zoom: Zoom = Zoom()


def traces_of(sources: Sequence[Interpreted], marks: Sequence[Marks], first: int) -> list[Trace]:
    """`sources` are the subject and perhaps its original, both cut to the span that begins at frame `first`."""
    if sum((segment.frames or 0) * segment.width for segment in sources[0].record.segments) > _MOST_SAMPLES:
        raise UsageError("the span is too long for one picture", "use --full-disclosure", subject=sources[0].label)
    shown, *originals = map(gather, sources)
    if any([len(x) for x in other.channels] != [len(x) for x in shown.channels] for other in originals):
        raise UsageError(f"its channels or length are not those of {sources[0].label}", subject=sources[1].label)
    traces = []
    for number, (signal, samples) in enumerate(zip(shown.signals, shown.channels, strict=True)):
        values, units = _physical(signal, samples)
        times = (first + np.arange(len(values)) / signal.per_frame) / shown.fs
        truth = next((_physical(other.signals[number], other.channels[number])[0] for other in originals), None)
        traces.append(Trace(signal.name or str(number), units, times, values, truth, marks[number] if marks else None))
    return traces


def _physical(signal: Signal, samples: Samples) -> tuple[Reals, str]:
    """In mV if it is a voltage; in ADC units if it is not calibrated."""
    values, microvolts = signal.physical(samples), microvolts_per(signal.units)
    if not signal.gain:
        return values * signal.scale, "ADC units"
    return (values * (microvolts / 1000), "mV") if microvolts else (values, signal.units)


def add_labels(traces: list[Trace], source: Source, start: float, stop: float) -> list[str]:
    """Gives the annotators that it took.

    One that is named as a lead labels that lead. The first lead gets the record's events, and those of one other file:
    the reference beats, if it has them.
    """
    found = dict[str, list[Annotation]]()
    for item in (item for item in source.extras() if isinstance(item, Annotations)):
        found.setdefault(item.annotator, []).extend(entry for entry in item.entries if start <= entry.onset < stop)
    leads = {signal.name.lower() for signal in source.record.channels}
    files = sorted((name for name in found if name and name.lower() not in leads), key="atr".__ne__)
    used = []
    for trace in traces:
        lead_annotators = [name for name in found if name and name.lower() == trace.name.lower()]
        for name in [*lead_annotators, *([*files[:1], ""] if trace is traces[0] else ())]:
            trace.labels += (_label(entry, name not in lead_annotators) for entry in found.get(name, ()))
            used += ["each lead's own" if name in lead_annotators else name or "its events"] * bool(found.get(name))
    return list(dict.fromkeys(used))


def _label(entry: Annotation, is_general: bool) -> Label:
    text = entry.text.rstrip("\0")
    symbol = "" if entry.symbol in (COMMENT, "+") and text else entry.symbol
    return Label(entry.onset, symbol, text[:_LONGEST_LABEL], is_general)
