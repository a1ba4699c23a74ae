"""Size, time and memory of the ecgzip command, as ratios to a peer in the same run. Needs flac and a POSIX system.

python benchmarks/speed.py MITDB TWELVE_LEAD_FOLDER [SECTION...]

ROUNDS sets how often each command runs, and ONLY is a pattern that picks rows of the codecs section.
"""

import itertools
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

Command = Sequence[object]

ECGZIP = [sys.executable, "-P", "-m", "ecgzip"]
IMPORTS = [sys.executable, "-c", "import numpy, click"]
RAW = ["--force-raw-format", "--endian=little", "--sign=signed"]
ROUNDS = int(os.environ.get("ROUNDS", "3"))
CODECS = [
    "--effort fast",
    "--effort default",
    "--effort best",
    "--prd 10",
    "--prd 5",
    "--prd 2",
    "--max-error 10",
    "--max-error 5",
    "--ratio 30",
    "--prd 5 --effort best",
    "--max-error 10 --effort best",
    "-a sapa2 --max-error 10",
    "-a lookahead --ratio 10",
    "-a lookahead --prd 5",
    "-a spline:coefficients=20",
    "-a spline --max-error 10",
    "-a spline --prd 5",
]


class Cost(NamedTuple):
    cpu: float
    wall: float
    megabytes: float


def run(command: Command) -> Cost:
    start = time.perf_counter()
    process = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: {command[:8]}")
    unit = 1e6 if sys.platform == "darwin" else 1e6 / 1024
    return Cost(usage.ru_utime + usage.ru_stime, time.perf_counter() - start, usage.ru_maxrss / unit)


def race(*entries: tuple[Command, Path | None], rounds: int = ROUNDS) -> list[Cost]:
    """Each command's best round. They take turns, so that a slow spell hits all; an output is emptied first."""
    costs: list[list[Cost]] = [[] for _ in entries]
    for _ in range(rounds):
        for (command, output), own in zip(entries, costs, strict=True):
            if output:
                shutil.rmtree(output, ignore_errors=True)
                output.mkdir()
            own.append(run(command))
    return [Cost(*map(min, zip(*own, strict=True))) for own in costs]


def size(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.iterdir())


def flac_encode(raws: Path, channels: int, rate: int, output: Path) -> Command:
    shape = [f"--channels={channels}", "--bps=16", f"--sample-rate={rate}", "--no-padding", "--no-seektable"]
    return ["flac", "-s", "-8", "-V", *RAW, *shape, f"--output-prefix={output}/", *sorted(os.listdir(raws))]  # noqa: PTH208


def as_raw(records: Path, work: Path) -> Path:
    """The records as raw samples, in what is then the working folder, since flac puts its prefix before a path."""
    if not (raws := work / "raw").exists():
        run([*ECGZIP, "encode", records, "-o", work / "first", "--effort", "fast", "--no-annotations"])
        run([*ECGZIP, "decode", work / "first", "-o", raws, "--format", "raw", "-q"])
    os.chdir(raws)
    return raws


def codecs(mitdb: Path, _: Path, work: Path) -> None:
    raws, ours, theirs, back = as_raw(mitdb, work), work / "ours", work / "theirs", work / "back"
    print("| options | size / flac -8 | encode CPU / flac -8 -V | decode CPU / flac -d |\n| --- | --- | --- | --- |")
    for options in filter(re.compile(os.environ.get("ONLY", "")).search, CODECS):
        encode = [*ECGZIP, "encode", mitdb, "-o", ours, "-j1", "--no-annotations", *options.split()]
        rounds = 1 if re.search("lookahead|spline|[0-9] --effort best", options) else ROUNDS
        made, flac = race((encode, ours), (flac_encode(raws, 2, 360, theirs), theirs), rounds=rounds)
        os.chdir(theirs)
        unflac = ["flac", "-s", "-d", *RAW, f"--output-prefix={back}/", *sorted(path.name for path in theirs.iterdir())]
        read, unpacked = race(([*ECGZIP, "decode", ours, "-o", back, "-j1"], back), (unflac, back), rounds=2 * ROUNDS)
        os.chdir(raws)
        ratios = f"{size(ours) / size(theirs):.3f} | {made.cpu / flac.cpu:.2f} | {read.cpu / unpacked.cpu:.2f}"
        print(f"| `{options}` | {ratios} |", flush=True)
    print(f"flac: {size(theirs):,} bytes, {flac.cpu:.2f} s to encode, {unpacked.cpu:.2f} s to decode")


def startup(mitdb: Path, _: Path, work: Path) -> None:
    encode = [*ECGZIP, "encode", min(mitdb.glob("*.hea")), "-a", "sapa2", "--max-error", "10", "-o", work / "one"]
    ours, bare = race((encode, work / "one"), (IMPORTS, None), rounds=5 * ROUNDS)
    print(f"one 30-minute record by sapa2 / the imports: {ours.wall / bare.wall:.2f}")


def jobs(mitdb: Path, _: Path, work: Path) -> None:
    folders = [work / "j1", work / "j2"]
    one, two = race(*(([*ECGZIP, "encode", mitdb, "-o", out, f"-{out.name}"], out) for out in folders))
    same = all(path.read_bytes() == (folders[1] / path.name).read_bytes() for path in folders[0].iterdir())
    print(f"-j 2 is {one.wall / two.wall:.2f} times as fast as -j 1; same bytes: {same}")


def long(mitdb: Path, _: Path, work: Path) -> None:
    """The database's records end to end are 24 hours long."""
    source, packed, back = work / "long", work / "packed", work / "back"
    source.mkdir()
    for days in (1, 10):
        with (source / "long.dat").open("wb") as stream:
            for path in sorted(mitdb.glob("*.dat")) * days:
                stream.write(path.read_bytes())
            (source / "long.hea").write_text(f"long 2 360 {stream.tell() // 3}\n" + "long.dat 212 200 11 1024\n" * 2)
        for options in ([], ["--prd", "5"]) if days == 1 else ([],):
            (made,) = race(([*ECGZIP, "encode", source / "long", "-o", packed, *options], packed), rounds=1)
            (read,) = race(([*ECGZIP, "decode", packed / "long.ecgz", "-o", back], back), rounds=1)
            span = ["--from", f"{43200 * days}s", "--to", f"{43200 * days + 10}s"]
            seek = [*ECGZIP, "decode", packed / "long.ecgz", "-o", back, *span]
            part, bare = race((seek, back), (IMPORTS, None), rounds=5 * ROUNDS)
            print(
                f"{days} day(s) {' '.join(options) or 'lossless'}: encode {made.wall:.1f} s, {made.megabytes:.0f} MB; "
                f"decode {read.wall:.1f} s, {read.megabytes:.0f} MB; 10 s / the imports: {part.wall / bare.wall:.2f}",
                flush=True,
            )


def _write_short_records(twelve: Path, records: Path, raws: Path) -> None:
    import ecgzip

    found = [ecgzip.decompress(ecgzip.compress(header)) for header in sorted(twelve.rglob("*.hea"))]
    tables = [one.samples.astype("<i2") for one in found if (one.fs, one.frames, len(one.channels)) == (500, 5000, 12)]
    for number, table in zip(range(2000), itertools.cycle(tables)):
        (records / f"r{number}.dat").write_bytes(table.tobytes())
        (records / f"r{number}.hea").write_text(f"r{number} 12 500 5000\n" + f"r{number}.dat 16 1000 16 0\n" * 12)
        for half in (0, 6):  # a FLAC stream has at most eight channels
            (raws / f"r{number}_{half}.raw").write_bytes(table[:, half : half + 6].tobytes())


def short(_: Path, twelve: Path, work: Path) -> None:
    records, raws, ours, theirs = (work / name for name in ("short", "short-raw", "ours", "theirs"))
    records.mkdir()
    raws.mkdir()
    with ProcessPoolExecutor(1) as pool:  # this process must stay small: a child's peak memory starts from it
        pool.submit(_write_short_records, twelve, records, raws).result()
    os.chdir(raws)
    made, flac = race(([*ECGZIP, "encode", records, "-o", ours], ours), (flac_encode(raws, 6, 500, theirs), theirs))
    print(
        f"2,000 ten-second 12-lead records / flac -8 -V: time {made.wall / flac.wall:.2f}, "
        f"CPU {made.cpu / flac.cpu:.2f}, size {size(ours) / size(theirs):.2f} (flac {flac.wall:.1f} s)"
    )


SECTIONS: dict[str, Callable[[Path, Path, Path], None]] = {s.__name__: s for s in (codecs, startup, jobs, long, short)}

if __name__ == "__main__":
    if len(sys.argv) < 3 or not set(sys.argv[3:]) <= set(SECTIONS):
        sys.exit(f"{__doc__}\nSections: {', '.join(SECTIONS)}")
    databases = [Path(name).resolve() for name in sys.argv[1:3]]
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[3:] or SECTIONS:
            SECTIONS[name](databases[0], databases[1], Path(folder))
