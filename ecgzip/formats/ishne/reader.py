"""An ISHNE file as a Source: a header, and then frames of 16-bit samples, which are read as they are needed."""

import binascii
import contextlib
import struct
import tempfile
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import IO

import numpy as np

from ecgzip.errors import InputError
from ecgzip.formats import sample_bytes
from ecgzip.formats.embedded import leads
from ecgzip.formats.embedded.document import MOST_BYTES, one_file
from ecgzip.formats.embedded.skeleton import Column, Skeleton, Slot, Spelling, pack_skeleton, unpack_skeleton
from ecgzip.formats.embedded.spelling import spelt
from ecgzip.formats.reading import Hints
from ecgzip.model.frames import whole_file_pieces
from ecgzip.model.heading import Heading
from ecgzip.model.record import Block, Items, Record, Role, Segment, Signal, Source
from ecgzip.system.streams import OneFile
from ecgzip.system.text import decode_text

_MAGIC, _FIXED_BYTES, _MOST_LEADS = b"ISHNE1.0", 522, 12
_LEAD_FAULT = -32768
_LEADS = dict(enumerate("X Y Z I II III aVR aVL aVF V1 V2 V3 V4 V5 V6 ES AS AI".split(), 2))  # noqa: SIM905

# Where the header's fields lie. All are little-endian, and the CRC covers what follows it, up to the samples.
_CRC, _SIZES, _FIRST_NAME, _LAST_NAME, _ID, _SEX, _BIRTH, _DAY, _CLOCK = 8, 10, 28, 68, 108, 128, 132, 138, 150
_LEAD_COUNT, _LEAD_CODES, _NANOVOLTS, _RATE = 156, 158, 206, 272


def open_ishne(file: Path | IO[bytes], label: str, hints: Hints) -> Source:
    given = one_file(file, ".ecg")
    size, read = _by_offset(given, file, label)
    head = read(0, min(size, _FIXED_BYTES))
    if not head.startswith(_MAGIC) or len(head) < _FIXED_BYTES:
        raise InputError(
            f"it is {('cut short inside its header' if head[:8] == _MAGIC else 'not an ISHNE file')}",
            "check that it is the right file and complete",
            subject=label,
        )
    (count,), (rate,) = _shorts(head, _LEAD_COUNT, 1), struct.unpack_from("<H", head, _RATE)
    if not 0 < count <= _MOST_LEADS or not rate:
        raise InputError(f"its header gives {count} leads at {rate} Hz", "correct the header", subject=label)
    notes = list[str]()
    start = _first_sample(head, size, count, label, notes)
    frames, spare_bytes = divmod(size - start, 2 * count)
    if not frames:
        raise InputError("it is cut short before its first sample", "fetch it again", subject=label)
    head = read(0, start)
    notes += _oddities(head, frames, count, spare_bytes)
    segment = Segment(frames=frames, signals=tuple(_signal(head, number) for number in range(count)))
    if unscaled := [signal.name for signal in segment.signals if not signal.gain]:
        notes.append(f"it gives no resolution for {', '.join(unscaled)}, so those are not calibrated")
    record = Record(
        kind="ishne",
        name=given.name,
        suffix=given.suffix,
        rate=float(rate),
        segments=(segment,),
        heading=_start(head, notes),
        exact=True,
    )
    slot = Slot(spelling=Spelling.BINARY, frames=frames, columns=tuple(map(Column, range(count))), invalid=_LEAD_FAULT)
    skeleton = Skeleton([head, read(size - spare_bytes, spare_bytes)], [slot])
    round_trip_error = InputError(
        "it would not come back byte for byte", "please report this", subject=label, is_internal=True
    )

    def items(first: int, stop: int | None) -> Items:
        if unpack_skeleton(packed := pack_skeleton(skeleton)) != skeleton:
            raise round_trip_error
        yield from whole_file_pieces(Role.SKELETON, "", packed)
        end = frames if stop is None else min(stop, frames)
        for at in range(first, end, segment.read_frames):
            data = read(start + 2 * count * at, 2 * count * (length := min(segment.read_frames, end - at)))
            channels = list(
                map(np.ascontiguousarray, sample_bytes.unpack(16, data, length * count).reshape(-1, count).T)
            )
            if spelt(slot, channels) != data:
                raise round_trip_error
            yield Block(at, length, channels)

    return Source(
        record, items, label, given.paths, live=given.size is None, notes=[f"{label}: {note}" for note in notes]
    )


def _by_offset(given: OneFile, file: Path | IO[bytes], label: str) -> tuple[int, Callable[[int, int], bytes]]:
    """Return the file's size and a function that reads it. A stream is copied to a temporary file to get its size."""
    copy = None if given.size is not None else tempfile.TemporaryFile()  # noqa: SIM115

    def read(offset: int, count: int) -> bytes:
        with contextlib.nullcontext(copy) if copy else Path(str(file)).open("rb") as stream:
            stream.seek(offset)
            if len(data := stream.read(count)) < count:
                raise InputError(
                    "it became shorter while it was read", "try again when no program is writing to it", subject=label
                )
        return data

    if not copy:
        return given.size or 0, read
    weakref.finalize(read, copy.close)
    copy.writelines(given.arrivals(0, 1 << 20))
    return copy.tell(), read


def _shorts(head: bytes, at: int, count: int) -> tuple[int, ...]:
    return struct.unpack_from(f"<{count}h", head, at)


def _first_sample(head: bytes, size: int, count: int, label: str, notes: list[str]) -> int:
    """The header says it twice: as an offset, and by the length of the text before it."""
    text_bytes, length, _, offset = struct.unpack_from("<4I", head, _SIZES)
    places = [place for place in dict.fromkeys([offset, _FIXED_BYTES + text_bytes]) if _FIXED_BYTES <= place <= size]
    if not places or min(places) > MOST_BYTES:
        raise InputError(
            f"its header promises more than its {size:,} bytes, or is too long", "fetch it again", subject=label
        )

    def fit(place: int) -> tuple[bool, ...]:
        return place <= MOST_BYTES, size - place in (2 * length, 2 * length * count), not (size - place) % (2 * count)

    if len(places) > 1 and fit(places[0]) == fit(places[1]) and (places[0] - places[1]) % (2 * count):
        raise InputError(
            f"its header puts its first sample at byte {places[0]} and at {places[1]}",
            "correct the header",
            subject=label,
        )
    if offset != _FIXED_BYTES + text_bytes:
        notes.append(f"its header gives two places for its first sample; byte {max(places, key=fit)} is taken")
    return max(places, key=fit)


def _oddities(head: bytes, frames: int, count: int, spare_bytes: int) -> list[str]:
    notes, (stated,) = [], struct.unpack_from("<I", head, _SIZES + 4)
    if stated not in (frames, frames * count):  # writers differ on whether it counts all leads
        than = "shorter" if stated > frames else "longer"
        notes.append(f"it is {than} than its header says: {frames:,} frames, not {stated:,}, and those are read")
    if spare_bytes:
        notes.append(f"it ends {spare_bytes} byte(s) into a frame, and only an exact copy keeps those")
    crc = binascii.crc_hqx(head[_SIZES:], 0xFFFF).to_bytes(2)
    if head[_CRC:_SIZES] not in (bytes(2), crc, crc[::-1]):
        notes.append("its header's checksum is wrong; the header is taken as it is")
    return notes


def _signal(head: bytes, number: int) -> Signal:
    code, nanovolts = (_shorts(head, at, _MOST_LEADS)[number] for at in (_LEAD_CODES, _NANOVOLTS))
    return leads.scaled(_LEADS.get(code, f"ch{number}"), max(0, nanovolts), "nV")


def _start(head: bytes, notes: list[str]) -> Heading:
    """A field that is not known is 0 or negative."""
    (day, month, year), clock = _shorts(head, _DAY, 3), _shorts(head, _CLOCK, 3)
    date, time = f"{year:04}{month:02}{day:02}" * (max(day, month, year) > 0), "".join(f"{part:02}" for part in clock)
    return leads.starting(date, time * (min(clock) >= 0), notes)


def patient_fields(text: bytes, label: str) -> dict[str, str]:
    head = text.ljust(_FIXED_BYTES, b"\0")
    spans = {"first name": (_FIRST_NAME, _LAST_NAME), "last name": (_LAST_NAME, _ID), "ID": (_ID, _SEX)}
    fields = {name: decode_text(head[slice(*span)].partition(b"\0")[0]).strip() for name, span in spans.items()}
    day, month, year = _shorts(head, _BIRTH, 3)
    fields["sex"] = {1: "male", 2: "female"}.get(_shorts(head, _SEX, 1)[0], "")
    fields["date of birth"] = (leads.stamped(f"{year:04}{month:02}{day:02}") or Heading()).date
    return {name: value for name, value in fields.items() if value}
