"""WFDB's FLAC formats 508, 516 and 524, through libsndfile, as the wfdb package does it."""

from collections.abc import Sequence
from pathlib import Path
from typing import IO

import numpy as np

from ecgzip.errors import InputError, OutputError
from ecgzip.formats.sample_bytes import BITS, invalid_mark
from ecgzip.model.record import INVALID, Samples, Signal
from ecgzip.system.streams import reported

_SUBTYPES = {"PCM_S8": 8, "PCM_16": 16, "PCM_24": 24}
_NOMINAL_RATE = 96000  # the header has the real one
_SYSTEM_ERROR = 2  # libsndfile's SF_ERR_SYSTEM


def _read_error(error: RuntimeError, cause: str, remedy: str, label: str) -> InputError:
    """Blame the file, unless libsndfile says that a system call or an allocation failed."""
    if getattr(error, "code", None) == _SYSTEM_ERROR or "malloc" in getattr(error, "error_string", ""):
        remedy = "check the machine's memory and disks"
        return InputError(f"cannot be read: {error}", remedy, subject=label, is_internal=True)
    return InputError(cause, remedy, subject=label)


class FlacReader:
    """The signals of one FLAC file. Their `offset` counts samples, not bytes."""

    def __init__(self, file: Path | IO[bytes], signals: Sequence[Signal], label: str) -> None:
        import soundfile

        self._first, self._label = signals[0], label
        try:
            self._sound = soundfile.SoundFile(file)
        except RuntimeError as error:
            if isinstance(file, Path):
                with reported(label):  # libsndfile does not tell a missing permission from a failing disk
                    file.open("rb").close()
            cause = "not a readable FLAC file, though the header says so"
            raise _read_error(error, cause, "fetch it again, or correct the header", label) from error
        self._bits = _SUBTYPES.get(self._sound.subtype, 99)
        if (
            self._sound.format != "FLAC"
            or self._sound.channels != len(signals)
            or self._bits > BITS[self._first.format]
            or any(signal.per_frame != self._first.per_frame for signal in signals)
        ):
            self.close()
            raise InputError("its channels or bits are not what the header says", "correct the header", subject=label)
        self.frames: int = max(0, self._sound.frames - self._first.offset) // self._first.per_frame

    def read(self, start: int, frames: int) -> list[Samples]:
        count = frames * self._first.per_frame
        try:
            self._sound.seek(self._first.offset + start * self._first.per_frame)
            table = self._sound.read(count, dtype="int32", always_2d=True) >> (32 - self._bits)
        except RuntimeError as error:
            raise _read_error(error, "the FLAC data is damaged or cut short", "fetch it again", self._label) from error
        if len(table) < count:
            raise InputError("it is shorter than the header says", "fetch it again", subject=self._label)
        table[table == invalid_mark(self._first.format)] = INVALID
        return [np.ascontiguousarray(column) for column in table.T]

    def close(self) -> None:
        self._sound.close()


class FlacWriter:
    def __init__(self, stream: IO[bytes], signals: Sequence[Signal]) -> None:
        import soundfile

        self._stream, self._signal, self._count = stream, signals[0], 0
        subtype = next(name for name, bits in _SUBTYPES.items() if bits == BITS[self._signal.format])
        try:
            self._sound = soundfile.SoundFile(
                stream.fileno(), "w", _NOMINAL_RATE, len(signals), subtype, format="FLAC", closefd=False
            )
        except RuntimeError as error:
            raise self._failure() from error

    def write(self, channels: Sequence[Samples], frames: int) -> None:
        table = np.stack(channels, axis=1)
        mark = invalid_mark(self._signal.format)
        if np.any((table >= -mark) | ((table <= mark) & (table != INVALID))):
            raise OverflowError(f"a sample does not fit format {self._signal.format}")
        table[table == INVALID] = mark
        try:
            self._sound.write(table << (32 - BITS[self._signal.format]))
        except (RuntimeError, AssertionError) as error:
            raise self._failure() from error
        self._count += len(table)

    def close(self) -> None:
        import soundfile

        # libsndfile does not report a failure to write the last FLAC frame, so read that frame back.
        try:
            self._sound.close()
            self._stream.seek(0)
            with soundfile.SoundFile(self._stream) as sound:
                sound.seek(self._count - 1)
                complete = len(sound.read()) == 1
        except RuntimeError as error:
            raise self._failure() from error
        if not complete:
            raise self._failure()
        self._stream.close()

    def _failure(self) -> OutputError:
        return OutputError(
            "the FLAC data cannot be written", "is the disk full?", subject=self._signal.file, is_internal=True
        )
