import shutil
from pathlib import Path

import pytest
import specimens
from generate import ecg
from packs_by_hand import rezipped
from support import run, run_json

import ecgzip


def last_line(done):
    return done.out.splitlines()[-1]


def relink(db):
    (db / "list").unlink()
    (db / "list").symlink_to("nothing")


CHANGES = {
    "not in the pack: new": lambda db: (db / "new").write_text(""),
    "not in the pack: .hidden/more": lambda db: (db / ".hidden/more").mkdir(),
    "changed: records/r1.dat": lambda db: shutil.copyfile(db / "records/r0.dat", db / "records/r1.dat"),
    "changed: list": relink,
    "only in the pack: records/r1.atr": lambda db: (db / "records/r1.atr").unlink(),
}


def test_a_pack_of_the_folder_passes(db, packed):
    (db / "RECORDS").touch()
    assert last_line(run("inspect", packed[1], "--against", db)) == "Everything in db can be restored, byte for byte."
    assert run_json("inspect", packed[1], "--against", db)["restorable"] is True


@pytest.mark.parametrize("line", CHANGES)
def test_any_difference_either_way_is_exit_4(line, db, packed):
    CHANGES[line](db)
    done = run("inspect", packed[1], "--against", db, code=4)
    assert line in done.out and last_line(done).startswith("Everything" if "only" in line else "Not everything in db")
    assert line in run("inspect", packed[1], "--against", db, "-q", code=4).err


def test_a_damaged_pack_cannot_restore_its_folder(db, packed):
    rezipped(packed[1], "bad.zip", lambda _, members: members.update({"shared/b.ecgz": members["shared/a.ecgz"]}))
    assert last_line(run("inspect", "bad.zip", "--against", db, code=3)).endswith("can be restored: 1 damaged.")
    assert "shared/b.ecgz" in run("inspect", "bad.zip", code=3).err


def test_without_its_manifest_a_pack_is_damaged_and_not_different(db, packed):
    done = run("inspect", rezipped(packed[1], "bad.zip", lambda manifest, _: manifest.clear()), "--against", db, code=3)
    assert "not in the pack" not in done.out and last_line(done).startswith("Not everything")


def test_a_lossy_pack_does_not_claim_the_bytes(db):
    ecgzip.pack(db, "db.zip", max_error="50uV")
    assert "7 record(s) cannot be restored byte for byte (max error 50uV)" in last_line(
        run("inspect", "db.zip", "--against", db)
    )


def test_the_list_has_a_line_a_record_and_a_total(packed, db):
    lines = run("inspect", packed[1], "--list").out.splitlines()
    assert len(lines) == 10 and lines[-1].startswith("total: 8 record(s)")
    assert lines[4].split()[:6] == ["records/r0", "wfdb", "bytes", "2", "360", "0:00:02"]
    run("encode", db / "records", "-o", "out")
    lines = run("inspect", "out", "--list").out.splitlines()
    assert len(lines) == 5 and lines[-1].split()[:4] == ["total:", "3", "record(s)", "0:00:06"]


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("db/sub").mkdir(parents=True)
    specimens.segmented(Path("db/sub"))
    specimens.wfdb16(Path("db"), "a", ecg(1))
    Path("db/a.atr").write_bytes(b"\0\0")
    ecgzip.encode_all("db", "out")


def test_what_a_folder_of_files_lacks_is_listed_and_fails_only_if_asked(mirror):
    assert last_line(run("inspect", "out", "--against", "db", "--complete")).startswith("Everything in db")
    Path("db/RECORDS").write_text("a")
    ecgzip.encode("db/a", "out", annotations=False, force=True)
    done = run("inspect", "out", "--against", "db")
    assert done.out.splitlines()[-3:] == [
        "  missing: db/RECORDS",
        "  missing: db/a.atr",
        "Not everything in db can be restored: 2 missing.",
    ]
    assert len(run_json("inspect", "out", "--against", "db")) == 2
    assert [own["file"] for own in run_json("inspect", "out", "--against", "db", "--complete", code=4)[2:]] == [
        "db/RECORDS",
        "db/a.atr",
    ]
    for name in ("RECORDS", "a.atr"):
        shutil.copy(f"db/{name}", "out")
    run("inspect", "out", "--against", "db", "--complete")
    Path("out/sub/stay.ecgz").unlink()
    assert "stay_2.dat" in run("inspect", "out", "--against", "db", "--complete", "-q", code=4).err


def test_a_folder_of_lossy_files_does_not_claim_the_bytes(mirror):
    ecgzip.encode("db/a", "out", max_error="50uV", force=True)
    assert last_line(run("inspect", "out", "--against", "db")).endswith("byte for byte (max error 50uV).")


def test_a_pack_is_not_taken_for_one_record(packed, db):
    assert "PACK/NAME" in run("plot", packed[1], "-o", "x.png", code=1).err


def test_an_excerpt_does_not_make_a_folder_complete(mirror):
    ecgzip.encode("db/a", "out", stop=0.5, force=True)
    assert "missing: db/a.dat" in run("inspect", "out", "--against", "db", "--complete", code=4).out


def test_files_beside_their_originals_are_complete(mirror):
    run("encode", "db")
    run("inspect", "db", "--against", "db", "--complete")


def test_no_command_lists_a_folder_once_for_each_record(tmp_path, monkeypatch):
    from ecgzip.bench.run import benchmark
    from ecgzip.cli import cli

    monkeypatch.chdir(tmp_path)
    for number in range(12):
        specimens.wfdb16(Path(), f"r{number}", ecg(1))
    Path("r3.notes").write_text("words")
    listings, iterdir = [], Path.iterdir
    monkeypatch.setattr(Path, "iterdir", lambda path: listings.append(path) or iterdir(path))
    batch = ecgzip.encode_all(sorted(Path().glob("*.hea")), "out")
    assert "r3.notes" in batch.done[Path("r3.hea")].notes[0] and not batch.done[Path("r4.hea")].notes
    assert cli.main(["inspect", "out", "--against", ".", "-q"], standalone_mode=False) == 0
    assert len(benchmark(["."], {"lossless": {}}, {})["results"]) == 12
    assert len(listings) == 1


def test_the_older_paths_of_a_pack_do_not_flood_the_check_of_an_addition(tmp_path):
    for folder, count in (("old", 50), ("new", 1)):
        (tmp_path / folder).mkdir()
        for number in range(count):
            (tmp_path / folder / f"{folder}{number}.md").write_text("notes")
    run("pack", tmp_path / "old", tmp_path / "new", "-o", tmp_path / "lab.zip")
    result = run("inspect", tmp_path / "lab.zip", "--against", tmp_path / "new", "-q", code=4)
    assert len(result.err.splitlines()) == 21 and "30 more path(s)" in result.err
