"""A record that is encoded again, merged or replaced never loses anything without a word."""

import os
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
import specimens
import wfdb
from generate import ecg
from support import run, run_json, tree

import ecgzip

SAMPLES = ecg(4)


@pytest.fixture(autouse=True)
def lab(tmp_path, monkeypatch):
    """The folder `lab`, with its exact and its lossy pack, and a pack of an array."""
    monkeypatch.chdir(tmp_path)
    Path("lab/ward").mkdir(parents=True)
    specimens.wfdb16(Path("lab/ward"), "a", SAMPLES)
    with Path("lab/ward/a.hea").open("a") as header:
        header.write("# Nobody\n")
    ecgzip.pack("lab", "lab.zip")
    ecgzip.pack("lab", "lossy.zip", max_error=9)
    with ecgzip.create_pack("array.zip") as pack:
        pack.add("ward/a", SAMPLES, fs=360, gain=200)


def error_of(pack):
    with ecgzip.open(f"{pack}/ward/a") as archive:
        return np.abs(archive.read().samples - SAMPLES).max()


def annotated(folder, symbol="N"):
    Path(folder, "ward").mkdir(parents=True, exist_ok=True)
    wfdb.wrann("a", "atr", np.array([5, 90]), [symbol, "V"], aux_note=["Nobody", ""], write_dir=f"{folder}/ward")


@pytest.mark.parametrize("pack", ["array.zip", "lossy.zip"])
def test_an_inexact_record_that_gets_worse_is_kept_in_the_old_pack(pack):
    before = Path(pack).read_bytes()
    assert (
        "would lose 2 file(s), among them 1 record(s)" in run("pack", pack, "-o", pack, "--max-error", 40, code=1).err
    )
    done = ecgzip.pack(pack, pack, max_error=40, resume=True, force=True)
    assert sorted(done.dropped) == ["ward/a.dat", "ward/a.hea"] and done.kept_as.read_bytes() == before


def test_a_record_of_a_pack_is_not_encoded_over_that_pack():
    before = Path("lab.zip").read_bytes()
    assert "it is an input" in run("encode", "lab.zip/ward/a", "-o", "lab.zip", "-f", code=1).err
    assert Path("lab.zip").read_bytes() == before


@pytest.mark.parametrize("flag", ["--max-error=9", "--no-metadata"])
@pytest.mark.parametrize("is_whole", [False, True])
def test_replacing_one_file_does_not_make_the_others_inexact(flag, is_whole):
    annotated("lab")
    annotated("new", "A")
    run("pack", "lab", "-o", "lab.zip", "-f")
    if is_whole:
        shutil.copytree("lab", "new", ignore=shutil.ignore_patterns("*.atr"), dirs_exist_ok=True)
    assert "lab.zip has it exactly" in run("pack", "new", "-o", "lab.zip", "--add", "-f", flag, code=2).err
    assert ecgzip.verify("lab.zip", against="lab").inexact == {}


@pytest.mark.parametrize("flag", ["--block=2s", "--no-metadata", "--max-error=1"])
def test_a_lossy_record_that_is_encoded_again_still_counts_as_lossy(flag):
    assert "were lossy already" in run("pack", "lossy.zip", "-o", "again.zip", flag).err
    with ecgzip.open_collection("again.zip") as records:
        (row,) = records.catalog()
        with pytest.raises(ecgzip.UsageError, match="not exact"):
            records.open_file("ward/a.dat")
    assert not row["exact"] and "max error 9" in row["promise"]
    assert "several kinds" in run("inspect", "again.zip").out


def test_a_record_without_metadata_that_is_encoded_again_is_not_called_exact():
    ecgzip.pack("lab", "bare.zip", metadata=False)
    ecgzip.pack("bare.zip", "again.zip", block=2)
    assert list(ecgzip.verify("again.zip").inexact) == ["ward/a"]
    assert "byte for byte." not in str(ecgzip.verify("again.zip", against="lab")).partition("cannot")[0]


@pytest.mark.parametrize("better", ["lab", "lab.zip"])
@pytest.mark.parametrize("options, error", [({"metadata": False}, 0), ({"max_error": 1}, 1)])
def test_a_merge_is_encoded_from_the_best_source(better, options, error):
    ecgzip.pack(["lossy.zip", better], "merged.zip", **options)
    assert error_of("merged.zip") <= error < error_of("lossy.zip")


def test_a_lossless_array_is_preferred_to_its_lossy_copy_and_is_its_reference():
    ecgzip.pack("array.zip", "small.zip", max_error=9)
    assert ecgzip.verify("small.zip", against="array.zip").measured["ward/a"].max_error > 0
    assert ecgzip.verify("small.zip", against=shutil.copy("small.zip", "copy.zip")).unchecked
    ecgzip.pack(["small.zip", "array.zip"], "merged.zip")
    assert error_of("merged.zip") == 0


def test_adding_a_record_again_with_another_target_gets_a_note():
    assert not ecgzip.pack("lab", "lossy.zip", add=True, max_error=9).notes
    assert "taken from lossy.zip" in ecgzip.pack("lab", "lossy.zip", add=True, max_error=1).notes[0]


@pytest.mark.parametrize("sources", ["marks --add", "both --add", "lab marks -f", "marks lab.zip -f --only ward/a"])
def test_an_annotation_file_from_another_source_joins_its_record(sources):
    annotated("marks")
    annotated(shutil.copytree("lab", "both"))
    run("pack", *sources.split(), "-o", "lab.zip")
    with ecgzip.open("lab.zip/ward/a") as archive:
        assert archive.annotations("atr").samples.tolist() == [5, 90]
    run("decode", "lab.zip", "--only", "ward/a", "-o", "back")
    assert tree("back") == tree("lab") | tree("marks")


def test_such_an_annotation_file_is_excluded_with_its_record():
    annotated("marks")
    assert ecgzip.pack(["lab", "marks"], "rest.zip", exclude=["ward/a"]).files == 0


def test_such_an_annotation_file_stays_plain_beside_a_linked_signal_file():
    annotated("marks")
    Path("lab/ward/a.dat").rename("lab/ward/samples")
    Path("lab/ward/a.dat").symlink_to("samples")
    assert ecgzip.pack(["lab", "marks"], "linked.zip").other_files == ["ward/a.atr", "ward/a.hea", "ward/samples"]


@pytest.fixture
def plain():
    """A pack that holds the files of the record as plain files, as one does whose release could not read them."""
    with ecgzip.create_pack("plain.zip") as pack:
        for path, data in tree("lab").items():
            pack.add_file(path, data)


@pytest.mark.parametrize(
    "sources",
    [
        "lab --add --max-error 9",
        "lab --add --no-metadata",
        "lossy.zip --add",
        "plain.zip lossy.zip -f",
        "lossy.zip plain.zip -f",
    ],
)
def test_an_inexact_record_does_not_replace_its_exact_files(sources, plain):
    assert "has its files exactly" in run("pack", *sources.split(), "-o", "plain.zip").err
    run("decode", "plain.zip", "-o", "back")
    assert tree("back") == tree("lab")


@pytest.mark.parametrize("sources", ["marks small.zip", "small.zip marks", "lab.zip small.zip", "small.zip lab.zip"])
def test_a_record_that_is_exact_only_in_part_is_refused(sources):
    annotated("marks")
    ecgzip.pack(["lab", "marks"], "small.zip", max_error=9)
    assert "leave that record out of one source" in run("pack", *sources.split(), "-o", "merged.zip", code=2).err


def test_a_record_without_metadata_does_not_replace_a_lossy_one_with_it():
    ecgzip.pack("lab", "bare.zip", metadata=False)
    assert "taken from lossy.zip" in ecgzip.pack("bare.zip", "lossy.zip", add=True).notes[0]
    with ecgzip.open("lossy.zip/ward/a") as archive:
        assert "Nobody" in archive.comments


@pytest.mark.parametrize("change", [0, 1])
def test_a_segment_that_is_added_alone_is_no_second_record(change):
    for folder in ("whole", "part"):
        Path(folder).mkdir()
        specimens.wfdb16(Path(folder), "s1", SAMPLES + change * (folder == "part"))
    Path("whole/long.hea").write_text(f"long/1 1 360 {len(SAMPLES)}\ns1 {len(SAMPLES)}\n")
    ecgzip.pack("whole", "whole.zip")
    assert ecgzip.pack("part", "whole.zip", add=True, force=True).records == 1
    run("decode", "whole.zip", "-o", "back")
    assert tree("back") == tree("whole") | tree("part")


def test_an_archive_of_another_kind_is_no_source():
    shutil.make_archive("lab", "tar", "lab")
    assert "a tar file" in run("pack", "lab.tar", "-o", "new.zip", code=1).err


def test_such_an_annotation_file_loses_its_text_with_the_metadata():
    annotated("marks")
    ecgzip.pack(["lab", "marks"], "bare.zip", metadata=False)
    run("decode", "bare.zip", "-o", "back")
    assert wfdb.rdann("back/ward/a", "atr").aux_note == ["", ""]


def test_beside_a_lossy_record_it_stays_a_plain_file():
    annotated("marks")
    done = ecgzip.pack("marks", "lossy.zip", add=True)
    assert done.other_files == ["ward/a.atr"] and "stay plain files" in done.notes[0]


def test_adding_to_a_link_adds_to_its_pack():
    Path("current.zip").symlink_to("lab.zip")
    annotated("marks")
    run("pack", "marks", "-o", "current.zip", "--add")
    assert Path("current.zip").is_symlink() and ecgzip.verify("lab.zip", against="marks").ok


def test_a_reference_that_proves_nothing_is_refused():
    assert "with itself" in run("inspect", "lab.zip", "--against", "./lab.zip", code=2).err
    with zipfile.ZipFile(shutil.copy("lab.zip", "more.zip"), "a") as file:
        file.writestr("notes.txt", "only here")
    assert "notes.txt" in run("inspect", "lab.zip", "--against", "more.zip", code=3).err
    assert "on this machine" in run("inspect", "lab.zip", "--against", "memory://lab.zip", code=2).err


@pytest.mark.parametrize("originals", ["lab", "lab/ward", "lab.zip"])
def test_one_record_of_a_pack_finds_its_original_in_a_subfolder(originals):
    report = run_json("inspect", "lossy.zip/ward/a", "--against", originals)
    assert max(channel["errors"]["max_error"] for channel in report["channels"]) == error_of("lossy.zip")


def test_an_open_pack_gives_its_files_from_any_working_folder():
    Path("lab/rest.csv").write_text("time,ecg\n" + "".join(f"{n / 250},{x}\n" for n, x in enumerate(SAMPLES[:, 0])))
    assert ecgzip.pack("lab", "both.zip").records == 2
    with ecgzip.open_collection("both.zip") as records:
        os.chdir("lab")
        assert records.open_file("rest.csv").read() == Path("rest.csv").read_bytes()


@pytest.mark.parametrize(
    "text",
    ['<?xml version="1.0"?><患者>Nobody</患者>', "<患者>Nobody</患者>", f"<!--{' ' * 70_000}--><a>Nobody</a>"],
    ids=len,
)
def test_xml_whose_root_cannot_be_seen_may_name_a_patient(text):
    Path("lab/export").write_text(text, encoding="utf-8")
    assert ecgzip.pack("lab", "bare.zip", metadata=False).left_out == ["export"]
    with ecgzip.create_pack("arrays.zip", metadata=False) as pack, pytest.raises(ecgzip.UsageError, match="patient"):
        pack.add_file("export", "lab/export")


def test_a_web_page_is_not_called_a_pack_that_is_cut_short():
    Path("page.zip").write_text("<!DOCTYPE html><html>Sign in</html>")
    assert "web page" in run("inspect", "page.zip", code=3).err


def test_the_catalogue_of_an_empty_pack_has_its_header():
    Path("empty").mkdir()
    ecgzip.pack("empty", "empty.zip")
    header = run("inspect", "lab.zip", "--list", "--csv").out.splitlines()[0]
    assert run("inspect", "empty.zip", "--list", "--csv").out.splitlines() == [header] and header.startswith("name,")
