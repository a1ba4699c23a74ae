"""Chooses some of a store's records, files and folders by patterns."""

import fnmatch
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ecgzip.dataset.pack.manifest import Manifest, PackedRecord
from ecgzip.dataset.tree import ROOT, parent_of
from ecgzip.errors import UsageError
from ecgzip.system.identity import Entry


@dataclass
class Choice:
    entries: list[Entry]
    records: list[tuple[PackedRecord, set[str] | None]]  # with the paths of its files, unless all are wanted

    @property
    def folders(self) -> list[str]:
        """The folders that hold what was chosen, from the top down."""
        folders = {ROOT}
        homes = (entry.path if entry.kind == "folder" else parent_of(entry.path) for entry in self.entries)
        for path in (*homes, *(record.folder for record, _ in self.records)):
            while path not in folders:
                folders.add(path)
                path = parent_of(path)
        return [ROOT, *sorted(folders - {ROOT})]


def choose(manifest: Manifest, only: Sequence[str] | None, label: str) -> Choice:
    entries = list(manifest.entries.values())
    if only is None:
        return Choice(entries, [(record, None) for record in manifest.records])
    _refuse_futile(only, _names_in(manifest), label)
    matches = matcher(only)
    whole = [record for record in manifest.records if matches(record.name) or matches(record.member)]
    given = {path for record in whole for path in record.files}
    entries = [entry for entry in entries if entry.path in given or matches(entry.path)]
    others = {entry.path for entry in entries} - given
    partly = [(record, some) for record in manifest.records if (some := others.intersection(record.files))]
    names_of_whole = {record.member for record in whole}
    return Choice(
        entries,
        [*((record, None) for record in whole), *(pair for pair in partly if pair[0].member not in names_of_whole)],
    )


def whole_records(
    manifests: Sequence[Manifest], only: Sequence[str] | None, exclude: Sequence[str], label: str
) -> tuple[list[Manifest], list[str]]:
    """What the patterns choose of each manifest, and notes. A record comes, or goes, with all its files."""
    names = [name for manifest in manifests for name in _names_in(manifest)]
    _refuse_futile([*(only or ()), *exclude], names, label)
    wanted, unwanted = matcher(only or ()), matcher(exclude)
    chosen, notes = [], []
    for manifest in manifests:
        records = [
            record
            for record in manifest.records
            if only is None or any(map(wanted, (record.member, *_names_of(record))))
        ]
        gone = [record for record in records if record.member in exclude or any(map(unwanted, _names_of(record)))]
        names_of_gone = {record.member for record in gone}
        records = [record for record in records if record.member not in names_of_gone]
        if partly := [record for record in gone if not unwanted(record.name) and not all(map(unwanted, record.files))]:
            notes.append(
                f"{len(partly):,} record(s), first {partly[0].name}, are left out with all their files, "
                "since --exclude matches one of those"
            )
        recorded = {path for record in manifest.records for path in record.files}
        paths = {path for record in records for path in record.files}
        others = (path for path in manifest.entries if path not in recorded and path != ROOT)
        paths.update(path for path in others if (only is None or wanted(path)) and not unwanted(path))
        paths.update(Choice([manifest.entries[path] for path in paths], []).folders)
        entries = {path: entry for path, entry in manifest.entries.items() if path in paths}
        chosen.append(Manifest(entries, records, manifest.options))
    return chosen, notes


def _names_of(record: PackedRecord) -> tuple[str, ...]:
    """Without its member, so that `*.ecgz` means the files of that name."""
    return record.name, *record.files


def _names_in(manifest: Manifest) -> list[str]:
    return [*manifest.entries, *(name for record in manifest.records for name in (record.name, record.member))]


def _refuse_futile(patterns: Sequence[str], names: list[str], label: str) -> None:
    for pattern in patterns:
        if not any(map(matcher([pattern]), names)):
            raise UsageError(f"nothing in it matches '{pattern}'", "inspect --list names the records", subject=label)


def matcher(patterns: Sequence[str]) -> Callable[[str], object]:
    """Matches a path, or a folder above it. A name with brackets in it also matches as it stands."""
    tidy = [pattern.removeprefix("./").rstrip("/") for pattern in patterns]
    globs = [fnmatch.translate(glob) for pattern in tidy for glob in (pattern, f"{pattern}/*")]
    return re.compile("|".join([*globs, *(rf"{re.escape(pattern)}(/|\Z)" for pattern in tidy)]) or "(?!)").match
