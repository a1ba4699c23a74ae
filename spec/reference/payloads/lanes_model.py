"""lanes.md: the model of payload 9."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import accumulate
from math import floor

from ..notation import bits, clamp, require, within
from .binary_coder import Coder
from .predictive import Track, read_alphabet, read_mix

DEVIATION, RESIDUAL, HUM = range(3)  # the tracks that a tap can read


def changes(coder: Coder, name: str, count: int, low: int, high: int) -> list[int]:
    numbers, last = [], 0
    for _ in range(count):
        last = within(last + coder.integer(name), low, high)
        numbers.append(last)
    return numbers


def like(coder: Coder, name: str, last: int, highest: int) -> int:
    return within(last + coder.integer(name), 0, highest)


def unfold(folded: int) -> int:
    return -(folded + 1) // 2 if folded & 1 else folded // 2


@dataclass(frozen=True)
class Tables:
    lowest: int
    highest: int
    table: dict[int, list[int]]  # the frequencies, by the table's number


def read_tables(coder: Coder) -> Tables:
    """Tables."""
    lowest = within(coder.natural("context"), 0, 143)
    highest = within(lowest + coder.natural("context"), 0, 143)
    table, width = {}, 2 * min(lowest, 36)
    for number in range(min(lowest, 36), min(highest + 1, 40)):
        tail = within(coder.natural("tail"), 0, 8)
        if tail == 8:
            table[number] = frequencies([float(root * root) for root in read_roots(coder)])
        else:
            width = within(width + coder.integer("width"), 0, 79)
            table[number] = frequencies(curve([1, 2, 3, 4, 6, 9, 16, 64][tail], width))
        width += 2
    return Tables(lowest, highest, table)


def read_roots(coder: Coder) -> list[int]:
    roots, last = [], 0
    for i in range(2 + within(coder.natural("tokens"), 0, 254)):
        last = within(last + coder.integer("root", min(bits(last), 6) if i else 7), 0, 4095)
        roots.append(last)
    return roots


def curve(power: int, width: int) -> list[float]:
    spread = (8 + (width & 7)) * 2 ** (width >> 3) / 64
    square = 2 * power * spread * spread
    shares: list[float] = []
    total = 0.0
    while len(shares) < 256 and (not shares or shares[-1] > 2**-18):
        size = len(shares) + 0.5
        base, share = (square + 0.25) / (square + size * size), 1.0
        for bit in range(6, -1, -1):
            share *= share
            if power >> bit & 1:
                share *= base
        shares.append(share)
        total += share
    tokens = 1
    while tokens < len(shares) - 1 and 2048 * shares[tokens] > total:
        tokens += 1
    for share in shares[tokens + 1 :]:
        shares[tokens] += share
    return shares[: tokens + 1]


def frequencies(shares: list[float]) -> list[int]:
    below = list(accumulate(shares))
    result, left = [0] * len(shares), 1024
    for i in range(len(shares) - 1, 0, -1):
        wanted = floor(left * shares[i] / below[i] + 0.5) if shares[i] else 0
        result[i] = max(1, min(wanted, left - i))
        left -= result[i]
    result[0] = left
    return result


class PlainBits:
    def __init__(self, data: bytes) -> None:
        self.data, self.at = data, 0

    def plain(self, count: int) -> int:
        first, self.at = self.at, self.at + count
        require(self.at <= 8 * len(self.data), "the plain bits are cut short")
        return (int.from_bytes(self.data[first // 8 : (self.at + 7) // 8], "little") >> first % 8) % 2**count

    def finish(self) -> None:
        require((self.at + 7) // 8 == len(self.data), "bytes follow the last plain bit")


@dataclass(frozen=True)
class Beats:
    classes: int
    before: int
    after: int
    cell: int
    kind: list[int]
    position: list[int]


def read_beats(coder: Coder, plain_bits: bytes, n: int) -> Beats | None:
    """Beats. None if there are none."""
    source = PlainBits(plain_bits)
    count = within(coder.natural("beat count"), 0, n // 8)
    if count == 0:
        source.finish()
        return None
    classes = within(coder.natural("classes"), 1, 32)
    before = coder.natural("template length")
    after = within(coder.natural("template length"), 1, 16383 // classes - before)
    cell = within(coder.natural("cell"), 1, 256)

    kind: list[int] = []
    position: list[int] = []
    bias: defaultdict[tuple[int, int], int] = defaultdict(int)
    usual, spread, seen = 0, bias.copy(), bias.copy()
    for b in range(count):
        earlier, last = (kind[b - 1], position[b - 1]) if b else (0, 0)
        kind.append(within(coder.natural("class", earlier), 0, classes - 1) if classes > 1 else 0)
        pair = (earlier, kind[b])
        low_bits = min(bits(spread[pair] >> 2), 16) if seen[pair] else 6
        miss = unfold(
            (within(coder.natural("miss", seen[pair] < 4), 0, 2**32 - 1) << low_bits) + source.plain(low_bits)
        )
        position.append(within(last + usual + bias[pair] + miss, last + 1 if b else 0, 4 * n - 1))
        shift = min(bits(seen[pair]), 3)
        spread[pair] += (4 * abs(miss) - spread[pair]) >> shift
        seen[pair] += 1
        if b < 2:
            usual += miss
        else:
            bias[pair] += (miss + (2**shift >> 1)) >> shift
            if shift and abs(miss) < usual >> 3:
                usual += miss >> 1
    source.finish()
    return Beats(classes, before, after, cell, kind, position)


@dataclass(frozen=True)
class Templates:
    profile: list[list[int]]
    shape: list[Track]


def read_templates(coder: Coder, beats: Beats, usual: int) -> Templates:
    """Templates."""
    places = beats.before + beats.after
    colour = [within(coder.integer("colour"), -1023, 1023) for _ in range(4)]
    coarseness = [within(coder.natural("coarseness"), 0, 63) for _ in range(beats.classes)]
    is_variant = [0] + [within(coder.natural("variant"), 0, 1) for _ in range(beats.classes - 1)]

    profile: list[list[int]] = [[] for _ in range(beats.classes)]
    change = 0
    for codes in profile:
        for i in range((places + beats.cell - 1) // beats.cell):
            change = coder.integer("profile", change != 0)
            codes.append(within((codes[i - 1] if i else usual) + change, 0, 159))

    shape = [Track() for _ in range(beats.classes)]
    recent = 0
    for c in range(beats.classes):
        decoded = Track()
        for i in range(places):
            step = within(coder.integer("step", min(bits(recent >> 2), 11)), -32768, 32768)
            recent += 8 * abs(step) - ((recent + 3) >> 2)
            code = min(profile[c][i // beats.cell] + coarseness[c], 190)
            follows = (32 + sum(colour[k] * decoded[i - 1 - k] for k in range(4))) >> 6
            decoded[i] = clamp(follows + step * max(1, (4 + (code & 3)) << (code >> 2) >> 12), -(2**42), 2**42)
            shape[c][i] = decoded[i] + (shape[0][i] if is_variant[c] else 0)
    return Templates(profile, shape)


@dataclass(frozen=True)
class Ramp:
    rise: int
    low: int


@dataclass(frozen=True)
class Tap:
    ramp: int
    back: int
    track: int
    offset: int
    coefficient: int


@dataclass(frozen=True)
class Learned:
    back: int
    offset: int
    rate: int


class Predictor:
    """A predictor: the parameters of the channel that follows the `earlier` ones."""

    def __init__(self, coder: Coder, n: int, stretches: int, beats: Beats | None, earlier: list["Predictor"]) -> None:
        natural, integer = coder.natural, coder.integer
        channel, previous = len(earlier), earlier[-1] if earlier else None
        self.alphabet = read_alphabet(coder, n)
        self.mix = read_mix(coder, channel)
        self.usual: int = like(coder, "usual", previous.usual if previous else 0, 159)
        self.firsts = [] if self.mix else changes(coder, "first", stretches, -(2**31), 2**31 - 1)
        self.templates = None
        if not self.mix and beats and within(natural("has templates"), 0, 1):
            self.templates = read_templates(coder, beats, self.usual)
        self.w: list[int] = [like(coder, "weight", previous.w[k] if previous else 0, 191) for k in range(6)]
        self.opening: int = like(coder, "opening", previous.opening if previous else 0, 191)
        self.guide = within(natural("guide"), 1, channel) if self.w[5] else 0
        self.period: int = like(coder, "hum period", previous.period if previous else 0, 64)
        require(self.period == 0 or self.period >= 4, "a hum's period is too short")
        self.memory = within(natural("hum memory"), 1, 8) if self.period else 0
        self.grain = within(natural("grain"), 0, 11)
        self.ramps = [
            Ramp(within(natural("ramp width"), 1, 143), self.usual + within(integer("ramp"), -159, 143))
            for _ in range(within(natural("ramps"), 0, 3))
        ]
        self.precision: int = like(coder, "precision", previous.precision if previous else 0, 14)
        self.taps = read_taps(coder, channel, len(self.ramps))
        require(all(is_allowed(tap, self.period) for tap in self.taps), "a tap reads what it must not")
        self.learned = read_windows(coder, channel)


def read_taps(coder: Coder, channel: int, ramps: int) -> list[Tap]:
    taps: list[Tap] = []
    group, offset, coefficient, sources = 0, 0, 0, 3 * (channel + 1)
    for k in range(within(coder.natural("taps"), 0, 256)):
        step = coder.natural("tap group", offset > -3)
        group += step
        ramp, back, track = within(ramps - group // sources, 0, 3), group % sources // 3, group % 3
        if k and not step:
            offset -= 1 + coder.natural("tap gap", offset < -8)
            coefficient = coder.integer("coefficient", min(bits(abs(coefficient)), 8))
        else:
            offset = (0 if back else -1) + coder.integer("tap offset", back > 0)
            coefficient = coder.integer("first coefficient")
        taps.insert(0, Tap(ramp, back, track, within(offset, -128, 16), within(coefficient, -32767, 32767)))
    return taps


def is_allowed(tap: Tap, period: int) -> bool:
    if tap.back:
        return tap.track in (DEVIATION, RESIDUAL)
    if tap.track == HUM:
        return period > 0 and tap.offset <= -4
    return tap.track == DEVIATION and tap.offset <= -1


def read_windows(coder: Coder, channel: int) -> list[Learned]:
    learned: list[Learned] = []
    for _ in range(within(coder.natural("windows"), 0, 128)):
        back = within(coder.natural("window back"), 0, channel)
        offset = within(coder.integer("window offset"), -128, 16)
        size = within(coder.natural("window taps"), 1, (17 if back else 0) - offset)
        rate = within(coder.natural("window rate"), 1, 96)
        learned += [Learned(back, offset + k, rate) for k in range(size)]
        require(len(learned) <= 128, "a channel has too many learned taps")
    return learned
