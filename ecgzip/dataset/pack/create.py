"""Makes a pack from folders and packs. Records are encoded into parts, and then all is put together and read again."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import IO, Any, cast

from ecgzip.codec.options import Options, make_plan
from ecgzip.dataset.finding import Paths
from ecgzip.dataset.jobs import Job, Workers, run_batch, worst_of
from ecgzip.dataset.pack import is_pack, sources
from ecgzip.dataset.pack.contents import Outcomes, contents_of, notes_on_other_files
from ecgzip.dataset.pack.manifest import Manifest, PackedRecord
from ecgzip.dataset.pack.parts import Part, Task, make_part
from ecgzip.dataset.pack.reader import Pack, Stored
from ecgzip.dataset.pack.replacing import Earlier, Replacement, opened_earlier, replace_pack
from ecgzip.dataset.pack.sources import Layer, Overlay
from ecgzip.dataset.pack.sources.overlay import overlaid
from ecgzip.dataset.pack.workspace import locked_workspace, temporary_path, workspace_of
from ecgzip.dataset.pack.writer import write_pack
from ecgzip.dataset.tree import outward_links
from ecgzip.errors import UsageError, WrongType
from ecgzip.record.arguments import is_path
from ecgzip.record.decode import Request, planned_names
from ecgzip.system.identity import Entry
from ecgzip.system.names import is_url, url_label
from ecgzip.system.ranges import open_ranges
from ecgzip.system.staging import over_an_input
from ecgzip.system.streams import is_special, reported

_OPTIONS = ("algorithm", "max_error", "rms", "prd", "ratio", "effort", "keep_lossless", "metadata", "block")


@dataclass(frozen=True)
class Packed:
    """The outcome of a pack. Paths of files are relative to the top of the pack.

    Attributes
    ----------
    output : Path
        The pack.
    size, original_size : int
        The bytes of the pack, and of the files that it stands for.
    records, files, folders, links : int
        How many of each it holds. The files of the records count among `files`.
    other_files : list of str
        The files that are in no record, and are compressed as they are.
    left_out : list of str
        Without metadata: the files that may name a patient and could not be cleaned.
    resumed : int
        The number of records that an earlier run had encoded already.
    notes : list of str
        Remarks for people. They include `warnings`.
    skipped : bool
        Whether the pack was there already, with the same bytes.
    dropped : list of str
        What the pack held before and no longer holds, or now holds with other content.
    kept_as : Path or None
        Where the old pack is kept, if `resume` and `force` dropped anything.
    missed : list of str
        What was added to a folder while it was packed, and so is not in the pack.
    warnings : list of str
        The notes that tell of something which is not in the pack.
    """

    output: Path
    size: int
    original_size: int
    records: int
    files: int
    folders: int
    links: int
    other_files: list[str]
    left_out: list[str]
    resumed: int
    notes: list[str] = field(default_factory=list)
    skipped: bool = False
    dropped: Sequence[str] = ()
    kept_as: Path | None = None
    missed: Sequence[str] = ()
    warnings: Sequence[str] = ()

    @classmethod
    def of(cls, target: Path, done: Replacement, notes: list[str]) -> "Packed":
        """The outcome, as far as the pack itself tells it."""
        return cls(
            output=target,
            size=target.stat().st_size,
            **done.manifest.counts,
            other_files=[
                path for path, entry in done.manifest.entries.items() if entry.kind == "file" and entry.member
            ],
            left_out=[],
            resumed=0,
            notes=[*notes, *done.notes],
            skipped=not done.is_changed,
            dropped=done.dropped,
            kept_as=done.kept_as,
            missed=[],
            warnings=done.notes,
        )


@dataclass(frozen=True, kw_only=True)
class PackRequest:
    options: Options  # as `plain_options` gives them
    force: bool = False
    resume: bool = False
    add: bool = False
    only: Sequence[str] | None = None
    exclude: Sequence[str] | None = None


def plain_options(options: Options) -> Options:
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
    plain |= {"metadata": None if promise.metadata else False, "block": plan.block}
    return cast(Options, {name: value for name, value in plain.items() if value not in (None, "")})


def target_of(output: str | os.PathLike[str]) -> Path:
    if not is_path(output):
        raise WrongType("a pack's output must be a path, such as 'NAME.zip'")
    target = Path(output)
    if target.is_dir() or os.fspath(output).endswith(("/", os.sep)) or is_special(target) or str(target) == "-":
        raise UsageError("a pack is a file that can be read again", "give -o NAME.zip", subject=output)
    return target


def pack_sources(places: Paths, target: Path, request: PackRequest, workers: Workers) -> Packed:
    if request.add and target.is_symlink():  # or the link would be replaced, and the pack behind it stay as it was
        target = target.resolve()
    ignored, metadata = [target, workspace_of(target)], "metadata" not in request.options
    folders = {number: _folder(place, ignored) for number, place in enumerate(places) if not is_pack(place)}
    with contextlib.ExitStack() as stack:
        workspace = stack.enter_context(locked_workspace(target, _workspace_mode(places, folders, target)))
        earlier = stack.enter_context(opened_earlier(target))  # only now can no other run replace it
        layers = [
            folders.get(number) or sources.pack_layer(Pack(stack.enter_context(contextlib.closing(open_ranges(place)))))
            for number, place in enumerate(places)
        ]
        notes = sources.choose_from(layers, request.only, request.exclude)
        for layer in layers:
            sources.check_readable(layer)
        layers = [*_kept_layer(earlier, layers, request), *layers]
        promise, scratch = make_plan(request.options).promise, temporary_path(workspace)
        overlay = overlaid(layers, request.force, promise, scratch)
        options = _options_of(layers, request.options)
        if again := _lossy_already(overlay, request.options):
            options["mixed"] = True
            notes.append(
                f"{target}: {len(again):,} record(s), first {again[0]}, were lossy already, so they keep those errors, "
                "and a target adds to them; the lossless pack is the better source"
            )
        if not request.add and not request.force:
            _refuse_if_sure(earlier, overlay, options, not promise.is_exact)
        copies, tasks = _work(overlay, len(layers) > 1, request, workspace, workers)
        if request.resume and not request.add:
            tasks = _with_earlier(tasks, earlier, request.options)
        contents = contents_of(overlay, copies, tasks, partial(_run, workers), metadata)
        entries = [
            entry if metadata or overlay.origins[path].is_target else entry._replace(mtime_ns=None)
            for path, entry in overlay.entries.items()
            if path not in contents.left_out
        ]
        missed = dict[Layer, list[str]]()

        def write(stream: IO[bytes]) -> Manifest:
            manifest = write_pack(stream, target, entries, contents.parts, workspace, partial(_bytes, overlay), options)
            missed.update({layer: sources.added_meanwhile(layer, ignored) for layer in folders.values()})
            return manifest

        packs = [layer.pack for layer in layers if layer.pack]
        done = replace_pack(earlier, write, list(_inputs(layers)), request.force or request.add, request.resume, packs)
    contents.notes = [note.replace(str(scratch), str(target)) for note in contents.notes]
    packed = Packed.of(target, done, [*notes, *overlay.notes, *contents.notes])
    warnings = [*contents.notes * bool(contents.left_out), *packed.warnings]
    notes = packed.notes
    for layer, paths in missed.items():
        if paths:
            note = f"{layer.top}: {len(paths):,} file(s), first {paths[0]}, were added while it was packed"
            notes.append(f"{note}, and are not in the pack; add them with --add")
            warnings.append(notes[-1])
        if links := outward_links(layer.top, layer.manifest.entries):
            note = f"{layer.top}: {len(links):,} link(s), first {links[0]}, lead out of it"
            notes.append(f"{note}; what they lead to is not in the pack")
    others = [path for path in packed.other_files if not overlay.origins[path].is_target]
    return replace(
        packed,
        left_out=sorted(contents.left_out),
        resumed=sum(part.was_there for part in contents.parts.values()),
        notes=[*notes, *notes_on_other_files(str(target), others, overlay, metadata)],
        missed=[path for paths in missed.values() for path in paths],
        warnings=warnings,
    )


def _folder(place: str | os.PathLike[str], ignored: list[Path]) -> Layer:
    if is_url(place):
        raise UsageError("only a pack can be read from a URL and packed again", subject=url_label(str(place)))
    return sources.folder_layer(Path(place), ignored)


def _workspace_mode(places: Paths, folders: dict[int, Layer], target: Path) -> int:
    """The workspace is no more readable than the inputs."""
    modes = {entry.mode for layer in folders.values() for entry in layer.manifest.entries.values()}
    modes |= {path.stat().st_mode for path in (*map(Path, places), target) if path.is_file()}
    return 0o700 | 0o070 * all(mode & 0o040 for mode in modes) | 0o007 * all(mode & 0o004 for mode in modes)


def _kept_layer(earlier: Earlier, layers: list[Layer], request: PackRequest) -> list[Layer]:
    """The pack that is added to, if there is one."""
    target = earlier.target
    tops = (layer.top.resolve() for layer in layers if not layer.pack)
    if target.is_file() and not earlier.pack and any(map(target.resolve().is_relative_to, tops)):
        raise over_an_input(target)
    if not request.add or not earlier.exists:
        return []
    if not earlier.pack:
        with contextlib.closing(open_ranges(target)) as ranges:
            Pack(ranges)  # which says why it cannot be opened
    assert earlier.pack
    return [sources.pack_layer(earlier.pack, is_target=True)]


def _is_copied(layer: Layer, options: Options) -> bool:
    """Whether its records are taken as they are, and not encoded anew."""
    return layer.is_target or bool(layer.pack and options.keys() <= {"effort", "keep_lossless"})


def _options_of(layers: list[Layer], given: Options) -> dict[str, Any]:
    """What the manifest says of all its records."""
    first, *others = (layer.manifest.options if _is_copied(layer, given) else dict(given) for layer in layers)
    common = {name: value for name, value in first.items() if all(other.get(name) == value for other in others)}
    differing = {name for options in (first, *others) for name in options} - common.keys() - {"effort"}
    return common | ({"mixed": True} if differing else {})


def _lossy_already(overlay: Overlay, options: Options) -> list[str]:
    """The names of the lossy records that are to be encoded anew."""
    records = overlay.records.values()
    return [record.name for layer, record in records if not _is_copied(layer, options) and layer.history(record)[0]]


def _refuse_if_sure(earlier: Earlier, overlay: Overlay, options: dict[str, Any], is_inexact: bool) -> None:
    """A pack that is sure to be in the way is refused before the work."""

    def has_same_bytes(old: Entry) -> bool:
        is_untouched = old.mtime_ns == overlay.entries[old.path].mtime_ns
        return is_untouched or overlay.origins[old.path].sha256(old.path) == old.sha256

    if not earlier.exists:
        return
    lost, old = earlier.lost_by(overlay.entries, has_same_bytes), earlier.manifest
    if old and is_inexact and old.options != options:
        lost = list(dict.fromkeys([*lost, *old.owners]))
    # Without metadata, the old pack may have left some files out.
    if (
        lost
        or not old
        or old.options != options
        or (len(old.entries) != len(overlay.entries) and "metadata" not in options)
    ):
        raise earlier.refusal(lost)


def _work(
    overlay: Overlay, is_merged: bool, request: PackRequest, workspace: Path, workers: Workers
) -> tuple[dict[str, Part], list[Task]]:
    """The records that are copied from a pack, and the tasks that encode the others."""
    copies, tasks, is_lossy = dict[str, Part](), list[Task](), bool(make_plan(request.options).promise.remark())
    for name, (layer, record) in overlay.records.items():
        if layer.pack and _is_copied(layer, request.options):
            copies[name] = _copy(layer.pack, record, is_merged)
            continue
        path, folder = workers.path(layer.top / name), workers.path(workspace)
        task = Task(
            path=path, name=name, options=request.options, workspace=folder, resume=request.resume, is_lossy=is_lossy
        )
        if layer.pack:
            stored = layer.pack.stored(record)
            tasks.append(replace(task, packed=(stored, layer.manifest.proof_of(record, stored.label))))
        else:
            tasks.append(replace(task, format=layer.located[name].format.name, siblings=layer.located[name].siblings))
    threads = workers.threads_for(len(tasks))
    return copies, [replace(task, threads=threads) for task in tasks] if threads > 1 else tasks


def _copy(pack: Pack, record: PackedRecord, is_merged: bool) -> Part:
    """A pack's own records never meet each other, so the pack's name stands for what an inexact one writes."""
    stored, originals = pack.stored(record), _hashes(pack.manifest, record)
    outputs = originals if record.exact else {}
    if is_merged and not record.exact:
        outputs = dict.fromkeys(planned_names(stored.as_record(), Request())[0], pack.label)
    return Part(originals, outputs, record.size, record.sha256, record.exact, name=record.name, copied=stored)


def _hashes(manifest: Manifest, record: PackedRecord) -> dict[str, str]:
    return {name: entry.sha256 for name, entry in manifest.proof_of(record, "").originals.items()}


def _with_earlier(tasks: list[Task], earlier: Earlier, options: Options) -> list[Task]:
    """The old pack lends its records, if it was made with these options."""
    if not tasks or not earlier.pack or not earlier.manifest or earlier.manifest.options != options:
        return tasks
    is_exact = tasks[0].is_exact
    found = {
        record.original: (earlier.pack.stored(record), _hashes(earlier.manifest, record))
        for record in earlier.manifest.records
        if record.exact == is_exact
    }
    return [replace(task, earlier=found.get(task.name)) for task in tasks]


def _run(workers: Workers, tasks: list[Task]) -> Outcomes:
    batch = run_batch([Job(task.path, partial(make_part, task)) for task in tasks], workers)
    if batch.failed:
        raise worst_of(batch.failed.values(), "records")
    return {task.name: batch.done[task.path] for task in tasks}


def _bytes(overlay: Overlay, path: str) -> Stored | Iterator[bytes]:
    """Of a file that is in no record."""
    layer = overlay.origins[path]
    if layer.pack and (entry := layer.manifest.entries[path]).member:
        return layer.pack.stored(entry)
    return _read(layer, path)


def _read(layer: Layer, path: str) -> Iterator[bytes]:
    with reported(str(layer.top / path)), layer.open(path) as stream:
        yield from iter(partial(stream.read, 1 << 20), b"")


def _inputs(layers: list[Layer]) -> Iterator[Path]:
    for layer in layers:
        if layer.pack:
            yield from layer.pack.ranges.paths
        else:
            yield from (layer.top / path for path, entry in layer.manifest.entries.items() if entry.kind != "link")
