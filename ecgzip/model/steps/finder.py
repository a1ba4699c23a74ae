"""The step of a column's values."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ecgzip.model.record import HIGHEST, INVALID, Reals, Samples
from ecgzip.model.steps.lattice import find_lattice
from ecgzip.model.steps.loops import on_steps, unseen

_MOST_DECIMALS = 12
_MOST_DISTINCT = 1 << 16
_MOST_STEPS_APART = 32  # of the closest two values, as where a coarse ADC was rescaled to 16 bits
_SETTLED = 1 << 13  # values after which most batches are on the step so far, and are not sorted any more
_DOUBLE, _SINGLE = 2.0**-50, 2.0**-23  # the noise that floating point leaves, as a share of a value
_SURE_DIGITS = 15  # that a double holds

Scaled = tuple[Samples | Reals, float]  # a column's values times a gain, and that gain


def decimals_of(values: Reals, least: int = 0, single: bool = False) -> int | None:
    """The fewest decimals that write every value, to the precision of a double or, if `single`, a float32."""
    for decimals in range(least, _MOST_DECIMALS + 1):
        if np.all(np.abs(values) < 2.0**53 / 10.0**decimals) and on_grid(values, 10.0**decimals, single).all():
            return decimals
    return None


def on_grid(values: Reals, gain: float, single: bool = False) -> np.ndarray:
    """Which values are whole steps, apart from the noise that floating point leaves in their last digit."""
    return np.abs(np.rint(values * gain) / gain - values) <= np.abs(values) * (_SINGLE if single else _DOUBLE)


@dataclass(frozen=True)
class Step:
    """A value is (sample - baseline) / gain, within `relative` times itself plus `absolute`.

    `single` values went through float32, and `printed` ones lost their last digits. Values between two steps are
    rounded if the user has `chosen` the step, or if they have none, and it is only `fine`.
    """

    gain: float
    kind: Literal["exact", "single", "printed", "chosen", "fine"] = "exact"
    baseline: float = 0.0
    relative: float = _DOUBLE
    absolute: float = 0.0

    @property
    def rounds(self) -> bool:
        return self.kind in ("chosen", "fine")


class StepFinder:
    """Reads one column's values in batches, and finds the coarsest step that reproduces them all."""

    def __init__(self, memory: int) -> None:
        self.low, self.high = math.inf, -math.inf
        self.valid = 0
        self._decimals: int | None = 0
        self._divisor = 0  # of the values times 10^decimals
        self._distinct: Reals = np.empty(0)
        self._seen = np.full(memory, np.nan)
        self._places = self._digits = 0  # the most that were printed

    def add(self, values: Reals, places: int, digits: int) -> Scaled:
        """Gives the values back, as samples of the step so far if they are that.

        `places` and `digits` are the most decimals and significant digits with which they were printed.
        """
        values = np.ascontiguousarray(values)
        if self._decimals is not None and self.valid >= _SETTLED:
            samples, too_large, off = on_steps(values, gain := self._decimal_gain(self._decimals), 0, _DOUBLE, 0)
            if too_large == off == len(values):
                self._add_samples(samples, gain)
                return samples, gain
        self._add_values(values, places, digits)
        return values, 1.0

    def _add_samples(self, samples: Samples, gain: float) -> None:
        valid = samples if samples.min(initial=0) != INVALID else samples[samples != INVALID]
        if len(valid):
            self.valid += len(valid)
            self.low, self.high = min(self.low, valid.min() / gain), max(self.high, valid.max() / gain)
            self._divisor = math.gcd(self._divisor, 10 ** (self._decimals or 0)) if self.largest else 0

    def _add_values(self, values: Reals, places: int, digits: int) -> None:
        values, valid = unseen(values, self._seen)
        self.valid += valid
        if 0 < len(self._distinct) < _MOST_DISTINCT:
            values = values[self._distinct.take(self._distinct.searchsorted(values), mode="clip") != values]
        if not len(values):
            return
        self.low, self.high = min(self.low, values.min()), max(self.high, values.max())
        self._places, self._digits = max(self._places, places), max(self._digits, digits)
        if len(self._distinct) < _MOST_DISTINCT:
            merged = np.sort(np.concatenate([self._distinct, values]))
            self._distinct = merged[np.diff(merged, prepend=-np.inf) > 0]
        if (before := self._decimals) is None or (self._divisor == 1 and places <= before and digits <= _SURE_DIGITS):
            return
        self._decimals = decimals_of(values, before)
        if self._decimals is not None:
            whole = np.rint(values * 10.0**self._decimals).astype(np.int64)
            self._divisor = math.gcd(self._divisor * 10 ** (self._decimals - before), int(np.gcd.reduce(whole)))

    @property
    def largest(self) -> float:
        return float(max(-self.low, self.high, 0.0))

    def fits(self, gain: float) -> bool:
        """Whether the values are whole steps of 1 / gain."""
        if self._decimals is not None and self.valid >= _SETTLED:
            return bool(on_grid(np.array([self._divisor / 10**self._decimals]), gain).all())
        return bool(on_grid(self._distinct, gain).all())

    def step_of(self, gain: float) -> Step | None:
        """That one, if the values are on it."""
        if self.fits(gain):
            return Step(gain)
        is_single = self._decimals is None and on_grid(self._distinct, gain, single=True).all()
        return Step(gain, "single", relative=_SINGLE) if is_single else None

    def step(self, complete: bool) -> Step:
        """Unless the column is `complete`, later values may use every written decimal, and may be larger."""
        step = self._decimal_step(complete) or self._step_of_a_gain(False) or self._printed_step()
        return step or self._step_of_a_gain(True) or self._fine_step(complete)

    def _decimal_gain(self, decimals: int) -> float:
        """Whole numbers are ADC values as they stand; and a step has to be a round number of digits."""
        return 10**decimals / (math.gcd(self._divisor, 10**decimals) if self._divisor else 1)

    def _decimal_step(self, complete: bool) -> Step | None:
        if self._decimals is not None:
            gain = self._decimal_gain(self._decimals) if complete else 10.0**self._decimals
            if self.largest * gain <= HIGHEST:
                return Step(gain)
        if (decimals := decimals_of(self._distinct, single=True)) is not None and self.largest * 10**decimals < 2**20:
            return Step(10.0**decimals, "single", relative=_SINGLE)
        return None

    def _step_of_a_gain(self, single: bool) -> Step | None:
        """Find the step of samples that were divided by a gain such as 7247.

        The two closest values are one step apart, or a few steps.
        """
        values, largest = self._distinct, self.largest
        gap = float(np.diff(values).min()) if len(values) > 1 else largest
        if not 1e-90 < gap < 1e90 or largest / gap > HIGHEST:
            return None
        for steps in range(1, 5 if single else _MOST_STEPS_APART + 1):
            estimate = round(largest / gap * steps) / largest
            for digits in range(1, 18):
                gain = float(f"{estimate:.{digits}g}")
                is_in_range = largest * gain < (2**20 if single else HIGHEST)
                if is_in_range and on_grid(values[:64], gain, single).all() and on_grid(values, gain, single).all():
                    return Step(gain, "single", relative=_SINGLE) if single else Step(gain)
        return None

    def _printed_step(self) -> Step | None:
        values, noise = self._distinct, self.largest * 2 * _DOUBLE
        if not 1e-90 < self.largest < 1e90:
            return None
        last_digits = 10.0 ** (np.floor(np.log10(np.abs(values) + 1e-300)) + 1 - self._digits)
        doubts = np.maximum(last_digits, 10.0**-self._places) / 2 + noise
        if not (lattice := find_lattice(values, doubts)):
            return None
        return Step(lattice.gain, "printed", lattice.baseline, 0.0, 2 * float(doubts.max()))

    def _fine_step(self, complete: bool) -> Step:
        """A power of ten, of which the values span up to 23 bits; fewer if more values may come."""
        room = 1 if complete else 1 / 16
        gain = room * min(2**30 / max(self.largest, 1e-90), 2**23 / max(self.high - self.low, 1e-90))
        return Step(10.0 ** max(-90, min(90, math.floor(math.log10(gain)))), "fine")
