"""A table's own text, from its samples and its sections."""

import codecs
import zlib
from collections import deque
from collections.abc import Iterator
from typing import IO

import numpy as np

from ecgzip.errors import DamagedError, UnsupportedError
from ecgzip.formats.csv.exact.sections import MOST_BYTES, Section, unpack_section
from ecgzip.formats.csv.exact.stanza import Stanza
from ecgzip.formats.csv.times.loops import Counts
from ecgzip.model.frames import FrameQueue
from ecgzip.model.record import Block, Piece, Samples, Source
from ecgzip.system.fields import Cursor


def restore_text(source: Source, stream: IO[bytes]) -> None:
    supply = _Supply(source)
    try:
        while section := supply.section():
            stream.writelines(_in_its_encoding(section, _texts(section, supply)))
            stream.flush()
        supply.finish()
    except (DamagedError, UnsupportedError) as error:
        if error.subject == source.label:
            raise
        remedy = "restore it from a copy" if isinstance(error, DamagedError) else "a newer ecgzip wrote it, so upgrade"
        raise error.replace(subject=source.label, cause=error.without_remedy, remedy=remedy) from error


def _texts(section: Section, supply: "_Supply") -> Iterator[bytes]:
    cursor, check = Cursor(section.stanzas), 0
    while cursor.left:
        stanza = Stanza(cursor, supply.channels)
        check = zlib.crc32(text := stanza.text(*supply.rows(stanza)), check)
        if not cursor.left and check != section.check:
            raise DamagedError("its text does not match its check")
        yield text


def _in_its_encoding(section: Section, texts: Iterator[bytes]) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder("utf-8")("surrogatepass")
    try:
        for text in texts:
            yield decoder.decode(text, True).encode(section.encoding, "surrogatepass") if section.encoding else text
    except UnicodeError as error:
        raise DamagedError("its text is not UTF-8") from error


class _Supply:
    """A record's sections and its frames, each in order, though the file has them among each other."""

    def __init__(self, source: Source) -> None:
        signals = source.record.channels
        if any(signal.per_frame != 1 for signal in signals) or not signals:
            raise DamagedError("its signals are not a table's", "restore it from a copy", subject=source.label)
        self.channels, self._items = len(signals), source.items(0, None)
        self._frames, self._sections = FrameQueue(signals), deque[bytes]()
        self._unfinished, self._offset = bytearray(), 0

    def section(self) -> Section | None:
        while not self._sections and self._read():
            pass
        return unpack_section(self._sections.popleft()) if self._sections else None

    def rows(self, stanza: Stanza) -> tuple[Counts, list[Samples]]:
        start = self._frames.start
        while self._frames.frames < stanza.frames:
            if not self._read():
                raise DamagedError("its text has more rows than it has frames")
        gaps, runs = np.array(stanza.runs, np.int64).reshape(-1, 2).T
        rows = np.arange(stanza.rows) + np.repeat(np.cumsum(gaps), runs)
        return start + rows, [samples[rows] for samples in self._frames.pop(stanza.frames).channels]

    def finish(self) -> None:
        if self._frames.frames or self._unfinished or not self._offset:
            raise DamagedError("its text ends before its frames do")

    def _read(self) -> bool:
        if isinstance(item := next(self._items, None), Block):
            self._frames.push(item)
        elif isinstance(item, Piece):
            if item.offset != self._offset or len(self._unfinished) + len(item.data) > MOST_BYTES:
                raise DamagedError("the pieces of its text do not follow each other, or a section is too large")
            self._unfinished += item.data
            self._offset += len(item.data)
            if item.last:
                self._sections.append(bytes(self._unfinished))
                self._unfinished.clear()
        return item is not None
