"""What a header says beside its signals: when the record starts, and its comments."""

import contextlib
import datetime
from dataclasses import dataclass

from ecgzip.system.frozen import replace

DAY = 86400


@dataclass(frozen=True, kw_only=True)
class Heading:
    comments: tuple[str, ...] = ()
    time: float | None = None  # of the first frame, in seconds after midnight, on the local clock
    date: str = ""  # YYYY-MM-DD
    zone: int | None = None  # how many seconds that clock is ahead of UTC, if that is known
    counter_rate: float = 0.0
    counter_base: float = 0.0
    original: bytes = b""  # the header itself

    @classmethod
    def starting(cls, time: datetime.time | None, date: datetime.date | None) -> "Heading":
        day = date.isoformat()[:10] if date else ""
        if time is None:
            return cls(date=day)
        # A named zone has an offset only on a given day.
        offset = datetime.datetime.combine(date, time).utcoffset() if date else time.utcoffset()
        seconds = time.hour * 3600 + time.minute * 60 + time.second + time.microsecond / 1e6
        return cls(time=seconds, date=day, zone=None if offset is None else round(offset.total_seconds()))

    @property
    def start_time(self) -> datetime.time | None:
        if self.time is None:
            return None
        zone = None if self.zone is None else datetime.timezone(datetime.timedelta(seconds=self.zone))
        return (datetime.datetime.min + datetime.timedelta(seconds=self.time % DAY)).time().replace(tzinfo=zone)

    @property
    def start_date(self) -> datetime.date | None:
        with contextlib.suppress(ValueError):
            return datetime.date.fromisoformat(self.date)
        return None

    @property
    def start_text(self) -> str:
        """As much of `2020-03-02 10:00:00.750000+01:00` as is known."""
        return " ".join(str(part) for part in (self.start_date, self.start_time) if part is not None)

    def later(self, seconds: float) -> "Heading":
        """Return the heading for a record that starts later by the given time."""
        heading = replace(self, counter_base=self.counter_base + seconds * self.counter_rate, original=b"")
        if self.time is None:
            return heading
        days, time = divmod(round(self.time + seconds, 6), DAY)
        date = ""
        with contextlib.suppress(ValueError, OverflowError):
            date = (datetime.date.fromisoformat(self.date) + datetime.timedelta(days)).isoformat()
        return replace(heading, time=round(time, 6), date=date)

    def with_comment(self, comment: str) -> "Heading":
        return replace(self, comments=(*self.comments, comment)) if comment else self
