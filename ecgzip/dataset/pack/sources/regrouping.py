"""Puts together the records whose files lie in several sources of a new pack."""

import shutil
from collections import defaultdict
from pathlib import Path

from ecgzip.dataset.pack.manifest import PackedRecord
from ecgzip.dataset.pack.sources import Layer, Overlay, annotated_name, folder_layer
from ecgzip.errors import UsageError
from ecgzip.model.promise import Promise
from ecgzip.system.streams import writing


def regroup(overlay: Overlay, layers: list[Layer], broken: list[PackedRecord], promise: Promise, scratch: Path) -> None:
    """`broken` are the target's records of which a file is replaced. What is put together is encoded from `scratch`."""
    paths = _replaced_in_part(overlay, layers, broken) | _with_annotation_files(overlay, promise)
    if paths:
        _gather(overlay, paths, scratch)
    # A source that has only a segment of a record takes it for a record of its own.
    owners = {path: (layer, record) for layer, record in overlay.records.values() for path in record.files[1:]}
    for header in overlay.records.keys() & owners.keys():
        (layer, segment), (other_layer, whole) = overlay.records[header], owners[header]
        if not layer.is_target and layer is not other_layer and whole.exact and set(segment.files) <= set(whole.files):
            del overlay.records[header]


def _replaced_in_part(overlay: Overlay, layers: list[Layer], broken: list[PackedRecord]) -> set[str]:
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
        if rival and other and rival.pack and not other.exact:
            continue  # the remaining files are kept as they are
        files = (path for path in (*record.files, *(other.files if other else ())) if path in overlay.entries)
        paths.update(path for path in files if overlay.entries[path].kind == "file")
        overlay.records.pop(record.original, None)
    return paths


def _with_annotation_files(overlay: Overlay, promise: Promise) -> set[str]:
    """Return the files of each record for which another source has annotation files, and those files."""
    recorded = {path for _, record in overlay.records.values() for path in record.files}
    strays = defaultdict[str, list[str]](list)
    headers = {record.name: header for header, (_, record) in overlay.records.items()}
    for path, entry in overlay.entries.items():
        if not (header := headers.get(annotated_name(entry))) or path in recorded:
            continue
        # If the record's own source has the file, it has decided already whether that is part of the record.
        if path not in overlay.records[header][0].manifest.entries and overlay.origins[path].has_exactly(path):
            strays[header].append(path)
    owners, paths, apart = {overlay.records[header][0] for header in strays}, set[str](), list[str]()
    for layer in owners:
        layer.find_files()
    records = {(layer, record.original): record for layer in owners for record in layer.manifest.records}
    for header, annotation_files in strays.items():
        record = records[overlay.records[header][0], header]
        files = {*record.files, *annotation_files}
        if any(overlay.entries[path].kind != "file" for path in files):
            continue  # a record with a link among its files is packed as plain files
        if record.exact and (promise.is_exact or not any(overlay.origins[path].is_target for path in files)):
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
    layer = folder_layer(scratch, ())
    layer.find_files()
    overlay.origins |= dict.fromkeys(paths, layer)
    overlay.records = {record.original: (layer, record) for record in layer.manifest.records} | overlay.records
