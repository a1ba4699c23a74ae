"""One record encoded for a pack, and proven to come back. It waits in a part file, where a later run can find it.

A part is the member, then what is known of it as JSON, then the length of that. Hashes tell whether it is whole.
"""

import contextlib
import hashlib
import json
import os
import re
from collections import deque
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import cast

from ecgzip import __version__, api
from ecgzip.codec.options import Options, make_plan
from ecgzip.dataset.pack.reader import Stored
from ecgzip.dataset.pack.restoring import Proof, restore
from ecgzip.dataset.tree import sha256_of
from ecgzip.errors import DamagedError, EcgzipError, InputError, OutputError, UsageError
from ecgzip.formats.discovery import Listing
from ecgzip.formats.table import FORMATS, Contents
from ecgzip.record.decode import Request
from ecgzip.record.inputs import open_input
from ecgzip.system.ranges import LocalFile
from ecgzip.system.streams import reported, writing
from ecgzip.system.workers.jobs import attempt

PART_NAME = re.compile(r"[0-9a-f]{32}\.part|\.ecgzip-[0-9a-f]{16}\.part")  # also what a killed Staging leaves

_LOT = 1 << 20


@dataclass(frozen=True)
class Task:
    path: Path  # of the record's header, or of its only file
    name: str  # the same below the top
    format: str
    siblings: Listing | None
    options: Options
    parts: Path  # the folder
    resume: bool
    threads: int = 1
    earlier: tuple[Stored, dict[str, str]] | None = None  # in the pack that is there, with its originals' SHA-256

    @property
    def part(self) -> Path:
        key = json.dumps([__version__, self.name, self.options], sort_keys=True).encode()
        return self.parts / f"{hashlib.sha256(key).hexdigest()[:32]}.part"

    @property
    def lossless(self) -> "Task":
        kept = {name: value for name, value in self.options.items() if name in ("effort", "metadata")}
        return replace(self, options=cast(Options, kept), earlier=None)

    @property
    def is_lossy(self) -> bool:
        return bool(make_plan(self.options).promise.remark())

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
    file: str = ""  # the part's name
    was_there: bool = False

    def lots(self, folder: Path) -> Iterator[bytes]:
        digest = hashlib.sha256()
        with (folder / self.file).open("rb") as stream:
            for offset in range(0, self.size, _LOT):
                digest.update(data := stream.read(min(_LOT, self.size - offset)))
                yield data
        if digest.hexdigest() != self.sha256:
            raise OutputError("it has changed", "is another pack to this name under way?", subject=folder / self.file)


@dataclass(frozen=True)
class NoRecord:
    """Its files stay as they are."""

    cause: str = ""  # none for a table that holds no samples


def make_part(task: Task) -> Part | NoRecord:
    """A record that the target does not suit is tried without it. Only what concerns the whole pack is raised."""
    row = FORMATS[task.format]
    if (contents := row.contents(task.path) if row.contents else Contents.SIGNALS) == Contents.OTHER:
        return NoRecord()
    if contents == Contents.MIXED and task.is_lossy:
        return _without_loss(task, f"{task.path}: some of its columns are no signals")
    outcome = attempt((str(task.path), partial(_part, task)))
    if isinstance(outcome, Part):
        return outcome
    if isinstance(outcome, OutputError) or (isinstance(outcome, UsageError) and task.options.get("ratio")):
        raise outcome
    cause = str(outcome).partition("; ")[0]
    return _without_loss(task, cause) if task.is_lossy else NoRecord(cause)


def _without_loss(task: Task, cause: str) -> Part | NoRecord:
    if isinstance(outcome := make_part(task.lossless), Part):
        outcome.notes.append(f"{cause}; so it is packed without loss")
    return outcome


def _part(task: Task) -> Part:
    options: Options = {**task.options, "format": task.format, "exact": task.is_exact and FORMATS[task.format].is_text}
    with reported(str(task.path)):
        originals = _originals(task, options)
    if task.resume and (part := _finished(task, originals)):
        return part
    with writing(str(task.part)):
        notes = [] if (was_there := _copied(task, originals)) else _encoded(task, options)
        size, sha256 = task.part.stat().st_size, sha256_of(task.part)
        outputs = _outputs(task)
        if task.is_exact and outputs != originals:
            raise InputError("its files would not come back byte for byte from their samples", subject=task.path)
        part = Part(originals, outputs, size, sha256, task.is_exact, notes, task.part.name)
        with task.part.open("ab") as stream:
            stream.write((text := json.dumps(asdict(part)).encode()) + len(text).to_bytes(4, "little"))
    return replace(part, was_there=was_there)


def _outputs(task: Task) -> dict[str, str]:
    """What a decode of the part gives, before anything follows the member in it."""
    proof = Proof(str(task.path), kept=())
    try:
        with contextlib.closing(LocalFile(task.part)) as ranges:
            ranges.label = proof.label
            restore(ranges, task.parts, proof, Request(jobs=task.threads))
    except OutputError as error:
        if isinstance(error.__cause__, OSError):
            raise
        raise InputError(str(error)) from error  # the fault is this record's, and not the disk's
    return proof.found


def _originals(task: Task, options: Options) -> dict[str, str]:
    folder, row = task.path.parent, FORMATS[task.format]
    paths = [task.path] if row.is_text else open_input(task.path, options, task.siblings).paths
    names = {path.relative_to(folder).as_posix(): path for path in paths}
    for name in names:
        if any((folder / own).is_symlink() for own in (Path(name), *Path(name).parents[:-1])):
            raise InputError(f"its file {name} is behind a link, which is packed as a link", subject=task.path)
    return {name: sha256_of(path) for name, path in names.items()}


def _encoded(task: Task, options: Options) -> list[str]:
    with task.part.open("wb") as stream:
        return api.encode_listed(task.path, stream, task.siblings, False, False, task.threads, options).notes


def _copied(task: Task, originals: dict[str, str]) -> bool:
    if not task.earlier or task.earlier[1] != originals:
        return False
    with contextlib.suppress(DamagedError), task.part.open("wb") as stream:
        stream.writelines(task.earlier[0].lots())
        return True
    return False


def _finished(task: Task, originals: dict[str, str]) -> Part | None:
    with contextlib.suppress(OSError, ValueError, TypeError, EcgzipError), task.part.open("rb") as stream:
        stream.seek(-4, os.SEEK_END)
        stream.seek(-4 - (length := int.from_bytes(stream.read(4), "little")), os.SEEK_END)
        part = Part(**json.loads(stream.read(length)))
        if (part.originals, part.file) == (originals, task.part.name):
            deque(part.lots(task.parts), 0)  # which checks them
            return replace(part, was_there=True)
    return None
