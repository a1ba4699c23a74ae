"""Where compressed records lie: in a pack or in a folder, on this machine or behind a URL.

Stores differ only in how their bytes are listed and fetched. Decoding, verifying and collections work on any of them.
"""

import io
import os
import posixpath
from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any, NamedTuple, Protocol, Self, cast

from ecgzip.codec.decoder import Compressed
from ecgzip.dataset.finding import Paths, common_folder
from ecgzip.dataset.members import is_store, resolved, split_pack_path
from ecgzip.dataset.pack.manifest import Manifest, PackedRecord
from ecgzip.dataset.pack.members import SMALL
from ecgzip.dataset.pack.reader import Pack
from ecgzip.dataset.tree import is_below_the_top, listed
from ecgzip.errors import DamagedError, EcgzipError, InputError, NotListed, UsageError
from ecgzip.formats.discovery import SUFFIX, folders
from ecgzip.system.names import is_url, url_label
from ecgzip.system.ranges import Ranges, open_ranges
from ecgzip.system.streams import is_special, reported
from ecgzip.system.threads import cached_property

_FETCHED = 1 << 20  # bytes at a time, of a file behind a URL


class Content(Protocol):
    """The bytes of one record. It can be sent to a worker."""

    @property
    def label(self) -> str: ...

    def check(self) -> None:
        """Compares the bytes with whatever the store knows of them."""

    def as_record(self, at_once: int = ...) -> Compressed:
        """It is fetched with one read if it has no more than `at_once` bytes."""


class Store(ABC):
    label: str
    pack: Pack | None = None
    folder: Path | None = None  # the top of separate files on this machine
    is_remote = False
    has_pipes = False  # which only this process can read

    def __init__(self) -> None:
        self.failed: dict[Path, EcgzipError] = {}  # inputs that could not be listed
        self.strays: list[Path] = []  # files beside the records, which a decode passes over

    @property
    @abstractmethod
    def records(self) -> Mapping[str, PackedRecord]:
        """By their names. It is quicker to get than the manifest."""

    @property
    @abstractmethod
    def manifest(self) -> Manifest:
        """All that the store gives back. Only a pack knows its records' original files."""

    @property
    @abstractmethod
    def paths(self) -> list[Path]:
        """The files on this machine that it consists of."""

    @property
    def damage(self) -> list[DamagedError]:
        """What is wrong with the store itself, beside its members."""
        return []

    @abstractmethod
    def content(self, record: PackedRecord) -> Content: ...

    @abstractmethod
    def key(self, member: str) -> Path:
        """How a batch names a member."""

    @property
    @abstractmethod
    def files(self) -> list[str]:
        """The paths of its original files, as far as it knows them."""

    @abstractmethod
    def open_file(self, path: str) -> IO[bytes]: ...

    def close(self) -> None:  # noqa: B027
        pass

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class PackStore(Store):
    pack: Pack

    def __init__(self, ranges: Ranges, salvage: bool = False) -> None:
        super().__init__()
        self.pack, self.label, self.is_remote = Pack(ranges, salvage), ranges.label, ranges.is_remote

    @cached_property
    def records(self) -> Mapping[str, PackedRecord]:
        return {record.name: record for record in self.pack.listed_records()}

    @property
    def manifest(self) -> Manifest:
        return self.pack.manifest

    @property
    def paths(self) -> list[Path]:
        return list(self.pack.ranges.paths)

    @property
    def damage(self) -> list[DamagedError]:
        return self.pack.damage

    def content(self, record: PackedRecord) -> Content:
        return self.pack.stored(record)

    def key(self, member: str) -> Path:
        return Path(member)

    @property
    def files(self) -> list[str]:
        from ecgzip.dataset.reading.files import file_entry

        entries = self.manifest.entries.values()
        return [entry.path for entry in entries if entry.kind != "folder" and file_entry(self.pack, entry.path)]

    def open_file(self, path: str) -> IO[bytes]:
        from ecgzip.dataset.reading.files import open_original

        return open_original(self.pack, path)

    def close(self) -> None:
        self.pack.ranges.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return PackStore, (self.pack.ranges,)


class _File(NamedTuple):
    place: Compressed  # a string is a URL
    label: str

    def check(self) -> None:
        """The file has only its own checksums, which are checked as it is read."""

    def as_record(self, at_once: int = SMALL) -> Compressed:
        return open_ranges(self.place, at_once) if isinstance(self.place, str) else self.place


class FolderStore(Store):
    """Separate .ecgz files. Each is named by its path below the top, which is their common folder."""

    def __init__(self, top: Path | str, places: Mapping[str, Path | str], streams: Mapping[Path, Compressed]) -> None:
        """A string is a URL. `streams` stand in for some of the paths."""
        super().__init__()
        self.top, self._places, self._streams = top, places, streams
        self.label = url_label(top) if isinstance(top, str) else str(top)
        self.folder, self.is_remote = (top, False) if isinstance(top, Path) else (None, True)

    @cached_property
    def records(self) -> Mapping[str, PackedRecord]:
        visible = (record for record in self.manifest.records if "/." not in f"/{record.member}")
        return {record.name: record for record in visible}

    @cached_property
    def manifest(self) -> Manifest:
        return Manifest(records=[PackedRecord(member, 0, "", False, ()) for member in self._places], is_guessed=True)

    @property
    def paths(self) -> list[Path]:
        return [place for place in self._places.values() if isinstance(place, Path) and place not in self._streams]

    def content(self, record: PackedRecord) -> Content:
        if isinstance(place := self._places[record.member], str):
            return _File(place, url_label(place))
        return _File(self._streams.get(place, place), str(place))

    def key(self, member: str) -> Path:
        return place if isinstance(place := self._places[member], Path) else Path(member)

    @property
    def files(self) -> list[str]:
        """Those beside the .ecgz files."""
        if isinstance(self.top, str):
            from ecgzip.system.ranges.listing import files_under

            paths = files_under(self.top)
        else:
            paths = [path for path in listed(self.top) if (self.top / path).is_file()]
        return sorted(path for path in paths if not path.endswith(SUFFIX))

    def open_file(self, path: str) -> IO[bytes]:
        place = _place_under(self.top, path)
        if not is_below_the_top(path) or (isinstance(place, Path) and not place.is_file()):
            raise NotListed(f"it holds no file '{path}'", subject=self.label)
        if isinstance(place, str):
            return io.BufferedReader(cast(io.RawIOBase, open_ranges(place).stream()), _FETCHED)
        with reported(self.label):
            return place.open("rb")

    def __reduce__(self) -> tuple[Any, ...]:
        return _folder_store, (self.top, list(self._places))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """For the pickles of 1.1.0."""
        vars(self).update(vars(_folder_store(state["_top"], [name + SUFFIX for name in state["records"]])))


def _folder_store(top: Path | str, members: list[str]) -> FolderStore:
    return FolderStore(top, {member: _place_under(top, member) for member in members}, {})


def _place_under(top: Path | str, path: str) -> Path | str:
    if isinstance(top, Path):
        return top / path
    from ecgzip.system.ranges.listing import url_under

    return url_under(top, path)


def open_store(
    inputs: Paths, salvage: bool = False, absolute: bool = False, streams: Mapping[Path, Compressed] | None = None
) -> Store:
    """One pack, the URL of a pack or a folder, or any number of .ecgz files and folders of them."""
    if len(inputs) != 1 or not is_store(place := inputs[0]):
        packed = {Path(given): resolved(given) for given in inputs if split_pack_path(given)}
        inputs = [Path(given) if Path(given) in packed else given for given in inputs]
        return _files_among(inputs, absolute, {**packed, **(streams or {})})
    if is_url(place):
        from ecgzip.system.ranges.listing import files_under, is_folder

        if is_folder(url := str(place)):
            if not (members := sorted(path for path in files_under(url) if path.endswith(SUFFIX))):
                raise _no_files(url_label(url))
            return _folder_store(url, [member for member in members if is_below_the_top(member)])
    ranges = open_ranges(place)
    try:
        return PackStore(ranges, salvage)
    except BaseException:
        ranges.close()
        raise


def open_whole_store(place: str | os.PathLike[str]) -> Store:
    """A pack or a folder, all of which can be listed."""
    if not is_store(place) and not Path(place).is_dir():
        if not is_url(place) and not Path(place).exists() and not split_pack_path(place):
            raise InputError("there is no such pack or folder", "check the path", subject=place)
        raise UsageError("it is neither a pack nor a folder", f"ecgzip.open reads one {SUFFIX} file", subject=place)
    store = open_store([place], absolute=True)
    for error in store.failed.values():
        raise error
    return store


def _no_files(place: object) -> InputError:
    return InputError(f"no {SUFFIX} files are under it", "check the path, or pack or encode its records", subject=place)


def _files_among(inputs: Paths, absolute: bool, streams: Mapping[Path, Compressed]) -> FolderStore:
    local = [Path(given) for given in inputs if not is_url(given)]
    top = Path(common_folder(local) if local or not inputs else ".")
    places: dict[str, Path | str] = {url_label(str(url)): str(url) for url in inputs if is_url(url)}
    store = FolderStore(top, places, streams)
    store.has_pipes = not all(isinstance(stream, Ranges) for stream in streams.values()) or any(map(is_special, local))
    for given in local:
        try:
            groups = _files_under(given, store.strays) if given.is_dir() else [(given.parent, [given.name])]
        except EcgzipError as error:
            store.failed[given] = error
            continue
        for folder, names in groups:
            relative = Path(os.path.relpath(folder, top)).as_posix()
            for name in names:
                member = posixpath.normpath(f"{relative}/{name}")
                places.setdefault(member, (folder.absolute() if absolute else folder) / name)
    return store


def _files_under(top: Path, strays: list[Path]) -> list[tuple[Path, list[str]]]:
    with reported(str(top)):
        groups = list(folders(top, strays))
    if not any(name.endswith(SUFFIX) for _, names in groups for name in names):
        raise _no_files(top)
    strays += [folder / name for folder, names in groups for name in names if not name.endswith(SUFFIX)]
    return [(folder, [name for name in names if name.endswith(SUFFIX)]) for folder, names in groups]
