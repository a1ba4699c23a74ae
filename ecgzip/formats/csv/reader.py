"""A table of samples as a Source.

A first pass over a file finds its layout, steps and rate, and a second gives its samples. A stream is judged by its
first rows, and a later row that does not fit them is an error.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from ecgzip.errors import InputError
from ecgzip.formats.csv import summary
from ecgzip.formats.csv.channels import Channel, channels_of
from ecgzip.formats.csv.rows import RowReader, Rows
from ecgzip.formats.csv.survey import Survey, surveyed
from ecgzip.formats.csv.text import Text
from ecgzip.formats.csv.times.loops import Counts
from ecgzip.formats.reading import Hints
from ecgzip.model import marks
from ecgzip.model.record import INVALID, Block, Items, Record, Samples, Segment, Source, Understanding
from ecgzip.system.streams import OneFile

_UNEVEN = marks.PREFIX + "uneven times taken as even"


def open_csv(file: Path | IO[bytes], label: str, hints: Hints) -> Source:
    return _Table(surveyed(Text(OneFile(file, ".csv"), label, hints.live), hints), hints).source


class _Table:
    def __init__(self, survey: Survey, hints: Hints) -> None:
        self._survey, self._hints, given = survey, hints, survey.text.given
        self._channels = channels = channels_of(survey, hints)
        self._clock, self._reader = survey.clock, survey.reader
        segment = Segment(
            frames=survey.clock.frames if survey.complete else None,
            signals=tuple(channel.signal for channel in channels),
        )
        record = Record(
            kind="csv",
            name=given.name,
            suffix=given.suffix,
            rate=survey.rate,
            segments=(segment,),
            heading=replace(
                survey.start.heading, comments=(*survey.layout.comments, *[_UNEVEN] * survey.ignores_times)
            ),
            exact=hints.exact,
        )
        if not all(signal.counts for signal in record.channels):
            record = record.with_headings(marks.rescaled)
        record = marks.rounded(record, [channel.is_rounded and not channel.signal.rounded for channel in channels])
        self.source = Source(
            record,
            self._items,
            survey.layout.label,
            given.paths,
            live=survey.is_stream,
            is_feed=survey.is_stream,
            code_channels=tuple(number for number, channel in enumerate(channels) if channel.holds_codes),
            understood=self._understood,
        )
        self._note([*summary.opening_notes(survey, hints.exact), *self._step_notes()])
        if not survey.is_stream:
            self._note(summary.closing_notes(survey, survey.clock, survey.reader, hints.exact))

    def _note(self, notes: Iterable[str]) -> None:
        for text in notes:
            self.source.note(text)

    def _step_notes(self) -> Iterator[str]:
        for channel in self._channels:
            name, step = channel.column.name or "a column", f"{1 / channel.step.gain:g}"
            if channel.is_rounded:
                yield f"--gain rounds its values to steps of {step}"
            elif channel.step.kind == "single" and not self._hints.exact:
                yield f"float32 noise in {name} is dropped; its step is {step}"
            elif channel.step.kind == "printed" and not self._hints.exact:
                yield f"the values of {name} are steps of {step} with their last digit rounded; the steps are stored"

    def _understood(self) -> Understanding:
        return summary.understanding(self._survey, self.source.record, self._clock, self._reader)

    def _items(self, start: int, stop: int | None) -> Items:
        if not (spool := self._survey.spool) or not spool.whole:
            yield from self._parsed_items(stop)
            return
        position = 0
        for frames, columns in spool.batches():
            found = [channel.samples(*columns[channel.column.number]) for channel in self._channels]
            if any(count < len(frames) for _, count in found):
                deque(self._parsed_items(None), 0)  # which knows the line, and raises
            yield from _blocks(self.source.record.segments[0], position, frames, [samples for samples, _ in found])
            if (position := int(frames[-1]) + 1) >= (math.inf if stop is None else stop):
                return

    def _parsed_items(self, stop: int | None) -> Items:
        survey, exact = self._survey, self._hints.exact
        reader, clock = RowReader(survey.layout, survey.is_stream, forgives=exact), survey.new_clock()
        reader.is_settled = True
        if survey.is_stream:
            self._clock, self._reader = clock, reader
        if exact:
            from ecgzip.formats.csv.exact.recorder import Recorder

            recorder = Recorder(survey, self._channels, self._hints.live)
        position, fault = 0, None
        try:
            for rows, frames, samples in self._samples(
                clock.placed(reader.rows(survey.line_chunks(is_last_pass=True)))
            ):
                yield from _blocks(self.source.record.segments[0], position, frames, samples)
                yield from recorder.add(rows, frames, samples) if exact else ()
                position = int(frames[-1]) + 1 if len(frames) else position
                if stop is not None and position >= stop and not exact:
                    break
        except InputError as error:
            fault = error
        yield from recorder.finish() if exact else ()
        if survey.is_stream:
            self._note([*summary.closing_notes(survey, clock, reader, exact), *self._step_notes()])
        if fault:
            raise fault

    def _samples(self, placed: Iterator[tuple[Rows, Counts]]) -> Iterator[tuple[Rows, Counts, list[Samples]]]:
        for rows, frames in placed:
            found = [channel.samples(rows.numbers.values[channel.column.number]) for channel in self._channels]
            good = min(count for _, count in found)
            yield rows.first(good), frames[:good], [samples[:good] for samples, _ in found]
            if good < len(rows):
                raise self._misfit(rows, good, self._channels[[count for _, count in found].index(good)])

    def _misfit(self, rows: Rows, row: int, channel: Channel) -> InputError:
        number = channel.column.number
        value = float(rows.numbers.values[number, row])
        cause = f"{value!r} is not a 32-bit count of steps of {1 / channel.step.gain:g}"
        return self._survey.layout.error(rows.line(row), cause, "give --gain", number)


def _blocks(segment: Segment, position: int, frames: Counts | range, samples: list[Samples]) -> Iterator[Block]:
    """Yield blocks from frame `position` on. Frames that have no row are invalid."""
    end = int(frames[-1]) + 1 if len(frames) else position
    if end - position == len(frames) > 0:
        yield Block(position, len(frames), samples)
        return
    frames = np.asarray(frames)
    for first in range(position, end, segment.read_frames):
        count = min(segment.read_frames, end - first)
        rows = slice(*np.searchsorted(frames, [first, first + count]))
        block = Block(first, count, [np.full(count, INVALID, np.int32) for _ in samples])
        for channel, values in zip(block.channels, samples, strict=True):
            channel[frames[rows] - first] = values[rows]
        yield block
