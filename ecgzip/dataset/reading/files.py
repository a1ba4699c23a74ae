"""A pack's original files as streams that can seek, and that decode only what is read."""

import hashlib
import io
import posixpath
import shutil
import threading
from collections import OrderedDict
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, cast

from ecgzip.codec.decoder import Decoder
from ecgzip.dataset.pack.manifest import PackedRecord
from ecgzip.dataset.pack.reader import Pack, spool
from ecgzip.errors import DamagedError, NotListed, UsageError
from ecgzip.formats.table import FORMATS
from ecgzip.record.decode import restored_files
from ecgzip.system.identity import Entry
from ecgzip.system.ranges import Borrowed, Ranges
from ecgzip.system.streams import reported

PAGE_BYTES, MOST_PAGES = 1 << 18, 8  # so an open file caches at most 2 MB of what it has decoded

_BUFFERED = 8192  # bytes; Python 3.14's default of 128 KB would decode more than was asked for
_MOST_LINKS = 40


def file_entry(pack: Pack, asked: str) -> Entry | None:
    """The file that a path leads to, through any links inside the pack."""
    entries, path, left = pack.manifest.entries, "", asked.split("/")
    if (entry := entries.get(asked)) and entry.kind == "file":
        return entry
    for _ in range(len(left) + _MOST_LINKS * 8):
        if not left:
            return entry if entry and entry.kind == "file" else None
        step = posixpath.normpath(posixpath.join(path, left.pop(0)))
        if not (entry := entries.get(step)) or entry.target.startswith("/"):
            return None
        path, left = (path, [*entry.target.split("/"), *left]) if entry.kind == "link" else (step, left)
    return None


def open_original(pack: Pack, asked: str) -> IO[bytes]:
    return io.BufferedReader(cast(io.RawIOBase, original_ranges(pack, asked).stream()), _BUFFERED)


def original_ranges(pack: Pack, asked: str) -> Ranges:
    """A file that is in no record is checked whole at once. A record's checks cover whatever is read of its files."""
    if not (entry := file_entry(pack, asked)):
        raise NotListed(f"it holds no file '{asked}'", subject=pack.label)
    if entry.member:
        return Borrowed(pack.stored(entry).copy())
    record = pack.manifest.owners[entry.path]
    stored, name = pack.stored(record), entry.path.removeprefix(record.path_of(""))
    decoder = Decoder(stored.as_record())
    if not record.exact and not is_from_an_array(decoder):
        raise UsageError(
            f"{asked} is in a record that is not exact", "read that record, or decode it", subject=pack.label
        )
    row = FORMATS[decoder.reader.record.kind]
    if (
        record.exact
        and row.byte_ranges
        and (read := row.byte_ranges(decoder.stored(decode_flac=False), decoder.frames, name))
    ):
        return _Paged(read, entry, f"{pack.label}/{entry.path}")
    return _restored(pack, record, entry, name)


def is_from_an_array(decoder: Decoder) -> bool:
    """Whether it was made from samples in memory, without loss. A manifest lists the files that such a record gives."""
    record, promise = decoder.reader.record, decoder.promise
    is_from_memory = bool(FORMATS[record.kind].file_set) and not record.signal_files and not record.segmented
    return is_from_memory and promise.is_exact


def _restored(pack: Pack, record: PackedRecord, entry: Entry, name: str) -> Ranges:
    """For a format whose bytes can be made only from the start."""
    stored, copy = pack.stored(record), spool()
    proof = pack.manifest.proof_of(record, stored.label, [entry.path])
    with restored_files(stored.as_record(), proof, is_scratch=True) as folder, reported(stored.label):
        if proof.found.get(name) != entry.sha256:
            raise proof.fault(name)
        with Path(folder, name).open("rb") as stream:
            shutil.copyfileobj(stream, copy)
    return Borrowed(copy)


class _Paged(Ranges):
    """Decodes a page at a time, and keeps the latest. Threads can share it."""

    def __init__(self, read: Callable[[int, int], Any], entry: Entry, label: str) -> None:
        self._read, self._entry, self.size, self.label = read, entry, entry.size, label
        self._pages, self._lock = OrderedDict[int, bytes](), threading.Lock()

    def read_at(self, offset: int, count: int) -> bytes:
        end = min(offset + count, self.size)
        if end <= offset:
            return b""
        with self._lock:
            pages = [self._page(number) for number in range(offset // PAGE_BYTES, (end - 1) // PAGE_BYTES + 1)]
        return b"".join(pages)[offset % PAGE_BYTES :][: end - offset]

    def _page(self, number: int) -> bytes:
        if number not in self._pages:
            count = min(PAGE_BYTES, self.size - number * PAGE_BYTES)
            data = bytes(self._read(number * PAGE_BYTES, count))
            if len(data) != count or (count == self.size and hashlib.sha256(data).hexdigest() != self._entry.sha256):
                raise DamagedError("it is not as the manifest has it", "restore it from a copy", subject=self.label)
            self._pages[number] = data
            if len(self._pages) > MOST_PAGES:
                self._pages.popitem(last=False)
        self._pages.move_to_end(number)
        return self._pages[number]
