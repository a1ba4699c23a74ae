"""Where a result goes: a folder, a file that no other result goes to, or a stream."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO, TypeVar

from ecgzip.errors import OutputError
from ecgzip.system.identity import folded, is_one_file
from ecgzip.system.streams import stream_label, writing

T = TypeVar("T")
Output = str | os.PathLike[str] | IO[bytes]


def is_folder(output: str | os.PathLike[str]) -> bool:
    """Whether -o names a folder: one that exists, or a name with a closing slash or without a suffix."""
    path = Path(output)
    return path.is_dir() or os.fspath(output).endswith(("/", os.sep)) or not (path.suffix or path.exists())


class Taken:
    """The files that a batch has written, and from which input each. No other input may replace them."""

    def __init__(self) -> None:
        self._owners: dict[str, list[tuple[Path, Path]]] = {}

    def add(self, paths: Sequence[Path], owner: Path) -> None:
        for path in paths:
            self._owners.setdefault(folded(path), []).append((path, owner))

    def check(self, path: Path) -> None:
        for other, owner in self._owners.get(folded(path), ()):
            if is_one_file(path, other):
                raise shared_output(path, owner)


def shared_output(path: Path, owner: Path) -> OutputError:
    return OutputError(f"{owner} goes there too", "give one of them another folder with -o", subject=path)


def write_stream(output: Output, write: Callable[[IO[bytes]], T]) -> T:
    """To a stream, a device or a named pipe, none of which can be staged."""
    if isinstance(output, str | os.PathLike):
        with writing(str(output)), Path(output).open("ab") as stream:
            return write(stream)
    with writing(stream_label(output)):
        result = write(output)
        output.flush()
    return result
