"""Puts a new pack in the place of an old one, which may be the only copy of what it holds."""

import contextlib
import itertools
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from ecgzip.dataset.pack.manifest import Manifest
from ecgzip.dataset.pack.reader import Pack
from ecgzip.dataset.tree import parent_of
from ecgzip.errors import DamagedError, OutputError, UnsupportedError
from ecgzip.system.identity import Entry
from ecgzip.system.ranges import open_ranges
from ecgzip.system.staging import Staging
from ecgzip.system.streams import reported, writing

_MOST_NAMED = 5


@dataclass
class Earlier:
    """What lies where the new pack is to go."""

    target: Path
    exists: bool = False
    pack: Pack | None = None  # None unless it is a pack
    manifest: Manifest | None = None  # None unless that can be read, and lists all that the pack holds

    def lost_by(self, entries: Mapping[str, Entry], has_same_bytes: Callable[[Entry], bool]) -> list[str]:
        """The paths whose content only the old pack would have. A folder counts only if it is empty."""
        old = self.manifest.entries if self.manifest else {}
        parents = set(map(parent_of, old))
        return [
            path
            for path, entry in old.items()
            if path not in parents
            and not (
                (new := entries.get(path))
                and (new.kind, new.size, new.target) == (entry.kind, entry.size, entry.target)
                and (entry.kind != "file" or has_same_bytes(entry))
            )
        ]

    def dropped_by(self, new: Manifest) -> list[str]:
        """The same, once the new pack is made. A file also counts if another inexact record now stands for it."""
        kept = {record.sha256 for record in self.manifest.records} if self.manifest else set()
        worse = {path for path, record in new.owners.items() if not record.exact and record.sha256 not in kept}
        return self.lost_by(
            new.entries, lambda old: new.entries[old.path].sha256 == old.sha256 and old.path not in worse
        )

    def in_words(self, paths: Sequence[str]) -> str:
        assert self.manifest
        lost = set(paths)
        records = sum(not lost.isdisjoint(record.files) for record in self.manifest.records)
        more = f" and {len(paths) - _MOST_NAMED:,} more" * (len(paths) > _MOST_NAMED)
        return f"{len(paths):,} file(s), among them {records:,} record(s): {', '.join(paths[:_MOST_NAMED])}{more}"

    def refusal(self, lost: Sequence[str]) -> OutputError:
        cause = "it exists with other content" + (
            f", and replacing it would lose {self.in_words(lost)}" if lost else ""
        )
        adding = "use --add to keep what it holds and add to it, or " * bool(self.manifest)
        return OutputError(cause, f"{adding}use -f to overwrite it", subject=self.target)


@contextlib.contextmanager
def opened_earlier(target: Path) -> Iterator[Earlier]:
    earlier = Earlier(target, os.path.lexists(target))
    with contextlib.ExitStack() as stack:
        if target.is_file():
            with contextlib.suppress(DamagedError, UnsupportedError):
                earlier.pack = Pack(stack.enter_context(contextlib.closing(open_ranges(target))))
                manifest = earlier.pack.manifest
                earlier.manifest = None if earlier.pack.damage else manifest
        yield earlier


@dataclass
class Replacement:
    manifest: Manifest
    is_changed: bool
    dropped: list[str]
    kept_as: Path | None
    notes: list[str]


def replace_pack(
    earlier: Earlier,
    write: Callable[[IO[bytes]], Manifest],
    inputs: Sequence[Path],
    force: bool,
    keeps_old: bool,
    readers: Sequence[Pack] = (),
) -> Replacement:
    """Stages what `write` writes, and puts it in place. With `keeps_old`, a pack that loses anything is kept."""
    target, dropped, kept = earlier.target, list[str](), list[Path]()

    def guard(_: Path) -> None:
        """Asked only if the old file has other bytes."""
        if not force:
            raise earlier.refusal(dropped)
        if keeps_old and (dropped or not earlier.manifest) and not kept:
            kept.append(_keep(target))

    with reported(str(target)):
        staging = Staging(target.parent, inputs, force, guard)
        staging.may_replace(target)
    try:
        with staging:
            manifest = write(staging.open(target.name))
            dropped += earlier.dropped_by(manifest)
            for pack in filter(None, (earlier.pack, *readers)):
                pack.ranges.close()  # Windows replaces no file that is open
    except BaseException:
        _undo(kept, target)
        raise
    fate = f"; the old pack is kept as {kept[0]}" if kept else ""
    notes = []
    if staging.changed and dropped:
        notes.append(f"{target}: it no longer holds what it had for {earlier.in_words(dropped)}{fate}")
    elif staging.changed and earlier.exists and not earlier.manifest:
        notes.append(
            f"{target}: what it held before is dropped, and could not be listed, since it was no sound pack{fate}"
        )
    return Replacement(manifest, staging.changed, dropped, next(iter(kept), None), notes)


def _keep(target: Path) -> Path:
    """Gives the old pack a second name. Only where that is impossible does it leave its place for a moment."""
    names = (f"{target.stem}.old{number if number > 1 else ''}{target.suffix}" for number in itertools.count(1))
    kept = next(path for path in map(target.with_name, names) if not os.path.lexists(path))
    with writing(str(kept)):
        try:
            os.link(target, kept)
        except OSError:
            target.rename(kept)
    return kept


def _undo(kept: list[Path], target: Path) -> None:
    """Unless the new pack is in place already."""
    with contextlib.suppress(OSError):
        for path in kept:
            if not os.path.lexists(target):
                path.rename(target)
            elif path.samefile(target):
                path.unlink()
