"""Reads many records into one array of physical values.

The interpreter first opens a group of records, and one compiled call then decodes them all. So the interpreter's part
stays in the processor's cache, and the compiled part of one thread overlaps the interpreter's part of another.
"""

import contextlib
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ecgzip.codec.decoder import Compressed, Decoder
from ecgzip.codec.options import Channels
from ecgzip.codec.table_decoder import Filling, fill_tables
from ecgzip.container.samples import OpenBlock
from ecgzip.dataset.pack.members import SMALL
from ecgzip.dataset.reading.columns import Columns, columns_of
from ecgzip.dataset.stores import Store
from ecgzip.errors import DamagedError, EcgzipError, EcgzipWarning, UsageError
from ecgzip.formats.interpreting import is_stored_as_meant
from ecgzip.model.interleaving import fill_physical
from ecgzip.model.record import Reals, Samples, Signal
from ecgzip.model.selection import frame_span
from ecgzip.record.archive import Archive
from ecgzip.system.ranges.local import MOST_REQUESTS, Ranges
from ecgzip.system.threads import ProcessLocks

T = TypeVar("T")
R = TypeVar("R")

_GROUP = 32  # records
_LARGEST_REQUEST = 1 << 26  # bytes, for a record that is wanted whole
_TURNS, _PATIENCE = ProcessLocks(), 0.02  # seconds


@dataclass(frozen=True, kw_only=True)
class BatchRequest:
    channels: Channels | None
    starts: Sequence[float | None]  # in seconds, for each record
    stop: float | None
    frames: int | None
    fill: float
    derive: bool
    units: str | None


class _Shape(NamedTuple):
    rate: float
    frames: int
    columns: Columns


class _Opened(NamedTuple):
    """A record's share of the batch: either its samples, or the blocks that hold them."""

    shape: _Shape
    signals: Sequence[Signal]  # of the sources
    length: int  # the frames that it has; the rest is padding
    samples: Sequence[Samples] = ()
    decoder: Decoder | None = None
    first: int = 0


def read_batch(
    store: Store, names: list[str], kind: np.dtype[Any], request: BatchRequest, jobs: int
) -> NDArray[np.floating[Any]]:
    if not names:
        return np.empty((0, 0, 0), kind)
    contents = [store.content(store.records[name]) for name in names]
    files: Callable[[int], Compressed] = lambda number: contents[number].as_record()  # noqa: E731
    if store.is_remote:
        is_whole = request.stop is None and not request.frames and not any(request.starts)
        at_once = _LARGEST_REQUEST if is_whole else SMALL
        fetched = _on_threads(lambda content: content.as_record(at_once), contents, MOST_REQUESTS)
        files = fetched.__getitem__
        if any(isinstance(file, Ranges) and file.size > at_once for file in fetched):
            jobs = max(jobs, MOST_REQUESTS)  # the stretches of long records are still to be fetched
    reader = _BatchReader(store, names, files, kind, request)
    size = min(_GROUP, -(-len(names) // max(1, jobs)))
    groups = [range(first, min(first + size, len(names))) for first in range(0, len(names), size)]
    _on_threads(reader.read_group, groups, jobs)
    if reader.has_other_names:
        text = f"{store.label}: the channels of this batch's records have different names"
        warnings.warn(text, EcgzipWarning, stacklevel=4)
    return reader.batch.astype(kind, copy=False)


def _on_threads(work: Callable[[T], R], items: Sequence[T], threads: int) -> list[R]:
    if min(threads, len(items)) <= 1:
        return list(map(work, items))
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(min(threads, len(items))) as pool:
        return list(pool.map(work, items))


class _BatchReader:
    def __init__(
        self,
        store: Store,
        names: list[str],
        files: Callable[[int], Compressed],
        kind: np.dtype[Any],
        request: BatchRequest,
    ) -> None:
        self._store, self._names, self._files, self._request = store, names, files, request
        self._columns: dict[object, Columns] = {}
        self._first = self._open(0) or self._read_plainly(0)
        self._shape = shape = self._first.shape
        size = (len(names), shape.frames, len(shape.columns.names))
        self.batch = np.empty(size, np.float32 if kind == np.float32 else np.float64)
        self.has_other_names = False

    def read_group(self, numbers: range) -> None:
        work = _Work()
        try:
            with contextlib.nullcontext() if self._store.is_remote else _turn():
                for number in numbers:
                    if opened := self._open(number) if number else self._first:
                        self._place(number, opened, work)
                    else:
                        work.others.append(number)
            for number in work.others:
                self._place(number, self._read_plainly(number), work)
            work.finish()
        except DamagedError:
            for number in numbers:  # the plain way to read finds the record, the place and the cause
                self._read_plainly(number)
            raise
        finally:
            for decoder in work.decoders:
                decoder.close()

    def _place(self, number: int, opened: _Opened, work: "_Work") -> None:
        work.decoders += filter(None, [opened.decoder])
        if opened.shape != self._shape:
            self._compare(number, opened.shape)
        if opened.length < opened.shape.frames:
            self.batch[number, opened.length :] = self._request.fill
        work.add(self.batch[number, : opened.length], opened)

    def _open(self, number: int) -> _Opened | None:
        """None unless the record's samples are stored as they are meant."""
        decoder, request = Decoder(self._files(number)), self._request
        record = decoder.reader.record
        if not record.frames or not record.channels or not is_stored_as_meant(record):
            decoder.close()
            return None
        columns = self._columns_of(record.channels, decoder.label)
        first, end = 0, None
        if request.starts[number] or request.stop is not None:
            first, end = frame_span(decoder.stored(), request.starts[number], request.stop)
        count = min((end or record.frames) - first, request.frames or record.frames)
        signals = [record.channels[source] for source in columns.sources]
        return _Opened(_Shape(record.rate, request.frames or count, columns), signals, count, (), decoder, first)

    def _read_plainly(self, number: int) -> _Opened:
        """For a record with gaps, segments, skew or several rates, whose samples have to be put in their places."""
        request, start, stop = self._request, self._request.starts[number], self._request.stop
        with Archive(self._files(number)) as archive:
            columns = self._columns_of(archive.signals, f"{self._store.label}/{self._names[number]}")
            rates = {archive.fs * archive.signals[source].per_frame for source in columns.sources}
            if len(rates) > 1:
                cause = f"the channels of {self._names[number]} differ in rate"
                raise UsageError(cause, "choose some with channels=", subject=self._store.label)
            if request.frames and rates:
                stop = (start or 0) + (request.frames + 1) / max(rates)
            sources = list(dict.fromkeys(columns.sources))
            is_chosen = sources and (request.channels is not None or request.frames or columns.recipe)
            recording = archive.read(sources if is_chosen else None, start, stop)
        places = [sources.index(source) for source in columns.sources]
        if [recording.signals[k].units for k in places] != [archive.signals[k].units for k in columns.sources]:
            columns = self._in_units_of(archive.signals, sources, recording.signals, number)
        samples = [recording.channels[place][: request.frames] for place in places]
        count = len(samples[0]) if samples else 0
        shape = _Shape(max(rates, default=0), request.frames or count, columns)
        return _Opened(shape, [recording.signals[place] for place in places], count, samples)

    def _in_units_of(
        self, listed: Sequence[Signal], sources: list[int], read: Sequence[Signal], number: int
    ) -> Columns:
        """A record's segments may have other units than its list of channels."""
        signals = list(listed)
        for source, signal in zip(sources, read, strict=True):
            signals[source] = signal
        return self._columns_of(signals, f"{self._store.label}/{self._names[number]}")

    def _columns_of(self, signals: Sequence[Signal], label: str) -> Columns:
        key = tuple([(signal.name, signal.units, not signal.gain or signal.counts) for signal in signals])
        if key not in self._columns:
            request = self._request
            self._columns[key] = columns_of(signals, request.channels, request.derive, request.units, label)
        return self._columns[key]

    def _compare(self, number: int, shape: _Shape) -> None:
        if difference := _difference(self._shape, shape):
            cause = f"{self._names[0]} and {self._names[number]} make no batch: {difference.cause}"
            raise difference.replace(subject=self._store.label, cause=cause)
        self.has_other_names |= self._shape.columns.names != shape.columns.names


class _Work:
    """What is left to do for a group of records, once they are open."""

    def __init__(self) -> None:
        self.decoders: list[Decoder] = []
        self.others: list[int] = []  # the records that are not stored as they are meant
        self._fillings: list[Filling] = []
        self._blocks: list[Callable[[], None]] = []  # those that are not plain lanes parts
        self._derived: list[tuple[Columns, Reals, Reals]] = []

    def add(self, table: Reals, opened: _Opened) -> None:
        columns, signals, decoder = opened.shape.columns, opened.signals, opened.decoder
        if not table.size:
            return
        if columns.recipe:
            self._derived.append((columns, np.empty((len(table), len(signals))), table))
            table = self._derived[-1][1]
        gains = [
            (signal.gain or signal.scale) * factor for signal, factor in zip(signals, columns.factors, strict=True)
        ]
        baselines = [signal.baseline for signal in signals]
        if not decoder:
            fill_physical(table, opened.samples, baselines, gains)
            return

        def decode(block: OpenBlock, low: int, high: int) -> None:
            with decoder.reading():
                channels = block.decode(low, high)[0].channels
            fill_physical(table[low - first : high - first], [channels[k] for k in columns.sources], baselines, gains)

        first, end = opened.first, opened.first + opened.length
        with decoder.reading():
            for block in decoder.reader.blocks(first, end):
                low, high = max(first, block.start), min(end, block.start + block.frames)
                if stretches := block.plain_stretches():
                    rows = table[low - first : high - first]
                    self._fillings.append((stretches, low - block.start, rows, columns.sources, baselines, gains))
                else:
                    self._blocks.append(partial(decode, block, low, high))

    def finish(self) -> None:
        if not fill_tables(self._fillings):
            raise DamagedError("the samples of a record are not those that were encoded")
        for decode in self._blocks:
            decode()
        for columns, sources, table in self._derived:
            columns.assemble(sources, table)


@contextlib.contextmanager
def _turn() -> Iterator[None]:
    """Threads take turns to open their groups, or they would hand each other the GIL at every read and every inflate.

    One that is kept waiting goes ahead, since the other may be waiting for a slow disk.
    """
    lock = _TURNS.current()
    has_turn = lock.acquire(timeout=_PATIENCE)
    try:
        yield
    finally:
        if has_turn:
            lock.release()


def _difference(first: _Shape, other: _Shape) -> EcgzipError | None:
    """What would put unlike values side by side."""
    names, other_names = first.columns.names, other.columns.names
    if first.rate != other.rate:
        return UsageError(f"their rates are {first.rate:g} and {other.rate:g} Hz", "read them in separate batches")
    if first.frames != other.frames:
        return UsageError(f"they have {first.frames:,} and {other.frames:,} frames", "choose a length with frames=")
    if len(names) != len(other_names):
        return UsageError(f"they have {len(names)} and {len(other_names)} channels", "choose some with channels=")
    if names != other_names and sorted(names) == sorted(other_names):
        return UsageError("their channels are in different orders", "name them with channels=")
    for name, unit, other_unit in zip(names, first.columns.units, other.columns.units, strict=True):
        if unit.lower() != other_unit.lower():
            cause = f"{name or 'a channel'} is in {unit or 'no unit'} and in {other_unit or 'no unit'}"
            return UsageError(cause, "convert voltages with units='mV'")
    return None
