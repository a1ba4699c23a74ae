"""The verifier's job for one record or file of a store."""

import contextlib
import os
import posixpath
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from ecgzip.codec.decoder import Compressed
from ecgzip.codec.reports.description import rounded_errors
from ecgzip.codec.reports.physical import Step, in_units
from ecgzip.dataset.measured import Measured, measured_of
from ecgzip.dataset.pack.manifest import PackedRecord
from ecgzip.dataset.pack.reader import Stored
from ecgzip.dataset.stores import Content
from ecgzip.dataset.verdict import Loss, loss_of
from ecgzip.errors import EcgzipError, InputError, OutputError
from ecgzip.formats.discovery import names_a_record
from ecgzip.formats.table import FORMATS
from ecgzip.model.measures import NO_ERRORS, Errors
from ecgzip.record.archive import Archive
from ecgzip.record.decode import Request, decode_record, rehearse
from ecgzip.record.inputs import open_input
from ecgzip.record.proof import Proof
from ecgzip.system.identity import Entry, sha256_of
from ecgzip.system.ranges import Borrowed, Ranges
from ecgzip.system.streams import is_special, reported, rereadable

Info = dict[str, Any]  # what Archive.info gives, and what the checks add


@dataclass(frozen=True, kw_only=True)
class Checks:
    """What is to be found out. Every checksum is always checked."""

    decode: bool = False
    against: Path | None = None  # the folder of the originals, or one original
    original: Compressed | None = None  # that one, where it lies in a pack
    patient: bool = False
    locate: bool = False  # the largest error, which takes a second pass
    report: Callable[[Info, Archive], Any] | None = None  # runs in the worker, so that little has to be sent back


@dataclass
class Examined:
    name: str
    report: Any = None
    loss: Loss | None = None
    measured: Measured | None = None
    given_back: list[str] = field(default_factory=list)  # the originals, where no manifest lists them
    changed: list[str] = field(default_factory=list)  # those that are not as the manifest has them


def examine_file(entry: Entry, stored: Stored, against: Path | None) -> Examined:
    stored.check()
    is_changed = against and entry.kind == "file" and _hash_of(against / entry.path) != entry.sha256
    return Examined(entry.path, changed=[entry.path] * bool(is_changed))


def examine_record(record: PackedRecord, content: Content, proof: Proof, checks: Checks) -> Examined:
    content.check()
    examined, top = Examined(record.name), checks.against if checks.against and checks.against.is_dir() else None
    if record.sha256 and not (checks.decode or checks.report):
        return examined
    with _readable_again(content.as_record()) as file:
        if checks.decode and (proof.originals or top):
            rehearse(file, proof)
        if top:
            hashes = {name: _hash_of(top / record.folder / name) for name in proof.originals}
            changed = (name for name, entry in proof.originals.items() if hashes[name] != entry.sha256)
            examined.changed = [record.path_of(name) for name in changed]
        if proof.exact and not checks.report:
            return examined
        with Archive(file) as archive:
            info = {"file": content.label, **archive.info(), "verified": checks.decode, "against": None}
            is_faithful = proof.originals and proof.found == {name: e.sha256 for name, e in proof.originals.items()}
            # A record from an array is faithful, since it lists the files that it gives.
            examined.loss = None if is_faithful else loss_of(info, bool(record.files) and not record.exact)
            proof.exact |= bool(is_faithful)
            if checks.patient:
                info["patient"] = archive.patient()
            if checks.against and not examined.changed:
                _compare(archive, info, record, proof, checks, examined)
            elif checks.decode and not proof.found:
                archive.verify()
            examined.report = checks.report(info, archive) if checks.report else None
    return examined


def examine_against_packed(
    reference: tuple[Content, Proof] | None,
    record: PackedRecord,
    content: Content,
    proof: Proof,
    checks: Checks,
) -> Examined:
    """The same, where the originals lie in a pack. Only that one record of it is restored, for a while."""
    if not reference:
        raise InputError(
            "the reference has no record of this name", "decode it, and compare with that folder", subject=content.label
        )
    their_content, their_proof = reference
    with reported(content.label), tempfile.TemporaryDirectory() as top:
        their_content.check()
        decode_record(their_content.as_record(), f"{Path(top, record.folder)}{os.sep}", Request(), proof=their_proof)
        if their_proof.found != {name: entry.sha256 for name, entry in their_proof.originals.items()}:
            raise InputError("the reference has no exact record of this name", subject=content.label)
        report = checks.report and partial(_report_against, checks.report, their_content.label)
        try:
            return examine_record(record, content, proof, replace(checks, against=Path(top), report=report))
        except EcgzipError as error:  # the user knows the pack, and not the temporary folder
            raise error.renaming(top, checks.against) from None


def _report_against(report: Callable[[Info, Archive], Any], label: str, info: Info, archive: Archive) -> Any:
    return report(info | {"against": label}, archive)


@contextlib.contextmanager
def _readable_again(file: Compressed) -> Iterator[Compressed]:
    if isinstance(file, str | bytes | Ranges):
        yield file
        return
    with rereadable(file) as again:  # type: ignore[arg-type]
        yield again if isinstance(again, Path) else Borrowed(again)


def _compare(
    archive: Archive, info: Info, record: PackedRecord, proof: Proof, checks: Checks, examined: Examined
) -> None:
    """Measures the errors against the original, and raises CheckError if the promise is broken."""
    assert checks.against
    original = info["against"] = checks.against
    is_same = proof.exact
    if original.is_dir():
        folder, original = original / record.folder, original / record.original
        if not record.files and not names_a_record(original):
            original = original.with_name(archive.name)
        info["against"] = original
        if not record.files:
            same = [name for name, sha256 in proof.found.items() if _hash_of(folder / name) == sha256]
            is_same = info["byte_exact"] and len(same) == len(proof.found)
            names = same if is_same else _stood_for(original, info, proof)
            examined.given_back = [record.path_of(name) for name in names]
    found = [NO_ERRORS] * len(info["channels"]) if is_same else archive.check(checks.original or original)
    _add_errors(info, found)
    examined.measured = measured_of(info)
    if checks.locate and any(errors.max_error for errors in found) and not is_special(original):
        with contextlib.suppress(OutputError):  # it has no time axis
            info["largest_error"] = (
                largest := archive.largest_error(checks.original or original)
            ) and largest._asdict()


def _stood_for(original: Path, info: Info, proof: Proof) -> list[str]:
    """The names of the files that a record stands for, if it keeps its promise. An excerpt stands for none."""
    if any(info["input"][key] for key in ("channels", "start", "stop")):
        return []
    folder = original.parent
    paths = open_input(original, {"annotations": False}).paths if FORMATS[info["kind"]].file_set else [original]
    signals = [path.relative_to(folder).as_posix() for path in paths]

    def is_written(name: str) -> bool:
        """Under its own name, or under another where the record is renamed."""
        sha256 = _hash_of(folder / name)
        return sha256 == proof.found[name] if name in proof.found else sha256 in proof.found.values()

    others = [posixpath.normpath(name) for name in info["stored_files"] if name not in signals]
    return [
        *(name for name in signals if not info["byte_exact"] or is_written(name)),
        *(name for name in others if not info["metadata"] or is_written(name)),
    ]


def _add_errors(info: Info, found: list[Errors]) -> None:
    for channel, errors in zip(info["channels"], found, strict=True):
        physical = in_units(errors, Step(**channel["step"]))
        channel["errors"], channel["physical_errors"] = rounded_errors(errors), physical._asdict()


def _hash_of(path: Path) -> str:
    """Empty if there is no such file."""
    with reported(str(path)):
        return sha256_of(path) if path.is_file() else ""
