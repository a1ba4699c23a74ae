"""Shows a pack as its original tree, read-only, through FUSE."""

import errno
import itertools
import os
import shutil
import stat
import sys
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ecgzip.codec.decoder import Decoder
from ecgzip.dataset.pack.reader import Pack
from ecgzip.dataset.reading.files import is_from_an_array, original_ranges
from ecgzip.dataset.tree import ROOT, parent_of
from ecgzip.errors import EcgzipError, OutputError, UsageError, unexpected
from ecgzip.system.identity import Entry
from ecgzip.system.ranges import Ranges

_TYPES = {"file": stat.S_IFREG, "folder": stat.S_IFDIR, "link": stat.S_IFLNK}
_INSTEAD = "or decode the pack instead"
_KEPT_OPEN = 8  # files that were closed, since many programs open one several times


def mount(pack: Pack, folder: Path, report: Callable[[object], None]) -> None:
    """Returns when it is unmounted. `report` is told when the tree is there, and of each error."""
    _check_pack(pack)
    if not folder.is_dir() or any(folder.iterdir()):
        raise UsageError("it is not an empty folder", "make one, and mount the pack there", subject=folder)
    fuse = _fuse()
    try:
        options = {"foreground": True, "ro": True, "nothreads": True, "kernel_cache": True, "fsname": "ecgzip"}
        fuse.FUSE(_Tree(pack, folder, report), str(folder), **options)
    except RuntimeError as error:
        if not _Tree.was_mounted:
            remedy = f"check that this user may use FUSE (in a container, pass /dev/fuse in), {_INSTEAD}"
            raise OutputError("the pack cannot be mounted there", remedy, subject=folder) from error


def _check_pack(pack: Pack) -> None:
    manifest = pack.manifest
    for error in pack.damage if manifest.is_guessed else ():
        raise error
    for record in (record for record in manifest.records if not record.exact):
        with Decoder(pack.stored(record).as_record()) as decoder:
            if not is_from_an_array(decoder):
                cause = (
                    f"its record {record.name} is lossy or lacks its metadata, so it does not give the original files"
                )
                raise UsageError(cause, "decode it, or read it with ecgzip.wfdb", subject=pack.label)


def _fuse() -> Any:
    try:
        import mfusepy
    except ImportError as error:
        raise UsageError("mount needs mfusepy", "install ecgzip with its extra: pip install '.[mount]'") from error
    except OSError as error:
        remedy = f"install it (fuse3 on Linux, macFUSE on macOS, WinFsp on Windows), {_INSTEAD}"
        raise OutputError("this machine has no FUSE library", remedy) from error
    has_helper = sys.platform != "linux" or not os.getuid() or shutil.which("fusermount3") or shutil.which("fusermount")
    if sys.platform == "linux" and not (Path("/dev/fuse").exists() and has_helper):
        raise OutputError("this machine has no FUSE", f"install fuse3 (in a container, pass /dev/fuse in), {_INSTEAD}")
    return mfusepy


class _Tree:
    """The operations of the file system. FUSE itself lets in only the user who mounted it."""

    use_ns = True
    was_mounted = False

    def __init__(self, pack: Pack, folder: Path, report: Callable[[object], None]) -> None:
        self._pack, self._folder, self._report = pack, folder, report
        self._entries, self._children = pack.manifest.entries, defaultdict[str, list[str]](list)
        for path in self._entries:
            self._children[parent_of(path)] += [path.rpartition("/")[2]] * (path != ROOT)
        self._open, self._closed, self._numbers = dict[int, Ranges](), dict[str, Ranges](), itertools.count(1)
        self._time = next((path.stat().st_mtime_ns for path in pack.ranges.paths), 0)
        self._owner = {"st_uid": os.getuid(), "st_gid": os.getgid()} if hasattr(os, "getuid") else {}

    def init(self, _: str) -> None:
        _Tree.was_mounted = True
        self._report(f"{self._pack.label} is mounted on {self._folder}; Ctrl-C unmounts it")

    def _entry(self, path: str) -> Entry:
        if not (entry := self._entries.get(path[1:] or ROOT)):
            raise OSError(errno.ENOENT, "")
        return entry

    def getattr(self, path: str, _: int | None = None) -> dict[str, int]:
        entry = self._entry(path)
        size, time = (
            entry.size or len(os.fsencode(entry.target)),
            self._time if entry.mtime_ns is None else entry.mtime_ns,
        )
        status = {"st_mode": _TYPES[entry.kind] | entry.mode & 0o777, "st_size": size, "st_blocks": -(-size // 512)}
        return status | self._owner | {"st_nlink": 1, "st_mtime": time, "st_atime": time, "st_ctime": time}

    def readdir(self, path: str, _: int) -> list[str]:
        return [".", "..", *self._children[self._entry(path).path]]

    def readlink(self, path: str) -> str:
        return self._entry(path).target

    def open(self, path: str, _: int) -> int:
        entry, number = self._entry(path), next(self._numbers)
        if path not in self._closed:
            self._closed[path] = self._attempt(original_ranges, self._pack, entry.path)
        self._open[number] = self._closed.pop(path)
        return number

    def read(self, _: str, size: int, offset: int, number: int) -> bytes:
        return self._attempt(self._open[number].read_at, offset, size)

    def release(self, path: str, number: int) -> int:
        self._closed[path] = self._open.pop(number)
        if len(self._closed) > _KEPT_OPEN:
            del self._closed[next(iter(self._closed))]
        return 0

    def _attempt(self, work: Callable[..., Any], *arguments: object) -> Any:
        """Any failure is an I/O error for the program that reads, and a message for the user."""
        try:
            return work(*arguments)
        except Exception as error:
            self._report(error if isinstance(error, EcgzipError) else unexpected(error, self._pack.label))
            raise OSError(errno.EIO, "") from error
