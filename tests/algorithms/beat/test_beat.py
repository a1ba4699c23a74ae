import numpy as np
import pytest
from generate import LEADS, beat_times, ecg
from support import TESTDATA, round_trip

import ecgzip
from ecgzip.algorithms.qrs import clustering
from ecgzip.algorithms.qrs.detector import r_peaks

TARGETS = [{"prd": 5}, {"prd": 15}, {"rms": 6}, {"max_error": 20}, {"ratio": 120}]


def payload_bytes(samples, **options):
    return ecgzip.open(ecgzip.compress(samples, fs=360, **options)).info()["payloads"]


@pytest.mark.parametrize("target", TARGETS)
def test_an_odd_beat_a_dropped_beat_and_a_pause_survive(target):
    every = beat_times(240)
    beats = np.delete(every, [120, 200, 201, 202, 203])
    samples = ecg(240, beats=beats, ectopic=(60,))[:, 0].astype(np.int16)
    decoded = round_trip(samples, **target)
    assert r_peaks(decoded, 360) / 360 == pytest.approx(beats, abs=0.08)

    def near(signal, start, stop):
        return signal[round(360 * (start - 0.15)) : round(360 * (stop + 0.3))].astype(float)

    odd = beats[60], beats[60]
    assert np.corrcoef(near(samples, *odd), near(decoded, *odd))[0, 1] > 0.99
    assert np.ptp(near(decoded, *odd)) == pytest.approx(np.ptp(near(samples, *odd)), rel=0.1)
    for silence in ((every[120], every[120]), (every[200], every[203])):  # a beat is about 300 high
        assert np.abs(near(decoded, *silence) - near(samples, *silence)).max() < 30


@pytest.mark.parametrize("prd", [10, 15])
def test_a_long_clean_record_does_not_spend_its_allowance_on_one_beat(prd, monkeypatch):
    """Here the allowance exceeds the energy of many beats; and the detector reports a beat that is not there."""
    every = beat_times(900)
    samples = ecg(900, beats=np.delete(every, 500), ectopic=(300,), noise=0.002)[:, 0]
    monkeypatch.setattr(clustering, "detect_beats", lambda *_: np.rint(360 * every).astype(np.int64))
    assert np.abs(round_trip(samples, prd=prd) - samples).max() < 0.2 * np.ptp(samples[:720])


def test_templates_pay_on_repeating_beats():
    regular = ecg(120, noise=0.003)[:, 0]
    scrambled = np.concatenate([piece[:: (-1) ** n] for n, piece in enumerate(np.array_split(regular, 97))])
    assert payload_bytes(regular, prd=5)["beat"] < 0.6 * payload_bytes(scrambled, prd=5)["beat"]


@pytest.mark.parametrize(("target", "share"), [({"max_error": 25}, 0.75), ({"rms": 10}, 0.75), ({"prd": 5}, 1)])
def test_twelve_leads_together_are_smaller_than_apart(target, share):
    """Under a PRD the gain is small here: aVL is a fourth of II's size, and I and II must be fine enough for it."""
    samples = ecg(10, 360, LEADS, gain=1000)
    apart = sum(sum(payload_bytes(column, **target).values()) for column in samples.T)
    assert payload_bytes(samples, **target)["beat"] < share * apart


@pytest.mark.parametrize("target", [{"max_error": 0}, {"prd": 0.01}, {"ratio": 1.5}])
def test_lossless_is_used_where_it_is_smaller_or_enough(target):
    info = ecgzip.open(ecgzip.compress(TESTDATA / "208x", **target)).info()
    assert list(info["payloads"]) == ["predictive"] and info["channels"][0]["errors"]["max_error"] == 0


def test_the_real_excerpt_compresses_far_better_than_by_vertices():
    beat, sapa = (len(ecgzip.compress(TESTDATA / "208x", algorithm=a, max_error=10)) for a in ("beat", "sapa2"))
    assert beat < 0.4 * sapa


@pytest.mark.parametrize("target", [*TARGETS, {"max_error": 2}, {"prd": 3, "max_error": 8}])
@pytest.mark.parametrize("seconds, leads", [(2, 1), (10, 12), (90, 2)])
def test_best_is_never_larger_than_the_default(seconds, leads, target):
    if "ratio" in target:
        target = {"ratio": 8 if seconds == 2 else 40}
    samples = ecg(seconds, 360, LEADS[:leads], ectopic=(5, 9, 30)).astype(np.int16)
    default, best = (ecgzip.compress(samples, fs=360, effort=effort, **target) for effort in ("default", "best"))
    assert len(best) <= len(default)


def test_best_gains_most_under_a_maximum_error():
    default, best = (ecgzip.compress(TESTDATA / "208x", max_error=10, effort=effort) for effort in ("default", "best"))
    assert len(best) < 0.92 * len(default)
