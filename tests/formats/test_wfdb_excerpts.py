"""WFDB records that are written anew: cut, with fewer channels, or from another format."""

import datetime
import io
from pathlib import Path

import numpy as np
import pyedflib
import pytest
import specimens
import wfdb
from generate import ecg
from oracles import see
from support import tree

import ecgzip

pytestmark = pytest.mark.usefixtures("work")
HERE = Path()


@pytest.mark.parametrize("early", [False, True])
def test_a_segment_that_occurs_twice_is_cut_differently_each_time(early):
    specimens.wfdb16(HERE, "rep_a", np.arange(100), 100)
    Path("rep.hea").write_text("rep/2 1 100 200\nrep_a 100\nrep_a 100\n")
    wfdb.wrann("rep_a", "atr", np.array([10, 80]), ["N", "V"])
    span = {"start": 0.7, "stop": 1.3}
    ecgzip.decode(ecgzip.compress("rep", **(span if early else {})), "out", **({} if early else span))
    assert wfdb.rdrecord("out/rep", physical=False).d_signal[:, 0].tolist() == [*range(70, 100), *range(30)]
    assert sorted(event[:3] for event in see(Path("out/rep.hea")).events) == [
        (pytest.approx(0.1), "V", 0),
        (pytest.approx(0.4), "N", 0),
    ]


@pytest.mark.parametrize("second, cause", [("0.2/uV", None), ("200/mmHg", "the unit of II changes")])
def test_segments_in_other_units_are_converted_or_refused(second, cause):
    Path("u_0.hea").write_text("u_0 1 100 0\n~ 0 200/mV 16 0 0 0 0 II\n")
    for name, scale in (("u_1", "200/mV"), ("u_2", second)):
        specimens.wfdb16(HERE, name, [200] * 3, 100, f"{scale} 16 0", ["II"])
    Path("u.hea").write_text("u/3 1 100 6\nu_0 0\nu_1 3\nu_2 3\n")
    if cause:
        with pytest.raises(ecgzip.OutputError, match=cause):
            ecgzip.decode(ecgzip.compress("u"), "u.csv")
        return
    ecgzip.decode(ecgzip.compress("u"), "u.csv")
    assert Path("u.csv").read_text().split() == ["time", "(s),II", "(mV)", *(f"0.0{n}0000,1.000" for n in range(6))]
    assert ecgzip.decompress(ecgzip.compress("u")).physical[:, 0].tolist() == [1] * 6


@pytest.fixture
def two():
    specimens.wfdb16(HERE, "two", ecg(4, 100, ("I", "II")), 100, names=["I", "II"])
    notes = {
        "chan": np.array([0, 0, 1, 0]),
        "aux_note": ["", "stage 2", "", "stage 3"],
        "subtype": np.array([0, 0, 2, 0]),
    }
    wfdb.wrann("two", "atr", np.array([50, 100, 150, 200]), ["N", '"', "V", '"'], num=np.array([0, 0, 3, 0]), **notes)
    return ecgzip.compress("two")


def test_annotations_follow_their_channels(two):
    assert "channels that are left out" in ecgzip.decode(two, "one", channels="II").notes[0]
    kept = wfdb.rdann("one/two", "atr")
    assert (kept.symbol, *map(list, (kept.sample, kept.chan, kept.subtype, kept.num))) == (["V"], [150], [0], [2], [3])
    ecgzip.decode(two, "both", channels="II,I")
    assert wfdb.rdann("both/two", "atr").chan.tolist() == [1, 1, 0, 1]


def test_beats_that_name_no_channel_stay_with_any_choice():
    specimens.wfdb16(HERE, "r", ecg(4, 100, ("I", "II")), 100)
    wfdb.wrann("r", "atr", np.array([50, 150]), ["N", "V"])
    ecgzip.decode(ecgzip.compress("r"), "out", channels=[1])
    assert Path("out/r.atr").read_bytes() == Path("r.atr").read_bytes()


def test_a_comment_at_the_start_of_a_span_is_readable(two):
    assert "one tick on" in ecgzip.decode(two, "out", start=1).notes[0]
    kept = wfdb.rdann("out/two", "atr")
    assert (kept.aux_note, kept.sample.tolist()) == (["stage 2", "", "stage 3"], [1, 50, 100])


def test_a_files_own_clock_and_labels_survive_a_span():
    specimens.wfdb16(HERE, "r", np.arange(400), 100)
    wfdb.wrann("r", "atr", np.array([500, 2505]), ["N", "z"], fs=1000, custom_labels=[(42, "z", "our own")])
    ecgzip.decode(ecgzip.compress("r"), "out", start=2)
    kept = wfdb.rdann("out/r", "atr")
    assert (kept.fs, kept.sample.tolist(), kept.symbol) == (1000, [505], ["z"])


def test_without_a_length_the_shortest_file_counts():
    Path("in").mkdir()
    for name, frames in (("a", 90), ("b", 100)):
        np.arange(frames, dtype="<i2").tofile(f"in/{name}.dat")
    Path("in/r.hea").write_text("r 2 100\na.dat 16\nb.dat 16\n")
    assert "after 90 frames" in ecgzip.encode("in/r", stream := io.BytesIO()).notes[0]
    ecgzip.decode(stream.getvalue(), "out")
    assert ecgzip.open(stream.getvalue()).frames == 90 and tree("out") == tree("in")


def test_a_skew_on_which_readers_differ_has_a_note():
    np.arange(80, dtype="<i2").tofile("r.dat")
    Path("r.hea").write_text("r 1 100 20\nr.dat 16x4:8 200 16 0 0 3160 0 I\n")
    assert "C library" in ecgzip.encode("r").notes[0] and "C library" in ecgzip.decode("r.ecgz", "r.csv").notes[0]
    assert (
        see(Path("r.csv")).channels[0].values[0] == wfdb.rdrecord("r", smooth_frames=False).e_p_signal[0][0] == 32 / 200
    )


def test_a_header_over_an_edf_file_leaves_its_annotation_text_exact():
    specimens.edf_by_hand(Path("o.edf"), [{"samples": ecg(10, 200)[:, 0]}], 10, range(10), [(1, "+1.5\x14pain")])
    count = int(Path("o.edf").read_bytes()[696:704])
    Path("o.hea").write_text(
        f"o 2 1 10\no.edf 16x200+768 200/mV 12 0\no.edf 16x{count}+768 32767.5 16 0 0 0 0 EDF Annotations\n"
    )
    ecgzip.decode(ecgzip.encode("o", max_error="50uV").output, "out")
    with pyedflib.EdfReader("out/o.edf") as reader:
        assert [list(values) for values in reader.readAnnotations()] == [[1.5], [-1], ["pain"]]
        assert 0 < np.abs(reader.readSignal(0) - ecg(10, 200)[:, 0] / 200).max() <= 0.0501


@pytest.mark.parametrize("name, plain", [("my night", "my_night"), ("visit.1", "visit_1"), ("Müller", "Mu00fcller")])
def test_a_headers_file_name_and_record_name_agree(name, plain):
    data = ecgzip.compress(specimens.edf_by_hand(Path(f"{name}.edf"), [{"samples": np.arange(20)}], 2))
    assert plain in ecgzip.decode(data, "out", format="wfdb").notes[0]
    assert (
        sorted(tree("out")) == [f"{plain}.dat", f"{plain}.hea"] and wfdb.rdrecord(f"out/{plain}").record_name == plain
    )


@pytest.mark.parametrize(
    "units, plain",
    [("a.u.", "au"), ("°C", "degC"), ("l/min", "l/min"), ("cm H2O", "cm_H2O"), ("µV", "uV"), ("m/s²", "m/s^2")],
)
def test_any_unit_gives_a_header_that_wfdb_reads(units, plain):
    data = ecgzip.compress(specimens.edf_by_hand(Path("x.edf"), [{"samples": np.arange(20), "units": units}], 2))
    ecgzip.decode(data, "out", format="wfdb")
    record = wfdb.rdrecord("out/x")
    assert (record.units, record.sig_name, record.adc_res) == ([plain], ["ECG"], [12])


def pressure(least, most):
    scale = {"units": "Pa", "least": least, "most": most, "low": -(2**23), "high": 2**23 - 1}
    return ecgzip.compress(specimens.edf_by_hand(Path("p.bdf"), [{"samples": [0, 2**23 - 1], **scale}], 1))


def test_a_baseline_fits_the_c_librarys_32_bits():
    ecgzip.decode(pressure(101000, 101500), "out", format="wfdb")
    record = wfdb.rdrecord("out/p", physical=False)
    assert np.int32(record.baseline[0]) == record.baseline[0]
    assert (record.d_signal[:, 0] - float(record.baseline[0])) / record.adc_gain[0] == pytest.approx(
        [101250, 101500], abs=1e-4
    )
    with pytest.raises(ecgzip.OutputError, match="too far from zero"):
        ecgzip.decode(pressure(101000, 101010), "far", format="wfdb")


def test_a_time_zone_is_kept_or_named():
    start = datetime.datetime.fromisoformat("2020-01-01T00:30:00+01:00")
    rows = (f"{start + datetime.timedelta(seconds=n / 100)},{n}\n" for n in range(300))
    Path("z.csv").write_text("time,ecg\n" + "".join(rows))
    data = ecgzip.compress("z.csv")
    ecgzip.decode(data, "out", format="wfdb", start=1)
    assert wfdb.rdrecord("out/z").base_datetime == datetime.datetime(2020, 1, 1, 0, 30, 1)
    for back in (
        ecgzip.decompress(ecgzip.compress("out/z")),
        ecgzip.decompress(ecgzip.compress(ecgzip.open(data).read(start=1))),
    ):
        assert datetime.datetime.combine(back.start_date, back.start_time) == start + datetime.timedelta(seconds=1)
    assert all("00:30:00+01:00" in " ".join(ecgzip.decode(data, name).notes) for name in ("y.edf", "y.csv", "y.raw"))


def test_a_long_gap_becomes_a_segment_and_not_invalid_samples():
    path = specimens.edf_by_hand(Path("x.edf"), [{"samples": np.arange(400)}], 2, [0, 200_000])
    ecgzip.decode(ecgzip.compress(path), "out", format="wfdb")
    assert sum(map(len, tree("out").values())) < 2000 and wfdb.rdheader("out/x").seg_len == [0, 200, 39_999_800, 200]
    assert wfdb.rdrecord("out/x", sampfrom=40_000_000, physical=False).d_signal[:, 0].tolist() == list(range(200, 400))
