"""A document that is held in memory, as a Source. Its rhythm is the record; all else only restores it."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from ecgzip.errors import DamagedError, InputError
from ecgzip.formats.embedded.leads import seconds_between
from ecgzip.formats.embedded.rebuild import MOST_HELD, rebuilt, stored_parts
from ecgzip.formats.embedded.skeleton import Column, Skeleton, pack_skeleton
from ecgzip.formats.embedded.spelling import Spelt, spelt
from ecgzip.model.frames import whole_file_pieces
from ecgzip.model.heading import Heading
from ecgzip.model.limits import MAX_PART_CHANNELS, MAX_PIECE_BYTES, MAX_RATE, MAX_SIGNALS, MIN_RATE
from ecgzip.model.record import HIGHEST, INVALID, Block, Items, Piece, Record, Role, Samples, Segment, Signal, Source
from ecgzip.system.streams import OneFile

MOST_BYTES = 1 << 28  # of such a document
_LATEST = 1e10  # s
_MOST_EMPTY = 16  # frames of a record for each sample of its strips, beyond which they do not belong together


@dataclass
class Strip:
    """Leads that a document stores together. Any columns beyond its signals only restore the file."""

    samples: Spelt
    signals: Sequence[Signal]
    rate: float
    onsets: Sequence[float]  # of each lead, in seconds after `start`
    is_rhythm: bool  # else a median beat or the like
    series: int  # only strips of one series make one record
    start: Heading

    @property
    def seconds(self) -> float:
        return len(self.samples.columns[0]) / self.rate


@dataclass
class Document:
    kind: str
    data: bytes  # that the strips' places count in
    encoding: str = ""  # in which the file has that text
    strips: list[Strip] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


class Input(NamedTuple):
    file: OneFile
    label: str
    data: bytes


def one_file(file: Path | IO[bytes], usual_suffix: str) -> OneFile:
    """Many such files have no suffix, or are named by a dotted number of which no part is one."""
    given = OneFile(file, usual_suffix)
    if given.suffix[1:].isdigit():
        given.name, given.suffix = given.name + given.suffix, ""
    return given


def read_whole(file: Path | IO[bytes], label: str, usual_suffix: str) -> Input:
    given, data = one_file(file, usual_suffix), bytearray()
    for chunk in given.arrivals(0, 1 << 22) if (given.size or 0) <= MOST_BYTES else ():
        data += chunk
        if len(data) > MOST_BYTES:
            break
    if max(given.size or 0, len(data)) > MOST_BYTES:
        raise InputError(f"it is larger than the limit of {MOST_BYTES >> 20} MiB for such a file", subject=label)
    return Input(given, label, bytes(data))


def as_source(document: Document, given: Input) -> Source:
    strips = [strip for strip in document.strips if strip.signals and len(strip.samples.columns[0])]
    if not strips:
        raise InputError("it holds no waveform", "export it with its samples", subject=given.label)
    if sum(len(strip.signals) for strip in document.strips) > MAX_SIGNALS:
        raise InputError(f"it has more than the limit of {MAX_SIGNALS} leads in all", subject=given.label)
    if not all(MIN_RATE <= strip.rate <= MAX_RATE and max(map(abs, strip.onsets)) < _LATEST for strip in strips):
        raise InputError("a waveform's rate or time is out of range", subject=given.label)
    rhythm = _Rhythm(strips, document.notes)
    if empty := [
        strip.signals[0].name for strip in document.strips if strip.is_rhythm and strip.signals and not strip.seconds
    ]:
        document.notes.append(f"it has no samples of {', '.join(empty[:12])}")
    if unscaled := [signal.name for signal in rhythm.signals if not signal.gain]:
        document.notes.append(
            f"it gives no scale with a unit for {', '.join(unscaled[:12])}, so those are not calibrated"
        )
    segment = Segment(frames=rhythm.frames, signals=tuple(rhythm.signals))
    record = Record(
        kind=document.kind,
        name=given.file.name,
        suffix=given.file.suffix,
        rate=rhythm.rate,
        segments=(segment,),
        heading=rhythm.heading,
        exact=True,
    )
    if fault := record.fault() or (rhythm.frames * len(rhythm.signals) > MOST_HELD and "it has too many samples"):
        raise InputError(fault, subject=given.label)
    block = Block(0, rhythm.frames, rhythm.channels())
    record = record.with_signals(lambda signal, number: _with_range(signal, block.channels[number]))
    pieces = functools.cache(lambda: _proven_pieces(document, strips, rhythm, record, block, given.data))

    def items(start: int, stop: int | None) -> Items:
        yield from pieces()
        yield block

    notes = [f"{given.label}: {text}" for text in dict.fromkeys(document.notes)]
    return Source(record, items, given.label, given.file.paths, live=given.file.size is None, notes=notes)


class _Rhythm:
    """The strips of the largest rhythm on one time axis. A lead that comes again later is one channel."""

    def __init__(self, strips: list[Strip], notes: list[str]) -> None:
        if not (rhythms := [strip for strip in strips if strip.is_rhythm]):
            notes.append("it has no rhythm, so its median beat is the record")
        groups: dict[tuple[int, float], list[Strip]] = {}
        for strip in rhythms or strips:
            groups.setdefault((strip.series, strip.rate), []).append(strip)
        chosen = max(groups.values(), key=_size)
        main = max(chosen, key=lambda strip: _size([strip]))
        chosen = [_timed_from(main.start, strip) for strip in chosen]
        onsets = [onset for strip in chosen for onset in strip.onsets]
        if (max(onsets) - min(onsets)) * main.rate > _MOST_EMPTY * _size(chosen) / max(len(s.signals) for s in chosen):
            chosen = [replace(main, onsets=[main.onsets[0]] * len(main.signals))]
        if others := [
            lead
            for strip in rhythms
            if all(strip.samples is not one.samples for one in chosen)
            for lead in strip.signals
        ]:
            notes.append(f"{len(others)} further lead(s), of another rhythm, are kept only in an exact copy")
        self.rate, self.onset = main.rate, min(onset for strip in chosen for onset in strip.onsets)
        self.heading = main.start.later(self.onset) if self.onset else main.start
        self.signals: list[Signal] = []
        self.columns: dict[int, list[Column]] = {}  # by the identity of a strip's samples
        self._placed: list[tuple[Column, Samples]] = []
        self._ends: list[int] = []
        for strip in chosen:
            leads = zip(strip.signals, strip.onsets, strip.samples.columns, strict=False)
            self.columns[id(strip.samples)] = [self._place(*lead) for lead in leads]
        self.frames = max(self._ends)

    def _place(self, signal: Signal, onset: float, samples: Samples) -> Column:
        first = round((onset - self.onset) * self.rate)
        free = (n for n, existing in enumerate(self.signals) if self._ends[n] <= first and existing == signal)
        if (channel := next(free, len(self.signals))) == len(self.signals):
            self.signals.append(signal)
            self._ends.append(0)
        self._ends[channel] = first + len(samples)
        self._placed.append((Column(channel, first), samples))
        return self._placed[-1][0]

    def channels(self) -> list[Samples]:
        """Invalid where a lead was not recorded."""
        channels = [np.full(self.frames, INVALID, np.int32) for _ in self.signals]
        for (channel, first), samples in self._placed:
            channels[channel or 0][first : first + len(samples)] = samples
        return channels


def _timed_from(start: Heading, strip: Strip) -> Strip:
    later = seconds_between(start, strip.start)
    return replace(strip, start=start, onsets=[onset + later for onset in strip.onsets])


def _size(strips: Sequence[Strip]) -> int:
    return sum(len(column) for strip in strips for column in strip.samples.columns)


def _with_range(signal: Signal, samples: Samples) -> Signal:
    valid = samples[samples != INVALID]
    largest = max(-int(valid.min(initial=0)), int(valid.max(initial=0)))
    top = next(top for top in (2**15 - 1, 2**23 - 1, HIGHEST) if largest <= top)
    return replace(signal, low=-top, high=top, resolution=max(signal.resolution, largest.bit_length()))


def _proven_pieces(
    document: Document, strips: list[Strip], rhythm: _Rhythm, record: Record, block: Block, original: bytes
) -> list[Piece]:
    """Return pieces that are checked to restore the file.

    Slots that would not be restored stay in the skeleton's bytes.
    """
    found = sorted((strip.samples for strip in strips if strip.samples.slot), key=lambda samples: samples.start)

    def attempts() -> Iterator[list[Piece]]:
        yield _pieces(document, found, rhythm)
        yield _pieces(document, [samples for samples in found if _comes_back(samples, document.data)], rhythm)
        yield _pieces(replace(document, data=original, encoding=""), [], rhythm)

    for pieces in attempts():
        try:
            skeleton, spare, _ = stored_parts(iter(pieces))
            if b"".join(rebuilt(skeleton, spare, record, [block])) == original:
                return pieces
        except DamagedError:
            continue
    raise InputError(
        "it would not come back byte for byte", "please report this", subject=record.name, is_internal=True
    )


def _comes_back(found: Spelt, data: bytes) -> bool:
    try:
        return found.slot is not None and spelt(found.slot, found.columns) == data[found.start : found.end]
    except DamagedError:
        return False


def _pieces(document: Document, found: list[Spelt], rhythm: _Rhythm) -> list[Piece]:
    skeleton, spare, at = Skeleton([], [], document.encoding), list[Samples](), 0
    for samples in found:
        if samples.slot and samples.start >= at:
            columns = rhythm.columns.get(id(samples), [])
            spare += (others := samples.columns[len(columns) :])
            skeleton.texts.append(document.data[at : samples.start])
            skeleton.slots.append(replace(samples.slot, columns=(*columns, *[Column(None)] * len(others))))
            at = samples.end
    skeleton.texts.append(document.data[at:])
    return [*whole_file_pieces(Role.SKELETON, "", pack_skeleton(skeleton)), *_spare_pieces(spare)]


def _spare_pieces(columns: list[Samples]) -> Iterator[Piece]:
    """Neighbours of one length share a piece, so that they are coded as the leads that they are."""
    most, groups, offset = MAX_PIECE_BYTES // 4, list[list[Samples]](), 0
    for part in (column[at : at + most] for column in columns for at in range(0, len(column), most)):
        last = groups[-1] if groups else []
        if last and len(last[0]) == len(part) and len(last) < min(MAX_PART_CHANNELS, most // len(part)):
            last.append(part)
        else:
            groups.append([part])
    for group in groups:
        data = np.concatenate(group).astype("<i4").tobytes()
        yield Piece(Role.SPARE_NUMBERS, "", offset, data, group is groups[-1], len(group))
        offset += len(data)
