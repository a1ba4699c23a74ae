"""Some of a record's channels and times, as a record of their own."""

import math
from collections.abc import Sequence

from ecgzip.errors import UsageError
from ecgzip.model import marks, views
from ecgzip.model.annotations import Annotations
from ecgzip.model.frames import part_of
from ecgzip.model.record import GAP, AnySource, Block, Items, Record, Segment, Source
from ecgzip.model.units import clock_text
from ecgzip.system.frozen import replace


def channel_numbers(source: Source, wanted: str | Sequence[int | str]) -> list[int]:
    """Channels by number or by name, from a list or from `0,V5`."""
    return numbers_among([signal.name for signal in source.record.channels], wanted, source.label)


def numbers_among(
    names: list[str], wanted: str | Sequence[int | str], label: str, more: Sequence[str] = ()
) -> list[int]:
    """The channels in `more` follow the others, and can be asked for only by name."""
    count, names = len(names), [*names, *more]
    numbers = []
    for word in [word.strip() for word in wanted.split(",")] if isinstance(wanted, str) else wanted:
        text = str(word)
        if text.isdecimal() and int(text) < count:
            found = [int(text)]
        else:
            found = [number for number, name in enumerate(names) if name == text]
            found = found or [number for number, name in enumerate(names) if name.lower() == text.lower()]
        if len(found) != 1:
            cause = "more than one channel is named" if found else "it has no channel"
            listed = ", ".join(f"{number} ({name})" for number, name in enumerate(names))
            raise UsageError(f"{cause} '{word}'", f"choose from {listed or 'none'}", subject=label)
        numbers += found
    if not numbers or len(set(numbers)) < len(numbers):
        raise UsageError("name at least one channel, and none twice", subject=label)
    return numbers


def frame_span(source: Source, start: float | None, stop: float | None) -> tuple[int, int | None]:
    """The frames that cover a span in seconds; None for "to the end"."""
    record = source.record
    first = math.floor(_frame_at(record, start or 0) + 1e-6)
    end = None if stop is None else math.ceil(_frame_at(record, stop) - 1e-6)
    if stop is not None and stop <= (start or 0):
        raise UsageError("--to must be later than --from", subject=source.label)
    end = None if end is None else max(end, first + 1)
    # Events alone may go on beyond the length that their file states.
    is_lengthless = not record.channels and (record.suffix or not record.frames)
    if is_lengthless and first and first >= (record.frames or 0):
        raise UsageError("it has annotations alone, and no length to cut", "leave out --from", subject=source.label)
    if is_lengthless and end is not None and end >= (record.frames or 0):
        source.note("it has annotations alone, and no length to cut, so those after --to are kept too")
    if record.frames is not None:
        if first and first >= record.frames:
            raise UsageError(
                f"the start that was asked for is past its end at {clock_text(record.frames / record.rate)}",
                subject=source.label,
            )
        end = None if end is None or end >= record.frames else end
    return first, end


def _frame_at(record: Record, seconds: float) -> float:
    """Return the fractional frame number at a time.

    Near a gap, it depends on how the segments on either side are shifted.
    """
    frame = seconds * record.rate
    near = record.segment_at(math.floor(frame))
    for index in range(max(0, near - 1), min(near + 2, len(record.segments))):
        segment, first = record.segments[index], record.starts[index]
        if segment.shift and first <= (unshifted := frame - segment.shift * record.rate) < first + (
            segment.frames or 0
        ):
            return unshifted
    return frame


def only_channels(source: Source, numbers: Sequence[int]) -> Source:
    """Select channels from a source that is not exact, that is, one that need not restore its files."""
    record = source.record
    picks, segments = [], []
    for index, segment in enumerate(record.segments):
        segment_channels = record.channel_numbers(index)
        picks.append([segment_channels.index(number) for number in numbers if number in segment_channels])
        kept = replace(segment, signals=tuple(segment.signals[position] for position in picks[-1]))
        segments.append(kept if kept.signals else Segment(name=GAP, frames=segment.frames))

    def items(start: int, stop: int | None) -> Items:
        for item in source.items(start, stop):
            if isinstance(item, Block):
                if pick := picks[record.segment_at(item.start)]:
                    yield item._replace(channels=[item.channels[position] for position in pick])
            elif isinstance(item, Annotations):
                yield chosen(item)
            else:
                yield item

    def chosen(annotations: Annotations) -> Annotations:
        kept = annotations.of_channels(numbers, len(record.channels))
        if len(kept.entries) < len(annotations.entries):
            source.note("annotations about the channels that are left out are left out with them")
        if annotations.segment is None:
            return kept
        # A segment's file counts that segment's signals, which have moved.
        return replace(kept, original=None, segment=annotations.segment if picks[annotations.segment] else None)

    return replace(source, record=marks.unmarked_if_spared(replace(record, segments=tuple(segments))), items=items)


def only_frames(given: AnySource, first: int, end: int | None) -> AnySource:
    """Frames first to end, with the start time and the annotations moved to match."""
    source = views.deskewed(views.inexact(given))
    record = source.record
    spans = list(record.spans(first, end))
    # The excerpt's first samples set its clock, so they lie on its grid.
    shift = next((record.segments[index].shift for index, _, _ in spans if record.segments[index].signals), 0.0)
    begins = first / record.rate + shift
    segments, places = [], {}
    if record.frames is None:
        segments.append(record.segments[0])
    elif record.has_layout:
        segments.append(replace(record.segments[0], heading=record.segments[0].heading.later(begins)))
    for index, low, high in spans:
        segment, places[index] = record.segments[index], len(segments)
        heading = segment.heading.later((low - record.starts[index]) / record.rate)
        own_shift = segment.shift - shift if segment.signals else 0.0
        segments.append(replace(segment, frames=high - low, heading=heading, shift=own_shift))
    if not any(segment.signals for segment in segments) and record.segmented:  # only a gap, which needs a layout
        segments.insert(0, Segment(name=f"{record.name}_layout", frames=0, signals=record.listed_channels))
        places = {index: place + 1 for index, place in places.items()}

    def items(start: int, stop: int | None) -> Items:
        low = first + start
        high = min(
            (limit for limit in (end, None if stop is None else first + stop) if limit is not None), default=None
        )
        reached = record.frames is not None or not first or high == low
        for item in source.items(low, high):
            if isinstance(item, Block):
                if block := _within(item, low, high):
                    reached = True
                    yield block._replace(start=block.start - first)
            elif not isinstance(item, Annotations):
                yield item
            elif item.segment is None or item.segment in places:
                kept = item.between(begins, None if end is None else end / record.rate + shift)
                yield kept if item.segment is None else replace(kept, segment=places[item.segment])
        if not reached:
            raise UsageError("the start that was asked for is past its end", subject=source.label)

    excerpt = replace(record, segments=tuple(segments), heading=record.heading.later(begins))
    return replace(given, record=excerpt.with_headings(marks.for_excerpt), items=items)


def _within(block: Block, low: int, high: int | None) -> Block | None:
    first, end = max(low, block.start), block.start + block.frames
    end = end if high is None else min(end, high)
    return part_of(block, first, end) if first < end else None
