"""beat.md: payload 6."""

from bisect import bisect_right
from dataclasses import dataclass
from math import floor

from ..notation import LARGEST, bits, clamp, nearest, require, s32, sign, within
from .binary_coder import TAPS, Coder, Grid, read_grid

Bands = list[list[int]]  # the approximation, then the bands from the highest level to level 1


def step(code: int) -> float:
    return (256 + code % 256) * 2.0 ** (code // 256 - 24)


def decode(parameters: bytes, data: bytes, n: int, channels: int) -> list[list[int]]:
    require(parameters == b"", "the beat payload has parameters")
    coder = Coder(data)
    levels = within(coder.natural("levels"), 0, 14)
    grid = read_grid(coder, n)
    residual_state, component_state = BandState(coder, grid, with_beats=True), BandState(coder, grid, with_beats=False)
    L = grid.before + grid.after
    component_levels = max(0, bits(L) - 3)
    residual_code = component_code = 0
    previous = None
    samples: list[list[int]] = []
    for channel in range(channels):
        offset = within(coder.integer("offset"), -(2**44), 2**44)
        weights = [within(coder.integer("weight"), -4096, 4096) for _ in range(channel)]
        templates = []
        if grid.count and within(coder.natural("has templates"), 0, 1):
            room = 4 * n + 4 * L
            for k in range(max(grid.kind) + 1):
                members = grid.kind.count(k)
                component_count = within(coder.natural("component count"), 0, min(32, members, room // L))
                room -= component_count * L
                components, indices = [], None
                for _ in range(component_count):
                    component_code = within(component_code + 64 * coder.integer("component step"), 0, 14335)
                    indices = component_state.read_bands(L, component_levels, indices)
                    components.append(synthesise(indices, step(component_code)))
                if components:
                    templates.append((k, components, read_scores(coder, members, component_count - 1)))
        residual_code = within(residual_code + coder.integer("step"), 0, 14335)
        previous = residual_state.read_bands(n, levels, previous)
        residual = synthesise(previous, step(residual_code))
        corrections = read_corrections(coder, n)

        y = [float(offset)] * n
        for earlier, weight in enumerate(weights):
            for t in range(n):
                y[t] += samples[earlier][t] * (weight / 256)
        for k, components, scores in templates:
            add_beats(y, grid, k, components, scores)
        sample = [nearest(y[t] + residual[t]) for t in range(n)]
        for time, change in corrections:
            sample[time] = clamp(sample[time] + change, -LARGEST, LARGEST)
        samples.append(sample)
    coder.finish()
    return samples


def read_scores(coder: Coder, members: int, extras: int) -> list[list[int]]:
    persistence = [within(coder.natural("persistence"), 0, 8) for _ in range(extras)]
    recent = [0] * members
    score = [[0] * extras for _ in range(members)]
    for a in range(extras):
        last, usual = 0, 32
        for m in range(members):
            size = bits(usual >> 2)
            scale = max(0, 2 * size - 1 + (usual >> size & 1)) if size < 8 else 15
            miss = coder.integer("score", scale, min(3, recent[m] >> 3) if a else 1)
            last = score[m][a] = within(((last * persistence[a] + 4) >> 3) + miss, -(2**30), 2**30)
            recent[m] = (recent[m] + min(64, (256 * abs(miss) + 64) // (usual + 4))) >> 1
            usual += (16 * abs(miss) - usual + 4) >> 3
    return score


def read_corrections(coder: Coder, n: int) -> list[tuple[int, int]]:
    found, time, gap, negative = [], -1, 0, 0
    total = within(coder.natural("correction count"), 0, n)
    unit = within(coder.natural("correction unit"), 1, 2**32) if total else 0
    for _ in range(total):
        gap = coder.natural("correction gap", (gap > 0) + (gap > 7) + (gap > 63))
        time = within(time + gap + 1, 0, n - 1)
        negative ^= coder.adaptive("correction sign", min(gap, 7))
        size = within((1 + coder.natural("correction size")) * unit, 1, 2**34)
        found.append((time, -size if negative else size))
    return found


def add_beats(y: list[float], grid: Grid, k: int, components: list[list[float]], scores: list[list[int]]) -> None:
    """Adds the template of each beat of class k to y."""
    centre, before = grid.centre, grid.before
    L, fade = before + grid.after, before // 8

    def cut(b: int) -> int:
        return centre[b] - min(before - fade, 3 * (centre[b] - centre[b - 1]) >> 3)

    for m, b in enumerate(b for b in range(grid.count) if grid.kind[b] == k):
        shape = dict(enumerate(components[0]))
        for a, component in enumerate(components[1:]):
            for j in range(L):
                shape[j] += scores[m][a] * component[j]
        first, q = centre[b] - before, grid.quarter[b]
        rise = cut(b) - fade if b else first
        fall = min(first + L, cut(b + 1) + fade) if b + 1 < grid.count else first + L
        for t in range(max(rise, 0), min(fall, len(y))):
            value = 0.0
            for j in range(6):
                value += TAPS[-q & 3][j] / 64 * shape.get(t - first - (q > 0) - 2 + j, 0.0)
            y[t] += min(1.0, (min(t - rise, fall - 1 - t) + 0.5) * (1.0 / max(1, 2 * fade))) * value


def split(N: int, levels: int) -> Bands:
    """N zeros, in bands."""
    bands: Bands = []
    length = N
    while len(bands) < levels and length > 1:
        bands.insert(0, [0] * (length // 2))
        length -= length // 2
    return [[0] * length, *bands]


def synthesise(indices: Bands, unit: float) -> list[float]:
    """The signal whose coefficients are each size times `unit`."""
    signal, *bands = [[size * unit for size in band] for band in indices]
    for band in bands:
        low = [v * 0.869864451624781 for v in signal]
        high = [v * 1.149604398860241 for v in band]
        for update, predict in ((-0.443506852043971, -0.882911075530934), (0.052980118572961, 1.586134342059924)):
            for i in range(len(low)):
                low[i] += update * (high[max(i - 1, 0)] + high[min(i, len(high) - 1)])
            for i in range(len(high)):
                high[i] += predict * (low[i] + low[min(i + 1, len(low) - 1)])
        signal = [high[i // 2] if i % 2 else low[i // 2] for i in range(len(low) + len(high))]
    return signal


@dataclass
class Weight:
    odds: int
    uses: int = 0


class BandState:
    """Reads bands. The names of its models and cells begin with the state itself, so no other shares them."""

    def __init__(self, coder: Coder, grid: Grid, with_beats: bool) -> None:
        self.coder, self.grid = coder, grid
        self.origins = [centre - grid.before // 2 for centre in grid.centre] if with_beats else []
        self.W: dict[tuple[int, int, int], Weight] = {}

    def read_bands(self, N: int, levels: int, previous: Bands | None) -> Bands:
        bands = split(N, levels)
        last = change = 0
        for i in range(len(bands[0])):
            change = self.coder.integer(self, "approximation", min(bits(abs(change)), 7))
            last = bands[0][i] = within(last + change, -(2**29), 2**29)
        for k in range(1, len(bands)):
            if self.skewed("band"):
                self.read_band(bands[k], len(bands) - k, bands[k - 1] if k > 1 else [], previous[k] if previous else [])
        return bands

    def phase(self, level: int, i: int) -> int:
        time = (2 * i + 1) << (level - 1)
        b = bisect_right(self.origins, time) - 1  # the last beat whose origin is at most time
        if b < 0:
            return 0
        L = self.grid.before + self.grid.after
        return 64 * (self.grid.kind[b] > 0) + min(63, 1 + ((time - self.origins[b]) >> max(level, bits(L >> 6))))

    def read_band(self, q: list[int], level: int, above: list[int], other: list[int]) -> None:
        """Fills q. A band that is absent is empty."""
        M = len(q)
        i = recent = one = two = three = four = 0
        while i < M:
            if i % 8 == 0 and one == two == three == four == 0 and recent < 2048 and i + 8 <= M:
                active_nearby = any(above[i // 2 : i // 2 + 4]) or any(other[i : i + 8])
                if not self.skewed("group", level, self.phase(level, i), active_nearby, recent >= 256):
                    i, recent = i + 8, recent * 5 >> 3
                    continue
            parent = parent_neighbour = near = 0
            if above:
                parent = above[min(i // 2, len(above) - 1)]
                parent_neighbour = above[clamp(i // 2 + (1 if i % 2 else -1), 0, len(above) - 1)]
            if other:
                near = min(7, 2 * abs(other[i]) + (other[max(i - 1, 0)] != 0) + (other[min(i + 1, M - 1)] != 0))
            contexts = [
                12 * min(abs(one), 3) + 3 * min(abs(two), 3) + min(abs(three) + abs(four), 2),
                4 * min(abs(parent), 3) + min(abs(parent_neighbour), 3),
                near,
                bits(recent >> 6),
                level,
                128 * level + self.phase(level, i),  # the pair as one number: a phase is below 128
            ]
            size = 0
            while size < 3 and self.decide(size, contexts):
                size += 1
            if size == 3:
                size += self.coder.natural(self, "large", bits(min(127, (abs(one) + abs(two) + abs(parent)) >> 2)))
            if size:
                negative = self.skewed("sign", level, sign(one), sign(two), sign(parent if i % 2 else -parent))
                q[i] = within(-size if negative else size, -(2**29), 2**29)
            one, two, three, four = q[i], one, two, three
            recent += (min(size, 15) << 10) - ((recent + 15) >> 4)
            i += 1

    def skewed(self, *name: object) -> int:
        cell = self.coder.cells[(self, *name)]
        value = self.coder.bit(cell.p)
        step = 32768 // (cell.seen + 2)
        if value:
            cell.p += (65535 - cell.p) * step >> 15
        else:
            cell.p -= ((cell.p - 1) * step + 32767) >> 15
        cell.seen = min(cell.seen + 1, 255)
        return value

    def decide(self, d: int, contexts: list[int]) -> int:
        weights = [self.W.setdefault((d, j, v), Weight(first_odds(d, j, v))) for j, v in enumerate(contexts)]
        p = squash(clamp((s32(sum(weight.odds for weight in weights)) >> 10) + 512, 0, 1023))
        value = self.coder.bit(p)
        error = ((value << 16) - p) >> 4
        for weight in weights:
            weight.odds += (error * (6000 // (weight.uses + 12) + 3) + 32) >> 6
            weight.uses = min(weight.uses + 1, 255)
        return value


def first_odds(d: int, j: int, v: int) -> int:
    return [
        24576 * (v // 12 + v // 3 % 4 + v % 3 // 2),
        16384 * (v // 4 + v % 4 // 2),
        6144 * v,
        16384 * (v - 5),
        -122880 - 65536 * d,
        0,
    ][j]


def squash(k: int) -> int:
    g = 1 + (k - 511.5) / 16384
    for _ in range(8):
        g *= g
    return floor(65536 * g / (1 + g))
