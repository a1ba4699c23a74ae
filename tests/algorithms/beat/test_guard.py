import numpy as np
import pytest
from generate import beat_times, ecg
from support import round_trip
from waves import bump, triangle, worst_shares

import ecgzip
from ecgzip.algorithms.beat.prediction.model import BlockModel

# In ADC units of 5 µV, at 360 Hz.
SHAPES = {
    "pacing spike": 70 * bump(1),
    "small negative spike": -36 * bump(1),
    "square pulse": 40 * np.ones(3),
    "notch": 38 * triangle(9),
    "P wave": 32 * bump(36),
    "inverted P wave": -34 * bump(28),
    "T wave": 36 * bump(70),
}


def clean(seconds, fs=360, seed=0):
    return ecg(seconds, fs, seed=seed)[:, 0], np.rint(beat_times(seconds, seed) * fs).astype(int)


def assert_faithful(invented, kept, height):
    assert height >= 5 and invented <= 1 / 3 and kept >= 1 / 2


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize("target", [{"rms": 5}, {"prd": 8}, {"rms": 5, "max_error": 60}, {"ratio": 70}])
def test_a_wave_is_neither_invented_nor_erased(name, target):
    shape = SHAPES[name]
    assert_faithful(*worst_shares(*clean(180), shape, 0.07 if len(shape) < 10 else 0.2, **target))


@pytest.mark.parametrize("effort", ["fast", "best"])
@pytest.mark.parametrize("name", ["pacing spike", "P wave"])
def test_every_effort_is_guarded(name, effort):
    assert_faithful(*worst_shares(*clean(120, seed=1), SHAPES[name], 0.16, rms=5, effort=effort))


@pytest.mark.parametrize("seconds, fs", [(12, 500), (60, 128), (60, 1000)])
@pytest.mark.parametrize("width", [0, 0.02, 0.1])
def test_at_other_rates_and_with_few_beats(seconds, fs, width):
    shape = 40 * bump(max(1, round(width * fs)))
    assert_faithful(*worst_shares(*clean(seconds, fs, seed=2), shape, 0.1 + width, fs, rms=5))


@pytest.mark.parametrize("jitter", [1, 2])
def test_a_spike_whose_time_varies_is_not_painted_where_it_failed(jitter):
    samples, peaks = clean(180)
    peaks += np.random.default_rng(3).integers(-jitter, jitter + 1, len(peaks))
    assert_faithful(*worst_shares(samples, peaks, 60 * bump(1), 0.1, rms=5))


def test_without_the_guard_such_waves_would_be_invented_and_erased(monkeypatch):
    monkeypatch.setattr(BlockModel, "guard", lambda *_: None)
    invented, kept, _ = worst_shares(*clean(180), SHAPES["notch"], 0.07, rms=5)
    assert invented > 1 / 2 > kept


def test_one_leads_wave_is_not_painted_into_another():
    first, peaks = clean(60)
    second, spikes = first + np.random.default_rng(4).integers(-1, 2, len(first)), peaks[5::9] + 170
    first[spikes] += 45
    table = np.stack([first, second], axis=1)
    decoded = ecgzip.decompress(ecgzip.compress(table, fs=360, rms=5)).samples
    assert np.abs(decoded - table)[spikes].max() <= 25


def test_a_lone_wave_survives_where_there_are_no_beats():
    samples = np.rint(np.random.default_rng(5).normal(0, 2, 20_000) + 80 * np.sin(np.arange(20_000) / 300))
    spikes = np.array([0, 4000, 9001, 19_999])
    samples[spikes] += 60
    assert np.abs(round_trip(samples.astype(np.int16), rms=5) - samples)[spikes].max() <= 30


def test_a_ratio_that_cannot_pay_for_the_guard_is_still_met():
    samples, _ = clean(120)
    spikes = np.random.default_rng(6).integers(0, len(samples), 600)
    samples[spikes] += 150
    data = ecgzip.compress(samples.astype(np.int16), fs=360, ratio=130)
    assert len(data) <= 2 * len(samples) / 130


@pytest.mark.parametrize("height", [4, 8, 20])
def test_on_a_flat_line_even_a_wave_below_the_target_stands_out(height):
    samples, spikes = np.zeros(20_000, np.int16), np.arange(1000, 20_000, 3000)
    samples[spikes] = height
    assert round_trip(samples, rms=5)[spikes].min() >= height / 2
