"""Where a collection's records and files lie: in a pack, or in a folder."""

import io
import os
import posixpath
import shutil
import tempfile
from collections.abc import Collection
from pathlib import Path
from typing import IO, Any, Protocol, cast

from ecgzip.codec.decoder import Compressed
from ecgzip.dataset.pack import is_pack
from ecgzip.dataset.pack.reader import Pack, spool
from ecgzip.dataset.pack.restoring import proof_of, restore
from ecgzip.dataset.tree import is_below_the_top
from ecgzip.errors import InputError, NotListed, UsageError
from ecgzip.formats.discovery import SUFFIX, folders
from ecgzip.record.decode import Request
from ecgzip.system.names import is_url
from ecgzip.system.ranges import Ranges, open_ranges
from ecgzip.system.streams import reported

_MOST_LINKS = 40
_FETCHED = 1 << 20  # bytes at a time, of a file behind a URL


class Shelf(Protocol):
    label: str

    @property
    def records(self) -> Collection[str]: ...

    def open_record(self, name: str) -> Compressed: ...

    def open_file(self, path: str) -> IO[bytes]: ...

    def close(self) -> None: ...


def shelf_at(place: str | os.PathLike[str]) -> Shelf:
    if is_url(place):
        from ecgzip.system.ranges.remote import is_folder

        return _Folder(str(place)) if is_folder(str(place)) else _InPack(open_ranges(place))
    if Path(place).is_dir():
        return _Folder(Path(place).absolute())
    if Path(place).exists() and not is_pack(place):
        raise UsageError("it is neither a pack nor a folder", f"ecgzip.open reads one {SUFFIX} file", subject=place)
    return _InPack(open_ranges(place))


class _InPack:
    def __init__(self, ranges: Ranges) -> None:
        self._pack, self.label = Pack(ranges), ranges.label
        self.records = {member.name.removesuffix(SUFFIX): member for member in self._pack.record_members()}

    def open_record(self, name: str) -> Compressed:
        return self._pack.unlisted(self.records[name]).as_record()

    def open_file(self, path: str) -> IO[bytes]:
        manifest, asked = self._pack.manifest, path
        for _ in range(_MOST_LINKS):
            if (entry := manifest.entries.get(path)) and entry.kind == "link":
                path = posixpath.normpath(posixpath.join(posixpath.dirname(path), entry.target))
        if not entry or entry.kind != "file":
            raise NotListed(f"it holds no file '{asked}'", subject=self.label)
        if entry.member:
            return self._pack.stored(entry).copy()
        record = next((own for own in manifest.records if own.exact and path in own.files), None)
        if not record:
            raise UsageError(
                f"{asked} is in a record that is not exact", "read that record, or decode it", subject=self.label
            )
        stored, copy = self._pack.stored(record), spool()
        with tempfile.TemporaryDirectory() as folder:
            proof = proof_of(record, manifest, stored.label, [path])
            with restore(stored.as_record(), Path(folder), proof, Request()).outputs[0].open("rb") as stream:
                shutil.copyfileobj(stream, copy)
        copy.seek(0)
        return copy

    def close(self) -> None:
        self._pack.ranges.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return _InPack, (self._pack.ranges,)


class _Folder:
    def __init__(self, top: Path | str) -> None:
        """A string is a URL."""
        self._top, self.label = top, str(top)
        if isinstance(top, str):
            from ecgzip.system.ranges.remote import files_under, url_label

            paths, self.label = files_under(top), url_label(top)
        else:
            with reported(self.label):
                paths = [(own / name).relative_to(top).as_posix() for own, names in folders(top, []) for name in names]
        self.records = {path.removesuffix(SUFFIX) for path in paths if path.endswith(SUFFIX) and "/." not in f"/{path}"}
        if not self.records:
            raise InputError(f"no {SUFFIX} files are under it", "pack or encode its records first", subject=self.label)

    def _place(self, path: str) -> Path | str:
        if isinstance(self._top, Path):
            return self._top / path
        from ecgzip.system.ranges.remote import url_under

        return url_under(self._top, path)

    def open_record(self, name: str) -> Compressed:
        return self._place(name + SUFFIX)

    def open_file(self, path: str) -> IO[bytes]:
        place = self._place(path)
        if not is_below_the_top(path) or (isinstance(place, Path) and not place.is_file()):
            raise NotListed(f"it holds no file '{path}'", subject=self.label)
        if isinstance(place, str):
            return io.BufferedReader(cast(io.RawIOBase, open_ranges(place).stream()), _FETCHED)
        with reported(self.label):
            return place.open("rb")

    def close(self) -> None:
        pass
