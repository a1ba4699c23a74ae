"""Any bytes of an exact record's original file, from only the data records that hold them."""

import contextlib
import io
import tempfile
import weakref
from collections.abc import Callable
from typing import IO

from ecgzip.formats.edf.data_records import DataRecords
from ecgzip.formats.edf.header import stored_header
from ecgzip.model.frames import ReadFrames
from ecgzip.model.record import Piece, Role, Source

_IN_MEMORY = 1 << 22  # bytes of its annotation text, beyond which that waits in a temporary file


def byte_ranges(source: Source, frames: ReadFrames, name: str) -> Callable[[int, int], bytes] | None:
    """A function of an offset and a count. It is None for a file that has to be restored from its start."""
    record = source.record
    if name != record.name + record.suffix:
        data = b"".join(item.data for item in source.extras() if isinstance(item, Piece) and item.name == name)
        return lambda offset, count: data[offset : offset + count]
    return _File(source, frames).read if record.channels else None


class _File:
    def __init__(self, source: Source, frames: ReadFrames) -> None:
        self._source, self._frames = source, frames
        self._header, self._record_frames = stored_header(source.record, source.label)
        self._head, self._size = self._header.to_bytes(), sum(self._header.counts) * self._header.format // 8
        self._count = (source.record.frames or 0) // self._record_frames
        self._stored: dict[Role, IO[bytes]] = {}

    def read(self, offset: int, count: int) -> bytes:
        """Its header, then its data records, and then whatever bytes follow those."""
        start, stop = offset - len(self._head), offset + count - len(self._head)
        first, end = min(max(0, start) // self._size, self._count), min(-(-stop // self._size), self._count)
        data = self._head[offset : offset + count]
        if first < end:
            data += self._records(first, end)[max(0, start) - first * self._size : stop - first * self._size]
        if (beyond := stop - self._count * self._size) > 0:
            data += self._piece_bytes(Role.SIGNAL_BYTES, max(0, beyond - count), count - len(data))
        return data

    def _records(self, first: int, end: int) -> bytes:
        records = DataRecords(self._header, self._record_frames, self._source, stream := io.BytesIO())
        if size := sum(self._header.annotation_sizes):
            records.text += self._piece_bytes(Role.ANNOTATION_SIGNALS, first * size, (end - first) * size)
        for block in self._frames(first * self._record_frames, end * self._record_frames):
            records.frames.push(block)
        records.write_ready()
        return stream.getvalue()

    def _piece_bytes(self, role: Role, offset: int, count: int) -> bytes:
        if role not in self._stored:
            with contextlib.ExitStack() as stack:
                file = stack.enter_context(tempfile.SpooledTemporaryFile(_IN_MEMORY))
                for item in self._source.extras():
                    if isinstance(item, Piece) and item.role == role:
                        file.write(item.data)
                self._stored[role] = file
                weakref.finalize(self, stack.pop_all().close)
        self._stored[role].seek(offset)
        return self._stored[role].read(count)
