import hashlib
import json
import os
import random
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
from packs_by_hand import MANIFEST, rezipped, state
from support import TESTDATA, names, run

import ecgzip

GOLDEN = json.loads((TESTDATA / "packs/hashes.json").read_text())


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def files(folder):
    return {path: own[1] for path, own in state(folder).items() if own[0] != "folder"}


@pytest.mark.parametrize("name", GOLDEN)
def test_a_golden_pack_restores(name):
    path, listed = TESTDATA / "packs" / name, GOLDEN[name]
    assert hashlib.sha256(path.read_bytes()).hexdigest() == listed["sha256"]
    ecgzip.decode(path, "back")
    assert state("back") == listed.get("originals", state("back"))
    with ecgzip.open_collection(path) as records:
        samples = {own: np.concatenate(records[own].read().channels).astype("<i4") for own in records.names}
    assert {own: hashlib.sha256(x).hexdigest() for own, x in samples.items()} == listed["samples"]


@pytest.mark.parametrize(
    "patterns, wanted",
    [
        (["records/r1"], "records/r1.atr records/r1.dat records/r1.hea"),
        (["records/r1.ecgz"], "records/r1.atr records/r1.dat records/r1.hea"),
        (["*.atr"], "records/r1.atr records/r2.atr"),
        (["shared/b", "RECORDS"], "RECORDS shared/a.dat shared/b.hea"),
        (["./shared/"], "shared/a.dat shared/a.hea shared/b.hea"),
        (["records/r[02].hea"], "records/r0.hea records/r2.hea"),
    ],
)
def test_only_what_matches_is_extracted(patterns, wanted, packed):
    run("decode", packed[1], "-o", "some", *(word for pattern in patterns for word in ("--only", pattern)))
    assert files("some") == {path: files(packed[0])[path] for path in wanted.split()}


def test_a_name_with_brackets_matches_as_it_stands_and_no_match_is_an_error(packed):
    assert [path.name for path in ecgzip.decode(packed[1], "some", only="größe [1].txt").outputs] == ["größe [1].txt"]
    assert "nothing in it matches 'r9*'" in run("decode", packed[1], "-o", "none", "--only", "r9*", code=2).err
    assert names() == ["some"]


def test_its_records_can_be_converted_on_the_way(packed):
    run("decode", packed[1], "-o", "arrays", "--only", "records/r[01]", "--format", "npy", "--to", 1)
    assert names("arrays/records") == ["r0.npy", "r1.npy"] and np.load("arrays/records/r0.npy").shape == (360, 2)


def test_by_default_the_folder_is_named_as_the_pack(packed):
    shutil.copyfile(packed[1], "mine.zip")
    run("decode", "mine.zip")
    assert state("mine") == state(packed[0])
    assert "-o DIR" in run("decode", "mine.zip", "-o", "-", code=2).err


def test_other_bytes_are_replaced_only_with_force(packed):
    ecgzip.decode(packed[1], "back")
    Path("back/records/r0.dat").write_text("mine")
    Path("back/list").unlink()
    Path("back/list").write_text("mine")
    assert run("decode", packed[1], "-o", "back", code=1).err.count("it exists") == 2
    assert Path("back/list").read_text() == Path("back/records/r0.dat").read_text() == "mine"
    run("decode", packed[1], "-o", "back", "-f")
    assert state("back") == state(packed[0])


@pytest.mark.parametrize("method", [None, zipfile.ZIP_DEFLATED])
def test_a_pack_that_was_zipped_anew_restores(method, packed):
    ecgzip.decode(rezipped(packed[1], "anew.zip", method=method), "back")
    assert state("back") == state(packed[0]) and len(ecgzip.open_collection("anew.zip")) == 8


def entry(manifest, path):
    return next(own for own in manifest["entries"] if own["path"] == path)


def adding(manifest, members, path, **fields):
    members[name := f"member{len(members)}"] = fields.get("target", "evil").encode()
    digest = hashlib.sha256(b"evil").hexdigest()
    own = {"path": path, "kind": "file", "size": 4, "sha256": digest, "mode": 0o644, "member": name}
    manifest["entries"].append(own | fields)


def through_a_link(manifest, members):
    adding(manifest, members, "door", kind="link", target="../outside")
    adding(manifest, members, "door/evil")


ESCAPES = {
    "dots": lambda manifest, members: adding(manifest, members, "../outside/evil"),
    "absolute": lambda manifest, members: adding(manifest, members, str(Path("outside/evil").absolute())),
    "link": through_a_link,
    "unlisted": lambda manifest, members: members.update({"../outside/evil": b"evil"}),
    "no manifest": lambda manifest, members: (manifest.clear(), members.update({"a/../../outside/evil": b"evil"})),
    "record": lambda manifest, members: manifest["records"][0].update(files=["../outside/night.edf"]),
}


@pytest.mark.parametrize("flags", [[], ["--salvage", "-f"]])
@pytest.mark.parametrize("change", ESCAPES.values(), ids=ESCAPES)
def test_nothing_is_written_outside_the_folder(change, flags, packed):
    Path("outside").mkdir()
    run("decode", rezipped(packed[1], "evil.zip", change), "-o", "back", *flags, code=3)
    assert names("outside") == [] and names() == ["back", "evil.zip", "outside"]


def test_nothing_is_written_through_a_link_that_is_there_already(packed):
    for folder in ("outside", "back"):
        Path(folder).mkdir()
    Path("outside/mine").write_text("mine")
    Path("back/records").symlink_to("../outside")
    before = state("outside")
    assert "leads out of back" in run("decode", packed[1], "-o", "back", "-f", code=1).err
    Path("back/records").unlink()
    Path("back/RECORDS").symlink_to("../outside/mine")
    run("decode", packed[1], "-o", "back", "-f")
    assert state("outside") == before and state("back") == state(packed[0])


def test_no_file_lends_its_owners_rights(packed):
    change = lambda manifest, _: entry(manifest, "nothing").update(mode=0o6755)  # noqa: E731
    ecgzip.decode(rezipped(packed[1], "evil.zip", change), "back")
    assert Path("back/nothing").stat().st_mode & 0o7777 == 0o755


def swapped(manifest, members):
    members["records/r0.ecgz"] = data = members["records/r2.ecgz"]
    manifest["records"][3].update(size=len(data), sha256=hashlib.sha256(data).hexdigest())


@pytest.mark.parametrize(
    "change, code, cause, lost",
    [
        (lambda _, members: members.update(RECORDS=bytes(10**7)), 3, "states 10,000,000 bytes", "RECORDS"),
        (lambda _, members: members.update(RECORDS=members["RECORDS"].upper()), 3, "SHA-256", "RECORDS"),
        (lambda _, members: members.pop("RECORDS"), 3, "missing from the pack", "RECORDS"),
        (lambda manifest, _: entry(manifest, "records/r0.dat").update(size=9), 3, "does not give", "records/r0.dat"),
        (swapped, 3, "does not give", "records/r0.dat"),
        (lambda manifest, _: entry(manifest, "RECORDS").update(size=2**60), 1, "make room", "nothing"),
        (lambda manifest, _: manifest.update(version=2), 3, "newer ecgzip", "nothing"),
        (lambda manifest, _: entry(manifest, "list").update(kind="door"), 3, "newer ecgzip", "nothing"),
        (lambda manifest, _: manifest.update(pad=" " * 10**7), 3, "over the limit", "line\nend"),
    ],
)
def test_what_is_not_as_the_manifest_says_is_not_written(change, code, cause, lost, packed):
    assert cause in run("decode", rezipped(packed[1], "bad.zip", change), "-o", "back", code=code).err
    assert not Path("back", lost).exists()


def test_a_zip_that_is_no_pack_is_named_so():
    with zipfile.ZipFile("other.zip", "w") as file:
        file.writestr("a.txt", "text")
    for command in ("decode", "inspect"):
        assert "but no pack" in run(command, "other.zip", code=3).err
    assert names() == ["other.zip"]


def harmed(pack, member, at, count=1):
    """With bytes flipped, so far behind the start of a member's header; or, if negative, before its end."""
    with zipfile.ZipFile(pack) as file:
        info = file.getinfo(member)
    data, place = bytearray(pack.read_bytes()), info.header_offset + at
    place += (30 + len(info.filename) + len(info.extra) + info.compress_size) * (at < 0)
    data[place : place + count] = bytes(byte ^ 0x55 for byte in data[place : place + count])
    Path("bad.zip").write_bytes(data)
    return "bad.zip"


@pytest.mark.parametrize("at", [0, 33, -9, -200])
@pytest.mark.parametrize(
    "member, lost",
    [
        ("records/r2.ecgz", {"records/r2.hea", "records/r2.dat"}),
        ("catalogue.csv", {"catalogue.csv"}),
        ("shared/a.ecgz", {"shared/a.hea"}),
    ],
)
def test_a_damaged_member_costs_only_itself(member, lost, at, packed):
    with pytest.raises(ecgzip.DamagedError, match=member):
        ecgzip.decode(harmed(packed[1], member, at), "back")
    assert files("back") == {path: own for path, own in files(packed[0]).items() if path not in lost}


def test_a_damaged_manifest_costs_only_times_and_odd_names(packed):
    assert MANIFEST in run("decode", harmed(packed[1], MANIFEST, -50), "-o", "back", code=3).err
    assert sorted(files("back").values()) == sorted(files(packed[0]).values())
    assert files("back")["records/r1.dat"] == files(packed[0])["records/r1.dat"]
    assert len(ecgzip.open_collection("bad.zip")) == 8


def test_salvage_needs_no_central_directory(packed):
    data = packed[1].read_bytes()
    Path("cut.zip").write_bytes(data[: data.index(b"PK\1\2")])
    assert "--salvage" in run("decode", "cut.zip", "-o", "back", code=3).err and not Path("back").exists()
    assert "central directory" in run("decode", "cut.zip", "-o", "back", "--salvage", code=3).err
    assert state("back") == state(packed[0])
    run("decode", packed[1], "-o", "whole", "--salvage")


def test_salvage_gives_the_start_of_a_record_that_is_cut(tmp_path):
    Path("db").mkdir()
    for path in TESTDATA.glob("208x.*"):
        shutil.copy(path, "db")
    data = ecgzip.pack("db", "db.zip").output.read_bytes()
    Path("cut.zip").write_bytes(data[: len(data) // 2])
    assert ecgzip.decode("cut.zip", "back", salvage=True).damage
    whole, left = (np.fromfile(f"{folder}/208x.dat", np.uint8) for folder in ("db", "back"))
    assert np.array_equal(whole[:30_000], left[:30_000]) and "salvaged" in Path("back/208x.hea").read_text()


def test_salvage_does_not_take_the_members_of_a_pack_inside(packed):
    Path("outer").mkdir()
    Path("outer/a").write_text("first")
    Path("outer/inner.zip").write_bytes(os.urandom(20_000) + (inner := packed[1].read_bytes()))
    with pytest.MonkeyPatch.context() as patch:  # as DEFLATE leaves what it cannot shrink
        patch.setattr("zlib.Z_DEFAULT_COMPRESSION", 0)
        data = ecgzip.pack("outer", "outer.zip").output.read_bytes()
    Path("cut.zip").write_bytes(data[: data.index(inner[-22:]) + 22])
    assert "central directory" in run("decode", "cut.zip", "-o", "back", code=3).err
    run("decode", "cut.zip", "-o", "back", "--salvage", code=3)
    assert names("back") == ["a", "inner.zip"]


@pytest.mark.filterwarnings("ignore::ecgzip.EcgzipWarning")
def test_whatever_the_damage_no_file_is_silently_wrong(packed):
    data, rng, originals = (
        packed[1].read_bytes(),
        random.Random(os.environ.get("ECGZIP_FUZZ_SEED", "")),
        files(packed[0]),
    )
    for number in range(2 * int(os.environ.get("ECGZIP_FUZZ", "10"))):
        at, new = rng.randrange(len(data)), rng.choice([rng.randbytes(1), b"\xff" * 4, bytes(4), bytes(700)])
        Path("bad.zip").write_bytes(data[:at] + new + data[at + rng.choice([len(new)] * 5 + [0, len(data)]) :])
        try:
            is_whole = not ecgzip.decode("bad.zip", f"back{number}", salvage=bool(number % 2)).damage
        except ecgzip.EcgzipError as error:
            assert "internal error" not in str(error)
            is_whole = False
        found = files(f"back{number}")
        assert found == originals or not is_whole
        assert number % 2 or set(found.values()) <= set(originals.values())
