"""Restores what a pack holds beside its records: folders, other files, links, times and modes."""

import contextlib
import functools
import os
import shutil
import stat
from collections.abc import Iterator
from pathlib import Path

from ecgzip.dataset.choosing import Choice
from ecgzip.dataset.pack.manifest import Manifest
from ecgzip.dataset.pack.reader import Pack, Stored
from ecgzip.dataset.tree import ROOT, parent_of
from ecgzip.errors import OutputError
from ecgzip.record.decode import Decoded
from ecgzip.system.identity import Entry, folded_name, sha256_of
from ecgzip.system.names import is_possible
from ecgzip.system.outputs import Taken
from ecgzip.system.staging import Staging, ignores_case
from ecgzip.system.streams import writing


def possible_part(choice: Choice, top: Path) -> tuple[Choice, dict[str, OutputError]]:
    """What this file system can hold, and an error for each other path.

    Of two names that it takes for one, the first is restored. Two such folders become one, which loses no file.
    """
    causes, firsts = dict[str, str](), dict[str, Entry]()
    folds = functools.cache(lambda: ignores_case(_nearest_folder(top) / "probe"))
    for entry in (entry for entry in choice.entries if entry.path != ROOT):
        first = firsts.setdefault(folded_name(entry.path), entry)
        if not is_possible(entry.path):
            causes[entry.path] = "this system cannot have that name"
        elif parent_of(entry.path) in causes:
            causes[entry.path] = "its folder cannot be made"
        elif first is not entry and {first.kind, entry.kind} != {"folder"}:
            with writing(str(top)):
                causes |= {entry.path: f"this file system takes it for {first.path}"} if folds() else {}
    records = []
    for record, some in choice.records:
        files = set(record.files) if some is None else some
        if not is_possible(record.name):
            causes |= dict.fromkeys(files or [record.name], "this system cannot have that name")
        elif files.isdisjoint(causes):
            records.append((record, some))
        elif left := files - causes.keys():
            records.append((record, left))
    remedy = "decode it on another system, or read it with open_collection"
    errors = {path: OutputError(cause, remedy, subject=f"{top}/{path}") for path, cause in causes.items()}
    return Choice([entry for entry in choice.entries if entry.path not in causes], records), errors


def _nearest_folder(top: Path) -> Path:
    return next(path for path in (top.absolute(), *top.absolute().parents) if path.exists())


@contextlib.contextmanager
def restored_folders(choice: Choice, top: Path, pack: Pack) -> Iterator[None]:
    """Makes the folders, keeps them writable during the block, and then gives them their modes and times."""
    manifest, folders = pack.manifest, choice.folders
    with writing(str(top)):
        _check_room(choice, top, pack.label)
        _check_links(folders, top)
        is_ours = _make_folders(folders, top, manifest)
    try:
        yield
    finally:
        for path in reversed(folders):
            if (entry := manifest.entries.get(path)) and (path != ROOT or is_ours):
                set_attributes(top / path, entry)


def _check_room(choice: Choice, top: Path, label: str) -> None:
    """Before anything is inflated. A file that is there already needs no room."""
    needed = sum(entry.size for entry in choice.entries)
    free = shutil.disk_usage(_nearest_folder(top)).free
    if needed > free:
        needed = sum(entry.size for entry in choice.entries if not (top / entry.path).exists())
    if needed > free:
        cause = f"it needs {needed:,} bytes, and {top} has {free:,} free"
        raise OutputError(cause, "make room, or use --only", subject=label)


def _check_links(folders: list[str], top: Path) -> None:
    for place in (top / path for path in folders[1:]):
        if place.is_symlink() and not place.resolve().is_relative_to(top.resolve()):
            cause = f"it is a link that leads out of {top}"
            raise OutputError(cause, "remove it, or choose another folder", subject=place)


def _make_folders(folders: list[str], top: Path, manifest: Manifest) -> bool:
    """Returns whether the top is the pack's own, so that it gets the manifest's mode and time.

    A folder that an earlier decode has made read-only is known by having the manifest's mode.
    """
    is_ours = not top.exists()
    for path in folders:
        place, mode = top / path, manifest.entries[path].mode & 0o777 if path in manifest.entries else 0o777
        place.mkdir(mode | stat.S_IRWXU, parents=path == ROOT, exist_ok=True)
        if mode & stat.S_IRWXU != stat.S_IRWXU and place.stat().st_mode & 0o777 == mode:
            with contextlib.suppress(OSError):  # if it is another user's, writing into it says so
                place.chmod(mode | stat.S_IRWXU)
            is_ours |= path == ROOT
    return is_ours


def extract_file(stored: Stored, path: Path, entry: Entry, force: bool, taken: Taken | None = None) -> Decoded:
    if not (was_there := is_there(path, entry)):
        with Staging(path.parent, stored.ranges.paths, force, taken.check if taken else None) as staging:
            staging.open(path.name).writelines(stored.buffers())
    set_attributes(path, entry)
    return Decoded([path], skipped=was_there)


def make_link(top: Path, entry: Entry, force: bool, taken: Taken) -> Decoded:
    path = top / entry.path
    try:
        if path.is_symlink() and os.readlink(path) == entry.target:  # noqa: PTH115
            return Decoded([path], skipped=True)
        if not path.parent.resolve().is_relative_to(top.resolve()):
            raise OutputError(f"it would lie outside {top}", "choose another folder", subject=path)
        if os.path.lexists(path):
            taken.check(path)
            if not force or (path.is_dir() and not path.is_symlink()):
                raise OutputError("it exists, and is not this link", "remove it, or use -f for a file", subject=path)
            path.unlink()
        path.symlink_to(entry.target)
    except (OSError, ValueError) as error:
        raise OutputError(f"the link cannot be made: {getattr(error, 'strerror', error)}", subject=path) from error
    set_attributes(path, entry)
    return Decoded([path])


def is_there(path: Path, entry: Entry) -> bool:
    with contextlib.suppress(OSError):
        return path.is_file() and path.stat().st_size == entry.size and sha256_of(path) == entry.sha256
    return False


def set_attributes(path: Path, entry: Entry) -> None:
    """Never through a link, and never the setuid and setgid bits. Some file systems take neither mode nor time."""
    if not path.is_symlink():
        with contextlib.suppress(OSError):
            path.chmod(entry.mode & 0o777)
    if entry.mtime_ns is not None and (entry.kind == "link") == path.is_symlink():
        with contextlib.suppress(OSError, NotImplementedError, OverflowError):
            os.utime(path, ns=(entry.mtime_ns, entry.mtime_ns), follow_symlinks=entry.kind != "link")
