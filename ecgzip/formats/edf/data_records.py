"""Samples and annotation text, gathered into EDF's data records."""

from collections.abc import Iterator
from typing import IO

import numpy as np

from ecgzip.errors import OutputError
from ecgzip.formats.edf.header import EdfHeader
from ecgzip.model.frames import FrameQueue
from ecgzip.model.record import INVALID, Block, Samples, Source


class DataRecords:
    """Writes each data record once it is complete. Its text is added to `text`, or else comes from `texts`."""

    def __init__(
        self, header: EdfHeader, frames: int, source: Source, stream: IO[bytes], texts: Iterator[bytes] | None = None
    ) -> None:
        self.frames = FrameQueue(source.record.channels)
        self.text = bytearray()
        self.count = 0
        self._header, self._record_frames, self._texts = header, frames, texts
        self._source, self._stream = source, stream
        top = 1 << header.format - 1
        # Readers clip to the digital range. Only an EDF record may exceed it, as its original then did.
        stated = source.record.kind != "edf"
        self._ranges = [(signal.low, signal.high) for signal in header.signals()] if stated else None
        self._widest = -top, top - 1

    def write_ready(self) -> None:
        header, size = self._header, sum(self._header.annotation_sizes)
        whole = self.frames.frames // self._record_frames
        if self._texts and size:
            self.text += b"".join(next(self._texts).ljust(size, b"\0") for _ in range(whole))
        ready = min(([whole] if header.signal_rows else []) + ([len(self.text) // size] if size else []))
        if not ready:
            return
        text = np.frombuffer(bytes(self.text[: ready * size]), np.uint8).reshape(ready, size)
        del self.text[: ready * size]
        channels = self.frames.pop(ready * self._record_frames).channels if header.signal_rows else []
        signals = {row: self._packed(number, channels[number]) for number, row in enumerate(header.signal_rows)}
        columns = []
        for row, count in enumerate(header.counts):
            width = 0 if row in signals else count * header.format // 8
            columns.append(signals[row].reshape(ready, -1) if row in signals else text[:, :width])
            text = text[:, width:]
        self._stream.write(np.hstack(columns).tobytes())
        self._stream.flush()
        self.count += ready

    def pad(self) -> None:
        """Completes the last data record, if it is begun."""
        if not self.frames.frames:
            return
        last = self.frames.pop(self.frames.frames)
        missing = self._record_frames - last.frames
        self._source.note(f"EDF holds whole data records, so the last value is repeated for {missing} more frame(s)")
        channels = [np.pad(samples, (0, missing * len(samples) // last.frames), "edge") for samples in last.channels]
        self.frames.push(Block(last.start, self._record_frames, channels))
        self.write_ready()

    def _packed(self, number: int, samples: Samples) -> np.ndarray:
        low, high = self._ranges[number] if self._ranges else self._widest
        if samples.min() < low or samples.max() > high:
            has_invalid = samples.min() == INVALID
            cause = "invalid samples, which EDF cannot mark" if has_invalid else "samples too large for EDF"
            name = self._source.record.channels[number].name
            raise OutputError(f"{name} has {cause}", "use --format wfdb or csv", subject=self._source.label)
        return np.ascontiguousarray(samples, "<i4").view(np.uint8).reshape(-1, 4)[:, : self._header.format // 8]
