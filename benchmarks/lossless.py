"""The lossless codec's size, time, memory and loss to damage, as ratios to a peer in the same run, for every build.

python benchmarks/lossless.py CORPUS [SECTION...]

CORPUS holds the folders of docs/benchmarks.md. It needs flac, h5py, a POSIX system, and for `sizes` the git history.
ROUNDS sets how often each command runs, EFFORTS which efforts are timed, and RELEASE what `sizes` compares with.
"""

import io
import itertools
import os
import random
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from racing import ECGZIP, ROUNDS, against_flac, builds, flac_encode, long_record, main, race, run, size, table

FOLDERS = "mitdb qtdb svdb cudb cinc2017 cpsc2021 ptbdb ptbxl ludb cinc2020 cinc2021".split()  # noqa: SIM905
BUILDS = builds()
READING = [sys.executable, Path(__file__).resolve().with_name("reading.py")]
SECTOR, EXEMPT_BYTES = 4096, 8192


def encoded(records: Path, folder: Path) -> Path:
    if not folder.exists():
        run([*ECGZIP, "encode", records, "-o", f"{folder}/", "-q"])
    return folder


def efforts(corpus: Path, work: Path) -> None:
    table("effort", "build", "size / flac -8", "encode CPU / flac -8 -V", "decode CPU / flac -d")
    commands = [[*build, *ECGZIP] for build in BUILDS.values()]
    for effort in os.environ.get("EFFORTS", "fast default best").split():
        rows = against_flac(corpus / "mitdb", work, commands, f"--effort {effort}", 1 if effort == "best" else ROUNDS)
        for name, row in zip(BUILDS, rows, strict=True):
            print(f"| `{effort}` | {name} | {row} |", flush=True)


def _reading(*arguments: object) -> None:
    for name, build in BUILDS.items():
        output = subprocess.check_output(list(map(str, [*build, *READING, *arguments])), text=True)
        print(f"| {name} | {output.strip()} |", flush=True)


def windows(corpus: Path, work: Path) -> None:
    day = encoded(long_record(corpus / "mitdb", work / "long", 1), work / "day") / "long.ecgz"
    table(
        "build",
        "10 s of a half-hour file / wfdb.rdrecord",
        "of one that is open already",
        "of a 24-hour file / of a half-hour one",
    )
    _reading("windows", corpus / "mitdb", encoded(corpus / "mitdb", work / "mitdb"), day)


def _write_short_records(twelve: Path, records: Path, raws: Path) -> None:
    import ecgzip

    found = [ecgzip.decompress(ecgzip.compress(header)) for header in sorted(twelve.rglob("*.hea"))]
    tables = [one.samples.astype("<i2") for one in found if (one.fs, one.frames, len(one.channels)) == (500, 5000, 12)]
    for number, samples in zip(range(2000), itertools.cycle(tables)):
        (records / f"r{number}.dat").write_bytes(samples.tobytes())
        (records / f"r{number}.hea").write_text(f"r{number} 12 500 5000\n" + f"r{number}.dat 16 1000 16 0\n" * 12)
        for half in (0, 6):  # a FLAC stream has at most eight channels
            (raws / f"r{number}_{half}.raw").write_bytes(samples[:, half : half + 6].tobytes())


def short(corpus: Path, work: Path) -> None:
    records, raws, ours, theirs = (work / name for name in ("short", "short-raw", "short-ours", "short-theirs"))
    records.mkdir()
    raws.mkdir()
    with ProcessPoolExecutor(1) as pool:  # this process must stay small: a child's peak memory starts from it
        pool.submit(_write_short_records, corpus / "ludb", records, raws).result()
    os.chdir(raws)
    encodes = [([*build, *ECGZIP, "encode", records, "-o", ours], ours) for build in BUILDS.values()]
    flac, *made = race((flac_encode(raws, 6, 500, theirs), theirs), *encodes)
    table("build", "2,000 short records: time on all cores / flac -8 -V", "CPU / flac -8 -V", "size / flac -8")
    for name, cost in zip(BUILDS, made, strict=True):
        print(f"| {name} | {cost.wall / flac.wall:.2f} | {cost.cpu / flac.cpu:.2f} | {size(ours) / size(theirs):.2f} |")
    table("build", "a short record's samples / h5py with gzip", "its physical values / the same")
    _reading("short", ours, work)


def _worst_loss(path: Path, trials: int) -> float:
    """In seconds, over sectors at random places, aligned or not."""
    import ecgzip

    data, rng, worst = path.read_bytes(), random.Random(path.name), 0.0
    for trial in range(trials * (len(data) > EXEMPT_BYTES)):
        at = rng.randrange(EXEMPT_BYTES, len(data)) if trial else EXEMPT_BYTES
        at -= at % SECTOR * (trial % 2)
        harmed = data[:at] + bytes(len(data[at : at + SECTOR])) + data[at + SECTOR :]
        lost = ecgzip.decode(harmed, io.BytesIO(), format="raw", channels=[0], salvage=True).lost
        worst = max(worst, sum(stop - start for start, stop in lost))
    return worst


def sectors(corpus: Path, work: Path) -> None:
    day = encoded(long_record(corpus / "mitdb", work / "long", 1), work / "day")
    table("files", "the most that a zeroed sector cost, in minutes")
    with ProcessPoolExecutor() as pool:
        for folder in [*(encoded(corpus / name, work / name) for name in ("mitdb", "qtdb", "svdb", "cudb")), day]:
            losses = pool.map(_worst_loss, sorted(folder.rglob("*.ecgz")), itertools.repeat(8))
            print(f"| {folder.name} | {max(losses) / 60:.1f} |", flush=True)


def sizes(corpus: Path, work: Path) -> None:
    sys.path.insert(0, str(Path(__file__).resolve().parent.parent))
    from compatibility.releases import RELEASES, install

    version = os.environ.get("RELEASE", "1.1.0")
    release = install(RELEASES[version], Path(os.environ.get("RELEASES", work / "releases")))
    table(f"bytes / those of {version}", *(f"{effort}: all, worst record" for effort in ("fast", "default", "best")))
    for name in FOLDERS:
        cells = []
        for effort in ("fast", "default", "best"):
            old, new = (work / side / effort / name for side in ("old", "new"))
            for python, folder in (([release.python, "-I"], old), ([sys.executable], new)):
                flags = ["-o", folder, "--effort", effort, "--no-annotations", "-q"]
                run([*python, *ECGZIP[1:], "encode", corpus / name, *flags])
            pairs = [
                ((new / old_file.relative_to(old)).stat().st_size, old_file.stat().st_size)
                for old_file in old.rglob("*.ecgz")
            ]
            now, before = map(sum, zip(*pairs, strict=True))
            cells.append(f"{now / before:.3f}, {max(one / other for one, other in pairs):.3f}")
        print(f"| `{name}` | {' | '.join(cells)} |", flush=True)


def memory(corpus: Path, work: Path) -> None:
    packed, back = work / "packed", work / "back"
    table("record", "build", "encode", "decode")
    for days in (1, 10):
        source = long_record(corpus / "mitdb", work / "longest", days)
        for name, build in BUILDS.items():
            (made,) = race(([*build, *ECGZIP, "encode", source, "-o", packed], packed), rounds=1)
            (read,) = race(([*build, *ECGZIP, "decode", packed / "long.ecgz", "-o", back], back), rounds=1)
            costs = " | ".join(f"{cost.wall:.1f} s, {cost.megabytes:.0f} MB" for cost in (made, read))
            print(f"| {24 * days} hours | {name} | {costs} |", flush=True)


if __name__ == "__main__":
    main(__doc__, efforts, windows, short, memory, sectors, sizes)
