"""bench --fidelity on records without reference beats, and on channels that a target leaves alone."""

import csv
import io

import numpy as np
import pytest
import wfdb
from generate import LEADS, beat_times, ecg
from support import run, run_json

from ecgzip.bench import amplitudes

pytestmark = pytest.mark.usefixtures("work")


def write(name, samples, names, units, fs=500):
    count = len(names)
    scale = {"fmt": ["16"] * count, "adc_gain": [1000] * count, "baseline": [0] * count}
    wfdb.wrsamp(name, fs, units, names, d_signal=samples, **scale)


@pytest.mark.parametrize("polarity", [1, -1])
def test_each_wave_is_moved_by_what_was_added_to_it(polarity):
    beats = np.arange(1, 9) * 500
    original, decoded = np.zeros((2, 5000), np.int32)
    for offset, height, added in ((-15, -40, 3), (0, 500, -7), (15, -100, 11), (130, -150, 13)):
        original[beats + offset], decoded[beats + offset] = height, height + added
    decoded[beats[:2, None] + np.arange(45, 66)] += 4  # the ST segment of a quarter of the beats
    found = amplitudes.changes(polarity * original, polarity * (decoded + 50), beats, 500, polarity * 2.0)
    assert {wave: (change["count"], change["mean"], change["max"]) for wave, change in found.items()} == {
        "q": (8, 6, 6),
        "r": (8, 14, 14),
        "s": (8, 22, 22),
        "t": (8, 26, 26),
        "st": (8, 2, 8),
    }


def test_without_annotations_the_beats_are_detected_and_every_lead_is_measured():
    write("a", ecg(10, 500, LEADS, gain=1000), LEADS, ["mV"] * 12)
    command = "bench", "a", "--max-error", "0,10uV,50uV", "--fidelity"
    exact, fine, coarse = (result["fidelity"] for result in run_json(*command)["results"])
    assert (exact["beats"], exact["detected_records"]) == (len(beat_times(10)), 1)
    assert all(channel["amplitudes"]["st"]["count"] >= exact["beats"] - 1 for channel in fine["channels"])
    for wave in amplitudes.WAVES:
        assert 0 == exact["amplitudes"][wave]["max"] < fine["amplitudes"][wave]["max"] <= 2 * 10
        assert fine["amplitudes"][wave]["mean"] < coarse["amplitudes"][wave]["mean"]
    assert "1 record(s) have no .atr file" in run("bench", "a", "--fidelity").out


@pytest.mark.parametrize(
    "name, units, options, reason",
    [
        ("ABP", "mmHg", [], "it is not calibrated in volts"),
        ("Status", "mV", [], "it holds codes"),
        ("I", "mV", ["--keep-lossless", "I"], "it holds codes, or --keep-lossless"),
    ],
)
def test_a_channel_that_the_target_left_alone_is_named_and_not_counted(name, units, options, reason):
    write("a", ecg(10, 500, ["I", "II"], gain=1000), [name, "II"], [units, "mV"])
    command = "bench", "a", "--max-error", "25uV", "--fidelity", *options
    (result,) = run_json(*command)["results"]
    found, (spared, lossy) = result["fidelity"], result["fidelity"]["channels"]
    assert spared["not_applied"].startswith(reason) and spared["amplitudes"] is lossy["not_applied"] is None
    assert found["r_error"] is found["max_st_error"] is None
    assert found["amplitudes"]["r"] == pytest.approx(lossy["amplitudes"]["r"]) and found["amplitudes"]["r"]["mean"] > 0
    done = run(*command, "--csv")
    assert f"was not applied to {name}, because {reason}" in done.err
    assert next(csv.DictReader(io.StringIO(done.out)))["target_not_applied_to"] == name


def test_a_target_below_one_adc_unit_is_not_applied():
    assert "less than one ADC unit; that channel" in run("bench", "holter", "--max-error", "1uV", "--fidelity").err


@pytest.mark.parametrize("frames, fs", [(5000, 500), (3, 500), (600, 500), (100, 1)])
def test_a_record_without_beats_has_no_figures(frames, fs):
    write("a", np.zeros((frames, 1), np.int16), ["I"], ["mV"], fs)
    (total,) = run_json("bench", "a", "--max-error", "10uV", "--fidelity")["summary"]
    assert total["fidelity"]["beats"] == 0 and total["fidelity"]["amplitudes"]["r"]["mean"] is None


def test_a_papers_experiment_still_needs_reference_beats():
    assert "needs reference beats" in run("bench", "208x", "--paper", "hargittai", code=1).err
