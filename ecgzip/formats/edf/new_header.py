"""An EDF header for any record, and the annotation text that goes with it. It is EDF+ only if the record needs that."""

import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal

from ecgzip.errors import OutputError
from ecgzip.formats.edf import events
from ecgzip.formats.edf.header import (
    BDF_VERSION,
    FIRST_YEAR,
    GENERAL_FIELDS,
    IDENTIFICATIONS,
    MONTHS,
    SIGNAL_FIELDS,
    EdfHeader,
    Fields,
    field_text,
)
from ecgzip.formats.edf.signal_rows import eight, field_bytes, signal_row
from ecgzip.model.annotations import INSTANT, Annotations
from ecgzip.model.heading import DAY, Heading
from ecgzip.model.marks import is_mark
from ecgzip.model.record import Source
from ecgzip.model.timeline import Run, runs_of

MOST_RECORDS = 10**8 - 1  # what eight digits count
_LONGEST_RECORD = 10  # s
_MOST_FRAMES, _MOST_SAMPLES = 100_000, 1 << 22  # in a data record
_SHORTEST_RECORD = 1e-4  # s: shorter ones have too few digits
_TRUE_RATE, _NEAR_RATE = 1e-9, 1e-5  # relative errors of the stated rate

_DATE = rf"(?:X|\d\d-(?:{'|'.join(MONTHS)})-\d{{4}})"
_PLUS_PATIENT = re.compile(rf"\S+ [MFX] {_DATE} \S.*")
_PLUS_RECORDING = re.compile(rf"Startdate {_DATE} (\S+ \S+ \S.*)")
_DATED_RECORDING = re.compile(rf"Startdate {_DATE}(?: +|$)", re.IGNORECASE)


@dataclass(frozen=True)
class NewFile:
    header: EdfHeader
    frames: int  # in a data record
    texts: Iterator[bytes]  # of each data record's annotation signal in turn, if there is one


def new_file(source: Source, found: list[Annotations], bits: int) -> NewFile:
    """The source's segments must all have the same signals."""
    record = source.record
    if not record.filled_segments and (record.segmented or not record.channels):
        raise OutputError("it has no samples to write as EDF", "decode it without --format", subject=source.label)
    runs = runs_of(record)
    lead = runs[0].onset if runs else 0.0  # EDF starts with its first samples
    heading = record.heading.later(lead)
    if lead:
        source.note(f"EDF starts with its first samples, {lead:g} s later; any events before those get negative times")
    if lead and heading.time is None:
        heading = Heading(comments=heading.comments, time=lead % DAY)
    if record.segmented and not record.segments[-1].signals:
        source.note("EDF ends with its last samples, so the gap after them is left out")
    fraction = round((heading.time or 0) % 1, 6)
    frames, duration = _data_record(source, runs)
    rows = [signal_row(source, signal, frames, bits) for signal in record.channels]
    lists = events.event_lists(found, fraction - lead, [field_text(row["label"]) for row in rows])

    year = heading.start_date.year if heading.start_date else FIRST_YEAR
    is_plus = bool(lists or fraction or len(runs) > 1 or not FIRST_YEAR <= year < FIRST_YEAR + 100)
    name, texts = b"BDF" if bits == 24 else b"EDF", iter([b""])
    if is_plus:
        starts = [(Decimal(f"{run.onset - lead + fraction:.7f}"), -(-run.frames // frames)) for run in runs]
        size, texts = _texts(source, starts or [(Decimal(f"{fraction:.7f}"), 0)], Decimal(duration.decode()), lists)
        rows.append(_annotation_row(name, -(-size // (bits // 8)), bits))
    general = dict.fromkeys(GENERAL_FIELDS, b"") | _identification(source, heading, is_plus) | _start(heading)
    general |= {
        "version": BDF_VERSION if bits == 24 else b"0",
        "reserved": name + (b"+D" if len(runs) > 1 else b"+C") if is_plus else b"24BIT" if bits == 24 else b"",
        "number of data records": b"%d" % (-1 if record.frames is None else _count(runs, frames)),
        "data record duration": duration,
    }
    if heading.zone is not None:
        source.note(f"EDF has no time zone, so its start, {heading.start_text}, is written as local time")
    return NewFile(EdfHeader(general, [], source.label).with_rows(rows), frames, texts)


def _count(runs: list[Run], frames: int) -> int:
    return sum(-(-run.frames // frames) for run in runs)


def _data_record(source: Source, runs: list[Run]) -> tuple[int, bytes]:
    """Frames in a data record, and its duration. That must fit eight characters, and should divide every run."""
    record = source.record
    width = sum(signal.per_frame for signal in record.channels)
    most = max(1, min(round(_LONGEST_RECORD * record.rate), _MOST_SAMPLES // width, _MOST_FRAMES))
    lengths, choices = [run.frames for run in runs], []
    common = math.gcd(*lengths)
    for frames in range(1, most + 1):
        seconds = frames / record.rate
        if not _SHORTEST_RECORD <= seconds < 1e7 or sum(lengths) > MOST_RECORDS * frames:
            continue
        if (error := abs(float(eight(seconds)) / seconds - 1)) < _NEAR_RATE:
            # A true rate matters most, then the least padding, then a duration near a second.
            padding = common % frames and sum(-length % frames for length in lengths)
            choices.append((error if error > _TRUE_RATE else 0, padding, max(seconds, 1 / seconds), frames))
    if not choices:
        raise OutputError(
            f"EDF cannot state a rate of {record.rate:g} Hz at this length", "use WFDB or CSV", subject=source.label
        )
    error, _, _, frames = min(choices)
    if error:
        source.note(f"EDF can state its rate only to within {error:.0e}")
    return frames, eight(frames / record.rate)


def _texts(
    source: Source, starts: list[tuple[Decimal, int]], duration: Decimal, lists: list[tuple[float, bytes]]
) -> tuple[int, Iterator[bytes]]:
    """The bytes that a data record needs for text, and each one's text. `starts` are the runs' onsets and counts."""
    for (onset, count), (following, _) in itertools.pairwise(starts):
        if onset + count * duration > following:
            raise OutputError(
                "a gap is too short for EDF's whole data records", "use WFDB or CSV", subject=source.label
            )
    total = sum(count for _, count in starts)
    if lists and not total:
        raise OutputError("it has no samples to keep its annotations among", "decode it to WFDB", subject=source.label)
    latest = starts[-1][0] + (starts[-1][1] or MOST_RECORDS) * duration
    decimals = max(
        len(events.decimal_text(seconds).partition(".")[2]) for seconds in [duration, *(onset for onset, _ in starts)]
    )
    clock_size = len(events.timekeeping(Decimal(int(latest)))) + (decimals + 1 if decimals else 0)
    # With room for the mean and for the longest, a data record that is full has taken its share.
    sizes = [len(data) for _, data in lists]
    share = -(-sum(sizes) // max(total, 1))
    room = share + max(sizes, default=0)

    def texts() -> Iterator[bytes]:
        waiting, bytes_left, records_left = lists[::-1], sum(sizes), total
        for start, count in starts:
            for onset in (start + number * duration for number in (range(count) if total else itertools.count())):
                records_left -= 1
                text, end = b"", float(onset + duration) - INSTANT
                # An event goes into the data record of its time, or a later one; or earlier, if those would be too few.
                while waiting and (waiting[-1][0] < end or bytes_left > records_left * share):
                    if len(text) + len(waiting[-1][1]) > room:
                        break
                    bytes_left -= len(waiting[-1][1])
                    text += waiting.pop()[1]
                yield events.timekeeping(onset) + text

    return clock_size + room, texts()


def _annotation_row(name: bytes, count: int, bits: int) -> Fields:
    return dict.fromkeys(SIGNAL_FIELDS, b"") | {
        "label": name + b" Annotations",
        "physical minimum": b"-1",
        "physical maximum": b"1",
        "digital minimum": b"%d" % -(1 << bits - 1),
        "digital maximum": b"%d" % ((1 << bits - 1) - 1),
        "samples in a data record": b"%d" % count,
    }


def _start(heading: Heading) -> Fields:
    """The year's last two digits, also where EDF+ says the whole of it: readers refuse the `yy` that it asks for."""
    seconds, date = int(heading.time or 0) % DAY, heading.start_date
    return {
        "date": b"%02d.%02d.%02d" % ((date.day, date.month, date.year % 100) if date else (1, 1, FIRST_YEAR % 100)),
        "time": b"%02d.%02d.%02d" % (seconds // 3600, seconds // 60 % 60, seconds % 60),
    }


def _identification(source: Source, heading: Heading, is_plus: bool) -> Fields:
    """The patient and recording fields. EDF+ has subfields in them, so free text then follows four unknown ones."""
    texts = {}
    for comment in itertools.filterfalse(is_mark, heading.comments):
        name, _, text = comment.partition(": ")
        if name in IDENTIFICATIONS and name not in texts:
            texts[name] = text
        else:
            source.note("its header comments have no place in EDF and are left out")
    patient = texts.get("patient", "" if source.record.kind == "edf" else "X X X X")
    if is_plus and not _PLUS_PATIENT.fullmatch(patient):
        patient = f"X X X X {patient}".strip()

    date = heading.start_date
    recording = texts.get("recording", "")
    if date and recording.startswith("Startdate X") and FIRST_YEAR < date.year < FIRST_YEAR + 100:
        date = None  # as in the original, only the date field has it
    startdate = f"Startdate {date.day:02}-{MONTHS[date.month - 1]}-{date.year:04}" if date else "Startdate X"
    if "recording" not in texts and source.record.kind != "edf":
        recording = f"{startdate} {re.sub(r'[^!-~]', '_', source.record.name)[:50]} X X"
    elif match := _PLUS_RECORDING.fullmatch(recording):
        recording = f"{startdate} {match[1]}"
    elif is_plus:
        recording = f"{startdate} X X X {_DATED_RECORDING.sub('', recording, 1)}".strip()
    else:
        recording = _DATED_RECORDING.sub(startdate + " ", recording, 1).strip()
    both = {"patient": patient, "recording": recording}
    return {name: field_bytes(source, text, GENERAL_FIELDS[name]) for name, text in both.items()}
