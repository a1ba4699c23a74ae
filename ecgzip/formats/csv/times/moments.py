"""Clock times and dates, in their usual spellings."""

import contextlib
import datetime
import functools
import re
from typing import NamedTuple

import numpy as np

from ecgzip.formats.csv import scanner
from ecgzip.formats.csv.cells import Cells
from ecgzip.formats.csv.scanner import Places
from ecgzip.model.heading import DAY
from ecgzip.model.record import Reals

_MONTHS = "jan ene gen|feb fév fev|mar mär mrt|apr avr abr|may mai mag mei|jun juin giu|jul juil lug|aug aoû ago"
_MONTHS += "|sep set|oct okt ott out|nov|dec dez déc dic"
_ZONES = {
    "Z": 0,
    "UTC": 0,
    "GMT": 0,
    "WET": 0,
    "WEST": 1,
    "CET": 1,
    "CEST": 2,
    "MEZ": 1,
    "MESZ": 2,
    "EET": 2,
    "EEST": 3,
}
_ZONES |= {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "JST": 9, "KST": 9}

_AFTER = (
    r"(?:[\s\"',;|]*(?P<half>[AaPp])\.? ?[Mm]\b\.?)?(?:[\s\"',;|]*(?P<zone>Z|[A-Z]{2,4}T|UTC|MES?Z)(?![A-Za-z]))?"
    r"(?:[\s\"',;|]*(?P<offset>[-+]\d\d?(?::?\d\d)?)(?![\d/.-])(?:\[[\w/+-]+\]| \(.*\))?)?"
)
_CLOCK = re.compile(
    rf"(?P<h>\d{{1,9}}):(?P<m>\d\d?)(?::(?P<s>\d\d?))?(?:[.,:](?P<fraction>\d+))?(?!\d){_AFTER}", re.ASCII
)
# Without colons, a clock is known only by the date before it.
_AFTER_A_DATE = re.compile(
    r"(?:(?<=^(?:19|20)\d\d[01]\d[0-3]\d)[T_ -]?|(?<=\d)[T_ ])(?P<h>[0-2]\d)(?P<mark>[-._]?)(?P<m>[0-5]\d)(?P=mark)"
    rf"(?P<s>[0-5]\d)(?:(?:[-.,_]|(?=\d{{3}}$))(?P<fraction>\d+))?(?!\d){_AFTER}$",
    re.ASCII,
)
_ELAPSED_DAYS = re.compile(r"(\d{1,5}) days?")

Dates = dict[str, int]  # the day's ordinal for each order of day, month and year in which a text can be read


class Moment(NamedTuple):
    seconds: float  # after midnight
    dates: Dates
    zone: int | None
    last_unit: int  # the seconds in the last number of its clock
    places: int  # of its seconds, less zeros at the end


def moment_of(text: str) -> Moment | None:
    if len(text) > 80 or not (match := _CLOCK.search(text) or _AFTER_A_DATE.search(text)):
        return None
    rest = f"{text[: match.start()].removesuffix('T')} {text[match.end() :]}".strip(" \t[]\"',;|_-")
    days = _ELAPSED_DAYS.fullmatch(rest)
    dates = dates_of(rest) if rest and not days else {}
    if rest and not days and not dates:
        return None
    first, second, fraction = int(match["h"]), int(match["m"]), match["fraction"] or ""
    if fraction and text[match.start("fraction") - 1] == ":":
        fraction = fraction.zfill(3)
    if match["half"]:
        first = first % 12 + 12 * (match["half"] in "Pp")
    # Two numbers are minutes and seconds, unless they are the time of a day.
    last_unit = 60 if not match["s"] and not fraction and (dates or match["half"]) else 1
    whole = (60 * first + second) * 60 + int(match["s"]) if match["s"] else (60 * first + second) * last_unit
    seconds = whole + float(f"0.{fraction[:12]}") + DAY * int(days[1] if days else 0)
    zone = _zone(match["zone"], match["offset"])
    return Moment(seconds, dates, zone, last_unit, len(fraction.rstrip("0"))) if abs(zone or 0) < DAY else None


def _zone(name: str | None, offset: str | None) -> int | None:
    if not offset:
        return 3600 * _ZONES[name] if name in _ZONES else None
    digits = offset[1:].replace(":", "")
    hours, minutes = (digits, "0") if len(digits) <= 2 else (digits[:-2], digits[-2:])
    return (-1 if offset[0] == "-" else 1) * (3600 * int(hours) + 60 * int(minutes))


@functools.lru_cache(maxsize=64)
def dates_of(text: str) -> Dates:
    """Empty if it is no date."""
    numbers, words = re.findall(r"[0-9]+", text), re.findall(r"[^\W\d_]{3,}", text.lower())
    months = [
        n for word in words for n, names in enumerate(_MONTHS.split("|"), 1) if word.startswith((*names.split(),))
    ]
    if len(numbers) == 1 and len(numbers[0]) == 8 and not words:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    if len(numbers) == 2 and months and len(words) <= 2:
        numbers.insert(1, str(months[-1]))
        orders = ["ymd" if len(numbers[0]) == 4 else "dmy"]
    elif len(numbers) != 3 or len(words) > 1:
        return {}
    elif len(numbers[0]) == 4:
        orders = ["ymd"]
    else:  # no country that writes points puts the month first
        orders = ["dmy"] if "." in text else ["dmy", "mdy"] + ["ymd"] * (len(numbers[2]) == 2)
    dates = {}
    for order in orders:
        year, month, day = (numbers[order.index(part)] for part in "ymd")
        with contextlib.suppress(ValueError, OverflowError):
            century = {2: 2000 if int(year) < 70 else 1900, 4: 0}.get(len(year), -9999)
            dates[order] = datetime.date(century + int(year), int(month), int(day)).toordinal()
    return dates


class Moments:
    """Reads one column's moments in turn, as seconds after its first midnight, on the clock of its first zone."""

    def __init__(self, first: int, last: int) -> None:
        self.first: Moment | None = None
        self._columns = first, last
        self._dates: Dates = {}  # of the latest moment, in the orders that are still possible

    @property
    def first_dates(self) -> set[int]:
        """The days that the first moment may be on."""
        return {self.first.dates[order] for order in self._dates} if self.first else set()

    def read(self, cells: Cells, lines: Places) -> tuple[Reals, int]:
        """NaN for a cell that is no moment; and the most decimal places."""
        seconds, changed, _, places = scanner.clock_seconds(cells.data, *cells.spans(lines, *self._columns))
        changes = np.flatnonzero(changed)
        rests, units = np.full(len(changes), np.nan), np.ones(len(changes))
        for number, row in enumerate(changes.tolist()):
            if (moment := moment_of(cells.text(lines[row], *self._columns))) and (
                total_seconds := self._seconds(moment)
            ) is not None:
                rests[number] = total_seconds - seconds[row] * moment.last_unit
                units[number], places = moment.last_unit, max(places, moment.places)
        runs = np.diff(changes, append=len(lines))
        return np.repeat(rests, runs) + np.repeat(units, runs) * seconds, places

    def _seconds(self, moment: Moment) -> float | None:
        if self.first is None:
            self.first, self._dates = moment, moment.dates
        later = {order: moment.dates[order] - day for order, day in self._dates.items() if order in moment.dates}
        if bool(later) != bool(self._dates):
            return None
        days = 0
        if later:  # of two readings, the one that moves on by fewer days is right
            least = min(later.values(), key=abs)
            self._dates = {order: moment.dates[order] for order in later if later[order] == least}
            days = next(day - self.first.dates[order] for order, day in self._dates.items())
        return moment.seconds + DAY * days + ((self.first.zone or 0) - moment.zone if moment.zone is not None else 0)
