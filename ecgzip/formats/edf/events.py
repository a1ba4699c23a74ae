"""The text of EDF+ annotation signals: lists of a time, perhaps a duration, and texts.

Each data record begins with a list whose first text is empty, and whose time is that of the data record.
"""

import re
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import NamedTuple

from ecgzip.formats.edf.header import EdfHeader
from ecgzip.model.annotations import COMMENT, Annotation, Annotations
from ecgzip.model.record import Piece
from ecgzip.system.text import decode_text

_NUMBER = rb"(?:\d{1,15}\.?\d{0,30}|\.\d{1,30})"
_LIST = re.compile(rb"([-+]%s)(?:\x15(%s)?)?\x14(.*)" % (_NUMBER, _NUMBER), re.DOTALL)
_TIMEKEEPING = re.compile(rb"([-+]%s)(?:\x15%s?)?\x14(?:\x14|\0|$)" % (_NUMBER, _NUMBER))
_ABOUT = "@@"  # between a text and the label of the signal that it is about, as MNE and EDFbrowser have it


class DataRecordText(NamedTuple):
    number: int
    signals: list[bytes]  # the bytes of each annotation signal

    @property
    def onset(self) -> float | None:
        match = _TIMEKEEPING.match(self.signals[0])
        return float(match[1]) if match else None


class TextReader:
    """Cuts the stored pieces into data records. One that a missing piece touches is passed over."""

    def __init__(self, header: EdfHeader) -> None:
        self._sizes, self._size = header.annotation_sizes, sum(header.annotation_sizes)
        self._offset, self._pending = 0, b""

    def add(self, piece: Piece) -> Iterator[DataRecordText]:
        if not self._size:
            return
        if piece.offset != self._offset + len(self._pending):
            self._offset, self._pending = piece.offset, b""
        data, at = self._pending + piece.data, -self._offset % self._size
        while at + self._size <= len(data):
            number, signals = (self._offset + at) // self._size, []
            for size in self._sizes:
                signals.append(data[at : at + size])
                at += size
            yield DataRecordText(number, signals)
        at = min(at, len(data))
        self._offset, self._pending = self._offset + at, data[at:]


def read_events(text: DataRecordText, origin: float, names: Sequence[str]) -> Iterator[Annotation | None]:
    """Timed from `origin`. None stands for text that is no event."""
    for event_list in filter(None, b"\0".join(signal.rstrip(b"\0") for signal in text.signals).split(b"\0")):
        if not (match := _LIST.fullmatch(event_list)):
            yield from [None] if event_list.strip() else []
            continue
        for words in map(decode_text, filter(None, match[3].split(b"\x14"))):
            before, _, name = words.rpartition(_ABOUT)
            channel = names.index(name) if before and names.count(name) == 1 else None
            duration = float(match[2]) if match[2] else None
            yield Annotation(float(match[1]) - origin, words if channel is None else before, duration, channel)


def decimal_text(seconds: Decimal | float) -> str:
    """Format seconds to a tenth of a microsecond, which is the precision that EDFlib reads."""
    return f"{seconds:.7f}".rstrip("0").rstrip(".")


def timekeeping(onset: Decimal) -> bytes:
    return b"+%s\x14\x14\0" % decimal_text(onset).encode()


def event_lists(found: Sequence[Annotations], origin: float, labels: Sequence[str]) -> list[tuple[float, bytes]]:
    """Each annotation's onset and bytes, in time order. Where there are several annotators, each is named."""
    several = len({annotations.annotator for annotations in found if annotations.entries} - {""}) > 1
    lists = []
    for annotations in found:
        for entry in annotations.entries:
            words = [entry.text.rstrip("\0")] if entry.symbol == COMMENT and entry.text else [entry.symbol, entry.text]
            text = " ".join(
                filter(None, [f"{annotations.annotator}:" if several and annotations.annotator else "", *words])
            )
            text = text.rstrip("\0")
            if annotations.names_channels and entry.channel is not None and entry.channel < len(labels):
                text += _ABOUT + labels[entry.channel]
            onset = entry.onset + origin
            times = ("-" if onset < 0 else "+") + decimal_text(abs(onset))
            times += "" if entry.duration is None else "\x15" + decimal_text(entry.duration)
            lists.append((onset, times.encode() + b"\x14" + _plain_bytes(text) + b"\x14\0"))
    return sorted(lists, key=lambda pair: pair[0])


def _plain_bytes(text: str) -> bytes:
    """UTF-8, whatever an annotation file had, and without the bytes that give a list its shape."""
    try:
        text = decode_text(text.encode(errors="surrogateescape"))
    except UnicodeEncodeError:
        text = text.encode(errors="replace").decode()
    return re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", " ", text).encode()
