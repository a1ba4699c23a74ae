"""Many records to read from: a pack or a folder of .ecgz files, here or behind a URL."""

import math
import os
import posixpath
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any, cast

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ecgzip.codec.decoder import Compressed
from ecgzip.codec.options import Channels, Time, seconds
from ecgzip.dataset.members import record_named, resolved
from ecgzip.dataset.reading.batches import BatchRequest, read_batch
from ecgzip.dataset.stores import Store
from ecgzip.errors import NotListed, UsageError, WrongType
from ecgzip.model.units import microvolts_per
from ecgzip.record.archive import Archive
from ecgzip.record.arguments import checked, is_list, is_whole
from ecgzip.system.threads import cached_property

Key = str | int


class Collection:
    """The records of a pack or of a folder of .ecgz files, as `open_collection` gives them.

    `len(records)` counts them, `records[name]` or `records[number]` opens one as an `Archive`, and iteration opens
    each in turn. Use it in a `with` block. Like its archives, it can be shared by threads, forked and pickled.
    """

    def __init__(self, shelf: Store) -> None:  # the parameter keeps the name that it was released with
        self._store, self._names = shelf, sorted(shelf.records)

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
        return Archive(self._file(self._name(key)), resolved)

    def _file(self, name: str) -> Compressed:
        return self._store.content(self._store.records[name]).as_record()

    def _name(self, key: Any) -> str:
        label = self._store.label
        if isinstance(key, str | os.PathLike):
            name = key if isinstance(key, str) else Path(key).as_posix()
            is_stem = name not in self._store.records and len(self._by_stem.get(name, ())) == 1
            return self._by_stem[name][0] if is_stem else record_named(name, self._store.records, label)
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
        start: Time | Sequence[Time] | None = None,
        stop: Time | None = None,
        frames: int | None = None,
        fill: float = math.nan,
        derive: bool = False,
        units: str | None = None,
        jobs: int = 1,
    ) -> NDArray[np.floating[Any]]:
        """Read many records into one array of physical values.

        Parameters
        ----------
        keys : list of str or int
            The records' names or numbers.
        dtype : NumPy float type
            The type of the array.
        channels : list of str or int, optional
            Channel names or numbers, in the order wanted. Names match in any case. All channels by default.
        start : float, str, or a list of those, optional
            Where each record begins, in seconds or as text such as "5min". A list has one time for each record.
        stop : float or str, optional
            Where each record ends. The span is widened to whole frames.
        frames : int, optional
            The exact length of every record, in place of `stop`. A shorter one is padded at its end.
        fill : float
            The value of that padding. An invalid sample is always NaN.
        derive : bool
            Compute III, aVR, aVL and aVF from I and II where a record lacks them. Without `channels`, they follow II.
        units : str, optional
            "mV", "uV" or "V", to which every channel is converted. By default each keeps the unit of its record.
        jobs : int
            How many threads decode the records.

        Returns
        -------
        numpy.ndarray
            Its axes are record, frame and channel.

        Raises
        ------
        UsageError
            If the records differ in rate, length, units, or the number or order of their channels; if one lacks a
            channel; or if a channel has no known scale in `units`.
        DamagedError
            If a record is damaged.
        """
        kind, names = _float_type(dtype), list(map(self._name, keys))
        if frames is not None and (frames < 1 or stop is not None):
            raise UsageError("frames= must be at least 1, and takes the place of stop=")
        if units is not None and not (isinstance(units, str) and microvolts_per(units)):
            raise UsageError(f"units={units!r} is not a voltage", "choose from mV, uV and V")
        starts = list(map(seconds, cast(Any, start))) if is_list(start) else [seconds(cast(Any, start))] * len(names)
        if len(starts) != len(names):
            raise UsageError(f"there are {len(starts)} times in start= for {len(names)} records", "give one for each")
        request = BatchRequest(
            channels=list(channels) if isinstance(channels, Iterator) else channels,
            starts=starts,
            stop=seconds(stop),
            frames=frames and int(frames),
            fill=fill,
            derive=derive,
            units=units,
        )
        return read_batch(self._store, names, kind, request, int(jobs))

    @property
    def files(self) -> list[str]:
        """The paths of a pack's original files, those of its records among them.

        For a folder of .ecgz files, they are the other files in it.
        """
        return self._store.files

    @checked
    def catalog(self, patient: bool = False) -> list[dict[str, Any]]:
        """Describe every record without decoding a sample. `pandas.DataFrame` takes the result.

        Parameters
        ----------
        patient : bool
            Also give the patient fields of hospital files.

        Returns
        -------
        list of dict
            For each record: its `name`, `kind`, `start` (text or None), `duration` in seconds, `rate` in frames a
            second, `leads`, `comments`, compressed `bytes`, whether it is `exact` byte for byte, and its `promise`.

        Raises
        ------
        DamagedError
            If a record's description is damaged.
        """
        from ecgzip.dataset.reading.catalog import catalog_row

        records = (self._store.records[name] for name in self._names)
        return [catalog_row(record, self._store.content(record), patient) for record in records]

    @checked
    def open_file(self, name: str | os.PathLike[str]) -> IO[bytes]:
        """Open one of `files` for reading.

        Parameters
        ----------
        name : str
            Its path from the top, such as "ptbxl_database.csv" or "100.dat".

        Returns
        -------
        binary stream
            It can seek. Of a WFDB or EDF record, only what is read is decoded.

        Raises
        ------
        UsageError
            If there is no such file, or it belongs to a record that is not exact.
        DamagedError
            If it is damaged. A read may raise this too.
        """
        return self._store.open_file(posixpath.normpath(Path(name).as_posix()))

    def close(self) -> None:
        """Close the pack's file. The end of a `with` block does this too."""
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
