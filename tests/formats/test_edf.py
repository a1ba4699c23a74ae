import io

import edfio
import numpy as np
import pytest
import specimens
import wfdb
from generate import ecg
from support import Pipe, read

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
    "keep, cause", [(100, "does not begin like"), (300, "inside its header"), (1100, "shorter than")]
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


X = ecg(10, 360)[:, 0]
EMPTY = {"samples": [], "label": "EDF Annotations"}
BENT = {
    "more data records than it says": ({"declared": 8}, "longer than its header says"),
    "fewer": ({"declared": 12}, "shorter than its header says"),
    "a date for a version": ({"version": "20160817"}, "unknown version"),
    "a count with bytes after a zero": ({"rows": "1\0ab"}, "malformed count"),
    "no duration": ({"duration": 0}, "no duration"),
}


@pytest.mark.parametrize("name", [*BENT, "an empty annotation signal", "an empty signal", "half a data record"])
def test_what_mne_reads_is_read_with_a_note_and_given_back(name, tmp_path):
    fields, note = BENT.get(name, ({}, "byte(s) after" if "half" in name else "empty signal"))
    more = [EMPTY] if "annotation" in name else [EMPTY | {"label": "unused"}] if "empty" in name else []
    path = specimens.edf_by_hand(tmp_path / "x.edf", [*more, {"samples": X}], 10, **fields)
    path.write_bytes(original := path.read_bytes() + bytes(100 * ("half" in name)))
    for given in (path, Pipe(original)):
        assert note in " ".join(ecgzip.encode(given, stream := io.BytesIO(), format="edf").notes)
        assert np.array_equal(ecgzip.decompress(stream.getvalue()).samples[:, 0], X)
        ecgzip.decode(stream.getvalue(), back := io.BytesIO())
        assert back.getvalue() == original

    result = ecgzip.encode(path, tmp_path / "lossy.ecgz", max_error=5)
    (lossy,) = ecgzip.decode(result.output, tmp_path / "out").outputs
    assert result.samples == 3600 and note in " ".join(result.notes) and lossy.read_bytes()[236:244] == b"10      "
    assert np.abs(np.frombuffer(lossy.read_bytes()[-7200:], "<i2") - X).max() <= 5


def test_samples_outside_the_declared_range_survive_a_span(tmp_path):
    signal = {"samples": X, "low": -10, "high": 10, "least": -0.05, "most": 0.05}
    ecgzip.decode(
        ecgzip.compress(specimens.edf_by_hand(tmp_path / "x.edf", [signal], 10)), tmp_path / "y.edf", start=1, stop=3
    )
    assert edfio.read_edf(tmp_path / "y.edf").signals[0].data == pytest.approx(X[360:1080] / 200)


@pytest.mark.parametrize("units, symbol", [("microvolts", "uV"), ("µV", "uV"), ("Millivolt", "mV"), ("mmHg", "mmHg")])
def test_a_unit_is_written_as_readers_know_it(units, symbol, tmp_path):
    (tmp_path / "x.csv").write_text(
        f"time (s),ECG ({units})\n" + "".join(f"{n / 100},{n}\n" for n in range(200)), "utf-8"
    )
    ecgzip.decode(ecgzip.compress(tmp_path / "x.csv"), tmp_path / "x.edf")
    (signal,) = edfio.read_edf(tmp_path / "x.edf").signals
    assert signal.physical_dimension == symbol and signal.data == pytest.approx(np.arange(200))


def test_a_valid_lowest_sample_does_not_turn_invalid_in_raw(tmp_path):
    signal = {"samples": [5, -32768], "low": -32768, "high": 32767, "least": -32768, "most": 32767}
    data = ecgzip.compress(specimens.edf_by_hand(tmp_path / "x.edf", [signal], 1))
    with pytest.raises(ecgzip.OutputError, match="valid -32768"):
        ecgzip.decode(data, tmp_path / "x.raw")
    ecgzip.decode(data, tmp_path / "out", format="wfdb")
    assert wfdb.rdrecord(tmp_path / "out/x").p_signal[:, 0].tolist() == [5, -32768]


@pytest.mark.parametrize("field", range(4))
def test_a_range_that_is_no_number_leaves_a_signal_uncalibrated(field, tmp_path):
    path = specimens.edf_by_hand(tmp_path / "x.edf", [{"samples": X}], 10)
    data, at = path.read_bytes(), 256 + 104 + 8 * field
    path.write_bytes(original := data[:at] + [b"NaN", b"-inf"][field % 2].ljust(8) + data[at + 8 :])
    assert "scale that is no number" in ecgzip.encode(path, packed := io.BytesIO()).notes[0]
    ecgzip.decode(packed.getvalue(), back := io.BytesIO())
    found = ecgzip.decompress(packed.getvalue())
    assert back.getvalue() == original and not found.signals[0].gain and np.array_equal(found.samples[:, 0], X)
