"""Whatever a folder holds is stored, or listed as not stored."""

import os
from pathlib import Path

import numpy as np
import pytest
import specimens
import wfdb
from support import posix_only, tree

import ecgzip


@pytest.fixture
def db(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in ("db/.hidden/deep", "db/real", "db/empty", "outside"):
        Path(folder).mkdir(parents=True)
    for folder in ("db", "db/.hidden/deep", "db/real", "outside"):
        specimens.wfdb16(Path(folder), "r", np.arange(99))
    specimens.edf_by_hand(Path("db/x.edf"), [{"samples": np.arange(20)}], 2)
    wfdb.wrann("r", "atr", np.array([5, 60]), ["N", "V"], write_dir="db")
    beats = Path("db/r.atr").read_bytes()
    others = {
        "r.empty": b"",
        "r.open": beats[:-2],
        "r.atr.bak": beats,
        "r.xws": b"RECORD r\n\n",
        "x.edf.qrs": beats,
        "x.qrs": beats,
    }
    for name, data in (others | {"old.ecgz": b"?", ".r.hea": b"?"}).items():
        Path("db", name).write_bytes(data)
    return Path("db")


def test_every_file_is_restored_or_listed(db):
    batch = ecgzip.encode_all([db], "packed")
    ecgzip.decode_all(["packed"], "back")
    listed = {path.relative_to(db).as_posix() for path in batch.strays}
    assert listed == {
        ".hidden/deep/r.dat",
        ".hidden/deep/r.hea",
        ".r.hea",
        "empty",
        "old.ecgz",
        "r.atr.bak",
        "r.xws",
        "x.qrs",
    }
    assert tree("back") == {name: data for name, data in tree(db).items() if name not in listed} and not batch.failed


def test_annotation_files_that_are_left_out_on_purpose_are_listed_too(db):
    assert {db / "r.atr", db / "x.edf.qrs"} < set(ecgzip.encode_all([db], "packed", annotations=False).strays)


def test_a_batchs_own_outputs_are_not_listed(db):
    assert ecgzip.encode_all([db]).strays == ecgzip.encode_all([db]).strays


@posix_only()
def test_a_linked_folder_is_stored_once_and_listed_otherwise(db):
    for name, place in {"a": "real", "b": "../outside", "c": "../outside", "loop": ".", "up": ".."}.items():
        (db / name).symlink_to(place)
    os.mkfifo(db / "pipe.csv")
    batch = ecgzip.encode_all([db], "packed")
    assert sorted(tree("packed")) == ["b/r.ecgz", "r.ecgz", "real/r.ecgz", "x.edf.ecgz"]
    assert {db / name for name in ("a", "c", "loop", "up", "pipe.csv")} < set(batch.strays)


@pytest.mark.parametrize("record, names", [("r", "r.xws, r.atr.bak"), ("x.edf", "x.qrs")])
def test_one_record_names_what_lies_beside_it_and_is_not_stored(record, names, db):
    specimens.wfdb16(db, "r.2", [1, 2])
    (note,) = ecgzip.encode(db / record).notes
    assert set(note.rpartition(": ")[2].split(", ")) == set(names.split(", "))
