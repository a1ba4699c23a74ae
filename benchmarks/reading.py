"""Reading from Python, against wfdb and h5py in the same process. lossless.py runs it once for each build."""

import random
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import h5py
import wfdb

import ecgzip

ROUNDS = 7


def in_turns(cases: Sequence[Any], *readers: Callable[[Any], object]) -> list[float]:
    """Each reader's seconds for a case: the mean over the cases, in its best round."""
    rounds: list[list[float]] = [[] for _ in readers]
    for _ in range(ROUNDS):
        for reader, timings in zip(readers, rounds, strict=True):
            start = time.perf_counter()
            for case in cases:
                reader(case)
            timings.append((time.perf_counter() - start) / len(cases))
    return [min(timings) for timings in rounds]


def windows(mitdb: Path, packed: Path, long: Path) -> None:
    rng = random.Random(0)
    cases = [(path.stem, rng.randrange(650_000 - 3600), rng.random()) for path in sorted(packed.glob("*.ecgz")) * 4]

    def window(path: Path, first: int) -> object:
        with ecgzip.open(path) as archive:
            return archive.read(start=first / 360, stop=first / 360 + 10).physical

    opened = {path.stem: ecgzip.open(path) for path in packed.glob("*.ecgz")}
    theirs, ours, again, in_a_day = in_turns(
        cases,
        lambda case: wfdb.rdrecord(str(mitdb / case[0]), sampfrom=case[1], sampto=case[1] + 3600).p_signal,
        lambda case: window(packed / f"{case[0]}.ecgz", case[1]),
        lambda case: opened[case[0]].read(start=case[1] / 360, stop=case[1] / 360 + 10).physical,
        lambda case: window(long, int(case[2] * 360 * 86_000)),
    )
    print(f"{ours / theirs:.2f} ({1e3 * ours:.2f} ms) | {again / theirs:.2f} | {in_a_day / ours:.2f}")


def short(packed: Path, work: Path) -> None:
    cases = sorted(packed.glob("*.ecgz"))[:150]
    for path in cases:
        with h5py.File(work / f"{path.stem}.h5", "w") as file:
            file.create_dataset("samples", data=ecgzip.decompress(path).samples.astype("i2"), compression="gzip")

    def from_h5(path: Path) -> object:
        with h5py.File(work / f"{path.stem}.h5") as file:
            return file["samples"][:]

    theirs, samples, physical = in_turns(
        cases, from_h5, lambda path: ecgzip.decompress(path).samples, lambda path: ecgzip.decompress(path).physical
    )
    print(f"{samples / theirs:.2f} ({1e3 * samples:.2f} ms) | {physical / theirs:.2f}")


if __name__ == "__main__":
    {"windows": windows, "short": short}[sys.argv[1]](*map(Path, sys.argv[2:]))
