"""Writing and reading packs against gzip, wfdb and h5py, and how the commands grow with the number of records.

python benchmarks/packs.py CORPUS [SECTION...]

CORPUS holds folders with ten-second 12-lead records at 500 Hz. It needs h5py, a POSIX system and 10 GB of scratch room.
RECORDS sets the largest number of records (20,000).
"""

import itertools
import os
import random
import shutil
import subprocess
import sys
import zipfile
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

from racing import ECGZIP, builds, main, race, run, table

RECORDS = int(os.environ.get("RECORDS", "20000"))
FOLDERS = ("ptbxl", "ludb", "cinc2020", "cinc2021")
FRAMES, LEADS, BATCH, BATCHES = 5000, 12, 32, 10
NAMES = "I II III aVR aVL aVF V1 V2 V3 V4 V5 V6".split()  # noqa: SIM905


def _tables(corpus: Path) -> list:
    import ecgzip

    headers = (header for name in FOLDERS for header in sorted((corpus / name).rglob("*.hea")))
    found = (ecgzip.decompress(ecgzip.compress(header)) for header in headers)
    return [
        one.samples.astype("<i2") for one in found if (one.fs, one.frames, len(one.channels)) == (500, FRAMES, LEADS)
    ]


def _write_records(corpus: Path, folder: Path, count: int) -> None:
    """The corpus's records in turn, in one folder, with headers as PTB-XL has them."""
    import numpy as np

    folder.mkdir()
    for number, samples in zip(range(count), itertools.cycle(_tables(corpus))):
        name, sums = f"{number:05}_hr", samples.sum(0, np.int16)
        lines = (f"{name}.dat 16 1000.0(0)/mV 16 0 {samples[0, n]} {sums[n]} 0 {NAMES[n]}\n" for n in range(LEADS))
        (folder / f"{name}.hea").write_text(f"{name} {LEADS} 500 {FRAMES}\n" + "".join(lines))
        (folder / f"{name}.dat").write_bytes(samples.tobytes())


def database(corpus: Path, work: Path, count: int) -> Path:
    if not (folder := work / f"db{count}").exists():
        with ProcessPoolExecutor(1) as pool:  # this process must stay small: a child's peak memory starts from it
            pool.submit(_write_records, corpus, folder, count).result()
    return folder


def _commands(folder: Path, work: Path) -> dict[str, list]:
    """To be run in the folder: short names fit a command line."""
    encoded, pack = work / f"{folder.name}-encoded", work / f"{folder.name}.zip"
    return {
        "pack DIR": ["pack", folder, "-o", pack, "-f"],
        "decode NAME.zip": ["decode", pack, "-o", work / f"{folder.name}-back"],
        "inspect NAME.zip --against DIR": ["inspect", pack, "--against", folder],
        "encode DIR/*.hea": ["encode", *sorted(path.name for path in folder.glob("*.hea")), "-o", f"{encoded}/"],
        "inspect FOLDER --against DIR": ["inspect", encoded, "--against", folder, "--complete"],
        "bench DIR": ["bench", folder],
    }


def growth(corpus: Path, work: Path) -> None:
    counts = RECORDS // 10, RECORDS
    folders = [database(corpus, work, count) for count in counts]
    print(f"\n| command | {counts[0]:,} records | {counts[1]:,} | CPU time: the second / the first |\n|" + " --- |" * 4)
    for name in _commands(folders[0], work):
        costs = []
        for folder in folders:  # one straight after the other, so that a slow spell hits both
            os.chdir(folder)
            costs.append(run([*ECGZIP, *_commands(folder, work)[name], "-q"]))
        cells = " | ".join(f"{cost.wall:.1f} s, {cost.megabytes:.0f} MB" for cost in costs)
        print(f"| `{name}` | {cells} | {costs[1].cpu / costs[0].cpu:.1f} |", flush=True)


def packed(corpus: Path, work: Path) -> tuple[Path, Path]:
    folder, pack = database(corpus, work, RECORDS), work / f"db{RECORDS}.zip"
    if not pack.exists():
        run([*ECGZIP, "pack", folder, "-o", pack, "-q"])
    return folder, pack


def in_a_process(before: list[str], function: str, *paths: Path) -> str:
    code = f"import sys, packs; packs.{function}(*map(packs.Path, sys.argv[1:]))"
    command = [*before, sys.executable, "-c", code, *paths]
    return subprocess.check_output(command, cwd=Path(__file__).resolve().parent, text=True).strip()


def writing(corpus: Path, work: Path) -> None:
    folder, out = database(corpus, work, 1000), work / "written"
    commands = [
        ([*build, *ECGZIP, command, folder, "-o", output, "-j1", "-q"], out)
        for build in builds().values()
        for command, output in (("encode", out), ("pack", out / "db.zip"))
    ]
    gzip, *costs = race((["gzip", "-6", "-c", *sorted(folder.glob("*.dat"))], None), *commands)
    table("build", f"CPU to encode 1,000 records / gzip -6 ({gzip.cpu:.1f} s)", "to pack them")
    for name, encoded, made in zip(builds(), costs[::2], costs[1::2], strict=True):
        print(f"| {name} | {encoded.cpu / gzip.cpu:.2f} | {made.cpu / gzip.cpu:.2f} |")


def adding(corpus: Path, work: Path) -> None:
    folder, pack, more = database(corpus, work, RECORDS), work / "growing.zip", work / "more"
    shutil.copytree(database(corpus, work, 10), more / "new", dirs_exist_ok=True)
    whole = run([*ECGZIP, "pack", folder, "-o", pack, "-f", "-q"])
    added = run([*ECGZIP, "pack", more, "-o", pack, "--add", "-q"])
    table(f"CPU to add 10 records to {RECORDS:,}", "to pack those", "ratio")
    print(f"| {added.cpu:.1f} s | {whole.cpu:.1f} s | {added.cpu / whole.cpu:.3f} |")


def batches(corpus: Path, work: Path) -> None:
    headings = "read_batch / h5py with gzip", "with channels= and stop=", "speed on two threads / one"
    table("build", *headings, "its speed / wfdb.rdsamp", "size / HDF5", "time to open / zipfile")
    for name, build in builds().items():
        print(f"| {name} | {in_a_process(build, 'read_batches', *packed(corpus, work))} |", flush=True)


def read_batches(folder: Path, pack: Path) -> None:
    """Each reader gives float32 millivolts by record, frame and lead, on one core, from cached files."""
    import h5py
    import numpy as np
    import wfdb
    from reading import in_turns

    import ecgzip

    names = sorted(path.stem for path in folder.glob("*.hea"))
    if not (h5 := pack.with_suffix(".h5")).exists():
        with h5py.File(h5, "w") as file:
            shape = (FRAMES, LEADS)
            dataset = file.create_dataset("ecg", (len(names), *shape), "i2", chunks=(1, *shape), compression="gzip")
            for number, name in enumerate(names):
                dataset[number] = np.fromfile(folder / f"{name}.dat", "<i2").reshape(shape)
    rng = random.Random(0)
    cases = [rng.sample(range(len(names)), BATCH) for _ in range(BATCHES)]
    with ecgzip.open_collection(pack) as records, h5py.File(h5) as file:
        dataset, leads = file["ecg"], [0, 1, 6, 7, 8, 9, 10, 11]
        readers = (
            records.read_batch,
            lambda keys: np.stack([wfdb.rdsamp(str(folder / names[key]), return_res=32)[0] for key in keys]),
            lambda keys: np.stack([dataset[key] for key in keys]) / np.float32(1000),
        )
        choosers = (
            lambda keys: records.read_batch(keys, channels=[NAMES[lead] for lead in leads], stop=5),
            lambda keys: np.stack([dataset[key, :2500][:, leads] for key in keys]) / np.float32(1000),
        )
        for first, *others in (readers, choosers):
            assert all(np.allclose(first(cases[0]), reader(cases[0])) for reader in others)
        ours, by_wfdb, by_h5py, chosen, chosen_by_h5py = in_turns(cases, *readers, *choosers)

        def on_threads(count: int) -> None:
            with ThreadPoolExecutor(count) as pool:
                list(pool.map(lambda keys: records.read_batch(keys).shape, cases * 3))

        one, two = in_turns([None], lambda _: on_threads(1), lambda _: on_threads(2))
    opening, by_zipfile = in_turns([pack], lambda pack_path: ecgzip.open_collection(pack_path).names, zipfile.ZipFile)
    ratios = (
        chosen / chosen_by_h5py,
        one / two,
        by_wfdb / ours,
        pack.stat().st_size / h5.stat().st_size,
        opening / by_zipfile,
    )
    print(
        f"{ours / by_h5py:.2f} ({BATCH / ours:,.0f} records a second)", *(f"{ratio:.2f}" for ratio in ratios), sep=" | "
    )


if __name__ == "__main__":
    main(__doc__, growth, writing, adding, batches)
