"""One WFDB signal file, read or written block by block."""

import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ecgzip.errors import InputError
from ecgzip.formats import sample_bytes
from ecgzip.model.frames import file_pieces, join_frames, split_frames
from ecgzip.model.record import READ_SAMPLES, Piece, Role, Samples, Signal

_SLAB_SAMPLES = 6 << 10  # whole groups of any format, and so few that one odd bit stores few bytes


def file_groups(signals: Sequence[Signal]) -> list[range]:
    """The runs of signals that share a file."""
    groups: list[range] = []
    for _, run in itertools.groupby(signals, lambda signal: (signal.file, signal.format)):
        first = groups[-1].stop if groups else 0
        groups.append(range(first, first + len(list(run))))
    return groups


class PlainReader:
    def __init__(self, path: Path, signals: Sequence[Signal]) -> None:
        self._path, self._signals = path, signals
        self._format, self._offset = signals[0].format, signals[0].offset
        self._width = sum(signal.per_frame for signal in signals)
        self._levels = [signal.initial for signal in signals]  # where format 8's sums stand
        self._summed = 0
        self._stream = path.open("rb")
        size = max(0, path.stat().st_size - self._offset)
        self.frames = sample_bytes.sample_count(self._format, size) // self._width

    def read(self, start: int, frames: int) -> list[Samples]:
        """Calls must move forward through the file."""
        while self._format == 8 and self._summed < start:
            self.read(self._summed, min(start - self._summed, READ_SAMPLES // self._width + 1))
        first, count = start * self._width, frames * self._width
        lead = first % sample_bytes.group_samples(self._format)
        data = self._bytes(first - lead, lead + count)
        if not lead and self._width == len(self._signals) <= sample_bytes.WIDEST_FRAME:
            channels = sample_bytes.unpack_frames(self._format, data, frames, self._width)
        else:
            channels = split_frames(sample_bytes.unpack(self._format, data, lead + count)[lead:], self._signals)
        if self._format == 8:
            for index, differences in enumerate(channels):
                channels[index] = (differences.cumsum(dtype=np.int64) + self._levels[index]).astype(np.int32)
                self._levels[index] = int(channels[index][-1])
            self._summed = start + frames
        return channels

    def other_bytes(self, frames: int) -> Iterator[Piece]:
        """All that packing the samples again would not give: the preamble, unused bits, trailing bytes."""
        name, total = self._signals[0].file, frames * self._width
        size = self._path.stat().st_size
        yield from file_pieces(Role.SIGNAL_BYTES, name, self._path, 0, min(size, self._offset))
        # Formats 310 and 311 have unused bits in every group, the others at most in the last.
        start = 0 if self._format in (310, 311) else total - total % sample_bytes.group_samples(self._format)
        for first in range(start, total, _SLAB_SAMPLES):
            count = min(_SLAB_SAMPLES, total - first)
            data = self._bytes(first, count)
            if sample_bytes.pack(self._format, sample_bytes.unpack(self._format, data, count)) != data:
                yield Piece(Role.SIGNAL_BYTES, name, self._position(first), data)
        yield from file_pieces(Role.SIGNAL_BYTES, name, self._path, self._position(total))

    def close(self) -> None:
        self._stream.close()

    def _position(self, sample: int) -> int:
        return self._offset + sample_bytes.byte_count(self._format, sample)

    def _bytes(self, first: int, count: int) -> bytes:
        size = sample_bytes.byte_count(self._format, count)
        self._stream.seek(self._position(first))
        if len(data := self._stream.read(size)) < size:
            raise InputError(
                "it became shorter while it was read", "try again when no program is writing to it", subject=self._path
            )
        return data


class PlainWriter:
    def __init__(self, stream: BinaryIO, signals: Sequence[Signal]) -> None:
        self._stream, self._format = stream, signals[0].format
        self._levels = [np.int64(signal.initial).astype(np.int32) for signal in signals]
        self._unfinished_group = np.empty(0, np.int32)
        stream.seek(signals[0].offset)

    def write(self, channels: Sequence[Samples], frames: int) -> None:
        if self._format == 8:
            levels, self._levels = self._levels, [channel[-1] for channel in channels]
            channels = [np.diff(channel, prepend=level) for channel, level in zip(channels, levels, strict=True)]
        in_groups = not len(self._unfinished_group) and not frames * len(channels) % sample_bytes.group_samples(
            self._format
        )
        if (
            in_groups
            and len(channels) <= sample_bytes.WIDEST_FRAME
            and all(len(channel) == frames for channel in channels)
        ):
            self._stream.write(sample_bytes.pack_frames(self._format, list(map(np.ascontiguousarray, channels))).data)
            return
        flat = join_frames(channels, frames)
        if len(self._unfinished_group):
            flat = np.concatenate([self._unfinished_group, flat])
        whole = len(flat) - len(flat) % sample_bytes.group_samples(self._format)
        self._stream.write(sample_bytes.pack(self._format, flat[:whole]))
        self._unfinished_group = flat[whole:].copy()

    def close(self) -> None:
        self._stream.write(sample_bytes.pack(self._format, self._unfinished_group))
        self._stream.close()
