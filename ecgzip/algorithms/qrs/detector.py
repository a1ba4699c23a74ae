"""Finds R peaks, for the methods that work beat by beat. They stay correct if it is wrong.

The QRS band's envelope is judged against the levels and the rhythm on both sides of each peak, which
a compressor, unlike a monitor, is free to look at.
"""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ecgzip.algorithms.qrs.envelope import envelope_of
from ecgzip.model.record import Samples

Times = NDArray[np.int64]
Floats = NDArray[np.float32]

LOWEST_RATE, HIGHEST_RATE = 50, 20_000  # outside these no beats are looked for
_WORKING_RATE = 120  # Hz: enough for the QRS band, and a third of the work at 360 Hz
_REFRACTORY = 0.22  # s
_T_WAVE = 0.38  # s after a beat in which a much weaker peak is its T wave
_LEVEL_WINDOW = 2.0  # s: nearly always holds a beat
_THRESHOLD, _SEARCH_BACK = 0.3, 0.08  # of the way from the noise level to the beats' level
_QRS_REACH = 0.07  # s from a complex's centre within which its R peak lies
_OTHER_POLARITY = 0.4  # what a deflection against the record's usual direction counts
_LEVEL_REACH, _RHYTHM_REACH = 4, 8  # windows, and intervals, on each side that a usual one is the median of
_LEAST_CONTRAST = 0.2  # of the beats' level, where the noise reaches up to it
_T_WAVE_HEIGHT = 0.5  # of its beat's, at most: a T wave is slow, so little of it passes the filter
_ORDINARY_INTERVAL, _LONG_INTERVAL = 1.25, 1.5  # times the usual one: at most, and where a beat may be missing
_WEAKER = 0.9  # than both neighbours: a real beat between two others is as tall as they are
_WEAK_BEAT_NOISE = 2  # times the noise level, which even a weak beat exceeds
_P_WAVE = 0.3  # s before a beat in which a weak peak is its P wave
_FEWEST_FOR_RHYTHM = 5  # beats


def detect_beats(channels: Sequence[Samples], rate: float) -> Times:
    """The centre of each QRS complex, judged from all the channels together."""
    if not LOWEST_RATE <= rate <= HIGHEST_RATE or len(channels[0]) < rate:
        return np.empty(0, np.int64)
    factor = max(1, round(rate / _WORKING_RATE))
    envelope = envelope_of(channels, factor, rate / factor)
    return _choose(envelope, rate / factor) * factor + factor // 2


def r_peaks(samples: Samples, rate: float) -> Times:
    """Each beat's largest deflection, in the record's usual direction unless the other is far larger."""
    centres = detect_beats([samples], rate)
    if not len(centres):
        return centres
    reach = round(_QRS_REACH * rate)
    times = np.clip(centres[:, None] + np.arange(-reach, reach + 1), 0, len(samples) - 1)
    around = samples[times].astype(np.float64)
    around -= (around[:, :1] + around[:, -1:]) / 2
    if np.median(around.max(axis=1) + around.min(axis=1)) < 0:
        around = -around
    return np.unique(times[np.arange(len(times)), np.maximum(around, -_OTHER_POLARITY * around).argmax(axis=1)])


def interval_edges(samples: Samples, rate: float, longest: int) -> Times:
    """The first sample, the R peaks and the last sample, with longer intervals cut into equal parts."""
    return subdivided(np.unique(np.concatenate([[0, len(samples) - 1], r_peaks(samples, rate)])), longest)


def subdivided(times: NDArray[np.integer], longest: int) -> Times:
    """The times, with more spread evenly where they are over `longest` apart."""
    spans = np.diff(times).astype(np.int64)
    pieces = -(-spans // longest)
    numbers = np.arange(pieces.sum()) - np.repeat(np.cumsum(pieces) - pieces, pieces)
    inner = np.repeat(times[:-1], pieces) + np.repeat(spans, pieces) * numbers // np.repeat(pieces, pieces)
    return np.append(inner, times[-1])


def _running_median(values: NDArray[np.number], reach: int) -> NDArray[np.number]:
    padded = values[
        np.abs(len(values) - 1 - np.abs(len(values) - 1 - np.abs(np.arange(-reach, len(values) + reach)))) % len(values)
    ]
    return np.sort(sliding_window_view(padded, 2 * reach + 1), axis=1)[:, reach]


def _choose(envelope: Floats, rate: float) -> Times:
    times = np.flatnonzero((envelope[1:-1] > envelope[:-2]) & (envelope[1:-1] >= envelope[2:])) + 1
    heights = envelope[times]
    tallest = np.ones(len(times), bool)
    for step in range(1, 4):
        near = times[step:] - times[:-step] < _REFRACTORY * rate
        tallest[step:] &= ~(near & (heights[:-step] >= heights[step:]))
        tallest[:-step] &= ~(near & (heights[step:] > heights[:-step]))
    times, heights = times[tallest], heights[tallest]

    width = min(round(_LEVEL_WINDOW * rate), len(envelope))
    windows = envelope[: len(envelope) // width * width].reshape(-1, width)
    window_numbers = np.minimum(times // width, len(windows) - 1)
    level = _running_median(windows.max(axis=1), _LEVEL_REACH)[window_numbers]
    # Of every fourth value of a window, the one that two fifths lie below: between the beats at any heart rate.
    noise = _running_median(np.sort(windows[:, ::4], axis=1)[:, width // 10], 1)[window_numbers]
    strength = (heights - noise) / np.maximum(level - noise, _LEAST_CONTRAST * level + 1e-3)

    chosen = strength > _THRESHOLD
    beats = np.flatnonzero(chosen)
    chosen[beats[1:]] &= (np.diff(times[beats]) > _T_WAVE * rate) | (
        heights[beats[1:]] > _T_WAVE_HEIGHT * heights[beats[:-1]]
    )
    for _ in range(2):
        _drop_extras(times, heights, chosen)
    for _ in range(3):
        _search_back(times, np.where(heights > _WEAK_BEAT_NOISE * noise, strength, 0), chosen, rate)
    return times[chosen]


def _drop_extras(times: Times, heights: Floats, chosen: NDArray[np.bool_]) -> None:
    """A peak that splits an ordinary interval, and is weaker than its neighbours, is noise."""
    beats = np.flatnonzero(chosen)
    if len(beats) < _FEWEST_FOR_RHYTHM:
        return
    usual = _running_median(np.diff(times[beats]), _RHYTHM_REACH)[1:]
    before, middle, after = beats[:-2], beats[1:-1], beats[2:]
    splits = times[after] - times[before] < _ORDINARY_INTERVAL * usual
    chosen[middle[splits & (heights[middle] < _WEAKER * np.minimum(heights[before], heights[after]))]] = False


def _search_back(times: Times, strength: Floats, chosen: NDArray[np.bool_], rate: float) -> None:
    """In an interval far longer than those around it, the strongest peak is a weak beat."""
    beats = np.flatnonzero(chosen)
    if len(beats) < _FEWEST_FOR_RHYTHM:
        return
    intervals = np.diff(times[beats])
    for gap in np.flatnonzero(intervals > _LONG_INTERVAL * _running_median(intervals, _RHYTHM_REACH)):
        inside = np.arange(beats[gap] + 1, beats[gap + 1])
        clear = (times[inside] - times[beats[gap]] > _T_WAVE * rate) & (
            times[beats[gap + 1]] - times[inside] > _P_WAVE * rate
        )
        if clear.any() and strength[best := inside[clear][strength[inside[clear]].argmax()]] > _SEARCH_BACK:
            chosen[best] = True
