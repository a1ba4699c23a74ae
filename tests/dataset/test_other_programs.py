"""PACK/NAME, open_file, ecgzip.wfdb and the mount: a pack is read without unpacking it."""

import errno
import multiprocessing
import os
import random
import signal
import subprocess
import zipfile
from pathlib import Path

import hospital_by_hand as hospital
import numpy as np
import pyedflib
import pytest
import specimens
import wfdb
from generate import ecg
from mounts import mounted
from packs_by_hand import state
from support import COMMAND, TESTDATA, run, run_json, tree
from wfdb_oracle import compare_all, same

import ecgzip
import ecgzip.wfdb as ours
from ecgzip.dataset.reading import files

LEADS = ["I", "II", "V5"]


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """A folder with all sorts of records, and its pack beside it."""
    (top := tmp_path_factory.mktemp("programs") / "lab").mkdir()
    for make in (specimens.all_formats, specimens.skewed, specimens.segmented, specimens.flac):
        make(top)
    (top / "sub").mkdir()
    specimens.wfdb16(top / "sub", "plain", ecg(4, leads=LEADS), names=LEADS, fields="200(3)/mV 16 0")
    specimens.wfdb16(top / "sub", "dated", ecg(4), names=["II"], head="23:59:59 31/12/2020")
    specimens.edf(top), specimens.edf(top, wide=True), specimens.interrupted(top)
    for path in TESTDATA.glob("208x.*"):
        (top / path.name).write_bytes(path.read_bytes())
    wfdb.wrann("plain", "atr", np.array([5, 400, 900]), ["N", "V", "N"], write_dir=str(top / "sub"))
    (top / "m.xml").write_bytes(hospital.muse(hospital.rhythm(1)))
    (top / "notes.txt").write_text("notes\n" * 100)
    ecgzip.pack(top, top.with_suffix(".zip"))
    return top


@pytest.fixture(autouse=True)
def here(lab, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("lab.zip").write_bytes(lab.with_suffix(".zip").read_bytes())


def damage(member):
    with zipfile.ZipFile("lab.zip") as file:
        info = file.getinfo(member)
    data = bytearray(Path("lab.zip").read_bytes())
    data[info.header_offset + info.file_size // 2] ^= 4
    Path("lab.zip").write_bytes(data)


def test_every_command_takes_a_record_of_a_pack(lab):
    record, expected = "lab.zip/sub/plain", wfdb.rdrecord(lab / "sub/plain", physical=False).d_signal
    run("decode", record, "-o", "out/")
    assert tree("out") == {name: data for name, data in tree(lab / "sub").items() if name.startswith("plain")}
    assert np.array_equal(ecgzip.open(record).read().samples, expected)
    run("inspect", record, "--against", lab / "sub/plain")
    run("encode", record, "-o", "small.ecgz", "--max-error", "2")
    assert np.abs(ecgzip.open("small.ecgz").read().samples - expected).max() == 2
    run("inspect", "small.ecgz", "--against", record)
    run("plot", "small.ecgz", "--against", record, "-o", "both.png")
    run("plot", record, "-o", "plain.png")
    assert Path("plain.png").read_bytes().startswith(b"\x89PNG")
    assert len(run_json("bench", record, "-a", "lossless")["results"]) == 1


def test_bench_takes_a_whole_pack(lab):
    ecgzip.pack(lab / "sub", "sub.zip")
    packed, plain = (run_json("bench", place, "-a", "lossless")["results"] for place in ("sub.zip", lab / "sub"))
    assert len(packed) == 2 and [row["size"] for row in packed] == [row["size"] for row in plain]


@pytest.mark.parametrize("command", ["decode", "inspect", "plot", "encode", "bench"])
@pytest.mark.parametrize("wrong", ["sub/plane", "plain"])
def test_a_wrong_name_gets_the_nearest_right_ones(command, wrong):
    assert "'sub/plain'" in run(command, f"lab.zip/{wrong}", *["-o", "a.png"] * (command == "plot"), code=2).err


def test_any_stretch_of_any_file_is_the_original(lab, monkeypatch):
    monkeypatch.setattr(files, "PAGE_BYTES", 509)
    rng, originals = random.Random(0), tree(lab)
    with ecgzip.open_collection("lab.zip") as records:
        assert sorted(records.files) == sorted(originals)
        for path, data in originals.items():
            with records.open_file(path) as stream:
                assert stream.seek(0, 2) == len(data)
                for at in [0, max(0, len(data) - 7), *(rng.randrange(len(data) + 9) for _ in range(6))]:
                    stream.seek(at)
                    assert stream.read(count := rng.randrange(3000)) == data[at : at + count], (path, at)


def test_only_what_is_read_is_decoded(monkeypatch):
    Path("long").mkdir()
    specimens.wfdb16(Path("long"), "r", np.tile(ecg(60), (60, 1)))
    ecgzip.pack("long", "long.zip")
    reader, spans = ecgzip.codec.decoder.Decoder.frames, []
    monkeypatch.setattr("ecgzip.codec.decoder.Decoder.frames", lambda *given: spans.append(given[1:]) or reader(*given))
    records, original = ecgzip.open_collection("long.zip"), tree("long")
    assert records.open_file("r.hea").read() == original["r.hea"] and not spans
    (stream := records.open_file("r.dat")).seek(2_000_000)
    assert stream.read(1000) == original["r.dat"][2_000_000:2_001_000]
    assert 0 < sum(end - first for first, end in spans) < 140_000


def test_the_four_functions_give_what_wfdb_gives(lab):
    headers = sorted(lab.rglob("*.hea"))
    compared = sum(
        compare_all(path.with_suffix(""), f"lab.zip/{path.relative_to(lab).with_suffix('')}") for path in headers
    )
    assert compared > 100


def test_a_record_may_exist_only_as_a_compressed_file(lab):
    ecgzip.encode(lab / "sub/plain", "plain.ecgz")
    assert compare_all(lab / "sub/plain", "plain") > 10


def test_other_paths_and_names_go_to_wfdb(lab):
    assert ours.wrsamp is wfdb.wrsamp and ours.Record is wfdb.Record and ours.__version__ == wfdb.__version__
    assert same(ours.rdrecord(lab / "208x", sampto=9), wfdb.rdrecord(lab / "208x", sampto=9))
    for missing in ("nowhere", "lab.zip/sub/plane"):
        with pytest.raises(FileNotFoundError):
            ours.rdsamp(missing)
    with pytest.raises(FileNotFoundError):
        ours.rdann("lab.zip/sub/plain", "qrs")


@pytest.mark.parametrize("options", [{}, {"max_error": 4}])
def test_other_records_read_as_their_wfdb_decode(lab, options):
    edf = next(lab.glob("*.edf")).name
    ecgzip.pack("lab.zip", "some.zip", only=["m.xml", edf, "sub/plain"], **options)
    for name in ecgzip.open_collection("some.zip").names:
        written = ecgzip.decode(f"some.zip/{name}", f"{Path(name).stem}/", format="wfdb").outputs
        assert (
            compare_all(next(path for path in written if path.suffix == ".hea").with_suffix(""), f"some.zip/{name}")
            > 10
        )


def first_value(name):
    return ours.rdsamp(name)[0][0, 0]


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_an_open_pack_serves_forks_and_a_replaced_one_is_opened_anew():
    Path("new").mkdir()
    for value in (200, 400):
        specimens.wfdb16(Path("new"), "r", np.full(50, value), names=["II"])
        ecgzip.pack("new", "new.zip", force=True)
        assert first_value("new.zip/r") == value / 200
        with multiprocessing.get_context("fork").Pool(2) as pool:
            assert pool.map(first_value, ["new.zip/r"] * 20) == [value / 200] * 20


def test_the_mount_shows_the_original_tree(packed):
    with mounted(packed[1], "view") as mount:
        assert state(Path("view")) == state(packed[0])
        with pytest.raises(OSError) as refusal:
            Path("view/new").touch()
        assert refusal.value.errno == errno.EROFS
        mount.send_signal(signal.SIGINT)
        assert mount.wait(20) == 0 and not os.path.ismount("view")


def test_programs_read_through_the_mount_and_damage_is_an_error(lab):
    damage("208x.ecgz")
    edf = specimens.edf(Path()).name
    with mounted("lab.zip", "view") as mount:
        with pyedflib.EdfReader(f"view/{edf}") as found, pyedflib.EdfReader(str(lab / edf)) as expected:
            assert np.array_equal(found.readSignal(0), expected.readSignal(0))
        with pytest.raises(OSError) as failure:
            Path("view/208x.dat").read_bytes()
        assert failure.value.errno == errno.EIO and Path("view/notes.txt").read_text() == "notes\n" * 100
        mount.terminate()
        assert mount.wait(20) == 0 and b"208x" in mount.stderr.read() and not os.path.ismount("view")


def test_a_lossy_pack_and_a_machine_without_fuse_are_refused():
    Path("view").mkdir()
    ecgzip.pack("lab.zip", "small.zip", only="sub", prd=5)
    assert "ecgzip.wfdb" in run("mount", "small.zip", "view", code=2).err
    assert "empty folder" in run("mount", "lab.zip", ".", code=2).err
    environment = os.environ | {"FUSE_LIBRARY_PATH": "/nowhere/libfuse3.so"}
    done = subprocess.run([*COMMAND, "mount", "lab.zip", "view"], env=environment, capture_output=True, timeout=60)
    assert done.returncode == 1 and b"fuse3" in done.stderr
