"""Which channels of a record give the columns of a batch, in which units, and which columns are computed."""

from collections.abc import Sequence
from dataclasses import dataclass

from ecgzip.codec.options import Channels
from ecgzip.errors import UsageError
from ecgzip.model.record import Reals, Signal
from ecgzip.model.selection import numbers_among
from ecgzip.model.units import microvolts_per

# Einthoven's and Goldberger's leads, by their weights of I and of II.
_LIMB_LEADS = {"III": (-1.0, 1.0), "aVR": (-0.5, -0.5), "aVL": (1.0, -0.5), "aVF": (-0.5, 1.0)}


@dataclass(frozen=True)
class Columns:
    """It is the same for all records whose channels have the same names and units."""

    names: tuple[str, ...]  # in lower case
    units: tuple[str, ...]
    sources: list[int]  # the record's channels that are read
    factors: list[float]  # by which their gains are multiplied
    recipe: list[int | tuple[float, float]] | None  # for each column: its source, or its weights of the last two

    def assemble(self, sources: Reals, table: Reals) -> None:
        for column, how in enumerate(self.recipe or ()):
            table[:, column] = sources[:, how] if isinstance(how, int) else sources[:, -2:] @ how


def columns_of(
    signals: Sequence[Signal], channels: Channels | None, derive: bool, units: str | None, label: str
) -> Columns:
    names = [signal.name for signal in signals]
    lower = [name.lower() for name in names]
    can_derive = derive and lower.count("i") == lower.count("ii") == 1
    lacking = [name for name in _LIMB_LEADS if can_derive and name.lower() not in lower]
    if channels is not None:
        numbers = numbers_among(names, channels, label, lacking)
    elif lacking:
        numbers = _with_limb_leads([*lower, *map(str.lower, lacking)])
    else:
        numbers = list(range(len(names)))
    sources = [number for number in numbers if number < len(names)]
    wanted = [units or signals[number].units for number in sources]
    if len(sources) == len(numbers):
        recipe, column_units = None, wanted
    else:
        first = signals[lower.index("i")].units
        recipe = [sources.index(n) if n < len(names) else _LIMB_LEADS[lacking[n - len(names)]] for n in numbers]
        column_units = [wanted[how] if isinstance(how, int) else units or first for how in recipe]
        sources, wanted = [*sources, lower.index("i"), lower.index("ii")], [*wanted, *[units or first] * 2]
    factors = [_factor(signals[n], unit, bool(units), label) for n, unit in zip(sources, wanted, strict=True)]
    everything = [*lower, *map(str.lower, lacking)]
    return Columns(tuple(everything[n] for n in numbers), tuple(column_units), sources, factors, recipe)


def _with_limb_leads(names: list[str]) -> list[int]:
    """All the channels, with the four limb leads in their usual order after II."""
    limbs = [names.index(name.lower()) for name in _LIMB_LEADS]
    others = [number for number in range(len(names)) if number not in limbs]
    after = others.index(names.index("ii")) + 1
    return [*others[:after], *limbs, *others[after:]]


def _factor(signal: Signal, units: str, is_asked: bool, label: str) -> float:
    if not is_asked and units == signal.units:
        return 1.0
    size, wanted = microvolts_per(signal.units), microvolts_per(units)
    if not size or not wanted or not signal.gain or signal.counts:
        why = f"is in {signal.units}" if signal.gain and not signal.counts and signal.units else "is not calibrated"
        cause = f"{signal.name or 'a channel'} {why}, so it has no known scale in {units}"
        raise UsageError(cause, "leave it out with channels=", subject=label)
    return wanted / size
