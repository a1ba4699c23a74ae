"""One member back as its files, each held against the manifest before it is put in place."""

import contextlib
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, BinaryIO, cast

from ecgzip.api import Decoded
from ecgzip.codec.decoder import Compressed
from ecgzip.dataset.pack.manifest import Manifest, PackedRecord
from ecgzip.dataset.pack.reader import Stored
from ecgzip.dataset.tree import Entry, sha256_of
from ecgzip.errors import DamagedError
from ecgzip.formats.writing import Overwriting, restores, write_record
from ecgzip.record.decode import Request, decoding
from ecgzip.system.staging import Staging


@dataclass
class Proof:
    """What a record's files must be, by their names in its folder; and what they turned out to be."""

    label: str
    originals: Mapping[str, Entry] = field(default_factory=dict)
    exact: bool = False  # it must give just those, byte for byte
    kept: Collection[str] | None = None  # those to put in place; None for all
    found: dict[str, str] = field(default_factory=dict)  # the SHA-256 of each

    def fault(self, name: str) -> DamagedError:
        return DamagedError(
            f"it does not give {name} as the manifest has it", "restore it from a copy", subject=self.label
        )


def proof_of(record: PackedRecord, manifest: Manifest, label: str, kept: Collection[str] | None = None) -> Proof:
    """`kept` are paths from the top."""
    prefix = f"{record.folder}/"
    originals = {path.removeprefix(prefix): manifest.entries[path] for path in record.files}
    return Proof(label, originals, record.exact, None if kept is None else {path.removeprefix(prefix) for path in kept})


class _Bounded:
    """A file that cannot grow beyond the size that the manifest gives it."""

    def __init__(self, stream: BinaryIO, size: int, fault: DamagedError) -> None:
        self._stream, self._size, self._fault = stream, size, fault

    def write(self, data: Any) -> int:
        if self._stream.tell() + memoryview(data).nbytes > self._size:
            raise self._fault
        return self._stream.write(data)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def __enter__(self) -> "_Bounded":
        return self

    def __exit__(self, *_: object) -> None:
        self._stream.close()


class _ProvenStaging(Staging):
    def __init__(
        self, proof: Proof, folder: Path, inputs: Sequence[Path], force: bool, guard: Callable[[Path], None] | None
    ) -> None:
        super().__init__(folder, inputs, force, guard)
        self._proof = proof

    def open(self, name: str) -> BinaryIO:
        proof = self._proof
        if not proof.exact:
            return super().open(name)
        if name not in proof.originals:
            raise proof.fault(name)
        return cast(BinaryIO, _Bounded(super().open(name), proof.originals[name].size, proof.fault(name)))

    def _kept(self) -> list[Path]:
        proof, names = self._proof, {path.relative_to(self.folder).as_posix(): path for path in self._hidden}
        proof.found = {name: sha256_of(self._hidden[path]) for name, path in names.items()}
        for name, entry in proof.originals.items() if proof.exact else ():
            if proof.found.get(name) != entry.sha256:
                raise proof.fault(name)
        return [path for name, path in names.items() if proof.kept is None or name in proof.kept]


def restore(file: Compressed, folder: Path, proof: Proof, request: Request) -> Decoded:
    output = f"{folder}{os.sep}"
    with decoding(file, output, request) as found:
        if not restores(found.source.record, found.format):
            if proof.exact and not found.damage and not request.converts:
                raise proof.fault("its files")
            proof.exact = False
        overwriting = Overwriting(request.force, loss_kind=found.loss_kind)
        paths, changed = write_record(
            found.source, output, found.format, overwriting, lambda *given: _ProvenStaging(proof, *given)
        )
    return Decoded(paths, found.source.notes, skipped=not changed, damage=found.damage, lost=found.lost)


def extract_record(stored: Stored, folder: Path, proof: Proof, request: Request) -> Decoded:
    wanted = {folder / name: own for name, own in proof.originals.items() if proof.kept is None or name in proof.kept}
    if proof.exact and not request.converts and all(_is_there(path, entry) for path, entry in wanted.items()):
        done = Decoded(list(wanted), skipped=True)
    else:
        damage = ""
        try:
            stored.check()
        except DamagedError as error:
            if not request.salvage:
                raise
            damage = cause_of(error, stored.label)
        done = restore(stored.as_record(), folder, proof, request)
        done = replace(done, damage=done.damage or damage)
    for path in (path for path in done.outputs if path in wanted):
        # Other bytes with the original's time would pass for it with rsync.
        set_attributes(path, wanted[path] if proof.exact else wanted[path]._replace(mtime_ns=None))
    return done


def extract_file(stored: Stored, path: Path, entry: Entry, force: bool) -> Decoded:
    if not (is_there := _is_there(path, entry)):
        with Staging(path.parent, stored.ranges.paths, force) as staging:
            staging.open(path.name).writelines(stored.lots())
    set_attributes(path, entry)
    return Decoded([path], skipped=is_there)


def cause_of(error: DamagedError, label: str) -> str:
    """Without its file and its remedy."""
    return str(error).removeprefix(f"{label}: ").partition("; ")[0]


def _is_there(path: Path, entry: Entry) -> bool:
    with contextlib.suppress(OSError):
        return path.is_file() and path.stat().st_size == entry.size and sha256_of(path) == entry.sha256
    return False


def set_attributes(path: Path, entry: Entry) -> None:
    """Never through a link, and never the bits that lend a user's rights. Some file systems take neither."""
    if not path.is_symlink():
        with contextlib.suppress(OSError):
            path.chmod(entry.mode & 0o777)
    if entry.mtime_ns is not None and (entry.kind == "link") == path.is_symlink():
        with contextlib.suppress(OSError, NotImplementedError, OverflowError):
            os.utime(path, ns=(entry.mtime_ns, entry.mtime_ns), follow_symlinks=entry.kind != "link")
