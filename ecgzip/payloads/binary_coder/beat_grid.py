"""Where the beats of a block lie and which class each has: side information that two payloads share."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgzip.errors import DamagedError
from ecgzip.payloads.binary_coder.beat_runs import code_classes, code_positions
from ecgzip.payloads.binary_coder.coder import BinaryCoder

MOST_CLASSES = 64
LONGEST_TEMPLATE = 1 << 15

# Lanczos-3 in 64ths: row q reads a sequence q quarters of a sample later, from its entries -2 to 3.
QUARTER_TAPS = np.array(
    [[0, 0, 64, 0, 0, 0], [2, -9, 57, 17, -4, 1], [2, -9, 39, 39, -9, 2], [1, -4, 17, 57, -9, 2]], np.int32
)


class Beats(NamedTuple):
    positions: NDArray[np.int64] = np.empty(0, np.int64)  # in quarters of a sample, rising
    classes: NDArray[np.int64] = np.empty(0, np.int64)
    before: int = 0  # a template's samples before its beat's position
    after: int = 0  # and from there on

    @property
    def class_count(self) -> int:
        return int(self.classes.max(initial=-1)) + 1

    @property
    def length(self) -> int:
        return self.before + self.after


NO_BEATS = Beats()


def code_beats(coder: BinaryCoder, beats: Beats, samples: int) -> Beats:
    """Writes or reads them."""
    count = coder.number("beat count", len(beats.positions), 0, samples // 8)
    if not count:
        return NO_BEATS
    before = coder.number("template length", beats.before, 0, LONGEST_TEMPLATE // 2)
    after = coder.number("template length", beats.after, 1, LONGEST_TEMPLATE // 2)
    if count * (before + after) > 16 * samples + 2 * LONGEST_TEMPLATE:
        raise DamagedError("its beats overlap beyond the limit")
    classes = code_classes(coder, beats.classes, count, MOST_CLASSES)
    common = int(np.bitwise_or.reduce(beats.positions)) | 8
    grain = coder.number("position grain", (common & -common).bit_length() - 1, 0, 3)
    positions = code_positions(coder, beats.positions >> grain, classes, -(-4 * samples >> grain), MOST_CLASSES)
    return Beats(positions << grain, classes, before, after)
