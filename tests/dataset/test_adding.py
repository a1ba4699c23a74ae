"""A pack is added to, merged and cut down, and always gives the folder that the same steps would."""

import os
import random
import shutil
import signal
import zipfile
from pathlib import Path

import hospital_by_hand as hospital
import numpy as np
import pytest
import specimens
import wfdb
from forks import at_call, in_a_fork
from generate import ecg
from support import names, run, run_json, tree

import ecgzip


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def folder_of(name, *records, seed=0, **files):
    """Each record has samples of its own, which `seed` changes."""
    Path(name).mkdir(exist_ok=True)
    for record in records:
        (place := Path(name, record)).parent.mkdir(parents=True, exist_ok=True)
        specimens.wfdb16(place.parent, place.name, ecg(1, seed=seed + sum(record.encode())))
    for file, text in files.items():
        Path(name, file).write_text(text)
    return tree(name)


def restored(pack):
    shutil.rmtree("back", ignore_errors=True)
    run("decode", pack, "-o", "back")
    return tree("back")


def members(pack):
    with zipfile.ZipFile(pack) as file:
        return {name: file.read(name) for name in file.namelist() if name.endswith(".ecgz")}


def test_adding_keeps_everything_and_needs_no_originals():
    old, new = folder_of("old", "a", "sub/b", notes="old"), folder_of("new", "sub/c", more="new")
    run("pack", "old", "-o", "lab.zip")
    shutil.rmtree("old")
    assert "--add" in run("pack", "new", "-o", "lab.zip", code=1).err
    run("pack", "new", "-o", "lab.zip", "--add")
    assert restored("lab.zip") == old | new and ecgzip.open_collection("lab.zip").names == ["a", "sub/b", "sub/c"]
    assert run_json("pack", "new", "-o", "lab.zip", "--add")["skipped"]
    assert names() == ["back", "lab.zip", "new"]


def test_adding_to_no_pack_makes_one():
    files = folder_of("new", "a")
    run("pack", "new", "-o", "lab.zip", "--add")
    assert restored("lab.zip") == files


def test_members_are_copied_and_not_decoded(monkeypatch):
    folder_of("old", "a", "b"), folder_of("new", notes="new")
    ecgzip.pack("old", "lab.zip", effort="fast")
    before = members("lab.zip")
    monkeypatch.setattr("ecgzip.container.reader.Reader.__init__", lambda *_, **__: pytest.fail("it is decoded"))
    ecgzip.pack("new", "lab.zip", add=True)
    assert members("lab.zip") == before


def test_a_damaged_member_is_not_copied():
    folder_of("old", "a", "b"), folder_of("new", "c")
    ecgzip.pack("old", "lab.zip")
    data = bytearray(Path("lab.zip").read_bytes())
    data[data.index(members("lab.zip")["b.ecgz"]) + 300] ^= 1
    Path("lab.zip").write_bytes(data)
    assert "b.ecgz" in run("pack", "new", "-o", "lab.zip", "--add", code=3).err
    assert Path("lab.zip").read_bytes() == data


def test_other_bytes_replace_a_path_only_with_force_and_are_listed():
    old, new = folder_of("old", "a", "b", notes="old"), folder_of("new", "b", seed=1, notes="new")
    run("pack", "old", "-o", "lab.zip")
    assert "-f" in run("pack", "new", "-o", "lab.zip", "--add", code=1).err and restored("lab.zip") == old
    done = run_json("pack", "new", "-o", "lab.zip", "--add", "-f")
    assert done["dropped"] == [path for path in sorted(new) if new[path] != old[path]] and "b.dat" in done["dropped"]
    assert restored("lab.zip") == old | new


def test_one_file_of_a_record_can_be_replaced_or_added():
    old = folder_of("old", "a")
    run("pack", "old", "-o", "lab.zip")
    new = folder_of("new", **{"a.hea": old["a.hea"].decode() + "# corrected\n"})
    run("pack", "new", "-o", "lab.zip", "--add", "-f")
    assert restored("lab.zip") == old | new
    assert ecgzip.open("lab.zip/a").read().comments == ("corrected",)
    Path("marks").mkdir()
    wfdb.wrann("a", "atr", np.array([5, 90]), ["N", "V"], write_dir="marks")
    run("pack", "marks", "-o", "lab.zip", "--add")
    assert restored("lab.zip") == old | new | tree("marks")


def test_sources_that_disagree_are_an_error_that_names_the_path():
    first, second = folder_of("one", "a", "b", licence="free"), folder_of("two", "b", "c", licence="free")
    run("pack", "one", "-o", "one.zip")
    run("pack", "one.zip", "two", "-o", "both.zip")
    assert restored("both.zip") == first | second
    Path("two/licence").write_text("dear")
    assert "licence: one.zip and two" in run("pack", "one.zip", "two", "-o", "new.zip", "-f", code=1).err
    assert not Path("new.zip").exists()


@pytest.mark.parametrize("source", ["lab", "lab.zip"])
@pytest.mark.parametrize(
    "flags, kept",
    [
        ("--only sub", "sub/b.dat sub/b.hea sub/c.dat sub/c.hea"),
        ("--only a --only notes", "a.dat a.hea notes"),
        ("--only */b.hea", "sub/b.dat sub/b.hea"),
        ("--exclude sub/c.dat --exclude a", "notes sub/b.dat sub/b.hea"),
        ("--only sub --exclude sub/b", "sub/c.dat sub/c.hea"),
    ],
)
def test_a_subset_has_whole_records(source, flags, kept):
    files = folder_of("lab", "a", "sub/b", "sub/c", notes="text")
    run("pack", "lab", "-o", "lab.zip")
    run("pack", source, "-o", "part.zip", *flags.split())
    assert restored("part.zip") == {path: files[path] for path in kept.split()}


def test_a_record_is_removed_only_with_force():
    files = folder_of("lab", "a", "b")
    run("pack", "lab", "-o", "lab.zip")
    run("pack", "lab.zip", "-o", "lab.zip", "--exclude", "b", code=1)
    assert "b.dat" in run("pack", "lab.zip", "-o", "lab.zip", "--exclude", "b", "-f").err
    assert restored("lab.zip") == {path: files[path] for path in ("a.dat", "a.hea")}
    assert "nothing" in run("pack", "lab.zip", "-o", "none.zip", "--only", "z*", code=2).err


@pytest.mark.parametrize("options", [{"max_error": "25uV"}, {"metadata": False}, {"prd": 5, "block": 0.5}])
def test_a_pack_is_encoded_anew_as_its_folder_would_be(options):
    folder_of("lab", "a", "sub/b", notes="text")
    Path("lab/c.xml").write_bytes(hospital.muse(hospital.rhythm(1)))
    ecgzip.pack("lab", "lab.zip")
    ecgzip.pack("lab", "direct.zip", **options), ecgzip.pack("lab.zip", "shared.zip", **options)
    assert members("shared.zip") == members("direct.zip") != members("lab.zip")
    assert restored("shared.zip") == restored("direct.zip")


def test_a_lossless_pack_or_file_is_a_reference():
    folder_of("lab", "a", "b"), folder_of("other", "a", "b", seed=9)
    ecgzip.pack("lab", "lab.zip"), ecgzip.pack("other", "other.zip")
    ecgzip.pack("lab.zip", "small.zip", max_error=3)
    ecgzip.encode("lab/a", "a.ecgz"), ecgzip.encode("lab/a", "small.ecgz", max_error=3)
    run("inspect", "small.zip", "--against", "lab.zip")
    run("inspect", "small.zip", "--against", "other.zip", code=4)
    expected = run_json("inspect", "small.ecgz", "--against", "lab/a")["channels"]
    for reference in ("a.ecgz", "lab.zip/a"):
        assert run_json("inspect", "small.ecgz", "--against", reference)["channels"] == expected
    run("inspect", "small.ecgz", "--against", "lab.zip/b", code=4)
    assert "lossy" in run("inspect", "a.ecgz", "--against", "small.ecgz", code=2).err


def test_the_verdict_of_a_merged_pack_says_which_records_are_exact():
    exact, _ = folder_of("one", "a"), folder_of("two", "b")
    ecgzip.pack("one", "one.zip"), ecgzip.pack("two", "two.zip", max_error=3)
    ecgzip.pack(["one.zip", "two.zip"], "both.zip")
    shutil.copytree("two", "one", dirs_exist_ok=True)
    assert list(ecgzip.verify("both.zip", against="one").inexact) == ["b"]
    assert "not exact: b" in run("inspect", "both.zip", "--against", "one").out
    assert exact.items() <= restored("both.zip").items()


def test_several_packs_are_one_collection():
    folder_of("one", "a", "c", licence="free"), folder_of("two", "b", licence="free", notes="two")
    ecgzip.pack("one", "one.zip"), ecgzip.pack("two", "two.zip")
    with ecgzip.open_collection(["one.zip", "two.zip"]) as records:
        assert records.names == ["a", "b", "c"] and records.open_file("licence").read() == b"free"
        assert records.files == sorted(tree("one") | tree("two"))
        expected = [wfdb.rdsamp(path)[0] for path in ("two/b", "one/c", "one/a")]
        assert np.array_equal(records.read_batch(["b", "c", 0], np.float64), expected)
    with pytest.raises(ecgzip.UsageError, match="have the record '[ac]'"):
        ecgzip.open_collection(["one.zip", "two.zip", "one.zip"])


def test_a_folder_of_compressed_files_gets_a_note():
    folder_of("lab", "a")
    ecgzip.encode_all("lab", "mirror")
    message = run("pack", "mirror", "-o", "lab.zip").err
    assert ".ecgz" in message and "decode" in message


def random_source(rng, name):
    """Few names and few contents, so that sources often meet. Some hold only one file of a record."""
    folder_of(name, *rng.sample(["a", "b", "sub/a", "sub/c", "x/y/d"], rng.randint(1, 3)), seed=rng.randrange(2))
    for file in rng.sample(["notes", "a.txt", "sub/list"], rng.randrange(3)):
        Path(name, file).parent.mkdir(exist_ok=True)
        Path(name, file).write_text(rng.choice(["", "one", "two"]))
    if rng.random() < 0.25:
        Path(name, rng.choice(sorted(tree(name)))).unlink()
    return tree(name)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("seed", range(max(4, int(os.environ.get("ECGZIP_FUZZ", "0")) // 3)))
def test_random_steps_give_what_they_would_of_a_plain_folder(seed):
    rng = random.Random(seed)
    model = random_source(rng, "first")
    run("pack", "first", "-o", "lab.zip")
    for step in range(12):
        files, kind = random_source(rng, source := f"s{step}"), rng.choice(["add", "replace", "merge", "subset"])
        if rng.random() < 0.5:
            run("pack", source, "-o", source := f"{source}.zip")
        disagree = any(model.get(path, data) != data for path, data in files.items())
        words, after = [source, "-o", "lab.zip", "--add", *["-f"] * (kind == "replace")], model | files
        if kind == "merge":
            words = ["lab.zip", source, "-o", "lab.zip", "-f"]
        if kind == "subset":
            top = rng.choice(["sub", "x", "notes"])
            after = {path: data for path, data in model.items() if path.split("/")[0] != top}
            words = ["lab.zip", "-o", "lab.zip", "-f", "--exclude", top]
            if not after or after == model:
                continue
        is_refused = disagree and kind in ("add", "merge")
        if rng.random() < 0.4:
            call = int(2 ** rng.uniform(8, 14))
            in_a_fork(["pack", *words], lambda: at_call(call, lambda: os.kill(os.getpid(), signal.SIGKILL)) and None)  # noqa: B023
            assert (found := restored("lab.zip")) in (model, model if is_refused else after), (step, kind)
            model = found
            continue
        run("pack", *words, code=int(is_refused))
        model = model if is_refused else after
        assert restored("lab.zip") == model, (step, kind)
        whole = [path[:-4] for path in sorted(model) if path.endswith(".hea") and f"{path[:-4]}.dat" in model]
        assert ecgzip.open_collection("lab.zip").names == whole, (step, kind)
