"""predictive.md: payload 5."""

from bisect import bisect_right
from collections import defaultdict
from dataclasses import dataclass, field
from math import floor

from ..notation import Fields, bits, clamp, require, s32, sign, u32, within
from .binary_coder import TAPS, Coder, Grid, read_grid


def decode(parameters: bytes, data: bytes, n: int, channels: int) -> list[list[int]]:
    coder = Coder(parameters)
    tokens = within(coder.natural("token count"), 1, 140)
    grid = read_grid(coder, n)
    plans = [Plan(coder, n, channel) for channel in range(channels)]
    coder.finish()

    residuals = Residuals(data, tokens)
    done: list[Channel] = []
    samples = []
    for plan in plans:
        done.append(Channel(plan, residuals, n, done))
        samples.append(done[-1].samples(grid))
    residuals.finish()
    return samples


def read_alphabet(coder: Coder, n: int) -> list[int]:
    """Empty if there is no alphabet."""
    size = within(coder.natural("alphabet size"), 0, min(65536, 4 * n))
    if size == 0:
        return []
    alphabet = [within(coder.integer("level"), -(2**31), 2**31 - 1)]
    one = two = three = 0
    for _ in range(size - 1):
        gap = two + coder.integer("gap", sign(one - two), sign(three - two))
        require(gap >= 1, "an alphabet does not rise")
        alphabet.append(within(alphabet[-1] + gap, -(2**31), 2**31 - 1))
        one, two, three = gap, one, two
    return alphabet


@dataclass(frozen=True)
class Mix:
    backs: list[int]
    weights: list[int]
    offset: int

    def at(self, t: int, levels: list[list[int]]) -> tuple[int, int]:
        """Derived leads: mix[t], and what its rounding dropped, in 16ths, from all earlier channels' `levels`."""
        total = (self.offset + 8) << 16
        for back, weight in zip(self.backs, self.weights, strict=True):
            total += weight * levels[-back][t]
        return s32(total >> 20), (total >> 16 & 15) - 8


def read_mix(coder: Coder, channel: int) -> Mix | None:
    """None if the channel is not mixed."""
    mixed = within(coder.natural("mix size"), 0, min(channel, 8))
    if mixed == 0:
        return None
    backs = [within(coder.natural("back"), 1, channel) for _ in range(mixed)]
    shift = within(coder.natural("mix shift"), 0, 20)
    weights = [within(coder.integer("mix weight") << shift, -(2**28), 2**28) for _ in range(mixed)]
    return Mix(backs, weights, within(coder.integer("mix offset"), -(2**40), 2**40))


@dataclass(frozen=True)
class Window:
    back: int
    track: int
    offset: int


class Plan:
    """The parameters of one channel."""

    def __init__(self, coder: Coder, n: int, channel: int) -> None:
        natural, integer = coder.natural, coder.integer
        self.alphabet = read_alphabet(coder, n)
        self.mix = read_mix(coder, channel)
        if self.mix:
            self.exponent, self.memory = 4, 0
        else:
            self.first = within(integer("level"), -(2**31), 2**31 - 1)
            self.exponent = 4 - within(natural("exponent"), 0, 24)
            self.memory = within(natural("memory"), 0, 256)
        self.guide = within(natural("guide"), 0, channel)
        self.w = [within(natural("scale weight", k), 0, 65536) for k in range(6)]

        self.windows: list[Window] = []
        back = 0
        for _ in range(within(natural("window count"), 0, 64)):
            back = within(back + natural("window back"), 0, channel)
            track = within(natural("window track"), 0, 1)
            same = self.windows and (back, track) == (self.windows[-1].back, self.windows[-1].track)
            base = self.windows[-1].offset if same else 0
            offset = base + integer("window offset", base != 0, back != 0)
            self.windows.append(Window(back, track, within(offset, -512, -10 if back == track == 0 else 504)))

        self.thresholds: list[int] = []
        for _ in range(within(natural("set count"), 0, 15)):
            last = self.thresholds[-1] if self.thresholds else 0
            self.thresholds.append(last + within(natural("threshold"), 1, 255))
        self.precision = within(natural("precision"), 0, 14)
        self.C: list[list[int]] = [[] for _ in range(len(self.thresholds) + 1)]
        for c in self.C:
            for k in range(2 + 8 * len(self.windows)):
                nearby = min(bits(abs(c[k - 1]) + abs(c[k - 2])), 6) if k > 1 else 7
                c.append(within(integer("coefficient", nearby), -32767, 32767))


@dataclass
class Table:
    due: int = 0
    interval: int = 0
    count: list[int] = field(default_factory=list)
    start: list[int] = field(default_factory=list)


class Residuals:
    """The two rANS states and their tables."""

    def __init__(self, data: bytes, tokens: int) -> None:
        self.words = Fields(data)
        self.tokens = tokens
        self.tables = [Table() for _ in range(160)]
        self.x = (self.words.unsigned(32) << 32) + self.words.unsigned(32)
        self.y = (self.words.unsigned(32) << 32) + self.words.unsigned(32)

    def finish(self) -> None:
        require(self.x == self.y == 2**32, "the residuals end in the wrong state")
        self.words.finish()

    def refill(self) -> None:
        if self.x < 2**32:
            self.x = (self.x << 32) + self.words.unsigned(32)

    def residual(self, context: int) -> int:
        table = self.tables[context]
        if table.due == 0:
            rebuild(table, context, self.tokens)
        slot = self.x & 65535
        token = bisect_right(table.start, slot) - 1  # start[token] <= slot < start[token + 1]
        self.x = (table.start[token + 1] - table.start[token]) * (self.x >> 16) + slot - table.start[token]
        self.refill()
        table.count[token] += 256
        table.due -= 1
        if token < 32:
            folded = token
        else:
            extra = 3 + (token - 32) // 4
            folded = ((4 + (token & 3)) << extra) + self.x % (1 << extra)
            self.x >>= extra
            self.refill()
        self.x, self.y = self.y, self.x
        return folded


def rebuild(table: Table, context: int, tokens: int) -> None:
    if table.interval == 0:
        table.count = prior(context, tokens)
    table.due = table.interval = clamp(2 * table.interval, 16, 1024)
    total = sum(table.count)
    ratio = ((65536 - tokens) << 32) // total
    table.start = [0] * tokens + [65536]
    for token in range(tokens - 1, 0, -1):
        table.start[token] = table.start[token + 1] - 1 - (table.count[token] * ratio >> 32)
    if total > 2**22:
        table.count = [(count + 1) >> 1 for count in table.count]


def prior(context: int, tokens: int) -> list[int]:
    width = 3 * max((9 + 2 * (context & 3)) * 2.0 ** ((context >> 2) - 7) - 0.25, 0.0) + 0.5
    share, total = [], 0.0
    for token in range(tokens):
        span, size = 1.0, float((token + 1) >> 1)
        if token >= 32:
            span = 2.0 ** (3 + (token - 32) // 4)
            size = (4.5 + (token & 3)) * span / 2
        q = 1 + (size / width) * (size / width)
        share.append(span / ((q * q) * (q * q)))
        total += share[token]
    return [1 + floor(share[token] / total * 24576) for token in range(tokens)]


class Track(dict[int, int]):
    """Integers at any index, 0 until they are set."""

    def __missing__(self, index: int) -> int:
        return 0


@dataclass
class BeatClass:
    seen: int = 0
    shape: Track = field(default_factory=Track)
    profile: dict[int, int] = field(default_factory=dict)


class Channel:
    """The decoding of one channel, and what it leaves for later ones."""

    def __init__(self, plan: Plan, residuals: Residuals, n: int, earlier: list["Channel"]) -> None:
        self.plan, self.residuals, self.n = plan, residuals, n
        self.earlier = [self, *reversed(earlier)]  # indexed by `back`
        self.deviation, self.template, self.folded = Track(), Track(), Track()
        self.value, self.feature, self.level = [0] * n, [0] * n, [0] * n
        self.fast = self.slow = 256

    def samples(self, grid: Grid) -> list[int]:
        plan, n = self.plan, self.n
        mix = [0] * n
        if plan.mix:
            levels = [channel.level for channel in reversed(self.earlier[1:])]
            for t in range(n):
                mix[t], self.template[t] = plan.mix.at(t, levels)

        if plan.memory == 0 or grid.count == 0:
            for t in range(n):
                self.decode(t)
        else:
            self.decode_beats(grid)

        for t in range(n):
            if plan.mix:
                self.level[t] = s32(self.value[t] + mix[t])
            else:
                self.level[t] = s32((self.level[t - 1] if t else plan.first) + self.value[t])
        if plan.alphabet:
            return [plan.alphabet[within(level, 0, len(plan.alphabet) - 1)] for level in self.level]
        return self.level

    def decode(self, t: int, profile: int | None = None) -> None:
        plan, w = self.plan, self.plan.w
        known = 2048 + 128 * w[5] + w[4] * abs(self.template[t])
        if profile is not None:
            known += w[2] * profile
        if plan.guide:
            g = self.earlier[plan.guide].folded
            known += 16 * w[3] * (g[t - 1] + 2 * g[t] + g[t + 1])
        scale = (w[0] * self.fast + (w[1] + (w[2] if profile is None else 0)) * self.slow + u32(known)) >> 9
        context = min(4 * (bits(scale) - 1) + (scale >> (bits(scale) - 3) & 3), 159) if scale >= 4 else 0
        self.folded[t] = f = self.residuals.residual(context)
        self.fast += ((f << 6) - self.fast) >> 2
        self.slow += ((f << 6) - self.slow) >> 5

        c = plan.C[sum(threshold <= context for threshold in plan.thresholds)]
        total = c[0] * self.deviation[t - 1] + c[1] * self.deviation[t - 2]
        for k, window in enumerate(plan.windows):
            source = self.earlier[window.back]
            entries = source.template if window.track else source.deviation
            total += sum(c[2 + 8 * k + j] * entries[t + window.offset + j] for j in range(8))
        exponent = plan.exponent
        halves = (s32(total) << 25) >> (24 + exponent + plan.precision)
        r = -(f + 1) // 2 if f & 1 else f // 2
        self.value[t] = value = s32((halves + 1) // 2 + r if halves & 1 else halves // 2 - r)

        self.feature[t] = clamp(value << exponent if exponent >= 0 else value >> -exponent, -16383, 16383)
        self.deviation[t] = self.feature[t] - self.template[t]

    def decode_beats(self, grid: Grid) -> None:
        centre, before, memory = grid.centre, grid.before, self.plan.memory
        classes: defaultdict[int, BeatClass] = defaultdict(BeatClass)

        def takeover(b: int) -> int:
            return centre[b] - (min(before, 3 * (centre[b] - centre[b - 1]) >> 3) if b else before)

        done = 0
        for b in range(grid.count):
            beat_class, m, q = classes[grid.kind[b]], centre[b], grid.quarter[b]
            start = max(0, takeover(b))
            stop = min(m + grid.after, takeover(b + 1) if b + 1 < grid.count else self.n)
            for t in range(done, start):
                self.decode(t)
            if beat_class.seen == 0:
                beat_class.profile = dict.fromkeys(range(-before, grid.after), min(self.slow, 65535 << 6))
            for t in range(start, stop):
                total = sum(TAPS[-q & 3][j] * beat_class.shape[t - m - (q > 0) - 2 + j] for j in range(6))
                self.template[t] = clamp((total + 8192) >> 14, -16383, 16383)
            for t in range(start, stop):
                self.decode(t, beat_class.profile[t - m])
            done = stop

            beat_class.seen = min(beat_class.seen + 1, memory)
            for t in range(start + 2, stop - 3):
                aligned = sum(TAPS[q][j] * self.feature[t - 2 + j] for j in range(6))
                beat_class.shape[t - m] += (aligned - (beat_class.shape[t - m] >> 2)) * (256 // beat_class.seen) >> 6
            for t in range(start, stop):
                miss = (min(self.folded[t], 65535) << 6) - beat_class.profile[t - m]
                beat_class.profile[t - m] += miss * (256 // min(beat_class.seen + 1, memory)) >> 8
        for t in range(done, self.n):
            self.decode(t)
