"""Of a live feed, nothing that was received is lost."""

import os
import signal
import subprocess
import time
from pathlib import Path
from subprocess import PIPE

import numpy as np
import pytest
import specimens
from generate import ecg
from support import COMMAND, names, posix_only, run

import ecgzip

pytestmark = posix_only()
RAW = ["--format", "raw", "--fs", "360", "--n-channels", "2"]
TABLE = ecg(100, leads=("II", "V5"))  # more than a pipe holds, so the command is reading by the time it is written
DATA = TABLE.astype("<i2").tobytes()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def stopped(name, data, *flags, ready=lambda: True):
    def default_signals():
        for own in (signal.SIGINT, signal.SIGHUP):
            signal.signal(own, signal.SIG_DFL)

    command = [*COMMAND, "encode", "-", "-q", *flags]
    with (
        Path("stdout").open("wb") as out,
        subprocess.Popen(command, stdin=PIPE, stdout=out, stderr=PIPE, preexec_fn=default_signals) as process,
    ):
        process.stdin.write(data)
        process.stdin.flush()
        deadline = time.monotonic() + 60
        while not ready() and time.monotonic() < deadline:
            time.sleep(0.05)
        process.send_signal(getattr(signal, name))
        return process.wait(60), process.stderr.read().decode()


@pytest.mark.parametrize("name, code", [("SIGINT", 130), ("SIGTERM", 143), ("SIGHUP", 129)])
@pytest.mark.parametrize("flags", [["-o", "x.ecgz"], ["--block", "7s"]])
def test_a_signal_finishes_the_file_with_every_whole_frame(name, code, flags):
    found, message = stopped(name, DATA + b"\1\2\3", *RAW, *flags)
    assert found == code and "finished with the 36,000 whole frames" in message
    assert np.array_equal(ecgzip.decompress("x.ecgz" if "-o" in flags else "stdout").samples, TABLE)
    assert not [own for own in names() if own.endswith(".part")]


def test_a_line_that_a_signal_cuts_is_no_sample():
    text = "II,V5\n" + "".join(f"{a},{b}\n" for a, b in TABLE) + "100,1"
    assert stopped("SIGTERM", text.encode(), "--format", "csv", "--fs", "360", "-o", "x.ecgz")[0] == 143
    assert np.array_equal(ecgzip.decompress("x.ecgz").samples, TABLE)


def test_an_edf_feed_is_finished_though_its_header_promised_more():
    data = specimens.edf_by_hand(Path("x.edf"), [{"samples": own} for own in TABLE.T], 100, declared=900).read_bytes()
    assert stopped("SIGINT", data[:-5], "--format", "edf", "-o", "x.ecgz")[0] == 130
    assert np.array_equal(ecgzip.decompress("x.ecgz").samples, TABLE[:-360])


def test_after_a_kill_salvage_gets_the_flushed_blocks_from_a_visible_file():
    Path("x.ecgz").write_text("mine")

    def has_all_blocks():
        try:
            return ecgzip.decode("x.ecgz.part", "so-far.raw", salvage=True, force=True).lost == [(98, None)]
        except ecgzip.EcgzipError:
            return False

    assert stopped("SIGKILL", DATA, *RAW, "--block", "7s", "-f", "-o", "x.ecgz", ready=has_all_blocks)[0] == -9
    run("encode", "-", *RAW, "-f", "-o", "x.ecgz", stdin=DATA[:400])  # a restart must not wipe it
    assert run("decode", "x.ecgz.part", "--salvage", "-o", "-", code=3).stdout == DATA[: 98 * 1440]


@pytest.mark.parametrize("flags", [["-o", "x.ecgz"], []])
def test_a_last_half_frame_is_an_error_but_the_file_is_finished(flags):
    done = run("encode", "-", *RAW, *flags, stdin=DATA[:-1], code=1)
    assert "3 byte(s) into a frame" in done.err and "35,999 whole frames" in done.err
    assert np.array_equal(ecgzip.decompress(done.stdout or "x.ecgz").samples, TABLE[:-1])


def test_a_last_half_row_likewise():
    text = "".join(f"{a},{b},{a}\n" for a, b in TABLE[:500]) + "4,5"
    assert (
        "middle of line 501"
        in run("encode", "-", "--format", "csv", "--fs", "9", "-o", "x.ecgz", stdin=text.encode(), code=1).err
    )
    assert np.array_equal(ecgzip.decompress("x.ecgz").samples[:, :2], TABLE[:500])


def test_a_feed_whose_output_cannot_be_put_in_place_is_kept_beside_it():
    Path("x.ecgz").write_text("mine")
    assert "what was received is in x.ecgz.part" in run("encode", "-", *RAW, "-o", "x.ecgz", stdin=DATA, code=1).err
    assert Path("x.ecgz").read_text() == "mine" and np.array_equal(ecgzip.decompress("x.ecgz.part").samples, TABLE)


def test_a_named_pipe_is_a_feed_too():
    os.mkfifo("bed.raw")
    command = [*COMMAND, "encode", "bed.raw", *RAW[2:], "-o", "x.ecgz"]
    with subprocess.Popen(command, stderr=PIPE, stdout=PIPE) as process, Path("bed.raw").open("wb", 0) as pipe:
        pipe.write(DATA)
        process.terminate()
        assert process.wait(60) == 143
    assert np.array_equal(ecgzip.decompress("x.ecgz").samples, TABLE)


@pytest.mark.parametrize("flags", [[], ["--block", "1s"]])
def test_the_rows_before_a_bad_line_can_be_salvaged(flags):
    values = np.arange(5000) % 97
    fed = "a,b\n" + "".join(f"{value},1\n" for value in values) + "7\n8,1\n"
    failed = run("encode", "-", "--format", "csv", "--fs", "250", "-o", "x.ecgz", *flags, stdin=fed.encode(), code=1)
    assert "line 5002" in failed.err and "x.ecgz.part" in failed.err and not Path("x.ecgz").exists()
    run("decode", "x.ecgz.part", "--salvage", "-o", "x.csv")
    assert np.array_equal(np.loadtxt("x.csv", delimiter=",", skiprows=1)[:, 1], values)
