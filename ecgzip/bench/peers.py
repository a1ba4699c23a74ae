"""Other compressors on the same samples, each checked by decoding. Their sizes hold no header or names."""

import bz2
import itertools
import shutil
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgzip.codec.encoder import sample_bits
from ecgzip.errors import InputError
from ecgzip.model.measures import NO_ERRORS, Errors, Tally
from ecgzip.model.promise import Promise
from ecgzip.model.record import INVALID, Source
from ecgzip.record.recording import read_whole

Table = NDArray[Any]  # a column a channel, of 16- or 32-bit integers
Run = tuple[str, int, int, int, list[Errors], tuple[float, float]]


class Peer(NamedTuple):
    name: str
    encode: Callable[[Table], bytes]
    decode: Callable[[bytes, Table], Any]  # the table only gives the shape and the type
    most_channels: int


def _piped(command: str, data: bytes) -> bytes:
    done = subprocess.run(command.split(), input=data, capture_output=True, check=False)
    if done.returncode:
        cause = " ".join(done.stderr.decode(errors="replace").split())[-200:]
        raise InputError(f"{command.split()[0]} failed on some samples ({cause})", "leave out --peers")
    return done.stdout


def _flac() -> Peer:
    raw = "flac -s -c --force-raw-format --endian=little --sign=signed"

    def encode(table: Table) -> bytes:
        shape = f"--channels={table.shape[1]} --bps={8 * table.itemsize} --sample-rate=1000 --input-size={table.nbytes}"
        return _piped(f"{raw} -8 -V --lax --no-padding --no-seektable {shape} -", table.tobytes())

    return Peer("flac -8", encode, lambda data, like: np.frombuffer(_piped(f"{raw} -d -", data), like.dtype), 8)


def _wavpack() -> Peer:
    def encode(table: Table) -> bytes:
        shape = f"--raw-pcm=44100,{8 * table.itemsize}s,{table.shape[1]},le"
        return _piped(f"wavpack -q -y -hh -x3 {shape} - -o -", table.tobytes())

    def decode(data: bytes, like: Table) -> Any:
        return np.frombuffer(_piped("wvunpack -q -y --raw - -o -", data), like.dtype)

    return Peer("wavpack -hh -x3", encode, decode, 16)


def _pcodec() -> Peer:
    from pcodec import ChunkConfig, standalone

    def encode(table: Table) -> bytes:
        return standalone.simple_compress(table.ravel(), ChunkConfig(compression_level=12))

    return Peer("pcodec", encode, lambda data, like: standalone.simple_decompress(data), 1)


def _zstd() -> Peer:
    def encode(table: Table) -> bytes:
        return _piped("zstd -q -19 -c", table.tobytes())

    return Peer("zstd -19", encode, lambda data, like: np.frombuffer(_piped("zstd -q -d -c", data), like.dtype), 1)


def _bzip2() -> Peer:
    def decode(data: bytes, like: Table) -> Any:
        return np.frombuffer(bz2.decompress(data), like.dtype)

    return Peer("bzip2 -9", lambda table: bz2.compress(table.tobytes()), decode, 1)


def _sz3(name: str, bound: int) -> Peer:
    from pysz import sz, szConfig, szErrorBoundMode

    def encode(table: Table) -> bytes:
        config = szConfig()
        config.errorBoundMode, config.absErrorBound = szErrorBoundMode.ABS, bound + 0.499  # rounding takes the rest
        return sz.compress(table.ravel().astype(np.float64), config)[0].tobytes()

    def decode(data: bytes, like: Table) -> Any:
        return np.rint(sz.decompress(np.frombuffer(data, np.uint8).copy(), np.float64, (like.size,))[0])

    return Peer(name, encode, decode, 1)


def installed() -> dict[str, bool]:
    return {
        "flac": bool(shutil.which("flac")),
        "wavpack": bool(shutil.which("wavpack") and shutil.which("wvunpack")),
        "pcodec": bool(find_spec("pcodec")),
        "zstd": bool(shutil.which("zstd")),
        "bzip2": True,
        "pysz": bool(find_spec("pysz")),
    }


def run_peers(source: Source, max_errors: Sequence[str]) -> Iterator[Run]:
    """SZ3 runs at each maximum error, or without loss if there is none."""
    recording, present = read_whole(source), installed()
    if not recording.frames:
        return
    narrow = all(np.all((np.abs(x) <= 32767) | (x == INVALID)) for x in recording.channels)
    columns = [np.maximum(x, -32768).astype("<i2") if narrow else x.astype("<i4") for x in recording.channels]
    run = partial(_run, columns=columns)
    counts = sum(map(len, columns)), sample_bits(source.record) or sum(8 * x.nbytes for x in columns)
    for key, make in {"flac": _flac, "wavpack": _wavpack, "pcodec": _pcodec, "zstd": _zstd, "bzip2": _bzip2}.items():
        if present[key]:
            size, seconds, back = run(peer := make())
            if not all(map(np.array_equal, back, columns)):
                raise InputError(
                    f"{peer.name} did not give the samples back", "leave out --peers", subject=source.label
                )
            yield peer.name, *counts, size, [NO_ERRORS] * len(columns), seconds
    for text in (max_errors or ["0"]) if present["pysz"] else ():
        name, promise = f"sz3 --max-error {text}", Promise(algorithm="sz3", max_error=text)
        total, spent, errors = 0, np.zeros(2), []
        for signal, original, column in zip(recording.signals, recording.channels, columns, strict=True):
            size, seconds, (samples,) = _run(_sz3(name, promise.bound(signal, original).max_error or 0), [column])
            tally = Tally(recording.fs * signal.per_frame, signal.zero)
            tally.add(original, samples.astype(np.int32))
            total, spent = total + size, spent + seconds
            errors.append(tally.errors())
        yield name, *counts, total, errors, (float(spent[0]), float(spent[1]))


def _run(peer: Peer, columns: list[Table]) -> tuple[int, tuple[float, float], list[Table]]:
    tables = []
    for _, alike in itertools.groupby(columns, len):
        while group := list(itertools.islice(alike, peer.most_channels)):  # noqa: B031
            tables.append(np.stack(group, axis=1))
    began = time.perf_counter()
    packed = list(map(peer.encode, tables))
    between = time.perf_counter()
    unpacked = list(map(peer.decode, packed, tables))
    seconds = between - began, time.perf_counter() - between
    back = [column for flat, like in zip(unpacked, tables, strict=True) for column in flat.reshape(like.shape).T]
    return sum(map(len, packed)), seconds, back
