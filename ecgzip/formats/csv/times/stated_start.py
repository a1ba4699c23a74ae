"""The start that the keys above a table state."""

import datetime
import re
from typing import NamedTuple

from ecgzip.formats.csv import words
from ecgzip.formats.csv.layout import StatedStart
from ecgzip.formats.csv.times.moments import dates_of, moment_of
from ecgzip.model.heading import DAY, Heading

_UNIX_TIME = re.compile(r"(1\d{9})((?:\d{3}){0,3})(?:[.,](\d+))?")  # from 2001 to 2033, in s, ms, µs or ns
_ANY_DAY = "2000-01-01 "  # after a date, `05:06` and `050607` are read as times of day
_ONLY_TIME = re.compile(r"\d\d?:\d\d(?![.,\d]).*|\d\d([-._]?)\d\d\1\d\d([.,]\d+)?")
_SAME_TIME = 60  # seconds by which two keys may differ


class _Reading(NamedTuple):
    key: str
    days: set[int]  # as ordinals; several if the date is ambiguous
    time: float | None = None
    zone: int | None = None


def stated_start(starts: list[StatedStart]) -> tuple[Heading, str]:
    """Return the start, and a note on what is doubtful or left out. Keys that say more clearly what they are win."""
    readings, unused = list[_Reading](), list[str]()
    zones = [start for start in starts if words.ZONE_KEY.fullmatch(start.key)]
    for start in sorted((start for start in starts if start not in zones), key=lambda start: _vagueness(start.key)):
        key, text, doubt = start.key, start.text, start.doubt
        names_a_day = any(word.search(key) for word in (words.BEGINNING, words.DAY, words.CREATION))
        may_be_a_duration = not names_a_day and _vagueness(key) == 1 and not key.lower().startswith("acqui")
        if not names_a_day and not words.HOUR.search(key):
            continue  # such as `Record` alone
        if not (reading := _read(key, text)):
            is_a_word = text[0].isalpha() and names_a_day and _vagueness(key) < 2  # a bare `Date` may be a title
            is_meant = is_a_word or re.search(r"\d\D+\d+\D+\d|\d:\d|\d{6}", text)
            if is_meant and not doubt:
                unused.append(f"the start above the table, '{text[:40]}', cannot be read")
        elif doubt or (may_be_a_duration and not reading.days):
            unused.append(f"'{key}' above the table is not used for the start, as {doubt or 'it may be a duration'}")
        else:
            readings.append(reading)
    if not any(reading.days or words.BEGINNING.search(reading.key) for reading in readings):
        readings = []  # `Time` without a date may be a duration too
    dated = next((reading for reading in readings if reading.days), _Reading("", set()))
    times = (other for other in (dated, *readings) if other.time is not None and other.days in (dated.days, set()))
    timed = next(times, dated)
    notes = unused[:1] if not dated.days or timed.time is None else []
    if len(dated.days) > 1:
        notes.append("the date above the table may have its day or its month first, so the record has none")
    if other := next((other for other in readings if _differs(other, dated.days, timed.time)), None):
        notes.append(f"'{other.key}' above the table differs from the start, and is not used")
    if zones and timed.time is not None and timed.zone is None:
        notes.append(f"the time zone above the table, '{zones[0].text[:40]}', is not kept with the start")
    date = datetime.date.fromordinal(min(dated.days)).isoformat() if len(dated.days) == 1 else ""
    return Heading(time=timed.time, date=date, zone=timed.zone), "; ".join(notes)


def _vagueness(key: str) -> int:
    return 0 if words.BEGINNING.search(key) else 1 if words.RECORDING.search(key) else 2


def _read(key: str, text: str) -> _Reading | None:
    if _ONLY_TIME.fullmatch(text) and (":" in text or (words.HOUR.search(key) and not words.DAY.search(key))):
        moment = moment_of(_ANY_DAY + text)
        if moment and moment.seconds < DAY:
            return _Reading(key, set(), round(moment.seconds, 9), moment.zone)
    if (moment := moment_of(text)) and moment.dates and moment.seconds < DAY:
        return _Reading(key, set(moment.dates.values()), round(moment.seconds, 9), moment.zone)
    if match := _UNIX_TIME.fullmatch(text):
        days, seconds = divmod(int(match[1]), DAY)
        day = datetime.date(1970, 1, 1).toordinal() + days
        return _Reading(key, {day}, seconds + float(f"0.{match[2]}{match[3] or 0}"))
    days_read = set() if ":" in text else set(dates_of(text).values())
    return _Reading(key, days_read) if days_read else None


def _differs(reading: _Reading, days: set[int], time: float | None) -> bool:
    is_other_time = reading.time is not None and time is not None and abs(reading.time - time) >= _SAME_TIME
    return is_other_time or bool(reading.days and not reading.days & days)
