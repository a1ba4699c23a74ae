"""Which files belong to a WFDB record."""

from collections.abc import Iterator
from pathlib import Path

from ecgzip.errors import EcgzipError
from ecgzip.formats.annotation_files import annotation_files
from ecgzip.formats.discovery import Claim, listing_of
from ecgzip.formats.wfdb.header import Header, read_header
from ecgzip.system.streams import reported


def find_header(path: Path) -> Path | None:
    """Find the header, given a record's name or one of its files."""
    if not path.name:
        return None
    headers = [path.with_name(path.name + ".hea")]
    if path.is_file():
        headers.append(path.with_suffix(".hea"))
    return next((header for header in headers if header.is_file()), None)


def _header_if_readable(path: Path) -> Header | None:
    """Return None for a malformed or missing header. It still counts as a record, and encoding it reports the cause.

    A failure of the machine is raised. If it passed, the record would be encoded without its segments' annotations.
    """
    try:
        with reported(str(path)):
            return read_header(path, names_only=True)
    except EcgzipError as error:
        if error.is_internal:
            raise
        return None


def segment_names(path: Path) -> list[str]:
    header = _header_if_readable(path)
    return [name for name, _ in header.segments] if header else []


def survey(folder: Path, files: list[str], annotations: bool) -> Iterator[Claim]:
    headers: dict[str, Header | None] = {}
    for name in files:
        if name.endswith(".hea") and not name.startswith("."):
            headers[name[:-4]] = _header_if_readable(folder / name)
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
