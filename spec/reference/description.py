"""description.md: the record and the promise."""

import re
from collections import Counter
from dataclasses import dataclass

from .deflate import inflate
from .dictionary import DICTIONARY
from .notation import Newer, require, within
from .values import Object, as_integer, as_number, as_string, parse

MOST_FRAMES = 2**48 - 1
FLAC_FORMATS = (508, 516, 524)
FORMATS = (0, 8, 16, 24, 32, 61, 80, 160, 212, 310, 311, *FLAC_FORMATS)
NEEDS = ("gaps", "zone", "lenient-header", "split", "unfiltered", "text", "embedded", "sierra", "cardiosoft")
EMBEDDED_KINDS = {  # each with the needs without which it is unknown
    "dicom": ("embedded",),
    "muse": ("embedded",),
    "aecg": ("embedded",),
    "ishne": ("embedded",),
    "sierra": ("embedded", "sierra"),
    "cardiosoft": ("embedded", "cardiosoft"),
}
BOUND = r"([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?([num]?V)?"


@dataclass(frozen=True)
class Heading:
    comments: list[str]
    time: float | None
    date: str
    zone: int | None
    counter_rate: float
    counter_base: float
    original: bytes


@dataclass(frozen=True)
class Signal:
    name: str
    units: str
    gain: float
    baseline: float
    resolution: int
    zero: int
    low: int
    high: int
    per_frame: int
    skew: int
    file: str
    format: int
    offset: int
    initial: int
    counts: bool
    transducer: str
    prefiltering: str
    spared: bool
    rounded: bool


@dataclass(frozen=True)
class Segment:
    name: str
    frames: int | None
    signals: list[Signal]
    heading: Heading
    shift: float


@dataclass(frozen=True)
class Record:
    kind: str
    name: str
    suffix: str
    rate: float
    segments: list[Segment]
    segmented: bool
    heading: Heading
    exact: bool

    @property
    def frames(self) -> int | None:
        """The length that the description states; None for a stream."""
        lengths = [segment.frames for segment in self.segments if segment.frames is not None]
        return sum(lengths) if lengths else None

    def kept_as_flac(self, signal: Signal) -> bool:
        return self.exact and signal.format in FLAC_FORMATS


@dataclass(frozen=True)
class Table:
    units: str | None
    time_column: str | None
    time_unit: str | None
    decimal: str | None
    skip_rows: int | None
    channels: int | None


@dataclass(frozen=True)
class Promise:
    algorithm: str
    settings: str
    max_error: str
    rms: str
    prd: float | None
    ratio: float | None
    channels: list[int]  # empty for all
    input_channels: int
    start: int
    stop: int | None
    split: int
    kept: list[int]
    bandpass: list[float]
    metadata: bool
    table: Table


def read_description(body: bytes) -> tuple[Record, Promise]:
    top = Object(parse(inflate(body, 2**25, DICTIONARY), "the description"))
    needs = top.items("needs", [])
    for value in needs:
        if as_string(value) not in NEEDS:
            raise Newer(f"need {value!r}")
    return read_record(top.child("record"), needs), read_promise(top.child("promise"))


def read_record(keys: Object, needs: list[object]) -> Record:
    kind = keys.string("kind", "wfdb").removeprefix("+")
    embedded = kind in EMBEDDED_KINDS and all(need in needs for need in EMBEDDED_KINDS[kind])
    if kind not in ("wfdb", "edf", "csv", "raw") and not embedded:
        raise Newer(f"record kind {kind!r}")
    segments, signals = [], 0
    for value in keys.items("segments"):
        segments.append(read_segment(Object(value)))
        signals += len(segments[-1].signals)
        require(len(segments) <= 2**16 and signals <= 2**18, "the record has too many segments or signals")
    record = Record(
        kind=kind,
        name=keys.string("name"),
        suffix=keys.string("suffix", ""),
        rate=keys.number("rate"),
        segments=segments,
        segmented=keys.boolean("segmented", False),
        heading=read_heading(keys.child("heading", {})),
        exact=keys.boolean("exact", False),
    )
    require(1e-9 <= record.rate <= 1e9, "the rate is out of range")
    require(all(abs(s.shift) <= 2 / record.rate for s in segments), "a segment is shifted by more than two frames")
    if record.segmented:
        require(len(segments) >= 1, "a segmented record has no segments")
        if kind != "wfdb":
            require(not record.exact and not record.heading.original, f"a segmented {kind} record has an original")
        require(all(s.name and s.frames is not None for s in segments), "a segment lacks its name or length")
    else:
        require(len(segments) == 1, "a record that is not segmented has one segment")
    require((record.frames or 0) <= MOST_FRAMES, "the record has too many frames")
    require(channel_count(record) <= 4096, "the record has too many channels")
    for name in [record.name, record.name + record.suffix] + [s.name for s in segments if s.name]:
        require(is_safe(name) and "/" not in name, f"the name {name!r} is not safe")
    return record


def read_segment(keys: Object) -> Segment:
    segment = Segment(
        name=keys.string("name", ""),
        frames=None if keys.is_null("frames") else within(keys.integer("frames"), 0, MOST_FRAMES),
        signals=read_signals(keys.child("signals", {"count": 0})),
        heading=read_heading(keys.child("heading", {})),
        shift=keys.number("shift", 0),
    )
    require(segment.name != "~" or not segment.signals, "a gap has signals")
    require(sum(signal.per_frame for signal in segment.signals) <= 2**22, "a frame has too many samples")
    return segment


def read_signals(table: Object) -> list[Signal]:
    count = within(table.integer("count"), 0, 4096)
    columns = {key: value for key, value in table.values.items() if key in Signal.__annotations__}
    for key, value in columns.items():
        require(not isinstance(value, list) or len(value) == count, f"{key} does not have one value a signal")
    return [
        read_signal(Object({key: value[k] if isinstance(value, list) else value for key, value in columns.items()}))
        for k in range(count)
    ]


def read_signal(keys: Object) -> Signal:
    signal = Signal(
        name=keys.string("name", ""),
        units=keys.string("units", "mV"),
        gain=keys.number("gain", 200),
        baseline=keys.number("baseline", 0),
        resolution=within(keys.integer("resolution", 16), 0, 64),
        zero=within(keys.integer("zero", 0), -(2**32), 2**32),
        low=keys.integer("low", -32767),
        high=keys.integer("high", 32767),
        per_frame=within(keys.integer("per_frame", 1), 1, 2**22),
        skew=keys.integer("skew", 0),
        file=keys.string("file", ""),
        format=keys.integer("format", 0),
        offset=within(keys.integer("offset", 0), 0, 2**48 - 1),
        initial=within(keys.integer("initial", 0), -(2**32), 2**32),
        counts=keys.boolean("counts", False),
        transducer=keys.string("transducer", ""),
        prefiltering=keys.string("prefiltering", ""),
        spared=keys.boolean("spared", False),
        rounded=keys.boolean("rounded", False),
    )
    require(signal.gain == 0 or abs(signal.gain) > 1e-100, "a gain is too small")
    require(-(2**31) < signal.low <= signal.high < 2**31, "a declared range is not one of valid samples")
    require(0 <= signal.skew * signal.per_frame <= 2**20, "a skew is out of range")
    if signal.format not in FORMATS:
        raise Newer(f"signal format {signal.format}")
    require(signal.format == 0 or signal.file != "", "a signal with a format has no file")
    require(signal.file == "" or is_safe(signal.file), f"the name {signal.file!r} is not safe")
    return signal


def channel_numbers(record: Record) -> list[list[int]]:
    """For each segment, the record's channel of each of its signals."""
    if not (record.segmented and record.segments[0].frames == 0):
        return [list(range(len(segment.signals))) for segment in record.segments]
    channels: dict[tuple[str, int], int] = {}
    numbers: list[list[int]] = []
    for segment in record.segments:
        seen: Counter[str] = Counter()
        numbers.append([])
        for signal in segment.signals:
            seen[signal.name] += 1
            numbers[-1].append(channels.setdefault((signal.name, seen[signal.name]), len(channels)))
    return numbers


def channel_count(record: Record) -> int:
    return len({number for numbers in channel_numbers(record) for number in numbers})


def read_heading(keys: Object) -> Heading:
    heading = Heading(
        comments=[as_string(value) for value in keys.items("comments", [])],
        time=None if keys.is_null("time") else keys.number("time"),
        date=keys.string("date", ""),
        zone=None if keys.is_null("zone") else within(keys.integer("zone"), -86399, 86399),
        counter_rate=keys.number("counter_rate", 0),
        counter_base=keys.number("counter_base", 0),
        original=keys.octets("original"),
    )
    require(re.fullmatch("([0-9]{4}-[0-9]{2}-[0-9]{2})?", heading.date) is not None, "a date is not YYYY-MM-DD")
    require(len(heading.original) <= 2**22, "a stored header is too long")
    return heading


def read_promise(keys: Object) -> Promise:
    promise = Promise(
        algorithm=keys.string("algorithm", "lossless"),
        settings=keys.string("settings", ""),
        max_error=keys.string("max_error", ""),
        rms=keys.string("rms", ""),
        prd=None if keys.is_null("prd") else keys.number("prd"),
        ratio=None if keys.is_null("ratio") else keys.number("ratio"),
        channels=[as_integer(value) for value in keys.items("channels", [])],
        input_channels=keys.integer("input_channels", 0),
        start=keys.integer("start", 0),
        stop=None if keys.is_null("stop") else keys.integer("stop"),
        split=within(keys.integer("split", 1), 1, 2**22),
        kept=[as_integer(value) for value in keys.items("kept", [])],
        bandpass=[as_number(value) for value in keys.items("bandpass", [])],
        metadata=keys.boolean("metadata", True),
        table=read_table(keys.child("table", {})),
    )
    numbers = [promise.prd, promise.ratio, promise.input_channels, promise.start, promise.stop]
    numbers += [promise.table.skip_rows, promise.table.channels]
    require(all(x is None or x >= 0 for x in [*numbers, *promise.channels, *promise.kept]), "a promise is negative")
    for bound in (promise.max_error, promise.rms):
        require(bound == "" or re.fullmatch(BOUND, bound) is not None, "an error bound is not a decimal number")
    if corners := promise.bandpass:
        require(len(corners) == 2 and 0.01 <= corners[0] < corners[1], "the band-pass corners are out of range")
    return promise


def read_table(keys: Object) -> Table:
    return Table(
        units=None if keys.is_null("units") else keys.string("units"),
        time_column=None if keys.is_null("time_column") else keys.string("time_column"),
        time_unit=None if keys.is_null("time_unit") else keys.string("time_unit"),
        decimal=None if keys.is_null("decimal") else keys.string("decimal"),
        skip_rows=None if keys.is_null("skip_rows") else keys.integer("skip_rows"),
        channels=None if keys.is_null("channels") else keys.integer("channels"),
    )


def is_safe(name: str) -> bool:
    return (
        re.search(r"[\x00-\x1f\x7f\\\ud800-\udc7f\udd00-\udfff]", name) is None
        and re.match("[A-Za-z]:", name) is None
        and all(part not in ("", ".", "..") for part in name.split("/"))
    )
