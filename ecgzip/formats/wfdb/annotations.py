"""WFDB annotation files, as annot(5) defines them: telling them from other files, and cutting a span out."""

import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

# Annotators in wide use. A file with another suffix counts if its content is well-formed.
_USUAL = {"atr", "qrs", "ecg", "ari", "apn", "man", "gqrs", "wqrs", "sqrs", "xqrs", "ann"}
_NEVER = {"hea", "dat", "mat", "ecgz", "edf", "bdf", "raw", "csv", "txt", "png", "pdf", "svg", "zip", "json"}
_LARGEST = 1 << 26
_NOTE, _SKIP, _NUM, _SUB, _CHAN, _AUX = 22, 59, 60, 61, 62, 63  # the upper six bits of a word


class _Annotation(NamedTuple):
    time: int
    code: int
    sticky: dict[int, int]  # NUM and CHAN, which hold until they are given again
    extras: bytes  # SUB and AUX words


def is_annotation_file(path: Path) -> bool:
    suffix = path.suffix[1:].lower()
    if suffix in _NEVER or not path.is_file():
        return False
    if suffix in _USUAL:
        return True
    if not 0 < path.stat().st_size <= _LARGEST:
        return False
    try:
        for _ in _annotations(path.read_bytes()):
            pass
    except ValueError:
        return False
    return True


def _annotations(data: bytes) -> Iterator[_Annotation]:
    """Raises ValueError unless the words lead up to the closing zero word, with only zeros after it."""
    time = at = 0
    current = _Annotation(0, 0, {_NUM: 0, _CHAN: 0}, b"")
    started = False
    while at + 2 <= len(data):
        word = data[at] | data[at + 1] << 8
        code, value, size = word >> 10, word & 1023, 2
        if word == 0:
            if any(data[at:]):
                break
            if started:
                yield current
            return
        if code == _SKIP:
            size = 6
            time += int.from_bytes(data[at + 4 : at + 6] + data[at + 2 : at + 4], "little", signed=True)
        elif code in (_NUM, _CHAN):
            current = current._replace(sticky={**current.sticky, code: value})
        elif code in (_SUB, _AUX):
            size += value + value % 2 if code == _AUX else 0
            current = current._replace(extras=current.extras + data[at : at + size])
        else:
            if started:
                yield current
            time += value
            current, started = _Annotation(time, code, current.sticky, b""), True
        at += size
    raise ValueError("not an annotation file")


def crop_annotations(data: bytes, rate: float, start: int, stop: int | None) -> bytes:
    """The annotations of frames start to stop, timed from `start`. Raises ValueError if `data` is malformed."""
    out = bytearray()
    ticks_per_frame, time, sticky = 1.0, 0, {_NUM: 0, _CHAN: 0}
    for annotation in _annotations(data):
        if annotation.time == 0 and annotation.code == _NOTE:  # definitions that hold for the whole file
            if match := re.search(rb"## time resolution: (\d{1,12}(?:\.\d*)?)", annotation.extras):
                ticks_per_frame = float(match[1]) / rate
            shifted = 0
        else:
            shifted = annotation.time - round(start * ticks_per_frame)
            if not annotation.code or shifted < 0 or (stop is not None and annotation.time >= stop * ticks_per_frame):
                continue
        step, time = shifted - time, shifted
        while not 0 <= step < 1024:
            leap = max(-(2**31), min(step, 2**31 - 1))
            out += struct.pack("<HhH", _SKIP << 10, leap >> 16, leap & 0xFFFF)
            step -= leap
        out += struct.pack("<H", annotation.code << 10 | step)
        for code, value in annotation.sticky.items():
            if value != sticky[code]:
                out += struct.pack("<H", code << 10 | value)
        out += annotation.extras
        sticky = annotation.sticky
    return bytes(out) + b"\0\0"
