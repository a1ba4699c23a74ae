"""Packs, pipes and workers, with nothing that only POSIX has. .ci/ports runs these on ARM and on Windows too."""

import os
import sys
from functools import partial
from pathlib import Path

import pytest
import specimens
from generate import ecg
from packs_by_hand import rezipped
from support import names, run, run_json, tree

import ecgzip
from ecgzip.system import names as system_names
from ecgzip.system.workers import run_jobs


@pytest.fixture(autouse=True)
def lab(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("lab/sub").mkdir(parents=True)
    for number, folder in enumerate(["lab", "lab", "lab/sub"]):
        specimens.wfdb16(Path(folder), f"r{number}", ecg(2, seed=number))
    Path("lab/notes.txt").write_bytes(b"one\r\ntwo\n\x1a")


def test_a_pack_is_made_by_workers_replaced_added_to_and_restored():
    run("pack", "lab", "-o", "lab.zip", "-j2")
    Path("lab/notes.txt").write_bytes(b"other")
    run("pack", "lab", "-o", "lab.zip", "-f")
    Path("new").mkdir()
    specimens.wfdb16(Path("new"), "r9", ecg(1))
    run("pack", "new", "-o", "lab.zip", "--add")
    run("pack", "lab.zip", "-o", "lab.zip", "--exclude", "r0", "--resume", "-f")
    run("decode", "lab.old.zip", "-o", "back", "-j2")
    assert tree("back") == tree("lab") | tree("new") and names() == ["back", "lab", "lab.old.zip", "lab.zip", "new"]
    with ecgzip.open_collection("lab.zip") as records:
        assert records.read_batch(["r1", "sub/r2"], float, jobs=2)[1].tolist() == (ecg(2, seed=2) / 200).tolist()


def test_a_pack_inside_its_folder_is_no_input():
    files = sorted(tree("lab"))
    for flags in ([], ["-f"], ["--add"]):
        run("pack", "lab", "-o", "lab/all.zip", *flags)
        with ecgzip.open_collection("lab/all.zip") as records:
            assert sorted(records.files) == files


def test_pipes_carry_every_byte():
    data = bytes(range(256)) * 40
    packed = run("encode", "-", "--format", "raw", "--fs", 100, "--n-channels", 2, stdin=data, process=True).stdout
    assert run("decode", "-", stdin=packed, process=True).stdout == data


def test_a_worker_has_no_jobs_on_its_standard_input_and_can_import_scipy(monkeypatch):
    monkeypatch.setattr("threading.active_count", lambda: 2)  # so that they are started as on Windows
    jobs = [("read", partial(os.read, 0, 9)), ("import", partial(exec, "import scipy.linalg", {}))]
    assert run_jobs(jobs * 2, workers=2) == [b"", None] * 2


def test_names_that_windows_cannot_hold_cost_only_themselves(monkeypatch):
    odd = {"first": "aux.txt", "second": "a:b", "third": "NOTES.TXT", "fourth": "what?"}
    for name in odd:
        Path("lab", name).write_text(name)
    ecgzip.pack("lab", "lab.zip")

    def rename(manifest, _):
        for entry in manifest["entries"]:
            if entry["path"] in odd:
                entry |= {"member": entry["path"], "path": odd[entry["path"]]}

    rezipped("lab.zip", "odd.zip", rename)
    if sys.platform != "win32":
        monkeypatch.setattr(system_names, "sys", type("Windows", (), {"platform": "win32"}))
        monkeypatch.setattr("ecgzip.dataset.pack.extract.ignores_case", lambda _: True)
    failures = run_json("decode", "odd.zip", "-o", "back", code=1)["failures"]
    assert sorted(failure["input"] for failure in failures) == ["NOTES.TXT", "a:b", "aux.txt", "what?"]
    assert tree("back") == {path: data for path, data in tree("lab").items() if path not in odd}
