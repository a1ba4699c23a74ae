"""Every target holds on the decoded samples, whatever the signal."""

import numpy as np
import pytest
import specimens
from generate import ecg
from hypothesis import given
from hypothesis import strategies as st
from support import TESTDATA, errors, round_trip, signals, tables

import ecgzip
from ecgzip.algorithms.papers import sapa
from ecgzip.algorithms.table import ALGORITHMS

BOUNDS = st.sampled_from([0, 1, 2, 5, 10, 255, 70_000, 2**33])
PRDS = st.sampled_from([0, 0.01, 0.5, 2, 5, 30, 100])
SLACK = 1 + 1e-12  # of this file's own floating-point sums


@pytest.mark.parametrize("name", [row.name for row in ALGORITHMS.values() if "max-error" in row.targets])
@given(samples=signals(gaps=True), bound=BOUNDS, keys=st.sampled_from(["", ":pack=entropy", ":time-bits=2"]))
def test_no_sample_is_off_by_more_than_the_maximum(name, samples, bound, keys):
    algorithm = name + keys * ALGORITHMS[name].vertices
    assert errors(samples, round_trip(samples, algorithm=algorithm, max_error=bound))[0] <= bound


@pytest.mark.parametrize("name", ["beat", "spline", "lookahead", "lookahead:distance=perpendicular,pack=entropy"])
@given(samples=signals(900, gaps=True), prd=PRDS)
def test_prdn_holds(name, samples, prd):
    assert errors(samples, round_trip(samples, algorithm=name, prd=prd))[2] <= prd * SLACK


@given(tables(3000), st.none() | BOUNDS, st.none() | BOUNDS, PRDS | st.none(), st.sampled_from([2, 100]))
def test_combined_targets_hold_on_every_channel_and_block(table, bound, rms, prd, seconds):
    decoded = round_trip(table, max_error=bound, rms=rms, prd=prd, block=seconds)
    for start in range(0, len(table), 360 * seconds):
        for x, y in zip(table[start:][: 360 * seconds].T, decoded[start:][: 360 * seconds].T, strict=True):
            for found, target in zip(errors(x, y), (bound, rms, prd), strict=True):
                assert target is None or found <= target * SLACK


@given(tables(3000), st.sampled_from(["fast", "default", "best"]), st.sampled_from([1, 100, 360, 8000]))
def test_lossless_is_exact(table, effort, fs):
    assert np.array_equal(round_trip(table, fs, effort=effort), table)


UNBOUNDED = [
    "tp:factor=8",
    "etp:factor=50",
    "rmpp:epsilon=3",
    "rmpp-ls:epsilon=3",
    "aztec:epsilon=5",
    "curvature",
    "dlt",
]


@pytest.mark.parametrize("name", [*UNBOUNDED, "spline:coefficients=12", "lookahead:perpendicular-prd=2"])
@given(samples=signals(700, gaps=True))
def test_a_method_without_a_bound_keeps_the_gaps_and_reports_its_true_error(name, samples):
    data = ecgzip.compress(samples, fs=360, algorithm=name)
    stated = ecgzip.open(data).info()["channels"][0]["errors"]["max_error"]
    assert stated == errors(samples, ecgzip.decompress(data).channels[0])[0]


@pytest.mark.parametrize("name, ratio", [("lookahead", 10), ("lookahead:pack=entropy", 15), ("beat", 10), ("beat", 60)])
@pytest.mark.parametrize("block", [None, "70s"])
def test_a_ratio_is_reached_and_not_wasted(name, ratio, block):
    size = len(ecgzip.compress(TESTDATA / "208x", algorithm=name, ratio=ratio, block=block))
    assert ratio <= 108_000 * 11 / 8 / size <= ratio * (1.15 if block else 1.05)


def test_a_ratio_out_of_reach_is_refused():
    with pytest.raises(ecgzip.UsageError, match="reaches a ratio of only"):
        ecgzip.compress(TESTDATA / "208x", algorithm="lookahead", ratio=30)


def test_a_result_that_breaks_its_promise_is_never_put_in_place(tmp_path, monkeypatch):
    monkeypatch.setattr(sapa, "centerline", lambda task: sapa.centerline_polyline(task.lead.samples, 30, 32))
    with pytest.raises(ecgzip.OutputError, match="failed its own check"):
        ecgzip.encode(ecg(), tmp_path / "x.ecgz", fs=360, algorithm="sapa2", max_error=5)
    assert not list(tmp_path.iterdir())


def test_no_sample_leaves_its_format_or_becomes_invalid():
    samples = np.clip(ecg(gain=90_000), -32767, 32767).astype(np.int16)
    for options in ({"rms": 2000}, {"algorithm": "spline", "max_error": 3000}, {"algorithm": "dlt"}):
        decoded = round_trip(samples, **options)
        assert decoded.min() >= -32768 and decoded.max() <= 32767


@pytest.mark.parametrize("name", ["EventMarker", "TriggerIn", "TRG", "STI 014", "DigitalEvents", "Event_1"])
def test_a_channel_of_codes_is_known_however_its_name_is_spelt(name, tmp_path):
    pulses = np.where(np.arange(3600) % 30, 0, np.random.default_rng(0).integers(1, 9, 3600))
    path = specimens.wfdb16(tmp_path, "t", np.c_[pulses, pulses], names=[name, "Interstim"])
    codes, other = ecgzip.decompress(ecgzip.compress(path, max_error=10)).samples.T
    assert np.array_equal(codes, pulses) and not np.array_equal(other, pulses)
