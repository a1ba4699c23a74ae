"""An EDF, EDF+ or BDF file as a Source. Annotation signals are text, so they travel as stored pieces.

Recorders get the count of data records wrong, so it is the file's size that counts, as it does for MNE.
"""

import itertools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

import numpy as np

from ecgzip.errors import InputError
from ecgzip.formats import sample_bytes
from ecgzip.formats.edf.header import FIXED_BYTES, EdfHeader, header_size, is_annotation, parse_edf_header
from ecgzip.formats.reading import Hints
from ecgzip.model.frames import file_bytes_pieces
from ecgzip.model.record import INVALID, READ_SAMPLES, Block, Items, Record, Role, Segment, Source
from ecgzip.system.streams import OneFile


def open_edf(file: Path | IO[bytes], label: str, hints: Hints) -> Source:
    given = OneFile(file, ".edf")
    arrivals = given.arrivals(0, 1 << 20)
    head = _at_least(b"", arrivals, FIXED_BYTES)
    size = header_size(head, label)
    head = _at_least(head, arrivals, size)
    header = parse_edf_header(head[:size], label)
    count = None
    if given.size is not None:
        arrivals.close()
        count = _record_count(header, given.size - size, given.suffix, hints.frames)

    signals, duration = header.signals(), header.number(header.general, "data record duration", 0)
    record = Record(
        kind="edf",
        name=given.name,
        suffix=".bdf" if given.size is None and header.format == 24 else given.suffix,
        rate=float(f"{header.record_frames / (duration or 1.0):.15g}"),
        segments=(Segment(frames=None if count is None else count * header.record_frames, signals=signals),),
        heading=header.heading(),
        exact=True,
    )

    def items(start: int, stop: int | None) -> Items:
        if given.size is None:
            return _items(header, itertools.chain([head[size:]], arrivals), 0, None, start, stop, note_length)
        # An event may be stored far from its time, so annotation signals are read from end to end.
        first = 0 if header.annotation_sizes else start // header.record_frames
        chunks = given.arrivals(size + first * header.record_bytes, 2 * READ_SAMPLES)
        return _items(header, chunks, first, count, start, stop)

    def note_length(found: int, spare_bytes: int) -> None:
        if text := _length_note(header, found, spare_bytes):
            source.note(text)

    source = Source(record, items, label, given.paths, live=given.size is None, is_feed=given.size is None)
    if count is not None and given.size is not None:
        note_length(count, given.size - size - count * header.record_bytes)
    if signals and not duration:
        source.note("its data records state no duration, so they are taken to last one second")
    if not header.is_strict:
        oddities = "an unknown version, an empty signal, a malformed count or a scale that is no number"
        source.note(f"its header is read though it has {oddities}")
    return source


def _at_least(data: bytes, arrivals: Iterator[bytes], size: int) -> bytes:
    while len(data) < size and (more := next(arrivals, b"")):
        data += more
    return data


def _declared(header: EdfHeader) -> int | None:
    """Return the stated number of data records, or None if the recorder had not finished."""
    count = int(header.number(header.general, "number of data records"))
    return count if count > 0 else None


def _record_count(header: EdfHeader, data_bytes: int, suffix: str, expected_frames: int | None) -> int:
    found, declared = data_bytes // header.record_bytes, _declared(header)
    if not declared:
        return found
    if header.format == 16 and suffix.lower() == ".bdf" and 2 * data_bytes == 3 * declared * header.record_bytes:
        raise InputError(
            "its name and size say BDF, but its header says EDF", "correct its first 8 bytes", subject=header.label
        )
    if not found:
        raise InputError(
            f"shorter than its header says (0 of {declared} data records)", "fetch it again", subject=header.label
        )
    # An archive may hold only the declared records as samples, and the others as trailing bytes.
    return declared if declared < found and declared * header.record_frames == expected_frames else found


def _length_note(header: EdfHeader, found: int, spare_bytes: int) -> str:
    notes = []
    if (declared := _declared(header)) not in (None, found):
        than = "shorter" if found < (declared or 0) else "longer"
        notes.append(f"it is {than} than its header says: {found} data records, not {declared}, and those are read")
    if spare_bytes:
        notes.append(
            f"{spare_bytes} byte(s) after its last whole data record are no samples, and only an exact copy keeps them"
        )
    return "; ".join(notes)


def _items(
    header: EdfHeader,
    arrivals: Iterator[bytes],
    position: int,
    count: int | None,
    start: int,
    stop: int | None,
    at_end: Callable[[int, int], None] | None = None,
) -> Items:
    """`position` and `count` are in data records, `start` and `stop` in frames."""
    size, frames, fmt = header.record_bytes, header.record_frames, header.format
    edges = list(itertools.pairwise(itertools.accumulate((n * fmt // 8 for n in header.counts), initial=0)))
    text_columns = [edge for edge, row in zip(edges, header.rows, strict=True) if is_annotation(row)]
    text_bytes = sum(header.annotation_sizes)
    pending, trailing = b"", 0
    for data in arrivals:
        pending += data
        ready = len(pending) // size if count is None else min(len(pending) // size, count - position)
        if ready:
            table = np.frombuffer(pending, np.uint8, ready * size).reshape(ready, size)
            if text_bytes:
                text = np.hstack([table[:, low:high] for low, high in text_columns]).tobytes()
                yield from file_bytes_pieces(Role.ANNOTATION_SIGNALS, "", text, position * text_bytes)
            wanted = start < (position + ready) * frames and (stop is None or position * frames < stop)
            if wanted and header.signal_rows:
                columns = (table[:, slice(*edges[n])].tobytes() for n in header.signal_rows)
                channels = [sample_bytes.unpack(fmt, column, len(column) * 8 // fmt) for column in columns]
                for channel in channels:  # EDF has no mark for invalid samples: the lowest value is one like any other
                    channel[channel == INVALID] = sample_bytes.invalid_mark(fmt)
                yield Block(position * frames, ready * frames, channels)
            position, pending = position + ready, pending[ready * size :]
        if stop is not None and position * frames >= stop and (count is None or not text_bytes):
            return
        if position == count:
            yield from file_bytes_pieces(Role.SIGNAL_BYTES, "", pending, trailing)
            pending, trailing = b"", trailing + len(pending)
    yield from file_bytes_pieces(Role.SIGNAL_BYTES, "", pending, trailing)
    if at_end:
        at_end(position, len(pending))
