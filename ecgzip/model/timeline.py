"""A record's time axis: stretches of samples put at their true times, and frames as short as its rates allow."""

import bisect
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ecgzip.errors import OutputError
from ecgzip.model import views
from ecgzip.model.annotations import INSTANT, Annotations
from ecgzip.model.frames import part_of
from ecgzip.model.record import GAP, Block, Items, Record, Segment, Source
from ecgzip.model.units import clock_text


class Run(NamedTuple):
    """Frames that were recorded without a break."""

    first: int
    frames: int
    onset: float  # seconds from the record's start


def seconds_of(frame: float, runs: Sequence[Run], rate: float, ending: bool = False) -> float:
    """When a frame begins, or with `ending`, when the one before it ends. One in no run goes to the edge of its gap."""
    after = (bisect.bisect_left if ending else bisect.bisect_right)(runs, frame, key=lambda run: run.first)
    run = runs[after - 1] if after else Run(0, 0, 0.0)
    inside = frame - run.first
    if ending and inside > run.frames and after < len(runs):
        return runs[after].onset
    return run.onset + min(inside, run.frames) / rate


def on_timeline(source: Source, runs: Sequence[Run]) -> Source:
    """A source whose segments all have the same signals, with gaps between the runs. Frames in no run are dropped."""
    record = source.record
    if list(runs) == [Run(0, record.frames or 0, 0.0)] and not record.segmented:
        return source
    segments = [Segment(name="layout", frames=0, signals=record.listed_channels)]
    places, end = [], 0
    for number, run in enumerate(runs, 1):
        place = max(end, round(run.onset * record.rate))
        shift = run.onset - place / record.rate
        if shift < -0.5 / record.rate - INSTANT:
            raise OutputError(
                f"its samples overlap in time at {clock_text(max(run.onset, 0))}, so they have no single time axis",
                "keep it in its own format, at its whole length",
                subject=source.label,
            )
        if place > end:
            segments.append(Segment(name=GAP, frames=place - end))
        segment = Segment(name=f"{number:04}", frames=run.frames, signals=record.channels)
        segments.append(replace(segment, shift=round(shift, 9) if abs(shift) >= INSTANT else 0.0))
        places.append(place)
        end = place + run.frames
    timed = replace(record, segments=tuple(segments), segmented=True)
    if fault := timed.fault():
        raise OutputError(
            f"with its gaps, {fault}", "keep it in its own format, at its whole length", subject=source.label
        )
    firsts = [run.first for run in runs]

    def stored(frame: int) -> int:
        number = bisect.bisect_right(places, frame) - 1
        return runs[number].first + min(frame - places[number], runs[number].frames) if number >= 0 else 0

    def items(start: int, stop: int | None) -> Items:
        for item in source.items(stored(start), None if stop is None else stored(stop)):
            if not isinstance(item, Block):
                yield item
                continue
            for number in range(max(0, bisect.bisect_right(firsts, item.start) - 1), len(runs)):
                run = runs[number]
                low, high = max(item.start, run.first), min(item.start + item.frames, run.first + run.frames)
                if run.first >= item.start + item.frames:
                    break
                if low < high:
                    yield part_of(item, low, high)._replace(start=low - run.first + places[number])

    return replace(source, record=timed, items=items)


def runs_of(record: Record) -> list[Run]:
    """Segments that follow each other without a break are one run."""
    runs: list[Run] = []
    for segment, first in zip(record.segments, record.starts, strict=True):
        if not segment.signals or not segment.frames:
            continue
        onset = first / record.rate + segment.shift
        if runs and abs(runs[-1].onset + runs[-1].frames / record.rate - onset) < INSTANT:
            runs[-1] = runs[-1]._replace(frames=runs[-1].frames + segment.frames)
        else:
            runs.append(Run(first, segment.frames, onset))
    return runs


def finest_split(record: Record) -> int:
    """Into how many frames each can be split, with a whole number of every signal's samples in each."""
    return math.gcd(*(signal.per_frame for segment in record.segments for signal in segment.signals)) or 1


def split_frames(source: Source, split: int) -> Source:
    """Split each frame of a source that is not exact. The samples and their times do not change."""
    if split == 1:
        return source
    source = views.deskewed(source)
    record = source.record.with_signals(lambda signal, _: replace(signal, per_frame=signal.per_frame // split))
    segments = [replace(segment, frames=segment.frames and segment.frames * split) for segment in record.segments]
    # Twelve digits, so that 600 samples in frames of 0.333333333333333 Hz are 200 Hz.
    record = replace(record, rate=float(f"{record.rate * split:.12g}"), segments=tuple(segments))

    def items(start: int, stop: int | None) -> Items:
        for item in source.items(start // split, None if stop is None else -(-stop // split)):
            if isinstance(item, Block):
                yield item._replace(start=item.start * split, frames=item.frames * split)
            else:
                yield replace(item, original=None) if isinstance(item, Annotations) else item

    finer = replace(source, record=record, items=items)
    return on_timeline(finer, runs_of(record)) if any(segment.shift for segment in segments) else finer
