import bz2

import numpy as np
import pytest
from generate import LEADS, ecg
from support import TESTDATA, read

import ecgzip


def size(samples, **options):
    return len(ecgzip.compress(samples, fs=360, **options))


@pytest.mark.parametrize("effort", ["fast", "default", "best"])
@pytest.mark.parametrize("kind", [np.int8, np.int16, np.int32])
def test_white_noise_grows_by_less_than_one_percent(effort, kind):
    top = np.iinfo(kind).max
    noise = np.random.default_rng(0).integers(-top, top + 1, (100_000, 2), kind)
    assert size(noise, effort=effort) < 1.01 * noise.nbytes


def test_more_effort_is_smaller_on_a_real_record():
    fast, default, best = (len(ecgzip.compress(TESTDATA / "208x", effort=e)) for e in ("fast", "default", "best"))
    assert best <= default < fast < 0.8 * len(bz2.compress(read(TESTDATA / "208x").samples.astype("<i2")))


def test_limb_leads_that_follow_from_two_are_nearly_free():
    assert size(ecg(10, 360, LEADS[:6], gain=1000)) < 1.35 * size(ecg(10, 360, LEADS[:2], gain=1000))


def test_rescaled_samples_cost_little_more_than_the_original_ones():
    assert size(np.rint(ecg(60) * 37.3).astype(np.int16)) < 1.05 * size(ecg(60))


def test_a_flat_hour_is_tiny():
    assert size(np.full(1_296_000, 1024, np.int16)) < 1500
