import bz2
import itertools

import numpy as np
import pytest
from generate import LEADS, ecg
from support import TESTDATA, read

import ecgzip
from ecgzip.algorithms.lossless.efforts import efforts_for, layout_for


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


@pytest.mark.parametrize("count", [1, 2, 63, 64, 65, 1023, 1025, 19_999, 20_000, 46_401, 49_300])
@pytest.mark.parametrize("effort", ["fast", "default", "best"])
def test_any_length_comes_back(count, effort):
    samples = ecg(140, 360, ("I", "II"))[:count]
    assert np.array_equal(ecgzip.decompress(ecgzip.compress(samples, fs=360, effort=effort)).samples, samples)


def test_the_longest_block_has_a_layout_that_a_decoder_takes():
    for count, effort in itertools.product([2**24, 2**24 - 1, 11_000_001, 5_000_003], ["fast", "default", "best"]):
        layout = layout_for(count, 360, efforts_for(effort, count, 1)[0])
        assert (layout.all_strands - 1) * layout.length < count and 64 <= layout.length <= 32768


@pytest.mark.parametrize(("height", "bytes_by_1_0_0"), [(3, 53_617), (30, 55_881)])
def test_a_record_with_mains_hum_is_no_larger_than_the_first_release_made_it(height, bytes_by_1_0_0):
    samples = read(TESTDATA / "208x").channels[0]
    hum = np.rint(height * np.sin(np.arange(len(samples)) * 2 * np.pi * 50 / 360)).astype(np.int32)
    assert size(samples + hum) <= bytes_by_1_0_0


def test_rare_jumps_from_rail_to_rail_do_not_blunt_the_other_samples():
    samples = ecg(120).astype(np.int32)
    jumpy = samples.copy()
    jumpy[5000::9000] = 2**30
    assert size(jumpy) < 1.1 * size(samples)
