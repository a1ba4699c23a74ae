"""Times, error sizes and frequency bands, as users write them."""

import functools
import math
import re
from dataclasses import dataclass

from ecgzip.errors import UsageError

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_SECONDS = {"": 1.0, "ms": 0.001, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}  # that a table's times can be said to have
_MICROVOLTS = {"nv": 1e-3, "uv": 1.0, "mv": 1e3, "v": 1e6}
_VOLT_WORDS = {"nanovolt": "nv", "microvolt": "uv", "millivolt": "mv", "volt": "v"}
_LARGEST = 1e15  # beyond any record's length or range, and far from overflow


def ascii_units(units: str) -> str:
    """The same units with `u` for both micro signs."""
    return units.replace("\u00b5", "u").replace("\u03bc", "u")


def microvolts_per(units: str) -> float | None:
    """The size of a unit in µV, or None if it is not a voltage."""
    word = ascii_units(units).strip().lower()
    return _MICROVOLTS.get(_VOLT_WORDS.get(word.removesuffix("s"), word))


def volt_symbol(units: str) -> str:
    """`uV` for `microvolts` or `µv`, and so on. Units that are no voltage stay as they are."""
    size = microvolts_per(units)
    return next((name.replace("v", "V") for name, microvolts in _MICROVOLTS.items() if microvolts == size), units)


def number_text(value: float) -> str:
    """The shortest text that reads back as the same number."""
    return repr(float(value)).removesuffix(".0")


def parse_time(value: str | float) -> float:
    """Seconds, from a number or from `90s`, `5min`, `2h` or `1:30:00`."""
    if isinstance(value, float) and 0 <= value <= _LARGEST:
        return float(value)
    text = str(value).strip().lower()
    seconds = math.inf
    if match := re.fullmatch(rf"({_NUMBER})\s*(ms|s|min|h|d|)", text):
        seconds = float(match[1]) * _SECONDS[match[2]]
    elif re.fullmatch(r"\d+(:[0-5]?\d){1,2}(\.\d*)?", text):
        seconds = sum(float(part) * 60**place for place, part in enumerate(reversed(text.split(":"))))
    if seconds > _LARGEST:
        raise UsageError(f"'{value}' is not a time", "write it like 90s, 5min, 2h or 1:30:00")
    return seconds


def clock_text(seconds: float) -> str:
    """`1:30:00.250`, which parse_time reads back."""
    minutes, milliseconds = divmod(round(seconds * 1000), 60_000)
    return f"{minutes // 60}:{minutes % 60:02}:{milliseconds / 1000:06.3f}".removesuffix(".000")


def span_text(span: tuple[float, float | None]) -> str:
    return f"{clock_text(span[0])} to {'the end' if span[1] is None else clock_text(span[1])}"


def parse_band(value: str | tuple[float, float]) -> tuple[float, float]:
    """The corners in Hz, from a pair or from `1-25`."""
    text = value if isinstance(value, str) else "-".join(f"{corner:f}" for corner in value)
    match = re.fullmatch(rf"({_NUMBER})\s*-\s*({_NUMBER})\s*(?:hz)?", text.strip().lower())
    if not match or not 0.01 <= float(match[1]) < float(match[2]) < _LARGEST:
        raise UsageError(f"'{value}' is not a band", "write LO-HI in Hz with 0.01 <= LO < HI, like 1-25")
    return float(match[1]), float(match[2])


@dataclass(frozen=True)
class Amount:
    """The size of an error: in ADC units when `units` is empty, else a voltage."""

    value: float
    units: str = ""

    @classmethod
    @functools.lru_cache(maxsize=64, typed=True)
    def parse(cls, value: str | float) -> "Amount":
        match = re.fullmatch(rf"({_NUMBER})\s*([a-z]*)", ascii_units(str(value)).strip(), re.IGNORECASE)
        if not match or float(match[1]) > _LARGEST or match[2].lower() not in ("", *_MICROVOLTS):
            raise UsageError(f"'{value}' is not an error size", "write ADC units (10) or a voltage (50uV, 0.05mV)")
        return cls(float(match[1]), match[2].lower().replace("v", "V"))

    def in_adc_units(self, gain: float, units: str) -> float | None:
        """The amount for one signal, or None if it is a voltage and the signal is not a calibrated one."""
        if not self.units:
            return self.value
        unit = microvolts_per(units)
        if unit is None or gain == 0:
            return None
        # Twelve digits, so that 0.035 mV at gain 200 is 7 and not 6.999...
        return float(f"{min(self.value * _MICROVOLTS[self.units.lower()] / unit * abs(gain), _LARGEST):.12g}")

    def __str__(self) -> str:
        return number_text(self.value) + self.units
