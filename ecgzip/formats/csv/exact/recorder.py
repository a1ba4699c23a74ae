"""Turns a table's rows into stanzas, prints each again to be sure, and gathers them into sections."""

import zlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ecgzip.errors import DamagedError, OutputError
from ecgzip.formats.csv import scanner
from ecgzip.formats.csv.channels import Channel
from ecgzip.formats.csv.exact import fitting
from ecgzip.formats.csv.exact.guessing import number_pattern
from ecgzip.formats.csv.exact.sections import Section, pack_section, unpack_section
from ecgzip.formats.csv.exact.stanza import Field, Formula, Operation, Stanza, pack_stanza
from ecgzip.formats.csv.layout import Column
from ecgzip.formats.csv.rows import Rows
from ecgzip.formats.csv.scanner import Places
from ecgzip.formats.csv.survey import Survey
from ecgzip.formats.csv.times.loops import Counts
from ecgzip.model.frames import file_bytes_pieces
from ecgzip.model.record import Piece, Role, Samples
from ecgzip.system.fields import Cursor

ADD, MULTIPLY, DIVIDE = Operation

# A decoder holds a section, and the samples that come before it.
_SECTION_BYTES = 1 << 24
_SECTION_SAMPLES = 1 << 23
_LIVE_SECONDS = 10


class _Part(NamedTuple):
    """One part of each row, beginning at `starts`. It is plain text unless it holds a column's numbers."""

    starts: Places
    column: Column | None


class Recorder:
    def __init__(self, survey: Survey, channels: Sequence[Channel], is_live: bool) -> None:
        self._survey, self._layout = survey, survey.layout
        self._channels = {channel.column.number: (number, channel) for number, channel in enumerate(channels)}
        self._most_frames = (
            _LIVE_SECONDS * survey.rate if is_live and survey.is_stream else _SECTION_SAMPLES / len(channels)
        )
        self._lead, self._stanzas = survey.layout.above, bytearray()
        self._check = self._offset = self._frame = self._first_frame = 0
        self._ramps: dict[int, list[Formula]] = {}

    def add(self, rows: Rows, frames: Counts, samples: list[Samples]) -> Iterator[Piece]:
        start = int(rows.cells.starts[0])
        first = int(rows.cells.starts[rows.picks[0]]) if len(rows) else rows.end
        text, fields = self._lead + rows.text[start : rows.end], self._fields(rows, frames, samples)
        data = pack_stanza(self._lead + rows.text[start:first], self._runs(frames), fields)
        try:
            is_right = Stanza(Cursor(data), len(samples)).text(frames, samples) == text
        except DamagedError:
            is_right = False
        if not is_right:
            raise self._failure()
        self._lead, self._check = b"", zlib.crc32(text, self._check)
        self._stanzas += data
        if len(self._stanzas) >= _SECTION_BYTES or self._frame - self._first_frame >= self._most_frames:
            yield from self.finish()

    def finish(self) -> Iterator[Piece]:
        """The section so far."""
        if not self._stanzas:
            return
        section = Section(self._survey.text.encoding, self._check, bytes(self._stanzas))
        if unpack_section(data := pack_section(section)) != section:
            raise self._failure()
        yield from file_bytes_pieces(Role.SPELLING, "", data, self._offset)
        self._offset, self._check, self._first_frame = self._offset + len(data), 0, self._frame
        self._stanzas.clear()

    def _failure(self) -> OutputError:
        return OutputError(
            "--exact failed its own check",
            "no output was written; please report this",
            subject=self._layout.label,
            is_internal=True,
        )

    def _runs(self, frames: Counts) -> list[tuple[int, int]]:
        gaps = np.diff(frames, prepend=self._frame - 1) - 1
        firsts = np.flatnonzero(gaps | (np.arange(len(frames)) == 0))
        self._frame = int(frames[-1]) + 1 if len(frames) else self._frame
        return list(zip(gaps[firsts].tolist(), np.diff(firsts, append=len(frames)).tolist(), strict=True))

    def _fields(self, rows: Rows, frames: Counts, samples: list[Samples]) -> list[Field]:
        if not len(rows):
            return []
        parts, fields = self._parts(rows), []
        ends = [*(part.starts for part in parts[1:]), np.append(parts[0].starts[1:], rows.end)]
        for (starts, column), part_ends in zip(parts, ends, strict=True):
            texts = [rows.text[start:end] for start, end in zip(starts.tolist(), part_ends.tolist(), strict=True)]
            if column is None:
                fields.append(fitting.text_field(texts))
                continue
            point = column.decimal or "."
            separator = self._layout.dialect.separator * (column.number > 0 and column.last is None)
            marks = (".,:", "") if column.last is not None else (point, ".,".replace(point, "") * column.groups)
            pattern = number_pattern(separator.strip(" ").encode(), *(mark.encode() for mark in marks))
            if column.number in self._channels:
                number, channel = self._channels[column.number]
                fields.append(fitting.channel_field(texts, number, samples[number], _scalings(channel), pattern))
            else:
                fields.append(fitting.ramp_field(texts, frames, self._ramps_of(column, rows, frames), pattern))
        return fields

    def _parts(self, rows: Rows) -> list[_Part]:
        """Neighbouring texts are one part. The last goes on to the next row, and so has the line end."""
        edges, parts = rows.cells.edges[rows.picks], list[_Part]()
        for column in self._layout.columns:
            starts = edges[:, column.number]
            if column.last is not None:
                firsts, ends = rows.cells.spans(rows.picks, column.number, column.last)
                seconds = scanner.clock_seconds(rows.cells.data, firsts, ends)[2]
                has_colons = (seconds[:, 0] < ends).any()
                parts += [
                    _Part(starts, None),
                    _Part(seconds[:, 0] if has_colons else starts, column),
                    _Part(seconds[:, 1], None),
                ]
            elif column.holds_numbers or column.role == "text":
                parts.append(_Part(starts, None if column.role in ("text", "empty") else column))
        parts.append(_Part(edges[:, -1], None))
        return [
            part
            for before, part in zip([None, *parts], parts, strict=False)
            if part.column or not before or before.column
        ]

    def _ramps_of(self, column: Column, rows: Rows, frames: Counts) -> list[Formula]:
        """The ways in which programs compute a time from a frame's number."""
        values = rows.numbers.values[column.number]
        if (
            column.number not in self._ramps
            and column.last is None
            and len(rows) > 1
            and not np.isnan(values[:2]).any()
        ):
            timing, rate = self._survey.timing, self._survey.rate
            unit = (timing.unit if column is timing.column else column.seconds) or 1.0
            step = float(f"{(values[1] - values[0]) / (frames[1] - frames[0]):.17g}")
            scale = (MULTIPLY, float(round(1 / unit))) if unit < 1 else (DIVIDE, unit)
            scalings: list[Formula] = [
                ((DIVIDE, rate), scale),
                ((MULTIPLY, 1 / rate), scale),
                (scale, (DIVIDE, rate)),
                ((MULTIPLY, 1 / unit / rate),),
                ((MULTIPLY, step),),
            ]
            origin = float(values[0] - frames[0] * step)
            ways = [(*scaling, (ADD, origin)) for scaling in scalings]
            ways += [((ADD, float(round(origin * unit * rate))), *scaling) for scaling in scalings if origin]
            self._ramps[column.number] = list(dict.fromkeys(map(_plainest, ways)))
        return self._ramps.get(column.number, [])


def _scalings(channel: Channel) -> list[Formula]:
    """The ways in which programs compute a value from a sample."""
    gain, baseline = channel.step.gain, (ADD, -channel.step.baseline)
    ways: list[Formula] = [((DIVIDE, gain),), ((MULTIPLY, float(f"{1 / gain:.15g}")),), ((MULTIPLY, 1 / gain),)]
    ways += [((DIVIDE, gain * 1000), (MULTIPLY, 1000.0)), ((DIVIDE, gain / 1000), (DIVIDE, 1000.0))]
    return list(dict.fromkeys(_plainest((baseline, *way)) for way in ways))


def _plainest(formula: Formula) -> Formula:
    return tuple(step for step in formula if step[1] != (step[0] != ADD))
