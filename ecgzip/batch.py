"""Many records at once: folders mirrored, one job a record, and no stop at a bad one."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Generic, TypeVar, Unpack

from ecgzip import api
from ecgzip.codec.options import Channels, Options, Time, make_plan, seconds
from ecgzip.errors import EcgzipError, InputError, OutputError, UsageError
from ecgzip.formats.discovery import SUFFIX, Listing, folders, locate, names_a_record, record_path, survey
from ecgzip.formats.table import Format, format_named
from ecgzip.system.streams import reported
from ecgzip.system.workers import Progress, run_jobs

R = TypeVar("R")
Paths = Sequence[str | os.PathLike[str]]


@dataclass
class Batch(Generic[R]):
    """The outcome for each input, in a fixed order."""

    done: dict[Path, R] = field(default_factory=dict)
    failed: dict[Path, EcgzipError] = field(default_factory=dict)
    strays: list[Path] = field(default_factory=list)  # files that belong to no record

    @property
    def exit_code(self) -> int:
        return max((error.exit_code for error in self.failed.values()), default=0)


@dataclass(frozen=True)
class Found:
    """A record to work on, and where it lies below the inputs' common folder."""

    path: Path
    format: Format
    siblings: Listing | None
    relative: Path

    @property
    def name(self) -> str:
        return record_path(self.relative, self.format).as_posix()


def _relative_to_common(inputs: Paths) -> Callable[[Path], Path]:
    """Mirroring from the inputs' common folder keeps records of one name apart."""
    places = [os.path.abspath(path if Path(path).is_dir() else Path(path).parent) for path in inputs]  # noqa: PTH100
    try:
        base = os.path.commonpath(places)
    except ValueError as error:
        raise UsageError("give at least one input, and all on one drive") from error
    return lambda path: Path(os.path.relpath(path, base))


def find_records(inputs: Paths, kind: str | None, batch: Batch[R]) -> list[Found]:
    """The records that the inputs name or hold. Inputs that name none go to `batch.failed`."""
    relative, asked = _relative_to_common(inputs), format_named(kind)
    found: dict[Path, Found] = {}
    for given in map(Path, inputs):
        try:
            with reported(str(given)):
                if given.is_dir():
                    under = survey(given, asked)
                    records = under.records
                    batch.strays += under.strays
                else:
                    records = [locate(given, asked)]
            if not records:
                raise InputError(f"{given}: no records are under it; for text or raw files give --format")
            for record in records:
                found.setdefault(relative(record.path), Found(*record, relative(record.path)))
        except EcgzipError as error:
            batch.failed[given] = error
    return list(found.values())


def find_archives(inputs: Paths, batch: Batch[R]) -> list[Path]:
    found: list[Path] = []
    for given in map(Path, inputs):
        if not given.is_dir():
            found.append(given)
            continue
        try:
            with reported(str(given)):
                files = [folder / name for folder, names in folders(given) for name in names]
            if not any(path.suffix == SUFFIX for path in files):
                raise InputError(f"{given}: no {SUFFIX} files are under it; check the path")
            found += [path for path in files if path.suffix == SUFFIX]
            batch.strays += [path for path in files if path.suffix != SUFFIX]
        except EcgzipError as error:
            batch.failed[given] = error
    return list(dict.fromkeys(found))


def counterpart(archive: Path, inputs: Paths, against: Path, name: str) -> Path:
    """The record that an archive was made from, if `against` is the folder that the inputs mirror."""
    if not against.is_dir():
        return against
    mirrored = against / _relative_to_common(inputs)(archive).with_suffix("")
    return mirrored if names_a_record(mirrored) else mirrored.with_name(name)


def encode_all(
    inputs: Paths,
    output: str | os.PathLike[str] | None = None,
    *,
    force: bool = False,
    resume: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **options: Unpack[Options],
) -> Batch[api.Encoded]:
    """Encode records and folders of them into a mirror under `output`, or each beside its source."""
    make_plan(options)
    batch = Batch[api.Encoded]()
    records = find_records(inputs, options.get("format"), batch)
    threads = 1 if scheduler else max(1, jobs // max(1, len(records)))
    work, owners = {}, dict[Path, Path]()
    for record in records:
        folder = record.path.parent if output is None else Path(output) / record.relative.parent
        target = folder / (record_path(record.path, record.format).name + SUFFIX)
        if owners.setdefault(target, record.path) != record.path:
            batch.failed[record.path] = OutputError(f"{target}: {owners[target]} goes there too; encode one elsewhere")
            continue
        places = (record.path.absolute(), target.absolute()) if scheduler else (record.path, target)
        own: Options = {**options, "format": record.format.name}
        work[record.path] = partial(api.encode_listed, *places, record.siblings, force, resume, threads, own)
    return _gathered(batch, work, jobs, scheduler, progress)


def decode_all(
    inputs: Paths,
    output: str | os.PathLike[str] | None = None,
    *,
    format: str | None = None,
    channels: Channels | None = None,
    start: Time | None = None,
    stop: Time | None = None,
    salvage: bool = False,
    force: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Batch[api.Decoded]:
    """Decode files and folders of them into a mirror under `output`, or each beside its source."""
    format_named(format)
    batch = Batch[api.Decoded]()
    files = find_archives(inputs, batch)
    relative = _relative_to_common(inputs)
    threads = 1 if scheduler else max(1, jobs // max(1, len(files)))
    decode = partial(api.decode, format=format, channels=channels, start=seconds(start), stop=seconds(stop))
    work = {}
    for path in files:
        folder = path.parent if output is None else Path(output) / relative(path).parent
        source, folder = (path.absolute(), folder.absolute()) if scheduler else (path, folder)
        work[path] = partial(decode, source, f"{folder}{os.sep}", salvage=salvage, force=force, jobs=threads)
    return _gathered(batch, work, jobs, scheduler, progress)


def _gathered(
    batch: Batch[R], work: dict[Path, partial[R]], jobs: int, scheduler: str | None, progress: Progress | None
) -> Batch[R]:
    outcomes = run_jobs([(str(path), job) for path, job in work.items()], jobs, scheduler, progress)
    for path, outcome in zip(work, outcomes, strict=True):
        if isinstance(outcome, EcgzipError):
            batch.failed[path] = outcome
        else:
            batch.done[path] = outcome
    return batch
