"""One patient's data never lands under another's name, and an original is not replaced unawares."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import specimens
import wfdb
from support import names, posix_only, run, run_json, tree

import ecgzip
from ecgzip.system.outputs import Taken

pytestmark = pytest.mark.usefixtures("work")


def packed_edfs(*stems):
    Path("in").mkdir()
    for number, stem in enumerate(stems):
        specimens.edf_by_hand(Path(f"in/{stem}.edf"), [{"samples": np.arange(20) + 100 * number}], 2)
    ecgzip.encode_all(["in"], "packed")


def firsts(folder):
    return {
        path.stem: wfdb.rdrecord(path.with_suffix(""), physical=False).d_signal[0, 0]
        for path in Path(folder).glob("*.hea")
    }


def test_names_in_other_letters_stay_apart():
    packed_edfs("张三", "李四", "Müller", "Muller")
    run("decode", "packed", "-o", "out", "--format", "wfdb", "-f")
    assert firsts("out") == {"u5f20u4e09": 0, "u674eu56db": 100, "Mu00fcller": 200, "Muller": 300}


@pytest.mark.parametrize("flags", [[], ["-f"], ["-f", "-j", "2"], ["-f", "--salvage"]])
def test_two_inputs_never_share_an_output(flags):
    packed_edfs("a b", "a_b", "other")
    for _ in range(2):
        report = run_json("decode", "packed", "-o", "out", "--format", "wfdb", *flags, code=1)
        assert (
            firsts("out") == {"a_b": 0, "other": 200}
            and "a b.edf.ecgz goes there too" in report["failures"][0]["error"]
        )


def test_copies_of_an_archive_under_other_names_do_not_overwrite_each_other():
    Path("packed").mkdir()
    for number in range(2):
        ecgzip.encode(specimens.wfdb16(Path(), "r", [number, 5]), f"packed/{number}.ecgz")
    assert list(ecgzip.decode_all(["packed"], "out", force=True).failed) == [Path("packed/1.ecgz")]
    assert firsts("out") == {"r": 0}


@pytest.mark.parametrize("kind, suffix", [(None, "raw"), ("wfdb", "dat")])
def test_archives_made_from_standard_input_get_their_files_names(kind, suffix):
    for name in ("bed1", "bed2"):
        run(
            "encode",
            "-",
            "--format",
            "raw",
            "--fs",
            "9",
            "--n-channels",
            "1",
            "-o",
            f"packed/{name}.ecgz",
            stdin=name.encode(),
        )
    assert not ecgzip.decode_all(["packed"], "out", format=kind, force=True).failed
    assert [Path(f"out/{name}.{suffix}").read_bytes() for name in ("bed1", "bed2")] == [b"bed1", b"bed2"]


def test_names_that_differ_in_case_are_both_written_only_where_they_are_two_files(monkeypatch):
    packed_edfs("Anna", "other")
    Path("in/other.edf").rename("in/anna.edf")
    if len(names("in")) < 2:
        pytest.skip("this file system ignores case")
    ecgzip.encode_all(["in"], "two")
    assert not ecgzip.decode_all(["two"], "out", format="wfdb", force=True).failed and firsts("out") == {
        "Anna": 0,
        "anna": 100,
    }

    # Where case is ignored, the second name leads to the first's file as soon as that is there.
    def add(self, paths, owner, add=Taken.add):
        for path in paths:
            os.link(path, path.with_name(path.name.lower()))
        add(self, paths, owner)

    monkeypatch.setattr(Taken, "add", add)
    for batch in (
        ecgzip.decode_all(["two"], "one", format="wfdb", force=True),
        ecgzip.encode_all(["in"], "z", force=True),
    ):
        assert [path.name[:4] for path in batch.failed] == ["anna"] and "goes there too" in str(*batch.failed.values())
    assert firsts("one")["Anna"] == 0


@pytest.mark.parametrize(
    "options, word", [({"prd": 5}, "lossy"), ({"stop": 5}, "partial"), ({"channels": [0]}, "partial")]
)
def test_a_lesser_decode_warns_of_the_only_original(options, word):
    ecgzip.encode("holter", **options)
    before = tree(".")
    message = run("decode", "holter.ecgz", code=1).err
    assert all(own in message for own in ("only original", word, "-o")) and "-f" not in message and tree(".") == before
    assert "may have been the only original" in run("decode", "holter.ecgz", "-f").err


@pytest.mark.parametrize("name", ["x.edf", "x.csv", "out"])
def test_a_record_that_is_marked_lossy_is_no_original(name):
    ecgzip.decode(ecgzip.compress("208x", prd=9), name)
    with pytest.raises(ecgzip.OutputError, match="use -f"):
        ecgzip.decode(data := ecgzip.compress("208x", prd=5), name)
    assert "original" not in " ".join(ecgzip.decode(data, name, force=True).notes)


def test_annotations_of_a_replaced_record_are_named():
    assert (
        "holter.atr in . belonged"
        in ecgzip.decode(ecgzip.compress("holter", prd=5, annotations=False), ".", force=True).notes[-1]
    )


STOPPED = """
import os, sys, ecgzip
left = int(sys.argv[1])
def stopping(function):
    def call(*arguments, **more):
        global left
        if not (left := left - 1):
            os._exit(9) if sys.argv[2] == "kill" else sys.exit(9)
        return function(*arguments, **more)
    return call
os.replace, os.link = stopping(os.replace), stopping(os.link)
ecgzip.decode("new.ecgz", "out", force=True)
"""


@posix_only()
@pytest.mark.parametrize("how", ["kill", "signal"])
def test_an_interrupted_decode_never_leaves_old_and_new_files_as_one_record(how):
    states = []
    for name, level in (("old", 1), ("new", 2)):  # with the same header, which has no checksums
        Path(name).mkdir()
        Path(name, "r.hea").write_text("r 2 100 2\nr.d0 16\nr.d1 16\n")
        for file in ("r.d0", "r.d1", "r.atr"):
            Path(name, file).write_bytes(bytes([level, 4, 0, 0]))
        states.append(tree(name))
    ecgzip.encode("new/r", "new.ecgz")
    for step in range(1, 20):
        shutil.rmtree("out", ignore_errors=True)
        shutil.copytree("old", "out")
        code = subprocess.run([sys.executable, "-P", "-c", STOPPED, str(step), how]).returncode
        visible = {name: data for name, data in tree("out").items() if not name.startswith(".")}
        if not code:
            break
        assert tree("out") == states[0] if how == "signal" else visible in states or "r.hea" not in visible
    assert step > 8 and tree("out") == states[1]
