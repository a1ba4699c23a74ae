"""Compares the files that a decode writes with the sizes and hashes that they must have."""

import contextlib
import io
import tempfile
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, BinaryIO, cast

from ecgzip.errors import DamagedError
from ecgzip.system.identity import Entry, sha256_of, sha256_of_stream
from ecgzip.system.staging import Staging

_IN_MEMORY = 1 << 24  # bytes of one file, beyond which it moves to a temporary file


@dataclass
class Proof:
    """What a record's files must be, and what they turned out to be. Files are named as from the record's folder."""

    label: str
    originals: Mapping[str, Entry] = field(default_factory=dict)  # empty unless a manifest lists them
    exact: bool = False  # the record must give exactly those files, byte for byte
    kept: Collection[str] | None = None  # the files to put in place; None for all
    found: dict[str, str] = field(default_factory=dict)  # the SHA-256 of each file that was written
    sizes: dict[str, int] = field(default_factory=dict)  # and its bytes

    def fault(self, name: str) -> DamagedError:
        return DamagedError(
            f"it does not give {name} as the manifest has it", "restore it from a copy", subject=self.label
        )

    def bounded(self, name: str, open_file: Callable[[str], BinaryIO]) -> BinaryIO:
        """Opens a file that cannot grow beyond its listed size."""
        if not self.exact:
            return open_file(name)
        if name not in self.originals:
            raise self.fault(name)
        return cast(BinaryIO, _Bounded(open_file(name), self.originals[name].size, lambda: self.fault(name)))

    def check(self, found: dict[str, str]) -> None:
        self.found = found
        for name, entry in self.originals.items() if self.exact else ():
            if found.get(name) != entry.sha256:
                raise self.fault(name)


class _Bounded:
    def __init__(self, stream: BinaryIO, size: int, fault: Callable[[], DamagedError]) -> None:
        self._stream, self._size, self._fault = stream, size, fault

    def write(self, data: Any) -> int:
        if self._stream.tell() + memoryview(data).nbytes > self._size:
            raise self._fault()
        return self._stream.write(data)

    def writelines(self, buffers: Any) -> None:
        for data in buffers:
            self.write(data)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def __enter__(self) -> "_Bounded":
        return self

    def __exit__(self, *_: object) -> None:
        self._stream.close()


class ProvenStaging(Staging):
    """Puts nothing in place unless the proof holds."""

    def __init__(
        self, proof: Proof, folder: Path, inputs: Sequence[Path], force: bool, guard: Callable[[Path], None] | None
    ) -> None:
        super().__init__(folder, inputs, force, guard)
        self._proof = proof

    def open(self, name: str) -> BinaryIO:
        return self._proof.bounded(name, super().open)

    def _kept(self) -> list[Path]:
        proof, names = self._proof, {path.relative_to(self.folder).as_posix(): path for path in self._hidden}
        proof.sizes = {name: self._hidden[path].stat().st_size for name, path in names.items()}
        proof.check({name: sha256_of(self._hidden[path]) for name, path in names.items()})
        return [path for name, path in names.items() if proof.kept is None or name in proof.kept]


class MemoryStaging(Staging):
    """Holds a small record's files in memory, checks the proof, and puts nothing in place."""

    def __init__(self, proof: Proof, *_: object) -> None:
        super().__init__(Path(), (), False)
        self._proof, self._files = proof, dict[str, IO[bytes]]()

    def open(self, name: str) -> BinaryIO:
        return self._proof.bounded(name, self._open_file)

    def _open_file(self, name: str) -> BinaryIO:
        if name not in self._files:
            self._files[name] = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        return cast(BinaryIO, _Handle(self._files[name]))

    def _commit(self) -> None:
        for name, file in self._files.items():
            self._proof.sizes[name] = file.seek(0, 2)
            file.seek(0)
        self._proof.check({name: sha256_of_stream(file) for name, file in self._files.items()})

    def _discard(self) -> None:
        for file in self._files.values():
            with contextlib.suppress(OSError):
                file.close()


class _Handle(io.RawIOBase):
    """A position in a file that stays open when this is closed."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._position = file, 0

    def seek(self, offset: int, whence: int = 0) -> int:
        self._file.seek(self._position)
        self._position = self._file.seek(offset, whence)
        return self._position

    def tell(self) -> int:
        return self._position

    def write(self, data: Any) -> int:
        self._file.seek(self._position)
        self._position += (count := self._file.write(data))
        return count

    def readinto(self, buffer: Any) -> int:
        self._file.seek(self._position)
        data = self._file.read(len(buffer))
        buffer[: len(data)], self._position = data, self._position + len(data)
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        self._file.truncate(end := self._position if size is None else size)
        return end

    def fileno(self) -> int:
        return self._file.fileno()
