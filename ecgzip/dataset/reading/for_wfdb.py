"""Gives the wfdb package the files of a compressed record, in a temporary folder, so that its results are its own."""

import contextlib
import errno
import glob
import os
import posixpath
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ecgzip.codec.decoder import Compressed, Decoder
from ecgzip.dataset.members import record_named, split_pack_path
from ecgzip.dataset.pack.manifest import PackedRecord
from ecgzip.dataset.reading.files import file_entry, open_original
from ecgzip.dataset.stores import PackStore
from ecgzip.errors import NotListed
from ecgzip.formats.discovery import SUFFIX
from ecgzip.formats.interpreting import is_stored_as_meant
from ecgzip.formats.table import FALLBACK
from ecgzip.formats.wfdb.as_library import bytes_of_span, library_fields, named_files, physical_values
from ecgzip.model.record import Piece
from ecgzip.record.decode import Request, decode_record, planned_names
from ecgzip.system.names import is_url
from ecgzip.system.ranges import open_ranges
from ecgzip.system.streams import reported

_MOST_PACKS = 16
_open_packs: dict[str, tuple[object, PackStore]] = {}  # a pack is read by offset, so threads and forks can share it


def _store(place: str) -> PackStore:
    """A pack that was replaced is opened anew. One that is dropped here closes once no thread is reading it."""
    identity: object = None
    if not is_url(place):
        with reported(place):
            status = os.stat(place)  # noqa: PTH116
        identity = status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
    known = _open_packs.get(place)
    if not known or known[0] != identity or known[1].pack.ranges.has_changed:
        for oldest in list(_open_packs)[: 1 - _MOST_PACKS]:
            _open_packs.pop(oldest, None)
        known = _open_packs[place] = identity, PackStore(open_ranges(place))
    return known[1]


def find_record(record_name: object, extension: str = "hea") -> "_Record | None":
    """None if wfdb can read it by itself, or should say why not."""
    if not isinstance(record_name, str | os.PathLike) or os.path.exists(f"{record_name}.{extension}"):  # noqa: PTH110
        return None
    if found := split_pack_path(record_name):
        pack, name = found[0], posixpath.normpath(found[1])
        if is_url(pack) and pack in _open_packs:
            with contextlib.suppress(FileNotFoundError):
                return _in_pack(_store(pack), name, extension)
            _open_packs.pop(pack, None)  # the record may have been added since the pack was opened
        return _in_pack(_store(pack), name, extension)
    path = os.fspath(record_name)
    files = [name for name in (path, path + SUFFIX) if name.endswith(SUFFIX) and os.path.isfile(name)]  # noqa: PTH113
    if not files and not os.path.exists(f"{path}.hea"):  # noqa: PTH110
        files = glob.glob(f"{glob.escape(path)}.*{SUFFIX}")  # noqa: PTH207, such as night.edf.ecgz
    return _Record(lambda: files[0], os.path.basename(path)) if len(files) == 1 else None  # noqa: PTH119


def _in_pack(store: PackStore, name: str, extension: str) -> "_Record":
    record: PackedRecord | None = store.records.get(name)
    if not record and not file_entry(store.pack, f"{name}.{extension}"):
        try:
            record = store.records[record_named(name, store.records, store.label)]
        except NotListed as error:  # a script that was written for wfdb expects this kind of error
            raise FileNotFoundError(errno.ENOENT, str(error)) from None
    owner = record or store.pack.manifest.owners.get(f"{name}.hea")
    if not record and owner and not owner.exact:  # a segment of a lossy record
        return _Record(store.content(owner).as_record, posixpath.basename(name), store, name, is_segment=True)
    return _Record(record and store.content(record).as_record, posixpath.basename(name), store, name)


@dataclass
class _Record:
    file: Callable[[], Compressed] | None  # None for a segment, or for a record that the pack holds as plain files
    name: str
    store: PackStore | None = None
    path: str = ""  # in the pack
    is_segment: bool = False

    def plain_samples(
        self, first: Any, end: Any, channels: Sequence[int] | None, bits: int
    ) -> tuple[Any, dict[str, Any]] | None:
        """What rdsamp returns, if the header and the arguments are so plain that wfdb could not differ."""
        if not self.file or self.is_segment or bits not in (32, 64):
            return None
        with Decoder(self.file()) as decoder:
            record = decoder.reader.record
            if not is_stored_as_meant(record) or not (fields := library_fields(record, first, end, channels)):
                return None
            numbers = list(range(len(record.channels)) if channels is None else channels)
            blocks = list(decoder.frames(first, first + fields["sig_len"]))
        samples = [
            blocks[0].channels[k] if len(blocks) == 1 else np.concatenate([b.channels[k] for b in blocks])
            for k in numbers
        ]
        return physical_values(samples, [record.channels[k] for k in numbers], bits), fields

    @contextlib.contextmanager
    def as_files(self, first: Any = 0, end: Any = None, only: str = "") -> Iterator[str]:
        """Yields the record's name in a temporary folder. `only` is the suffix of the one file that wfdb is to read."""
        with tempfile.TemporaryDirectory() as scratch:
            with reported(self.path or self.name):
                name = self._write(Path(scratch), first, end, only)
                # An annotation file may have been added to the pack apart from its record.
                if self.store and only and not Path(f"{name}{only}").exists():
                    self._copy(f"{self.path}{only}", Path(f"{name}{only}"))
            if only and not Path(f"{name}{only}").exists():
                where = f"{self.store.label}/{self.path}" if self.store else self.name
                raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), f"{where}{only}")
            yield str(name)

    def _write(self, folder: Path, first: Any, end: Any, only: str) -> Path:
        if not self.file:
            self._copy_plain(folder, self.name, headers_only=bool(only))
            return folder / self.name
        with Decoder(self.file()) as decoder:
            record = decoder.reader.record
            if record.exact and record.kind == FALLBACK.name and _write_needed(decoder, folder, first, end, only):
                return folder / record.name
        request = Request(format=FALLBACK.name, is_scratch=True)
        decode_record(self.file(), f"{folder}{os.sep}", request)
        return folder / (self.name if self.is_segment else Path(planned_names(self.file(), request)[0][0]).stem)

    def _copy_plain(self, folder: Path, name: str, headers_only: bool) -> None:
        """A header, and the files that it names."""
        prefix, header = self.path.removesuffix(self.name), folder / f"{name}.hea"
        if not header.exists() and self._copy(f"{prefix}{name}.hea", header):
            segments, files = named_files(header)
            for segment in segments:
                self._copy_plain(folder, segment, headers_only)
            for file in () if headers_only else files:
                self._copy(prefix + file, folder / file)

    def _copy(self, path: str, to: Path) -> bool:
        if not self.store or not file_entry(self.store.pack, path):
            return False
        to.parent.mkdir(parents=True, exist_ok=True)
        with open_original(self.store.pack, path) as source, to.open("wb") as copy:
            shutil.copyfileobj(source, copy)
        return True


def _write_needed(decoder: Decoder, folder: Path, first: Any, end: Any, only: str) -> bool:
    """Writes the headers, and one annotation file or a span's bytes. Returns False if it has to be the whole record."""
    source = decoder.stored(decode_flac=False)
    assert FALLBACK.byte_ranges
    record, read = source.record, partial(FALLBACK.byte_ranges, source, decoder.frames)
    spans = {} if only else bytes_of_span(record, first, end)
    if spans is None:
        return False
    for segment in record.segments if record.segmented else ():
        if segment.heading.original:
            (folder / f"{segment.name}.hea").write_bytes(segment.heading.original)
    (folder / f"{record.name}.hea").write_bytes(record.heading.original)
    if only not in ("", ".hea"):
        pieces = [item for item in source.extras() if isinstance(item, Piece) and item.name == record.name + only]
        if pieces:
            (folder / pieces[0].name).write_bytes(b"".join(piece.data for piece in pieces))
    for name, (offset, count) in spans.items():
        with (folder / name).open("wb") as stream:  # what lies before the span is a hole
            stream.seek(offset)
            stream.write(read(name)(offset, count))
    return True
