"""Where a result goes: a folder, a file that no other result goes to, or a stream."""

import io
import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import IO, Any, TypeVar, cast

from ecgzip.errors import OutputError
from ecgzip.system.identity import folded, folded_name, is_one_file
from ecgzip.system.streams import stream_label, writing

T = TypeVar("T")
Output = str | os.PathLike[str] | IO[bytes]


def is_folder(output: str | os.PathLike[str]) -> bool:
    """Whether -o names a folder: one that exists, or a name with a closing slash or without a suffix."""
    path = Path(output)
    return path.is_dir() or os.fspath(output).endswith(("/", os.sep)) or not (path.suffix or path.exists())


class Places:
    """Spells paths so that any two which some file system takes for one are equal. Each folder is resolved once."""

    def __init__(self) -> None:
        self._folders: dict[Path, str] = {}

    def of(self, folder: Path, names: Iterable[str]) -> set[str]:
        if folder not in self._folders:
            self._folders[folder] = folded_name(Path(os.path.realpath(folder)).as_posix())
        return {f"{self._folders[folder]}/{folded_name(name)}" for name in names}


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
        result = write(cast(IO[bytes], _WholeWrites(output)) if isinstance(output, io.RawIOBase) else output)
        output.flush()
    return result


class _WholeWrites(io.BufferedIOBase):
    """A stream without a buffer may take only a part of what it is given, as on a disk that has just become full."""

    def __init__(self, raw: io.RawIOBase) -> None:
        self._raw = raw

    def write(self, data: Any) -> int:
        view = memoryview(data)
        left = view.cast("B") if view.c_contiguous and view.nbytes else memoryview(view.tobytes())
        while left:
            if (count := self._raw.write(left)) is None:
                raise BlockingIOError("it is not blocking, and is full")
            left = left[count:]
        return view.nbytes

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self._raw.fileno()
