import hashlib
import json
import os
import shutil
import subprocess
import zipfile
from pathlib import Path

import numpy as np
import pytest
import specimens
import wfdb
from generate import ecg
from packs_by_hand import CATALOGUE, MANIFEST, state
from support import names, run, run_json

import ecgzip
from ecgzip.dataset.pack import parts

RECORDS = ["other/night.edf", "other/stay", "other/watch.csv", "records/r0", "records/r1", "records/r2"]
RECORDS += ["shared/a", "shared/b"]


def test_the_whole_tree_comes_back_with_its_times_and_modes(packed, tmp_path):
    top, pack = packed
    run("decode", pack, "-o", tmp_path / "back")
    assert state(tmp_path / "back") == state(top)
    assert (tmp_path / "back").stat().st_mtime_ns == top.stat().st_mtime_ns
    assert run_json("decode", pack, "-o", tmp_path / "back")["done"] == 0


def test_it_is_a_plain_zip_of_stored_records_and_deflated_files(packed):
    top, pack = packed
    with zipfile.ZipFile(pack) as file:
        assert file.testzip() is None
        stored = [own.filename for own in file.infolist() if own.compress_type == zipfile.ZIP_STORED]
        assert [name for name in stored if name.endswith(".ecgz")] == [f"{name}.ecgz" for name in RECORDS]
        assert file.read("catalogue.csv").decode() == CATALOGUE
        decoded = ecgzip.decompress(file.read("records/r1.ecgz")).samples
        entries = {entry["path"]: entry for entry in json.loads(file.read(MANIFEST))["entries"]}
    assert np.array_equal(decoded, wfdb.rdrecord(str(top / "records/r1"), physical=False).d_signal)
    assert entries.keys() == {".", *state(top)}
    assert entries["records/r1.dat"]["sha256"] == hashlib.sha256((top / "records/r1.dat").read_bytes()).hexdigest()


@pytest.mark.skipif(not shutil.which("unzip"), reason="needs unzip")
def test_unzip_takes_it(packed, tmp_path):
    subprocess.run(["unzip", "-tq", packed[1]], check=True)
    subprocess.run(["unzip", "-q", packed[1], "-d", tmp_path], check=True)
    assert (tmp_path / "latest").is_symlink() and (tmp_path / "empty/inside").is_dir()
    assert (tmp_path / "RECORDS").stat().st_mtime == int((packed[0] / "RECORDS").stat().st_mtime)


def test_zip64_is_used_where_it_is_needed(db, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(zipfile, "ZIP64_LIMIT", 600)
        ecgzip.pack(db, "db.zip")
    data = Path("db.zip").read_bytes()
    Path("cut.zip").write_bytes(data[: data.index(b"PK\1\2")])
    ecgzip.decode("db.zip", "back")
    ecgzip.decode("cut.zip", "salvaged", salvage=True)
    assert b"PK\6\6" in data and state("back") == state("salvaged") == state(db)


def test_the_bytes_depend_on_neither_jobs_nor_zone_nor_place(db, packed):
    run("pack", db, "-o", "one.zip", "-j", 1, env=os.environ | {"TZ": "Asia/Tokyo"})
    run("pack", f"{db.absolute()}/", "-o", "deep/er/three.zip", "-j", 3)
    assert Path("one.zip").read_bytes() == Path("deep/er/three.zip").read_bytes() == packed[1].read_bytes()
    assert names() == ["db", "deep", "one.zip"] and names("deep/er") == ["three.zip"]


def test_it_says_what_it_did_and_what_it_could_not_encode(db):
    report = run_json("pack", db, "-o", "db.zip")
    assert (report["records"], report["links"], report["folders"]) == (8, 4, 6)
    assert {"catalogue.csv", "other/broken.hea", "other/broken.dat", ".hidden/.note"} <= set(report["other_files"])
    assert any("broken.dat: shorter than" in note and "packed as they are" in note for note in report["notes"])
    assert any("nowhere, lead out of it" in note for note in report["notes"])


def test_a_pack_inside_its_folder_leaves_itself_out(db):
    before = state(db, attributes=False)
    for _ in range(2):
        run("pack", ".", "-o", "self.zip", "-f", cwd=db)
    assert run("inspect", db / "self.zip", "--against", db).out.endswith("The pack itself lies in it.\n")
    run("decode", db / "self.zip", "-o", "back")
    assert state("back", attributes=False) == before


def test_with_a_target_only_the_records_are_lossy(db):
    ecgzip.pack(db, "db.zip", max_error="50uV")
    ecgzip.decode("db.zip", "back")
    before, after = state(db), state("back")
    changed = {path for path in before if before[path][:2] != after.get(path, [])[:2] and before[path][0] != "folder"}
    assert {"records/r0.dat", "other/night.edf"} <= changed
    assert not changed & {"catalogue.csv", "other/watch.csv", "RECORDS", "records/r1.atr", "other/broken.dat", "latest"}
    original, decoded = (wfdb.rdrecord(f"{folder}/records/r1") for folder in (db, "back"))
    assert 0 < np.abs(original.p_signal - decoded.p_signal).max() <= 0.05 + 1e-9 and "lossy" in decoded.comments[0]
    assert after["records/r0.dat"][-1] != before["records/r0.dat"][-1]  # or rsync would take it for the original
    assert "only original" in run("decode", "db.zip", "-o", db, code=1).err and state(db, False) == {
        path: own[:-2] for path, own in before.items()
    }


def rows(head, row, count=200):
    return head + "\n" + "".join(row(n) + "\n" for n in range(count))


NO_RECORDS = {
    "dates": rows("date,age,weight", lambda n: f"{np.datetime64('2020-01-01') + n},{n * 37 % 60},{n * 13 % 50}.5"),
    "a rate above": rows("# fs: 500\nnumber,years,kg", lambda n: f"{n},{n * 37 % 60},{n * 29 % 50}.5"),
    "beats": rows("time (s),rr (ms)", lambda n: f"{n * 0.8:.1f},{800 + n * 7 % 40}"),
    "seconds": rows("t,a,b", lambda n: f"{n},{n * 37 % 60},{np.sin(n / 9):.3f}"),
    "labels": rows("time,patient_id,age,label", lambda n: f"{n / 100},{17000 + n // 30},{n // 70 + 60},{n // 9 % 3}"),
    "codes": rows(",description,diagnostic", lambda n: f"C{n},some words,1.0"),
}


@pytest.mark.parametrize("text", NO_RECORDS.values(), ids=NO_RECORDS)
def test_a_table_that_is_not_plainly_a_recording_is_never_lossy(text, tmp_path):
    (tmp_path / "db").mkdir()
    (tmp_path / "db/table.csv").write_text(text)
    done = ecgzip.pack(tmp_path / "db", tmp_path / "db.zip", prd=20)
    assert (done.records, done.other_files) == (0, ["table.csv"])


@pytest.mark.parametrize("more, is_lossy", [("", True), (",{}", False), (",beat{}", False)])
def test_a_recording_is_lossy_only_if_it_has_no_labels_beside_its_signals(more, is_lossy, tmp_path):
    wave, head = ecg(4, 250)[:, 0], "time,II" + ",kind" * bool(more)
    (tmp_path / "db").mkdir()
    (tmp_path / "db/a.csv").write_text(rows(head, lambda n: f"{n / 250},{wave[n]}" + more.format(n // 99 % 3), 1000))
    assert ecgzip.pack(tmp_path / "db", tmp_path / "db.zip", prd=20).records == 1
    ecgzip.decode(tmp_path / "db.zip", tmp_path / "back")
    assert (state(tmp_path / "back") != state(tmp_path / "db")) == is_lossy


def test_encode_leaves_a_catalogue_out_and_points_to_pack(db):
    wave = rows("patient_id,record,II", lambda n: f"7,1,{np.sin(n / 9):.3f}")
    (db / "records/wave.csv").write_text(wave)
    (db / "records/catalogue.csv").write_text(CATALOGUE)
    done = run("encode", db / "records", "-o", "out", "--fs", 360, "--prd", 5)
    assert names("out") == ["r0.ecgz", "r1.ecgz", "r2.ecgz", "wave.csv.ecgz"]
    assert "in no record: db/records/catalogue.csv" in done.out and "ecgzip pack DIR" in done.out


def test_a_lossy_record_that_would_decode_to_another_files_name_is_packed_exactly(tmp_path):
    (top := tmp_path / "db").mkdir()
    specimens.wfdb16(top, "visit.1", ecg(2))
    (top / "visit_1.dat").write_text("something else")
    assert "packed without loss" in ecgzip.pack(top, tmp_path / "db.zip", prd=5).notes[0]
    ecgzip.decode(tmp_path / "db.zip", tmp_path / "back")
    assert state(tmp_path / "back") == state(top)


def test_a_record_whose_signal_file_is_a_link_keeps_the_link(db):
    (db / "records/r0.dat").rename("outside.dat")
    (db / "records/r0.dat").symlink_to("../../outside.dat")
    assert "records/r0.hea" in ecgzip.pack(db, "db.zip").other_files
    ecgzip.decode("db.zip", "back")
    assert state("back") == state(db)


def test_a_record_that_would_not_come_back_is_packed_as_files(db, monkeypatch):
    monkeypatch.setattr("ecgzip.formats.wfdb.files.PlainReader.other_bytes", lambda *_: ())
    with (db / "records/r0.dat").open("ab") as stream:
        stream.write(b"x")
    assert "records/r0.dat" in ecgzip.pack(db, "db.zip").other_files
    ecgzip.decode("db.zip", "back")
    assert state("back") == state(db)


def interrupt_after(count):
    def progress(done, total):
        if done == count:
            raise KeyboardInterrupt

    return progress


def test_an_interrupted_pack_goes_on_without_encoding_finished_records(db, packed, monkeypatch):
    with pytest.raises(KeyboardInterrupt):
        ecgzip.pack(db, "db.zip", progress=interrupt_after(6))
    assert names() == ["db", "db.zip.part"] and len(finished := sorted(Path("db.zip.part").iterdir())) == 5
    finished[0].write_bytes(finished[0].read_bytes()[:-9])
    finished[1].write_bytes(b"x" + finished[1].read_bytes()[1:])
    encoded, encode = [], parts.encode_record
    monkeypatch.setattr(parts, "encode_record", lambda *given, **more: encoded.append(1) or encode(*given, **more))
    assert ecgzip.pack(db, "db.zip", resume=True).resumed == 3 and len(encoded) == 5
    assert Path("db.zip").read_bytes() == packed[1].read_bytes() and names() == ["db", "db.zip"]


def test_resuming_takes_nothing_from_other_bytes_or_options(db):
    for options in ({"prd": 5}, {}):
        with pytest.raises(KeyboardInterrupt):
            ecgzip.pack(db, "db.zip", progress=interrupt_after(9), **options)
    (db / "records/r2.dat").write_bytes((db / "records/r0.dat").read_bytes())
    assert ecgzip.pack(db, "db.zip", resume=True).resumed == 7
    ecgzip.decode("db.zip", "back")
    assert state("back") == state(db) and names() == ["back", "db", "db.zip"]


def test_a_finished_pack_is_up_to_date_or_lends_its_records_to_the_next(db):
    run("pack", db, "-o", "db.zip")
    assert "up to date" in run("pack", db, "-o", "db.zip", "--resume").out
    specimens.wfdb16(db, "new", ecg(1))
    assert "use -f" in run("pack", db, "-o", "db.zip", "--resume", code=1).err
    assert run_json("pack", db, "-o", "db.zip", "--resume", "-f")["resumed"] >= 8
    run("inspect", "db.zip", "--against", db)
    assert names() == ["db", "db.zip"]


def test_a_file_that_changes_meanwhile_is_an_error(db):
    with pytest.raises(ecgzip.InputError, match="r0.dat: it changed while it was read.*--resume"):
        ecgzip.pack(db, "db.zip", progress=lambda done, total: done == total and (db / "records/r0.dat").touch())
    assert not Path("db.zip").exists()


@pytest.mark.parametrize(
    "words, code, cause",
    [
        (["missing", "-o", "x.zip"], 1, "no such folder"),
        (["db/RECORDS", "-o", "x.zip"], 1, "not a folder"),
        (["db", "-o", "db"], 2, "-o NAME.zip"),
        (["db", "-o", "-"], 2, "-o NAME.zip"),
        (["db", "-o", "s3://bucket/x.zip"], 2, "cannot be a URL"),
        (["db", "-o", "db/RECORDS", "-f"], 1, "inputs are never changed"),
        (["db", "-o", "new/x.zip", "--ratio", "5000"], 2, "ask for less"),
    ],
)
def test_a_refusal_names_its_cause_and_leaves_nothing(words, code, cause, db):
    before = state(db, attributes=False)
    assert cause in run("pack", *words, code=code).err
    assert names() == ["db"] and state(db, attributes=False) == before


def test_a_pipe_is_refused_and_not_waited_for(db):
    os.mkfifo(db / "pipe.csv")
    assert "pipe.csv: a pipe" in run("pack", db, "-o", "db.zip", code=1).err


def test_a_pack_is_no_more_readable_than_its_inputs(db):
    (db / "other").chmod(0o700)
    assert ecgzip.pack(db, "db.zip").output.stat().st_mode & 0o077 == 0


def test_without_metadata_no_record_keeps_any(db):
    specimens.edf_by_hand(db / "other/stages.edf", [], 1, [0], [(0, "+1\x14Secret")])
    done = ecgzip.pack(db, "db.zip", metadata=False)
    assert (
        done.left_out == ["other/broken.dat", "other/broken.hea", "other/stages.edf"]
        and "keep any metadata" in done.notes[-1]
    )
    ecgzip.decode("db.zip", "back")
    assert not [path for path in Path("back").rglob("*") if path.is_file() and b"Secret" in path.read_bytes()]
    with zipfile.ZipFile("db.zip") as file:
        assert {info.date_time[0] for info in file.infolist()} == {1980} and b"1600000" not in file.read(MANIFEST)
    assert np.array_equal(*(wfdb.rdsamp(f"{folder}/records/r0")[0] for folder in (db, "back")))
