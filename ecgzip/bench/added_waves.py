"""Whether a method invents or erases waves: it codes a lead to which a pacing spike and a P wave were added.

Each is added to all but a few beats, as a pacemaker that fails would, and stands alone between a few others, as in a
heart block. It shares no code with the encoder's guard, which it is there to judge.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ecgzip.algorithms.task import Lead
from ecgzip.bench.beats import Times
from ecgzip.model.record import HIGHEST, Reals, Samples

COUNTS = ("absent_waves", "invented_waves", "lone_waves", "erased_waves")

_FEW, _RARITY = 12, 8  # beats of each kind at most, and one in so many at most
_LONE_AT, _LONE_ROOM = 0.55, 0.6  # the share of an R-R interval where a lone wave lies, and the seconds that it needs
_MARGIN = 0.5  # s from the lead's ends
_RMS_TIMES, _VARIATION_TIMES = 5, 4  # from which a wave stands out
_MOST_INVENTED, _LEAST_KEPT = 1 / 3, 1 / 2


class _Wave(NamedTuple):
    millivolts: float
    seconds: float  # its width; 0 is one sample
    ahead: float  # s from its centre to the R peak


_WAVES = (_Wave(0.35, 0, 0.075), _Wave(0.16, 0.1, 0.17))


class _Places(NamedTuple):
    shape: Reals  # in ADC units
    starts: Times
    variation: float  # from beat to beat at such places, before anything was added


class AddedWaves:
    def __init__(self, lead: Lead, beats: Times) -> None:
        self._lead, margin = lead, _MARGIN * lead.rate + 3
        beats = beats[(beats > margin) & (beats < len(lead.samples) - margin)]
        intervals, marked = np.diff(beats), lead.samples.astype(np.float64)
        between = (beats[:-1] + np.rint(_LONE_AT * intervals).astype(np.int64))[intervals >= _LONE_ROOM * lead.rate]
        self._absent: list[_Places] = []
        self._lone: list[_Places] = []
        for number, wave in enumerate(_WAVES):
            length = max(1, round(wave.seconds * lead.rate))
            shape = wave.millivolts * lead.adc_per_millivolt * np.hanning(length + 2)[1:-1]
            starts, lone_starts = beats - round(wave.ahead * lead.rate) - length // 2, between - length // 2
            absent, lone = _few(len(starts), 2 * number), _few(len(between), 2 * number + 1)
            for wave_starts in (np.delete(starts, absent), lone_starts[lone]):
                np.add.at(marked, wave_starts[:, None] + np.arange(length), np.tile(shape, (len(wave_starts), 1)))
            self._absent.append(_Places(shape, starts[absent], _variation(lead.samples, shape, starts)))
            self._lone.append(_Places(shape, lone_starts[lone], _variation(lead.samples, shape, lone_starts)))
        self._marked = np.clip(np.rint(marked), -HIGHEST, HIGHEST).astype(np.int32)

    def counts(self, round_trip: Callable[[Lead], Samples]) -> dict[str, int]:
        """Of the waves that stand out at the error which the method makes."""
        error = round_trip(replace(self._lead, samples=self._marked)) - self._marked.astype(np.float64)
        rms = float(np.sqrt(np.mean(error**2)))

        def changes(kinds: list[_Places]) -> Reals:
            tall = [
                kind for kind in kinds if kind.shape.max() >= max(_RMS_TIMES * rms, _VARIATION_TIMES * kind.variation)
            ]
            return np.concatenate([np.empty(0), *(_heights(error, kind.shape, kind.starts) for kind in tall)])

        painted, kept = changes(self._absent), 1 + changes(self._lone)
        found = len(painted), (painted > _MOST_INVENTED).sum(), len(kept), (kept < _LEAST_KEPT).sum()
        return dict(zip(COUNTS, map(int, found), strict=True))


def _few(count: int, turn: int) -> Times:
    """Evenly spread numbers below `count`, other ones for each of four turns."""
    few = min(_FEW, count // _RARITY)
    return ((np.arange(few) + (turn + 0.5) / 4) * count / max(few, 1)).astype(np.int64)


def _heights(signal: Reals | Samples, shape: Reals, starts: Times) -> Reals:
    """How many times the shape the signal holds at each place, by least squares."""
    return signal[starts[:, None] + np.arange(len(shape))] @ shape / (shape @ shape)


def _variation(samples: Samples, shape: Reals, starts: Times) -> float:
    """Of the height of such a wave above what lies beside it, as a standard deviation from medians."""
    if not len(starts):
        return 0.0
    apart = max(len(shape), 3)
    beside = _heights(samples, shape, starts - apart) + _heights(samples, shape, starts + apart)
    heights = shape.max() * (_heights(samples, shape, starts) - beside / 2)
    return 1.4826 * float(np.median(np.abs(heights - np.median(heights))))
