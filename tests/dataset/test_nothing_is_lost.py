"""A pack may be its owner's only copy, so nothing goes missing without a word."""

import errno
import gzip
import io
import json
import os
import pickle
import shutil
import signal
import subprocess
import sys
import time
import zipfile
from pathlib import Path

import hospital_by_hand as hospital
import numpy as np
import pytest
import specimens
import wfdb
from generate import ecg
from packs_by_hand import MANIFEST, rezipped, state
from support import COMMAND, names, run, run_json, tree

import ecgzip


@pytest.fixture(autouse=True)
def lab(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("lab").mkdir()
    for number in range(3):
        specimens.wfdb16(Path("lab"), f"r{number}", ecg(2, seed=number))
    Path("lab/notes.txt").write_text("notes")


def last_line(done):
    return done.out.splitlines()[-1]


def originals_deleted_and_one_added():
    ecgzip.pack("lab", "lab.zip")
    shutil.rmtree("lab")
    Path("lab").mkdir()
    specimens.wfdb16(Path("lab"), "new", ecg(1))
    return Path("lab.zip").read_bytes()


def test_a_mirror_that_drops_records_keeps_the_old_pack_and_says_where():
    old = originals_deleted_and_one_added()
    Path("lab.old.zip").write_text("taken")
    message = run("pack", "lab", "-o", "lab.zip", "--resume", "-f", "-q").err
    assert "7 file(s), among them 3 record(s)" in message and "r0.dat" in message and "lab.old2.zip" in message
    assert Path("lab.old2.zip").read_bytes() == old and Path("lab.old.zip").read_text() == "taken"
    assert ecgzip.open_collection("lab.zip").names == ["new"]


@pytest.mark.parametrize(
    "change, options, dropped",
    [
        (lambda: Path("lab/more").write_text(""), {}, []),
        (lambda: Path("lab/notes.txt").touch(), {}, []),
        (lambda: Path("lab/notes.txt").write_text("other"), {}, ["notes.txt"]),
        (lambda: None, {"prd": 5}, [f"r{number}.{suffix}" for number in range(3) for suffix in ("dat", "hea")]),
    ],
)
def test_other_bytes_count_as_dropped_and_more_files_do_not(change, options, dropped):
    ecgzip.pack("lab", "lab.zip")
    change()
    done = ecgzip.pack("lab", "lab.zip", resume=True, force=True, **options)
    assert done.dropped == dropped and done.kept_as == (Path("lab.old.zip") if dropped else None)
    assert names() == ["lab", *["lab.old.zip"] * bool(dropped), "lab.zip"]


def test_a_pack_that_cannot_be_listed_is_kept_too():
    Path("lab.zip").write_bytes(cut := originals_deleted_and_one_added()[:-30])
    assert "lab.old.zip" in ecgzip.pack("lab", "lab.zip", resume=True, force=True).notes[0]
    assert Path("lab.old.zip").read_bytes() == cut


def test_a_refusal_counts_what_would_be_lost_and_plain_force_notes_it():
    old = originals_deleted_and_one_added()
    message = run("pack", "lab", "-o", "lab.zip", code=1).err
    assert "would lose 7 file(s), among them 3 record(s)" in message and "--add" in message
    assert Path("lab.zip").read_bytes() == old and names() == ["lab", "lab.zip"]
    assert "3 record(s)" in run("pack", "lab", "-o", "lab.zip", "-f").err and names() == ["lab", "lab.zip"]


def test_a_collection_has_every_record_of_a_pack_that_was_zipped_anew():
    ecgzip.pack("lab", "lab.zip")
    with zipfile.ZipFile("lab.zip") as old, zipfile.ZipFile("anew.zip", "w") as new:
        for number, name in enumerate(old.namelist()):  # as zip does, which stores only what does not shrink
            new.writestr(name, old.read(name), zipfile.ZIP_DEFLATED * (number % 2))
    records = ecgzip.open_collection("anew.zip")
    assert records.names == ["r0", "r1", "r2"]
    assert all(np.array_equal(records[n].read().samples, ecg(2, seed=n)) for n in range(3))


@pytest.mark.filterwarnings("ignore::ecgzip.EcgzipWarning")
def test_no_flipped_bit_in_the_directory_drops_a_record():
    data, opened = ecgzip.pack("lab", "lab.zip").output.read_bytes(), 0
    for bit in range(8 * data.index(b"PK\1\2"), 8 * len(data)):
        Path("bad.zip").write_bytes(data[: bit // 8] + bytes([data[bit // 8] ^ 1 << bit % 8]) + data[bit // 8 + 1 :])
        try:
            with ecgzip.open_collection("bad.zip") as records:
                assert records.names == ["r0", "r1", "r2"]
                opened += 1
        except (ecgzip.DamagedError, ecgzip.UnsupportedError):
            pass
    assert opened > 1000


def test_a_record_whose_member_is_gone_is_listed_and_raises():
    ecgzip.pack("lab", "lab.zip")
    records = ecgzip.open_collection(rezipped("lab.zip", "bad.zip", lambda _, members: members.pop("r1.ecgz")))
    with pytest.raises(ecgzip.DamagedError, match="r1.ecgz: it is missing"):
        records.read_batch(range(len(records)))
    with pytest.raises(ecgzip.DamagedError, match=MANIFEST):
        ecgzip.open_collection(rezipped("lab.zip", "worse.zip", lambda manifest, _: manifest.clear()))


FAILURES = [MemoryError(), ImportError("failed to map segment"), OSError(errno.EIO, "I/O error"), ZeroDivisionError()]


@pytest.mark.parametrize("failure", FAILURES, ids=repr)
@pytest.mark.parametrize("options", [{}, {"metadata": False}, {"prd": 5}])
def test_a_failure_of_the_machine_is_no_unreadable_record(failure, options, monkeypatch):
    def fail(*_):
        raise failure

    monkeypatch.setattr("ecgzip.formats.wfdb.files.PlainReader.read", fail)
    with pytest.raises(ecgzip.EcgzipError) as raised:
        ecgzip.pack("lab", "lab.zip", **options)
    assert raised.value.exit_code == 1 and raised.value.is_internal and names() == ["lab"]


def limited(size):
    def limit():
        import resource

        resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))

    return limit


def test_a_full_temporary_folder_is_not_damage():
    specimens.wfdb16(Path("lab"), "long", np.zeros((5_000_000, 1), int))
    ecgzip.pack("lab", "lab.zip", effort="fast")
    done = run("inspect", "lab.zip", "--against", "lab", code=1, preexec_fn=limited(100_000))
    assert "damage" not in done.out + done.err and last_line(done).endswith("1 not checked.")


WAITING = "import ecgzip, time; ecgzip.pack('lab', 'lab.zip', jobs=2, progress=lambda *_: time.sleep(600))"


def test_a_second_run_is_refused_and_a_killed_one_leaves_no_lock():
    with subprocess.Popen([sys.executable, "-P", "-c", WAITING]) as first:
        try:
            while not list(Path().glob("lab.zip.part/[0-9a-f]*.part")):
                assert first.poll() is None
                time.sleep(0.02)
            assert "another run" in run("pack", "lab", "-o", "lab.zip", "-f", code=1).err
            assert list(Path().glob("lab.zip.part/[0-9a-f]*.part"))
        finally:
            first.send_signal(signal.SIGKILL)
    assert run_json("pack", "lab", "-o", "lab.zip", "--resume")["resumed"] and ecgzip.verify("lab.zip", "lab").ok


@pytest.fixture
def namesakes():
    tables = [hospital.rhythm(seed=seed) for seed in range(2)]
    Path("lab/a.dcm").write_bytes(hospital.dicom(tables[0]))
    Path("lab/a.xml").write_bytes(hospital.muse(tables[1]))
    return tables


@pytest.mark.parametrize("store", ["lab.zip", "mirror"])
def test_two_patients_never_share_an_output(store, namesakes):
    ecgzip.pack("lab", "lab.zip"), ecgzip.encode_all("lab", "mirror")
    assert "a.dcm.ecgz goes there too" in run("decode", store, "-o", "out", "--format", "wfdb", "-f", code=1).err
    assert np.array_equal(wfdb.rdrecord("out/a", physical=False).d_signal, namesakes[0])


def test_a_converted_record_does_not_replace_another_file_of_the_pack():
    Path("lab/r0.csv").write_text("labels")
    Path("lab/r1.csv").symlink_to("notes.txt")
    ecgzip.pack("lab", "lab.zip")
    batch = ecgzip.decode_all("lab.zip", "out", format="csv", force=True)
    assert len(batch.failed) == 2 and Path("out/r0.csv").read_text() == "labels"
    assert Path("out/r1.csv").read_text().startswith("time")


def test_without_metadata_namesakes_are_named_apart(namesakes):
    specimens.wfdb16(Path("lab"), "a", ecg(1))
    Path("lab/a_xml.hea").mkdir()
    assert not ecgzip.pack("lab", "lab.zip", metadata=False).left_out
    ecgzip.decode("lab.zip", "out")
    found = [wfdb.rdrecord(f"out/{name}", physical=False).d_signal for name in ("a_dcm", "a_xml_2", "a")]
    assert all(map(np.array_equal, found, [*namesakes, ecg(1)])) and ecgzip.verify("lab.zip", "lab").ok


@pytest.mark.parametrize("store", ["lab", "lab/out", "lab/lab.zip", "linked"])
def test_a_store_inside_the_folder_is_lost_with_it(store):
    Path("lab/notes.txt").unlink()
    if store.endswith(".zip"):
        ecgzip.pack("lab", store)
    else:
        ecgzip.encode_all("lab", "lab/out" if store == "linked" else store)
        Path("linked").symlink_to("lab/out")
    assert last_line(run("inspect", store, "--against", "lab")).startswith("Deleting lab would lose everything")
    verdict = ecgzip.verify(store, "lab")
    assert not verdict.ok and verdict.inside and not verdict.missing


def test_a_link_back_into_the_folder_is_no_copy():
    Path("lab/docs").mkdir()
    Path("lab/docs/a.txt").write_text("a")
    ecgzip.encode_all("lab", "out")
    Path("out/docs").symlink_to("../lab/docs")
    Path("out/notes.txt").symlink_to("../lab/notes.txt")
    assert ecgzip.verify("out", "lab").missing == ["docs/a.txt", "notes.txt"]


@pytest.mark.parametrize("store", ["lab.zip", "mirror"])
def test_the_verdict_names_what_a_lossy_hospital_file_loses(store):
    Path("lab/notes.txt").unlink()
    Path("lab/a.dcm").write_bytes(hospital.dicom(hospital.rhythm()))
    ecgzip.pack("lab", "lab.zip", prd=5), ecgzip.encode_all("lab", "mirror", prd=5)
    line = last_line(run("inspect", store, "--against", "lab", "-j", 2))
    assert "the patient, measurements and diagnosis of 1 record" in line and "original samples of 4 record" in line
    verdict = ecgzip.verify(store, against="lab")
    assert verdict.ok and str(verdict) == line and list(verdict.inexact) == ["a.dcm", "r0", "r1", "r2"]


def test_annotations_that_changed_after_a_lossy_encode_are_missing():
    Path("lab/notes.txt").unlink()
    wfdb.wrann("r0", "atr", np.array([10]), ["N"], write_dir="lab")
    ecgzip.encode_all("lab", "mirror", prd=5)
    assert ecgzip.verify("mirror", "lab").ok
    wfdb.wrann("r0", "atr", np.array([20]), ["V"], write_dir="lab")
    assert ecgzip.verify("mirror", "lab").missing == ["r0.atr"]


def test_verify_gives_python_what_is_wrong():
    ecgzip.pack("lab", "lab.zip"), ecgzip.encode("lab/r0", "r0.ecgz")
    assert ecgzip.verify("lab.zip").ok and ecgzip.verify("r0.ecgz", "lab/r0").ok
    assert ecgzip.verify("r0.ecgz", "lab/r1").changed == ["r0"]
    rezipped("lab.zip", "bad.zip", lambda _, members: members.update({"r2.ecgz": b"no"}))
    Path("lab/new").write_text("")
    Path("lab/notes.txt").write_text("other")
    Path("lab/r1.dat").unlink()
    verdict = pickle.loads(pickle.dumps(ecgzip.verify("bad.zip", "lab")))
    assert (verdict.missing, verdict.changed, verdict.damaged) == (["new"], ["notes.txt"], ["r2.ecgz"])
    assert verdict.extra == ["r1.dat"] and not verdict and verdict.errors[0].subject == "bad.zip/r2.ecgz"
    Path("cut.zip").write_bytes(Path("lab.zip").read_bytes()[:-9])
    assert ecgzip.verify("cut.zip").damaged == ["cut.zip"]
    for place, against in (("gone.zip", None), ("lab.zip", "gone"), ("r0.ecgz", "gone")):
        with pytest.raises(ecgzip.InputError, match="gone"):
            ecgzip.verify(place, against)


def test_a_file_that_is_added_meanwhile_gets_a_note():
    done = ecgzip.pack("lab", "lab.zip", progress=lambda *_: Path("lab/late.txt").touch())
    assert done.missed == ["late.txt"] and "late.txt, were added while it was packed" in done.warnings[0]


def test_without_metadata_files_are_judged_by_their_content():
    specimens.edf_by_hand(Path("named.edf"), [{"samples": np.arange(20)}], 2, patient="X X X Nobody")
    edf, packed = Path("named.edf").read_bytes(), io.BytesIO()
    with zipfile.ZipFile(packed, "w") as file:
        file.writestr("inner.bin", edf)
    pointer = b"\0\0" + (136).to_bytes(4, "little") + (7).to_bytes(4, "little")
    private = {
        "export.xml": b"<?xml version='1.0'?><export><name>Nobody</name></export>",
        "export.csv": "<export>Nobody</export>".encode("utf-16"),
        "early.bin": b"crlengcr\0\0\x88\0\0\0" + bytes(8) + pointer + b"Nobody",
        ".night.edf": edf,
        "night.rec": edf,
        "night.edf.gz": gzip.compress(edf),
        "export.zip": packed.getvalue(),
        "old.ecgz": ecgzip.compress("named.edf"),
        "r0.hea-": b"r0 1 360\nr0.dat 16\n# Nobody\n",
    }
    others = {"index.html": b"<html></html>", "a.txt": b"12 3\n4 5\n", "RECORDS": b"r0\nr1\n"}
    for name, data in (private | others).items():
        Path("lab", name).write_bytes(data)
    done = ecgzip.pack("lab", "lab.zip", metadata=False)
    assert b"Nobody" in edf and done.left_out == sorted(private)
    assert done.notes[-1].endswith(
        "4 file(s) in no record keep any metadata that they hold: 2 .txt, 1 without a suffix, 1 .html"
    )


@pytest.mark.parametrize(
    "words", [["decode", "r0.ecgz", "--format", "raw", "-o", "-"], ["inspect", "r0.ecgz", "--json"]]
)
def test_unbuffered_output_to_a_full_disk_fails(words):
    ecgzip.encode("lab/r0", "r0.ecgz")
    with Path("out").open("wb") as stream:
        environment = os.environ | {"PYTHONUNBUFFERED": "1", "PYTHONDONTWRITEBYTECODE": "1"}
        done = subprocess.run([*COMMAND, *words], stdout=stream, stderr=-1, env=environment, preexec_fn=limited(1000))
    assert done.returncode == 1 and b"standard output" in done.stderr and b"Traceback" not in done.stderr


def test_a_stream_that_takes_only_a_part_gets_all():
    class Slow(io.RawIOBase):
        data = b""

        def write(self, data):
            self.data += bytes(data[:100])
            return len(data[:100])

    ecgzip.decode(ecgzip.compress("lab/r0"), stream := Slow(), format="raw")
    assert stream.data == Path("lab/r0.dat").read_bytes()


def test_a_baseline_notices_swapped_names_and_an_older_one_still_works():
    specimens.wfdb16(Path(), "two", ecg(2, 360, ("I", "II")), names=["I", "II"])
    baseline = run_json("bench", "two", "--max-error", 5)
    Path("new.json").write_text(json.dumps(baseline))
    for result in baseline["results"]:
        del result["signals"]
    Path("old.json").write_text(json.dumps(baseline))
    specimens.wfdb16(Path(), "two", ecg(2, 360, ("I", "II")), names=["II", "I"])
    done = run("bench", "two", "--baseline", "new.json", code=4)
    assert "its signals were" in done.out + done.err
    run("bench", "two", "--baseline", "old.json")


def test_a_part_of_a_read_only_tree_does_not_block_the_rest():
    Path("top").mkdir()
    shutil.move("lab", "top/sub")
    for folder in ("top/sub", "top"):
        Path(folder).chmod(0o555)
    ecgzip.pack("top", "top.zip")
    ecgzip.decode("top.zip", "back", only="sub/r0")
    modes = set()  # the superuser could write there anyway, so it is the modes during the work that count
    ecgzip.decode(
        "top.zip", "back", progress=lambda *_: modes.update(Path(p).stat().st_mode for p in ("back", "back/sub"))
    )
    assert all(mode & 0o200 for mode in modes) and state("back") == state("top") and tree("back")
    assert Path("back").stat().st_mode & 0o777 == 0o555
