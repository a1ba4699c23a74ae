"""Reading a pack without unpacking it: from a wfdb script, through the mount, in short crops, and from a slow server.

python benchmarks/programs.py CORPUS [SECTION...]

CORPUS is as for packs.py, and has mitdb too. The section `mount` needs FUSE, and `server` the extra `url`.
"""

import functools
import http.server
import multiprocessing
import os
import random
import re
import subprocess
import time
from pathlib import Path

import numpy as np
import wfdb
from packs import BATCH, database
from racing import ECGZIP, ROUNDS, long_record, main, race, run, table
from reading import in_turns

import ecgzip
import ecgzip.wfdb

DELAY = 0.03  # seconds that the server adds to every request


def _short_records(corpus: Path, work: Path) -> tuple[Path, Path]:
    folder, pack = database(corpus, work, 1000), work / "short.zip"
    run([*ECGZIP, "pack", folder, "-o", pack, "--resume", "-q"])
    return folder, pack


def _long_records(corpus: Path, work: Path) -> Path:
    """A pack with half an hour and a day, each as WFDB and as EDF."""
    if not (pack := work / "long.zip").exists():
        day = long_record(corpus / "mitdb", work / "long", 1)
        ecgzip.encode(day, work / "half.ecgz", stop=1800, effort="fast")
        ecgzip.encode(day, work / "day.ecgz", effort="fast")
        ecgzip.decode(work / "half.ecgz", f"{day.parent}/half/")
        ecgzip.decode(work / "half.ecgz", day.parent / "half/night.edf")
        ecgzip.decode(work / "day.ecgz", day.parent / "night.edf")
        run([*ECGZIP, "pack", day.parent, "-o", pack, "-q"])
    return pack


def rdsamp(corpus: Path, work: Path) -> None:
    folder, pack = _short_records(corpus, work)
    names = [path.stem for path in sorted(folder.glob("*.hea"))[:100]]
    table("function", "time from a pack / wfdb's time on the original")
    for function in ("rdsamp", "rdrecord", "rdheader"):
        ours, theirs = in_turns(
            names,
            lambda name, read=getattr(ecgzip.wfdb, function): read(f"{pack}/{name}"),  # noqa: B008
            lambda name, read=getattr(wfdb, function): read(f"{folder}/{name}"),  # noqa: B008
        )
        print(f"| `{function}` | {ours / theirs:.2f} ({1e3 * ours:.2f} ms) |")


def seeking(corpus: Path, work: Path) -> None:
    records, rng = ecgzip.open_collection(_long_records(corpus, work)), random.Random(0)

    def read(name: str, place: float) -> None:
        with records.open_file(name) as stream:
            stream.seek(int(place * (stream.seek(0, 2) - 65536)))
            stream.read(65536)

    table("format", "time to open a file and read 64 KB of it: 24 hours / half an hour")
    for kind, name in (("WFDB", "long.dat"), ("EDF", "night.edf")):
        readers = (functools.partial(read, folder + name) for folder in ("", "half/"))
        day, half = in_turns([rng.random() for _ in range(20)], *readers)
        print(f"| {kind} | {day / half:.2f} ({1e3 * day:.1f} ms) |")


def mount(corpus: Path, work: Path) -> None:
    pack, view, out = _long_records(corpus, work), work / "view", work / "out"
    view.mkdir()

    def through_the_mount(name: str) -> float:
        process = subprocess.Popen([*ECGZIP, "mount", pack, view], stderr=subprocess.PIPE)
        process.stderr.readline()
        reading = run(["cat", view / name])
        process.terminate()
        usage = os.wait4(process.pid, 0)[2]
        return usage.ru_utime + usage.ru_stime + reading.cpu

    table("format", "CPU to read a 24-hour file through the mount / to decode it")
    for kind, record, name in (("WFDB", "long", "long.dat"), ("EDF", "night.edf", "night.edf")):
        decoding = [*ECGZIP, "decode", f"{pack}/{record}", "-o", f"{out}/", "-j1"], out
        rounds = [(through_the_mount(name), race(decoding, rounds=1)[0].cpu) for _ in range(ROUNDS)]
        ours, decoded = map(min, zip(*rounds, strict=True))
        print(f"| {kind} | {ours / decoded:.2f} |")


def crops(corpus: Path, work: Path) -> None:
    """What short blocks cost and gain in a lossy pack of half-hour records."""
    settings = {"lossless": [], "25 µV": ["--max-error", "25uV"]}
    settings |= {
        f"25 µV, `--block {block}`": [*settings["25 µV"], "--block", block] for block in ("5min", "60s", "20s")
    }
    packs = [work / f"crops{number}.zip" for number in range(len(settings))]
    for pack, flags in zip(packs, settings.values(), strict=True):
        run([*ECGZIP, "pack", corpus / "mitdb", "-o", pack, "--only", "10[0135-7]", *flags, "-q"])
    starts = [np.random.default_rng(0).uniform(0, 1790, 6)]
    opened = map(ecgzip.open_collection, packs)
    read = lambda records, times: records.read_batch(range(6), channels=[0], start=times, frames=3600)  # noqa: E731
    times = in_turns(starts, *(functools.partial(read, records) for records in opened))
    table("pack", "time for a 10 s crop / lossless", "size / lossless")
    for name, pack, seconds in zip(settings, packs, times, strict=True):
        print(f"| {name} | {seconds / times[0]:.1f} | {pack.stat().st_size / packs[0].stat().st_size:.3f} |")


class _Slow(http.server.SimpleHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def do_GET(self) -> None:
        time.sleep(DELAY)
        if not (asked := re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers["Range"] or "")):
            super().do_GET()
            return
        with Path(self.translate_path(self.path)).open("rb") as stream:
            start = stream.seek(int(asked[1]))
            data, size = stream.read(int(asked[2]) + 1 - start), stream.seek(0, 2)
        self.send_response(206)
        self.send_header("Content-Range", f"bytes {start}-{start + len(data) - 1}/{size}")
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        self.wfile.write(data)

    def log_message(self, *_: object) -> None:
        pass


def server(corpus: Path, work: Path) -> None:
    folder, pack = _short_records(corpus, work)
    run([*ECGZIP, "encode", folder, "-o", work / "mirror", "--resume", "-q"])
    http.server.ThreadingHTTPServer.request_queue_size = 128
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), functools.partial(_Slow, directory=work)) as slow:
        (process := multiprocessing.get_context("fork").Process(target=slow.serve_forever, daemon=True)).start()
        url, rng = f"http://127.0.0.1:{slow.server_port}", random.Random(0)
        places = {"a local pack": pack, "a pack": f"{url}/{pack.name}", "a folder": f"{url}/mirror/"}
        readers = [ecgzip.open_collection(place).read_batch for place in places.values()]
        times = in_turns([rng.sample(range(1000), BATCH) for _ in range(4)], *readers)
        process.terminate()
    table("store", f"seconds for a batch of {BATCH}", "records a second")
    for name, seconds in zip(places, times, strict=True):
        behind = "" if "local" in name else f" behind {1e3 * DELAY:.0f} ms of delay"
        print(f"| {name}{behind} | {seconds:.3f} | {BATCH / seconds:,.0f} |")


if __name__ == "__main__":
    main(__doc__, rdsamp, seeking, mount, crops, server)
