"""Some channels and times of a record, with what its format keeps beside the samples cut to match."""

from collections.abc import Sequence
from dataclasses import replace

from ecgzip.errors import OutputError
from ecgzip.formats.table import FORMATS
from ecgzip.model import views
from ecgzip.model.frames import file_bytes_pieces
from ecgzip.model.record import Block, Items, Role, Source


def inexact(source: Source, keep_preambles: bool = False) -> Source:
    """A header that also lays out the samples stays."""
    return views.inexact(source, keep_preambles, keep_header=bool(FORMATS[source.record.kind].header_for_channels))


def require_continuous(source: Source) -> None:
    is_discontinuous = FORMATS[source.record.kind].is_discontinuous
    if is_discontinuous and is_discontinuous(source.record):
        raise OutputError(
            f"{source.label}: it is discontinuous (EDF+D), so its samples have no single time axis; "
            "keep it as EDF, at its whole length"
        )


def only_channels(source: Source, numbers: Sequence[int]) -> Source:
    if list(numbers) == list(range(len(source.record.channels))):
        return source
    source = views.only_channels(inexact(source), numbers)
    heading, for_channels = source.record.heading, FORMATS[source.record.kind].header_for_channels
    if for_channels and heading.original:
        heading = replace(heading, original=for_channels(heading.original, numbers, source.label))
    return replace(source, record=replace(source.record, heading=heading))


def only_frames(source: Source, first: int, end: int | None) -> Source:
    if not first and end is None:
        return source
    require_continuous(source)
    record, cut = source.record, views.only_frames(source, first, end)
    crop = FORMATS[record.kind].crop_annotations
    spans = {record.name: (first, end)}  # an annotation file counts from the start of its record or its segment
    for index, low, high in record.spans(first, end):
        spans.setdefault(record.segments[index].name, (low - record.starts[index], high - record.starts[index]))

    def items(start: int, stop: int | None) -> Items:
        gathered = bytearray()
        for item in cut.items(start, stop):
            if isinstance(item, Block):
                yield item
            elif item.role == Role.ANNOTATION_SIGNALS:
                source.note("its EDF+ annotations are left out of a time span; take the whole length to keep them")
            elif crop and (span := spans.get(item.name.rpartition(".")[0])):
                gathered += item.data
                if item.last:
                    try:
                        data = crop(bytes(gathered), record.rate, *span)
                        yield from file_bytes_pieces(Role.ANNOTATION_FILE, item.name, data)
                    except ValueError:
                        source.note(f"{item.name} is malformed, so it cannot be cut to the span and is left out")
                    gathered.clear()

    return replace(cut, items=items)
