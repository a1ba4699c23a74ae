"""A record made to fit a format. What that has no place for gets a note, and what it would get wrong is refused."""

from dataclasses import replace

from ecgzip.formats.interpreting import interpreted, is_laid_out
from ecgzip.formats.table import Format
from ecgzip.model import views
from ecgzip.model.annotations import Annotations
from ecgzip.model.marks import is_mark, marks_of
from ecgzip.model.record import Items, Source


def fitted(source: Source, row: Format) -> Source:
    is_same_format, holds = row.name == source.record.kind, row.holds
    if not is_same_format or not (row.file_set or is_laid_out(source.record)):
        source = _with_annotations_for(interpreted(source), row, is_same_format)
    if not holds.shifts:
        source = views.on_grid(source)
    if not holds.gaps:
        source = views.joined(source)
    elif not holds.changing_scales:
        source = views.uniform(source)
    if not holds.mixed_rates:
        source = views.as_table(source, row.title)
    _note_losses(source, row, is_same_format)
    return source


def _with_annotations_for(source: Source, row: Format, is_same_format: bool) -> Source:
    def items(start: int, stop: int | None) -> Items:
        for item in source.items(start, stop):
            if not isinstance(item, Annotations):
                yield item
            elif row.holds.annotations:
                yield item if is_same_format else replace(item, original=None)
            elif item.entries:
                source.note(
                    f"its annotations are not carried into {row.title}; decode it in its own format to get them"
                )

    return replace(source, items=items)


def _note_losses(source: Source, row: Format, is_same_format: bool) -> None:
    record, heading, holds = source.record, source.record.heading, row.holds
    headings = [heading, *(segment.heading for segment in record.segments)]
    # A table's own time of day is where its column of times begins.
    has_start = heading.date or heading.zone is not None or (heading.time is not None and not is_same_format)
    facts = {
        "rate, scales and names": not row.states_channels and not is_same_format,
        f"start ({heading.start_text})": has_start and not holds.start,
        "comments": not holds.comments and not all(map(is_mark, heading.comments)),
        "segments' comments": not row.file_set
        and any(not is_mark(c) for heading in headings[1:] for c in heading.comments),
        "counter": heading.counter_rate and not row.file_set,
        "transducer and filter texts": not holds.signal_texts
        and any(s.transducer or s.prefiltering for s in record.channels),
    }
    if lost := [name for name, is_lost in facts.items() if is_lost]:
        source.note(f"{row.title} has no place for its {', or its '.join(lost)}")
    if row.states_channels and not row.file_set and not is_same_format:
        for signal in (signal for signal in record.channels if not signal.gain and not signal.counts):
            source.note(f"{signal.name or 'a signal'} is not calibrated, so it is written as ADC values")
    if not holds.marks and (marks := marks_of(heading)):
        source.note(f"{row.title} cannot be marked, so nothing in the output says: {'; '.join(marks)}")
