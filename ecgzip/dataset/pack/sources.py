"""The folders and packs that a new pack is made from: what is chosen of each, and how they lie over one top."""

import os
import shutil
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

from ecgzip.dataset.choosing import whole_records
from ecgzip.dataset.pack.manifest import Manifest, PackedRecord
from ecgzip.dataset.pack.parts import files_of
from ecgzip.dataset.pack.reader import Pack
from ecgzip.dataset.reading.files import open_original
from ecgzip.dataset.tree import ROOT, beside, in_order, listed, parent_of
from ecgzip.errors import EcgzipError, InputError, OutputError, UsageError
from ecgzip.formats.discovery import SUFFIX, Located, record_path, survey_of
from ecgzip.system.identity import Entry, changed, sha256_of
from ecgzip.system.streams import reported, writing


@dataclass(eq=False)
class Layer:
    """One source. Its manifest has only what is chosen."""

    top: Path  # the folder; of a pack, only for messages
    manifest: Manifest
    pack: Pack | None = None
    located: dict[str, Located] = field(default_factory=dict)  # a folder's records, by their headers' paths
    listing: dict[str, Entry] = field(default_factory=dict)  # all that the folder held at the start
    is_target: bool = False  # it is the pack that is added to

    def sha256(self, path: str) -> str:
        with reported(str(self.top)):
            return self.manifest.entries[path].sha256 or sha256_of(self.top / path)

    def open(self, path: str) -> IO[bytes]:
        with reported(str(self.top)):
            return open_original(self.pack, path) if self.pack else (self.top / path).open("rb")

    def find_files(self) -> None:
        """Reads a folder's headers, to know which files each record has. Encoding finds that out by itself."""
        if self.pack or any(len(record.files) > 1 for record in self.manifest.records):
            return
        records = self.manifest.records
        for number, record in enumerate(records):
            path, row, siblings = self.located[record.original]
            try:
                names = list(files_of(path, row.name, siblings))
            except EcgzipError as error:
                if error.is_internal:
                    raise
                names = [path.name, *(name for group in (siblings or {}).values() for name in group)]
            files = dict.fromkeys(beside(record.original, name) for name in names)
            records[number] = record._replace(files=tuple(file for file in files if file in self.manifest.entries))


def folder_layer(top: Path, ignored: Sequence[Path]) -> Layer:
    """Its records are those that encode finds, but behind no link and in no hidden folder."""
    entries, folders = listed(top, ignored), defaultdict[str, list[str]](list)
    for path in (entry.path for entry in entries.values() if entry.kind == "file"):
        folders[parent_of(path)].append(path.rpartition("/")[2])
    visible = ((top / path, names) for path, names in folders.items() if path == ROOT or "/." not in f"/{path}")
    with reported(str(top)):
        located = {
            found.path.relative_to(top).as_posix(): found for found in survey_of(visible, None, True, []).records
        }
    records = []
    for path, found in located.items():
        records.append(PackedRecord(record_path(Path(path), found.format).as_posix() + SUFFIX, 0, "", True, (path,)))
    return Layer(top, Manifest(entries, records), located=located, listing=entries)


def pack_layer(pack: Pack, is_target: bool = False) -> Layer:
    """A damaged pack is refused, since the new one would hide that something is lost."""
    manifest = pack.manifest
    for error in pack.damage:
        raise error.replace(remedy="decode --salvage gets what is left of the pack, which can then be packed again")
    chosen = Manifest(manifest.entries, manifest.records, manifest.options)
    return Layer(Path(pack.label), chosen, pack, is_target=is_target)


def choose_from(layers: list[Layer], only: Sequence[str] | None, exclude: Sequence[str] | None) -> list[str]:
    """Narrows the layers, and returns notes."""
    if only is None and not exclude:
        return []
    for layer in layers:
        layer.find_files()
    label = ", ".join(str(layer.top) for layer in layers)
    chosen, notes = whole_records([layer.manifest for layer in layers], only, exclude or (), label)
    for layer, manifest in zip(layers, chosen, strict=True):
        layer.manifest = manifest
    return notes


def check_readable(layer: Layer) -> None:
    """Says at once what would otherwise fail at the very end."""
    for entry in () if layer.pack else layer.manifest.entries.values():
        if entry.kind == "special":
            cause = "a pipe, a socket or a device cannot be packed"
            raise InputError(cause, "move it away, or use --exclude", subject=layer.top / entry.path)
        if entry.kind == "file" and not os.access(f"{layer.top}/{entry.path}", os.R_OK):
            cause = "cannot be read: Permission denied"
            raise InputError(cause, "a pack leaves nothing out", subject=layer.top / entry.path)


@dataclass
class Overlay:
    """All the layers as one tree."""

    entries: dict[str, Entry] = field(default_factory=dict)
    origins: dict[str, Layer] = field(default_factory=dict)  # where each entry's bytes come from
    records: dict[str, tuple[Layer, PackedRecord]] = field(default_factory=dict)  # by their headers' paths
    replaced: list[str] = field(default_factory=list)  # what the target had with other content
    notes: list[str] = field(default_factory=list)


def overlaid(layers: list[Layer], force: bool, is_exact: bool, scratch: Path) -> Overlay:
    """Where several have the same, the first counts, but an exact record is preferred to one that is not."""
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
                _add_record(overlay, layer, record, is_exact)
    if broken:
        _reassemble(overlay, layers, broken, scratch)
    if len(layers) > 1:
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


def _add_record(overlay: Overlay, layer: Layer, record: PackedRecord, is_exact: bool) -> None:
    rival, other = overlay.records.setdefault(record.original, (layer, record))
    if rival is layer or other.exact or (record.sha256 and record.sha256 == other.sha256):
        return
    if record.exact and is_exact and set(other.files) <= set(record.files):
        overlay.records[record.original] = layer, record
        overlay.origins |= dict.fromkeys(record.files, layer)
        overlay.notes.append(f"{record.name}: {rival.top} has it with loss, so it is taken from {layer.top}")
    elif layer.pack or is_exact:
        overlay.notes.append(f"{record.name}: {layer.top} has it too, but it is taken from {rival.top}, with loss")


def _reassemble(overlay: Overlay, layers: list[Layer], broken: list[PackedRecord], scratch: Path) -> None:
    """Where only some files of the target's record are replaced, the old and the new ones are encoded together."""
    target, paths = layers[0], set[str]()
    for record in broken:
        kept = [path for path in record.files if overlay.origins.get(path) is target]
        rival, other = overlay.records.get(record.original, (None, None))
        for path in kept:  # another source may have the same bytes
            overlay.origins[path] = next((layer for layer in layers[1:] if path in layer.manifest.entries), target)
        if other and set(kept) <= set(other.files) and len(other.files) >= len(record.files):
            continue
        if not record.exact and (lost := [path for path in kept if overlay.origins[path] is target]):
            cause = f"its record {record.name} is not exact, so {lost[0]} cannot be kept apart from its other files"
            raise UsageError(cause, "add all the files of that record", subject=target.top)
        if rival and other and rival.pack and not other.exact:
            continue  # the remaining files are kept as they are
        files = (path for path in (*record.files, *(other.files if other else ())) if path in overlay.entries)
        paths.update(path for path in files if overlay.entries[path].kind == "file")
        overlay.records.pop(record.original, None)
    for path in paths:
        with writing(str(scratch)), overlay.origins[path].open(path) as source:
            (scratch / path).parent.mkdir(parents=True, exist_ok=True)
            with (scratch / path).open("wb") as copy:
                shutil.copyfileobj(source, copy)
    if paths:
        layer = folder_layer(scratch, ())
        overlay.origins |= dict.fromkeys(paths, layer)
        overlay.records = {record.original: (layer, record) for record in layer.manifest.records} | overlay.records


def added_meanwhile(layer: Layer, ignored: Sequence[Path]) -> list[str]:
    """Lists a folder again. Raises InputError if something that was packed has changed."""
    now = listed(layer.top, ignored)
    for path, entry in layer.manifest.entries.items():
        other = now.get(path)
        if not other or (entry.kind, entry.size, entry.target) != (other.kind, other.size, other.target):
            raise changed(layer.top / path)
        if entry.kind == "file" and entry.mtime_ns != other.mtime_ns:
            raise changed(layer.top / path)
    return [path for path in now if path not in layer.listing]
