"""The one in-memory model of a record, whatever kind of file it came from."""

import bisect
import itertools
import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from enum import IntEnum
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ecgzip.model import limits
from ecgzip.model.annotations import Annotations
from ecgzip.model.heading import DAY, Heading
from ecgzip.system.frozen import replace
from ecgzip.system.names import stays_inside
from ecgzip.system.threads import cached_property

Samples = NDArray[np.int32]
Reals = NDArray[np.floating[Any]]  # float64, where a kernel reads them

INVALID = -(2**31)  # marks a sample with no value; each file format's own mark is translated to it
HIGHEST = 2**31 - 1
GAP = "~"  # the name of a segment without signals, and of the file of a signal without samples
READ_SAMPLES = 1 << 21  # how many samples a reader hands over at once, at most


@dataclass(frozen=True, kw_only=True)
class Signal:
    """The description of one channel, without its samples.

    Samples are integers in ADC units. The physical value of a sample is (sample - baseline) / gain, in `units`.

    Attributes
    ----------
    name : str
        The channel's name, such as "MLII". It may be empty.
    units : str
        The physical unit, such as "mV".
    gain : float
        ADC units per physical unit, or 0 if the signal is not calibrated.
    baseline : float
        The sample value that means a physical value of 0, in ADC units.
    resolution : int
        The resolution of the ADC in bits, or 0 if the header does not state it.
    zero : int
        The sample value in the middle of the ADC's range.
    low, high : int
        The declared range of valid samples, in ADC units, including both ends.
    per_frame : int
        The number of samples in each frame. The channel's sampling rate is the frame rate times this number.
    skew : int
        The number of stored frames that come before this signal's frame 0.
    file : str
        The name of the WFDB signal file that holds the samples. It is empty if there is none.
    format : int
        The WFDB storage format of that file, such as 16 or 212, or 0 if there is none.
    offset : int
        The position of the samples in that file, in bytes.
    initial : int
        The sample value from which the differences of WFDB format 8 start.
    counts : bool
        True if the input was a table of ADC values, not of physical values.
    transducer : str
        The type of sensor, as an EDF header states it.
    prefiltering : str
        The recorder's description of its filters, as an EDF header states it.
    spared : bool
        In a record that is marked as lossy, True if no lossy step has changed this signal.
    rounded : bool
        True if the input's values were rounded to get the samples, and no lossy mark says so yet.
    """

    name: str = ""
    units: str = "mV"
    gain: float = 200.0
    baseline: float = 0.0
    resolution: int = 16
    zero: int = 0
    low: int = -32767
    high: int = 32767
    per_frame: int = 1
    skew: int = 0
    file: str = ""
    format: int = 0
    offset: int = 0
    initial: int = 0
    counts: bool = False
    transducer: str = ""
    prefiltering: str = ""
    spared: bool = False
    rounded: bool = False

    @property
    def bits(self) -> int:
        """The ADC resolution, with WFDB's default where none is stated."""
        return self.resolution or min(10 if self.format == 8 else 12, (self.high - self.low).bit_length())

    @property
    def scale(self) -> float:
        """The gain; for an uncalibrated signal, WFDB's default of 200."""
        return self.gain or 200.0

    def physical(self, samples: Samples) -> Reals:
        """Physical values, NaN where invalid."""
        values = (samples - np.float64(self.baseline)) / self.scale
        values[samples == INVALID] = np.nan
        return values


@dataclass(frozen=True, kw_only=True)
class Segment:
    """A stretch of a record over which its signals do not change."""

    name: str = ""
    frames: int | None = None  # None for a stream, whose length is known only at its end
    signals: tuple[Signal, ...] = ()
    heading: Heading = Heading()  # of a segment that has a header of its own
    shift: float = 0.0  # seconds by which its frames lie later than their numbers say, as they may after a gap

    @cached_property
    def width(self) -> int:
        """Samples in one frame."""
        return sum([signal.per_frame for signal in self.signals])

    @property
    def read_frames(self) -> int:
        return max(1, READ_SAMPLES // max(1, self.width))


@dataclass(frozen=True, kw_only=True)
class Record:
    kind: str  # the name of the format that it came from
    name: str = ""
    suffix: str = ""  # of a record that is one file
    rate: float = 0.0  # frames a second
    segments: tuple[Segment, ...] = ()
    segmented: bool = False  # it has named segments, of which some may be gaps
    heading: Heading = Heading()
    exact: bool = False  # the samples and pieces give back the original files, byte for byte

    @cached_property
    def starts(self) -> list[int]:
        """The first frame of each segment."""
        if len(self.segments) == 1:
            return [0]
        return list(itertools.accumulate((segment.frames or 0 for segment in self.segments[:-1]), initial=0))

    @property
    def frames(self) -> int | None:
        last = self.segments[-1].frames
        return None if last is None else self.starts[-1] + last

    @property
    def has_layout(self) -> bool:
        """Whether the first segment only lists the signals that the others draw on."""
        return self.segmented and self.segments[0].frames == 0

    @property
    def filled_segments(self) -> list[Segment]:
        """The segments that have samples."""
        return [segment for segment in self.segments if segment.signals and segment.frames != 0]

    @property
    def fastest(self) -> float:
        """The rate of the signal with the most samples."""
        return self.rate * max((signal.per_frame for signal in self.channels), default=1)

    def versions(self, channel: int) -> list[Signal]:
        """A channel's signal in each segment that has samples of it; if none has, as it is listed."""
        return self._versions[channel] or [self.channels[channel]]

    @cached_property
    def _versions(self) -> list[list[Signal]]:
        found: list[list[Signal]] = [[] for _ in self.channels]
        for index, segment in enumerate(self.segments):
            for signal, number in zip(segment.signals, self.channel_numbers(index), strict=True):
                if segment.frames != 0:
                    found[number].append(signal)
        return found

    def with_signals(self, change: Callable[[Signal, int], Signal]) -> "Record":
        """`change` is given each signal of each segment, and its channel's number."""
        segments = (
            replace(segment, signals=tuple(map(change, segment.signals, self.channel_numbers(index))))
            for index, segment in enumerate(self.segments)
        )
        return replace(self, segments=tuple(segments))

    def with_headings(self, change: Callable[[Heading], Heading]) -> "Record":
        """Change the heading of the record, and that of each segment that has a header."""
        segments = [
            replace(segment, heading=change(segment.heading)) if self.segmented and segment.signals else segment
            for segment in self.segments
        ]
        return replace(self, heading=change(self.heading), segments=tuple(segments))

    def with_length(self, frames: int) -> "Record":
        """A record that came as a stream, now that its length is known."""
        if self.frames is not None:
            return self
        return replace(self, segments=(replace(self.segments[0], frames=frames),))

    def segment_at(self, frame: int) -> int:
        return bisect.bisect_right(self.starts, frame) - 1

    def spans(self, start: int = 0, stop: int | None = None) -> Iterator[tuple[int, int, int]]:
        """(segment, first frame, end frame) of each segment's share of a span. The length must be known."""
        for index, (segment, first) in enumerate(zip(self.segments, self.starts, strict=True)):
            end = first + (segment.frames or 0)
            low, high = max(first, start), end if stop is None else min(end, stop)
            if low < high:
                yield index, low, high

    @cached_property
    def _channels(self) -> tuple[tuple[Signal, ...], list[list[int]]]:
        if not self.segmented and len(self.segments) == 1:
            return self.segments[0].signals, [list(range(len(self.segments[0].signals)))]
        found: dict[tuple[str, int], tuple[int, Signal]] = {}
        numbers = []
        for segment in self.segments:
            seen: dict[str, int] = {}
            row = []
            for signal in segment.signals:
                label = signal.name if self.has_layout else ""
                seen[label] = seen.get(label, 0) + 1
                row.append(found.setdefault((label, seen[label]), (len(found), signal))[0])
            numbers.append(row)
        return tuple(signal for _, signal in found.values()), numbers

    @property
    def channels(self) -> tuple[Signal, ...]:
        """The signals of the whole record. Under a layout they match by name, otherwise by position."""
        return self._channels[0]

    @property
    def listed_channels(self) -> tuple[Signal, ...]:
        """The channels as a layout segment lists them, without a signal file."""
        return tuple(replace(signal, file=GAP, format=0, offset=0) for signal in self.channels)

    def channel_numbers(self, segment: int) -> list[int]:
        """Which of `channels` each signal of a segment is."""
        return self._channels[1][segment]

    @cached_property
    def signal_files(self) -> dict[str, Signal]:
        """Each signal file's name, with one of its signals."""
        return {signal.file: signal for segment in self.segments for signal in segment.signals if signal.format}

    @cached_property
    def formats(self) -> set[int]:
        """Those of its signal files, with 0 for a signal that has none."""
        return {signal.format for segment in self.segments for signal in segment.signals}

    def fault(self) -> str | None:
        """What makes this record impossible or puts it beyond the format's limits, if anything does."""
        if not limits.MIN_RATE <= self.rate <= limits.MAX_RATE:
            return f"a sampling rate of {self.rate:g} Hz is out of range"
        if not 0 < len(self.segments) <= (limits.MAX_SEGMENTS if self.segmented else 1):
            return f"{len(self.segments)} segments are out of range (at most {limits.MAX_SEGMENTS})"
        signals, names = 0, [self.name, self.name + self.suffix]
        for segment in self.segments:
            signals += len(segment.signals)
            if (segment.frames or 0) < 0:
                return "the length is out of range"
            if self.segmented and segment.frames is None:
                return "a segment has no length"
            if abs(segment.heading.zone or 0) >= DAY or abs(self.heading.zone or 0) >= DAY:
                return "a time zone is a day or more from UTC"
            if not abs(segment.shift * self.rate) <= 2:
                return "a segment is shifted by more than two frames"
        if signals > limits.MAX_SIGNALS_IN_ALL_SEGMENTS:
            return f"the segments have more than {limits.MAX_SIGNALS_IN_ALL_SEGMENTS} signals together"
        if signals > limits.MAX_SIGNALS and len(self.channels) > limits.MAX_SIGNALS:
            return f"{len(self.channels)} signals are more than the limit of {limits.MAX_SIGNALS}"
        if (self.frames or 0) > limits.MAX_FRAMES:
            return "the length is out of range"
        for segment in self.segments:
            if segment.width > limits.MAX_FRAME_SAMPLES:
                return f"{segment.width} samples a frame are more than the limit of {limits.MAX_FRAME_SAMPLES}"
            if not all(map(_is_possible, set(map(_CHECKED, segment.signals)))):
                return "a signal's gain, baseline, resolution, range, skew or samples a frame is out of range"
            names += [segment.name or self.name, *[signal.file for signal in segment.signals if signal.file]]
        for name in dict.fromkeys(names):
            if not stays_inside(name):
                return f"the name '{name}' is not a file name inside the record's folder"
        return None


_CHECKED = operator.attrgetter(
    "gain", "baseline", "resolution", "low", "high", "zero", "initial", "per_frame", "skew", "offset"
)


def _is_possible(numbers: tuple[Any, ...]) -> bool:
    gain, baseline, resolution, low, high, zero, initial, per_frame, skew, offset = numbers
    return bool(
        (gain == 0 or 1e-100 < abs(gain) < 1e100)
        and -1e100 < baseline < 1e100
        and 0 <= resolution <= 64
        and INVALID < low <= high <= HIGHEST
        and -(2**32) <= zero <= 2**32
        and -(2**32) <= initial <= 2**32
        and per_frame > 0
        and 0 <= skew * per_frame <= limits.MAX_SKEW_SAMPLES
        and 0 <= offset <= limits.MAX_FRAMES
    )


class Block(NamedTuple):
    """Consecutive frames of one segment: for each of its signals, frames × per_frame samples."""

    start: int
    frames: int
    channels: list[Samples]


class Role(IntEnum):
    """What a stored piece is."""

    ANNOTATION_FILE = 0
    SIGNAL_BYTES = 1  # of a signal file: a preamble, trailing bytes, or bytes with unused bits set
    SIGNAL_FILE = 2  # one that is compressed already, in a way that no encoder could repeat
    ANNOTATION_SIGNALS = 3  # text that a file keeps in the place of samples
    EVENTS = 4  # annotations that were in no file of their own, as JSON
    ATTACHED_FILE = 5  # an annotation file beside a record that is one file
    SPELLING = 6  # how a table's text follows from its samples
    SKELETON = 7  # a document without its samples
    SPARE_NUMBERS = 8  # its samples that are not the record's, such as median beats, as 32-bit numbers

    @property
    def holds_annotations(self) -> bool:
        return self.is_annotation_file or self in (Role.ANNOTATION_SIGNALS, Role.EVENTS)

    @property
    def is_annotation_file(self) -> bool:
        return self in (Role.ANNOTATION_FILE, Role.ATTACHED_FILE)


class Piece(NamedTuple):
    """Bytes of a file that are kept as they are."""

    role: Role
    name: str
    offset: int
    data: bytes
    last: bool = True  # False if the next piece of this file continues it
    leads: int = 0  # for an encoder: how many, of one length, its spare numbers are


Item = Block | Piece | Annotations
Items = Iterator[Item]


class Understanding(NamedTuple):
    """How a reader interpreted a file that does not fully describe itself."""

    text: str  # one line
    facts: dict[str, Any]


@dataclass(frozen=True)
class Source:
    """A record whose samples can be read as they are stored, together with the bytes that restore its files.

    `items(start, stop)` yields blocks that cover at least those frames, and all pieces and annotations.
    """

    record: Record
    items: Callable[[int, int | None], Items]
    label: str  # how messages name it
    paths: tuple[Path, ...] = ()
    live: bool = False  # it can be read only once, and reading may wait for a writer
    notes: list[str] = field(default_factory=list)
    is_feed: bool = False  # it is live and may never end, so it is read no further than needed
    code_channels: tuple[int, ...] = ()  # that its reader has found to hold counters or rare readings
    understood: Callable[[], Understanding] | None = None  # of a live source, it is whole once that has been read

    def blocks(self, start: int = 0, stop: int | None = None) -> Iterator[Block]:
        return (item for item in self.items(start, stop) if isinstance(item, Block))

    def extras(self) -> Iterator[Piece | Annotations]:
        """All but the samples, which are not decoded for it. Not for a live source, which it would use up."""
        return (item for item in self.items(0, 0) if not isinstance(item, Block))

    def note(self, text: str) -> None:
        if (line := f"{self.label}: {text}") not in self.notes:
            self.notes.append(line)


@dataclass(frozen=True)
class Interpreted(Source):
    """A record whose samples are read as they are meant: on its time axis, and with no bytes of any file.

    Only `formats.interpreting.interpreted` makes one. Whatever hands samples to a user takes this type, so that
    stored frames, which may hide gaps, cannot be mistaken for it.
    """


AnySource = TypeVar("AnySource", bound=Source)  # for a view that keeps the kind of source that it is given
