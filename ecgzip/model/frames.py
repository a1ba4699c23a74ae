"""Regrouping samples: frames to channels and back, and blocks of one length to another."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ecgzip.model.interleaving import unwoven, woven
from ecgzip.model.limits import MAX_PIECE_BYTES
from ecgzip.model.record import INVALID, Block, Items, Piece, Record, Role, Samples, Segment, Signal

ReadFrames = Callable[[int, int], Iterator[Block]]  # the stored frames from the first to before the end


def split_frames(flat: Samples, signals: Sequence[Signal]) -> list[Samples]:
    """One array a signal, from samples that lie frame after frame."""
    table = flat.reshape(-1, sum(signal.per_frame for signal in signals))
    if len(signals) == table.shape[1] == 2:
        return unwoven(flat)
    channels, column = [], 0
    for signal in signals:
        columns = table[:, column] if signal.per_frame == 1 else table[:, column : column + signal.per_frame]
        channels.append(np.ascontiguousarray(columns, np.int32).ravel())
        column += signal.per_frame
    return channels


def join_frames(channels: Sequence[Samples], frames: int) -> Samples:
    """The reverse of split_frames."""
    if len(channels) == 2 and len(channels[0]) == len(channels[1]) == frames:
        return woven(*map(np.ascontiguousarray, channels))
    table = np.empty((frames, sum(len(channel) for channel in channels) // frames), np.int32)
    column = 0
    for channel in channels:
        per_frame = len(channel) // frames
        table[:, column : column + per_frame] = channel.reshape(frames, per_frame)
        column += per_frame
    return table.ravel()


def held(samples: Samples) -> tuple[Samples, NDArray[np.bool_]]:
    """Return the samples with their gaps filled, and which samples are valid.

    A gap takes the value before it, or the value after it if the gap is at the start.
    """
    valid = samples != INVALID
    if not valid.any():
        return np.zeros_like(samples), valid
    return samples[np.maximum.accumulate(np.where(valid, np.arange(len(samples)), valid.argmax()))], valid


def part_of(block: Block, first: int, end: int) -> Block:
    """Some of a block's frames, by their numbers in the record."""
    cut = slice(first - block.start, end - block.start)
    return Block(first, end - first, [channel.reshape(block.frames, -1)[cut].ravel() for channel in block.channels])


def invalid_blocks(segment: Segment, start: int, stop: int) -> Iterator[Block]:
    for first in range(start, stop, segment.read_frames):
        frames = min(segment.read_frames, stop - first)
        yield Block(first, frames, [np.full(frames * s.per_frame, INVALID, np.int32) for s in segment.signals])


def file_pieces(role: Role, name: str, path: Path, start: int = 0, stop: int | None = None) -> Iterator[Piece]:
    """Bytes start to stop of a file, in pieces of the largest allowed size."""
    end = path.stat().st_size if stop is None else stop
    with path.open("rb") as stream:
        stream.seek(start)
        for offset in range(start, end, MAX_PIECE_BYTES):
            size = min(MAX_PIECE_BYTES, end - offset)
            yield Piece(role, name, offset, stream.read(size), offset + size == end)


def whole_file_pieces(role: Role, name: str, data: bytes) -> list[Piece]:
    """Split a whole file into pieces. An empty file gives one empty piece."""
    return list(file_bytes_pieces(role, name, data)) or [Piece(role, name, 0, b"")]


def file_bytes_pieces(role: Role, name: str, data: bytes, start: int = 0) -> Iterator[Piece]:
    """Make pieces from bytes in memory that belong at offset `start` of a file."""
    for at in range(0, len(data), MAX_PIECE_BYTES):
        yield Piece(role, name, start + at, data[at : at + MAX_PIECE_BYTES], at + MAX_PIECE_BYTES >= len(data))


class SampleQueue:
    """One signal's samples, first in, first out."""

    def __init__(self) -> None:
        self._arrays: deque[Samples] = deque()
        self.size = 0

    def push(self, samples: Samples) -> None:
        self._arrays.append(samples)
        self.size += len(samples)

    def pop(self, count: int) -> Samples:
        """The next `count` samples; those that are not there are invalid."""
        taken = []
        while count and self._arrays:
            head = self._arrays.popleft()
            if len(head) > count:
                self._arrays.appendleft(head[count:])
            taken.append(head[:count])
            count -= len(taken[-1])
            self.size -= len(taken[-1])
        if count or not taken:
            taken.append(np.full(count, INVALID, np.int32))
        return taken[0] if len(taken) == 1 else np.concatenate(taken)


class FrameQueue:
    """A segment's frames, first in, first out."""

    def __init__(self, signals: Sequence[Signal], start: int = 0) -> None:
        self.queues = [SampleQueue() for _ in signals]
        self.start = start
        self.frames = 0
        self._signals = signals

    def push(self, block: Block) -> None:
        for queue, channel in zip(self.queues, block.channels, strict=True):
            queue.push(channel)
        self.frames += block.frames

    def pop(self, frames: int) -> Block:
        pairs = zip(self.queues, self._signals, strict=True)
        block = Block(self.start, frames, [queue.pop(frames * signal.per_frame) for queue, signal in pairs])
        self.start += frames
        self.frames -= frames
        return block


def regroup(record: Record, items: Items, length: Callable[[Segment], int]) -> Items:
    """The same items, with blocks of `length(segment)` frames but for each segment's last."""
    queue, current, wanted = FrameQueue(()), -1, 1
    for item in items:
        if not isinstance(item, Block):
            yield item
            continue
        if (index := record.segment_at(item.start)) != current:
            if queue.frames:
                yield queue.pop(queue.frames)
            segment = record.segments[index]
            queue, current, wanted = FrameQueue(segment.signals, item.start), index, length(segment)
        queue.push(item)
        while queue.frames >= wanted:
            yield queue.pop(wanted)
    if queue.frames:
        yield queue.pop(queue.frames)
