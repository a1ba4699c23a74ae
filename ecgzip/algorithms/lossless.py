"""Lossless coding: chooses, for each channel, the predictor that payloads/predictive.py describes.

A sample is predicted from its own past, from a running template of its beat, and from earlier channels.
Coefficients come from least squares weighted by the local scale, which is what the residuals' cost follows.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ecgzip.algorithms.clustering import aligned_beats
from ecgzip.algorithms.levels import find_alphabet, find_mixes
from ecgzip.algorithms.regression import scale_features, select_and_solve, weighted_rows
from ecgzip.algorithms.task import Task
from ecgzip.payloads import Part, predictive
from ecgzip.payloads.beat_grid import NO_BEATS, Beats
from ecgzip.payloads.predictor import MARGIN, SURPRISE, TEMPLATE, Predictor, Tracks, Window
from ecgzip.payloads.residuals import ChannelPass
from ecgzip.records.model import Samples


@dataclass(frozen=True)
class Effort:
    classes: int  # of beats; 0 for no templates
    history: int  # windows of a channel's own past
    references: int  # earlier channels that it draws on
    reference_history: int  # windows of each of those
    sets: int  # of coefficients, for quiet and for busy stretches
    rows: int  # samples that a fit looks at
    rounds: int  # of fitting, each with the scales that the one before left
    memory: int = 24
    least_gain: float = 0.01


_EFFORTS = {
    "fast": Effort(0, 2, 2, 1, 1, 1 << 13, 0),
    "default": Effort(8, 4, 7, 1, 3, 1 << 15, 1),
    "best": Effort(16, 8, 11, 2, 8, 1 << 19, 3),
}
_BEFORE, _AFTER = 0.25, 0.6  # s of a template around its beat
_COEFFICIENT_BITS = 7.0  # about what one costs
_SAMPLES_PER_SET = 6000
_ROWS_AT_ONCE = 2048  # float32 sums stay precise, and the rows stay in the cache
P = {}


def encode(task: Task) -> list[Part]:
    return [encode_channels([lead.samples for lead in task.leads], task.leads[0].rate, task.effort)]


def encode_channels(channels: list[Samples], rate: float, effort_name: str) -> Part:
    effort = _EFFORTS[effort_name]
    alphabets, levels = map(list, zip(*map(find_alphabet, channels), strict=True))
    mixes = find_mixes(levels)
    beats = NO_BEATS
    if effort.classes:
        free = [level for level, mix in zip(levels, mixes, strict=True) if not mix]
        positions, classes = aligned_beats(free, rate, effort.classes, effort.least_gain)
        if len(positions) > 2:
            beats = Beats(positions, classes, round(_BEFORE * rate), round(_AFTER * rate))

    predictors: list[Predictor] = []
    tracks: list[Tracks] = []
    for number, (level, mix) in enumerate(zip(levels, mixes, strict=True)):
        predictor, own = Predictor(alphabets[number], mix), Tracks.blank(len(level))
        backs = [back for back in range(1, number + 1) if not mixes[number - back]]
        if mix:
            base, own.template[MARGIN:-MARGIN] = mix.apply(levels[:number])
            values, predictor.exponent = level - base, 4
            predictor.guide = int(mixes[number - 1] is not None)
            windows = [Window(0, SURPRISE, -10), Window(0, TEMPLATE, -7)]
            windows += [Window(back, SURPRISE, -5) for back in range(1, min(number, 3) + 1) if mixes[number - back]]
        else:
            values = np.diff(level, prepend=level[:1])
            predictor.first, predictor.exponent = int(level[0]), _exponent(values)
            predictor.memory = effort.memory if len(beats.positions) else 0
            predictor.guide = backs[0] if backs else 0
            windows = _windows(effort, backs, bool(predictor.memory), len(level))
        predictors.append(_fitted(values, predictor, windows, own, tracks, beats, effort))
        tracks.append(own)
    return predictive.encode(beats, predictors, tracks)


def _exponent(values: Samples) -> int:
    """The largest that keeps features within 13 bits; but rare jumps may saturate rather than blunt the rest."""
    fitting = 13 - max(int(values.max()), -int(values.min())).bit_length()
    if fitting < 2:
        typical = np.abs(values[:: max(1, len(values) // 4096)].astype(np.float64)).mean()
        fitting = max(fitting, min(2, 7 - int(typical).bit_length()))
    return min(fitting, 4)


def _windows(effort: Effort, backs: list[int], templated: bool, samples: int) -> list[Window]:
    long = samples > 20_000  # short channels cannot pay for many coefficients
    windows = [Window(0, SURPRISE, -10 - 8 * k) for k in range(effort.history if long else min(effort.history, 3))]
    windows += [Window(0, TEMPLATE, -5)] * templated
    for back in backs[: effort.references]:
        windows += [Window(back, SURPRISE, -5 - 8 * k) for k in range(effort.reference_history if long else 1)]
        windows += [Window(back, TEMPLATE, -4)] * (templated and long and effort.reference_history > 1)
    return windows


def _fitted(
    values: Samples, predictor: Predictor, windows: list[Window], own: Tracks, earlier: list[Tracks], beats: Beats, effort: Effort
) -> Predictor:
    """The predictor with its coefficients and scale weights, and `own` filled by a pass with it."""
    count = len(values)
    times = _spread(count, effort.rows)

    def run(predict: bool = True) -> None:
        if predictor.memory:
            own.template[:] = 0  # a window may look past the beats that a decoder has laid so far
        ChannelPass(values, predictor, own, earlier).run(beats, predictor.memory, None, predict)

    run(predict=False)
    first = _spread(count, 4096) if effort.rounds else times
    nearby = own.surprise[MARGIN + first[:, None] + np.arange(-4, 4)].astype(np.float32)
    roughness = np.abs(np.diff(nearby)).mean(axis=1)
    weights = 1 / (roughness + 0.3 * roughness.mean() + 2.0 ** max(predictor.exponent - 1, 0))
    predictor = _with_coefficients(predictor, windows, own, earlier, [(first, weights.astype(np.float32))], count / len(first))
    if predictor.memory:
        predictor.scale_weights = [20, 20, 24, 0, 0, 0]
    run()
    for _ in range(effort.rounds if count > 20_000 or effort.rounds > 1 or P.get("short") else 0):
        predictor.scale_weights, scales = _scale_weights(own, earlier, predictor, times)
        contexts = np.floor(4 * np.log2(scales / 8 + 4) - 0.17).astype(np.int64)
        sets = max(1, min(effort.sets, count // _SAMPLES_PER_SET))
        shares = 1 - (1 - np.arange(1, sets) / sets) ** 1.5
        predictor.thresholds = np.unique(np.sort(contexts)[(shares * len(times)).astype(int)] + 1).tolist()
        member = np.searchsorted(predictor.thresholds, contexts, "right")
        sizes = own.folded[1 + times].view(np.uint32) * 64.0
        weights = (128 / np.sqrt((scales + 32) ** 2 + P.get("rob", 0.1) * sizes**2)).astype(np.float32)
        groups = [(times[member == k], weights[member == k]) for k in range(len(predictor.thresholds) + 1)]
        predictor = _with_coefficients(predictor, windows, own, earlier, groups, count / len(times))
        run()
    return predictor


def _spread(count: int, most: int) -> NDArray[np.int64]:
    """Up to `most` times, with a step that does not keep time with mains hum or the beat."""
    if count <= most:
        return np.arange(count)
    index = np.arange(most)
    return ((index + index * 0.6180339887 % 1) * (count / most)).astype(np.int64)


def _with_coefficients(
    predictor: Predictor,
    windows: list[Window],
    own: Tracks,
    earlier: list[Tracks],
    groups: list[tuple[NDArray[np.int64], NDArray[np.float32]]],
    samples_per_row: float,
) -> Predictor:
    """A set of coefficients for each group of weighted times. Windows that none of them uses are dropped."""
    tracks, offsets = [window.track_of(own, earlier) for window in windows], [window.offset for window in windows]
    size = 8 * len(windows) + 3
    precision = min(10, max(5, round(0.5 * math.log2(len(own.habit) / len(groups)) + P.get("prec", 0))))
    rows = []
    for times, weights in groups:
        covariance = np.zeros((size, size))
        for at in range(0, len(times), _ROWS_AT_ONCE):
            lot = weighted_rows(tracks, offsets, own.surprise, times[at : at + _ROWS_AT_ONCE], weights[at : at + _ROWS_AT_ONCE])
            covariance += lot.T @ lot
        rounding = 0.02 * 4.0**predictor.exponent * float(weights @ weights)
        observed = len(times) + 1
        rows.append(select_and_solve(covariance, observed * samples_per_row, observed, rounding, precision, P.get("price", _COEFFICIENT_BITS))[0])
    table = np.array(rows)
    for number, window in enumerate(windows):
        if window[:2] == (0, TEMPLATE):  # the fit was of the surprise, so the template itself is still to be added
            table[:, 2 + 8 * number - window.offset] += 1 << precision
    used = table[:, 2:].reshape(len(rows), -1, 8).any(axis=(0, 2))
    kept = [window for window, needed in zip(windows, used, strict=True) if needed]
    return replace(predictor, windows=kept, precision=precision, coefficients=table[:, np.append([True, True], np.repeat(used, 8))])


def _scale_weights(own: Tracks, earlier: list[Tracks], predictor: Predictor, times: NDArray[np.int64]) -> tuple[list[int], NDArray[np.float32]]:
    """The weights under which the last pass's residuals are likeliest, and the scales that they give at `times`."""
    features = scale_features(own, earlier[-predictor.guide].folded if predictor.guide else None, times)
    stride = max(1, len(times) // 8192)
    some, sizes = features[::stride], own.folded[1 + times[::stride]].view(np.uint32).astype(np.float32) * 64
    means = some.mean(axis=0)
    weights = (np.array([0.25, 0.25, 0.3, 0.1, 0.05, 0.05], np.float32) * sizes.mean() / np.maximum(means, 1e-3)) * (means > 0)
    for _ in range(P.get("it", 12)):  # the multiplicative update for an exponential distribution
        inverse = 1 / (some @ weights + 4)
        weights *= (((sizes + 4) * inverse * inverse) @ some / (inverse @ some + 1e-20)) ** 1.5
    whole = np.clip(np.rint(weights * 64), 0, 1 << 16)
    return whole.astype(int).tolist(), features @ (whole / 64).astype(np.float32)
