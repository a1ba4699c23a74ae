"""Which of a folder's files go into which record, and which stay as they are."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ecgzip.dataset.pack.parts import NoRecord, Part, Task
from ecgzip.dataset.tree import ROOT, Entry, beside, parent_of
from ecgzip.formats.discovery import Located, survey_of
from ecgzip.formats.sniffing import is_hospital_file

Outcomes = dict[str, Part | NoRecord]  # by the paths of the records' headers


@dataclass
class Contents:
    parts: dict[str, Part] = field(default_factory=dict)
    left_out: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)

    @property
    def recorded(self) -> dict[str, str]:
        """The SHA-256 of each file that a record holds."""
        return {beside(path, name): own for path, part in self.parts.items() for name, own in part.originals.items()}


def records_in(top: Path, entries: dict[str, Entry]) -> Iterator[tuple[str, Located]]:
    """As encode finds them, but behind no link."""
    folders = defaultdict[str, list[str]](list)
    for path in (entry.path for entry in entries.values() if entry.kind == "file"):
        folders[parent_of(path)].append(path.rpartition("/")[2])
    seen = ((top / path, names) for path, names in folders.items() if path == ROOT or "/." not in f"/{path}")
    for record in survey_of(seen, None, True, []).records:
        yield record.path.relative_to(top).as_posix(), record


def contents_of(
    top: Path, tasks: list[Task], entries: dict[str, Entry], run: Callable[[list[Task]], Outcomes], metadata: bool
) -> Contents:
    """A record that is written anew may get a name that another file has. It is then packed exactly."""
    outcomes, contents = run(tasks), Contents()
    others = (entry.path for entry in entries.values() if entry.kind == "file" and entry.path not in outcomes)
    naming = set() if metadata else {path for path in others if is_hospital_file(top / path)}
    contents.notes += [
        f"{top / path}: it is no record and may name a patient, so it is left out" for path in sorted(naming)
    ]
    while True:
        contents.parts = {path: part for path, part in outcomes.items() if isinstance(part, Part)}
        if not metadata:
            contents.left_out = (_unreadable(tasks, outcomes, entries) | naming) - contents.recorded.keys()
        if not (meeting := _meeting(contents, entries)):
            break
        causes = {
            task.name: f"{task.path}: it would decode to {meeting[task.name]}, as something else does"
            for task in tasks
            if task.name in meeting
        }
        if metadata:
            contents.notes += [f"{cause}; so it is packed without loss" for cause in causes.values()]
            outcomes |= run([task.lossless for task in tasks if task.name in meeting])
        else:
            outcomes |= {path: NoRecord(cause) for path, cause in causes.items()}
    fate = "its files are packed as they are" if metadata else "its files are left out, since they may name a patient"
    for outcome in outcomes.values():
        contents.notes += (
            outcome.notes if isinstance(outcome, Part) else [f"{outcome.cause}; {fate}"] * bool(outcome.cause)
        )
    return contents


def _meeting(contents: Contents, entries: dict[str, Entry]) -> dict[str, str]:
    """For each inexact record, one of its outputs that something else would give other bytes."""
    versions, gone = defaultdict[str, set[str]](set), contents.recorded.keys() | contents.left_out
    outputs = [
        (path, part, beside(path, name), own)
        for path, part in contents.parts.items()
        for name, own in part.outputs.items()
    ]
    for _, _, output, sha256 in outputs:
        versions[output].add(sha256)
    return {
        path: output
        for path, part, output, _ in outputs
        if not part.exact and (len(versions[output]) > 1 or (output in entries and output not in gone))
    }


def _unreadable(tasks: list[Task], outcomes: Outcomes, entries: dict[str, Entry]) -> set[str]:
    """The files of the records that cannot be encoded: all that are named after one, or after one of its parts."""
    paths = set[str]()
    for task in tasks:
        if isinstance(outcome := outcomes[task.name], NoRecord) and outcome.cause:
            paths |= {task.name, *(beside(task.name, name) for own in (task.siblings or {}).values() for name in own)}
    return paths & entries.keys()
