"""Sources seen another way: without skew, as one segment, or only some channels and times."""

import contextlib
import datetime
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ecgzip.errors import OutputError, UsageError
from ecgzip.model.frames import FrameQueue, invalid_blocks
from ecgzip.model.record import GAP, INVALID, Block, Heading, Items, Piece, Record, Role, Segment, Signal, Source
from ecgzip.model.units import clock_text


def inexact(source: Source, keep_preambles: bool = False, keep_header: bool = False) -> Source:
    """The source without the bytes that only serve to restore the original files."""

    def bare(segment: Segment) -> Segment:
        signals = segment.signals if keep_preambles else [replace(s, offset=0) for s in segment.signals]
        return replace(segment, signals=tuple(signals), heading=replace(segment.heading, original=b""))

    record = source.record
    heading = record.heading if keep_header else replace(record.heading, original=b"")
    record = replace(record, segments=tuple(map(bare, record.segments)), heading=heading, exact=False)
    preambles = {signal.file: signal.offset for segment in record.segments for signal in segment.signals}

    def items(start: int, stop: int | None) -> Items:
        for item in source.items(start, stop):
            if (
                isinstance(item, Block)
                or item.role.holds_annotations
                or (item.role == Role.SIGNAL_BYTES and item.offset < preambles.get(item.name, 0))
            ):
                yield item

    return replace(source, record=record, items=items)


def deskewed(source: Source) -> Source:
    """Skewed signals moved to their true times. The samples that they lack at the end are invalid."""
    reach = max((signal.skew for segment in source.record.segments for signal in segment.signals), default=0)
    if not reach:
        return source
    source = inexact(source)
    record = source.record
    segments = [replace(s, signals=tuple(replace(signal, skew=0) for signal in s.signals)) for s in record.segments]

    def items(start: int, stop: int | None) -> Items:
        queue, current = FrameQueue(()), -1
        to_drop: list[int] = []
        for item in source.items(start, None if stop is None else stop + reach):
            if isinstance(item, Piece):
                yield item
                continue
            if (index := record.segment_at(item.start)) != current:
                if queue.frames:
                    yield queue.pop(queue.frames)
                signals = record.segments[index].signals
                queue, current = FrameQueue(signals, item.start), index
                to_drop = [signal.skew * signal.per_frame for signal in signals]
            queue.push(item)
            for number, samples in enumerate(queue.queues):
                to_drop[number] -= len(samples.pop(min(to_drop[number], samples.size)))
            if queue.frames > reach:
                yield queue.pop(queue.frames - reach)
        if queue.frames:
            yield queue.pop(queue.frames)

    return replace(source, record=replace(record, segments=tuple(segments)), items=items)


def channel_numbers(source: Source, wanted: str | Sequence[int | str]) -> list[int]:
    """Channels by number or by name, from a list or from `0,V5`."""
    names = [signal.name for signal in source.record.channels]
    numbers = []
    for word in [word.strip() for word in wanted.split(",")] if isinstance(wanted, str) else wanted:
        text = str(word)
        if text.isdecimal() and int(text) < len(names):
            found = [int(text)]
        else:
            found = [number for number, name in enumerate(names) if name == text]
            found = found or [number for number, name in enumerate(names) if name.lower() == text.lower()]
        if len(found) != 1:
            cause = "more than one channel is named" if found else "it has no channel"
            listed = ", ".join(f"{number} ({name})" for number, name in enumerate(names))
            raise UsageError(f"{source.label}: {cause} '{word}'; choose from {listed or 'none'}")
        numbers += found
    if not numbers or len(set(numbers)) < len(numbers):
        raise UsageError(f"{source.label}: name at least one channel, and none twice")
    return numbers


def frame_span(source: Source, start: float | None, stop: float | None) -> tuple[int, int | None]:
    """The frames that cover a span in seconds; None for "to the end"."""
    record = source.record
    first = math.floor((start or 0) * record.rate + 1e-6)
    end = None if stop is None else math.ceil(stop * record.rate - 1e-6)
    if end is not None and end <= first:
        raise UsageError(f"{source.label}: --to must be later than --from")
    if record.frames is not None:
        if first and first >= record.frames:
            raise UsageError(f"{source.label}: --from is past its end at {clock_text(record.frames / record.rate)}")
        end = None if end is None or end >= record.frames else end
    return first, end


def only_channels(source: Source, numbers: Sequence[int]) -> Source:
    """Of a source that is not exact."""
    record = source.record
    picks, segments = [], []
    for index, segment in enumerate(record.segments):
        own = record.channel_numbers(index)
        picks.append([own.index(number) for number in numbers if number in own])
        kept = replace(segment, signals=tuple(segment.signals[position] for position in picks[-1]))
        segments.append(kept if kept.signals else Segment(name=GAP, frames=segment.frames))

    def items(start: int, stop: int | None) -> Items:
        for item in source.items(start, stop):
            if isinstance(item, Piece):
                yield item
            elif pick := picks[record.segment_at(item.start)]:
                yield item._replace(channels=[item.channels[position] for position in pick])

    return replace(source, record=replace(record, segments=tuple(segments)), items=items)


def only_frames(source: Source, first: int, end: int | None) -> Source:
    """Frames first to end as a record of their own, with its start time moved to match."""
    source = deskewed(inexact(source))
    record = source.record
    segments = list(record.segments[: record.has_layout or record.frames is None])
    for index, low, high in record.spans(first, end):
        segment, origin = record.segments[index], record.starts[index]
        segments.append(replace(segment, frames=high - low, heading=_later(segment.heading, low - origin, record)))
    if record.has_layout:
        segments[0] = replace(segments[0], heading=_later(segments[0].heading, first, record))

    def items(start: int, stop: int | None) -> Items:
        low = first + start
        high = min(
            (bound for bound in (end, None if stop is None else first + stop) if bound is not None), default=None
        )
        for item in source.items(low, high):
            if isinstance(item, Block):
                a, b = max(low, item.start), item.start + item.frames
                b = b if high is None else min(b, high)
                if a < b:
                    cut = slice(a - item.start, b - item.start)
                    channels = [channel.reshape(item.frames, -1)[cut].ravel() for channel in item.channels]
                    yield Block(a - first, b - a, channels)
            else:
                yield item

    heading = _later(record.heading, first, record)
    return replace(source, record=replace(record, segments=tuple(segments), heading=heading), items=items)


def _later(heading: Heading, frames: int, record: Record) -> Heading:
    seconds = frames / record.rate
    heading = replace(heading, counter_base=heading.counter_base + seconds * heading.counter_rate, original=b"")
    if heading.time is None:
        return heading
    days, time = divmod(heading.time + seconds, 86400)
    date = ""
    with contextlib.suppress(ValueError, OverflowError):
        date = (datetime.date.fromisoformat(heading.date) + datetime.timedelta(days)).isoformat()
    return replace(heading, time=round(time, 6), date=date)


def joined(source: Source) -> Source:
    """The record as one segment without skew, invalid wherever a segment lacks a channel."""
    source = deskewed(source)
    if not source.record.segmented:
        return source
    source = inexact(source)
    record = source.record
    signals = tuple(_common_signal(source, number) for number in range(len(record.channels)))
    whole = Segment(frames=record.frames, signals=signals)

    def items(start: int, stop: int | None) -> Items:
        position, end = start, min(record.frames or 0, math.inf if stop is None else stop)
        for item in source.items(start, stop):
            if isinstance(item, Piece):
                yield item
                continue
            yield from invalid_blocks(whole, position, item.start)
            present = dict(zip(record.channel_numbers(record.segment_at(item.start)), item.channels, strict=True))
            channels = [
                present[number] if number in present else np.full(item.frames * signal.per_frame, INVALID, np.int32)
                for number, signal in enumerate(signals)
            ]
            yield item._replace(channels=channels)
            position = item.start + item.frames
        yield from invalid_blocks(whole, position, int(end))

    return replace(source, record=replace(record, segments=(whole,), segmented=False), items=items)


def _common_signal(source: Source, number: int) -> Signal:
    record = source.record
    versions = [
        signal
        for index, segment in enumerate(record.segments)
        for signal, own in zip(segment.signals, record.channel_numbers(index), strict=True)
        if own == number and segment.frames
    ] or [record.channels[number]]
    if len({(signal.gain, signal.baseline, signal.units, signal.per_frame) for signal in versions}) > 1:
        raise OutputError(
            f"{source.label}: the gain or rate of {versions[0].name} changes between segments, so its samples "
            "have no single scale; use WFDB, CSV or Archive.blocks, or a time span within one segment"
        )
    low, high = min(signal.low for signal in versions), max(signal.high for signal in versions)
    return replace(versions[0], low=low, high=high, file="", format=0)


def as_table(source: Source, kind: str) -> Source:
    """The source, if rows with one sample of each channel can hold it."""
    record = source.record
    if not record.channels:
        raise OutputError(f"{source.label}: it has no signals to write as {kind}; decode it without --format")
    if len({signal.per_frame for segment in record.segments if segment.frames != 0 for signal in segment.signals}) > 1:
        raise OutputError(
            f"{source.label}: its channels differ in rate, which {kind} cannot hold; "
            "choose some of one rate with --channels, or use WFDB or EDF"
        )
    return deskewed(source)
