"""From a record as it is stored to what it means.

A reader gives samples as they lie in the file, and everything else as bytes, since that restores the file. A selection
or a conversion needs the model instead: the true start, the gaps, the annotations. Each step is taken only when it is
needed, so that a whole record in its own format keeps all that it had.
"""

import itertools
import pickle
import tempfile
import weakref
from collections.abc import Sequence

from ecgzip.errors import InputError
from ecgzip.formats.annotation_files import bare_definitions
from ecgzip.formats.sample_bytes import FLAC_FORMATS
from ecgzip.formats.stored_annotations import with_annotations
from ecgzip.formats.table import FORMATS
from ecgzip.model import selection, views
from ecgzip.model.annotations import COMMENT, Annotations
from ecgzip.model.heading import Heading
from ecgzip.model.marks import marks_of
from ecgzip.model.record import Block, Interpreted, Item, Items, Piece, Record, Role, Source
from ecgzip.model.timeline import Run
from ecgzip.system.frozen import replace


def described(record: Record) -> Record:
    """Return the record with the facts that its format keeps in the header's bytes or in comments."""
    describe = FORMATS[record.kind].describe
    return describe(record) if describe else record


def is_laid_out(record: Record) -> bool:
    """Whether its own header still says what lies among its samples."""
    return bool(FORMATS[record.kind].layout and record.heading.original)


def is_stored_as_meant(record: Record) -> bool:
    """Whether each stored frame has one sample of every channel, at the time that its number says."""
    if record.segmented or record.segments[0].shift or is_laid_out(record):
        return False
    signals = record.segments[0].signals
    return not [signal for signal in signals if signal.skew or signal.per_frame > 1 or signal.format in FLAC_FORMATS]


def inexact(source: Source, keep_preambles: bool = False) -> Source:
    return views.inexact(source, keep_preambles, keep_header=is_laid_out(source.record))


def without_annotations(source: Source) -> Source:
    """Remove the annotations, for callers that need only the samples. Timing information is kept."""

    def is_needed(item: Item) -> bool:
        return not isinstance(item, Piece) or not item.role.is_annotation_file

    return replace(source, items=lambda start, stop: filter(is_needed, source.items(start, stop)))


def only_channels(source: Source, numbers: Sequence[int]) -> Source:
    if list(numbers) == list(range(len(source.record.channels))):
        return source
    source = selection.only_channels(with_annotations(inexact(source)), numbers)
    heading, layout = source.record.heading, FORMATS[source.record.kind].layout
    if layout and heading.original:
        heading = replace(heading, original=layout.with_channels(heading.original, numbers, source.label))
    return replace(source, record=replace(source.record, heading=heading))


def interpreted(source: Source, events: bool = True) -> Interpreted:
    """The model alone: on its time axis, with no bytes of any file. Without `events` those need not be read."""
    source = inexact(_noting_trailing_bytes(source))
    source = with_annotations(source if events else without_annotations(source))
    row = FORMATS[source.record.kind]
    for text in row.caveats(source.record) if row.caveats else ():
        source.note(text)
    if row.layout and source.record.heading.original:
        source = row.layout.unfold(source, events)
    return Interpreted(**vars(source))


def without_metadata(source: Source) -> Source:
    """Remove the metadata of an interpreted source. Marks stay, as do the times and symbols of annotations."""
    if not source.record.channels and source.record.suffix:
        raise InputError("it holds only events, so --no-metadata would leave nothing of it", subject=source.label)

    def items(start: int, stop: int | None) -> Items:
        for item in source.items(start, stop):
            if isinstance(item, Annotations):
                entries = [entry._replace(text="") for entry in item.entries if entry.symbol != COMMENT]
                item = replace(item, entries=entries, definitions=bare_definitions(item.definitions), original=None)
            yield item

    record = source.record.with_headings(lambda heading: Heading(comments=tuple(marks_of(heading))))
    return replace(source, record=record, items=items)


def _noting_trailing_bytes(source: Source) -> Source:
    def items(start: int, stop: int | None) -> Items:
        for item in source.items(start, stop):
            if isinstance(item, Piece) and item.role == Role.SIGNAL_BYTES and not item.name:
                source.note("the bytes that follow its samples are left out; an exact copy has them")
            yield item

    return replace(source, items=items)


def hides_gaps(record: Record) -> bool:
    """Whether its stored frames may not have been recorded one after another."""
    layout = FORMATS[record.kind].layout
    return bool(layout and record.heading.original and layout.may_have_gaps(record))


def runs_in(source: Source) -> list[Run] | None:
    """When such frames were recorded. Not for a live source."""
    layout = FORMATS[source.record.kind].layout
    return layout.runs(source) if layout and hides_gaps(source.record) else None


def peeked(source: Source) -> tuple[Item | None, Source]:
    """Return the first item and the source to continue with. No sample is decoded unless the source is live."""
    if not source.live:
        return next(source.extras(), None), source
    items = source.items(0, None)
    seen = list(itertools.islice(items, 1))

    def again(start: int, stop: int | None) -> Items:
        for item in itertools.chain(seen, items):
            yield item
            if isinstance(item, Block) and stop is not None and item.start + item.frames >= stop and source.is_feed:
                source.note("annotations that a stream holds after --to are not waited for")
                return

    return next(iter(seen), None), replace(source, items=again)


def rereadable(source: Source) -> Source:
    """A live source is first read to its end, into a temporary file."""
    if not source.live:
        return source
    spool, places, frames = tempfile.TemporaryFile(), [], 0  # noqa: SIM115
    for item in source.items(0, None):
        span = (item.start, frames := item.start + item.frames) if isinstance(item, Block) else None
        places.append((spool.tell(), span))
        pickle.dump(item, spool)

    def items(start: int, stop: int | None) -> Items:
        for offset, span in places:
            if span is None or (start < span[1] and (stop is None or span[0] < stop)):
                spool.seek(offset)
                yield pickle.load(spool)

    weakref.finalize(items, spool.close)
    return replace(source, record=source.record.with_length(frames), items=items, live=False)
