"""Keeps what the first pass has read of a file in a temporary one, since parsing takes most of a pass's time."""

import contextlib
import pickle
import tempfile
import weakref
from collections.abc import Iterator

from ecgzip.formats.csv.times.loops import Counts
from ecgzip.model.steps.finder import Scaled

_IN_MEMORY = 1 << 21  # bytes


class Spool:
    """Holds parsed values, at four or eight bytes each. If the disk is full it stops, and `whole` becomes false."""

    def __init__(self) -> None:
        self.whole = True
        self._offsets: list[int] = []
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        self._close = weakref.finalize(self, _close, self._file)

    def add(self, frames: Counts, columns: dict[int, Scaled]) -> None:
        if not self.whole or not len(frames):
            return
        is_whole = frames[-1] - frames[0] == len(frames) - 1
        try:
            self._offsets.append(self._file.tell())
            pickle.dump((range(frames[0], frames[-1] + 1) if is_whole else frames, columns), self._file, protocol=5)
            self._file.flush()
        except OSError:
            self.whole = False
            self._close()

    def batches(self) -> Iterator[tuple[Counts | range, dict[int, Scaled]]]:
        for offset in self._offsets:
            self._file.seek(offset)
            yield pickle.load(self._file)


def _close(file: "tempfile.SpooledTemporaryFile[bytes]") -> None:
    with contextlib.suppress(OSError):
        file.close()
