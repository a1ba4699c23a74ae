"""Which record a path names, and which records a folder holds."""

import bisect
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from ecgzip.errors import InputError, UsageError
from ecgzip.formats.annotation_files import annotation_files
from ecgzip.formats.sniffing import format_by_content, head_of, refuse_unread_kind
from ecgzip.formats.table import FORMATS, Format, format_by_suffix
from ecgzip.system.streams import is_special

SUFFIX = ".ecgz"

Listing = Mapping[str, Sequence[str]]  # names in a folder, by what precedes their last dot


class Neighbours(dict[str, Sequence[str]]):
    """The Listing of a record that was named alone, so that no survey tells what is left out."""


class Located(NamedTuple):
    """A record on disk."""

    path: Path  # the file to open
    format: Format
    siblings: Listing | None = None  # the names beside it that may belong to it, where its folder has been listed


class Claim(NamedTuple):
    """A header in a folder, and the files that belong to it."""

    header: Path
    files: set[Path]
    siblings: Listing | None  # None if it heads only a part of another record


@dataclass
class Survey:
    """What is under a folder."""

    records: list[Located] = field(default_factory=list)
    strays: list[Path] = field(default_factory=list)  # all that belongs to no record


def locate(path: Path, asked: Format | None) -> Located:
    """The record that `100`, `100.hea`, `100.dat`, `night.edf` and so on name."""
    suffix = path.suffix.lower()
    if path.exists() and not path.is_dir():
        if suffix == SUFFIX and asked is None:
            raise UsageError("it is compressed already", "use decode or inspect on it", subject=path)
        head = b"" if asked or is_special(path) or _is_in_a_file_set(path) else head_of(path)
        row = asked or format_by_content(head) or format_by_suffix(path)
        if not row or (row.states_channels and not row.recognises):  # raw samples may look like anything
            refuse_unread_kind(head, str(path), has_known_suffix=bool(row))
        if row and (not row.file_set or suffix in row.suffixes):
            return Located(path, row)
    for row in [asked] if asked else FORMATS.values():
        if row.file_set and (header := row.file_set.find_header(path)):
            return Located(header, row)
    if path.is_dir():
        raise InputError("it is a folder", "name one record in it", subject=path)
    if path.exists():
        raise InputError(
            f"no header {path.stem}.hea is beside it", "if it is raw, CSV or EDF, give --format", subject=path
        )
    raise InputError("no such record or file", "check the path", subject=path)


def _is_in_a_file_set(path: Path) -> bool:
    """Whether a header beside it names it."""
    headers = (row.file_set.find_header(path) for row in FORMATS.values() if row.file_set)
    return any(header == path or os.fsencode(path.name) in head_of(header).split() for header in headers if header)


def record_path(path: Path, row: Format) -> Path:
    """How people name the record: `100` for a file set, while one that is a file keeps its suffix."""
    return path.with_suffix("") if row.file_set else path


def names_a_record(path: Path) -> bool:
    return path.exists() or any(row.file_set and row.file_set.find_header(path) for row in FORMATS.values())


def listing_of(names: Iterable[str]) -> Listing:
    listing: dict[str, list[str]] = {}
    for name in sorted(names):
        listing.setdefault(name.rpartition(".")[0], []).append(name)
    return listing


class Listings:
    """Lists each folder once, however many of its records are named."""

    def __init__(self) -> None:
        self._folders: dict[Path, tuple[Listing, list[str]]] = {}

    def around(self, path: Path, row: Format) -> Neighbours:
        """The names that may belong to a record, or that begin as its own do."""
        if path.parent not in self._folders:
            listing = listing_of(child.name for child in path.parent.iterdir())
            self._folders[path.parent] = listing, sorted(listing)
        listing, owners = self._folders[path.parent]
        first, end = (bisect.bisect_left(owners, path.stem + mark) for mark in "./")  # in turn in ASCII
        wanted = [path.stem, *owners[first:end], *(row.file_set.owners(path) if row.file_set else ())]
        return Neighbours({owner: listing[owner] for owner in wanted if owner in listing})


def folders(root: Path, passed_over: list[Path]) -> Iterator[tuple[Path, list[str]]]:
    """Each folder under `root` with its files, in a fixed order.

    `passed_over` gets all else: what is in hidden folders, empty folders, and links to what is reached another way.
    """

    def fail(error: OSError) -> None:
        raise error

    top, seen = root.resolve(), set[Path]()
    for folder, children, files in os.walk(root, onerror=fail, followlinks=True):
        if not children and not files and Path(folder) != root:
            passed_over.append(Path(folder))
        seen.add(Path(folder).resolve())
        entered = []
        for child in (Path(folder, name) for name in sorted(children)):
            if child.name.startswith("."):
                passed_over += _everything_in(child)
            elif (real := child.resolve()) in seen or (child.is_symlink() and _is_reached(real, top)):
                passed_over.append(child)
            else:
                seen.add(real)
                entered.append(child.name)
        children[:] = entered
        yield Path(folder), sorted(files)


def _is_reached(real: Path, top: Path) -> bool:
    """Whether a walk from `top` comes to a folder without following a link, or would come round from it to `top`."""
    if real.is_relative_to(top):
        return not any(part.startswith(".") for part in real.relative_to(top).parts)
    return top.is_relative_to(real)


def _everything_in(folder: Path) -> list[Path]:
    """Its files; or the folder itself, if it is a link, has none, or cannot be read."""
    walked = () if folder.is_symlink() else sorted(os.walk(folder))
    return [Path(parent, name) for parent, _, names in walked for name in sorted(names)] or [folder]


def survey(root: Path, asked: Format | None, annotations: bool = True) -> Survey:
    passed_over = list[Path]()
    return survey_of(folders(root, passed_over), asked, annotations, passed_over)


def survey_of(
    listed: Iterable[tuple[Path, list[str]]], asked: Format | None, annotations: bool, strays: list[Path]
) -> Survey:
    """File sets claim their files first, since a header may lead to a file that looks like a record of its own."""
    found = Survey(strays=strays)
    claimed: set[Path] = set()
    for folder, files in listed:
        for row in [asked] if asked else FORMATS.values():
            for claim in row.file_set.survey(folder, files, annotations) if row.file_set else ():
                claimed |= claim.files
                if claim.siblings is not None:
                    found.records.append(Located(claim.header, row, claim.siblings))
        listing = listing_of(files)
        for path in (folder / name for name in files):
            if path in claimed:
                continue
            if not (single := _single_file_format(path, asked)):
                found.strays.append(path)
                continue
            siblings = {path.name: listing.get(path.name, ())}
            found.records.append(Located(path, single, siblings))
            if single.has_attachments and annotations:
                claimed.update(folder / name for name in annotation_files(folder, [path.name], set(), siblings))
    found.strays = [path for path in found.strays if path not in claimed]
    return found


def _single_file_format(path: Path, asked: Format | None) -> Format | None:
    if path.name.startswith(".") or path.suffix == SUFFIX or is_special(path):
        return None
    row = format_by_content(head_of(path)) or format_by_suffix(path)
    if not row or row.file_set:
        return None
    wanted = row is asked if asked else path.suffix.lower() not in row.vague_suffixes
    return row if wanted and not (row.is_no_record and row.is_no_record(path)) else None
