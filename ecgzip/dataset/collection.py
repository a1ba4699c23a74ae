"""Many records to read from: a pack or a folder of .ecgz files, here or behind a URL."""

import os
import posixpath
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ecgzip.codec.decoder import Compressed
from ecgzip.codec.options import Channels, Time
from ecgzip.dataset.stores import Store
from ecgzip.errors import EcgzipWarning, NotListed, UsageError, WrongType
from ecgzip.model.interleaving import fill_physical
from ecgzip.record.archive import Archive
from ecgzip.record.arguments import checked, is_whole
from ecgzip.record.recording import Recording
from ecgzip.system.threads import cached_property

Key = str | int


class Collection:
    """Use it in a `with` block. Like its archives, it can be shared by threads, forked and pickled."""

    def __init__(self, store: Store) -> None:
        self._store, self._names = store, sorted(store.records)

    @property
    def names(self) -> list[str]:
        """Sorted paths without `.ecgz`. A record's number is its place among them."""
        return self._shown_names

    @cached_property
    def _shown_names(self) -> list[str]:
        return list(self._names)  # a caller may shuffle it

    def __len__(self) -> int:
        return len(self._names)

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and name in self._store.records

    def __iter__(self) -> Iterator[Archive]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, key: Key) -> Archive:
        return Archive(self._file(self._name(key)))

    def _file(self, name: str) -> Compressed:
        return self._store.content(self._store.records[name]).as_record()

    def _name(self, key: Any) -> str:
        label = self._store.label
        if isinstance(key, str | os.PathLike):
            name = key if isinstance(key, str) else Path(key).as_posix()
            if name in self._store.records or len(self._by_stem.get(name, ())) == 1:
                return name if name in self._store.records else self._by_stem[name][0]
            raise NotListed(
                f"it has no record '{name}'", f"its names are like '{''.join(self._names[:1])}'", subject=label
            )
        if not is_whole(key) and not (hasattr(key, "__index__") and getattr(key, "shape", None) == ()):
            raise WrongType(f"a key must be a record's name or number, not {type(key).__name__}")
        if not -len(self) <= int(key) < len(self):
            raise NotListed(f"it has {len(self):,} records, so none has the number {key}", subject=label)
        return self._names[int(key)]

    @cached_property
    def _by_stem(self) -> dict[str, list[str]]:
        """So that `night` finds `night.edf`."""
        found = dict[str, list[str]]()
        for name in self._names:
            found.setdefault(posixpath.splitext(name)[0], []).append(name)
        return found

    @checked
    def read_batch(
        self,
        keys: Iterable[Key],
        dtype: DTypeLike = np.float32,
        *,
        channels: Channels | None = None,
        start: Time | None = None,
        stop: Time | None = None,
    ) -> NDArray[np.floating[Any]]:
        """Physical values by record, frame and channel, with NaN where invalid. The records must be alike."""
        kind, names = _float_type(dtype), list(map(self._name, keys))
        channels = list(channels) if isinstance(channels, Iterator) else channels
        batch, first = np.empty((0, 0, 0), kind), None
        for number, name in enumerate(names):
            recording = self._read(name, channels, start, stop)
            if first is None:
                first, shape = (
                    recording,
                    (len(recording.channels[0]) if recording.channels else 0, len(recording.channels)),
                )
                batch = np.empty((len(names), *shape), np.float32 if kind == np.float32 else np.float64)
            elif _likeness(recording) != _likeness(first):
                self._compare(names[0], first, name, recording)
            if batch.size:
                fill_physical(batch[number], recording.channels, recording.signals)
        return batch.astype(kind, copy=False)

    def _read(self, name: str, channels: Channels | None, start: Time | None, stop: Time | None) -> Recording:
        file = self._file(name)
        with Archive(file) as archive:
            recording = archive.read(channels, start, stop)
        if len({signal.per_frame for signal in recording.signals}) > 1:
            raise UsageError(
                f"the channels of {name} differ in rate", "choose some with channels=", subject=self._store.label
            )
        return recording

    def _compare(self, first_name: str, first: Recording, name: str, other: Recording) -> None:
        if difference := _difference(first, other):
            raise UsageError(f"{first_name} and {name} make no batch: {difference}", subject=self._store.label)
        if _lead_names(first) != _lead_names(other):
            text = f"{self._store.label}: the channels of this batch's records have different names"
            warnings.warn(text, EcgzipWarning, stacklevel=4)

    @checked
    def open_file(self, name: str | os.PathLike[str]) -> IO[bytes]:
        """Any other file, by its path from the top. That of a pack is checked whole before it is returned."""
        return self._store.open_file(posixpath.normpath(Path(name).as_posix()))

    def close(self) -> None:
        self._store.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return Collection, (self._store,)

    def __enter__(self) -> "Collection":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _float_type(dtype: Any) -> np.dtype[Any]:
    try:
        kind = np.dtype(dtype)
    except (TypeError, ValueError):
        kind = None
    if kind is None or kind.kind != "f":
        raise WrongType(f"dtype must be a NumPy float type, such as numpy.float32, not {dtype!r}")
    return kind


def _likeness(recording: Recording) -> tuple[object, ...]:
    return (
        recording.fs,
        recording.frames,
        [(signal.name, signal.units, signal.per_frame) for signal in recording.signals],
    )


def _lead_names(recording: Recording) -> list[str]:
    return [signal.name.lower() for signal in recording.signals]


def _difference(first: Recording, other: Recording) -> str:
    """What would put unlike values side by side."""
    rates = [one.fs * one.signals[0].per_frame if one.signals else 0 for one in (first, other)]
    lengths = [len(one.channels[0]) if one.channels else 0 for one in (first, other)]
    names = _lead_names(first), _lead_names(other)
    if rates[0] != rates[1]:
        return f"their rates are {rates[0]:g} and {rates[1]:g} Hz"
    if lengths[0] != lengths[1]:
        return f"they have {lengths[0]:,} and {lengths[1]:,} frames; choose a span with stop="
    if len(names[0]) != len(names[1]):
        return f"they have {len(names[0])} and {len(names[1])} channels; choose some with channels="
    if names[0] != names[1] and sorted(names[0]) == sorted(names[1]):
        return "their channels are in different orders; name them with channels="
    for one, another in zip(first.signals, other.signals, strict=True):
        if one.units.lower() != another.units.lower():
            return f"{one.name or 'a channel'} is in {one.units or 'no unit'} and in {another.units or 'no unit'}"
    return ""
