"""What is said about moments of a record: beat labels, comments and events."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

COMMENT = '"'  # the symbol of an annotation that is only its text
INSTANT = 1e-7  # s: times that differ by less are the same


class Annotation(NamedTuple):
    onset: float  # seconds from the record's first frame
    text: str = ""
    duration: float | None = None
    channel: int | None = None  # of the record; None if it is about all of them
    symbol: str = COMMENT
    # As an annotation file has them:
    code: int | None = None
    subtype: int = 0
    number: int = 0


@dataclass(frozen=True, kw_only=True)
class Annotations:
    """Some or all of the annotations of one annotator."""

    annotator: str = ""  # "atr"; empty for the events that a record holds among its samples
    entries: Sequence[Annotation] = ()
    # Of those that came as a file:
    names_channels: bool = True  # False if it has all on its first signal, as a file does that means none in particular
    segment: int | None = None  # if it belongs to one segment, and not to the record
    rate: float | None = None  # of its clock, if it states one
    definitions: tuple[str, ...] = ()  # the lines that lead it
    original: bytes | None = None  # the file itself, for as long as it still says the same

    def with_entries(self, entries: Iterable[Annotation]) -> "Annotations":
        entries = list(entries)
        return replace(self, entries=entries, original=self.original if entries == list(self.entries) else None)

    def of_channels(self, numbers: Sequence[int], count: int) -> "Annotations":
        """Keep the annotations for a selection from `count` channels, and drop those of the other channels."""
        places = {number: place for place, number in enumerate(numbers)}
        if not self.names_channels:
            places = dict.fromkeys(range(count), 0) | places
        return self.with_entries(
            entry if entry.channel is None or entry.channel >= count else entry._replace(channel=places[entry.channel])
            for entry in self.entries
            if entry.channel is None or entry.channel >= count or entry.channel in places
        )

    def between(self, start: float, stop: float | None) -> "Annotations":
        """Keep the annotations of a span, with times counted from `start`.

        An annotation that begins earlier and lasts into the span is shortened to begin at `start`.
        """
        kept = []
        for entry in self.entries:
            onset, end = entry.onset - start, entry.onset - start + (entry.duration or 0)
            if stop is not None and entry.onset > stop - INSTANT:
                continue
            if onset > -INSTANT or not start:
                kept.append(entry._replace(onset=0.0 if abs(onset) < INSTANT else onset))
            elif end > INSTANT:
                kept.append(entry._replace(onset=0.0, duration=end))
        return self.with_entries(kept)


@dataclass(frozen=True, eq=False)
class Labels:
    """Annotations as columns of equal length, sorted by time.

    Item i of each column belongs to annotation i, and `len(labels)` is the number of annotations.

    Attributes
    ----------
    samples : ndarray of int64
        The number of the frame nearest to each annotation, counted from 0.
    symbols : list of str
        The annotation codes, such as "N" or "V". An annotation that has only a text has a quotation mark here.
    channels : ndarray of int64
        The number of the channel, counted from 0, or -1 for an event that belongs to no particular channel.
    texts : list of str
        The text of each annotation. It is empty if there is none.
    times : ndarray of float64
        The onsets, in seconds from the first frame.
    durations : ndarray of float64
        The durations in seconds, or NaN for an annotation without one.
    """

    samples: NDArray[np.int64]
    symbols: list[str]
    channels: NDArray[np.int64]
    texts: list[str]
    times: NDArray[np.float64]
    durations: NDArray[np.float64]

    def __len__(self) -> int:
        return len(self.samples)


def labels_of(entries: Iterable[Annotation], rate: float) -> Labels:
    entries = sorted(entries, key=lambda entry: entry.onset)
    times = np.array([entry.onset for entry in entries], np.float64)
    return Labels(
        samples=np.rint(times * rate).astype(np.int64),
        symbols=[entry.symbol for entry in entries],
        channels=np.array([-1 if entry.channel is None else entry.channel for entry in entries], np.int64),
        texts=[entry.text.rstrip("\0") for entry in entries],
        times=times,
        durations=np.array([entry.duration for entry in entries], np.float64),
    )
