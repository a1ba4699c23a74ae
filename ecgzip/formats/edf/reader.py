"""An EDF, EDF+ or BDF file as a Source. Annotation signals are text, so they travel as stored pieces."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np

from ecgzip.errors import InputError
from ecgzip.formats import packing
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
    if given.size is not None:
        arrivals.close()

    signals = header.signals()
    duration = header.number(header.general, "data record duration", 1e-9 if signals else 0) or 1.0
    count: int | None = int(header.number(header.general, "number of data records", -1))
    if count in (-1, 0):  # the recorder had not finished
        count = None if given.size is None else (given.size - size) // header.record_bytes
    elif count and given.size is not None and given.size < size + count * header.record_bytes:
        raise _too_short(label, (given.size - size) // header.record_bytes, count)
    record = Record(
        kind="edf",
        name=given.name,
        suffix=".bdf" if given.size is None and header.format == 24 else given.suffix,
        rate=float(f"{header.record_frames / duration:.15g}"),
        segments=(Segment(frames=None if count is None else count * header.record_frames, signals=signals),),
        heading=header.heading(),
        exact=True,
    )

    def items(start: int, stop: int | None) -> Items:
        if given.size is None:
            return _items(header, itertools.chain([head[size:]], arrivals), 0, count, stop)
        first = start // header.record_frames
        return _items(header, given.arrivals(size + first * header.record_bytes, 2 * READ_SAMPLES), first, count, stop)

    return Source(record, items, label, given.paths, live=given.size is None)


def _at_least(data: bytes, arrivals: Iterator[bytes], size: int) -> bytes:
    while len(data) < size and (more := next(arrivals, b"")):
        data += more
    return data


def _too_short(label: str, found: int, declared: int) -> InputError:
    return InputError(f"{label}: shorter than its header says ({found} of {declared} data records); fetch it again")


def _items(header: EdfHeader, arrivals: Iterator[bytes], position: int, count: int | None, stop: int | None) -> Items:
    """`position` and `count` are in data records, `stop` in frames."""
    size, frames, fmt = header.record_bytes, header.record_frames, header.format
    edges = list(itertools.accumulate((samples * fmt // 8 for samples in header.counts), initial=0))
    columns = [(is_annotation(row), *edge) for row, edge in zip(header.rows, itertools.pairwise(edges), strict=True)]
    annotation_bytes = sum(high - low for annotation, low, high in columns if annotation)
    pending, trailing = b"", 0
    for data in arrivals:
        pending += data
        ready = len(pending) // size if count is None else min(len(pending) // size, count - position)
        if ready:
            table = np.frombuffer(pending, np.uint8, ready * size).reshape(ready, size)
            if annotation_bytes:
                text = np.hstack([table[:, low:high] for annotation, low, high in columns if annotation]).tobytes()
                yield from file_bytes_pieces(Role.ANNOTATION_SIGNALS, "", text, position * annotation_bytes)
            channels = [
                packing.unpack(fmt, table[:, low:high].tobytes(), ready * (high - low) * 8 // fmt)
                for annotation, low, high in columns
                if not annotation
            ]
            for channel in channels:  # EDF has no mark for invalid samples: the lowest value is one like any other
                channel[channel == INVALID] = packing.invalid_mark(fmt)
            if channels:
                yield Block(position * frames, ready * frames, channels)
            position, pending = position + ready, pending[ready * size :]
        if stop is not None and position * frames >= stop:
            return
        if position == count:
            yield from file_bytes_pieces(Role.SIGNAL_BYTES, "", pending, trailing)
            pending, trailing = b"", trailing + len(pending)
    if count is not None and position < count:
        raise _too_short(header.label, position, count)
    yield from file_bytes_pieces(Role.SIGNAL_BYTES, "", pending, trailing)
