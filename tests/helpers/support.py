"""What many tests need: the command, signals to try, and measures that share no code with the product."""

import contextlib
import io
import json
import os
import signal
import subprocess
import sys
import threading
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
from generate import ecg
from hypothesis import strategies as st

import ecgzip
from ecgzip import cli
from ecgzip.record.feeds import stop_signals
from ecgzip.record.inputs import open_input
from ecgzip.record.recording import read_whole

ROOT = Path(__file__).parents[2]
TESTDATA = ROOT / "testdata"
COMMAND = [sys.executable, "-P", "-m", "ecgzip"]
INVALID = ecgzip.Recording.INVALID


class Pipe(io.BytesIO):
    """Bytes that can be read only once."""

    def seekable(self):
        return False


def run(*arguments, code=0, stdin=b"", process=False, **more):
    """The command's outcome, with `out` and `err` as text. No outcome is a traceback.

    It runs in this process and on one core, unless it has `process`, -j, or a keyword of subprocess.run.
    """
    words = list(map(str, arguments))
    if process or more or any(word.startswith(("-j", "--jobs", "--scheduler", "/dev/std")) for word in words):
        done = subprocess.run([*COMMAND, *words], input=stdin, capture_output=True, timeout=900, **more)
    else:
        done = _in_this_process(words, stdin)
    done.out, done.err = done.stdout.decode(errors="replace"), done.stderr.decode(errors="replace")
    assert "Traceback" not in done.err
    assert done.returncode == code, done.err
    return done


def _in_this_process(words, data):
    out, err = (io.TextIOWrapper(Pipe(), "utf-8", "backslashreplace", "\n", write_through=True) for _ in range(2))
    with contextlib.ExitStack() as stack:
        streams = {"stdin": stack.enter_context(_piped(data)), "stdout": out, "stderr": err}
        stack.enter_context(mock.patch.multiple(sys, argv=["ecgzip", *words], **streams))
        stack.enter_context(mock.patch.object(os, "sched_getaffinity", lambda _: {0}, create=True))
        stack.enter_context(warnings.catch_warnings())
        warnings.simplefilter("default", UserWarning)
        warnings.simplefilter("default", RuntimeWarning)
        warnings.showwarning = lambda *warning: err.write(warnings.formatwarning(*warning[:4]))
        for number in stop_signals():
            stack.callback(signal.signal, number, signal.getsignal(number))
        try:
            cli.run()
        except SystemExit as leaving:
            return subprocess.CompletedProcess(words, leaving.code, out.buffer.getvalue(), err.buffer.getvalue())


@contextlib.contextmanager
def _piped(data):
    reading, writing = os.pipe()

    def feed():
        with contextlib.suppress(OSError), os.fdopen(writing, "wb") as stream:
            stream.write(data)

    (feeder := threading.Thread(target=feed)).start()
    with os.fdopen(reading) as stream:
        stream.buffer.raw.name = "<stdin>"
        yield stream
    feeder.join()


def run_json(*arguments, code=0):
    return json.loads(run(*arguments, "--json", code=code).out)


def read(record, **options):
    """A record's samples, straight from its reader."""
    return read_whole(open_input(record, options))


def tree(folder):
    """Every file under a folder, hidden ones too, with its bytes."""
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()
    }


def names(folder="."):
    return sorted(path.name for path in Path(folder).iterdir())


def posix_only():
    import pytest

    return pytest.mark.skipif(os.name != "posix", reason="needs POSIX")


def round_trip(samples, fs=360, **options):
    return ecgzip.decompress(ecgzip.compress(samples, fs=fs, **options)).samples.reshape(np.shape(samples))


def errors(original, decoded):
    """The maximum error, the RMS error and the PRDN of one channel's valid samples."""
    original, decoded = np.asarray(original, np.int64), np.asarray(decoded, np.int64)
    valid = original != INVALID
    assert np.array_equal(valid, decoded != INVALID)
    x, error = original[valid].astype(float), (original - decoded)[valid].astype(float)
    if not error.any():
        return 0, 0.0, 0.0
    return np.abs(error).max(), np.sqrt(np.mean(error**2)), 100 * np.linalg.norm(error) / np.linalg.norm(x - x.mean())


@st.composite
def signals(draw, longest=1500, gaps=False):
    """One channel of 8 to 32 bits: flat, full-scale, noisy, stepped, spiky or an ECG."""
    top = 2 ** (draw(st.sampled_from([8, 11, 16, 24, 32])) - 1) - 1
    n = draw(st.sampled_from([1, 2, 3, 33, 64]) | st.integers(1, longest) | st.just(longest))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    values = {
        "ecg": lambda: ecg(n / 360 + 0.01, seed=int(rng.integers(99)))[:n, 0] * (top / 300),
        "flat": lambda: np.full(n, rng.choice([-top, 0, top])),
        "full-scale": lambda: rng.choice([-top, top], n),
        "noise": lambda: rng.integers(-top, top + 1, n),
        "walk": lambda: rng.choice([-top, 0, top]) + rng.integers(-6, 7, n).cumsum(),
        "steps": lambda: np.repeat(rng.integers(-top, top + 1, n), rng.integers(1, 200, n))[:n],
        "spikes": lambda: (rng.random(n) < 0.02) * top + rng.integers(-1, 2, n),
    }
    samples = np.clip(values[draw(st.sampled_from(list(values)))](), -top, top).astype(np.int32)
    if gaps and draw(st.booleans()):
        samples[np.repeat(rng.random(n) < 0.3, rng.integers(1, 90, n))[:n]] = INVALID
    return samples


@st.composite
def tables(draw, longest=1500):
    """A few channels: of their own, or following from earlier ones."""
    columns = [draw(signals(longest, gaps=True))]
    for _ in range(draw(st.integers(0, 3))):
        derived = columns[0] // 2 - columns[-1] // 3
        columns.append(derived if draw(st.booleans()) else np.resize(draw(signals(longest, gaps=True)), len(derived)))
    return np.stack(columns, axis=1)
