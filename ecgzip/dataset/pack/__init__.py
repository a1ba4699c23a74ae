"""A whole folder as one ZIP file, as spec/pack.md defines it."""

import contextlib
import os
from pathlib import Path

from ecgzip.container.chunks import MAGIC
from ecgzip.formats.discovery import SUFFIX
from ecgzip.system.names import is_url


def is_pack(place: object) -> bool:
    """By its first bytes, or by its name where those are damaged or far away."""
    if not isinstance(place, str | os.PathLike):
        return False
    if is_url(place):
        return not str(place).partition("?")[0].endswith(SUFFIX)
    with contextlib.suppress(OSError):
        if (path := Path(place)).is_file():
            with path.open("rb") as stream:
                start = stream.read(len(MAGIC))
            return start.startswith(b"PK\3\4") or (start != MAGIC and path.suffix.lower() == ".zip")
    return False
