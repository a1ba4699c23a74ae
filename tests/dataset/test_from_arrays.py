"""create_pack, and the catalogue of a collection."""

import csv
import io
import tracemalloc
from pathlib import Path

import hospital_by_hand as hospital
import numpy as np
import pytest
import specimens
import wfdb
from generate import ecg
from support import names, run, tree

import ecgzip

LEADS = ["I", "II"]


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_arrays_decode_as_wfdb_records():
    counts, floats = ecg(2, 400, LEADS), ecg(3, 400, LEADS, seed=1) / 200
    Path("labels.txt").write_text("from a file")
    with ecgzip.create_pack("exams.zip") as pack:
        pack.add("exams/17", floats, fs=400, names=LEADS, units="mV", comments=["age: 61", "sex: F"])
        pack.add("exams/3", counts, fs=400, names=LEADS, gain=[200, 1000])
        pack.add_file("labels.csv", b"17,AF\n")
        pack.add_file("more/labels.txt", "labels.txt")
        assert not Path("exams.zip").exists()
    assert pack.result.records == 2 and ecgzip.verify("exams.zip").ok
    run("decode", "exams.zip", "-o", "back")
    first, second = wfdb.rdrecord("back/exams/17"), wfdb.rdrecord("back/exams/3", physical=False)
    assert np.array_equal(first.p_signal, floats) and (first.fs, first.sig_name, first.units) == (
        400,
        LEADS,
        ["mV"] * 2,
    )
    assert first.comments == ["age: 61", "sex: F"]
    assert np.array_equal(second.d_signal, counts) and second.adc_gain == [200, 1000]
    with ecgzip.open_collection("exams.zip") as records:
        assert records.names == ["exams/17", "exams/3"]
        assert {path: records.open_file(path).read() for path in records.files} == tree("back")
    assert tree("back")["labels.csv"] == b"17,AF\n" and tree("back")["more/labels.txt"] == b"from a file"
    assert ecgzip.verify("exams.zip", against="back").ok


def test_a_pack_of_arrays_can_be_added_to_and_made_lossy():
    with ecgzip.create_pack("exams.zip") as pack:
        pack.add("a", ecg(2), fs=360, gain=200)
    Path("new").mkdir()
    specimens.wfdb16(Path("new"), "b", ecg(2, seed=1))
    ecgzip.pack("new", "exams.zip", add=True)
    ecgzip.pack("exams.zip", "small.zip", max_error="15uV")
    exact, small = (ecgzip.open_collection(name).read_batch(["a", "b"], float) for name in ("exams.zip", "small.zip"))
    assert np.array_equal(exact[0], ecg(2) / 200) and 0 < np.abs(exact - small).max() <= 0.0150001


def test_floats_follow_the_rules_of_compress():
    values = np.random.default_rng(0).normal(size=(500, 2))
    with pytest.raises(ecgzip.UsageError) as refusal:
        ecgzip.compress(values, fs=250, units="mV")
    with ecgzip.create_pack("exact.zip") as pack, pytest.raises(type(refusal.value)):
        pack.add("a", values, fs=250, units="mV")
    with ecgzip.create_pack("small.zip", max_error="5uV") as pack:
        pack.add("a", values, fs=250, units="mV")
    assert np.abs(ecgzip.open("small.zip/a").read().physical - values).max() <= 0.005


def test_compress_takes_comments_and_a_gain_for_each_channel():
    counts = ecg(1, leads=LEADS)
    back = ecgzip.decompress(ecgzip.compress(counts, fs=360, gain=[200, 400], comments=["age: 61"]))
    assert back.comments == ("age: 61",) and np.array_equal(back.physical, counts / [200, 400])
    with pytest.raises(ecgzip.UsageError, match="gain"):
        ecgzip.compress(counts, fs=360, gain=[200, 400, 100])


def test_an_exception_leaves_no_output_and_an_old_pack_whole():
    with pytest.raises(KeyError), ecgzip.create_pack("exams.zip") as pack:
        pack.add("a", ecg(1), fs=360)
        raise KeyError
    assert names() == []
    with ecgzip.create_pack("exams.zip") as pack:
        pack.add("a", ecg(1), fs=360)
    before = tree(".")
    with pytest.raises(ecgzip.OutputError, match="force"), ecgzip.create_pack("exams.zip"):
        pass
    with pytest.raises(KeyError), ecgzip.create_pack("exams.zip", force=True):
        raise KeyError
    with pytest.raises(ecgzip.UsageError, match="not open"):
        pack.add("b", ecg(1), fs=360)
    assert tree(".") == before


@pytest.mark.parametrize("name", ["sub/a", "SUB/A", "sub/a.hea/b", "../a", "/a", "", "sub//b"])
def test_a_name_that_is_taken_or_outside_is_refused_and_costs_nothing_else(name):
    with ecgzip.create_pack("exams.zip") as pack:
        pack.add("sub/a", ecg(1), fs=360)
        with pytest.raises(ecgzip.UsageError):
            pack.add(name, ecg(1), fs=360)
        with pytest.raises(ecgzip.UsageError):
            pack.add_file("sub/a.dat", b"")
    assert ecgzip.open_collection("exams.zip").files == ["sub/a.dat", "sub/a.hea"]


def test_memory_does_not_hold_earlier_records():
    samples = np.random.default_rng(0).integers(-3000, 3000, (20000, 2))
    with ecgzip.create_pack("exams.zip") as pack:
        pack.add("first", samples, fs=500)
        tracemalloc.start()
        for number in range(20):
            pack.add(str(number), samples, fs=500)
        held = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
    assert held < Path("exams.zip").stat().st_size / 5


@pytest.fixture
def lab():
    Path("lab").mkdir()
    specimens.wfdb16(Path("lab"), "a", ecg(2, leads=LEADS), names=LEADS, head="10:30:00 05/03/2021")
    Path("lab/a.hea").write_text(Path("lab/a.hea").read_text() + '# =HYPERLINK("x")\n# age: 61\n')
    Path("lab/m.xml").write_bytes(hospital.muse(hospital.rhythm(1)))
    ecgzip.pack("lab", "lab.zip"), ecgzip.encode_all("lab", "mirror")


@pytest.mark.parametrize("store", ["lab.zip", "mirror"])
def test_the_catalogue_decodes_no_sample(store, lab, monkeypatch):
    monkeypatch.setattr("ecgzip.container.reader.Reader.blocks", lambda *_: pytest.fail("it is decoded"))
    first, second = ecgzip.open_collection(store).catalog()
    expected = {"name": "a", "kind": "wfdb", "start": "2021-03-05 10:30:00", "duration": 2, "rate": 360, "exact": True}
    assert expected.items() <= first.items() and first["bytes"] == Path("mirror/a.ecgz").stat().st_size
    assert first["leads"] == LEADS and first["comments"] == ['=HYPERLINK("x")', "age: 61"]
    assert (second["kind"], second["duration"], second["leads"]) == ("muse", 1, list(hospital.EIGHT))
    rows = list(csv.DictReader(io.StringIO(run("inspect", store, "--list", "--csv").out)))
    assert list(rows[0]) == list(first) and [row["name"] for row in rows] == ["a", "m.xml"]
    assert rows[0]["comments"].startswith("'=HYPERLINK") and rows[0]["leads"] == "I | II"


def test_patient_fields_are_listed_only_on_request(lab):
    fields = ecgzip.open("mirror/m.xml.ecgz").patient()
    plain, full = (run("inspect", "lab.zip", "--list", "--csv", *flags).out for flags in ([], ["--patient"]))
    name = max(fields.values(), key=len)
    assert name in full and name not in plain
    assert set(fields.values()) <= set(map(str, ecgzip.open_collection("lab.zip").catalog(patient=True)[1].values()))


def test_the_list_says_which_ratio_is_which(lab):
    heading, _, row = run("inspect", "lab.zip", "--list").out.splitlines()[:3]
    shrunk = Path("lab/m.xml").stat().st_size / Path("mirror/m.xml.ecgz").stat().st_size
    assert "file ratio" in heading and "sample ratio" in heading and f"{shrunk:.2f}" in row.split()


def test_a_note_names_the_record_that_it_is_about(tmp_path):
    with ecgzip.create_pack(tmp_path / "lab.zip") as pack, pytest.warns(ecgzip.EcgzipWarning, match="^exams/17: "):
        pack.add("exams/17", np.sin(np.arange(1000) / 9), fs=250, gain=100)
