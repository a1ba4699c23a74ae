"""Rates from intervals and times that are rounded, and the unit of a time since 1970."""

import math

from ecgzip.model.heading import DAY

LEAST_RATE, MOST_RATE = 20, 8000  # Hz: a unit that is not stated must make an ECG's rate of the times
_EPOCH_DAYS = (3650, 100_000)  # a smaller time has elapsed since something else
_DAYS_BEFORE_1970 = (25_569, 719_529)  # as spreadsheets count them, and as MATLAB does


def roundest_rate(frames: float, span: float, doubt: float) -> float | None:
    """The plainest rate at which so many frames take `span` seconds, give or take `doubt`."""
    if span <= 2 * doubt:
        return None
    slack = 1 + 1e-12
    low, middle, high = frames / (span + doubt) / slack, frames / span, frames / (span - doubt) * slack
    rates = (float(f"{middle:.{digits}g}") for digits in range(1, 18))
    fewest_digits = next((rate for rate in rates if low <= rate <= high), middle)
    binary = 2.0 ** round(math.log2(middle))
    return binary if abs(binary - middle) < abs(fewest_digits - middle) else fewest_digits


def rate_of_interval(text: str, unit: float) -> float:
    """2.778 ms is 360 Hz; but 3 ms, with too few digits to be the rounding of anything, is a third of 1000."""
    mantissa, _, exponent = text.lower().partition("e")
    seconds, digits = float(text) * unit, len(mantissa.replace(".", "").strip("0"))
    doubt = 0.5 * 10.0 ** (int(exponent or 0) - len(mantissa.partition(".")[2])) * unit
    rate = roundest_rate(1, seconds, doubt) if digits >= 3 else None
    if rate and (
        math.log2(rate).is_integer() or len(f"{rate:.15g}".replace(".", "").strip("0")) < digits - (digits > 3)
    ):
        return rate
    return float(f"{1 / seconds:.15g}")


def since_1970(time: float, unit: float) -> float | None:
    """Return the time in seconds since 1970, if it is plausible as a date."""
    for days_before in _DAYS_BEFORE_1970 if unit == DAY else (0,):
        if _EPOCH_DAYS[0] < time * unit // DAY - days_before < _EPOCH_DAYS[1]:
            return (time - days_before) * unit
    return None


def epoch_unit(time: float, period: float) -> float | None:
    """The unit that makes a date of a time, and an ECG's rate of its period."""
    units = (1.0, 1e-3, 1e-6, 1e-9, float(DAY))
    return next(
        (u for u in units if since_1970(time, u) and LEAST_RATE * period * u <= 1 <= MOST_RATE * period * u), None
    )
