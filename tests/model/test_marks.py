"""Lossy stays marked: with every step, and with no claim that does not hold."""

from pathlib import Path

import edfio
import numpy as np
import pytest
import specimens
import wfdb
from generate import ecg
from oracles import see

import ecgzip

pytestmark = [pytest.mark.usefixtures("work"), pytest.mark.filterwarnings("ignore::ecgzip.EcgzipWarning")]
X = ecg(10, 200)[:, 0]


def through(path, folder, kind, **options):
    """The file that a reader opens, after an encode and a decode."""
    return ecgzip.decode(ecgzip.encode(path, f"{folder}.ecgz", **options).output, folder, format=kind).outputs[-1]


@pytest.mark.parametrize("first", ["wfdb", "edf", "csv"])
@pytest.mark.parametrize("second", ["wfdb", "edf", "csv"])
def test_the_mark_carries_every_step_through_every_format(first, second):
    once = through("208x", "a", first, max_error="50uV", stop=10)
    copied = through(once, "b", second)
    assert ecgzip.open("b.ecgz").lossy and "max error 50uV" in see(copied).text
    twice = see(through(copied, "c", first, algorithm="sapa2", max_error="20uV"))
    assert all(words in twice.text for words in ("beat", "sapa2", "50uV", "20uV"))
    assert "70uV in all" in twice.text or first == "edf"
    assert np.abs(twice.channels[0].values - wfdb.rdrecord("208x", sampto=3600).p_signal[:, 0]).max() <= 0.0701
    assert len(ecgzip.open("c.ecgz").info()["lossy_steps"]) == 2


def test_a_recording_keeps_its_mark():
    again = ecgzip.open(ecgzip.compress(ecgzip.decompress(ecgzip.compress("208x", prd=5))))
    assert again.lossy and all("ecgzip: lossy" in " ".join(block.comments) for _, block in again.blocks())


@pytest.mark.parametrize("kind", ["wfdb", "edf", "csv"])
def test_a_span_claims_a_maximum_error_but_no_average(kind):
    data = ecgzip.compress("208x", prd=5, rms=9, max_error=30)
    assert "PRDN 5%" in see(ecgzip.decode(data, "whole", format="wfdb").outputs[-1]).text
    for path in (
        ecgzip.decode(data, "cut", format=kind, stop=1).outputs[-1],
        through("whole/208x", "later", kind, stop=1),
    ):
        assert "max error 30 ADC units" in (text := see(path).text) and "PRDN" not in text and "RMS" not in text
    assert (
        ecgzip.open(ecgzip.compress("208x", prd=5))
        .read(stop=1)
        .comments[-1]
        .endswith("no error bound for this excerpt")
    )


@pytest.mark.parametrize("transducer", ["", "T" * 80])
@pytest.mark.parametrize("length", [0, 20, 60, 73, 80])
def test_the_mark_cuts_off_no_text_of_an_edf(length, transducer):
    filters = ("HP:0.1Hz LP:75Hz N:50Hz " * 4)[:length].strip()
    path = specimens.edf_by_hand(Path("x.edf"), [{"samples": X, "filter": filters, "transducer": transducer}], 10)
    for step in range(4):
        path = through(path, f"s{step}", "edf", max_error="20uV")
        (signal,) = edfio.read_edf(path).signals
        assert signal.prefiltering.startswith(filters) and signal.transducer_type.startswith(transducer)
        assert b"ecgzip: lossy" in (header := path.read_bytes()[:512]) and (
            "lossy" in signal.prefiltering or length > 73
        )
        assert not step or b"lossy again" in header or b"%d steps" % (step + 1) in header
    (signal,) = ecgzip.open(ecgzip.compress(path)).signals
    assert (signal.prefiltering, signal.transducer) == (filters, transducer)


def test_raw_has_no_room_for_it_and_a_note_says_so():
    assert "ecgzip: lossy, beat, PRDN 5%" in ecgzip.decode(ecgzip.compress("208x", prd=5), "x.raw").notes[-1]


def test_a_rounded_baseline_is_a_step_too():
    path = specimens.edf_by_hand(Path("x.edf"), [{"samples": X, "least": -5, "most": 5}], 10)
    assert "half an ADC unit" in see(through(path, "out", "wfdb", max_error=2)).text


@pytest.fixture
def status():
    codes = np.repeat(np.arange(20) % 2 * np.arange(20), 100)
    signals = [
        {"label": "Status", "units": "Boolean", "samples": codes},
        {"samples": X},
        {"label": "Resp", "samples": X[::-1]},
    ]
    return specimens.edf_by_hand(Path("s.bdf"), signals, 10), codes


@pytest.mark.parametrize(
    "options",
    [{"prd": 5}, {"bandpass": "1-30"}, {"ratio": 5.5}, {"max_error": 3, "bandpass": "1-30"}, {"algorithm": "tp"}],
)
def test_trigger_channels_and_named_ones_are_neither_lossy_nor_filtered(options, status):
    path, codes = status
    first, second, third = edfio.read_bdf(through(path, "out", "edf", keep_lossless="Resp", **options)).signals
    assert (
        np.array_equal(first.digital, codes)
        and np.array_equal(third.digital, X[::-1])
        and not np.array_equal(second.digital, X)
    )
    assert ["lossy" in signal.prefiltering for signal in (first, second, third)] == [False, True, False]
    assert [errors.max_error for errors in ecgzip.open("out.ecgz").check(path)][::2] == [0, 0]
    assert "lossy" not in see(ecgzip.decode("out.ecgz", "codes.csv", channels="Status").outputs[0]).text


def test_a_check_holds_a_kept_channel_to_being_exact():
    data = ecgzip.compress(
        specimens.wfdb16(Path(), "r", np.c_[X, X], names=["a", "b"]), max_error=9, keep_lossless=[1], channels=[1]
    )
    specimens.wfdb16(Path(), "r", np.c_[X, X + 1], names=["a", "b"])
    with pytest.raises(ecgzip.CheckError, match="not within: lossless"):
        ecgzip.open(data).check("r")


def test_rounding_a_table_is_a_lossy_step():
    values = np.sin(np.arange(2000) / 9)
    np.savetxt("f.csv", np.c_[np.arange(2000) / 100, values], delimiter=",", header="time,x (mV)", comments="")
    after = see(through("f.csv", "out", "wfdb", gain=200, max_error="10uV"))
    assert "rounded, max error 2.5uV" in after.text and "12.5uV in all" in after.text
    assert 0.010 < np.abs(after.channels[0].values - values).max() <= 0.0125
    assert ecgzip.open("out.ecgz").check("f.csv")
    with pytest.raises(ecgzip.OutputError, match="only original"):
        ecgzip.decode(ecgzip.encode("f.csv", gain=200).output)


def test_a_gain_that_rounds_nothing_leaves_no_mark():
    np.savetxt("f.csv", X / 200, header="x (mV)", comments="")
    assert not ecgzip.open(ecgzip.compress("f.csv", fs=200, gain=1000)).lossy


def test_adc_units_are_summed_only_while_they_are_the_same():
    once = through("208x", "a", "wfdb", max_error=2, stop=10)
    assert "4 ADC units in all" in see(through(once, "b", "wfdb", max_error=2)).text
    text = see(through(through(once, "c", "csv"), "d", "wfdb", max_error=2)).text
    assert "max error 2 ADC units (at a former scale)" in text and "in all" not in text


def test_each_segment_made_from_a_record_with_long_gaps_is_marked():
    path = specimens.edf_by_hand(Path("long.edf"), [{"samples": X}], 10, [*range(5), *range(90000, 90005)])
    top = wfdb.rdheader(str(through(path, "out", "wfdb", max_error=4).with_suffix("")), rd_segments=True)
    marked = ["ecgzip: lossy" in " ".join(segment.comments) for segment in top.segments if segment and segment.sig_len]
    assert marked == [True, True]


def test_marks_that_only_segments_have_are_all_kept():
    for name, error in (("s1", "20uV"), ("s2", "100uV")):
        specimens.wfdb16(Path(), name, X[:, None])
        ecgzip.decode(ecgzip.compress(name, max_error=error), ".", force=True)
    Path("m.hea").write_text("m/2 1 360 4000\ns1 2000\ns2 2000\n")
    for given in ("m", wfdb.rdrecord("m", m2s=False)):
        text = see(ecgzip.decode(ecgzip.compress(given), "m.csv", force=True).outputs[0]).text
        assert "20uV" in text and "100uV" in text
