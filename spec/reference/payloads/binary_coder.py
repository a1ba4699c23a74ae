"""binary-coder.md: decisions, cells, numbers and the beat grid."""

from collections import defaultdict
from dataclasses import dataclass

from ..notation import bits, require, trunc, u32, within

TAPS = [[0, 0, 64, 0, 0, 0], [2, -9, 57, 17, -4, 1], [2, -9, 39, 39, -9, 2], [1, -4, 17, 57, -9, 2]]


@dataclass
class Cell:
    p: int = 32768
    seen: int = 0


class Coder:
    """Reads one stream. A model's cells go by the model's name and their place in it."""

    def __init__(self, stream: bytes) -> None:
        self.stream = stream
        self.taken = 0
        self.low, self.high = 0, 2**32 - 1
        self.window = int.from_bytes([self.next_byte() for _ in range(4)], "big")
        self.cells: defaultdict[tuple[object, ...], Cell] = defaultdict(Cell)

    def next_byte(self) -> int:
        self.taken += 1
        require(self.taken <= len(self.stream) + 3, "a binary coder stream is cut short")
        return self.stream[self.taken - 1] if self.taken <= len(self.stream) else 0

    def bit(self, p: int) -> int:
        middle = self.low + ((self.high - self.low) * p >> 16)
        value = int(self.window <= middle)
        if value:
            self.high = middle
        else:
            self.low = middle + 1
        while self.low >> 24 == self.high >> 24:
            self.low, self.high = u32(self.low << 8), u32(self.high << 8) + 255
            self.window = u32(self.window << 8) + self.next_byte()
        return value

    def finish(self) -> None:
        require(self.taken == len(self.stream) + 3, "a binary coder stream goes on after its last decision")

    def adaptive(self, *name: object) -> int:
        cell = self.cells[name]
        value = self.bit(cell.p)
        step = 32768 // (cell.seen + 2)
        if value:
            cell.p += (65535 - cell.p) * step >> 15
        else:
            cell.p -= (cell.p - 1) * step >> 15
        cell.seen = min(cell.seen + 1, 126)
        return value

    def natural(self, *model: object) -> int:
        length = 0
        while length < 48 and self.adaptive(model, "more", length):
            length += 1
        coded = 1
        for _ in range(length):
            coded = 2 * coded + (self.adaptive(model, "digit", length, coded) if coded < 4 else self.bit(32768))
        return coded - 1

    def integer(self, *model: object) -> int:
        size = self.natural(*model)
        return -size if size and self.adaptive(model, "negative") else size


@dataclass(frozen=True)
class Grid:
    count: int
    before: int
    after: int
    kind: list[int]
    centre: list[int]
    quarter: list[int]


def read_grid(coder: Coder, n: int) -> Grid:
    count = within(coder.natural("beat count"), 0, n // 8)
    if count == 0:
        return Grid(0, 0, 0, [], [], [])
    before = within(coder.natural("template length"), 0, 16384)
    after = within(coder.natural("template length"), 1, 16384)
    within(count * (before + after), 0, 16 * n + 65536)
    kind: list[int] = []
    for b in range(count):
        kind.append(within(coder.natural("class", kind[b - 1] if b else 0), 0, 63))
    grain = within(coder.natural("position grain"), 0, 3)

    usual, place = 0, -1
    bias: defaultdict[tuple[int, int], int] = defaultdict(int)
    spread, seen = bias.copy(), bias.copy()
    position = []
    for b in range(count):
        pair = (kind[b - 1] if b else 0, kind[b])
        miss = coder.integer("interval", min(bits(spread[pair] >> 2), 14) if seen[pair] else 15)
        interval = usual + bias[pair] + miss
        require(interval >= 1, "the beats are out of order")
        place += interval
        position.append(within(place << grain, 0, 4 * n - 1))
        seen[pair] = min(seen[pair] + 1, 8)
        spread[pair] += trunc(4 * abs(miss) - spread[pair], seen[pair])
        if b < 2:
            usual = interval
        else:
            bias[pair] += trunc(miss, seen[pair])
            if seen[pair] > 1 and abs(miss) < usual >> 3:
                usual += trunc(miss, 2)
    return Grid(count, before, after, kind, [p >> 2 for p in position], [p & 3 for p in position])
