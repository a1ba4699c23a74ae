"""A failure at a random point of any job on any store either ends it with an error, or does it no harm.

Each run is a fork in which the command meets one failure. ECGZIP_FUZZ sets how many runs there are.
"""

import os
import random
import resource
import shutil
import signal
from pathlib import Path

import hospital_by_hand as hospital
import pytest
import specimens
from forks import at_call, in_a_fork
from generate import ecg
from servers import serving
from support import tree

import ecgzip

RUNS = max(2, int(os.environ.get("ECGZIP_FUZZ", "10")) // 3)
STORES = ["old.zip", "mirror", "URL/old.zip", "URL/mirror/"]
JOBS = [
    "pack lab -o old.zip --resume -f",
    "pack lab -o old.zip --add",
    "pack lab -o new.zip --no-metadata",
    "pack old.zip -o new.zip --max-error 25uV",
    "encode lab -o mirror --resume",
    *(f"decode {store} -o back" for store in STORES),
    *(f"inspect {store} --against old" for store in STORES),
]


@pytest.fixture(scope="module")
def start(tmp_path_factory):
    """`old` as a pack and as a folder of .ecgz files; and `lab`, which lacks one of its records and has others."""
    top = tmp_path_factory.mktemp("start")
    for name, numbers in (("old", [0, 1]), ("lab", [1, 2])):
        (top / name / "sub").mkdir(parents=True)
        for number in numbers:
            specimens.wfdb16(top / name / "sub", f"r{number}", ecg(2, seed=number))
        (top / name / "a.xml").write_bytes(hospital.muse(hospital.rhythm(1)))
        (top / name / "notes.txt").write_text("notes\n" * 50)
    ecgzip.pack(top / "old", top / "old.zip")
    ecgzip.encode_all(top / "old", top / "mirror")
    return top


def run_out_of_memory():
    raise MemoryError


def flip_a_bit(rng, patterns):
    files = [
        path for pattern in patterns for path in sorted(Path().glob(pattern)) if path.is_file() and path.stat().st_size
    ]
    if files:
        with rng.choice(files).open("r+b") as stream:
            at = rng.randrange(stream.seek(0, 2))
            byte = os.pread(stream.fileno(), 1, at)[0]
            os.pwrite(stream.fileno(), bytes([byte ^ 1 << rng.randrange(8)]), at)


def failures(rng, calls, job):
    """A job that writes a store has a bit flipped in its parts; one that reads a store, in that."""
    number, size = rng.randrange(1, calls), int(2 ** rng.uniform(4, 15))
    flipped = (
        ["*.part/*.part", "*.part/*.part/*.*"]
        if job.startswith(("pack", "encode"))
        else ["old.zip" if ".zip" in job else "mirror/**/*.ecgz"]
    )
    return {
        "kill": lambda: at_call(number, lambda: os.kill(os.getpid(), signal.SIGKILL)),
        "memory": lambda: at_call(number, run_out_of_memory),
        "full disk": lambda: at_call(number, lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))),
        "flipped bit": lambda: at_call(number, lambda: flip_a_bit(rng, flipped)),
    }


def visible(folder):
    files = tree(folder).items()
    return {path: data for path, data in files if "/.ecgzip-" not in f"/{path}" and ".zip.part/" not in path}


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("job", JOBS)
def test_a_job_fails_and_harms_nothing_or_is_complete(job, start, tmp_path, monkeypatch):
    rng, work = random.Random(job + os.environ.get("ECGZIP_FUZZ_SEED", "")), tmp_path / "work"

    def attempt(prepare):
        shutil.rmtree(work, ignore_errors=True)
        monkeypatch.chdir(shutil.copytree(start, work))
        return in_a_fork(job.replace("URL", url).split(), prepare), visible(work)

    def count():
        calls = at_call(0, None)
        return lambda: (tmp_path / "calls").write_text(str(calls[0]))

    with serving(work, in_a_process=True) as url:
        before, (code, complete) = visible(start), attempt(count)
        assert code == 0
        calls, failed = int((tmp_path / "calls").read_text()), 0
        for _ in range(RUNS):
            for kind, fail in failures(rng, calls, job).items():
                code, found = attempt(lambda: fail() and None)  # noqa: B023
                if kind == "flipped bit" and not job.startswith(("pack", "encode")):
                    found |= {path: data for path, data in before.items() if path.endswith((".zip", ".ecgz"))}
                failed += code != 0
                assert code in (0, 1, -signal.SIGKILL) or kind == "flipped bit", kind
                assert code or found == complete, kind
                assert all(data in (before.get(path), complete.get(path)) for path, data in found.items()), kind
                assert before.keys() <= found.keys(), kind
                assert before["old.zip"] in found.values() or "--add" in job, kind
    assert failed >= RUNS
