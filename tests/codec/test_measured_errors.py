"""What inspect --against and an Archive say of the errors against an original."""

import pickle
import tempfile
from pathlib import Path

import numpy as np
import pytest
import specimens
import wfdb
from generate import ecg
from support import errors, run, run_json

import ecgzip

pytestmark = pytest.mark.usefixtures("work")


@pytest.fixture
def originals():
    """Three records of 5 µV a unit. The noisier one is, the larger is its error."""
    Path("db").mkdir()
    for name, noise in (("a", 0.001), ("b", 0.05), ("c", 0.01)):
        specimens.wfdb16(Path("db"), name, ecg(10, noise=noise)[:, 0])


def test_among_equal_errors_the_largest_is_in_the_worst_window():
    samples = ecg(400, leads=["I", "II"]).astype(np.int16)
    other = samples.copy()
    other[::50] += 4
    other[100_000:100_100, 1] = samples[100_000:100_100, 1] + 4
    with ecgzip.open(ecgzip.compress(samples, fs=360, gain=200)) as archive:
        largest = archive.largest_error(other)
        assert archive.largest_error(samples) is None
    assert (largest.error, largest.channel) == (20, 1) and 99_950 <= round(largest.seconds * 360) <= 100_150


@pytest.mark.parametrize(
    "change, fs, cause",
    [
        (lambda x: x[:1000], 360, "lengths differ"),
        (lambda x: x[: 1 << 16], 360, "lengths differ"),
        (lambda x: np.tile(x, 2), 360, "lengths differ"),
        (lambda x: np.stack([x, x], axis=1), 360, "numbers of channels differ"),
        (lambda x: x, 250, "sampling rates differ"),
        (lambda x: np.where(np.arange(len(x)) == 9, -32768, x), 360, "different samples are invalid"),
    ],
)
def test_another_record_has_no_largest_error(change, fs, cause):
    specimens.wfdb16(Path(), "a", samples := ecg(200)[:, 0])
    specimens.wfdb16(Path(), "b", change(samples), fs)
    with ecgzip.open(ecgzip.compress("a")) as archive, pytest.raises(ecgzip.CheckError, match=cause):
        archive.largest_error("b")


def test_a_record_of_a_pack_can_be_the_original(originals):
    ecgzip.pack("db", "db.zip")
    ecgzip.pack("db", "small.zip", max_error=3)
    expected = errors(
        wfdb.rdrecord("db/b", physical=False).d_signal[:, 0], ecgzip.decompress("small.zip/b").channels[0]
    )
    with ecgzip.open("small.zip/b") as opened, ecgzip.open_collection("small.zip") as records:
        for archive in (opened, records["b"], pickle.loads(pickle.dumps(opened))):
            assert archive.check("db.zip/b")[0][:3] == pytest.approx(expected)
            assert archive.largest_error("db.zip/b").error == 5 * expected[0]


@pytest.mark.parametrize("target, measure", [({"max_error": "25uV"}, "rms"), ({"prd": 9}, "max_error")])
def test_a_pack_and_a_folder_name_their_worst_records(target, measure, originals):
    ecgzip.pack("db", "db.zip")
    ecgzip.pack("db", "small.zip", **target)
    ecgzip.encode_all("db", "small", **target)
    ecgzip.decode("small.zip", "back")
    expected = {}
    for name in "abc":
        largest, rms, prdn = errors(
            *(wfdb.rdrecord(f"{top}/{name}", physical=False).d_signal for top in ("db", "back"))
        )
        expected[name] = {"max_error": 5 * largest, "rms": 5 * rms, "prdn": prdn, "units": "µV"}
    order = sorted(expected, key=lambda name: (-expected[name][measure], -expected[name]["rms"]))
    ranked = [pytest.approx({"rank": rank, **expected[name]}, abs=1e-3) for rank, name in enumerate(order, 1)]
    for against in ("db", "db.zip"):
        report = run_json("inspect", "small.zip", "--against", against)
        assert [entry.pop("record") for entry in report["worst_records"]] == order
        assert report["worst_records"] == ranked
        assert report["measured"]["max_error"] == max(entry["max_error"] for entry in expected.values())
        files = {entry["record"]: entry["measured"] for entry in run_json("inspect", "small", "--against", against)}
        assert [files[name] for name in order] == ranked
    for store in ("small.zip", "small"):
        lines = run("inspect", store, "--against", "db").out.partition("The worst are:\n")[2].splitlines()
        assert [line.split()[0] for line in lines[1:5]] == [*order, "highest"] and lines[-1].startswith("Deleting")
        assert list(ecgzip.verify(store, "db").measured) == order
    assert run_json("inspect", "db.zip", "--against", "db")["worst_records"] == []


@pytest.mark.parametrize("against", ["db.zip", "db.zip/a"])
def test_an_error_names_the_reference_pack_and_no_temporary_path(against, originals):
    ecgzip.pack("db", "db.zip")
    specimens.wfdb16(Path(), "a", ecg(10, seed=5)[:, 0])
    ecgzip.encode("a", max_error=2)
    message = run("inspect", "a.ecgz", "--against", against, code=4).err
    assert "against db.zip/a" in message.replace("\\", "/")
    assert tempfile.gettempdir() not in message


@pytest.mark.parametrize("bound", ["0", "1uV"])
def test_a_bound_that_changes_no_sample_is_not_called_lossy(bound, originals):
    ecgzip.encode_all("db", "small", max_error=bound)
    text = run("inspect", "small", "--against", "db").out
    assert "Decoding gives back every sample" in text and "lossy" not in text and "original samples" not in text
    ecgzip.encode("db/a", "lossy.ecgz", max_error=3)
    ecgzip.decode("lossy.ecgz", "again/")
    ecgzip.encode("again/a", max_error=bound)
    assert "was lossy already" in " ".join(run("inspect", "again/a.ecgz").out.split())
