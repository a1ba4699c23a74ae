"""Bytes that are read by their offset. With no position to share, one open file serves threads and forks alike."""

import os
from pathlib import Path

from ecgzip.system.names import is_url
from ecgzip.system.ranges.local import Borrowed, InMemory, LocalFile, Ranges, Span, ranges_of, reopened
from ecgzip.system.streams import reported

__all__ = ["Borrowed", "InMemory", "LocalFile", "Ranges", "Span", "open_ranges", "ranges_of", "reopened"]


def open_ranges(place: str | os.PathLike[str], at_once: int = 0) -> Ranges:
    """Opens a regular file or a URL. A file behind a URL takes one request if it has no more than `at_once` bytes."""
    if is_url(place):
        from ecgzip.system.ranges.remote import open_url

        return open_url(str(place), at_once)
    with reported(str(place)):
        ranges = LocalFile(Path(place))
    ranges.label = str(place)
    return ranges
