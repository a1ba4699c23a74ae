"""Which record a path names, and which records a folder holds."""

import contextlib
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ecgzip.errors import EcgzipError, InputError, UsageError
from ecgzip.records.wfdb_header import Header
from ecgzip.records.wfdb_reader import Listing, annotation_files, list_folder, read_header

SUFFIX = ".ecgz"
KIND_OF_SUFFIX = {
    ".hea": "wfdb",
    ".edf": "edf",
    ".bdf": "edf",
    ".csv": "csv",
    ".tsv": "csv",
    ".txt": "csv",
    ".raw": "raw",
}


def locate(path: Path, kind: str | None) -> tuple[Path, str]:
    """The file to open and its kind, for `100`, `100.hea`, `100.dat`, `night.edf` and so on."""
    suffix = path.suffix.lower()
    if path.exists() and not path.is_dir():
        if suffix == SUFFIX and kind is None:
            raise UsageError(f"{path}: it is compressed already; use decode or inspect on it")
        if (kind or KIND_OF_SUFFIX.get(suffix, "wfdb")) != "wfdb" or suffix == ".hea":
            return path, kind or KIND_OF_SUFFIX[suffix]
    if kind in (None, "wfdb") and path.name:
        for header in [path.with_name(path.name + ".hea"), *([path.with_suffix(".hea")] * path.is_file())]:
            if header.is_file():
                return header, "wfdb"
    if path.is_dir():
        raise InputError(f"{path}: it is a folder; name one record in it")
    if path.exists():
        raise InputError(f"{path}: no header {path.stem}.hea is beside it; if it is raw, CSV or EDF, give --format")
    raise InputError(f"{path}: no such record or file; check the path")


def compressed_name(path: Path, kind: str) -> str:
    """`100.ecgz` for a WFDB record; a record that is one file keeps its suffix, as under gzip."""
    return (path.stem if kind == "wfdb" else path.name) + SUFFIX


@dataclass
class Survey:
    """What is under a folder."""

    records: list[tuple[Path, str, Listing]] = field(default_factory=list)  # with their kinds and siblings
    strays: list[Path] = field(default_factory=list)  # files that belong to no record


def folders(root: Path) -> Iterator[tuple[Path, list[str]]]:
    """Each folder under `root` with its files, in a fixed order. Hidden folders are passed over."""

    def fail(error: OSError) -> None:
        raise error

    seen = set()
    for folder, children, files in os.walk(root, onerror=fail, followlinks=True):
        if (real := os.path.realpath(folder)) in seen:
            children.clear()
            continue
        seen.add(real)
        children[:] = sorted(child for child in children if not child.startswith("."))
        yield Path(folder), sorted(files)


def survey(root: Path, kind: str | None) -> Survey:
    """Without `kind`: WFDB, EDF and .csv records. Text and raw files count only when `kind` asks for them."""
    found = Survey()
    claimed: set[Path] = set()
    for folder, files in folders(root):
        if kind in (None, "wfdb"):
            _survey_wfdb(folder, files, found, claimed)
        for name in files:
            path = folder / name
            own = KIND_OF_SUFFIX.get(path.suffix.lower())
            wanted = own == kind if kind else own == "edf" or path.suffix.lower() == ".csv"
            if path in claimed or path.suffix == SUFFIX:
                continue
            if own and own != "wfdb" and wanted and not name.startswith("."):
                found.records.append((path, own, {}))
            else:
                found.strays.append(path)
    return found


def _survey_wfdb(folder: Path, files: list[str], found: Survey, claimed: set[Path]) -> None:
    headers: dict[str, Header | None] = {}
    for name in files:
        if name.endswith(".hea") and not name.startswith("."):
            headers[name[:-4]] = None  # one that cannot be read is still a record: encoding it says why
            with contextlib.suppress(EcgzipError, OSError):
                headers[name[:-4]] = read_header(folder / name, names_only=True)
    if not headers:
        return
    listing = list_folder(folder)
    segments = {name for header in headers.values() if header for name, _ in header.segments}
    for name, header in headers.items():
        signal_files = header.files if header else set(listing[name])
        own = {f"{name}.hea", *signal_files, *annotation_files(folder, [name], signal_files, listing)}
        claimed.update(folder / file for file in own)
        if name not in segments or (header and header.segments):
            owners = [name, *(segment for segment, _ in (header.segments if header else ()))]
            siblings = {owner: listing.get(owner, ()) for owner in owners}
            found.records.append((folder / f"{name}.hea", "wfdb", siblings))
