"""What the stored header and annotation signals of an EDF file say, in the model's terms."""

import math
from dataclasses import replace

from ecgzip.errors import OutputError
from ecgzip.formats import interpreting
from ecgzip.formats.edf.events import TextReader, read_events
from ecgzip.formats.edf.header import EdfHeader, field_text, stored_header
from ecgzip.formats.edf.marks import without_marks
from ecgzip.model.annotations import Annotation, Annotations
from ecgzip.model.marks import step_count
from ecgzip.model.record import Item, Items, Piece, Record, Role, Signal, Source
from ecgzip.model.timeline import Run, on_timeline

_SHIFT_JIS_MICROVOLTS = b"\x83\xcaV"
_ROUNDING = 0.1  # of a sample's time: a data record that is no further off follows the one before


def described(record: Record) -> Record:
    if not record.heading.original:
        return record
    header, _ = stored_header(record, record.name)
    rows = [without_marks(header.rows[number]) for number in header.signal_rows]
    marks = max(
        (row_marks for _, row_marks in rows),
        key=lambda row_marks: (step_count(row_marks), len("".join(row_marks))),
        default=[],
    )

    def with_texts(signal: Signal, number: int) -> Signal:
        row, row_marks = rows[number]
        return replace(
            signal,
            units="uV" if row["units"].strip() == _SHIFT_JIS_MICROVOLTS else signal.units,
            transducer=field_text(row["transducer"]),
            prefiltering=field_text(row["prefiltering"]),
            spared=bool(step_count(marks)) and not step_count(row_marks),
        )

    heading = header.heading()
    return replace(record.with_signals(with_texts), heading=replace(heading, comments=(*heading.comments, *marks)))


def may_have_gaps(record: Record) -> bool:
    return stored_header(record, record.name)[0].is_discontinuous and bool(record.channels)


def stored_runs(source: Source) -> list[Run]:
    return _timeline(source, *stored_header(source.record, source.label))[1]


def unfolded(source: Source, events: bool) -> Source:
    header, frames = stored_header(source.record, source.label)
    origin, runs = 0.0, None
    if may_have_gaps(source.record):
        source = interpreting.rereadable(source)
        origin, runs = _timeline(source, header, frames)
    elif header.annotation_sizes and header.signal_rows:
        first, source = interpreting.peeked(source)
        origin = _origin(first, header, frames / source.record.rate)
    stored, record, names = source, source.record, [signal.name for signal in source.record.channels]
    has_gaps = runs is not None and len(runs) > 1

    def items(start: int, stop: int | None) -> Items:
        reader = TextReader(header)
        for item in stored.items(start, stop):
            if _is_text(item):
                yield from read(item, reader) if events and isinstance(item, Piece) else ()
            elif isinstance(item, Annotations) and has_gaps:
                stored.note(
                    f"its .{item.annotator} file does not say how it counts time across gaps, so it is left out"
                )
            else:
                yield item

    def read(piece: Piece, reader: TextReader) -> Items:
        entries: list[Annotation | None] = []
        for text in reader.add(piece):
            entries += read_events(text, origin, names)
            late = (text.onset or 0) - origin - text.number * frames / record.rate
            if runs is None and names and text.onset is not None and abs(late) > 1 / record.fastest:
                stored.note(
                    "its header says that it is continuous, so it is read so, though its data records' times differ"
                )
        if None in entries:
            stored.note("some of its annotation text is malformed, and is left out")
        if any(entries):
            yield Annotations(entries=list(filter(None, entries)))

    source = replace(stored, record=replace(record, heading=record.heading.later(origin)), items=items)
    return on_timeline(source, runs) if runs else source


def _is_text(item: Item | None) -> bool:
    return isinstance(item, Piece) and item.role == Role.ANNOTATION_SIGNALS


def _origin(first: Item | None, header: EdfHeader, duration: float) -> float:
    """How long after the header's time a continuous record starts."""
    texts = TextReader(header).add(first) if isinstance(first, Piece) and _is_text(first) else ()
    return next((round(text.onset - text.number * duration, 7) for text in texts if text.onset is not None), 0.0)


def _timeline(source: Source, header: EdfHeader, frames: int) -> tuple[float, list[Run]]:
    """How long after the header's time a discontinuous record starts, and its runs, timed from there.

    Damage may have taken some data records' times. Those are in a run only if they exactly fill the time around them.
    """
    record, reader = source.record, TextReader(header)
    runs: list[Run] = []
    origin = 0.0
    for piece in source.extras():
        for text in reader.add(piece) if isinstance(piece, Piece) and _is_text(piece) else ():
            if (onset := text.onset) is None:
                raise _timeless(source, f"data record {text.number + 1} does not say when it starts")
            first = text.number * frames
            if first + frames > (record.frames or 0):
                break
            if not runs:
                origin = onset if not first else round(onset - math.floor(onset), 7)
            last = runs[-1] if runs else Run(0, 0, 0.0)
            if abs(last.onset + (first - last.first) / record.rate - (onset - origin)) * record.fastest < _ROUNDING:
                runs[-1:] = [last._replace(frames=first + frames - last.first)]
            else:
                runs.append(Run(first, frames, onset - origin))
    if record.frames and not runs:
        raise _timeless(source, "no data record says when it starts")
    return origin, runs


def _timeless(source: Source, cause: str) -> OutputError:
    return OutputError(
        f"it is discontinuous (EDF+D), but {cause}, so it has no time axis",
        "keep it as EDF, at its whole length",
        subject=source.label,
    )
