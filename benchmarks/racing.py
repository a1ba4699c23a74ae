"""What the benchmarks share: commands that take turns with a peer, and the records that they are run on."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

Command = Sequence[object]

ECGZIP = [sys.executable, "-P", "-m", "ecgzip"]
IMPORTS = [sys.executable, "-c", "import numpy, click"]
RAW = ["--force-raw-format", "--endian=little", "--sign=signed"]
ROUNDS = int(os.environ.get("ROUNDS", "3"))


SETTINGS = {"avx512": [], "avx2": ["ECGZIP_NO_AVX512=1"], "portable": ["ECGZIP_PORTABLE=1"]}


def builds() -> dict[str, list[str]]:
    """For each build that this processor runs, what to put before a command."""
    from ecgzip.system.processor import instruction_sets

    return {name: ["env", *setting] for name, setting in SETTINGS.items() if name in ("portable", *instruction_sets())}


def table(*headings: str) -> None:
    print(f"\n| {' | '.join(headings)} |\n|{' --- |' * len(headings)}", flush=True)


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
        for (command, output), timings in zip(entries, costs, strict=True):
            if output:
                shutil.rmtree(output, ignore_errors=True)
                output.mkdir()
            timings.append(run(command))
    return [Cost(*map(min, zip(*timings, strict=True))) for timings in costs]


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


def against_flac(mitdb: Path, work: Path, commands: Sequence[Command], options: str, rounds: int) -> list[str]:
    """For each way to run ecgzip: its size, encode CPU and decode CPU over flac's, as cells of a table."""
    raws, theirs, back = as_raw(mitdb, work), work / "theirs", work / "back"
    ours = {work / f"ours{number}": command for number, command in enumerate(commands)}
    flags = ["-j1", "--no-annotations", *options.split()]
    encodes = [([*command, "encode", mitdb, "-o", out, *flags], out) for out, command in ours.items()]
    flac, *made = race((flac_encode(raws, 2, 360, theirs), theirs), *encodes, rounds=rounds)
    os.chdir(theirs)
    unflac = ["flac", "-s", "-d", *RAW, f"--output-prefix={back}/", *sorted(path.name for path in theirs.iterdir())]
    decodes = [([*command, "decode", out, "-o", back, "-j1"], back) for out, command in ours.items()]
    unpacked, *read = race((unflac, back), *decodes, rounds=3 * ROUNDS)
    os.chdir(raws)
    print(f"flac: {size(theirs):,} bytes, {flac.cpu:.2f} s to encode, {unpacked.cpu:.2f} s to decode", file=sys.stderr)
    return [
        f"{size(out) / size(theirs):.3f} | {one.cpu / flac.cpu:.2f} | {other.cpu / unpacked.cpu:.2f}"
        for out, one, other in zip(ours, made, read, strict=True)
    ]


def long_record(mitdb: Path, folder: Path, days: int) -> Path:
    """The database's records end to end are 24 hours long."""
    folder.mkdir(exist_ok=True)
    with (folder / "long.dat").open("wb") as stream:
        for path in sorted(mitdb.glob("*.dat")) * days:
            stream.write(path.read_bytes())
        (folder / "long.hea").write_text(f"long 2 360 {stream.tell() // 3}\n" + "long.dat 212 200 11 1024\n" * 2)
    return folder / "long"


def main(usage: str | None, *sections: Callable[[Path, Path], None]) -> None:
    """Runs the sections that the command line names, or all, on the folder that it names and a scratch one."""
    named = {section.__name__: section for section in sections}
    if len(sys.argv) < 2 or not set(sys.argv[2:]) <= set(named):
        sys.exit(f"{usage}\nSections: {', '.join(named)}")
    corpus = Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[2:] or named:
            named[name](corpus, Path(folder))
