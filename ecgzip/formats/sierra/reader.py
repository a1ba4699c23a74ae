"""A Sierra file as a Source. Its rhythm is one XLI block in base64, and its representative beats are plain base64."""

import contextlib
from pathlib import Path
from typing import IO

from ecgzip.errors import InputError
from ecgzip.formats.embedded import leads, markup
from ecgzip.formats.embedded.document import Document, Strip, as_source, read_whole
from ecgzip.formats.embedded.markup import Element
from ecgzip.formats.embedded.skeleton import Spelling
from ecgzip.formats.embedded.spelling import from_xli
from ecgzip.formats.reading import Hints
from ecgzip.model.heading import Heading
from ecgzip.model.record import Source

_ROOT, _TITLE = "restingecgdata", "Sierra"
_VERSIONS = ("1.03", "1.04", "1.04.01", "1.04.02")
_TWELVE = "I II III aVR aVL aVF V1 V2 V3 V4 V5 V6".split()  # noqa: SIM905
_SIGNAL = "dataacquisition/signalcharacteristics"


def open_sierra(file: Path | IO[bytes], label: str, hints: Hints) -> Source:
    given = read_whole(file, label, ".xml")
    document = Document("sierra", *markup.as_bytes_of_ascii(given.data, label))
    root = markup.parse(document.data, label, _ROOT, _TITLE)
    if (version := root.text("documentinfo/documentversion")) not in _VERSIONS:
        cause = f"it is Sierra XML of version '{version[:20]}', which is not read"
        raise InputError(cause, "export it as version 1.03 or 1.04, or as DICOM", subject=label)
    date, time = (root.attribute("dataacquisition", part) for part in ("date", "time"))
    start = leads.starting(date.replace("-", ""), time.replace(":", ""), document.notes)
    if waveforms := root.first("waveforms/parsedwaveforms"):
        try:
            document.strips.append(_rhythm(root, waveforms, start, document.notes))
        except (ValueError, OverflowError) as error:
            raise InputError(f"its rhythm cannot be read: {error}", "export it again", subject=label) from error
        for beats in root.all("waveforms/repbeats"):
            with contextlib.suppress(ValueError, OverflowError):  # they then stay among the file's other bytes
                document.strips += _beats(beats, start)
    return as_source(document, given)


def _rhythm(root: Element, waveforms: Element, start: Heading, notes: list[str]) -> Strip:
    """Version 1.04 describes it in attributes of its own, and 1.03 only with the acquisition."""

    def stated(attribute: str, *elements: str) -> str:
        texts = (waveforms.attributes.get(attribute, ""), *(root.text(f"{_SIGNAL}/{name}") for name in elements))
        return next(filter(None, map(str.strip, texts)), "")

    method = stated("compression") or stated("compressmethod") * (stated("compressflag").lower() != "false")
    if (method.upper(), stated("dataencoding").lower()) != ("XLI", "base64"):
        raise ValueError("only XLI compression in base64 is read")
    if not (rate := leads.number(stated("samplespersecond", "samplingrate")) or 0) > 0:
        raise ValueError("it states no sampling rate")
    if leads.number(stated("signaloffset", "signaloffset")) or stated("signalsigned", "signalsigned") == "False":
        raise ValueError("samples with an offset, or without a sign, are not read")
    names = list(map(leads.usual_name, stated("leadlabels").split())) or _usual_names(root)
    names = names[: int(leads.number(stated("numberofleads")) or len(names))]
    if (has_residuals := not set(names).isdisjoint(_TWELVE[2:6])) and names[:6] != _TWELVE[:6]:
        raise ValueError("its limb leads are not in the usual order, so their residuals cannot be undone")
    found = from_xli(waveforms.data, *waveforms.span, has_residuals)
    if len(found.columns) < len(names):
        raise ValueError(f"it names {len(names)} leads, but holds {len(found.columns)}")
    frames = (leads.number(stated("durationperchannel")) or 0) * rate / 1000
    if frames and any(abs(len(column) - frames) >= 1 for column in found.columns[: len(names)]):
        notes.append(f"it states {frames:g} samples a lead, but holds {len(found.columns[0])}; those are read")
    step = leads.number(stated("resolution", "resolution", "signalresolution"))
    return Strip(found, [leads.scaled(name, step, "uV") for name in names], rate, [0.0] * len(names), True, 0, start)


def _usual_names(root: Element) -> list[str]:
    """A block has room for 16 leads, and fills those that were not recorded with a calibration pulse."""
    count = int(leads.number(root.text(f"{_SIGNAL}/numberchannelsallocated")) or len(_TWELVE))
    kinds = {root.text(f"{_SIGNAL}/{name}").upper() for name in ("acquisitiontype", "leadset")}
    if kinds.isdisjoint({"STD-12", "10-WIRE", "MASON-LIKAR"}) or not 0 < count <= 16:
        raise ValueError("it does not name its leads, and they are not the standard twelve")
    return [*_TWELVE, *(f"ch{number}" for number in range(len(_TWELVE), count))][:count]


def _beats(beats: Element, start: Heading) -> list[Strip]:
    rate, strips = leads.number(beats.attributes.get("samplespersec")) or 0, []
    for beat in beats.all("repbeat") if 1 <= rate <= 1e5 else ():
        if not (waveform := beat.first("waveform") or beat).children:
            signal = leads.scaled(leads.usual_name(beat.attributes.get("leadname", "")), None, "")
            strips.append(Strip(waveform.numbers(Spelling.BASE64), [signal], rate, [0.0], False, 1, start))
    return strips


def patient_fields(text: bytes, label: str) -> dict[str, str]:
    return markup.fields_of(markup.parse(text, label, _ROOT, _TITLE).first("patient/generalpatientdata"))
