import signal
import stat
import subprocess
from pathlib import Path

import numpy as np
import pytest
import specimens
from support import COMMAND, names, posix_only, run, tree

import ecgzip

pytestmark = [pytest.mark.usefixtures("work"), posix_only()]


def test_nothing_is_overwritten_without_force_but_the_same_bytes_are_no_conflict():
    run("encode", "holter")
    run("encode", "holter")
    run("decode", "holter.ecgz")
    before = tree(".")
    assert "use -f" in run("encode", "holter", "--prd", "5", code=1).err and tree(".") == before
    run("encode", "holter", "--prd", "5", "-f")
    assert ecgzip.open(Path("holter.ecgz").read_bytes()).lossy


def test_one_conflict_keeps_all_of_a_records_files_back():
    run("encode", "holter")
    Path("out").mkdir()
    Path("out/holter.hea").write_text("mine")
    run("decode", "holter.ecgz", "-o", "out", code=1)
    assert tree("out") == {"holter.hea": b"mine"}


@pytest.mark.parametrize("arguments", ["encode 208x -o out/208x.dat -f", "decode 208x.ecgz -o out -f"])
def test_a_full_disk_harms_nothing(arguments):
    import resource

    ecgzip.encode("208x")
    Path("out").mkdir()
    Path("out/208x.dat").write_text("mine")
    done = run(*arguments.split(), code=1, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000)))
    assert "cannot be written" in done.err and tree("out") == {"208x.dat": b"mine"}


@pytest.mark.parametrize("name, code", [("SIGINT", 130), ("SIGTERM", 143), ("SIGKILL", -9)])
def test_a_signal_midway_leaves_no_partial_file_and_harms_none(name, code):
    Path("x.raw").write_text("mine")
    before, data = tree("."), ecgzip.compress(np.random.default_rng(0).integers(-9999, 9999, 600_000), fs=360, block=10)
    with subprocess.Popen(
        [*COMMAND, "decode", "-", "-f", "-o", "x.raw"],
        stdin=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(2, signal.SIG_DFL),
    ) as process:
        process.stdin.write(data[:-9999])  # more than a pipe holds, so blocks have been written
        process.stdin.flush()
        process.send_signal(getattr(signal, name))
        assert process.wait(60) == code and process.stderr.read() == b""
    assert {name: data for name, data in tree(".").items() if code > 0 or not name.endswith(".part")} == before


def test_outputs_are_no_more_readable_than_inputs():
    Path("holter.dat").chmod(0o600)
    run("encode", "holter")
    run("decode", "holter.ecgz", "-o", "out")
    run("plot", "holter.ecgz", "-o", "out/x.svg")
    assert {stat.S_IMODE(path.stat().st_mode) for path in [Path("holter.ecgz"), *Path("out").iterdir()]} == {0o600}


def test_a_link_in_the_output_folder_is_not_followed_outside(work):
    for folder in ("in/sub", "out", "elsewhere"):
        (work / folder).mkdir(parents=True)
    header = specimens.wfdb16(work / "in/sub", "r", [1, 2, 3])
    (work / "in/r.hea").write_text(header.read_text().replace("r.dat", "sub/r.dat"))
    (work / "out/sub").symlink_to(work / "elsewhere")
    with pytest.raises(ecgzip.OutputError, match="outside"):
        ecgzip.decode(ecgzip.compress("in/r"), "out", force=True)
    assert names("elsewhere") == []
