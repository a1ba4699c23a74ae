"""What the wfdb package would make of a record's original files, where that is beyond doubt."""

import contextlib
import datetime
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ecgzip.errors import InputError
from ecgzip.formats import sample_bytes
from ecgzip.formats.wfdb.files import file_groups
from ecgzip.formats.wfdb.header import read_header
from ecgzip.model.interleaving import fill_physical
from ecgzip.model.record import Record, Samples, Signal
from ecgzip.system.names import stays_inside

# A header in which every field is spelt in the usual way, and each signal has a gain and a name.
_PLAIN = re.compile(
    rb"[-\w]+ \d+ (\d+) [1-9]\d*(?: (\d\d:\d\d:\d\d)(?: (\d\d/\d\d/\d{4}))?)? *\r?\n"
    rb"((?:[-\w]+\.\w+ (?:16|212|24|80)(?:x1)?(?:\+\d+)? [1-9]\d*(?:\.\d*)?(?:\(-?\d+\))?(?:/\w+)?"
    rb" \d+ -?\d+ -?\d+ -?\d+ \d+ [A-Za-z][!-~]*(?: [!-~]+)* *\r?\n)+)((?:(?:#[ -~]*)?\r?\n)*(?:#[ -~]*)?)"
)
_MARGIN = 12  # frames around a span, in whole groups of any format


def library_fields(record: Record, first: Any, end: Any, channels: Any) -> dict[str, Any] | None:
    """The fields that wfdb.rdsamp gives. None unless the header is plain, and the arguments are too."""
    match = record.exact and record.kind == "wfdb" and _PLAIN.fullmatch(record.heading.original)
    count, frames = len(record.channels), record.frames or 0
    end, numbers = frames if end is None else end, list(range(count)) if channels is None else channels
    if not match or match[4].count(b"\n") != count or (match[2] and first) or type(numbers) is not list:
        return None
    if not all(type(number) is int for number in (first, end, *numbers)) or not 0 <= first < end <= frames:
        return None
    if not numbers or len(set(numbers)) < len(numbers) or not 0 <= min(numbers) <= max(numbers) < count:
        return None
    try:
        time = datetime.time(*map(int, match[2].split(b":"))) if match[2] else None  # type: ignore[arg-type]
        date = datetime.date(*map(int, match[3].split(b"/")[::-1])) if match[3] else None
    except ValueError:
        return None
    return {
        "fs": int(match[1]),
        "sig_len": end - first,
        "n_sig": len(numbers),
        "base_date": date,
        "base_time": time,
        "units": [record.channels[number].units for number in numbers],
        "sig_name": [record.channels[number].name for number in numbers],
        "comments": [line.strip(" \t#") for line in match[5].decode().splitlines() if line],
    }


def physical_values(channels: Sequence[Samples], signals: Sequence[Signal], bits: int) -> Any:
    """wfdb subtracts and divides in doubles, but rounds a single after each step."""
    table, gains = np.empty((len(channels[0]), len(channels)), f"f{bits // 8}"), [signal.gain for signal in signals]
    fill_physical(table, channels, [signal.baseline for signal in signals], gains if bits == 64 else [1.0] * len(gains))
    return table if bits == 64 else np.divide(table, np.array(gains), table, casting="unsafe")


def bytes_of_span(record: Record, first: Any, end: Any) -> dict[str, tuple[int, int]] | None:
    """For each signal file, the offset and the count of the bytes that wfdb reads for a span of frames.

    It is None where the whole record is wanted, or where wfdb may look at more, such as the size of a file.
    """
    signals, frames, line = (
        record.channels,
        record.frames or 0,
        record.heading.original.lstrip().split(b"\n")[0].split(),
    )
    end = frames if end is None else end
    if (
        record.segmented
        or line[3:4] != [b"%d" % frames]
        or not all(isinstance(n, int | np.integer) for n in (first, end))
    ):
        return None
    if not 0 <= first < end <= frames or 2 * (end - first) > frames:
        return None
    if any(signal.format not in (16, 212, 24, 32, 80) or signal.skew or "/" in signal.file for signal in signals):
        return None
    spans = {}
    for group in file_groups(signals):
        signal, width = signals[group.start], sum(signals[number].per_frame for number in group)
        low, high = max(0, first // _MARGIN - 1) * _MARGIN, min(frames, end + _MARGIN)
        start, stop = (sample_bytes.byte_count(signal.format, int(frame) * width) for frame in (low, high))
        spans[signal.file] = signal.offset + start, stop - start + 4
    return spans


def named_files(header: Path) -> tuple[list[str], list[str]]:
    """The segments and the signal files that a header names, as far as it can be read."""
    with contextlib.suppress(InputError):
        found = read_header(header, names_only=True)
        segments = [name for name, _ in found.segments if stays_inside(name) and "/" not in name]
        return segments, list(filter(stays_inside, found.files))
    return [], []
