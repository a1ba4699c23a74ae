"""The folders and packs that a new pack is made from, and what is chosen of each."""

import os
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

from ecgzip.codec.decoder import Decoder, explained
from ecgzip.dataset.choosing import matcher, whole_records
from ecgzip.dataset.pack.manifest import Manifest, PackedRecord
from ecgzip.dataset.pack.parts import files_of
from ecgzip.dataset.pack.reader import Pack
from ecgzip.dataset.reading.files import is_from_an_array, open_original
from ecgzip.dataset.tree import ROOT, beside, listed, parent_of
from ecgzip.errors import EcgzipError, InputError
from ecgzip.formats.annotation_files import may_be_annotation_file
from ecgzip.formats.discovery import SUFFIX, Located, record_path, survey_of
from ecgzip.formats.sniffing import head_of, other_kind
from ecgzip.model.marks import lossy_steps
from ecgzip.system.identity import Entry, changed, sha256_of
from ecgzip.system.streams import reported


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

    def has_exactly(self, path: str) -> bool:
        """Whether it has that file byte for byte, as a plain file or in an exact record."""
        owner = self.manifest.owners.get(path) if self.pack else None
        return path in self.manifest.entries and (not owner or owner.exact)

    def history(self, record: PackedRecord) -> tuple[list[str], bool]:
        """The marks of the lossy steps since a record's first originals, and whether it still has its metadata."""
        if record.exact or not self.pack:
            return [], True
        with Decoder(self.pack.stored(record).as_record()) as decoder:
            if is_from_an_array(decoder):
                return [], True
            # An exact member is listed as inexact if it was made from a record that had lost something.
            steps = lossy_steps(explained(decoder.stored(), decoder.promise).record.heading)
            return steps, decoder.promise.metadata and not decoder.reader.record.exact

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


@dataclass
class Overlay:
    """All the layers as one tree."""

    entries: dict[str, Entry] = field(default_factory=dict)
    origins: dict[str, Layer] = field(default_factory=dict)  # where each entry's bytes come from
    records: dict[str, tuple[Layer, PackedRecord]] = field(default_factory=dict)  # by their headers' paths
    replaced: list[str] = field(default_factory=list)  # what the target had with other content
    notes: list[str] = field(default_factory=list)


def folder_layer(top: Path, ignored: Sequence[Path]) -> Layer:
    """Its records are those that encode finds, but behind no link and in no hidden folder."""
    if top.is_file() and (kind := other_kind(head_of(top), top.name)):
        raise InputError(f"it is {kind[0]}, and neither a folder nor a pack", kind[1], subject=top)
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
    if len(layers) > 1:
        _with_their_records(layers, chosen, matcher(exclude or ()))
    for layer, manifest in zip(layers, chosen, strict=True):
        layer.manifest = manifest
    return notes


def _with_their_records(layers: list[Layer], chosen: list[Manifest], is_excluded: Callable[[str], object]) -> None:
    """An annotation file whose record lies in another source is taken or left out with that record."""
    names = {record.name for layer in layers for record in layer.manifest.records}
    kept = {record.name for manifest in chosen for record in manifest.records}
    for layer, manifest in zip(layers, chosen, strict=True):
        elsewhere = names - {record.name for record in layer.manifest.records}
        for path, entry in layer.manifest.entries.items():
            if (name := annotated_name(entry)) not in elsewhere or path in layer.manifest.owners:
                continue
            if name in kept and not is_excluded(path):
                manifest.entries[path] = entry
            elif is_excluded(name):
                manifest.entries.pop(path, None)


def annotated_name(entry: Entry) -> str:
    """The name of the record that a file may annotate, by its path. It is empty if there can be none."""
    return entry.path.rpartition(".")[0] * (entry.kind == "file" and may_be_annotation_file(entry.path))


def check_readable(layer: Layer) -> None:
    """Says at once what would otherwise fail at the very end."""
    for entry in () if layer.pack else layer.manifest.entries.values():
        if entry.kind == "special":
            cause = "a pipe, a socket or a device cannot be packed"
            raise InputError(cause, "move it away, or use --exclude", subject=layer.top / entry.path)
        if entry.kind == "file" and not os.access(f"{layer.top}/{entry.path}", os.R_OK):
            cause = "cannot be read: Permission denied"
            raise InputError(cause, "a pack leaves nothing out", subject=layer.top / entry.path)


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
