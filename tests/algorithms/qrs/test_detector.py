import numpy as np
import pytest
from generate import beat_times, ecg
from support import errors, round_trip

from ecgzip.algorithms.qrs import clustering, detector
from ecgzip.algorithms.qrs.detector import r_peaks


@pytest.mark.parametrize("fs", [100, 128, 250, 360, 500, 1000])
@pytest.mark.parametrize("polarity", [1, -1])
def test_it_finds_each_beat_at_any_rate_and_polarity(fs, polarity):
    samples = polarity * ecg(40, fs, noise=0.02, ectopic=(9, 30))[:, 0]
    assert r_peaks(samples, fs) / fs == pytest.approx(beat_times(40), abs=0.03)


def test_a_flat_signal_has_no_beats():
    assert not len(r_peaks(np.full(5000, 7, np.int32), 360))


@pytest.mark.parametrize("every", [1, 3, 41, 5000])
@pytest.mark.parametrize(
    "options", [{}, {"prd": 4}, {"algorithm": "spline", "prd": 4}, {"algorithm": "lookahead", "prd": 4}]
)
def test_wrong_beats_cost_size_but_never_the_promise(every, options, monkeypatch):
    for module in (detector, clustering):
        monkeypatch.setattr(module, "detect_beats", lambda channels, rate: np.arange(0, len(channels[0]), every))
    samples = ecg(20)[:, 0]
    assert errors(samples, round_trip(samples, **options))[2] <= options.get("prd", 0)
