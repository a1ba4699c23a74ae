import numpy as np
import pytest
from generate import ecg
from support import round_trip

SPAN = slice(30 * 360, 50 * 360)
TIMES = np.arange(20 * 360)
ARTEFACTS = {
    "rail": lambda samples: 2047,
    "lead off": lambda samples: samples[0],
    "noise": lambda samples: samples + np.random.default_rng(0).normal(0, 150, len(samples)),
    "swing": lambda samples: samples + 600 * np.sin(TIMES / 70),
    "offset": lambda samples: samples - 900,
}


def error_elsewhere(samples, span=SPAN, **options):
    error = round_trip(samples, **options) - samples.astype(float)
    return np.sqrt(np.mean(np.delete(error, np.s_[max(0, span.start - 360) : span.stop + 360]) ** 2))


@pytest.mark.parametrize("name", ARTEFACTS)
@pytest.mark.parametrize("target", [{"prd": 5}, {"rms": 3}, {"ratio": 25}, {"prd": 5, "algorithm": "lookahead"}])
def test_an_artefact_raises_the_error_elsewhere_by_at_most_a_half(name, target):
    clean = ecg(180)[:, 0].astype(np.int16)
    spoilt = clean.copy()
    spoilt[SPAN] = ARTEFACTS[name](clean[SPAN])
    assert error_elsewhere(spoilt, **target) <= 1.5 * error_elsewhere(clean, **target)


@pytest.mark.parametrize("target", [{"prd": 5}, {"rms": 3}])
def test_a_lead_that_is_mostly_off_does_not_give_its_allowance_to_the_rest(target):
    clean, span = ecg(100)[:, 0].astype(np.int16), slice(10 * 360, 90 * 360)
    spoilt = clean.copy()
    spoilt[span] = 2047
    assert error_elsewhere(spoilt, span, **target) <= 1.5 * error_elsewhere(clean, span, **target)


def test_a_clean_record_keeps_its_whole_allowance():
    samples = ecg(120, ectopic=(20, 70))[:, 0]
    assert 4.9 < 100 * np.std(round_trip(samples, prd=5) - samples) / np.std(samples) <= 5


def test_under_a_ratio_a_fast_rhythm_is_no_burst_of_noise():
    samples = ecg(180)[:, 0]
    samples[SPAN] = np.rint(300 * np.sin(TIMES / 11 + np.sin(TIMES / 90)) + 60 * np.sin(TIMES / 3.7))
    error = round_trip(samples.astype(np.int16), ratio=25) - samples
    assert np.std(error[SPAN]) < 0.03 * np.std(samples[SPAN])


@pytest.mark.parametrize("name", ["rail", "lead off", "noise", "offset"])
@pytest.mark.parametrize("start", [0, 2.5, 3.5, 5.7])
def test_three_seconds_of_a_ten_second_strip(name, start):
    clean, span = ecg(10)[:, 0].astype(np.int16), slice(round(start * 360), round(start * 360) + 1080)
    spoilt = clean.copy()
    spoilt[span] = ARTEFACTS[name](clean[span])
    assert error_elsewhere(spoilt, span, prd=8) <= 1.5 * error_elsewhere(clean, span, prd=8)
