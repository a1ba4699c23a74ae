"""Where a result goes: a staged file, a folder, or a stream."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO, TypeVar

from ecgzip.system.staging import Staging
from ecgzip.system.streams import is_special, stream_label, writing

T = TypeVar("T")
Output = str | os.PathLike[str] | IO[bytes]


def is_folder(output: str | os.PathLike[str]) -> bool:
    """Whether -o names a folder: one that exists, or a name with a closing slash or without a suffix."""
    path = Path(output)
    return path.is_dir() or os.fspath(output).endswith(("/", os.sep)) or not (path.suffix or path.exists())


def write_file(
    output: Output, write: Callable[[IO[bytes]], T], inputs: Sequence[Path], force: bool
) -> tuple[T, Path | None, bool]:
    """What `write` returns, the file's path if it is one, and whether anything on disk changed."""
    if not isinstance(output, str | os.PathLike):
        with writing(stream_label(output)):
            result = write(output)
            output.flush()
        return result, None, True
    path = Path(output)
    if is_special(path):
        with writing(str(path)), path.open("ab") as stream:
            return write(stream), None, True
    with Staging(path.parent, inputs, force) as staging:
        result = write(staging.open(path.name))
    return result, path, staging.changed
