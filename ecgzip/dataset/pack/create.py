"""A folder as a pack: its records are encoded into parts, and then everything is put together and read again."""

import contextlib
import os
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import IO, Any, Unpack, cast

from ecgzip.codec.options import Options, make_plan
from ecgzip.dataset.pack import planning
from ecgzip.dataset.pack.checking import damage_in
from ecgzip.dataset.pack.manifest import Manifest, PackedRecord
from ecgzip.dataset.pack.members import STORED
from ecgzip.dataset.pack.parts import PART_NAME, Task, make_part
from ecgzip.dataset.pack.planning import Contents, Outcomes
from ecgzip.dataset.pack.reader import Pack
from ecgzip.dataset.pack.restoring import proof_of
from ecgzip.dataset.pack.writer import Names, Writer
from ecgzip.dataset.tree import ROOT, Entry, beside, identities, listed, outward_links
from ecgzip.errors import DamagedError, EcgzipError, InputError, OutputError, UnsupportedError, UsageError, WrongType
from ecgzip.formats.discovery import SUFFIX, record_path
from ecgzip.formats.table import format_by_suffix
from ecgzip.record.arguments import checked, is_path
from ecgzip.system.identity import changed
from ecgzip.system.names import is_url
from ecgzip.system.ranges import Borrowed, open_ranges
from ecgzip.system.staging import Staging
from ecgzip.system.streams import OneFile, is_special, reported, writing
from ecgzip.system.workers import Progress, run_jobs

_OPTIONS = ("algorithm", "max_error", "rms", "prd", "ratio", "effort", "keep_lossless", "metadata")


@dataclass(frozen=True)
class Packed:
    """The outcome of a pack."""

    output: Path
    size: int  # in bytes
    original_size: int
    records: int
    files: int  # the records' own among them
    folders: int
    links: int
    other_files: list[str]  # that are in no record, and are compressed as they are
    left_out: list[str]  # only without metadata: what may name a patient, and is no record that can be read
    resumed: int  # records that were not encoded again
    notes: list[str] = field(default_factory=list)
    skipped: bool = False  # it was there already, with these very bytes


@checked
def pack(
    folder: str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    force: bool = False,
    resume: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **options: Unpack[Options],
) -> Packed:
    """All that a folder holds as one ZIP file. With no target, decode gives it back byte for byte."""
    given, top, target = _plain_options(options), Path(folder), _target(folder, output)
    parts = target.with_name(f"{target.name}.part")
    entries = _packable(top, listed(top, identities(target, parts)))
    metadata = "metadata" not in given
    located = list(planning.records_in(top, entries))
    threads = 1 if scheduler else max(1, jobs // max(1, len(located)))
    placed = Path.absolute if scheduler else Path
    tasks = [
        Task(placed(own.path), name, own.format.name, own.siblings, given, placed(parts), resume, threads)
        for name, own in located
    ]

    def run(tasks: list[Task]) -> Outcomes:
        outcomes = run_jobs([(str(task.path), partial(make_part, task)) for task in tasks], jobs, scheduler, progress)
        if errors := [outcome for outcome in outcomes if isinstance(outcome, EcgzipError)]:
            more = f" (and {len(errors) - 1} more records fail)" * (len(errors) > 1)
            raise type(errors[0])(f"{errors[0]}{more}")
        return cast(Outcomes, dict(zip((task.name for task in tasks), outcomes, strict=True)))

    with _earlier(target, top, entries, given, force) as earlier, _parts_folder(parts, entries):
        if earlier and resume and tasks:
            tasks = _with_earlier(tasks, earlier)
        contents = planning.contents_of(top, tasks, entries, run, metadata)
        with reported(str(top)):
            staging = Staging(target.parent, [top / e.path for e in entries.values() if e.kind != "link"], force)
        with staging:
            kept = {path: own for path, own in entries.items() if path not in contents.left_out}
            manifest = _write(stream := staging.open(target.name), top, kept, contents, parts, given)
            _check_again(stream, target)
            _check_at_rest(top, entries)
    others = [entry.path for entry in manifest.entries.values() if entry.kind == "file" and entry.member]
    return Packed(
        output=target,
        size=target.stat().st_size,
        **manifest.counts,
        other_files=others,
        left_out=sorted(contents.left_out),
        resumed=sum(part.was_there for part in contents.parts.values()),
        notes=[*contents.notes, *_notes(top, entries, [] if metadata else others)],
        skipped=not staging.changed,
    )


def _plain_options(options: Options) -> Options:
    """As the manifest has them: only those that matter, in one spelling."""
    plan = make_plan(options)
    if others := [name for name, value in options.items() if value is not None and name not in _OPTIONS]:
        raise UsageError(
            f"a pack holds whole records as they are, so it takes no {others[0]}", f"it takes {', '.join(_OPTIONS)}"
        )
    promise, kept = plan.promise, options.get("keep_lossless")
    plain = {name: getattr(promise, name) for name in ("max_error", "rms", "prd", "ratio")}
    plain |= {"algorithm": promise.method * promise.is_lossy, "effort": plan.effort * (plan.effort != "default")}
    plain["keep_lossless"] = kept if kept is None or isinstance(kept, str) else list(map(str, kept))
    plain["metadata"] = None if promise.metadata else False
    return cast(Options, {name: value for name, value in plain.items() if value not in (None, "")})


def _target(folder: str | os.PathLike[str], output: str | os.PathLike[str]) -> Path:
    if is_url(folder):
        raise UsageError("only a folder on this machine can be packed", subject=folder)
    if not is_path(output):
        raise WrongType("a pack's output must be a path, such as 'NAME.zip'")
    target = Path(output)
    if target.is_dir() or os.fspath(output).endswith(("/", os.sep)) or is_special(target) or str(target) == "-":
        raise UsageError("a pack is a file that can be read again", "give -o NAME.zip", subject=output)
    return target


def _packable(top: Path, entries: dict[str, Entry]) -> dict[str, Entry]:
    """Says at once what would otherwise fail at the very end."""
    for entry in entries.values():
        if entry.kind == "special":
            raise InputError("a pipe, a socket or a device cannot be packed", "move it away", subject=top / entry.path)
        if entry.kind == "file" and not os.access(top / entry.path, os.R_OK):
            raise InputError("cannot be read: Permission denied", "a pack leaves nothing out", subject=top / entry.path)
    return entries


@contextlib.contextmanager
def _earlier(
    target: Path, top: Path, entries: dict[str, Entry], options: Options, force: bool
) -> Iterator[Pack | None]:
    """The pack that is there, if it has these options. One that is sure to be in the way is refused before the work."""
    with contextlib.ExitStack() as stack:
        found = earlier = None
        if target.is_file():
            with contextlib.suppress(DamagedError):
                found = Pack(stack.enter_context(contextlib.closing(open_ranges(target))))
            if not found and target.resolve().is_relative_to(top.resolve()):
                raise OutputError(
                    "it is an input, and inputs are never changed", "choose another output", subject=target
                )
            with contextlib.suppress(UnsupportedError):
                earlier = found if found and found.manifest.options == options else None
        if os.path.lexists(target) and not force and not (earlier and _may_be_same(earlier.manifest, entries)):
            raise OutputError("it exists with other content", "use -f to overwrite it", subject=target)
        yield earlier


def _may_be_same(manifest: Manifest, entries: dict[str, Entry]) -> bool:
    """Without metadata, it may have left some out."""
    if len(manifest.entries) != len(entries) and "metadata" not in manifest.options:
        return False
    return all(path in entries and entry.size == entries[path].size for path, entry in manifest.entries.items())


def _with_earlier(tasks: list[Task], earlier: Pack) -> list[Task]:
    is_exact, found = tasks[0].is_exact, {}
    for record in (own for own in earlier.manifest.records if own.files and own.exact == is_exact):
        hashes = {name: own.sha256 for name, own in proof_of(record, earlier.manifest, "").originals.items()}
        found[record.files[0]] = earlier.stored(record), hashes
    return [replace(task, earlier=found.get(task.name)) for task in tasks]


@contextlib.contextmanager
def _parts_folder(parts: Path, entries: dict[str, Entry]) -> Iterator[None]:
    """It stays if the work is cut short and a later run could use it. It is no more readable than the inputs."""
    mode = 0o777
    for entry in entries.values():
        mode &= 0o700 | 0o070 * bool(entry.mode & 0o040) | 0o007 * bool(entry.mode & 0o004)
    with writing(str(parts)):
        made = [folder for folder in parts.parents if not folder.exists()]
        parts.mkdir(mode, parents=True, exist_ok=True)
    try:
        yield
    except UsageError:
        _clear(parts)
        raise
    except EcgzipError as error:
        if not any(parts.glob("*.part")):
            _clear(parts)
            raise
        raise type(error)(f"{error}; {parts} keeps the finished records for --resume") from error
    else:
        _clear(parts)
    finally:
        for folder in (parts, *made):
            with contextlib.suppress(OSError):
                folder.rmdir()


def _clear(parts: Path) -> None:
    """Only what a pack puts there."""
    with contextlib.suppress(OSError):
        for folder, children, names in os.walk(parts, topdown=False):
            for name in filter(PART_NAME.fullmatch, names):
                Path(folder, name).unlink()
            for name in children:
                Path(folder, name).rmdir()


def _write(
    stream: IO[bytes], top: Path, entries: dict[str, Entry], contents: Contents, parts: Path, options: Options
) -> Manifest:
    """In the order of the paths, with each record in the place of its header."""
    names, recorded, manifest = Names(), contents.recorded, Manifest(options=cast(dict[str, Any], options))
    members = {path: names.new(_record_name(path), SUFFIX) for path in contents.parts}
    with contextlib.closing(Writer(stream, entries.values())) as writer:
        for path, entry in entries.items():
            entry = entry if options.get("metadata", True) else entry._replace(mtime_ns=None)
            if part := contents.parts.get(path):
                writer.add(entry._replace(member=members[path], size=part.size), part.lots(parts), STORED)
                files = tuple(beside(path, name) for name in part.originals)
                manifest.records.append(PackedRecord(members[path], part.size, part.sha256, part.exact, files))
            if path in recorded:
                entry = entry._replace(sha256=recorded[path])
            elif entry.kind == "file":
                entry = entry._replace(member=names.new(path))
                entry = entry._replace(sha256=writer.add(entry, _lots(top / path)))
            elif path != ROOT:
                writer.add_bare(entry := entry._replace(member=names.new(path, "/" * (entry.kind == "folder"))))
            manifest.entries[path] = entry
        writer.add_manifest(manifest)
    return manifest


def _record_name(path: str) -> str:
    row = format_by_suffix(path)
    return record_path(Path(path), row).as_posix() if row else path


def _lots(path: Path) -> Iterator[bytes]:
    with reported(str(path)):
        yield from OneFile(path, "").arrivals(0, 1 << 20)


def _check_again(stream: IO[bytes], target: Path) -> None:
    stream.flush()
    ranges = Borrowed(stream)
    ranges.label = str(target)
    if damage := damage_in(Pack(ranges)):
        raise OutputError(f"it does not read back as it was written ({damage[0]})", subject=target)


def _check_at_rest(top: Path, entries: dict[str, Entry]) -> None:
    for entry in (entry for entry in entries.values() if entry.kind == "file"):
        with reported(str(top)):
            status = (top / entry.path).lstat()
        if (status.st_size, status.st_mtime_ns) != (entry.size, entry.mtime_ns):
            raise changed(top / entry.path)


def _notes(top: Path, entries: dict[str, Entry], unsifted: list[str]) -> Iterator[str]:
    if links := outward_links(top, entries):
        yield f"{top}: {len(links):,} link(s), first {links[0]}, lead out of it; what they lead to is not in the pack"
    if unsifted:
        yield f"{top}: {len(unsifted):,} file(s) in no record, first {unsifted[0]}, keep any metadata that they hold"
