"""A CardioSoft file as a Source. Its strip is the record. All its waveforms are decimal numbers between commas."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from ecgzip.errors import InputError
from ecgzip.formats.embedded import leads, markup
from ecgzip.formats.embedded.document import Document, Strip, as_source, read_whole
from ecgzip.formats.embedded.markup import Element
from ecgzip.formats.embedded.skeleton import Spelling
from ecgzip.formats.embedded.spelling import from_text, in_runs
from ecgzip.formats.reading import Hints
from ecgzip.model.heading import Heading
from ecgzip.model.limits import MAX_PART_CHANNELS
from ecgzip.model.record import Signal, Source

_ROOT, _TITLE = "CardiologyXML", "CardioSoft"
_BEATS = [f"RestingECGMeasurements/{path}" for path in ("MedianSamples/WaveformData", "VectorLoops/*")]
_BEATS.append("VectorLoops/*")
_UNNAMED = Signal(name="", gain=0.0, units="", counts=True)


def open_cardiosoft(file: Path | IO[bytes], label: str, hints: Hints) -> Source:
    given = read_whole(file, label, ".xml")
    document = Document("cardiosoft", *markup.as_bytes_of_ascii(given.data, label))
    root = markup.parse(document.data, label, _ROOT, _TITLE)
    start = leads.starting(*_date_and_time(root.first("ObservationDateTime")), document.notes)
    for number, strip in enumerate(root.all("StripData")):
        try:
            document.strips += _leads(strip, number, start, document.notes)
        except (ValueError, OverflowError) as error:
            raise InputError(f"its strip cannot be read: {error}", "export it again", subject=label) from error
    if not document.strips:
        cause = "it has no strip of a resting ECG, and exercise tests and median beats alone are not read"
        raise InputError(cause, "export it with its strip, or keep it as it is with ecgzip pack", subject=label)
    document.strips += _other_waveforms(root, document.strips[0].rate, start)
    return as_source(document, given)


def _leads(strip: Element, series: int, start: Heading, notes: list[str]) -> Iterator[Strip]:
    if not (elements := list(strip.all("WaveformData"))):
        return
    if not (rate := leads.number(strip.text("SampleRate")) or 0) > 0:
        raise ValueError("it states no sampling rate")
    if (per_second := strip.attribute("SampleRate", "units")).lower() not in ("", "hz"):
        raise ValueError(f"its sampling rate is in '{per_second[:20]}'")
    step, units = leads.number(strip.text("Resolution")), strip.attribute("Resolution", "units") or "uV"
    for element in elements:
        name = leads.usual_name(element.attributes.get("lead", ""))
        try:
            found = element.numbers(Spelling.DECIMAL, commas=True)
        except ValueError as error:
            raise ValueError(f"in {name}, {error}") from error
        if (stated := strip.text("ChannelSampleCountTotal")) not in ("", str(count := len(found.columns[0]))):
            notes.append(f"it says that {name} has {stated[:12]} samples, but holds {count}; those are read")
        signal = leads.scaled(name, step, units.lower().removesuffix("perlsb").replace("v", "V"))
        yield Strip(found, [signal], rate, [0.0], True, series, start)
    if (stated := strip.text("NumberOfLeads")) not in ("", str(len(elements))):
        notes.append(f"it says that it has {stated[:9]} leads, but holds {len(elements)}")


def _other_waveforms(root: Element, rate: float, start: Heading) -> Iterator[Strip]:
    """They are coded as signals only to make the file smaller. Any that cannot be read stay among its other bytes."""
    for element in (element for path in _BEATS for element in root.all(path)):
        with contextlib.suppress(ValueError):
            if element.key == "waveformdata" or "Lead" in element.attributes:
                yield Strip(element.numbers(Spelling.DECIMAL, commas=True), [_UNNAMED], rate, [0.0], False, 0, start)
    for disclosure in root.all("FullDisclosure"):
        with contextlib.suppress(ValueError, OverflowError):
            count, run = (int(disclosure.text(name)) for name in ("NumberOfChannels", "SampleRate"))
            if (data := disclosure.first("FullDisclosureData")) and 0 < count <= MAX_PART_CHANNELS and run > 0:
                end = data.children[0].start if data.children else data.span[1]
                found = in_runs(from_text(data.data, data.span[0], end, Spelling.DECIMAL, commas=True), count, run)
                yield Strip(found, [_UNNAMED] * len(found.columns), rate, [0.0] * len(found.columns), False, 0, start)


def _date_and_time(element: Element | None) -> tuple[str, str]:
    """As YYYYMMDD and HHMMSS. Each part is an element of its own."""
    year, month, day, *clock = (
        element.text(part) if element else "" for part in ("Year", "Month", "Day", "Hour", "Minute", "Second")
    )
    date = year + "".join(part.rjust(2, "0") for part in (month, day)) if year or month or day else ""
    return date, "".join(part.rjust(2, "0") for part in clock) if clock[0] else ""


def patient_fields(text: bytes, label: str) -> dict[str, str]:
    fields = markup.fields_of(markup.parse(text, label, _ROOT, _TITLE).first("PatientInfo"))
    birth = "-".join(fields.pop(part).rjust(2, "0") for part in ("Year", "Month", "Day") if part in fields)
    return fields | ({"BirthDate": birth} if birth else {})
