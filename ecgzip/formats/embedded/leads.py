"""What every such document says of a lead: its name, its scale, and when it starts."""

import datetime
import math
import re
from dataclasses import replace

from ecgzip.model.heading import Heading
from ecgzip.model.record import Signal
from ecgzip.model.units import microvolts_per

_USUAL = {name.upper(): name for name in ("I", "II", "III", "aVR", "aVL", "aVF", "-aVR", "X", "Y", "Z")}
_USUAL["AVRNEG"] = "-aVR"
_FIRST_YEAR = 1000
_STAMP = re.compile(r"(\d{4})(\d\d)(\d\d)(?:(\d\d)(\d\d)?(\d\d(?:\.\d*)?)?)?(?:([-+])(\d\d)(\d\d))?")


def usual_name(name: str) -> str:
    """`aVR` for `MDC_ECG_LEAD_AVR` or `Lead AVR`."""
    bare = re.sub(r"^(mdc_ecg_)?lead[ _]+(?=[-a-z])", "", name.strip().replace("\u2212", "-"), flags=re.IGNORECASE)
    bare = re.sub(r", augmented voltage.*", "", bare)
    return _USUAL.get(bare.upper(), bare.upper() if re.fullmatch(r"v\dr?", bare, re.IGNORECASE) else bare)[:80]


def scaled(name: str, step: float | None, units: str, origin: float = 0.0) -> Signal:
    """A signal whose value is origin + step × sample, in those units. A voltage gets millivolts."""
    if not step or not units:
        return Signal(name=name, gain=0.0, units="", counts=True)
    size = microvolts_per(units)
    gain = tidy((1000 / size if size else 1) / step)
    return Signal(name=name, units="mV" if size else units, gain=gain, baseline=tidy(0.0 - origin / step))


def tidy(value: float) -> float:
    """400 for the 399.99999999999994 that a division may leave."""
    return short if math.isclose(short := float(f"{value:.10g}"), value, rel_tol=1e-15) else value


def number(text: object) -> float | None:
    """Parse a number with a decimal point or comma. Return None for no text; raise ValueError if it is not finite."""
    if text is None or not (word := str(text).strip()):
        return None
    if not math.isfinite(value := float(word.replace(",", "."))):
        raise ValueError(f"'{word}' is not a finite number")
    return value


def stamped(text: str) -> Heading | None:
    """Parse YYYYMMDDHHMMSS.FFF+ZZZZ, of which the end may be missing. Return None for any other text."""
    if not (match := _STAMP.fullmatch(text.strip())):
        return None
    year, month, day, hour, minute, second, sign, *zone = match.groups()
    if int(year) < _FIRST_YEAR:  # one of two digits, or a blank
        return None
    try:
        heading = Heading(date=datetime.date(int(year), int(month), int(day)).isoformat())
        if hour:
            datetime.time(int(hour), int(minute or 0), min(59, int(float(second or 0))))
            heading = replace(heading, time=int(hour) * 3600 + int(minute or 0) * 60 + float(second or 0))
    except ValueError:
        return None
    if sign and hour and int(zone[0]) < 24 and int(zone[1]) < 60:
        return replace(heading, zone=int(f"{sign}{int(zone[0]) * 3600 + int(zone[1]) * 60}"))
    return heading


def starting(date: str, time: str, notes: list[str]) -> Heading:
    """Build the start from YYYYMMDD and HHMMSS. Either may be empty or unreadable."""
    day, clock = stamped(date) or Heading(), stamped(f"20000101{time}") or Heading()
    if (date and not day.date) or (time and clock.time is None):
        notes.append("its date or time of recording cannot be read, and is left out of its start")
    return replace(day, time=clock.time)


def seconds_between(first: Heading, second: Heading) -> float:
    days = (second.start_date - first.start_date).days if first.start_date and second.start_date else 0
    zones = 0 if first.zone is None or second.zone is None else first.zone - second.zone
    return 86400 * days + (second.time or 0) - (first.time or 0) + zones
