"""Unlike records in one batch: crops, padding, derived leads and units."""

from pathlib import Path

import hospital_by_hand as hospital
import numpy as np
import pytest
import specimens
import wfdb
from generate import ecg
from support import run, run_json

import ecgzip

TWELVE = "I II III aVR aVL aVF V1 V2 V3 V4 V5 V6".split()  # noqa: SIM905


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """The collection, and what another reader gives for each record: millivolts by lead."""
    (top := tmp_path_factory.mktemp("batches") / "db").mkdir()
    leads = {"long": TWELVE, "short": TWELVE[::-1], "micro": ["II", "I"]}
    for name, seconds in (("long", 60), ("short", 2), ("micro", 3)):
        fields = "0.2(5)/uV 16 0" if name == "micro" else "200/mV 16 0"
        specimens.wfdb16(top, name, ecg(seconds, 500, leads[name], seed=seconds), 500, fields, leads[name])
    values = {name: dict(zip(leads[name], wfdb.rdsamp(top / name)[0].T, strict=True)) for name in leads}
    values["micro"] = {lead: samples / 1000 for lead, samples in values["micro"].items()}
    (top / "muse.xml").write_bytes(hospital.muse(hospital.rhythm(2)))
    values["muse.xml"] = dict(zip(hospital.EIGHT, hospital.rhythm(2).T * 0.00488, strict=True))
    specimens.wfdb16(top, "slow", ecg(2, 250, ["I", "II"]), 250, names=["I", "II"])
    specimens.wfdb16(top, "pressure", ecg(2, 500, ["I", "II"]), 500, "10/mmHg 16 0", ["I", "II"])
    specimens.wfdb16(top, "counts", ecg(2, 500, ["I", "II"]), 500, "0 16 0", ["I", "II"])
    ecgzip.pack(top, top.with_suffix(".zip"))
    return ecgzip.open_collection(top.with_suffix(".zip")), values


@pytest.mark.parametrize("jobs", [1, 3])
@pytest.mark.parametrize("fill", [np.nan, 0])
def test_each_record_has_its_own_start_and_all_one_length(lab, jobs, fill):
    (records, values), starts = lab, {"long": 31.5, "short": 1, "micro": 0, "muse.xml": 0.25}
    batch = records.read_batch(
        list(starts),
        float,
        channels=["I", "ii"],
        start=list(starts.values()),
        frames=1250,
        fill=fill,
        units="mV",
        jobs=jobs,
    )
    expected = np.full((4, 1250, 2), float(fill))
    for table, (name, start) in zip(expected, starts.items(), strict=True):
        part = np.column_stack([values[name]["I"], values[name]["II"]])[int(start * 500) :][:1250]
        table[: len(part)] = part
    assert np.allclose(batch, expected, rtol=1e-12, atol=0, equal_nan=True)


def test_any_start_gives_exactly_so_many_frames(lab):
    starts = np.random.default_rng(0).uniform(0, 50, 20)
    batch = lab[0].read_batch(["long"] * 20, float, channels=["V2"], start=starts, frames=777)
    assert np.array_equal(batch[..., 0], [lab[1]["long"]["V2"][int(start * 500) :][:777] for start in starts])


def test_limb_leads_are_derived_only_where_they_are_lacking(lab):
    records, values = lab
    batch = records.read_batch(["muse.xml", "short"], float, channels=TWELVE, derive=True)
    one, two = values["muse.xml"]["I"], values["muse.xml"]["II"]
    assert np.allclose(batch[0, :, 2:6].T, [two - one, -(one + two) / 2, one - two / 2, two - one / 2])
    assert np.array_equal(batch[1].T, [values["short"][lead] for lead in TWELVE])
    assert np.array_equal(records.read_batch(["muse.xml"], float, derive=True)[0], batch[0])
    micro = records.read_batch(["micro"], channels=["III"], derive=True, units="mV")
    assert micro.dtype == np.float32 and np.allclose(micro[0, :, 0], values["micro"]["II"] - values["micro"]["I"])
    with pytest.raises(ecgzip.UsageError, match="III"):
        records.read_batch(["muse.xml"], channels=["III"])


def test_a_record_keeps_its_units_unless_others_are_asked_for(lab):
    records, values = lab
    assert np.allclose(records.read_batch(["micro"], channels=["I"])[0, :, 0], 1000 * values["micro"]["I"])
    assert np.allclose(records.read_batch(["short"], channels=["I"], units="uV")[0, :, 0], 1000 * values["short"]["I"])


@pytest.mark.parametrize(
    "keys, options, cause",
    [
        (["pressure"], {"units": "mV"}, "mmHg, so it has no known scale"),
        (["counts"], {"units": "mV"}, "not calibrated"),
        (["short"], {"units": "mmHg"}, "not a voltage"),
        (["micro", "slow"], {"frames": 100}, "micro and slow make no batch: their rates"),
        (["short", "long"], {"start": [1]}, "1 times in start= for 2"),
        (["short"], {"frames": 5, "stop": 1}, "takes the place"),
        (["short"], {"frames": 0}, "at least 1"),
        (["short"], {"frames": 5, "start": 9}, "short"),
    ],
)
def test_what_has_no_right_answer_is_refused(lab, keys, options, cause):
    with pytest.raises(ecgzip.UsageError, match=cause):
        lab[0].read_batch(keys, **options)


def test_a_record_with_gaps_is_cropped_and_padded_too(tmp_path):
    (top := tmp_path / "db").mkdir()
    header = specimens.segmented(top)
    ecgzip.pack(top, tmp_path / "db.zip")
    whole = wfdb.rdsamp(header.with_suffix(""))[0]
    batch = ecgzip.open_collection(tmp_path / "db.zip").read_batch([0], float, start=1, frames=2000, fill=7)[0]
    assert (
        np.array_equal(batch[: len(whole) - 125], whole[125:], equal_nan=True)
        and (batch[len(whole) - 125 :] == 7).all()
    )


def test_a_pack_takes_a_block_length(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("db").mkdir()
    specimens.wfdb16(Path("db"), "r", ecg(60))
    run("pack", "db", "-o", "db.zip", "--max-error", "2", "--block", "10s")
    assert run_json("inspect", "db.zip/r")["blocks"] == 6
