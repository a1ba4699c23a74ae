"""Lays the sources of a new pack over one top folder, and decides where each file and record is taken from."""

import shutil
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

from ecgzip.dataset.pack.manifest import PackedRecord
from ecgzip.dataset.pack.sources import Layer, folder_layer
from ecgzip.dataset.tree import in_order
from ecgzip.errors import InputError, OutputError, UsageError
from ecgzip.formats.annotation_files import may_be_annotation_file
from ecgzip.model.promise import Promise
from ecgzip.system.identity import Entry
from ecgzip.system.streams import writing


@dataclass
class Overlay:
    """All the layers as one tree."""

    entries: dict[str, Entry] = field(default_factory=dict)
    origins: dict[str, Layer] = field(default_factory=dict)  # where each entry's bytes come from
    records: dict[str, tuple[Layer, PackedRecord]] = field(default_factory=dict)  # by their headers' paths
    replaced: list[str] = field(default_factory=list)  # what the target had with other content
    notes: list[str] = field(default_factory=list)


def overlaid(layers: list[Layer], force: bool, promise: Promise, scratch: Path) -> Overlay:
    """Where several have the same, the first counts, unless another has lost less. New records get `promise`."""
    overlay, overlapping = Overlay(), set[Layer]()
    for layer in layers:
        for path, entry in layer.manifest.entries.items():
            if (first := overlay.origins.get(path)) and entry.kind != "folder":
                overlapping |= {first, layer}
            if first and _is_same(first, layer, path):
                continue
            if first:
                _allow_replacing(first, layer, path, force)
                _remove(overlay, path)
            overlay.entries[path], overlay.origins[path] = entry, layer
    gone, broken = set(overlay.replaced), list[PackedRecord]()
    for layer in layers:
        if layer in overlapping:
            layer.find_files()
        for record in layer.manifest.records:
            if layer.is_target and not gone.isdisjoint(record.files):
                broken.append(record)
            else:
                _add_record(overlay, layer, record, promise)
    if len(layers) > 1:
        paths = _replaced_in_part(overlay, layers, broken, promise) | _with_annotation_files(overlay, layers, promise)
        _gather(overlay, paths, scratch)
        overlay.entries = in_order(overlay.entries)
    return overlay


def _is_same(first: Layer, second: Layer, path: str) -> bool:
    one, other = first.manifest.entries[path], second.manifest.entries[path]
    if (one.kind, one.size, one.target) != (other.kind, other.size, other.target):
        return False
    return one.kind != "file" or first.sha256(path) == second.sha256(path)


def _allow_replacing(first: Layer, second: Layer, path: str, force: bool) -> None:
    if not first.is_target:
        cause = f"{first.top} and {second.top} both have it, with other content"
        raise InputError(cause, "rename one, or leave it out with --exclude", subject=path)
    if not force:
        cause = f"it has {path} already, with other content than {second.top} has"
        raise OutputError(cause, "use -f to replace that, or leave it out with --exclude", subject=first.top)


def _remove(overlay: Overlay, path: str) -> None:
    """With all that it holds, if it is a folder."""
    is_folder = overlay.entries[path].kind == "folder"
    for gone in [path, *([other for other in overlay.entries if other.startswith(f"{path}/")] if is_folder else ())]:
        if not (origin := overlay.origins.pop(gone)).is_target:
            raise InputError(f"{origin.top} has it, where another source has a file", "rename one", subject=gone)
        del overlay.entries[gone]
        overlay.replaced.append(gone)


def _is_exact(promise: Promise) -> bool:
    return promise.metadata and not promise.remark()


def _add_record(overlay: Overlay, layer: Layer, record: PackedRecord, promise: Promise) -> None:
    rival, other = overlay.records.setdefault(record.original, (layer, record))
    if rival is layer or other.exact or (record.sha256 and record.sha256 == other.sha256):
        return
    ours, theirs = layer.lossy_steps(record), rival.lossy_steps(other)
    is_better = (record.exact or len(ours) < len(theirs)) and set(other.files) <= set(record.files)
    if is_better and (_is_exact(promise) or not rival.is_target):
        overlay.records[record.original] = layer, record
        overlay.origins |= dict.fromkeys(record.files, layer)
        overlay.notes.append(f"{record.name}: {rival.top} has it with loss, so it is taken from {layer.top}")
    elif layer.pack or _is_exact(promise) or theirs not in ([], [promise.remark()]):
        overlay.notes.append(f"{record.name}: {layer.top} has it too, but it is taken from {rival.top}, with loss")


def _replaced_in_part(overlay: Overlay, layers: list[Layer], broken: list[PackedRecord], promise: Promise) -> set[str]:
    """Return the old and the new files of each record of the target of which only some files are replaced."""
    target, paths = layers[0], set[str]()
    for record in broken:
        kept = [path for path in record.files if overlay.origins.get(path) is target]
        rival, other = overlay.records.get(record.original, (None, None))
        for path in kept:  # another source may have the same bytes
            overlay.origins[path] = next((layer for layer in layers[1:] if path in layer.manifest.entries), target)
        if other and set(kept) <= set(other.files) and len(other.files) >= len(record.files):
            continue
        only_here = [path for path in kept if overlay.origins[path] is target]
        if only_here and not record.exact:
            cause = f"its record {record.name} is not exact, so {only_here[0]} cannot be kept without its other files"
            raise UsageError(cause, "add all the files of that record", subject=target.top)
        if only_here and not _is_exact(promise):
            cause = f"replacing a file of its record {record.name} would also encode {only_here[0]} anew, with loss"
            raise UsageError(cause, "add that file without a target and without --no-metadata", subject=target.top)
        if rival and other and rival.pack and not other.exact:
            continue  # the remaining files are kept as they are
        files = (path for path in (*record.files, *(other.files if other else ())) if path in overlay.entries)
        paths.update(path for path in files if overlay.entries[path].kind == "file")
        overlay.records.pop(record.original, None)
    return paths


def _with_annotation_files(overlay: Overlay, layers: list[Layer], promise: Promise) -> set[str]:
    """Return the files of each record for which another source has annotation files, and those files."""
    recorded, strays = {path for _, record in overlay.records.values() for path in record.files}, defaultdict(list)
    headers = {record.name: header for header, (_, record) in overlay.records.items()}
    for path, entry in overlay.entries.items():
        if entry.kind != "file" or path in recorded or not (header := headers.get(path.rpartition(".")[0])):
            continue
        # A source that has both has decided already whether the file is part of the record.
        is_decided = any({path, header} <= layer.manifest.entries.keys() for layer in layers)
        if may_be_annotation_file(path) and not is_decided:
            strays[header].append(path)
    owners, paths, apart = {overlay.records[header][0] for header in strays}, set[str](), list[str]()
    for layer in owners:
        layer.find_files()
    records = {(layer, record.original): record for layer in owners for record in layer.manifest.records}
    for header, annotation_files in strays.items():
        record = records[overlay.records[header][0], header]
        files = {*record.files, *annotation_files}
        if record.exact and (_is_exact(promise) or not any(overlay.origins[path].is_target for path in files)):
            paths |= files
            del overlay.records[header]
        else:
            apart += annotation_files
    if apart:
        overlay.notes.append(
            f"{len(apart):,} file(s), first {apart[0]}, stay plain files beside their records, "
            "since encoding those records again would lose something"
        )
    return paths


def _gather(overlay: Overlay, paths: set[str], scratch: Path) -> None:
    """Puts files from several sources into one folder, from which their records are encoded."""
    for path in paths:
        with writing(str(scratch)), overlay.origins[path].open(path) as source:
            (scratch / path).parent.mkdir(parents=True, exist_ok=True)
            with (scratch / path).open("wb") as copy:
                shutil.copyfileobj(source, copy)
    if paths:
        layer = folder_layer(scratch, ())
        overlay.origins |= dict.fromkeys(paths, layer)
        overlay.records = {record.original: (layer, record) for record in layer.manifest.records} | overlay.records
