"""A DICOM file as a Source. Each multiplex group holds its channels' samples in turn."""

import contextlib
import io
import re
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from ecgzip.errors import EcgzipError, InputError
from ecgzip.formats.dicom.channels import channel_onset, signal_of, status_note, with_padding_invalid
from ecgzip.formats.embedded import leads
from ecgzip.formats.embedded.document import MOST_BYTES, Document, Strip, as_source, read_whole
from ecgzip.formats.embedded.skeleton import Slot, Spelling
from ecgzip.formats.embedded.spelling import Spelt
from ecgzip.formats.reading import Hints
from ecgzip.model.heading import Heading
from ecgzip.model.record import HIGHEST, Source

_TYPES = {(8, "SB"): "i1", (8, "UB"): "u1", (16, "SS"): "i2", (16, "US"): "u2", (32, "SL"): "i4", (32, "UL"): "u4"}
_DEFLATED, _BIG_ENDIAN = b"1.2.840.10008.1.2.1.99", "1.2.840.10008.1.2.2"
_META_LENGTH = slice(140, 144)  # the first element of the file's own group says how much follows it
_PATIENT_GROUP = 0x0010
_MOST_GROUPS = 512
_LONGEST_BEAT = 2.0  # s
_BEAT_LABEL = re.compile(r"median|represent|average|template|typical", re.IGNORECASE)


def open_dicom(file: Path | IO[bytes], label: str, hints: Hints) -> Source:
    given = read_whole(file, label, ".dcm")
    document = Document("dicom", given.data)
    with _parsing(label):
        dataset = _dataset(given.data, label)
        if not (groups := list(dataset.get("WaveformSequence") or ())):
            kind = getattr(dataset.get("SOPClassUID"), "name", "")[:80]
            cause = "it is cut short, or it has" if "Waveform" in kind else "it has"
            what = f"its DICOM class is {kind}" if kind else "it is not a DICOM file"
            raise InputError(f"{cause} no waveform ({what})", "is it the right file?", subject=label)
        if len(groups) > _MOST_GROUPS:
            raise InputError(f"it has more than the limit of {_MOST_GROUPS} waveforms", subject=label)
        start, at = _start(dataset, document.notes), 0
        is_big_endian = getattr(dataset.file_meta, "TransferSyntaxUID", "") == _BIG_ENDIAN
        for number, group in enumerate(groups, 1):
            try:
                document.strips.append(strip := _strip(group, start, is_big_endian, document, at))
                at = max(at, strip.samples.end)
            except ValueError as error:
                if not any(earlier.is_rhythm for earlier in document.strips) and (
                    not _is_beat(group) or number == len(groups)
                ):
                    raise InputError(f"its waveform {number} cannot be read: {error}", subject=label) from error
                document.notes.append(
                    f"its waveform {number} cannot be read, and is kept only in an exact copy: {error}"
                )
    _mark_rhythms(document.strips)
    return as_source(document, given)


@contextlib.contextmanager
def _parsing(label: str) -> Iterator[None]:
    """pydicom parses an element when it is first asked for, and raises and warns in many ways."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except EcgzipError:
        raise
    except RecursionError as error:
        raise InputError(
            "its sequences are nested beyond the limit of Python's recursion depth", subject=label
        ) from error
    except Exception as error:
        if failure := _machine_failure(error):
            raise failure from None
        raise InputError(
            "it is cut short, or holds no valid DICOM data", "fetch or export it again", subject=label
        ) from error


def _machine_failure(error: BaseException) -> BaseException | None:
    """Return the failure of the machine that this exception is or directly wraps, if there is one.

    pydicom also raises OSError for malformed data, but without an errno.
    """
    for candidate in (error, error.__cause__):
        if isinstance(candidate, MemoryError | ImportError) or (isinstance(candidate, OSError) and candidate.errno):
            return candidate
    return None


def _dataset(data: bytes, label: str) -> Any:
    import pydicom

    if _DEFLATED in data[:1024]:  # pydicom would inflate it with no limit
        inflater, size = zlib.decompressobj(-15), 0
        rest = data[_META_LENGTH.stop + int.from_bytes(data[_META_LENGTH], "little") :]
        while not inflater.eof and (chunk := inflater.decompress(rest, 1 << 22)):
            if (size := size + len(chunk)) > MOST_BYTES:
                raise InputError(f"it inflates to more than the limit of {MOST_BYTES >> 20} MiB", subject=label)
            rest = inflater.unconsumed_tail
    return pydicom.dcmread(io.BytesIO(data), force=True)


def _start(dataset: Any, notes: list[str]) -> Heading:
    def text(keyword: str) -> str:
        return re.sub(r"[-: T](?!\d{4}$)", "", str(dataset.get(keyword) or ""))

    stamps = [
        text("AcquisitionDateTime"),
        *(text(f"{prefix}Date") + text(f"{prefix}Time") for prefix in ("Acquisition", "Content")),
    ]

    def readable(texts: list[str]) -> list[Heading]:
        zoned = (variant for stamp in texts for variant in (stamp + text("TimezoneOffsetFromUTC"), stamp))
        return list(filter(None, map(leads.stamped, zoned)))

    study = text("StudyDate") + text("StudyTime")
    if not (found := readable(stamps)):
        if found := readable([study]):
            notes.append("it has no time of acquisition that can be read, so its start is the study's time")
        else:
            notes += ["its date or time of acquisition cannot be read, so it has no start"] * any([*stamps, study])
            return Heading()
    return next((heading for heading in found if heading.date == found[0].date and heading.time is not None), found[0])


def _is_beat(group: Any) -> bool:
    return bool(_BEAT_LABEL.search(str(group.get("MultiplexGroupLabel") or "")))


def _mark_rhythms(strips: list[Strip]) -> None:
    """Labels are optional and in any language, so a beat is also known as a short group of another's leads.

    A derived rhythm, which is series 1, counts only where there is no other. A second version is a series of its own.
    """
    for strip in strips:
        longer = (other for other in strips if other.seconds >= 2 * strip.seconds and _repeats(strip, other))
        strip.is_rhythm &= strip.seconds > _LONGEST_BEAT or not any(longer)
    has_original = any(strip.is_rhythm and not strip.series for strip in strips)
    for number, strip in enumerate(strips):
        strip.is_rhythm &= not (strip.series and has_original)
        if any(
            other.is_rhythm and other.seconds == strip.seconds and _repeats(strip, other) for other in strips[:number]
        ):
            strip.series = 2 + number


def _repeats(strip: Strip, other: Strip) -> bool:
    """Whether the other has all its leads, and at its time."""
    names = [{signal.name for signal in group.signals} for group in (strip, other)]
    return names[0] <= names[1] and 0 <= strip.onsets[0] - other.onsets[0] < other.seconds - 0.5 / other.rate


def _strip(group: Any, start: Heading, is_big_endian: bool, document: Document, at: int) -> Strip:
    """Read one multiplex group. Its sample bytes are searched for in the file from offset `at` on."""
    count, frames = (int(group.get(f"NumberOfWaveform{name}") or 0) for name in ("Channels", "Samples"))
    channels, data = list(group.get("ChannelDefinitionSequence") or ()), group.get("WaveformData") or b""
    form = group.get("WaveformBitsAllocated"), group.get("WaveformSampleInterpretation")
    if not data:
        raise ValueError("it is cut short, or has no samples")
    if form not in _TYPES or (is_big_endian and form[0] > 16):
        raise ValueError(f"its samples are of a kind that is not read: {form[0]} bits, {form[1]}")
    if not (rate := leads.number(group.get("SamplingFrequency")) or 0) > 0 or not 0 < count == len(channels):
        raise ValueError("it has no rate, or not one definition for each channel")
    kind = np.dtype((">" if is_big_endian else "<") + _TYPES[form])
    if (held := len(data) // kind.itemsize // count) < frames or not frames:
        raise ValueError(f"it is cut short: it promises {frames:,} samples a channel, and holds {held:,}")
    if held > frames + 1:
        document.notes.append(
            f"it states {frames:,} samples a channel, though it holds {held:,}; the rest are not read"
        )
    table = np.frombuffer(data, kind, frames * count).reshape(frames, count)
    if table.max() > HIGHEST:
        raise ValueError("its samples do not fit 32 bits with a sign")
    signals, padding = list(map(signal_of, channels, range(count))), _padding(group, kind)
    if not _is_beat(group):
        document.notes += filter(None, map(status_note, channels, signals))
    columns = [np.array(column, np.int32) for column in table.T]
    if padding is not None:
        for signal, column in zip(signals, columns, strict=True):
            document.notes += with_padding_invalid(column, padding, signal, rate)
    place = document.data.find(data[: table.nbytes], at)
    slot = Slot(
        spelling=Spelling.BINARY,
        frames=frames,
        invalid=-(2**31) if padding is None else padding,
        width=kind.itemsize,
        is_big_endian=is_big_endian,
    )
    found = Spelt(columns, slot, place, place + table.nbytes) if place >= 0 else Spelt(columns)
    offset = (leads.number(group.get("MultiplexGroupTimeOffset")) or 0) / 1000
    onsets = [offset + channel_onset(channel, rate) for channel in channels]
    is_derived = group.get("WaveformOriginality") == "DERIVED"
    return Strip(found, signals, rate, onsets, not _is_beat(group), int(is_derived), start)


def _padding(group: Any, kind: np.dtype[Any]) -> int | None:
    value = group.get("WaveformPaddingValue")
    if isinstance(value, bytes):
        return int(np.frombuffer(value, kind, 1)[0]) if len(value) >= kind.itemsize else None
    return None if value is None else int(np.array(value).astype(kind))


def patient_fields(text: bytes, label: str) -> dict[str, str]:
    """Return the patient's fields. They come before the samples, so it does not matter that `text` lacks those."""
    from pydicom.filereader import read_partial

    with _parsing(label):
        dataset = read_partial(io.BytesIO(text), lambda tag, *_: tag.group > _PATIENT_GROUP, force=True)
        elements = (element for element in dataset if element.tag.group == _PATIENT_GROUP and element.VR != "SQ")
        return {element.keyword or str(element.tag): str(element.value) for element in elements if element.value}
