"""Lays the sources of a new pack over one top folder, and decides where each file and record is taken from."""

from pathlib import Path

from ecgzip.dataset.pack.manifest import PackedRecord
from ecgzip.dataset.pack.sources import Layer, Overlay
from ecgzip.dataset.pack.sources.regrouping import regroup
from ecgzip.dataset.tree import in_order
from ecgzip.errors import InputError, OutputError, UsageError
from ecgzip.model.promise import Promise

_NO_METADATA = "no metadata"
_ADD_EXACTLY = "add that record without a target and without --no-metadata"
_LEAVE_OUT = "leave that record out of one source, with pack --exclude"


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
        regroup(overlay, layers, broken, promise, scratch)
        _keep_exact_files(overlay, layers, promise)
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


def _add_record(overlay: Overlay, layer: Layer, record: PackedRecord, promise: Promise) -> None:
    rival, other = overlay.records.setdefault(record.original, (layer, record))
    if rival is layer or other.exact or (record.sha256 and record.sha256 == other.sha256):
        return
    ours, theirs = _losses(layer, record, promise), _losses(rival, other, promise)
    is_better = (record.exact or ours < theirs) and set(other.files) <= set(record.files)
    if is_better and (promise.is_exact or not rival.is_target):
        overlay.records[record.original] = layer, record
        overlay.origins |= dict.fromkeys(record.files, layer)
        overlay.notes.append(f"{record.name}: {rival.top} has no exact copy, so it is taken from {layer.top}")
    elif layer.pack or promise.is_exact or theirs - {promise.remark()}:
        overlay.notes.append(f"{record.name}: {layer.top} has it too, but it is taken from {rival.top}, with loss")


def _losses(layer: Layer, record: PackedRecord, promise: Promise) -> set[str]:
    """What a record has lost already, of all that the new pack is to keep."""
    if record.exact:
        return set()
    steps, has_metadata = layer.history(record)
    return {*steps, *[_NO_METADATA] * (promise.metadata and not has_metadata)}


def _keep_exact_files(overlay: Overlay, layers: list[Layer], promise: Promise) -> None:
    """An inexact record never takes the place of an exact file, unless the options ask that of its source."""
    records = overlay.records.values()
    is_exact = {record.original: record.exact and (promise.is_exact or layer.is_target) for layer, record in records}
    safe = {path for _, record in records if is_exact[record.original] for path in record.files}
    holders, gone = [layer for layer in layers if promise.is_exact or layer.is_target], set(overlay.replaced)
    for record in [record for _, record in records if not is_exact[record.original]]:
        exact_in = {
            path: holder
            for holder in reversed(holders)
            for path in record.files
            if path not in safe and holder.has_exactly(path) and not (holder.is_target and path in gone)
        }
        if not exact_in:
            continue
        path, holder = next(iter(exact_in.items()))
        if not exact_in.keys() >= set(record.files):
            cause = f"{holder.top} has it exactly, but it would become part of {record.name}, which is not exact"
            # An exact record is here only because the options would make it inexact.
            raise UsageError(cause, _ADD_EXACTLY if record.exact else _LEAVE_OUT, subject=path)
        del overlay.records[record.original]
        overlay.origins |= exact_in
        overlay.notes.append(f"{record.name}: {holder.top} has its files exactly, so they stay as they are there")
    recorded = {path for _, record in overlay.records.values() for path in record.files}
    for path, layer in overlay.origins.items():
        if layer.pack and path not in recorded and path in layer.manifest.owners and not layer.has_exactly(path):
            cause = f"{layer.top} has it only in a record that is not exact, and another source has that record too"
            raise UsageError(cause, _LEAVE_OUT, subject=path)
