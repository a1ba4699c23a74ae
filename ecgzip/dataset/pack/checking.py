"""Whether a pack is sound, and whether it holds all that a folder does."""

import contextlib
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ecgzip.codec.reports.description import brief
from ecgzip.dataset.pack.reader import Pack, Stored
from ecgzip.dataset.pack.restoring import Proof, proof_of, restore
from ecgzip.dataset.tree import Entry, identities, listed, sha256_of
from ecgzip.errors import DamagedError, EcgzipError
from ecgzip.record.archive import Archive
from ecgzip.record.decode import Request
from ecgzip.system.streams import reported
from ecgzip.system.workers import Progress, run_jobs


class Difference(NamedTuple):
    path: str
    cause: str


class Examined(NamedTuple):
    infos: dict[str, dict[str, Any]]  # of the records, by their names
    errors: list[EcgzipError]


def damage_in(pack: Pack) -> list[DamagedError]:
    """What the checksums tell, with no sample decoded."""
    errors = []
    for stored in _members(pack):
        try:
            stored.check()
        except DamagedError as error:
            errors.append(error)
    return [*pack.damage, *errors]


def _members(pack: Pack, records: bool = True) -> Iterator[Stored]:
    manifest = pack.manifest
    yield from map(pack.stored, manifest.records if records else ())
    for entry in (entry for entry in manifest.entries.values() if entry.member):
        yield pack.stored(entry._replace(size=len(entry.target.encode(errors="surrogateescape")) or entry.size))


def examine(
    pack: Pack, decode: bool, describe: bool, against: Path | None, jobs: int, progress: Progress | None
) -> Examined:
    """With `decode`, each record is restored in a temporary folder; an inexact one is held against its original."""
    manifest = pack.manifest
    with tempfile.TemporaryDirectory() as scratch:
        work = []
        for record in manifest.records:
            stored, original = pack.stored(record), against / record.files[0] if against and record.files else None
            proof = proof_of(record, manifest, stored.label, kept=()) if decode else None
            work.append((stored.label, partial(_examine_member, stored, proof, Path(scratch), describe, original)))
        others = [
            (stored.label, partial(_examine_member, stored, None, Path(), False, None))
            for stored in _members(pack, False)
        ]
        outcomes = run_jobs([*work, *others], jobs if decode or describe else 1, None, progress)
    infos = {record.name: own for record, own in zip(manifest.records, outcomes, strict=False) if isinstance(own, dict)}
    return Examined(infos, [*pack.damage, *(own for own in outcomes if isinstance(own, EcgzipError))])


def _examine_member(
    stored: Stored, proof: Proof | None, scratch: Path, describe: bool, original: Path | None
) -> dict[str, Any] | None:
    stored.check()
    if proof:
        restore(stored.as_record(), scratch, proof, Request())
    if not describe and not (proof and original and not proof.exact):
        return None
    with Archive(stored.as_record()) as archive:
        if proof and original and not proof.exact and _are_unchanged(original.parent, proof):
            archive.check(original)
        return brief(archive.info()) if describe else None


def _are_unchanged(folder: Path, proof: Proof) -> bool:
    """If they are not, that is told as a difference."""
    with contextlib.suppress(OSError):
        return all(sha256_of(folder / name) == entry.sha256 for name, entry in proof.originals.items())
    return False


def differences(pack: Pack, top: Path) -> list[Difference]:
    """Both ways. Times and modes do not count, since a copy often has others."""
    packed, present = pack.manifest.entries, listed(top, identities(*pack.ranges.paths))
    found = [Difference(path, "not in the pack") for path in present if path not in packed]
    for path, entry in packed.items():
        if path not in present:
            found.append(Difference(path, "only in the pack"))
        elif not _is_same(entry, present[path], top):
            found.append(Difference(path, "changed"))
    return sorted(found)


def _is_same(entry: Entry, present: Entry, top: Path) -> bool:
    if (entry.kind, entry.size, entry.target) != (present.kind, present.size, present.target):
        return False
    with reported(str(top)):
        return entry.kind != "file" or sha256_of(top / entry.path) == entry.sha256
