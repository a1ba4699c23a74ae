"""Which files belong to a WFDB record."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from ecgzip.errors import EcgzipError
from ecgzip.formats.annotation_files import annotation_files
from ecgzip.formats.discovery import Claim, listing_of
from ecgzip.formats.wfdb.header import Header, read_header


def find_header(path: Path) -> Path | None:
    """For a record's name, or for one of its files."""
    if not path.name:
        return None
    headers = [path.with_name(path.name + ".hea")]
    if path.is_file():
        headers.append(path.with_suffix(".hea"))
    return next((header for header in headers if header.is_file()), None)


def segment_names(header: Path) -> list[str]:
    with contextlib.suppress(EcgzipError, OSError):  # encoding it says why
        return [name for name, _ in read_header(header, names_only=True).segments]
    return []


def survey(folder: Path, files: list[str], annotations: bool) -> Iterator[Claim]:
    headers: dict[str, Header | None] = {}
    for name in files:
        if name.endswith(".hea") and not name.startswith("."):
            headers[name[:-4]] = None  # one that cannot be read is still a record: encoding it says why
            with contextlib.suppress(EcgzipError, OSError):
                headers[name[:-4]] = read_header(folder / name, names_only=True)
    if not headers:
        return
    listing = listing_of(files)
    segments = {name for header in headers.values() if header for name, _ in header.segments}
    for name, header in headers.items():
        signal_files = header.files if header else set(listing[name])
        claimed = {f"{name}.hea", *signal_files}
        if annotations:
            claimed.update(annotation_files(folder, [name], signal_files, listing))
        siblings = None
        if name not in segments or (header and header.segments):
            owners = [name, *(segment for segment, _ in (header.segments if header else ()))]
            siblings = {owner: listing.get(owner, ()) for owner in owners}
        yield Claim(folder / f"{name}.hea", {folder / file for file in claimed}, siblings)
