"""What a decode writes: which record, in which format."""

import contextlib
import os
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from ecgzip.codec.decoder import Compressed, Decoder, explained
from ecgzip.codec.options import Channels, Time
from ecgzip.codec.preparation import selected
from ecgzip.errors import UsageError
from ecgzip.formats.fitting import fitted
from ecgzip.formats.table import FALLBACK, FORMATS, Format, format_named
from ecgzip.formats.writing import output_format, output_names, restores, wanted_format
from ecgzip.model.marks import lossy_steps
from ecgzip.model.record import Source
from ecgzip.system.outputs import Output
from ecgzip.system.streams import UNNAMED, is_special

_NO_NAMES = (UNNAMED, "record")  # of what came as a stream, or as an array


@dataclass(frozen=True, kw_only=True)
class Request:
    """The options of a decode."""

    format: str | None = None
    channels: Channels | None = None
    start: Time | None = None
    stop: Time | None = None
    salvage: bool = False
    force: bool = False
    jobs: int = 1
    name: str = ""  # in place of the record's own

    @property
    def converts(self) -> bool:
        """Whether it may ask for something else than the record as it came."""
        return any(own is not None for own in (self.format, self.channels, self.start, self.stop))


@dataclass(frozen=True)
class Decoding:
    source: Source
    format: Format
    loss_kind: str  # "lossy" or "partial", if it is less than the original
    damage: str = ""
    lost: list[tuple[float, float | None]] = field(default_factory=list)


@contextlib.contextmanager
def decoding(file: Compressed, output: Output, request: Request) -> Iterator[Decoding]:
    """No block is decoded until the source is read, unless the file has to be salvaged."""
    asked, choice = format_named(request.format), (request.channels, request.start, request.stop)
    if request.salvage:
        from ecgzip.codec.salvaging import salvaging
    with salvaging(file) if request.salvage else Decoder(file) as found:
        if isinstance(found, Decoder):
            own, damage, lost = FORMATS[found.reader.record.kind], found.damage, []
            is_as_stored = wanted_format(output, asked) in (None, own) and choice == (None, None, None)
            whole = explained(found.stored(request.jobs, decode_flac=not is_as_stored), found.promise)
        else:
            whole, damage, lost = found.source, found.damage, found.lost
            own = FORMATS[whole.record.kind]
        promise, is_rescued = found.promise, not isinstance(found, Decoder)
        source = selected(whole, *choice, finest=request.channels is not None or bool(promise.channels))
        row = output_format(source, FALLBACK if lost and not own.holds.invalid_samples else own, output, asked)
        is_partial = source is not whole or promise.channels or promise.start or promise.stop is not None
        is_partial = is_partial or not promise.metadata
        loss_kind = "lossy" if lossy_steps(source.record.heading) else "partial" if is_partial or is_rescued else ""
        if own.is_text and whole.record.exact and not restores(source.record, row):
            source.note("the table's own text, such as its time stamps, is left out; a whole decode to CSV has it")
        if own.is_embedded and whole.record.exact and not restores(source.record, row):
            source.note("only its rhythm is written; a whole decode has its patient and all else that it holds")
        if request.name:
            source = replace(source, record=replace(source.record, name=request.name))
        yield Decoding(source, row, loss_kind, damage, lost)


def planned_names(file: Path, request: Request) -> tuple[list[str], bool]:
    """The names that a decode into a folder may write, and whether the record has none of its own."""
    if is_special(file):
        raise UsageError("a pipe can be read only once, so it cannot be one of several inputs", subject=file)
    with decoding(file, f"{file.parent}{os.sep}", request) as found:
        source, row = found.source, found.format
        record = source.record if restores(source.record, row) else fitted(source, row).record
        return output_names(record, row), record.name in _NO_NAMES and not record.signal_files
