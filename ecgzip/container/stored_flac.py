"""The samples of signals that an exact file keeps as their own FLAC files."""

import contextlib
import tempfile
from typing import IO

import numpy as np

from ecgzip.errors import DamagedError, InputError
from ecgzip.formats.sample_bytes import FLAC_FORMATS
from ecgzip.model.record import INVALID, Block, Items, Piece, Record, Role, Samples, Signal


def is_kept_as_file(record: Record, signal: Signal) -> bool:
    """Whether a signal travels as its own FLAC file, whose bytes no encoder could make again."""
    return record.exact and signal.format in FLAC_FORMATS


def has_flac(record: Record) -> bool:
    """Whether any of its signals does."""
    return record.exact and not record.formats.isdisjoint(FLAC_FORMATS)


def with_flac_signals(record: Record, items: Items, decode: bool = True, strict: bool = True) -> Items:
    """Completes blocks of coded signals with the stored ones.

    Without `decode`, or without `strict` where their file is lost, those are invalid.
    """
    if not has_flac(record):
        yield from items
        return
    with contextlib.ExitStack() as stack:
        files: dict[str, IO[bytes]] = {}
        for item in items:
            if isinstance(item, Block):
                yield _completed(record, item, files, strict and decode)
                continue
            if isinstance(item, Piece) and item.role == Role.SIGNAL_FILE and decode:
                _gather(item, files, stack)
            yield item


def _gather(piece: Piece, files: dict[str, IO[bytes]], stack: contextlib.ExitStack) -> None:
    if piece.offset == 0:
        files[piece.name] = stack.enter_context(tempfile.SpooledTemporaryFile(1 << 20))  # noqa: SIM115
    if piece.name in files and files[piece.name].seek(0, 2) == piece.offset:
        files[piece.name].write(piece.data)
    else:
        files.pop(piece.name, None)


def _completed(record: Record, block: Block, files: dict[str, IO[bytes]], strict: bool) -> Block:
    from ecgzip.formats.wfdb.files import file_groups
    from ecgzip.formats.wfdb.flac import FlacReader

    index = record.segment_at(block.start)
    signals = record.segments[index].signals
    coded = iter(block.channels)
    channels: list[Samples] = []
    for group in file_groups(signals):
        first = signals[group.start]
        if not is_kept_as_file(record, first):
            channels += [next(coded) for _ in group]
            continue
        try:
            files[first.file].seek(0)
            reader = FlacReader(files[first.file], signals[group.start : group.stop], first.file)
            with contextlib.closing(reader):
                channels += reader.read(block.start - record.starts[index], block.frames)
        except (KeyError, InputError) as error:
            if isinstance(error, InputError) and error.is_internal:
                raise
            if strict:
                raise DamagedError(f"the stored file {first.file} is missing or unreadable") from error
            channels += [np.full(block.frames * signals[number].per_frame, INVALID, np.int32) for number in group]
    return block._replace(channels=channels)
