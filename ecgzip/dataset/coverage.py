"""What a folder of .ecgz files gives back of the folder that it was made from."""

import contextlib
import filecmp
import os
from pathlib import Path
from typing import Any

from ecgzip.dataset.batch import Paths, common_folder
from ecgzip.dataset.tree import Entry, identities, listed, parent_of
from ecgzip.formats.discovery import SUFFIX, names_a_record
from ecgzip.formats.table import FORMATS
from ecgzip.record.inputs import open_input


class Coverage:
    """`against` is the folder that the inputs mirror."""

    def __init__(self, inputs: Paths, against: Path) -> None:
        self.against, self._mirror = against, Path(common_folder(inputs))
        self._covered: set[str] = set()
        self.inexact = 0  # records that do not give their files back byte for byte
        self.promises: set[str] = set()  # of the lossy ones

    def original_of(self, archive: Path, name: str) -> Path:
        """The record that an archive was made from."""
        mirrored = self.against / Path(os.path.relpath(archive, self._mirror)).with_suffix("")
        return mirrored if names_a_record(mirrored) else mirrored.with_name(name)

    def add(self, original: Path, info: dict[str, Any]) -> None:
        """A record that has passed its check, and what `inspect` says of its archive."""
        if any(info["input"][key] for key in ("channels", "start", "stop")):
            return  # it holds only a part
        paths = [original, *(original.parent / name for name in info["stored_files"])]
        if FORMATS[info["kind"]].file_set:
            paths += open_input(original, {"annotations": False}).paths
        self._covered.update(Path(os.path.relpath(path, self.against)).as_posix() for path in paths)
        self.inexact += not info["byte_exact"]
        if info["lossy"]:
            self.promises.add(info["promise"]["text"] or "lossy")

    def missing(self) -> list[str]:
        """All that no record gives back, unless a copy of it lies among the .ecgz files."""
        is_beside = self._mirror.samefile(self.against)
        entries = listed(self.against, identities(self._mirror))
        parents = {parent_of(path) for path in entries}
        left = (entry for path, entry in entries.items() if path not in parents and path not in self._covered)
        if is_beside:
            return [entry.path for entry in left if not entry.path.endswith(SUFFIX)]
        return [entry.path for entry in left if not self._has_copy(entry)]

    def _has_copy(self, entry: Entry) -> bool:
        copy = self._mirror / entry.path
        with contextlib.suppress(OSError):
            if entry.kind == "link" or copy.is_symlink():
                return os.readlink(copy) == entry.target  # noqa: PTH115
            return copy.is_dir() if entry.kind == "folder" else filecmp.cmp(self.against / entry.path, copy, False)
        return False
