"""The two grids of a table: the step of its values, and the rate of its times."""

import math
from dataclasses import dataclass

import numpy as np

from ecgzip.model.record import HIGHEST, Reals

_MOST_DECIMALS = 12
_MOST_DISTINCT = 1 << 16


def decimals_of(values: Reals, least: int = 0, single: bool = False) -> int | None:
    """The fewest decimals that write every value, to the precision of a double or, if `single`, a float32."""
    for decimals in range(least, _MOST_DECIMALS + 1):
        if np.all(np.abs(values) < 2.0**53 / 10.0**decimals) and on_grid(values, 10.0**decimals, single).all():
            return decimals
    return None


def on_grid(values: Reals, gain: float, single: bool = False) -> np.ndarray:
    """Which values are whole steps, apart from the noise that floating point leaves in their last digit."""
    return np.abs(np.rint(values * gain) / gain - values) <= np.abs(values) * (2.0**-23 if single else 2.0**-50)


@dataclass(frozen=True)
class Step:
    gain: float
    single: bool = False  # the values went through float32
    rounded: bool = False  # the user chose the step, and values between two are rounded


class StepFinder:
    """Sees one column's values, lot by lot, and then names the coarsest step that gives them all back."""

    def __init__(self) -> None:
        self.low, self.high = math.inf, -math.inf
        self._decimals: int | None = 0
        self._divisor = 0  # of the values times 10^decimals
        self._distinct: Reals = np.empty(0)

    def add(self, values: Reals) -> None:
        values = np.unique(values[~np.isnan(values)])
        if not len(values):
            return
        self.low, self.high = min(self.low, values[0]), max(self.high, values[-1])
        if len(self._distinct) < _MOST_DISTINCT:
            self._distinct = np.union1d(self._distinct, values)
        if (before := self._decimals) is not None:
            self._decimals = decimals_of(values, before)
            if self._decimals is not None:
                whole = np.rint(values * 10.0**self._decimals).astype(np.int64)
                self._divisor = math.gcd(self._divisor * 10 ** (self._decimals - before), int(np.gcd.reduce(whole)))

    def fits(self, gain: float) -> bool:
        """Whether the values are whole steps of 1 / gain."""
        if self._decimals is not None and len(self._distinct) >= _MOST_DISTINCT:
            return bool(on_grid(np.array([self._divisor / 10**self._decimals]), gain).all())
        return bool(on_grid(self._distinct, gain).all())

    def step(self, complete: bool) -> Step | None:
        """Unless the column is `complete`, later values may use every written decimal."""
        largest = float(max(-self.low, self.high, 0.0))
        if self._decimals is not None:
            # Whole numbers are ADC values as they stand; and a step has to be a round number of digits.
            divisor = math.gcd(self._divisor, 10**self._decimals) if complete and self._divisor else 1
            if largest * (gain := 10**self._decimals / divisor) <= HIGHEST:
                return Step(gain)
        values = self._distinct
        if (decimals := decimals_of(values, single=True)) is not None and largest * 10**decimals < 2**20:
            return Step(10.0**decimals, single=True)
        if len(values) < 2 or not 1e-90 < (gap := float(np.diff(values).min())) < 1e90 or largest / gap > HIGHEST:
            return None
        # Samples divided by a gain such as 7247: their closest two are one step apart, or a few.
        for steps in (1, 2, 3, 4):
            estimate = round(largest / gap * steps) / largest
            for digits in range(1, 18):
                gain = float(f"{estimate:.{digits}g}")
                for single in (False, True):
                    if largest * gain < (2**20 if single else HIGHEST) and on_grid(values, gain, single).all():
                        return Step(gain, single)
        return None


def roundest_rate(rows: int, span: float, resolution: float) -> float | None:
    """The rate with the fewest digits that `rows` times over `span` seconds allow, rounded as they are."""
    if span <= 2 * resolution:
        return None
    slack = 1 + 1e-12
    low, middle, high = ((rows - 1) / seconds for seconds in (span + resolution, span, span - resolution))
    rates = (float(f"{middle:.{digits}g}") for digits in range(1, 18))
    return next((rate for rate in rates if low / slack <= rate <= high * slack), middle)


class EvenTimes:
    """Checks that a column's times are those of one rate, as far as their rounding lets one tell."""

    def __init__(self, origin: float, period: float, resolution: float) -> None:
        self._origin, self._period = origin, period
        # Rounding moves a time by up to the resolution, unless the period is a whole number of it.
        whole = abs(period / resolution - round(period / resolution)) < 1e-9 and period >= resolution * 0.999
        self._allowed = max(resolution * (0.5 if whole else 1.001), 0.01 * period)
        self._early = self._late = 0.0

    def first_uneven(self, times: Reals, row: int) -> int | None:
        """The position in `times`, which start at `row`, of the first that is off."""
        offsets = times - self._origin - (row + np.arange(len(times))) * self._period
        early = np.minimum(np.minimum.accumulate(offsets), self._early)
        late = np.maximum(np.maximum.accumulate(offsets), self._late)
        self._early, self._late = early[-1], late[-1]
        off = np.flatnonzero(~(late - early <= self._allowed))
        return int(off[0]) if len(off) else None
