"""Lanes parts with random parameters, from all over the ranges that the spec allows, as no fit would choose them."""

import numpy as np

from ecgzip.algorithms.lossless.table_choice import choose_tables
from ecgzip.payloads.binary_coder.beat_grid import Beats
from ecgzip.payloads.lanes.layout import Layout
from ecgzip.payloads.lanes.model import Model
from ecgzip.payloads.lanes.passes import Passes
from ecgzip.payloads.lanes.predictor import Grid, Predictor, Ramp, ScaleWeights, Templates, Window
from ecgzip.payloads.lanes.writing import write_part
from ecgzip.payloads.predictive.mixing import Mix


def random_part(channels, rng, stretches, strands, wild=True):
    """With `wild`, numbers also lie at the ends of their ranges; without, they are such as predict a little."""
    count = len(channels[0])
    model, grid, levels = Model(Layout(count, stretches, strands), len(channels)), _grid(count, rng), []
    model.set_grid(grid)
    for number, samples in enumerate(channels):
        predictor, level = _predictor(number, grid, rng, wild), samples
        if rng.random() < 0.3:
            predictor.alphabet, level = np.unique(samples, return_inverse=True)
        model.set_predictor(number, predictor)
        levels.append(level.astype(np.int32))
    passes = Passes(model, levels)
    passes.run_all()
    choose_tables(passes)
    return write_part(passes, channels)


def _grid(count, rng):
    beats = rng.integers(0, count // 40 + 1)
    if not beats:
        return Grid()
    classes, before, after, cell = (int(rng.integers(low, high)) for low, high in ((1, 5), (0, 30), (1, 40), (1, 9)))
    positions = np.sort(rng.choice(4 * count, beats, replace=False)).astype(np.int64)
    return Grid(Beats(positions, rng.integers(0, classes, beats), before, after), classes, cell)


def _predictor(channel, grid, rng, wild):
    def between(low, high, tame=None):
        if not wild and tame:
            low, high = tame
        return int(rng.choice([low, high, rng.integers(low, high + 1), rng.integers(low, high + 1)]))

    def several(shape, *limits):
        return np.array([between(*limits) for _ in range(np.prod(shape))], np.int64).reshape(shape)

    new = Predictor(usual=between(0, 159, (30, 110)), opening=between(0, 191, (120, 140)))
    new.weights = ScaleWeights(*several(5, 0, 191, (95, 115)).tolist(), between(0, 191, (90, 100)) if channel else 0)
    new.guide = between(1, channel) if new.weights.guide else 0
    new.grain, new.precision = between(0, 11, (0, 1)), between(0, 14, (11, 14))
    new.hum_period, new.hum_memory = between(4, 64) * between(0, 1), between(1, 8)
    new.ramps = [
        Ramp(low, low + between(1, 143, (3, 20))) for low in (new.usual + several(between(0, 3), -30, 9)).tolist()
    ]
    if channel and rng.random() < 0.3:
        backs = several(between(1, min(channel, 8)), 1, channel).tolist()
        new.mix = Mix(
            backs, several(len(backs), -(2**28), 2**28, (0, 2**19)).tolist(), between(-(2**40), 2**40, (0, 99))
        )
    elif grid.classes and rng.random() < 0.8:
        new.templates = Templates(
            several(4, -1023, 1023, (-12, 12)),
            several(grid.classes, 0, 63, (30, 45)),
            np.append(0, several(grid.classes - 1, 0, 1)).astype(np.int64),
            several((grid.classes, grid.cells), 0, 159, (new.usual - 5, new.usual + 5)),
            several((grid.classes, grid.beats.length), -32768, 32768, (-9, 9)),
        )
    taps = set()
    for _ in range(between(0, 256, (5, 12))):
        back = between(0, channel)
        track = between(0, 1) if back else 2 * between(0, bool(new.hum_period))
        taps.add((between(0, len(new.ramps)), back, track, between(-128, 16 if back else -4 if track else -1)))
    ordered = sorted(taps, key=lambda tap: (tap[0], -tap[1], -tap[2], tap[3]))
    new.taps = np.array([(*tap, between(-32767, 32767, (-600, 600))) for tap in ordered], np.int64).reshape(-1, 5)
    for _ in range(between(0, 3, (1, 2))):
        back = between(0, channel)
        end = 17 if back else 0
        offset = between(-128, end - 1, (-4, end - 1))
        new.windows.append(Window(back, offset, between(1, min(40, end - offset)), between(1, 96, (50, 80))))
    return new
