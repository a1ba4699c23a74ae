"""Decodes one record: chooses its channels, times and format, and writes its files."""

import contextlib
import os
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TypeVar, cast

from ecgzip.codec.decoder import Compressed, Decoder, explained
from ecgzip.codec.options import Channels, Time
from ecgzip.codec.preparation import selected
from ecgzip.errors import EcgzipError, UsageError
from ecgzip.formats.discovery import SUFFIX
from ecgzip.formats.fitting import fitted
from ecgzip.formats.table import FALLBACK, FORMATS, Format, format_named
from ecgzip.formats.writing import Overwriting, output_format, output_names, restores, wanted_format, write_record
from ecgzip.model.marks import lossy_steps
from ecgzip.model.record import Source
from ecgzip.model.views import watched
from ecgzip.record.proof import MemoryStaging, Proof, ProvenStaging
from ecgzip.system.outputs import Output, Taken
from ecgzip.system.ranges import Ranges
from ecgzip.system.staging import ScratchStaging, Staging
from ecgzip.system.streams import UNNAMED, is_special, reported
from ecgzip.system.workers import Progress

T = TypeVar("T")

_NO_NAMES = (UNNAMED, "record")  # of what came as a stream, or as an array
_ANY_FOLDER = f"{os.curdir}{os.sep}"
_FEW_SEGMENTS, _FEW_SAMPLES = 64, 1 << 22  # the files of such a record can be held in memory


@dataclass(frozen=True)
class Decoded:
    """The outcome of a decode.

    Attributes
    ----------
    outputs : list of Path
        The files that were written, or were there already. It is empty for a stream.
    notes : list of str
        What the output format could not hold, and other remarks.
    skipped : bool
        Whether every file was there already, with the same bytes.
    damage : str
        The first damage that `salvage` met. It is empty if there was none.
    lost : list of (float, float or None)
        The spans that `salvage` could not recover, in seconds. None stands for the end of the record.
    """

    outputs: list[Path]
    notes: list[str] = field(default_factory=list)
    skipped: bool = False
    damage: str = ""
    lost: list[tuple[float, float | None]] = field(default_factory=list)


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
    is_scratch: bool = False  # the output is temporary

    @property
    def converts(self) -> bool:
        """Whether it may ask for something else than the record as it came."""
        return any(option is not None for option in (self.format, self.channels, self.start, self.stop))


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
            original, damage, lost = FORMATS[found.reader.record.kind], found.damage, []
            is_as_stored = wanted_format(output, asked) in (None, original) and choice == (None, None, None)
            whole = explained(found.stored(request.jobs, decode_flac=not is_as_stored), found.promise)
        else:
            whole, damage, lost = found.source, found.damage, found.lost
            original = FORMATS[whole.record.kind]
        promise, is_rescued = found.promise, not isinstance(found, Decoder)
        source = selected(whole, *choice, finest=request.channels is not None or bool(promise.channels))
        row = output_format(
            source, FALLBACK if lost and not original.holds.invalid_samples else original, output, asked
        )
        is_partial = source is not whole or promise.channels or promise.start or promise.stop is not None
        is_partial = is_partial or not promise.metadata
        loss_kind = "lossy" if lossy_steps(source.record.heading) else "partial" if is_partial or is_rescued else ""
        if original.is_text and whole.record.exact and not restores(source.record, row):
            source.note("the table's own text, such as its time stamps, is left out; a whole decode to CSV has it")
        if original.is_embedded and whole.record.exact and not restores(source.record, row):
            source.note("only its rhythm is written; a whole decode has its patient and all else that it holds")
        if request.name:
            source = replace(source, record=replace(source.record, name=request.name))
        yield Decoding(source, row, loss_kind, damage, lost)


def decode_record(
    file: Compressed,
    output: Output,
    request: Request,
    taken: Taken | None = None,
    progress: Progress | None = None,
    proof: Proof | None = None,
) -> Decoded:
    """The one way in which a record is written. `taken` has the files that the other inputs of a batch have written."""
    with decoding(file, output, request) as found:
        return _write(found, output, request, taken, progress, proof, ProvenStaging)


def rehearse(file: Compressed, proof: Proof, threads: int = 1) -> None:
    """Decodes a record as for a folder, and checks the proof, but keeps none of its files."""
    request = Request(jobs=threads)
    with decoding(file, _ANY_FOLDER, request) as found:
        segments = found.source.record.segments
        if len(segments) <= _FEW_SEGMENTS and sum((part.frames or 0) * part.width for part in segments) <= _FEW_SAMPLES:
            _write(found, _ANY_FOLDER, request, None, None, proof, MemoryStaging)
            return
        with reported(proof.label), tempfile.TemporaryDirectory() as folder:
            _write(found, f"{folder}{os.sep}", request, None, None, proof, ProvenStaging)


@contextlib.contextmanager
def restored_files(file: Compressed, proof: Proof, is_scratch: bool = False) -> Iterator[Path]:
    """Yields a temporary folder with a record's files. Unless `is_scratch`, they are as private as the file is."""
    with reported(proof.label):
        scratch = tempfile.TemporaryDirectory()
    with scratch as folder:
        decode_record(file, f"{folder}{os.sep}", Request(is_scratch=is_scratch), proof=proof)
        yield Path(folder)


class Restored(os.PathLike[str]):
    """The path of a record that was restored for a while. Messages name it by its compressed file."""

    def __init__(self, path: Path, label: str) -> None:
        self._path, self._label = path, label

    def __fspath__(self) -> str:
        return str(self._path)

    def __str__(self) -> str:
        return self._label


@contextlib.contextmanager
def as_input(record: T, is_reference: bool = False) -> Iterator[T | Restored]:
    """A compressed record as the files that it decodes to, which any reader takes. Anything else stays as it is.

    Only a reference may be an .ecgz file by its name, and it must be lossless.
    """
    is_named = is_reference and isinstance(record, str | os.PathLike) and str(record).endswith(SUFFIX)
    if not isinstance(record, Ranges) and not is_named:
        yield record
        return
    with Decoder(file := cast(Compressed, record)) as decoder:
        if is_reference and decoder.promise.remark():
            raise UsageError("it is lossy, so it is no reference", "compare with the original", subject=decoder.label)
    with restored_files(file, Proof(decoder.label)) as folder:
        path = folder / planned_names(file, Request())[0][0]
        try:
            yield Restored(path, decoder.label)
        except EcgzipError as error:
            if str(folder) not in str(error):
                raise
            raise error.renaming(path, decoder.label).renaming(folder, decoder.label) from None


def _write(
    found: Decoding,
    output: Output,
    request: Request,
    taken: Taken | None,
    progress: Progress | None,
    proof: Proof | None,
    staging: Callable[..., Staging],
) -> Decoded:
    if proof and not restores(found.source.record, found.format):
        if proof.exact and not found.damage and not request.converts:
            raise proof.fault("its files")
        proof.exact = False
    overwriting = Overwriting(request.force, taken, found.loss_kind)
    staged = partial(staging, proof) if proof else ScratchStaging if request.is_scratch else Staging
    # An open file can still be read when its path no longer leads to it, and scratch files are in no input's way.
    source = replace(found.source, paths=()) if request.is_scratch else found.source
    paths, changed = write_record(watched(source, progress), output, found.format, overwriting, staged)
    return Decoded(paths, found.source.notes, skipped=not changed, damage=found.damage, lost=found.lost)


def planned_names(file: Compressed, request: Request) -> tuple[list[str], bool]:
    """The names that a decode into a folder may write, and whether the record has no name of its own."""
    if isinstance(file, Path) and is_special(file):
        raise UsageError("a pipe can be read only once, so it cannot be one of several inputs", subject=file)
    with decoding(file, _ANY_FOLDER, request) as found:
        source, row = found.source, found.format
        record = source.record if restores(source.record, row) else fitted(source, row).record
        return output_names(record, row), record.name in _NO_NAMES and not record.signal_files
