"""Whether two paths lead to one file, also where case is ignored and files have no lasting numbers."""

import os
import unicodedata
from pathlib import Path


def folded(path: Path) -> str:
    """The same for any two paths that some file system takes for one."""
    return unicodedata.normalize("NFC", str(Path(os.path.realpath(path.parent), path.name))).casefold()


def is_one_file(first: Path, second: Path) -> bool:
    if not (first.exists() and second.exists()):
        return False
    if first.samefile(second):
        return True
    # FUSE and some SMB servers number a file anew for each spelling. Two spellings are two files if both are listed.
    first, second = first.resolve(), second.resolve()
    if folded(first) != folded(second):
        return False
    for depth, (one, other) in enumerate(zip(first.parts, second.parts, strict=True)):
        if one != other and depth and {one, other} <= {own.name for own in Path(*first.parts[:depth]).iterdir()}:
            return False
    return True
