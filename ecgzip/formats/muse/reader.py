"""A MUSE file as a Source. Each lead is base64 of little-endian numbers."""

import re
import zlib
from pathlib import Path
from typing import IO

from ecgzip.errors import InputError
from ecgzip.formats.embedded import leads, markup
from ecgzip.formats.embedded.document import Document, Strip, as_source, read_whole
from ecgzip.formats.embedded.markup import Element
from ecgzip.formats.embedded.skeleton import Spelling
from ecgzip.formats.embedded.spelling import Spelt
from ecgzip.formats.reading import Hints
from ecgzip.model.heading import Heading
from ecgzip.model.record import Samples, Signal, Source

_ROOT, _TITLE = "RestingECG", "MUSE"
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_DISPUTED = ("FirstSampleBaseline", "LeadOffsetFirstSample", "LeadTimeOffset")  # other readers differ on these


def open_muse(file: Path | IO[bytes], label: str, hints: Hints) -> Source:
    given = read_whole(file, label, ".xml")
    document = Document("muse", *markup.as_bytes_of_ascii(given.data, label))
    root = markup.parse(document.data, label, _ROOT, _TITLE)
    start = _start(root, document.notes)
    for number, waveform in enumerate(root.all("Waveform")):
        kind = waveform.text("WaveformType").lower() or "rhythm"
        for lead in waveform.all("LeadData"):
            try:
                found, signal, rate = _lead(waveform, lead, document.notes if kind == "rhythm" else [])
                document.strips.append(Strip(found, [signal], rate, [0.0], kind == "rhythm", number, start))
            except (ValueError, OverflowError) as error:
                if kind == "rhythm":
                    raise InputError(
                        f"its lead {lead.text('LeadID')[:20]} cannot be read: {error}", subject=label
                    ) from error
        if kind == "rhythm" and waveform.text("WaveformStartTime").strip("0."):
            document.notes.append("its WaveformStartTime is not 0, and is not applied")
        stated, count = waveform.text("NumberofLeads"), len(list(waveform.all("LeadData")))
        if kind == "rhythm" and stated.isdecimal() and stated != str(count):
            document.notes.append(f"it says that it has {stated[:9]} leads, but holds {count}")
    return as_source(document, given)


def _lead(waveform: Element, lead: Element, notes: list[str]) -> tuple[Spelt, Signal, float]:
    name, width = leads.usual_name(lead.text("LeadID")), lead.text("LeadSampleSize") or "2"
    rate = (leads.number(waveform.text("SampleBase")) or 0) * 10 ** (leads.number(waveform.text("SampleExponent")) or 0)
    if not rate > 0:
        raise ValueError("its SampleBase gives no rate")
    if width not in ("1", "2", "4") or not (element := lead.first("WaveFormData")):
        raise ValueError("it has no WaveFormData, or its LeadSampleSize is not 1, 2 or 4")
    found = element.numbers(Spelling.BASE64, int(width))
    step = leads.number(lead.text("LeadAmplitudeUnitsPerBit"))
    signal = leads.scaled(name, step, lead.text("LeadAmplitudeUnits") or "uV")
    notes += _oddities(lead, name, found.columns[0], width)
    return found, signal, rate


def _oddities(lead: Element, name: str, samples: Samples, width: str) -> list[str]:
    notes = [f"its {key} is not 0, and is not applied" for key in _DISPUTED if lead.text(key).strip("0.")]
    if lead.text("LeadOff").upper() == "TRUE":
        notes.append(f"it says that {name} was off; its samples are taken as they are")
    if (stated := lead.text("LeadSampleCountTotal")) not in ("", str(len(samples))):
        notes.append(f"it says that {name} has {stated[:12]} samples, but holds {len(samples)}; those are read")
    crc = int(text) % 2**32 if re.fullmatch(r"-?\d{1,10}", text := lead.text("LeadDataCRC32")) else 0
    if crc not in (0, zlib.crc32(samples.astype(f"<i{width}").data)):
        notes.append(f"its checksum is wrong for {name}; the samples are taken as they are")
    return notes


def _start(root: Element, notes: list[str]) -> Heading:
    date, time = (root.text(f"TestDemographics/Acquisition{part}").lower() for part in ("Date", "Time"))
    if day := re.fullmatch(r"(\d\d?)[-/](\d\d?)[-/](\d{4})", date):
        month, number = (day[1], day[2]) if int(day[1]) <= 12 else (day[2], day[1])  # MUSE puts the month first
        date = f"{day[3]}{month:0>2}{number:0>2}"
    elif (day := re.fullmatch(r"(\d\d?)-([a-z]{3})-(\d{4})", date)) and day[2] in _MONTHS:
        date = f"{day[3]}{_MONTHS.index(day[2]) + 1:02}{day[1]:0>2}"
    if clock := re.fullmatch(r"(\d\d?):(\d\d)(?::(\d\d))? ?([ap]m)?", time):
        hour = int(clock[1]) % 12 + 12 * (clock[4] == "pm") if clock[4] else int(clock[1])
        time = f"{hour:02}{clock[2]}{clock[3] or ''}"
    return leads.starting(re.sub(r"^(\d{4})-(\d\d)-(\d\d)$", r"\1\2\3", date), time, notes)


def patient_fields(text: bytes, label: str) -> dict[str, str]:
    return markup.fields_of(markup.parse(text, label, _ROOT, _TITLE).first("PatientDemographics"))
