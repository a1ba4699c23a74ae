"""The cost of building a wheel against a release's, and the speed of clang's build against GCC's.

python benchmarks/wheels.py CORPUS [SECTION...]

It builds the last commit, with the build tools that are installed. CORPUS holds mitdb. It needs git, GCC and clang.
"""

import subprocess
import sys
from pathlib import Path

from racing import ECGZIP, ROUNDS, main, race, run, table

RELEASE = "d46b095"  # 1.1.0
CHECKOUT = Path(__file__).resolve().parent.parent


def _wheel(commit: str, folder: Path, compiler: str) -> tuple[float, float]:
    """Builds it, and unpacks it into `folder`. Returns the CPU time and the wall time of building."""
    subprocess.run(["git", "clone", "-q", CHECKOUT, source := folder.with_suffix(".source")], check=True)
    subprocess.run(["git", "checkout", "-q", commit], cwd=source, check=True)
    pip = [sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "--no-build-isolation"]
    cost = run(["env", f"CC={compiler}", *pip, source, "-w", source / "dist"])
    run([sys.executable, "-m", "zipfile", "-e", *source.glob("dist/*.whl"), folder])
    run([sys.executable, "-m", "compileall", "-q", folder])
    return cost.cpu, cost.wall


def wheel(_: Path, work: Path) -> None:
    ours, theirs = _wheel("HEAD", work / "gcc", "gcc"), _wheel(RELEASE, work / "release", "gcc")
    table("building a wheel", "today", "1.1.0", "ratio")
    for name, now, then in zip(("CPU", "wall time"), ours, theirs, strict=True):
        print(f"| {name} | {now:.0f} s | {then:.0f} s | {now / then:.2f} |")


def clang(corpus: Path, work: Path) -> None:
    for compiler in ("gcc", "clang"):
        if not (work / compiler).exists():
            _wheel("HEAD", work / compiler, compiler)
    commands = [["env", f"PYTHONPATH={work / compiler}", *ECGZIP] for compiler in ("gcc", "clang")]
    encoded, back = work / "encoded", work / "back"
    encoding = race(*(([*command, "encode", corpus / "mitdb", "-o", encoded, "-j1"], encoded) for command in commands))
    decodes = (([*command, "decode", encoded, "-o", back, "-j1"], back) for command in commands)
    table("mitdb, lossless", "CPU with clang / with GCC")
    for name, (by_gcc, by_clang) in (("encode", encoding), ("decode", race(*decodes, rounds=3 * ROUNDS))):
        print(f"| {name} | {by_clang.cpu / by_gcc.cpu:.2f} |")


if __name__ == "__main__":
    main(__doc__, wheel, clang)
