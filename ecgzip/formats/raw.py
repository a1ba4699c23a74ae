"""Raw samples: interleaved little-endian int16, in which -32768 is invalid, as in WFDB's format 16."""

import contextlib
from pathlib import Path
from typing import IO

import numpy as np

from ecgzip.errors import InputError, OutputError, UsageError
from ecgzip.formats import sample_bytes
from ecgzip.formats.reading import Hints
from ecgzip.model.frames import join_frames, split_frames
from ecgzip.model.record import INVALID, Block, Items, Record, Segment, Signal, Source
from ecgzip.system.streams import CutShort, OneFile


def open_raw(file: Path | IO[bytes], label: str, hints: Hints) -> Source:
    fs, channels, gain = hints.fs, hints.n_channels, hints.gain
    if not fs or not channels:
        raise UsageError(
            "raw samples do not say their rate or channel count", "give --fs and --n-channels", subject=label
        )
    given = OneFile(file, ".raw")
    frame_bytes = 2 * channels

    def partial_frame(error_type: type[InputError], extra: int) -> InputError:
        cause = f"it ends {extra} byte(s) into a frame of {channels} samples"
        return error_type(cause, "check --n-channels", subject=label)

    if given.size and given.size % frame_bytes:
        raise partial_frame(InputError, given.size % frame_bytes)
    signals = tuple(Signal(name=f"ch{number}", gain=gain or 0.0, counts=True) for number in range(channels))
    segment = Segment(frames=None if given.size is None else given.size // frame_bytes, signals=signals)

    def items(start: int, stop: int | None) -> Items:
        position, pending = 0 if given.size is None else start, b""
        with contextlib.closing(given.arrivals(position * frame_bytes, segment.read_frames * frame_bytes)) as arrivals:
            for data in arrivals:
                pending += data
                if frames := len(pending) // frame_bytes:
                    yield Block(
                        position, frames, split_frames(sample_bytes.unpack(16, pending, frames * channels), signals)
                    )
                    position, pending = position + frames, pending[frames * frame_bytes :]
                if stop is not None and position >= stop:
                    return
        if pending:
            raise partial_frame(CutShort, len(pending))

    record = Record(kind="raw", name=given.name, suffix=given.suffix, rate=fs, segments=(segment,), exact=True)
    return Source(record, items, label, given.paths, live=given.size is None, is_feed=given.size is None)


def write_raw(source: Source, stream: IO[bytes]) -> None:
    for block in source.blocks():
        flat = join_frames(block.channels, block.frames * source.record.channels[0].per_frame)
        try:
            stream.write(sample_bytes.pack(16, flat))
        except OverflowError:
            cause = "does not fit raw's 16 bits"
            if flat.max() <= 32767 and np.all((flat >= -32768) | (flat == INVALID)):
                cause = "is a valid -32768, which in raw would mean invalid"
            raise OutputError(f"a sample {cause}", "use another format", subject=source.label) from None
        stream.flush()
