"""An aECG file as a Source. Each lead is decimal digits, whose value is origin + scale × digit."""

from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np

from ecgzip.errors import InputError
from ecgzip.formats.embedded import leads, markup
from ecgzip.formats.embedded.document import Document, Strip, as_source, read_whole
from ecgzip.formats.embedded.markup import Element
from ecgzip.formats.embedded.skeleton import Spelling
from ecgzip.formats.embedded.spelling import Spelt
from ecgzip.formats.reading import Hints
from ecgzip.model.heading import Heading
from ecgzip.model.limits import MAX_SIGNALS
from ecgzip.model.record import Signal, Source
from ecgzip.model.units import ascii_units, microvolts_per

_ROOT, _TITLE = "AnnotatedECG", "aECG"
_SECONDS = {"": 1.0, "s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0}
_TIME_PARTS = ("/low", "", "/center")
_NO_SAMPLES = Spelt([np.empty(0, np.int32)])
_SUBJECT = "componentOf/timepointEvent/componentOf/subjectAssignment/subject/trialSubject"


def open_aecg(file: Path | IO[bytes], label: str, hints: Hints) -> Source:
    given = read_whole(file, label, ".xml")
    document = Document("aecg", *markup.as_bytes_of_ascii(given.data, label))
    root = markup.parse(document.data, label, _ROOT, _TITLE)
    for number, (series, is_rhythm) in enumerate(_all_series(root)):
        start, before = _start(series) or _start(root), len(document.strips)
        for sequences in series.all("component/sequenceSet"):
            try:
                document.strips += _strips(sequences, start, is_rhythm, number)
            except ValueError as error:
                if is_rhythm:
                    raise InputError(f"its rhythm cannot be read: {error}", subject=label) from error
        if len(document.strips) > MAX_SIGNALS:
            break  # which as_source refuses
        if len(document.strips) > before:
            _join_series(document.strips[before:], document.strips[:before])
    rhythms = [strip for strip in document.strips if strip.is_rhythm]
    if rhythms and not any(strip.start.date for strip in rhythms):
        elements = (root, *root.all("component/series"))
        is_stated = any(element.attribute(f"effectiveTime{part}") for element in elements for part in _TIME_PARTS)
        if is_stated or _has_unreadable_head(root):
            document.notes.append("its date or time of recording cannot be read, so it has no start")
    elif rhythms and _has_unreadable_head(root):
        document.notes.append("the time of its first sample cannot be read, so the start of its series is used")
    return as_source(document, given)


def _has_unreadable_head(root: Element) -> bool:
    """Whether a rhythm's absolute times begin with something that is no date. A head with a unit is relative."""
    rhythms = (series for series, is_rhythm in _all_series(root) if is_rhythm)
    return any(
        sequence.attribute("code", "code").upper() == "TIME_ABSOLUTE"
        and (head := sequence.attribute("value/head"))
        and not (sequence.attribute("value/head", "unit") or leads.stamped(head))
        for series in rhythms
        for sequence in series.all("component/sequenceSet/component/sequence")
    )


def _join_series(new: list[Strip], earlier: list[Strip]) -> None:
    """Some makers give each lead a series. Those with one start and no lead twice are one rhythm."""
    rhythms = [strip for strip in earlier if strip.is_rhythm]
    last = [strip for strip in rhythms if strip.series == rhythms[-1].series]
    names = {strip.signals[0].name for strip in last}
    if last and all(strip.start == last[0].start and strip.signals[0].name not in names for strip in new):
        for strip in new:
            strip.series = last[0].series


def _all_series(root: Element) -> Iterator[tuple[Element, bool]]:
    """Yield each series, and whether it is a rhythm."""
    for series in root.all("component/series"):
        yield series, series.attribute("code", "code").upper() != "REPRESENTATIVE_BEAT"
        yield from ((derived, False) for derived in series.all("derivation/derivedSeries"))


def _start(element: Element) -> Heading | None:
    stamps = (element.attribute(f"effectiveTime{part}") for part in _TIME_PARTS)
    return next(filter(None, map(leads.stamped, stamps)), None)


def _strips(sequences: Element, start: Heading | None, is_rhythm: bool, series: int) -> list[Strip]:
    named = [(sequence.attribute("code", "code"), sequence) for sequence in sequences.all("component/sequence")]
    if not (clocks := [sequence for name, sequence in named if name.upper().startswith("TIME_")]):
        raise ValueError("it has no sequence of times")
    (rate, onset, stamp), strips = _times(clocks[0]), []
    for name, sequence in named:
        if sequence in clocks:  # some writers put one before each lead
            rate, onset, stamp = _times(sequence)
        elif digits := sequence.first("value/digits") or sequence.first("value"):
            signal = _signal(leads.usual_name(name or sequence.attribute("code", "displayName")), sequence)
            try:
                found = digits.numbers(Spelling.DECIMAL) if digits.key == "digits" else _NO_SAMPLES
            except ValueError as error:
                raise ValueError(f"in {signal.name}, {error}") from error
            strips.append(Strip(found, [signal], rate, [onset], is_rhythm, series, stamp or start or Heading()))
    return strips


def _times(clock: Element) -> tuple[float, float, Heading | None]:
    """The rate, the seconds after the series' start, and the time of the first sample if that is stated."""
    if not (period := _seconds(clock, "value/increment")) > 0:
        raise ValueError("its times have no increment")
    if (denominator := leads.number(clock.attribute("value", "denominator"))) is not None and denominator <= 0:
        raise ValueError("the denominator of its times is not positive")
    stamp = None if clock.attribute("value/head", "unit") else leads.stamped(clock.attribute("value/head"))
    is_relative = not stamp and "RELATIVE" in clock.attribute("code", "code").upper()
    return leads.tidy((denominator or 1) / period), _seconds(clock, "value/head") if is_relative else 0.0, stamp


def _seconds(sequence: Element, path: str) -> float:
    if (unit := ascii_units(sequence.attribute(path, "unit"))) not in _SECONDS:
        raise ValueError(f"'{unit[:20]}' is not a unit of time")
    return (leads.number(sequence.attribute(path)) or 0) * _SECONDS[unit]


def _signal(name: str, sequence: Element) -> Signal:
    origin, scale = (leads.number(sequence.attribute(f"value/{part}")) for part in ("origin", "scale"))
    origin_units, units = (sequence.attribute(f"value/{part}", "unit") for part in ("origin", "scale"))
    units = units or origin_units
    if origin and origin_units not in ("", units):
        if not ((one := microvolts_per(origin_units)) and (other := microvolts_per(units))):
            raise ValueError(f"the origin and the scale of {name} are in units that do not match")
        origin *= one / other
    return leads.scaled(name, scale, units, origin or 0.0)


def patient_fields(text: bytes, label: str) -> dict[str, str]:
    return markup.fields_of(markup.parse(text, label, _ROOT, _TITLE).first(_SUBJECT))
