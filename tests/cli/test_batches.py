import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import specimens
from generate import ecg
from support import TESTDATA, posix_only, run, run_json, tree

import ecgzip


@pytest.fixture
def database(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(TESTDATA / "synthetic", "db/a", copy_function=shutil.copyfile)
    Path("db/b/deep").mkdir(parents=True)
    specimens.wfdb16(Path("db/b"), "holter", ecg(3))
    specimens.segmented(Path("db/b/deep"))
    specimens.edf(Path("db"))
    return tree("db")


def test_a_tree_is_mirrored_both_ways_whatever_the_jobs(database):
    assert "5 encoded, 0 up to date, 0 failed" in run("encode", "db", "-o", "packed", "-j", "2").out
    files = ["a/holter.ecgz", "a/twelve.ecgz", "b/deep/stay.ecgz", "b/holter.ecgz", "night.edf.ecgz"]
    assert sorted(tree("packed")) == files
    run("encode", "db", "-o", "again", "-j", "1")
    run("decode", "packed", "-o", "back")
    run("inspect", "packed", "--against", "db", "-q")
    assert tree("back") == database and tree("again") == tree("packed")


def test_a_batch_goes_on_past_a_bad_record_and_lists_it_and_the_strays(database):
    Path("db/a/twelve.dat").write_bytes(b"short")
    Path("db/RECORDS").write_text("a/holter\n")
    report = run_json("encode", "db", "-o", "packed", code=1)
    assert (report["done"], report["failed"], report["other_files"]) == (4, 1, [str(Path("db/RECORDS"))])
    assert "shorter than" in report["failures"][0]["error"]
    Path("packed/b/holter.ecgz").write_bytes(b"junk")
    assert "3 decoded, 0 up to date, 1 failed" in run("decode", "packed", "-o", "back", code=3).out


def test_resume_skips_only_what_is_finished_and_unchanged(database):
    def redone(*flags, code=0):
        report = run_json("encode", "db", "-o", "packed", "--resume", *flags, code=code)
        return {Path(record["input"]).name for record in report["records"] if not record["skipped"]}

    assert len(redone()) == 4 and redone() == set()
    Path("packed/night.edf.ecgz").unlink()
    assert redone() == {"night.edf"}
    stamp = os.stat(changed := Path("db/b/deep/stay_2.dat"))  # noqa: PTH116
    changed.write_bytes(changed.read_bytes()[::-1])
    os.utime(changed, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    Path("packed/a/twelve.ecgz").write_bytes(Path("packed/a/twelve.ecgz").read_bytes()[:-1])
    assert redone("-f") == {"stay.hea", "twelve.hea"}
    assert len(redone("-f", "--prd", "5")) == 4


def test_records_of_one_name_from_two_folders_do_not_collide(database):
    run("encode", "db/a/holter", "db/b/holter", "-o", "packed")
    assert sorted(tree("packed")) == ["a/holter.ecgz", "b/holter.ecgz"]


@posix_only()
def test_a_cluster_finishes_though_a_worker_is_lost_midway(tmp_path):
    distributed = pytest.importorskip("distributed")
    (tmp_path / "db").mkdir()
    for number in range(24):
        specimens.wfdb16(tmp_path / "db", f"r{number}", ecg(120, seed=number))
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    address, local = (
        f"tcp://127.0.0.1:{port}",
        ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"],
    )
    worker = ["worker", address, *local, "--nthreads", "1", "--no-nanny", "--local-directory", tmp_path / "scratch"]
    processes = [
        subprocess.Popen([sys.executable, "-P", "-m", "dask", *map(str, words)], stderr=subprocess.DEVNULL)
        for words in (["scheduler", *local, "--port", port], worker, worker)
    ]
    left_at_the_loss = []

    def progress(done, total):
        if done == 3:
            processes[1].kill()
            left_at_the_loss.append(total - len(list((tmp_path / "packed").iterdir())))

    try:
        with distributed.Client(address, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        batch = ecgzip.encode_all(
            [tmp_path / "db"], tmp_path / "packed", scheduler=address, progress=progress, effort="best"
        )
        run("decode", tmp_path / "packed", "-o", tmp_path / "back", "--scheduler", address)
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert left_at_the_loss[0] > 0 and not batch.failed and len(tree(tmp_path / "packed")) == 24
    assert tree(tmp_path / "back") == tree(tmp_path / "db")
