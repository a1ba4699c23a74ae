"""Finds the step of values that are a whole count times a scale with many digits, and are printed with fewer."""

from typing import NamedTuple

import numpy as np

from ecgzip.model.record import HIGHEST, Reals

_LEAST_EVIDENCE = 40  # nats: by chance, values would fit so well once in e to that power
_NARROWEST = 6  # times a value's doubt: a finer step would fit anything
_HALVINGS = 24


class Lattice(NamedTuple):
    gain: float
    baseline: float


def find_lattice(values: Reals, doubts: Reals) -> Lattice | None:
    """`values` are distinct and sorted, and each is within its doubt of the truth."""
    gaps, gap_doubts = np.diff(values), doubts[1:] + doubts[:-1]
    if not (is_real := gaps > 2 * gap_doubts).any():
        return None
    least = np.flatnonzero(is_real)[(gaps + gap_doubts)[is_real].argmin()]
    for steps in (1, 2, 3, 4):  # the closest two are one step apart, or a few
        step = _refined(gaps, gap_doubts, gaps[least] / steps, gap_doubts[least] / steps)
        evidence = np.log(np.maximum(step / (2 * doubts), 1))
        if step < _NARROWEST * doubts.max() or np.sort(evidence)[:-2].sum() < _LEAST_EVIDENCE:
            return None
        counts = np.concatenate([[0], np.cumsum(np.rint(gaps / step))])
        nearest = np.abs(values).argmin()
        counts += np.rint(values[nearest] / step) - counts[nearest]
        if np.abs(counts).max() <= HIGHEST and (lattice := _fitted(counts, values, doubts)):
            return lattice
    return None


def _refined(gaps: Reals, doubts: Reals, step: float, doubt: float) -> float:
    """Refine the step from wider and wider gaps, as the number of steps in each gap becomes certain."""
    for _ in range(8):
        counts = np.rint(gaps / step)
        if not (is_certain := (counts > 0) & (counts * doubt + doubts < 0.4 * step)).any():
            break
        weights = (counts / doubts)[is_certain] ** 2
        step = float(np.average((gaps / np.maximum(counts, 1))[is_certain], weights=weights))
        doubt = min(doubt, 2 / float(np.sqrt(weights.sum())))
    return step


def _fitted(counts: Reals, values: Reals, doubts: Reals) -> Lattice | None:
    """Within every value's doubt: through zero if that can be, and with as few digits as can be."""
    lows, highs, others = values - doubts, values + doubts, counts != 0
    ends = np.sort([lows[others] / counts[others], highs[others] / counts[others]], axis=0)
    if 0 < ends[0].max() <= ends[1].min() and (np.abs(values) <= doubts)[~others].all():
        step, has_offset = float(ends[0].max() + ends[1].min()) / 2, False
    else:
        step, has_offset = _roomiest_step(counts, lows, highs), True
    for digits in range(1, 18):
        for gain in (float(f"{1 / step:.{digits}g}"), 1 / float(f"{step:.{digits}g}")):
            offset = float((lows - counts / gain).max() + (highs - counts / gain).min()) / 2 if has_offset else 0.0
            if (np.abs(counts / gain + offset - values) <= doubts).all():
                return Lattice(gain, 0.0 - offset * gain)
    return None


def _roomiest_step(counts: Reals, lows: Reals, highs: Reals) -> float:
    """The one that leaves the most room for an offset. The room is concave in the step, so bisection finds it."""
    least, most = (lows[-1] - highs[0]) / (counts[-1] - counts[0]), (highs[-1] - lows[0]) / (counts[-1] - counts[0])
    for _ in range(_HALVINGS):
        step = (least + most) / 2
        grows = counts[(lows - counts * step).argmax()] > counts[(highs - counts * step).argmin()]
        least, most = (step, most) if grows else (least, step)
    return float(step)
