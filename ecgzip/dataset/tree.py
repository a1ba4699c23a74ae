"""What a folder holds, with no link followed."""

import os
import posixpath
import re
import stat
from collections.abc import Sequence
from pathlib import Path

from ecgzip.errors import InputError
from ecgzip.system.identity import Entry, folded_name
from ecgzip.system.streams import reported

ROOT = "."  # the path of the folder itself

_UNSPELT = re.compile("[\ud800-\udc7f\udd00-\udfff]")  # the surrogates that stand for no byte


def listed(top: Path, ignored: Sequence[Path] = ()) -> dict[str, Entry]:
    """Each folder comes before what it holds. The `ignored` files and folders are left out, if they lie in it."""
    twins = {folded_name(name): path for path in ignored for name in (path.name, path.resolve().name) if path.exists()}
    with reported(str(top)):
        if not top.is_dir():
            raise InputError("it is not a folder" if top.exists() else "no such folder", "check the path", subject=top)
        found, waiting = [_entry(ROOT, top, top.stat())], [""]
        while waiting:
            with os.scandir(top / (prefix := waiting.pop())) as children:
                for child in children:
                    status = child.stat(follow_symlinks=False)
                    twin = twins.get(folded_name(child.name))
                    if not twin or not os.path.samestat(os.lstat(child), twin.stat()):
                        found.append(entry := _entry(prefix + child.name, child, status))
                        waiting += [f"{entry.path}/"] * (entry.kind == "folder")
    return in_order({entry.path: entry for entry in found})


def in_order(entries: dict[str, Entry]) -> dict[str, Entry]:
    """By path, with each folder before what it holds."""
    return {path: entries[path] for path in sorted(entries, key=lambda path: [] if path == ROOT else path.split("/"))}


def _entry(path: str, place: os.PathLike[str], status: os.stat_result) -> Entry:
    entry = Entry(path, "special", stat.S_IMODE(status.st_mode), status.st_mtime_ns)
    if stat.S_ISREG(status.st_mode):
        return entry._replace(kind="file", size=status.st_size)
    if stat.S_ISLNK(status.st_mode):
        return entry._replace(kind="link", target=os.readlink(place))  # noqa: PTH115, since Path would tidy it
    return entry._replace(kind="folder") if stat.S_ISDIR(status.st_mode) else entry


def parent_of(path: str) -> str:
    return path.rpartition("/")[0] or ROOT


def beside(path: str, name: str) -> str:
    return path[: path.rfind("/") + 1] + name


def is_below_the_top(path: str) -> bool:
    """Whether it is relative, cannot climb, and can be a file's name."""
    is_spelt = path.isascii() or not _UNSPELT.search(path)
    return is_spelt and "\0" not in path and not {"", ".", ".."} & set(path.split("/"))


def outward_links(top: Path, entries: dict[str, Entry]) -> list[str]:
    real = top.resolve()
    links = (entry.path for entry in entries.values() if entry.kind == "link")
    return [path for path in links if not Path(os.path.realpath(top / path)).is_relative_to(real)]


class Inside:
    """Tells what would be deleted with a folder, wherever links to it lie."""

    def __init__(self, top: Path) -> None:
        self.top, self._status, self._folders = top, top.stat(), dict[Path, str]()

    def path_of(self, place: Path) -> str:
        """Its path below the top, which is ROOT for the top itself. It is empty if the place lies elsewhere."""
        real = Path(os.path.realpath(place))
        if not real.is_dir():
            folder = self._path_of_folder(real.parent)
            return folder and posixpath.normpath(f"{folder}/{real.name}")
        return self._path_of_folder(real)

    def _path_of_folder(self, real: Path) -> str:
        if real not in self._folders:
            self._folders[real] = ""
            for folder in (real, *real.parents):
                if folder.exists() and os.path.samestat(folder.stat(), self._status):
                    self._folders[real] = real.relative_to(folder).as_posix()
        return self._folders[real]
