"""Many records at once: folders mirrored, one job a record, and no stop at a bad one."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Generic, TypeVar, Unpack

from ecgzip import api
from ecgzip.codec.options import Channels, Options, Time, make_plan, seconds
from ecgzip.dataset.pack import is_pack
from ecgzip.errors import EcgzipError, InputError, UsageError, WrongType
from ecgzip.formats.discovery import (
    SUFFIX,
    Listing,
    Listings,
    Located,
    folders,
    locate,
    record_path,
    survey,
)
from ecgzip.formats.table import Format, format_named
from ecgzip.record.arguments import checked, is_path
from ecgzip.record.decode import Request, planned_names
from ecgzip.system.identity import folded
from ecgzip.system.names import is_url, stays_inside
from ecgzip.system.outputs import Taken, shared_output
from ecgzip.system.streams import reported
from ecgzip.system.workers import Progress, run_jobs
from ecgzip.system.workers.jobs import attempt

R = TypeVar("R")
Paths = Sequence[str | os.PathLike[str]]
Inputs = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


@dataclass
class Batch(Generic[R]):
    """The outcome for each input, in a fixed order."""

    done: dict[Path, R] = field(default_factory=dict)
    failed: dict[Path, EcgzipError] = field(default_factory=dict)
    strays: list[Path] = field(default_factory=list)  # all that belongs to no record, and so is not stored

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


@dataclass(frozen=True)
class _Planned(Generic[R]):
    job: partial[R]
    places: set[str]  # where it may write, folded


def _listed(inputs: Inputs) -> Paths:
    """A string is one path and not its letters, and an iterator can be read only once."""
    paths = [inputs] if isinstance(inputs, str | os.PathLike) else list(inputs)
    if not all(map(is_path, paths)):
        raise WrongType("inputs must be a path, or several", "encode and decode take other things, one at a time")
    return paths


def common_folder(inputs: Paths) -> str:
    """Mirroring from there keeps records of one name apart."""
    places = [os.path.abspath(path if Path(path).is_dir() else Path(path).parent) for path in inputs]  # noqa: PTH100
    try:
        return os.path.commonpath(places)
    except ValueError as error:
        raise UsageError("give at least one input, and all on one drive") from error


def _relative_to_common(inputs: Paths) -> Callable[[Path], Path]:
    base = common_folder(inputs)
    return lambda path: Path(os.path.relpath(path, base))


def find_records(inputs: Paths, kind: str | None, batch: Batch[R], annotations: bool = True) -> list[Found]:
    """The records that the inputs name or hold. Inputs that name none go to `batch.failed`."""
    relative, asked = _relative_to_common(inputs), format_named(kind)
    found, listings = dict[Path, Found](), Listings()
    for given in map(Path, inputs):
        try:
            with reported(str(given)):
                if given.is_dir():
                    under = survey(given, asked, annotations)
                    records = under.records
                    batch.strays += under.strays
                else:
                    path, row, _ = locate(given, asked)
                    records = [Located(path, row, listings.around(path, row) if annotations else {})]
            if not records:
                raise InputError("no records are under it", "for text or raw files give --format", subject=given)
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
                files = [folder / name for folder, names in folders(given, batch.strays) for name in names]
            if not any(path.suffix == SUFFIX for path in files):
                raise InputError(f"no {SUFFIX} files are under it", "check the path", subject=given)
            found += [path for path in files if path.suffix == SUFFIX]
            batch.strays += [path for path in files if path.suffix != SUFFIX]
        except EcgzipError as error:
            batch.failed[given] = error
    return list(dict.fromkeys(found))


@checked
def encode_all(
    inputs: Inputs,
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
    records = find_records(_listed(inputs), options.get("format"), batch, options.get("annotations") is not False)
    threads = 1 if scheduler else max(1, jobs // max(1, len(records)))
    work, owners = {}, dict[Path, Path]()
    for record in records:
        folder = record.path.parent if output is None else Path(output) / record.relative.parent
        target = folder / (record_path(record.path, record.format).name + SUFFIX)
        if owners.setdefault(target, record.path) != record.path:
            batch.failed[record.path] = shared_output(target, owners[target])
            continue
        places = (record.path.absolute(), target.absolute()) if scheduler else (record.path, target)
        own: Options = {**options, "format": record.format.name}
        job = partial(api.encode_listed, *places, record.siblings, force, resume, threads, own)
        work[record.path] = _Planned(job, {folded(target)})
    outputs = {key for planned in work.values() for key in planned.places}
    batch.strays = [path for path in batch.strays if path.suffix != SUFFIX or folded(path) not in outputs]
    return _run(batch, work, lambda done: [done.output] if done.output else [], jobs, scheduler, progress)


@checked
def decode_all(
    inputs: Inputs,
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
    only: str | Sequence[str] | None = None,
) -> Batch[api.Decoded]:
    """Decode files and folders of them into a mirror under `output`, or each beside its source; or one pack."""
    format_named(format)
    batch = Batch[api.Decoded]()
    inputs = _listed(inputs)
    start, stop = seconds(start), seconds(stop)
    request = Request(format=format, channels=channels, start=start, stop=stop, salvage=salvage, force=force, jobs=jobs)
    if len(inputs) == 1 and is_pack(inputs[0]):
        from ecgzip.dataset.pack.extract import unpack

        return unpack(inputs[0], output, only, request, scheduler, progress)
    if only is not None:
        raise UsageError("--only chooses among the members of a pack", "give one pack as the input")
    if urls := list(filter(is_url, inputs)):
        raise UsageError("a URL is decoded alone", "give it as the only input", subject=urls[0])
    files = find_archives(inputs, batch)
    relative = _relative_to_common(inputs)
    request = replace(request, jobs=1 if scheduler else max(1, jobs // max(1, len(files))))
    places = {path: path.parent if output is None else Path(output) / relative(path).parent for path in files}
    work = {}
    for path, (own, names) in _requests(places, request, jobs if salvage else 1, batch).items():
        source, folder = (path.absolute(), places[path].absolute()) if scheduler else (path, places[path])
        work[path] = _Planned(partial(api.decode_requested, source, f"{folder}{os.sep}", own), _places(folder, names))
    return _run(batch, work, lambda done: done.outputs, jobs, scheduler, progress)


def _requests(
    folders: dict[Path, Path], request: Request, jobs: int, batch: Batch[R]
) -> dict[Path, tuple[Request, list[str]]]:
    """Each file's request, and the names that it writes. Nameless records that would meet get their files' names."""
    outcomes = run_jobs([(str(path), partial(planned_names, path, request)) for path in folders], jobs)
    plans = {}
    for path, outcome in zip(folders, outcomes, strict=True):
        if isinstance(outcome, EcgzipError):
            batch.failed[path] = outcome
        else:
            plans[path] = outcome
    wanted = Counter((folders[path], names[0]) for path, (names, _) in plans.items())
    requests = {}
    for path, (names, is_unnamed) in plans.items():
        name = path.name.removesuffix(SUFFIX).removesuffix(Path(names[0]).suffix)
        if is_unnamed and wanted[folders[path], names[0]] > 1 and stays_inside(name):
            own = replace(request, name=name)
            requests[path] = own, planned_names(path, own)[0]
        else:
            requests[path] = request, names
    return requests


def _places(folder: Path, names: list[str]) -> set[str]:
    """Annotation files are named after a record's other files, so records that share a stem may share those."""
    stems = (name.rpartition(".")[0] for name in names)
    return {folded(folder / name) for name in (*names, *stems)}


def _run(
    batch: Batch[R],
    work: dict[Path, _Planned[R]],
    outputs: Callable[[R], list[Path]],
    jobs: int,
    scheduler: str | None,
    progress: Progress | None,
) -> Batch[R]:
    """Inputs whose outputs might meet an earlier one's go last, one by one, and may not replace what is written.

    They fail only if they really do meet, with other bytes: records may share a signal file, and case may matter.
    """
    first, later, seen = list[Path](), list[Path](), set[str]()
    for path, planned in work.items():
        (later if seen & planned.places else first).append(path)
        seen |= planned.places
    counting = progress and (lambda done, _: progress(done, len(work)))
    outcomes = dict(
        zip(first, run_jobs([(str(p), work[p].job) for p in first], jobs, scheduler, counting), strict=True)
    )
    taken = Taken()

    def add(path: Path) -> None:
        if not isinstance(outcome := outcomes[path], EcgzipError):
            taken.add(outputs(outcome), path)

    for path in first if later else ():
        add(path)
    for path in later:
        outcomes[path] = attempt((str(path), partial(work[path].job, taken=taken)))
        add(path)
        if progress:
            progress(len(outcomes), len(work))
    for path in work:
        if isinstance(outcome := outcomes[path], EcgzipError):
            batch.failed[path] = outcome
        else:
            batch.done[path] = outcome
    return batch
