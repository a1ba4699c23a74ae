"""A pack back as its folder, or some of it."""

import contextlib
import fnmatch
import os
import re
import shutil
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import cast

from ecgzip.api import Decoded
from ecgzip.container.chunks import REMEDY
from ecgzip.dataset.batch import Batch
from ecgzip.dataset.pack.manifest import Manifest, PackedRecord
from ecgzip.dataset.pack.reader import Pack
from ecgzip.dataset.pack.restoring import extract_file, extract_record, proof_of, set_attributes
from ecgzip.dataset.tree import ROOT, Entry, parent_of
from ecgzip.errors import DamagedError, EcgzipError, OutputError, UsageError
from ecgzip.formats.table import format_by_suffix
from ecgzip.model.units import span_text
from ecgzip.record.decode import Request
from ecgzip.system.names import is_url, stays_inside
from ecgzip.system.outputs import Output
from ecgzip.system.ranges import open_ranges
from ecgzip.system.staging import refuse_twins
from ecgzip.system.streams import writing
from ecgzip.system.workers import Progress, run_jobs
from ecgzip.system.workers.jobs import Job, attempt


@dataclass
class _Choice:
    """What is to be extracted."""

    entries: list[Entry]
    records: list[tuple[PackedRecord, set[str] | None]]  # with the paths of its files, unless all are wanted
    folders: list[str]  # that hold those, from the top down


def unpack(
    place: str | os.PathLike[str],
    output: Output | None,
    only: str | Sequence[str] | None,
    request: Request,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Batch[Decoded]:
    """The outcome for each member. By default the folder is named as the pack, and lies beside it."""
    has_own_name = output is None and Path(place).suffix and not is_url(place)
    if not has_own_name and (not isinstance(output, str | os.PathLike) or output == "-" or _is_no_folder(Path(output))):
        raise UsageError("a pack is decoded to a folder", "give -o DIR", subject=place)
    top = Path(place).with_suffix("") if output is None else Path(cast(str, output))
    top = top.absolute() if scheduler else top
    with contextlib.closing(open_ranges(place)) as ranges:
        pack, batch = Pack(ranges, request.salvage), Batch[Decoded]()
        choice = _chosen(pack.manifest, [only] if isinstance(only, str) else only, pack.label)
        with writing(str(top)):
            _check_room(choice, top, pack.label)
            made = _make_folders(choice, top, pack.manifest)
        for number, jobs in enumerate(rounds := _jobs(pack, choice, top, request)):
            before, total = len(rounds[0]) * number, sum(map(len, rounds))
            counting = progress and (lambda done, _: progress(before + done, total))  # noqa: B023
            outcomes = (
                run_jobs(jobs, 1, None, counting) if number else run_jobs(jobs, request.jobs, scheduler, counting)
            )
            _collect(batch, jobs, outcomes)
        # Last, so that nothing is ever written through one.
        links = [
            (own.path, partial(_make_link, top, own, request.force)) for own in choice.entries if own.kind == "link"
        ]
        _collect(batch, links, map(attempt, links))
        for path in reversed(choice.folders):
            if (entry := pack.manifest.entries.get(path)) and (path != ROOT or path in made):
                set_attributes(top / path, entry)
    _report_damage(pack, batch, request.salvage)
    return batch


def as_one(batch: Batch[Decoded], salvage: bool) -> Decoded:
    """For a caller who expects one outcome. The lost spans, being of several records, are told in the notes."""
    lost = [error for error in batch.failed.values() if salvage and isinstance(error, DamagedError)]
    if errors := sorted(set(batch.failed.values()) - set(lost), key=lambda error: (-error.exit_code, str(error))):
        raise type(errors[0])(f"{errors[0]}" + f" (and {len(errors) - 1} more members fail)" * (len(errors) > 1))
    results = batch.done.values()
    notes = [note for result in results for note in result.notes]
    notes += [f"{name}: lost {span_text(span)}" for name, result in batch.done.items() for span in result.lost]
    faults = [*(f"{name}: {result.damage}" for name, result in batch.done.items() if result.damage), *map(str, lost)]
    outputs = list(dict.fromkeys(path for result in results for path in result.outputs))
    return Decoded(outputs, [*notes, *faults[1:]], all(result.skipped for result in results), "".join(faults[:1]))


def _is_no_folder(path: Path) -> bool:
    return not path.is_dir() and (path.exists() or bool(format_by_suffix(path)))


def _collect(batch: Batch[Decoded], jobs: Sequence[Job[Decoded]], outcomes: Iterable[Decoded | EcgzipError]) -> None:
    """A member that is wholly lost fails, also under salvage."""
    for (name, _), outcome in zip(jobs, outcomes, strict=True):
        if isinstance(outcome, EcgzipError):
            batch.failed[Path(name)] = outcome
        else:
            batch.done[Path(name)] = outcome


def _report_damage(pack: Pack, batch: Batch[Decoded], salvage: bool) -> None:
    """That of the pack itself, beside its members'."""
    if pack.damage:
        more = f" (and {len(pack.damage) - 1} more such faults)" * (len(pack.damage) > 1)
        batch.failed[Path(pack.label)] = DamagedError(f"{pack.damage[0]}{more}")
    for path, error in batch.failed.items() if salvage else ():
        batch.failed[path] = type(error)(str(error).replace(REMEDY, "restore from a copy what is lost"))


def _chosen(manifest: Manifest, only: Sequence[str] | None, label: str) -> _Choice:
    entries = list(manifest.entries.values())
    records: list[tuple[PackedRecord, set[str] | None]] = [(record, None) for record in manifest.records]
    if only is not None:
        names = [*manifest.entries, *(name for own in manifest.records for name in (own.name, own.member))]
        for pattern in only:
            if not any(map(_matcher([pattern]), names)):
                raise UsageError(
                    f"nothing in it matches '{pattern}'", "inspect --list names its records", subject=label
                )
        matches = _matcher(only)
        whole = [record for record in manifest.records if matches(record.name) or matches(record.member)]
        given = {path for record in whole for path in record.files}
        entries = [entry for entry in entries if entry.path in given or matches(entry.path)]
        others = {entry.path for entry in entries} - given
        records = [(record, None) for record in whole]
        records += [(record, some) for record in manifest.records if (some := others.intersection(record.files))]
    folders = {ROOT}
    homes = (entry.path if entry.kind == "folder" else parent_of(entry.path) for entry in entries)
    for path in (*homes, *(record.folder for record, _ in records)):
        while path not in folders:
            folders.add(path)
            path = parent_of(path)
    return _Choice(entries, records, [ROOT, *sorted(folders - {ROOT})])


def _matcher(patterns: Sequence[str]) -> Callable[[str], object]:
    """For a path, or for a folder above it. A name with brackets in it also matches as it stands."""
    tidy = [pattern.removeprefix("./").rstrip("/") for pattern in patterns]
    ways = [way for own in tidy for way in (fnmatch.translate(own), fnmatch.translate(f"{own}/*"))]
    return re.compile("|".join([*ways, *(rf"{re.escape(own)}(/|\Z)" for own in tidy)]) or "(?!)").match


def _check_room(choice: _Choice, top: Path, label: str) -> None:
    """Before anything is inflated. A file that is there already needs none."""
    needed = sum(entry.size for entry in choice.entries)
    free = shutil.disk_usage(next(own for own in (top.absolute(), *top.absolute().parents) if own.exists())).free
    if needed > free:
        needed = sum(entry.size for entry in choice.entries if not (top / entry.path).exists())
    if needed > free:
        raise OutputError(
            f"it needs {needed:,} bytes, and {top} has {free:,} free", "make room, or use --only", subject=label
        )


def _make_folders(choice: _Choice, top: Path, manifest: Manifest) -> set[str]:
    """Those that were not there."""
    paths = [*choice.folders[1:], *(entry.path for entry in choice.entries if entry.kind != "folder")]
    if sys.platform == "win32" and (odd := [path for path in paths if not stays_inside(path)]):
        raise OutputError("this system cannot have that name", "leave it out with --only", subject=top / odd[0])
    for place in (top / path for path in choice.folders[1:]):
        if place.is_symlink() and not place.resolve().is_relative_to(top.resolve()):
            raise OutputError(
                f"it is a link that leads out of {top}", "remove it, or choose another folder", subject=place
            )
    made = {path for path in choice.folders if not (top / path).exists()}
    for path in choice.folders:
        mode = manifest.entries[path].mode & 0o777 | 0o700 if path in manifest.entries else 0o777
        (top / path).mkdir(mode, parents=path == ROOT, exist_ok=True)
    spellings = Counter(path.casefold() for path in paths)
    refuse_twins([top / path for path in paths if spellings[path.casefold()] > 1 or not path.isascii()])
    return made


def _jobs(pack: Pack, choice: _Choice, top: Path, request: Request) -> list[list[Job[Decoded]]]:
    """Those that can run together; and then, one by one, the records that share a file with an earlier one."""
    taken, rounds = set[str](), [list[Job[Decoded]](), list[Job[Decoded]]()]
    own = replace(request, jobs=max(1, request.jobs // max(1, len(choice.records))))
    for record, some in choice.records:
        stored = pack.stored(record)
        proof = proof_of(record, pack.manifest, stored.label, some)
        job = partial(extract_record, stored, top / record.folder, proof, own)
        rounds[not taken.isdisjoint(record.files)].append((record.member, job))
        taken.update(record.files)
    for entry in (entry for entry in choice.entries if entry.kind == "file" and entry.member):
        rounds[0].append(
            (entry.member, partial(extract_file, pack.stored(entry), top / entry.path, entry, request.force))
        )
    return rounds


def _make_link(top: Path, entry: Entry, force: bool) -> Decoded:
    path = top / entry.path
    try:
        if path.is_symlink() and os.readlink(path) == entry.target:  # noqa: PTH115
            return Decoded([path], skipped=True)
        if not path.parent.resolve().is_relative_to(top.resolve()):
            raise OutputError(f"it would lie outside {top}", "choose another folder", subject=path)
        if os.path.lexists(path):
            if not force or (path.is_dir() and not path.is_symlink()):
                raise OutputError("it exists, and is not this link", "remove it, or use -f for a file", subject=path)
            path.unlink()
        path.symlink_to(entry.target)
    except (OSError, ValueError) as error:
        raise OutputError(f"the link cannot be made: {getattr(error, 'strerror', error)}", subject=path) from error
    set_attributes(path, entry)
    return Decoded([path])
