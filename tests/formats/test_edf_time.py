"""An EDF record's start, gaps and events, through spans, salvage and other formats."""

import datetime
import io
from pathlib import Path

import edfio
import numpy as np
import pyedflib
import pytest
import specimens
import wfdb
from generate import ecg
from make_golden import joined, split
from oracles import see
from support import INVALID, Pipe, run

import ecgzip

pytestmark = pytest.mark.usefixtures("work")
X = ecg(10, 200)[:, 0]


def edf(name="x.edf", signals=({"samples": X},), **more):
    return specimens.edf_by_hand(Path(name), signals, 10, **more)


def test_a_gap_is_on_the_time_axis(work):
    archive = ecgzip.open(ecgzip.compress(specimens.interrupted(work)))
    assert archive.frames == 13000 and archive.info()["seconds"] == 65
    whole = archive.read().channels[0]
    assert np.array_equal(whole, np.concatenate([X[:1000], np.full(11000, INVALID), X[1000:]]))
    assert np.array_equal(archive.read(start=59, stop=61).channels[0], whole[11800:12200])
    assert [(first, block.start_time.second, block.frames) for first, block in archive.blocks()] == [
        (0, 0, 1000),
        (12000, 0, 1000),
    ]


@pytest.mark.parametrize("kind", ["edf", "csv", "wfdb"])
def test_salvage_keeps_gaps_and_events(kind, work):
    result = ecgzip.decode(ecgzip.compress(specimens.interrupted(work))[:-4], "out", salvage=True, format=kind)
    after = see(result.outputs[-1])
    assert after.channels[0].times[1000] == 60 and after.channels[0].values == pytest.approx(X / 200)
    assert [event[:2] for event in after.events] == [(1.5, "pain"), (61.25, "cough duration: 2")] * (kind != "csv")
    assert result.damage and not result.lost and "salvaged" in after.text


def test_salvage_gives_lost_times_on_the_time_axis(work):
    chunks = split(ecgzip.compress(specimens.interrupted(work), block=2))
    blocks = [n for n, (kind, _) in enumerate(chunks) if kind == b"B"]
    result = ecgzip.decode(joined(chunks[: blocks[3]] + chunks[blocks[3] + 1 :]), "out", salvage=True)
    (channel,) = see(Path("out/gaps.hea")).channels
    assert result.lost == [(61, 63)] and channel.times[[1199, 1200]] == pytest.approx([60.995, 63])


def test_samples_whose_times_are_lost_are_not_put_at_a_guessed_one(work):
    chunks = [chunk for chunk in split(ecgzip.compress(specimens.interrupted(work), block=2)) if chunk[0] != b"F"]
    with pytest.raises(ecgzip.DamagedError, match="times of its samples cannot be told"):
        ecgzip.decode(joined(chunks), "out", salvage=True)


def test_of_a_long_record_only_the_samples_whose_times_are_lost_are_left_out():
    onsets = [*range(12), *range(100, 118)]
    filler = [(n, "+0\x14" + "x" * 100_000) for n in range(30)]  # so that the text takes three pieces
    path = specimens.edf_by_hand(Path("x.edf"), [{"samples": np.arange(300)}], 30, onsets, filler)
    chunks = split(ecgzip.compress(path))
    del chunks[[n for n, (kind, _) in enumerate(chunks) if kind == b"F"][1]]
    result = ecgzip.decode(joined(chunks), "x.csv", salvage=True)
    (channel,) = see(Path("x.csv")).channels
    truth = (np.array(onsets)[:, None] + np.arange(10) / 10).ravel()
    assert channel.times == pytest.approx(truth[np.rint(channel.values * 200).astype(int)])
    assert result.lost == [(10, 109)] and len(channel.times) == 190 and "annotations" in " ".join(result.notes)


@pytest.mark.parametrize("early", [False, True])
def test_a_span_keeps_its_events_and_its_identification(early):
    names = {"patient": "MCH-0234567 F 02-MAY-1951 Doe_J", "recording": "Startdate 02-MAR-2021 PSG-12 NN Telemetry03"}
    events = [(0, "+0.5\x14before"), (0, "+0.75\x155\x14lasting"), (9, "+1.5\x14pain"), (3, "+3\x14after")]
    path = edf(
        signals=[{"samples": X, "transducer": "AgAgCl", "filter": "HP:0.1Hz"}], onsets=range(10), events=events, **names
    )
    span = {"start": 1, "stop": 3}
    ecgzip.decode(ecgzip.compress(path, **(span if early else {})), "cut.edf", **({} if early else span))
    cut = edfio.read_edf("cut.edf")
    assert [tuple(annotation) for annotation in cut.annotations] == [(0, 4.75, "lasting"), (0.5, None, "pain")]
    assert (cut.local_patient_identification, cut.local_recording_identification) == tuple(names.values())
    assert (cut.signals[0].transducer_type, cut.signals[0].prefiltering) == ("AgAgCl", "HP:0.1Hz")
    assert np.array_equal(cut.signals[0].digital, X[200:600])


def test_free_text_identification_survives_becoming_edf_plus():
    data = ecgzip.compress(edf(patient="bed 7", recording="second night"))
    ecgzip.decode(data, "whole.edf", start=1)
    ecgzip.decode(data, "half.edf", start=1.5)
    assert edfio.read_edf("whole.edf").local_patient_identification == "bed 7"
    with pyedflib.EdfReader("half.edf") as reader:
        assert (reader.getPatientAdditional(), reader.getRecordingAdditional()) == ("bed 7", "second night")


def test_a_span_past_midnight_moves_both_dates():
    ecgzip.decode(ecgzip.compress(edf(onsets=range(10), time="23.59.58")), "cut.edf", start=3)
    with pyedflib.EdfReader("cut.edf") as reader:
        assert reader.getStartdatetime() == datetime.datetime(2021, 3, 3, 0, 0, 1)


def test_edf_plus_d_without_a_gap_is_like_any_other():
    ecgzip.encode(edf(onsets=range(10), reserved="EDF+D"))
    run("decode", "x.edf.ecgz", "--from", "1", "--to", "3", "-o", "cut.edf")
    assert np.array_equal(edfio.read_edf("cut.edf").signals[0].digital, X[200:600])
    assert run("plot", "x.edf.ecgz", "-o", "x.svg") and Path("x.svg").exists()


@pytest.mark.parametrize("onsets, cause", [([0, 1, 2, 3, 4, 2, 3, 4, 5, 6], "overlap in time"), (None, "no time axis")])
def test_edf_plus_d_without_a_time_axis_can_only_be_restored(onsets, cause):
    data = ecgzip.compress(path := edf(onsets=onsets, reserved="EDF+D"))
    with pytest.raises(ecgzip.OutputError, match=cause):
        ecgzip.decode(data, "x.csv")
    assert ecgzip.decode(data, "out").outputs[0].read_bytes() == path.read_bytes()


@pytest.mark.parametrize("given", [bytes, Pipe])
def test_the_start_has_its_fraction(given):
    data = ecgzip.compress(edf(onsets=np.arange(10) + 0.75))
    assert ecgzip.open(data).start_time == ecgzip.decompress(given(data)).start_time == datetime.time(10, 0, 0, 750000)
    for start, wanted in ((1.5, datetime.time(10, 0, 2, 250000)), (1, datetime.time(10, 0, 1, 750000))):
        ecgzip.decode(given(data), "cut.edf", start=start, force=True)
        assert ecgzip.open(given(data)).read(start=start).start_time == edfio.read_edf("cut.edf").starttime == wanted


@pytest.mark.parametrize("date", ["02.03.yy", "02.03.50"])
def test_the_year_is_that_of_the_recording_field(date):
    path = edf(onsets=range(10), date=date, recording="Startdate 02-MAR-2150 X X X")
    assert ecgzip.decompress(ecgzip.compress(path)).start_date == datetime.date(2150, 3, 2)


def test_a_far_start_becomes_edf(work):
    ecgzip.decode(ecgzip.compress(specimens.wfdb16(work, "r", X, 200, head="10:00:00.750 02/03/2150")), "f.edf")
    assert see(Path("f.edf")).start == datetime.datetime(2150, 3, 2, 10, 0, 0, 750000)


@pytest.mark.parametrize("early", [False, True])
def test_chosen_channels_get_their_own_rate(early):
    path = edf(signals=[{"samples": X}, {"label": "SpO2", "units": "%", "samples": 90 + np.arange(10)}])
    for name, span, first, end in (("all", {}, 0, 2000), ("cut", {"start": 2.9, "stop": 3.1}, 580, 620)):
        choice = {"channels": "ECG", **span}
        data = ecgzip.compress(path, **(choice if early else {}))
        ecgzip.decode(data, name, format="wfdb", **({} if early else choice))
        record = wfdb.rdrecord(f"{name}/x", physical=False)
        assert (
            record.fs == 200 and np.array_equal(record.d_signal[:, 0], X[first:end]) and ecgzip.open(data).check(path)
        )


def test_a_file_beside_an_edf_travels_with_it():
    wfdb.wrann("made", "qrs", np.array([60, 260, 460]), ["N"] * 3, fs=200)
    stored = Path("made.qrs").rename("x.edf.qrs").read_bytes()
    data = ecgzip.compress(edf())
    assert [path.name for path in ecgzip.decode(data, "out").outputs] == ["x.edf", "x.edf.qrs"]
    assert Path("out/x.edf.qrs").read_bytes() == stored
    ecgzip.decode(data, "cut.edf", start=1)
    ecgzip.decode(data, "other", format="wfdb")
    assert wfdb.rdann("cut.edf", "qrs").sample.tolist() == [60, 260] and wfdb.rdann("other/x", "qrs").sample[2] == 460
    assert "no place for the annotation files" in ecgzip.decode(data, io.BytesIO()).notes[0]


@pytest.mark.parametrize(
    "options", [["--format", "raw", "--fs", "200", "--n-channels", "1"], ["--format", "edf", "--prd", "5"]]
)
def test_an_edf_from_a_pipe_states_its_record_count_in_a_file(options):
    fed = X.astype("<i2").tobytes() if "raw" in options else edf(declared=-1).read_bytes()
    packed = run("encode", "-", *options, stdin=fed).stdout
    run("decode", "-", "-o", "y.edf", stdin=packed)
    assert Path("y.edf").read_bytes()[236:244] == b"10      "
    assert run("decode", "-", "--format", "edf", stdin=packed).stdout[236:244] == b"-1      "


def test_a_filter_starts_anew_after_a_gap():
    path = edf(signals=[{"samples": np.repeat([0, 1000], 1000)}], onsets=[*range(5), *range(60, 65)])
    ecgzip.decode(data := ecgzip.compress(path, bandpass="1-30"), "y.edf")
    (channel,) = see(Path("y.edf")).channels
    assert np.abs(channel.values).max() < channel.steps[0] / 2  # the step across the gap does not ring
    assert channel.times[1000] == 60 and ecgzip.open(data).check(path)


def test_a_date_that_only_the_date_field_has_survives_a_cut():
    path = edf(onsets=range(10), recording="Startdate X X X X", date="15.06.19")
    ecgzip.decode(data := ecgzip.compress(path), "y.edf", start=1)
    with pyedflib.EdfReader("y.edf") as reader:
        assert reader.getStartdatetime() == datetime.datetime(2019, 6, 15, 10, 0, 1)
    assert edfio.read_edf("y.edf").local_recording_identification == "Startdate X X X X"
    ecgzip.decode(data, "out", format="wfdb")
    assert wfdb.rdheader("out/x").base_date == datetime.date(2019, 6, 15)


def test_a_file_of_events_alone_says_that_it_cannot_be_cut():
    stages = [edfio.EdfAnnotation(onset, 30, "Sleep stage W") for onset in (0, 30, 60)]
    edfio.Edf([], annotations=stages).write("stages.edf")
    assert "kept too" in ecgzip.decode(data := ecgzip.compress("stages.edf"), "y.edf", stop=20).notes[0]
    assert edfio.read_edf("y.edf").annotations == tuple(stages)
    with pytest.raises(ecgzip.UsageError, match="annotations alone"):
        ecgzip.decode(data, "z.edf", start=30)


def test_wfdb_cannot_tell_events_about_no_signal_from_those_about_the_first():
    signals = [{"samples": X}, {"samples": X, "label": "Resp"}]
    path = edf(signals=signals, onsets=range(10), events=[(1, "+1\x14Lights off"), (4, "+4\x14Apnea@@Resp")])
    assert "about no signal name the first" in " ".join(ecgzip.decode(ecgzip.compress(path), "o", format="wfdb").notes)
    assert wfdb.rdann("o/x", "ann").chan.tolist() == [0, 1]


def test_a_layout_segment_does_not_make_sixteen_bits_a_bdf_file():
    for name in ("s1", "s2"):
        specimens.wfdb16(Path(), name, X[:, None], fs=200, names=["I"])
    Path("m_l.hea").write_text("m_l 1 200 0\n~ 0 200/mV 16 0 0 0 0 I\n")
    Path("m.hea").write_text("m/3 1 200 4000\nm_l 0\ns1 2000\ns2 2000\n")
    ecgzip.decode(data := ecgzip.compress("m"), "m.edf")
    assert np.array_equal(edfio.read_edf("m.edf").signals[0].digital, np.tile(X, 2))
    with pytest.raises(ecgzip.UsageError, match="make an EDF file"):
        ecgzip.decode(data, "m.bdf")


def test_a_span_that_begins_in_a_gap_says_where_the_edf_starts():
    path = edf(onsets=[*range(5), *range(60, 65)], events=[(4, "+40\x14alarm")])
    assert "30 s later" in " ".join(ecgzip.decode(ecgzip.compress(path), "y.edf", start=30).notes)
    after = see(Path("y.edf"))
    assert after.start.time() == datetime.time(10, 1) and after.events[0][:2] == (-20, "alarm")


def test_to_wfdb_warns_where_it_rounds_a_baseline():
    recording = ecgzip.decompress(ecgzip.compress(edf(signals=[{"samples": X, "least": -10, "most": 10.3}])))
    with pytest.warns(ecgzip.EcgzipWarning, match="half an ADC unit"):
        recording.to_wfdb()
