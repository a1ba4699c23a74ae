"""Decides which files go into which record, which stay as they are, and which are left out."""

import itertools
import posixpath
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from ecgzip.dataset.pack.parts import NoRecord, Part, Task
from ecgzip.dataset.pack.sources import Overlay
from ecgzip.dataset.tree import beside
from ecgzip.errors import OutputError
from ecgzip.formats.discovery import SUFFIX
from ecgzip.formats.patient_data import patient_kind
from ecgzip.formats.sniffing import unread_counts
from ecgzip.formats.table import FORMATS
from ecgzip.system.streams import reported

Outcomes = dict[str, Part | NoRecord]  # by the paths of the records' headers

_MOST_RENAMINGS = 4


@dataclass
class Contents:
    parts: dict[str, Part] = field(default_factory=dict)
    left_out: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)

    @property
    def recorded(self) -> dict[str, str]:
        """The SHA-256 of each file that a record holds."""
        parts = self.parts.items()
        return {beside(path, name): sha256 for path, part in parts for name, sha256 in part.originals.items()}


def contents_of(
    overlay: Overlay, copies: dict[str, Part], tasks: list[Task], run: Callable[[list[Task]], Outcomes], metadata: bool
) -> Contents:
    """A record that is written anew may get a name that another file has.

    It is then packed exactly, or without metadata it gets another name.
    """
    outcomes, contents, by_name = copies | run(tasks), Contents(), {task.name: task for task in tasks}
    private, numbers = dict[str, str](), itertools.count(2)
    for attempt in itertools.count():
        contents.parts = {path: part for path, part in outcomes.items() if isinstance(part, Part)}
        if not metadata:
            recorded = contents.recorded.keys()
            unreadable = _unreadable(tasks, outcomes, overlay) - recorded
            private = private if attempt else _private_files(overlay, unreadable | recorded)
            contents.left_out = unreadable | private.keys()
        if not (meeting := _meeting(contents, overlay)):
            break
        again = [by_name[path] for path in meeting if path in by_name and not (metadata and by_name[path].is_exact)]
        if not again or attempt == _MOST_RENAMINGS:
            path, output = next(iter(meeting.items()))
            raise OutputError(f"it would decode to {output}, as something else does", "rename one", subject=path)
        if metadata:
            again = [task.lossless for task in again]
        else:
            singles = [task for task in again if not attempt and not _is_file_set(task)]
            again = [_renamed(task, "" if singles else f"_{next(numbers)}") for task in singles or again]
        for task in again:
            fate = "packed without loss" if metadata else f"named {task.renamed}"
            cause = f"{task.path}: it would decode to {meeting[task.name]}, as something else does"
            contents.notes.append(f"{cause}; so it is {fate}")
            by_name[task.name] = task
        outcomes |= run(again)
    fate = "its files are packed as they are" if metadata else "its files are left out, since they may name a patient"
    for outcome in outcomes.values():
        contents.notes += (
            outcome.notes if isinstance(outcome, Part) else [f"{outcome.cause}; {fate}"] * bool(outcome.cause)
        )
    for path, kind in private.items():
        place = overlay.origins[path].top / path
        contents.notes.append(
            f"{place}: it is {kind}, which is no record here and may name a patient, so it is left out"
        )
    return contents


def _is_file_set(task: Task) -> bool:
    return any(row.file_set and task.path.suffix in row.suffixes for row in FORMATS.values())


def _renamed(task: Task, number: str) -> Task:
    """`a.dcm` becomes `a_dcm`."""
    name = task.path.stem if _is_file_set(task) else task.path.name.replace(".", "_")
    return replace(task, renamed=name + number, earlier=None)


def _private_files(overlay: Overlay, settled: set[str]) -> dict[str, str]:
    """The files outside records that may name a patient, each with its kind."""
    found = {}
    for path, entry in overlay.entries.items():
        if entry.kind == "file" and path not in settled and not (layer := overlay.origins[path]).is_target:
            with reported(str(layer.top / path)), layer.open(path) as stream:
                found[path] = patient_kind(stream)
    return {path: kind for path, kind in found.items() if kind}


def _meeting(contents: Contents, overlay: Overlay) -> dict[str, str]:
    """For each inexact record, one of its outputs that something else would give other bytes."""
    if all(part.exact for part in contents.parts.values()):
        return {}
    versions, gone = defaultdict[str, set[str]](set), contents.recorded.keys() | contents.left_out
    outputs = [
        (path, part, beside(path, name), sha256)
        for path, part in contents.parts.items()
        for name, sha256 in part.outputs.items()
    ]
    for _, _, output, sha256 in outputs:
        versions[output].add(sha256)
    return {
        path: output
        for path, part, output, _ in outputs
        if not part.exact and (len(versions[output]) > 1 or (output in overlay.entries and output not in gone))
    }


def _unreadable(tasks: list[Task], outcomes: Outcomes, overlay: Overlay) -> set[str]:
    """The files of the records that cannot be encoded: all that are named after one, or after one of its parts."""
    paths = set[str]()
    for task in tasks:
        if isinstance(outcome := outcomes[task.name], NoRecord) and outcome.cause:
            siblings = (name for names in (task.siblings or {}).values() for name in names)
            paths |= {*overlay.records[task.name][1].files, *(beside(task.name, name) for name in siblings)}
    return {path for path in paths & overlay.entries.keys() if not overlay.origins[path].is_target}


def notes_on_other_files(label: str, paths: list[str], overlay: Overlay, metadata: bool) -> list[str]:
    """About the files that are in no record."""
    notes = []
    if counts := unread_counts(overlay.origins[path].top / path for path in paths if not overlay.origins[path].pack):
        notes.append(f"{label}: ECG files that cannot be read as records are kept as plain files: {counts}")
    if compressed := [path for path in paths if path.endswith(SUFFIX)]:
        notes.append(
            f"{label}: {len(compressed):,} {SUFFIX} file(s), first {compressed[0]}, are packed as plain files and not "
            "as records; to make them records, decode them and pack the result"
        )
    if paths and not metadata:
        suffixes = Counter(posixpath.splitext(path)[1].lower() or "without a suffix" for path in paths)
        counts = ", ".join(f"{count:,} {suffix}" for suffix, count in suffixes.most_common())
        notes.append(f"{label}: {len(paths):,} file(s) in no record keep any metadata that they hold: {counts}")
    return notes
