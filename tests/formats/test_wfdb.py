import datetime

import numpy as np
import pytest
import specimens
import wfdb
from generate import ecg
from hypothesis import given
from hypothesis import strategies as st
from support import INVALID, errors, names, read, tree

import ecgzip
from ecgzip.formats import sample_bytes

SPECIMENS = [specimens.all_formats, specimens.skewed, specimens.segmented, specimens.flac]
FIELDS = ["sig_len", "fs", "adc_gain", "baseline", "sig_name", "units", "base_time", "base_date", "samps_per_frame"]


def oracle(header, **more):
    return wfdb.rdrecord(str(header.with_suffix("")), smooth_frames=False, **more)


@pytest.fixture
def source(tmp_path):
    (tmp_path / "in").mkdir()
    return tmp_path / "in"


@given(st.sampled_from([f for f in specimens.FORMAT_BITS if f != 8]), st.integers(0, 4000), st.integers(0, 99))
def test_packing_and_unpacking_are_inverse(fmt, count, seed):
    low, high = sample_bytes.valid_range(fmt)
    samples = np.random.default_rng(seed).integers(low, high + 1, count).astype(np.int32)
    samples[::7] = INVALID
    assert np.array_equal(sample_bytes.unpack(fmt, sample_bytes.pack(fmt, samples), count), samples)


@pytest.mark.parametrize("make", SPECIMENS)
@pytest.mark.parametrize("block", [None, 0.13])
def test_lossless_gives_every_file_back(make, block, source, tmp_path):
    ecgzip.decode(ecgzip.compress(make(source), block=block), tmp_path / "out")
    assert tree(tmp_path / "out") == tree(source)


@pytest.mark.parametrize("make", [specimens.skewed, specimens.segmented, specimens.flac])
def test_samples_are_those_of_wfdb(make, source):
    ours = ecgzip.decompress(ecgzip.compress(header := make(source)))
    for signal, samples, theirs in zip(ours.signals, ours.channels, oracle(header).e_p_signal, strict=True):
        np.testing.assert_allclose(signal.physical(samples), theirs)


@pytest.mark.parametrize("fmt", specimens.FORMAT_BITS)
def test_each_format_is_read_as_wfdb_reads_it(fmt, source):
    data = np.random.default_rng(fmt).bytes(1200)
    if fmt in (310, 311):
        data = (np.frombuffer(data, "<u4") & (0xFFFEFFFE if fmt == 310 else 0x3FFFFFFF)).astype("<u4").tobytes()
    (source / "r.dat").write_bytes(data)
    (source / "r.hea").write_text("r 2 100 150\n" + f"r.dat {fmt} 1 0 0 5\n" * 2)
    np.testing.assert_array_equal(read(source / "r").physical, np.stack(oracle(source / "r.hea").e_p_signal, axis=1))


@pytest.mark.parametrize("make", SPECIMENS)
def test_a_lossy_decode_has_the_same_header_facts_right_checksums_and_a_remark(make, source, tmp_path):
    header = make(source)
    ecgzip.decode(ecgzip.compress(header, algorithm="sapa2", max_error=3), tmp_path / "out")
    before, after = read(header), read(decoded := tmp_path / "out" / header.name)
    assert all(errors(x, y)[0] <= 3 for x, y in zip(before.channels, after.channels, strict=True))
    assert after.comments == (*before.comments, "ecgzip: lossy, sapa2, max error 3 ADC units")
    assert all("FLAC signal files are stored as they are" in note for note in ecgzip.encode(decoded).notes)
    if make is not specimens.all_formats:
        assert [getattr(oracle(decoded), key) for key in FIELDS] == [getattr(oracle(header), key) for key in FIELDS]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "latin-1", "utf-16"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_any_header_encoding_and_line_ending(encoding, ending, source, tmp_path):
    header = specimens.wfdb16(source, "r", ecg(1), fields="2/µV 16 0", names=["dérivation II"])
    header.write_bytes(header.read_text(encoding="utf-8").replace("\n", ending).encode(encoding))
    (signal,) = read(header).signals
    assert (signal.name, signal.units, signal.gain) == ("dérivation II", "µV", 2)
    ecgzip.decode(ecgzip.compress(header), tmp_path / "out")
    assert tree(tmp_path / "out") == tree(source)


def test_a_wrong_checksum_is_a_note(source):
    header = specimens.wfdb16(source, "r", [1, 2, 3])
    header.write_text(header.read_text().replace(" 1 6 0", " 1 7 0"))
    assert "checksum is wrong for s0" in ecgzip.encode(header).notes[0]


@pytest.mark.parametrize(
    "text, cause",
    [
        ("r 1 360 51\nr.dat 16\n", r"shorter than r.hea says \(50 of 51"),
        ("r 1 360 50\ngone.dat 16\n", "gone.dat is missing"),
        ("r 2 360 25\nr.dat 16\n", "declares 2 signals, but only 1"),
        ("r 1 360 50\nr.dat 17\n", "unknown signal format 17"),
        ("r 1 0 50\nr.dat 16\n", "sampling rate"),
        ("r 1 360 50\nr.dat 16 lots\n", "line 2: 'lots' is not a valid gain"),
        ("r 999999 360\n", "more than the limit"),
        ("r 1 360 50\n../in/r.dat 16\n", "not a file name inside"),
        ("r 1 360 50\n/dev/zero 16\n", "not a file name inside"),
        ("r/1 1 360 50\n../in/r 50\n", "not in the record's folder"),
        ("r/1 1 360 50\nr 50\n", "segments of its own"),
        ("r/1 1 360 50\nother 50\n", "missing, first other.hea"),
        ("# only a comment\n", "no record line"),
    ],
)
def test_a_bad_record_is_refused_with_its_cause(text, cause, source):
    (source / "r.dat").write_bytes(bytes(100))
    (source / "r.hea").write_text(text)
    with pytest.raises(ecgzip.InputError, match=cause):
        ecgzip.encode(source / "r")
    assert names(source) == ["r.dat", "r.hea"]


def test_annotations_travel_unless_left_out(work):
    assert "holter.atr" in [path.name for path in ecgzip.decode(ecgzip.compress("holter"), "with").outputs]
    ecgzip.decode(ecgzip.compress("holter", annotations=False), "without")
    assert names("without") == ["holter.dat", "holter.hea"]


def test_a_span_moves_the_start_time_and_the_annotations(work):
    header = specimens.wfdb16(work, "late", ecg(30, 250), 250, head="23:59:55 31/12/1999")
    (work / "holter.atr").rename("late.atr")
    ecgzip.decode(ecgzip.compress(header), "out", start=10, stop="20s")
    part, marks, every = wfdb.rdrecord("out/late"), wfdb.rdann("out/late", "atr"), wfdb.rdann("late", "atr")
    assert part.base_datetime == datetime.datetime(2000, 1, 1, 0, 0, 5) and part.sig_len == 2500
    inside = (every.sample >= 2500) & (every.sample < 5000)
    assert marks.sample.tolist() == (every.sample[inside] - 2500).tolist()
    assert marks.symbol == np.array(every.symbol)[inside].tolist()


def test_a_channel_that_is_no_voltage_stays_lossless_under_a_voltage_target(source):
    result = ecgzip.encode(specimens.skewed(source), max_error="50uV")
    assert [error.max_error > 0 for error in result.errors] == [True, True, False]
    assert "kept lossless" in result.notes[0]


@pytest.mark.parametrize("make", SPECIMENS)
def test_any_span_and_channels_are_the_same_samples(make, source):
    whole, archive = read(header := make(source)), ecgzip.open(ecgzip.compress(header, block=0.1))
    first, end = round(0.2 * whole.fs), round(0.48 * whole.fs)
    part = archive.read([1, 0], 0.2, 0.48)
    for number, samples in zip((1, 0), part.channels, strict=True):
        assert np.array_equal(samples, whole.channels[number].reshape(whole.frames, -1)[first:end].ravel())
