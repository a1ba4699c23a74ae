"""The wfdb package's own records, in and out."""

from pathlib import Path

import numpy as np
import pytest
import specimens
import wfdb
from generate import LEADS, ecg

import ecgzip

pytestmark = pytest.mark.usefixtures("work")


def written_again(record):
    """By both ways out: as files of ours, and as files of wfdb's."""
    ecgzip.decode(data := ecgzip.compress(record), "ours")
    Path("theirs").mkdir()
    ecgzip.decompress(data).to_wfdb().wrsamp(write_dir="theirs")
    return [wfdb.rdrecord(f"{folder}/{record.record_name}").p_signal for folder in ("ours", "theirs")]


@pytest.mark.parametrize("physical", [False, True])
def test_more_flac_signals_than_one_file_holds(physical):
    scale = {"adc_gain": [200] * 12, "baseline": [0] * 12}
    wfdb.wrsamp("r", 250, ["mV"] * 12, list(LEADS), d_signal=ecg(2, 250, LEADS), fmt=["516"] * 12, **scale)
    assert all(
        np.array_equal(back, wfdb.rdrecord("r").p_signal)
        for back in written_again(wfdb.rdrecord("r", physical=physical))
    )


@pytest.mark.parametrize("physical", [False, True])
def test_a_negative_gain(physical):
    specimens.wfdb16(Path(), "r", [1, -32768, 32767, -32767], fields="-200(5) 16 0")
    record = wfdb.rdrecord("r", physical=physical)
    for back in (ecgzip.Recording.from_wfdb(record).physical, *written_again(record)):
        np.testing.assert_array_equal(back, wfdb.rdrecord("r").p_signal)


@pytest.mark.parametrize("gain", [200, 300])
@pytest.mark.parametrize("options", [{}, {"physical": False}, {"sampfrom": 100, "sampto": 400}, {"channels": [1]}])
def test_a_multirecord(gain, options):
    specimens.segmented(Path())
    specimens.wfdb16(Path(), "stay_2", ecg(1, 125, ("V5",), seed=3), 125, f"{gain}(7) 16 0", names=["V5"])
    multi, wanted = wfdb.rdrecord("stay", m2s=False, **options), wfdb.rdrecord("stay", **options | {"physical": True})
    recording = ecgzip.Recording.from_wfdb(multi)
    np.testing.assert_allclose(recording.physical, wanted.p_signal, rtol=1e-12)
    assert [signal.name for signal in recording.signals] == wanted.sig_name
    ecgzip.decode(ecgzip.compress(multi), "out")
    np.testing.assert_array_equal(wfdb.rdrecord("out/stay").p_signal, wanted.p_signal)
