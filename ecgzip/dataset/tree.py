"""What a folder holds, with no link followed."""

import hashlib
import os
import stat
from collections.abc import Container
from pathlib import Path
from typing import Literal, NamedTuple

from ecgzip.errors import InputError
from ecgzip.system.streams import reported

ROOT = "."  # the path of the folder itself


class Entry(NamedTuple):
    path: str  # from the top, with / between its parts
    kind: Literal["file", "folder", "link", "special"]
    mode: int = 0o644
    mtime_ns: int | None = None
    size: int = 0  # of a file
    sha256: str = ""
    target: str = ""  # of a link
    member: str = ""  # that holds it; none for the top, and for a record's files


def listed(top: Path, ignored: Container[tuple[int, int]] = ()) -> dict[str, Entry]:
    """Each folder comes before what it holds. `ignored` has the identities of what is not listed."""
    with reported(str(top)):
        if not top.is_dir():
            raise InputError("it is not a folder" if top.exists() else "no such folder", "check the path", subject=top)
        found, waiting = [_entry(ROOT, top, top.stat())], [""]
        while waiting:
            with os.scandir(top / (prefix := waiting.pop())) as children:
                for child in children:
                    status = child.stat(follow_symlinks=False)
                    if (status.st_dev, status.st_ino) not in ignored:
                        found.append(entry := _entry(prefix + child.name, child, status))
                        waiting += [f"{entry.path}/"] * (entry.kind == "folder")
    return {entry.path: entry for entry in [found[0], *sorted(found[1:], key=lambda own: own.path.split("/"))]}


def identities(*paths: Path) -> set[tuple[int, int]]:
    return {(status.st_dev, status.st_ino) for status in (path.stat() for path in paths if path.exists())}


def _entry(path: str, place: os.PathLike[str], status: os.stat_result) -> Entry:
    entry = Entry(path, "special", stat.S_IMODE(status.st_mode), status.st_mtime_ns)
    if stat.S_ISREG(status.st_mode):
        return entry._replace(kind="file", size=status.st_size)
    if stat.S_ISLNK(status.st_mode):
        return entry._replace(kind="link", target=os.readlink(place))  # noqa: PTH115, since Path would tidy it
    return entry._replace(kind="folder") if stat.S_ISDIR(status.st_mode) else entry


def sha256_of(path: Path) -> str:
    digest = hashlib.sha256()
    with path.open("rb", buffering=0) as stream:
        while data := stream.read(1 << 18):
            digest.update(data)
    return digest.hexdigest()


def parent_of(path: str) -> str:
    return path.rpartition("/")[0] or ROOT


def beside(path: str, name: str) -> str:
    return path[: path.rfind("/") + 1] + name


def is_below_the_top(path: str) -> bool:
    """Whether it is relative, cannot climb, and can be a file's name."""
    is_spelt = not any("\ud800" <= own < "\udc80" or "\udd00" <= own <= "\udfff" for own in path * (not path.isascii()))
    return is_spelt and "\0" not in path and not {"", ".", ".."} & set(path.split("/"))


def outward_links(top: Path, entries: dict[str, Entry]) -> list[str]:
    real = top.resolve()
    links = (entry.path for entry in entries.values() if entry.kind == "link")
    return [path for path in links if not Path(os.path.realpath(top / path)).is_relative_to(real)]
