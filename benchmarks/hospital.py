"""Hospital files against xz -9 in the same run.

python benchmarks/hospital.py EXAMPLES [SECTION...]

EXAMPLES holds the files of docs/benchmarks.md. It needs xz, a POSIX system and 5 GB of scratch room.
"""

import os
import shutil
import struct
from pathlib import Path

from racing import ECGZIP, main, race, run

SHORT = ("dicom-12-lead.dcm", "muse.xml", "aecg-hl7.xml", "aecg-1000hz.xml")
CARTS = ("sierra-1.03.xml", "sierra-1.04.01.xml", "cardiosoft.xml")
HOLTER, HEADER_BYTES, COPIES = "ishne.ecg", 522, 1000


def sizes(examples: Path, work: Path) -> None:
    print("\n| file | bytes | xz -9 | ecgzip | xz / ecgzip |\n|" + " --- |" * 5)
    for name in (*SHORT, *CARTS, HOLTER):
        path = Path(shutil.copyfile(examples / name, work / name))
        run([*ECGZIP, "encode", path, "-f"])
        run(["xz", "-9", "-kf", path])
        plain, theirs, ours = (Path(f"{path}{suffix}").stat().st_size for suffix in ("", ".xz", ".ecgz"))
        print(f"| `{name}` | {plain:,} | {theirs:,} | {ours:,} | {theirs / ours:.2f} |", flush=True)


def speed(examples: Path, work: Path) -> None:
    cores, folder = len(os.sched_getaffinity(0)), work / "many"
    print(f"\n| {COPIES:,} copies, on {cores} cores | encode's time / xz -9's |\n| --- | --- |")
    for name in SHORT:
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        for number in range(COPIES):
            shutil.copyfile(examples / name, folder / f"{number}-{name}")
        xz = ["sh", "-c", f'find "$0" -name "*-{name}" -print0 | xargs -0 -n 50 -P {cores} xz -9 -kf -T1', folder]
        ours, theirs = race(([*ECGZIP, "encode", folder, "-o", work / "out"], work / "out"), (xz, None), rounds=1)
        print(f"| `{name}` | {ours.wall / theirs.wall:.2f} ({ours.wall:.1f} s) |", flush=True)


def memory(examples: Path, work: Path) -> None:
    """The example's twelve leads at 1000 Hz, over and over for a day."""
    data, day = (examples / HOLTER).read_bytes(), work / "day.ecg"
    copies = -(-86_400_000 * 24 // len(samples := data[HEADER_BYTES:]))
    with day.open("wb") as stream:
        stream.write(data[:8] + bytes(6) + struct.pack("<I", copies * len(samples) // 24) + data[18:HEADER_BYTES])
        stream.writelines(samples for _ in range(copies))
    made, back = run([*ECGZIP, "encode", day]), run([*ECGZIP, "decode", f"{day}.ecgz", "-o", work / "back"])
    run(["cmp", day, work / "back" / day.name])
    print(f"\n| a 24-hour ISHNE file of {day.stat().st_size / 1e9:.1f} GB | time and memory |\n| --- | --- |")
    for name, cost in (("encode", made), ("decode", back)):
        print(f"| {name} | {cost.wall:.0f} s, {cost.megabytes:.0f} MB |")


if __name__ == "__main__":
    main(__doc__, sizes, speed, memory)
