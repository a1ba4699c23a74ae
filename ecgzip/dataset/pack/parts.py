"""One record encoded for a pack, and proven to come back. It waits in a part file, where a later run can find it.

A part is the member, then what is known of it as JSON, then the length of that. Hashes tell whether it is whole.
"""

import contextlib
import hashlib
import json
import os
import shutil
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import IO, cast

from ecgzip.codec.options import Options
from ecgzip.dataset.pack.reader import Stored
from ecgzip.dataset.pack.workspace import temporary_path
from ecgzip.errors import DamagedError, EcgzipError, InputError, OutputError, UsageError
from ecgzip.formats.discovery import Listing, locate
from ecgzip.formats.table import FORMATS, Contents
from ecgzip.record.decode import Request, decode_record, planned_names, rehearse
from ecgzip.record.encode import EncodeRequest, encode_record
from ecgzip.record.inputs import open_input
from ecgzip.record.proof import Proof
from ecgzip.system.identity import sha256_of
from ecgzip.system.ranges import Borrowed
from ecgzip.system.streams import reported, writing
from ecgzip.system.workers.jobs import attempt
from ecgzip.version import __version__

_BUFFER = 1 << 20


@dataclass(frozen=True, kw_only=True)
class Task:
    path: Path  # of the record's header, or of its only file
    name: str  # the same below the top
    options: Options
    workspace: Path
    resume: bool
    is_lossy: bool
    format: str = ""
    siblings: Listing | None = None
    threads: int = 1
    renamed: str = ""  # the name to decode to, where its own would meet another file's
    packed: tuple[Stored, Proof] | None = None  # if it comes from a pack, and `path` only names it
    earlier: tuple[Stored, dict[str, str]] | None = None  # in the pack that is there, with its originals' SHA-256

    @property
    def part(self) -> Path:
        key = json.dumps([__version__, self.name, self.options, self.renamed], sort_keys=True).encode()
        return self.workspace / f"{hashlib.sha256(key).hexdigest()[:32]}.part"

    @property
    def lossless(self) -> "Task":
        kept = {name: value for name, value in self.options.items() if name in ("effort", "metadata", "block")}
        return replace(self, options=cast(Options, kept), is_lossy=False, earlier=None)

    @property
    def is_exact(self) -> bool:
        return "metadata" not in self.options and not self.is_lossy


@dataclass
class Part:
    """Files are named as from the record's folder."""

    originals: dict[str, str]  # the SHA-256 of each, its header's first
    outputs: dict[str, str]  # the same for what a decode writes
    size: int
    sha256: str
    exact: bool
    notes: list[str] = field(default_factory=list)
    name: str = ""  # of the record in the pack, if it has one already
    file: str = ""  # the part's name
    offset: int = 0  # of the member in that file
    was_there: bool = False
    copied: Stored | None = None  # the member of another pack, in place of a part file

    def buffers(self, workspace: Path) -> Iterator[bytes]:
        if self.copied:
            yield from self.copied.buffers()
            return
        digest, path = hashlib.sha256(), workspace / self.file
        with reported(str(path)), path.open("rb") as stream:
            stream.seek(self.offset)
            for offset in range(0, self.size, _BUFFER):
                digest.update(data := stream.read(min(_BUFFER, self.size - offset)))
                yield data
        if digest.hexdigest() != self.sha256:
            raise _spoilt(path)


@dataclass(frozen=True)
class NoRecord:
    """Its files stay as they are."""

    cause: str = ""  # none for a table that holds no samples


def _spoilt(path: Path) -> OutputError:
    return OutputError("it has changed since it was written", "check the disk", subject=path, is_internal=True)


def make_part(task: Task) -> Part | NoRecord:
    """A record that the target does not suit is tried without it. Any fault that is not the record's is raised."""
    if task.packed:
        return _from_pack(task, *task.packed)
    row = FORMATS[task.format]
    if (contents := row.contents(task.path) if row.contents else Contents.SIGNALS) == Contents.OTHER:
        return NoRecord()
    if contents == Contents.MIXED and task.is_lossy:
        return _without_loss(task, f"{task.path}: some of its columns are no signals")
    outcome = attempt((str(task.path), partial(_part, task)))
    if isinstance(outcome, Part):
        return outcome
    is_unsuitable = isinstance(outcome, UsageError) and not task.options.get("ratio")
    if outcome.is_internal or not (isinstance(outcome, InputError) or is_unsuitable):
        raise outcome
    return _without_loss(task, outcome.without_remedy) if task.is_lossy else NoRecord(outcome.without_remedy)


def _without_loss(task: Task, cause: str) -> Part | NoRecord:
    if isinstance(outcome := make_part(task.lossless), Part):
        outcome.notes.append(f"{cause}; so it is packed without loss")
    return outcome


def _from_pack(task: Task, stored: Stored, proof: Proof) -> Part | NoRecord:
    """Restores the one record in the workspace, and encodes it from there. It still stands for its first originals."""
    folder = temporary_path(task.workspace)
    try:
        stored.check()
        decode_record(stored.as_record(), f"{folder}{os.sep}", Request(jobs=task.threads), proof=proof)
        path, row, _ = locate(folder / planned_names(stored.as_record(), Request())[0][0], None)
        outcome = make_part(replace(task, path=path, format=row.name, packed=None, earlier=None))
        with reported(str(folder)):
            if any(sha256_of(folder / name) != sha256 for name, sha256 in proof.found.items()):
                raise _spoilt(folder)
    finally:
        shutil.rmtree(folder, ignore_errors=True)
    if isinstance(outcome, NoRecord):
        return NoRecord(outcome.cause.replace(str(folder), str(task.path.parent)))
    originals = {name: entry.sha256 for name, entry in proof.originals.items()}
    return replace(
        outcome,
        originals=originals,
        exact=outcome.exact and outcome.originals == originals,
        notes=[note.replace(str(folder), str(task.path.parent)) for note in outcome.notes],
    )


def _part(task: Task) -> Part:
    is_exact = task.is_exact
    options: Options = {**task.options, "format": task.format, "exact": is_exact and FORMATS[task.format].is_text}
    with reported(str(task.path)):
        # A table is one file, and opening it reads all of it, which a resumed run need not do.
        source = None if FORMATS[task.format].is_text else open_input(task.path, options, task.siblings)
        originals = _originals(task.path, source.paths if source else [task.path])
    if task.resume and (part := _finished(task, originals)):
        return part
    # It gets its name only when it is whole, so that a worker which outlives its run can spoil nothing.
    path, temporary = task.part, temporary_path(task.workspace)
    with writing(str(path)):
        with temporary.open("w+b") as stream:
            notes = list[str]()
            if not (was_there := _copied(task, originals, stream)):
                request = EncodeRequest(
                    options=options, threads=task.threads, name=task.renamed, is_proven_later=is_exact
                )
                notes = encode_record(task.path, stream, request, opened=source).notes
            part, _ = proven_part(stream, str(task.path), task.threads)
            if is_exact and part.outputs != originals:
                raise InputError("its files would not come back byte for byte from their samples", subject=task.path)
            part = replace(part, originals=originals, exact=is_exact, notes=notes, file=path.name)
            stream.write((text := json.dumps(vars(part)).encode()) + len(text).to_bytes(4, "little"))
        temporary.replace(path)
    return replace(part, was_there=was_there)


def proven_part(stream: IO[bytes], label: str, threads: int) -> tuple[Part, dict[str, int]]:
    """Hashes a member that has just been written, and the files that it decodes to, whose sizes it also returns."""
    stream.flush()
    ranges, proof, digest = Borrowed(stream), Proof(label, kept=()), hashlib.sha256()
    ranges.label = label
    for offset in range(0, ranges.size, _BUFFER):
        digest.update(ranges.read_at(offset, _BUFFER))
    try:
        rehearse(ranges, proof, threads)
    except DamagedError as error:
        cause = f"it does not read back as it was written ({error.cause})"
        raise OutputError(cause, "check the disk and the memory", subject=label, is_internal=True) from error
    except OutputError as error:
        if error.is_internal:
            raise
        raise InputError(error.cause, error.remedy, subject=error.subject) from error  # no format can hold the record
    stream.seek(0, os.SEEK_END)
    files = dict(reversed(proof.found.items()))  # a header is written last
    return Part(files, files, ranges.size, digest.hexdigest(), exact=False), proof.sizes


def files_of(path: Path, format: str, siblings: Listing | None) -> dict[str, Path]:
    """A record's files, by their names in its folder."""
    paths = [path] if FORMATS[format].is_text else open_input(path, {"format": format}, siblings).paths
    return {file.relative_to(path.parent).as_posix(): file for file in paths}


def _originals(header: Path, paths: Sequence[Path]) -> dict[str, str]:
    folder, hashes = header.parent, {}
    for path in paths:
        name = path.name if path.parent == folder else path.relative_to(folder).as_posix()
        steps = [path, *path.parents[: name.count("/")]] if "/" in name else [path]
        if any(step.is_symlink() for step in steps):
            raise InputError(f"its file {name} is behind a link, which is packed as a link", subject=header)
        hashes[name] = sha256_of(path)
    return hashes


def _copied(task: Task, originals: dict[str, str], stream: IO[bytes]) -> bool:
    if not task.earlier or task.earlier[1] != originals:
        return False
    try:
        stream.writelines(task.earlier[0].buffers())
    except DamagedError:
        stream.seek(0)
        stream.truncate()
        return False
    return True


def _finished(task: Task, originals: dict[str, str]) -> Part | None:
    with contextlib.suppress(OSError, ValueError, TypeError, EcgzipError), task.part.open("rb") as stream:
        stream.seek(-4, os.SEEK_END)
        stream.seek(-4 - (length := int.from_bytes(stream.read(4), "little")), os.SEEK_END)
        end, part = stream.tell(), Part(**json.loads(stream.read(length)))
        is_sound = part.size == end and not part.offset and part.exact == task.is_exact
        if is_sound and (part.originals, part.file) == (originals, task.part.name):
            deque(part.buffers(task.workspace), 0)  # which checks them
            return replace(part, was_there=True)
    return None
