import numpy as np
import pytest
from generate import ecg
from scipy import signal
from support import INVALID, round_trip

import ecgzip


def test_it_is_a_zero_phase_butterworth_whatever_the_blocks():
    samples = ecg(60, gain=2000)[:, 0]
    sections = np.vstack([signal.butter(2, hz, kind, fs=360, output="sos") for hz, kind in ((1, "high"), (25, "low"))])
    ours = round_trip(samples, bandpass="1-25")
    assert np.abs(ours - signal.sosfiltfilt(sections, samples))[1500:-1500].max() < 0.51
    assert np.array_equal(ours, round_trip(samples, bandpass=(1, 25), block=7))


def test_the_file_records_it_and_the_promise_refers_to_the_result(work):
    archive = ecgzip.open(ecgzip.compress("holter", bandpass="0.5-40", max_error=4))
    assert archive.info()["input"]["bandpass"] == [0.5, 40] and "band-pass" in archive.read().comments[-1]
    assert [errors.max_error for errors in archive.check("holter")] == [4, 4]
    assert np.flatnonzero(archive.read().channels[1] == INVALID).tolist() == list(range(4000, 4100))


def test_a_band_above_half_the_rate_is_refused():
    with pytest.raises(ecgzip.UsageError, match="below 180 Hz"):
        round_trip(ecg(), bandpass="200-300")
