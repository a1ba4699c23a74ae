"""A Source as a table: a column of times in seconds, then a column a channel, with invalid samples empty."""

import csv
import io
import math
import re
from typing import IO

import numpy as np

from ecgzip.model.marks import marks_of
from ecgzip.model.record import INVALID, Samples, Signal, Source
from ecgzip.system.names import printable

_CELLS = 1 << 17  # formatted at once


def spreadsheet_text(text: str) -> str:
    """Put an apostrophe first if a spreadsheet would read the text as a formula or a number."""
    text = printable(text).strip()
    return "'" + text if re.match(r"[-=+@']|[\d.][\d.,:/ e-]*$", text) else text


def write_csv(source: Source, stream: IO[bytes]) -> None:
    """Marks become comment lines above the names."""
    record = source.record
    per_frame = next((segment.signals for segment in record.filled_segments), record.channels)[0].per_frame
    rate = record.rate * per_frame
    origin = (record.heading.time or 0.0) if record.kind == "csv" else 0.0
    time_format = f"%.{max(6, math.ceil(math.log10(rate)) + 3)}f"

    head = io.StringIO()
    for mark in marks_of(record.heading):
        head.write(f"# {printable(mark).replace(',', '')}\n")
    if record.kind != "csv" and any(signal.counts and signal.gain for signal in record.channels):
        source.note("it came as ADC values and is written so, which leaves out its gain")
    csv.writer(head, lineterminator="\n").writerow(
        ["time (s)", *map(_title, record.channels, range(len(record.channels)))]
    )
    stream.write(head.getvalue().encode())

    def write_rows(start: int, stop: int, present: dict[int, tuple[Signal, Samples]], shift: float = 0.0) -> None:
        batch_rows = max(1, _CELLS // len(record.channels))
        for first in range(start * per_frame, stop * per_frame, batch_rows):
            count, at = min(batch_rows, stop * per_frame - first), first - start * per_frame
            columns = [[time_format % time for time in (origin + shift + (first + np.arange(count)) / rate).tolist()]]
            for number in range(len(record.channels)):
                signal, samples = present.get(number, (None, None))
                columns.append(
                    [""] * count if signal is None or samples is None else _cells(signal, samples[at : at + count])
                )
            stream.write(("\n".join(map(",".join, zip(*columns, strict=True))) + "\n").encode())
        stream.flush()

    position = 0
    for block in source.blocks():
        segment = record.segments[index := record.segment_at(block.start)]
        pairs = zip(segment.signals, block.channels, strict=True)
        write_rows(position, block.start, {})
        position = block.start + block.frames
        write_rows(block.start, position, dict(zip(record.channel_numbers(index), pairs, strict=True)), segment.shift)
    write_rows(position, record.frames or 0, {})


def _is_in_counts(signal: Signal) -> bool:
    return signal.counts or not signal.gain


def _title(signal: Signal, number: int) -> str:
    units = "" if _is_in_counts(signal) else signal.units
    return spreadsheet_text((signal.name or f"ch{number}") + (f" ({units})" if units else ""))


def _cells(signal: Signal, samples: Samples) -> list[str]:
    distinct, positions = np.unique(samples, return_inverse=True)
    if _is_in_counts(signal):
        texts = list(map(str, distinct.tolist()))
    else:
        # A fixed number of decimals where that is exact, else the shortest digits that give the same double.
        exact = (d for d in range(13) if (10**d / signal.gain).is_integer() and float(signal.baseline).is_integer())
        decimals = next(exact, None)
        values = (signal.physical(distinct) + 0.0).tolist()
        texts = [repr(value) if decimals is None else f"{value:.{decimals}f}" for value in values]
    if distinct[0] == INVALID:
        texts[0] = ""
    return np.array(texts, object)[positions].tolist()
