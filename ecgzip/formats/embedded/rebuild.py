"""A document's bytes from its skeleton, its samples and its spare numbers."""

import codecs
import contextlib
import itertools
from collections.abc import Iterable, Iterator
from typing import IO

import numpy as np

from ecgzip.errors import DamagedError, UnsupportedError
from ecgzip.formats.embedded.skeleton import MOST_BYTES, Column, Skeleton, Slot, Spelling, unpack_skeleton
from ecgzip.formats.embedded.spelling import spelt
from ecgzip.model.record import Block, Piece, Record, Role, Samples, Source

MOST_HELD = 1 << 28  # samples of a record that is restored in memory


def restore_document(source: Source, stream: IO[bytes]) -> None:
    with _reading(source):
        skeleton, spare, first = stored_parts(items := source.items(0, None))
        for data in rebuilt(skeleton, spare, source.record, map(_as_block, itertools.chain(first, items))):
            stream.write(data)


def stored_text(source: Source) -> bytes:
    """The document without the samples of its slots."""
    with _reading(source):
        return b"".join(stored_parts(source.items(0, None) if source.live else source.extras())[0].texts)


@contextlib.contextmanager
def _reading(source: Source) -> Iterator[None]:
    """Adds the file and the remedy to errors that lack them."""
    try:
        yield
    except (DamagedError, UnsupportedError) as error:
        if error.subject == source.label:
            raise
        cause, remedy = f"its file cannot be restored: {error.without_remedy}", "restore it from a copy"
        if isinstance(error, UnsupportedError):
            cause, remedy = f"{cause}, so it was made by a newer ecgzip", "upgrade to read it"
        raise error.replace(subject=source.label, cause=cause, remedy=remedy) from error


def _as_block(item: object) -> Block:
    if not isinstance(item, Block):
        raise DamagedError("a stored piece follows a block")
    return item


def stored_parts(items: Iterator[object]) -> tuple[Skeleton, Samples, list[object]]:
    """Read the skeleton and spare numbers from the leading pieces. Also return the item read after them, if any."""
    stored, following = {Role.SKELETON: bytearray(), Role.SPARE_NUMBERS: bytearray()}, []
    for item in items:
        if not isinstance(item, Piece):
            following.append(item)
            break
        if item.offset != len(stored[item.role]) or item.offset > 2 * MOST_BYTES:
            raise DamagedError("its stored pieces leave a hole, or are too many")
        stored[item.role] += item.data
    if len(stored[Role.SPARE_NUMBERS]) % 4:
        raise DamagedError("its spare numbers end inside one")
    return unpack_skeleton(bytes(stored[Role.SKELETON])), np.frombuffer(stored[Role.SPARE_NUMBERS], "<i4"), following


def rebuilt(skeleton: Skeleton, spare: Samples, record: Record, blocks: Iterable[Block]) -> Iterator[bytes]:
    parts = _parts(skeleton, spare, record, blocks)
    if not skeleton.encoding:
        yield from parts
        return
    try:
        yield from (text.encode(skeleton.encoding) for text in codecs.iterdecode(parts, "utf-8"))
    except UnicodeError as error:
        raise DamagedError("its text is not UTF-8") from error


def _parts(skeleton: Skeleton, spare: Samples, record: Record, blocks: Iterable[Block]) -> Iterator[bytes]:
    if any(signal.per_frame != 1 for signal in record.channels):
        raise DamagedError("a signal has several samples a frame")
    signal_slots = [slot for slot in skeleton.slots if any(column.channel is not None for column in slot.columns)]
    flowing = signal_slots[0] if len(signal_slots) == 1 and _is_whole(signal_slots[0], record) else None
    channels = [] if flowing else _held(record, blocks)
    room = 2 * MOST_BYTES
    for text, slot in zip(skeleton.texts, skeleton.slots, strict=False):
        yield text
        if slot is flowing:  # so that a day's recording needs no more memory than a block
            yield from (spelt(slot, block.channels) for block in blocks)
            continue
        if slot.frames * len(slot.columns) > MOST_HELD:
            raise DamagedError(f"a slot has more than the limit of {MOST_HELD} numbers")
        columns = []
        for channel, first in slot.columns:
            if channel is None:
                column, spare = spare[: slot.frames], spare[slot.frames :]
            else:
                column = channels[channel][first : first + slot.frames] if channel < len(channels) else spare[:0]
            if len(column) < slot.frames:
                raise DamagedError("a slot has numbers that the file lacks")
            columns.append(column)
        if (room := room - len(data := spelt(slot, columns))) < 0:
            raise DamagedError(f"its slots spell more than the limit of {2 * MOST_BYTES} bytes")
        yield data
    if len(spare):
        raise DamagedError("spare numbers are left over")
    yield skeleton.texts[-1]


def _is_whole(slot: Slot, record: Record) -> bool:
    every = tuple(map(Column, range(len(record.channels))))
    return slot.spelling == Spelling.BINARY and (slot.frames, slot.columns) == (record.frames, every)


def _held(record: Record, blocks: Iterable[Block]) -> list[Samples]:
    if record.frames is None or record.frames * len(record.channels) > MOST_HELD:
        raise DamagedError(f"it has no length, or more than the limit of {MOST_HELD} samples")
    return list(map(np.concatenate, zip(*(block.channels for block in blocks), strict=True)))
