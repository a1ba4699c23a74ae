"""Sources seen another way: without their files' bytes, without skew, at one scale, or as one segment."""

import math
import operator
from collections.abc import Callable

import numpy as np

from ecgzip.errors import OutputError
from ecgzip.model import marks
from ecgzip.model.annotations import INSTANT, Annotations
from ecgzip.model.frames import FrameQueue, invalid_blocks
from ecgzip.model.record import INVALID, Block, Items, Piece, Role, Segment, Signal, Source
from ecgzip.model.units import microvolts_per
from ecgzip.system.frozen import replace


def inexact(source: Source, keep_preambles: bool = False, keep_header: bool = False) -> Source:
    """The source without the bytes that only serve to restore the original files."""

    def bare(segment: Segment) -> Segment:
        if segment.heading.original:
            segment = replace(segment, heading=replace(segment.heading, original=b""))
        if not keep_preambles and any(signal.offset for signal in segment.signals):
            segment = replace(segment, signals=tuple(replace(signal, offset=0) for signal in segment.signals))
        return segment

    record = source.record
    if record.exact and any(signal.rounded for signal in record.channels):  # only its text had the true values
        record = marks.rounded(record, [signal.rounded for signal in record.channels])
    heading = record.heading if keep_header or not record.heading.original else replace(record.heading, original=b"")
    segments = tuple(map(bare, record.segments))
    if record.exact or heading is not record.heading or any(map(operator.is_not, segments, record.segments)):
        record = replace(record, segments=segments, heading=heading, exact=False)
    preambles = {signal.file: signal.offset for segment in record.segments for signal in segment.signals}

    def items(start: int, stop: int | None) -> Items:
        for item in source.items(start, stop):
            if (
                not isinstance(item, Piece)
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
    record = source.record.with_headings(marks.for_excerpt)
    segments = [replace(s, signals=tuple(replace(signal, skew=0) for signal in s.signals)) for s in record.segments]

    def items(start: int, stop: int | None) -> Items:
        queue, current = FrameQueue(()), -1
        to_drop: list[int] = []
        for item in source.items(start, None if stop is None else stop + reach):
            if not isinstance(item, Block):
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


def in_one_unit(source: Source) -> Source:
    """Each channel in the units of its first samples. A voltage is converted; any other change is refused."""
    record = source.record
    listed = {id(signal) for segment in record.segments if segment.frames == 0 for signal in segment.signals}

    def converted(signal: Signal, number: int) -> Signal:
        first = record.versions(number)[0]
        if id(signal) in listed:
            return replace(signal, units=first.units, gain=first.gain, counts=first.counts)
        if bool(signal.gain) == bool(first.gain):
            if signal.units == first.units or not signal.gain:
                return signal
            if (wanted := microvolts_per(first.units)) and (present := microvolts_per(signal.units)):
                return replace(signal, units=first.units, gain=float(f"{signal.gain * wanted / present:.15g}"))
        raise OutputError(
            f"the unit of {first.name} changes between segments, so its values cannot be joined",
            "use WFDB or Archive.blocks, or a time span within one segment",
            subject=source.label,
        )

    return replace(source, record=record.with_signals(converted)) if record.segmented else source


def uniform(source: Source) -> Source:
    """Every segment but the gaps with every channel, at one scale and without skew. What it lacked is invalid."""
    source = deskewed(source)
    if not source.record.segmented:
        return source
    source = in_one_unit(inexact(source))
    record = source.record
    signals = tuple(_common_signal(source, number) for number in range(len(record.channels)))
    segments = [replace(segment, signals=signals) if segment.signals else segment for segment in record.segments]

    def items(start: int, stop: int | None) -> Items:
        for item in source.items(start, stop):
            if not isinstance(item, Block):
                yield item
                continue
            present = dict(zip(record.channel_numbers(record.segment_at(item.start)), item.channels, strict=True))
            channels = [
                present[number] if number in present else np.full(item.frames * signal.per_frame, INVALID, np.int32)
                for number, signal in enumerate(signals)
            ]
            yield item._replace(channels=channels)

    return replace(source, record=replace(record, segments=tuple(segments)), items=items)


def _common_signal(source: Source, number: int) -> Signal:
    versions = source.record.versions(number)
    if len({(signal.gain, signal.baseline, signal.per_frame) for signal in versions}) > 1:
        what = "gain or rate" if len({(signal.gain, signal.per_frame) for signal in versions}) > 1 else "baseline"
        raise OutputError(
            f"the {what} of {versions[0].name} changes between segments, so its samples have no single scale",
            "use WFDB, CSV or Archive.blocks, or a time span within one segment",
            subject=source.label,
        )
    low, high = min(signal.low for signal in versions), max(signal.high for signal in versions)
    return replace(
        versions[0], low=low, high=high, file="", format=0, spared=all(version.spared for version in versions)
    )


def on_grid(source: Source) -> Source:
    """Every frame at the time that its number says. Samples may move to the nearest of their own times, no further."""
    record = source.record
    worst = max(abs(segment.shift) for segment in record.segments)
    if worst < INSTANT:
        return source
    if worst > 0.5 / record.fastest + INSTANT:
        raise OutputError(
            f"it resumes {worst:.6g} s off the grid of its frames after a gap, which only EDF and CSV can hold",
            "use one of those, channels of one rate, or a time span without a gap",
            subject=source.label,
        )
    source.note(f"it resumes between two samples' times after a gap, so later samples move by up to {worst:.3g} s")
    return replace(source, record=replace(record, segments=tuple(replace(s, shift=0.0) for s in record.segments)))


def joined(source: Source) -> Source:
    """The record as one segment without skew, invalid in its gaps and wherever a segment lacks a channel."""
    source = uniform(on_grid(source))
    record = source.record
    if not record.segmented:
        return source
    whole = Segment(frames=record.frames, signals=record.channels)

    def items(start: int, stop: int | None) -> Items:
        position, end = start, min(record.frames or 0, math.inf if stop is None else stop)
        for item in source.items(start, stop):
            if isinstance(item, Block):
                yield from invalid_blocks(whole, position, item.start)
                position = item.start + item.frames
            elif isinstance(item, Annotations) and item.segment is not None:
                item = replace(item, segment=None, original=None)
            yield item
        yield from invalid_blocks(whole, position, int(end))

    return replace(source, record=replace(record, segments=(whole,), segmented=False), items=items)


def as_table(source: Source, title: str) -> Source:
    """The source, if rows with one sample of each channel can hold it."""
    record = source.record
    if not record.channels:
        raise OutputError(f"it has no signals to write as {title}", "decode it without --format", subject=source.label)
    if len({signal.per_frame for segment in record.filled_segments for signal in segment.signals}) > 1:
        raise OutputError(
            f"its channels differ in rate, which {title} cannot hold",
            "choose some of one rate with --channels, or use WFDB or EDF",
            subject=source.label,
        )
    return in_one_unit(deskewed(source))


def watched(source: Source, progress: Callable[[int, int], None] | None) -> Source:
    """Wrap a source so that `progress` is called with the frames read so far and their total, if known."""
    if not progress or not (total := source.record.frames):
        return source

    def items(start: int, stop: int | None) -> Items:
        for item in source.items(start, stop):
            yield item
            if isinstance(item, Block):
                progress(item.start + item.frames, total)

    return replace(source, items=items)
