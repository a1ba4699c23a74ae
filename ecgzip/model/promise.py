"""What a file says of how it was made and what it guarantees, and the test of that guarantee."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from ecgzip.model.measures import Moments, moments
from ecgzip.model.record import Samples, Signal
from ecgzip.model.units import Amount, number_text

_WIDEST_ERROR = 2**32  # no two samples differ by more
_ROUNDING = 0.5001  # ADC units between a rounded sample and its value, with room for floating point


class Bound(NamedTuple):
    """The error that some samples of one channel may have, in ADC units. None leaves that measure free."""

    max_error: int | None = None
    squared_error: float | None = None

    @property
    def is_exact(self) -> bool:
        return self.max_error == 0 or (self.squared_error is not None and self.squared_error < 1)

    def allows(self, found: Moments) -> bool:
        return (self.max_error is None or found.max_error <= self.max_error) and (
            self.squared_error is None or found.squared_error <= self.squared_error
        )


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    """The user's settings for reading a table. They are stored so that a later check reads it the same way."""

    units: str | None = None
    time_column: str | None = None
    time_unit: str | None = None
    skip_rows: int | None = None
    decimal: str | None = None
    channels: int | None = None

    @property
    def skipped(self) -> int:
        return self.skip_rows or 0


@dataclass(frozen=True, kw_only=True)
class Promise:
    algorithm: str = "lossless"
    settings: str = ""  # the algorithm's keys, as given: key=value,...
    max_error: str = ""  # an Amount
    rms: str = ""
    prd: float | None = None
    ratio: float | None = None
    # How the input was prepared. The errors are measured against the result.
    channels: tuple[int, ...] = ()
    input_channels: int = 0  # how many a raw input had, if `channels` chose among them
    start: int = 0
    stop: int | None = None
    bandpass: tuple[float, ...] = ()
    # A file's origin hashes the promise as printed, so these, which most files lack, stay out of that.
    split: int = field(default=1, repr=False)  # how many frames each of the input's became, before `start` counts them
    kept: tuple[int, ...] = field(default=(), repr=False)  # the record's channels that are neither lossy nor filtered
    metadata: bool = field(default=True, repr=False)  # False if comments, the start and annotations' texts are left out
    table: TableOptions = field(default=TableOptions(), repr=False)

    @property
    def is_lossy(self) -> bool:
        return self.algorithm != "lossless"

    @property
    def is_exact(self) -> bool:
        """Whether it changes no sample, and leaves out no metadata."""
        return self.metadata and not self.remark()

    @property
    def bounds_squared_error(self) -> bool:
        return bool(self.rms) or self.prd is not None

    @property
    def method(self) -> str:
        return self.algorithm + (f":{self.settings}" if self.settings else "")

    def spares(self, signal: Signal) -> bool:
        """Whether a signal stays lossless because a voltage target means nothing for it."""
        amounts = [Amount.parse(text) for text in (self.max_error, self.rms) if text]
        return any(amount.in_adc_units(signal.gain, signal.units) is None for amount in amounts)

    def is_exact_for(self, signal: Signal, channel: int | None) -> bool:
        return not self.is_lossy or channel in self.kept or self.spares(signal)

    def changes(self, signal: Signal, channel: int) -> bool:
        """Whether a channel may differ from the input's."""
        if channel in self.kept or self.bandpass or self.is_exact_for(signal, channel):
            return channel not in self.kept and bool(self.bandpass)
        largest = Amount.parse(self.max_error).in_adc_units(signal.gain, signal.units) if self.max_error else None
        return largest is None or largest >= 1 or signal.rounded

    def covers_rounding(self, signal: Signal, channel: int) -> bool:
        """Whether it is a promise for a `rounded` signal. An ADC unit is no measure for values that have none."""
        amounts = [Amount.parse(text) for text in (self.max_error, self.rms) if text]
        sizes = [amount.units and amount.in_adc_units(signal.gain, signal.units) for amount in amounts]
        return not self.is_exact_for(signal, channel) and self.prd != 0 and all(size and size >= 1 for size in sizes)

    def bound(self, signal: Signal, samples: Samples | Moments, channel: int | None = None) -> Bound:
        """Return the error that the promise allows for these samples.

        If every block keeps its bound, the whole record keeps the promise.
        """
        if self.is_exact_for(signal, channel):
            return Bound(0)
        largest, rms = (
            Amount.parse(text).in_adc_units(signal.gain, signal.units) if text else None
            for text in (self.max_error, self.rms)
        )
        budgets, rounding = [], _ROUNDING * signal.rounded
        if self.bounds_squared_error:
            sums = samples if isinstance(samples, Moments) else moments(samples, samples)
            budgets += [] if rms is None else [rms**2 * sums.valid]
            budgets += [] if self.prd is None else [(self.prd / 100) ** 2 * _less(sums.spread, rounding, sums.valid)]
            budgets = [_less(budget, rounding, sums.valid) for budget in budgets]
        max_error = None if largest is None else max(0, min(math.floor(largest - rounding), _WIDEST_ERROR))
        return Bound(max_error, min(budgets, default=None))

    def terms(self) -> list[str]:
        """The guarantees in words."""
        amounts = {"max error": self.max_error, "RMS error": self.rms}
        terms = [f"{name} {text}{' ADC units' * text[-1].isdigit()}" for name, text in amounts.items() if text]
        terms += [] if self.prd is None else [f"PRDN {number_text(self.prd)}%"]
        return terms + ([] if self.ratio is None else [f"ratio {number_text(self.ratio)}"])

    def remark(self) -> str:
        """This step's mark; empty if it changes no sample."""
        if not self.is_lossy and not self.bandpass:
            return ""
        terms = self.terms()
        if self.is_lossy and not (self.max_error or self.rms or self.prd is not None):
            terms.append("no error bound")
        if self.bandpass:
            terms.append(f"after a {'-'.join(map(number_text, self.bandpass))} Hz band-pass")
        return f"ecgzip: lossy, {', '.join([self.method if self.is_lossy else 'filtered', *terms])}"


def _less(squares: float, rounding: float, count: float) -> float:
    """Reduce a budget of squared error so that it still holds if each error grows by `rounding`."""
    return max(0.0, math.sqrt(squares) - rounding * math.sqrt(count)) ** 2 if rounding else squares
