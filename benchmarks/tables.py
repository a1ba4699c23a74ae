"""Reading a table against pandas.read_csv, and --exact against the plain encode and xz, in the same run.

python benchmarks/tables.py CORPUS [SECTION...]

CORPUS holds a folder mitdb. It needs pandas, xz and a POSIX system. ROUNDS sets how often each command runs.
"""

import datetime
import itertools
import random
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from racing import ECGZIP, ROUNDS, main, race

MEGABYTE = 10**6
START = datetime.datetime(2020, 1, 13, 10)

# Each row is made of its number, two leads in mV, and a random number from 0 to 1.
TABLES: dict[str, tuple[str, Callable[[int, float, float, float], str]]] = {
    "seconds and two leads": ("time,MLII (mV),V5 (mV)", lambda n, a, b, _: f"{n / 360:.6f},{a:.3f},{b:.3f}"),
    "one column of ADC values": ("fs: 360\nMLII", lambda n, a, b, _: f"{round(200 * a) + 1024}"),
    "twelve columns": ("fs: 360", lambda n, a, b, _: ",".join(f"{a * k + b:.3f}" for k in range(12))),
    "shortest doubles": ("time,MLII (mV),V5 (mV)", lambda n, a, b, _: f"{n / 360!r},{a / 3.3!r},{b / 3.3!r}"),
    "dates and text": (
        "time,state,MLII (mV)",
        lambda n, a, b, _: f"{START + datetime.timedelta(seconds=n / 360):%F %T.%f},rest,{a:.3f}",
    ),
    "jittering nanoseconds": (
        "time,MLII (mV)",
        lambda n, a, b, noise: f"{1_578_909_600 * 10**9 + round((n + 2 * noise) / 360 * 1e6) * 1000},{a:.3f}",
    ),
}

_TIMED = "import sys, time; {setup}; start = time.perf_counter(); {work}; print(time.perf_counter() - start)"
PANDAS = _TIMED.format(
    setup="import pandas", work="pandas.read_csv(sys.argv[1], skiprows=int(open(sys.argv[1]).read(3) == 'fs:'))"
)
OURS = _TIMED.format(
    setup="import ecgzip.record.inputs, ecgzip.formats.csv.reader",
    work="[None for _ in ecgzip.record.inputs.open_input(sys.argv[1], {}).blocks()]",
)


def _samples(mitdb: Path) -> Iterator[list[float]]:
    import ecgzip

    for header in itertools.cycle(sorted(mitdb.glob("*.hea"))):
        yield from ecgzip.decompress(ecgzip.compress(header, effort="fast", annotations=False)).physical.tolist()


def _write(path: Path, name: str, mitdb: Path, size: int) -> None:
    (head, row), rng = TABLES[name], random.Random(0)
    with path.open("w") as stream:
        size -= stream.write(head + "\n")
        for number, (first, second) in enumerate(_samples(mitdb)):
            if (size := size - stream.write(row(number, first, second, rng.random()) + "\n")) <= 0:
                return


def written(corpus: Path, work: Path, name: str, megabytes: int) -> Path:
    with ProcessPoolExecutor(1) as pool:  # this process must stay small: a child's peak memory starts from it
        pool.submit(_write, work / "table.csv", name, corpus / "mitdb", megabytes * MEGABYTE).result()
    return work / "table.csv"


def reading(corpus: Path, work: Path) -> None:
    print("\n| 100 MB of | our time / that of pandas.read_csv |\n| --- | --- |")
    for name in TABLES:
        path = written(corpus, work, name, 100)
        rounds = [
            [float(subprocess.check_output([sys.executable, "-P", "-c", code, path])) for code in (OURS, PANDAS)]
            for _ in range(ROUNDS)
        ]
        ours, theirs = map(min, zip(*rounds, strict=True))
        print(f"| {name} | {ours / theirs:.2f} ({ours:.2f} s) |", flush=True)


def exact(corpus: Path, work: Path) -> None:
    print("\n| 10 MB of | --exact / plain | --exact / xz -9 | its encode's time / xz's |\n|" + " --- |" * 4)
    for name in TABLES:
        path, plain, whole = written(corpus, work, name, 10), work / "plain", work / "exact"
        _, ours, theirs = race(
            ([*ECGZIP, "encode", path, "-o", plain, "-q"], plain),
            ([*ECGZIP, "encode", path, "-o", whole, "-q", "--exact"], whole),
            (["xz", "-9", "-kf", "-T1", path], None),
            rounds=1,
        )
        sizes = [file.stat().st_size for file in (*whole.iterdir(), *plain.iterdir(), path.with_suffix(".csv.xz"))]
        print(
            f"| {name} | {sizes[0] / sizes[1]:.3f} | {sizes[0] / sizes[2]:.2f} | {ours.cpu / theirs.cpu:.2f} |",
            flush=True,
        )


def memory(corpus: Path, work: Path) -> None:
    print("\n| seconds and two leads | encode | with --exact | its decode |\n|" + " --- |" * 4)
    for megabytes in (100, 300):
        path, packed, back = written(corpus, work, "seconds and two leads", megabytes), work / "packed", work / "back"
        encodes = (([*ECGZIP, "encode", path, "-o", packed, "-q", *flags], packed) for flags in ([], ["--exact"]))
        costs = race(*encodes, ([*ECGZIP, "decode", packed, "-o", back, "-q"], back), rounds=1)
        print(
            f"| {megabytes} MB | {' | '.join(f'{cost.wall:.1f} s, {cost.megabytes:.0f} MB' for cost in costs)} |",
            flush=True,
        )


if __name__ == "__main__":
    main(__doc__, reading, exact, memory)
