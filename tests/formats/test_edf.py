import io

import edfio
import numpy as np
import pytest
import specimens
from support import read

import ecgzip

READERS = {False: edfio.read_edf, True: edfio.read_bdf}


@pytest.mark.parametrize("wide", [False, True])
def test_lossless_is_byte_exact_from_a_file_and_from_a_stream(wide, tmp_path):
    path = specimens.edf(tmp_path, wide)
    path.write_bytes(original := path.read_bytes() + b"spare")
    for data in (ecgzip.compress(path, block=0.7), ecgzip.compress(io.BytesIO(original), format="edf")):
        ecgzip.decode(data, back := io.BytesIO())
        assert back.getvalue() == original


@pytest.mark.parametrize("wide", [False, True])
def test_samples_and_scales_are_those_of_edfio(wide, tmp_path):
    ours, theirs = read(path := specimens.edf(tmp_path, wide)), READERS[wide](path)
    for signal, samples, other in zip(ours.signals, ours.channels, theirs.signals, strict=True):
        assert (signal.name, signal.per_frame * ours.fs) == (other.label, other.sampling_frequency)
        assert np.array_equal(samples, other.digital)
        assert signal.physical(samples) == pytest.approx(other.data, abs=1e-6)


@pytest.mark.parametrize("wide", [False, True])
def test_a_lossy_decode_keeps_annotations_and_other_signals_exact(wide, tmp_path):
    before = READERS[wide](path := specimens.edf(tmp_path, wide))
    with pytest.warns(ecgzip.EcgzipWarning, match="SpO2"):
        (output,) = ecgzip.decode(ecgzip.compress(path, max_error="30uV"), tmp_path / "out").outputs
    after = READERS[wide](output)
    assert after.annotations == before.annotations and "lossy" in after.signals[0].prefiltering
    assert 0 < np.abs(after.signals[0].data - before.signals[0].data).max() <= 0.030
    assert np.array_equal(after.signals[1].digital, before.signals[1].digital)


def test_a_wfdb_record_becomes_edf(work):
    ecgzip.decode(ecgzip.compress("208x"), "x.edf")
    (signal,) = edfio.read_edf("x.edf").signals
    assert signal.sampling_frequency == 360 and signal.data == pytest.approx(read("208x").physical[:, 0], abs=1e-6)


def test_invalid_samples_cannot_become_edf(work):
    with pytest.raises(ecgzip.OutputError, match="invalid samples, which EDF cannot mark"):
        ecgzip.decode(ecgzip.compress("holter"), "x.edf")
    assert not (work / "x.edf").exists()


@pytest.mark.parametrize(
    "keep, cause", [(100, "does not begin like"), (300, "inside its header"), (-1, "shorter than")]
)
def test_a_short_file_is_refused(keep, cause, tmp_path):
    path = specimens.edf(tmp_path)
    path.write_bytes(path.read_bytes()[:keep])
    with pytest.raises(ecgzip.InputError, match=cause):
        ecgzip.compress(path)


@pytest.mark.parametrize("kind, cause", [("raw", "differ in rate"), ("csv", "differ in rate")])
def test_a_format_that_cannot_hold_a_record_says_why(kind, cause, tmp_path):
    data = ecgzip.compress(specimens.edf(tmp_path))
    with pytest.raises(ecgzip.OutputError, match=cause):
        ecgzip.decode(data, io.BytesIO(), format=kind)
    assert ecgzip.decode(data, tmp_path / "one", format=kind, channels="ECG").outputs[0].stat().st_size >= 1600
