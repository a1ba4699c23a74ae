"""Tells whether files have changed since a moment."""

import time
from collections.abc import Sequence
from pathlib import Path

from ecgzip.errors import InputError

_COARSEST_CLOCK = 3 * 10**9  # ns: FAT keeps a file's time to two seconds


class Stamps:
    def __init__(self, paths: Sequence[Path]) -> None:
        self._before = {path: path.stat() for path in paths}
        self._taken = time.time_ns()

    def check(self) -> bool:
        """Raises InputError if one has changed. False if their times leave that open, so that only their bytes tell."""
        is_sure = True
        for path, before in self._before.items():
            now = path.stat()
            if (now.st_size, now.st_mtime_ns) != (before.st_size, before.st_mtime_ns):
                raise changed(path)
            # Another number may be another file, but FAT and FUSE also give new ones to the same.
            is_sure &= (now.st_ino, now.st_ctime_ns) == (before.st_ino, before.st_ctime_ns)
            is_sure &= before.st_mtime_ns < self._taken - _COARSEST_CLOCK
        return is_sure


def changed(label: object) -> InputError:
    return InputError(f"{label}: it changed while it was read; try again when it is at rest")
