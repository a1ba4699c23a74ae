"""DICOM, MUSE, aECG and ISHNE. Expected values are those that the files were written from, or pydicom's."""

import base64
import io
import zlib
from pathlib import Path

import edfio
import hospital_by_hand as made
import numpy as np
import pydicom
import pytest
import specimens
import wfdb
from hospital_by_hand import EIGHT, NAME, START, aecg, base64_lines, dicom, digit_lines, group, ishne, muse
from support import Pipe, names, run, run_json, tree

import ecgzip

pytestmark = pytest.mark.filterwarnings("ignore::ecgzip.EcgzipWarning")

TABLE = made.rhythm()
MILLIVOLTS = {"dicom": 0.0025, "muse": 0.00488, "aecg": 0.0025, "ishne": 0.0025}
PLAIN = {"dicom": dicom(TABLE), "muse": muse(TABLE), "aecg": aecg(TABLE), "ishne": ishne(TABLE)}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def through(data, **options):
    """The archive and the notes, once the file has come back."""
    Path("file").write_bytes(data)
    notes = ecgzip.encode("file", packed := io.BytesIO(), **options).notes
    ecgzip.decode(packed.getvalue(), back := io.BytesIO())
    assert back.getvalue() == data
    return ecgzip.open(packed.getvalue()), " ".join(notes)


def one_line(data):
    return base64.b64encode(data).decode()


def joined_by(gap, form="{}"):
    return lambda numbers: gap.join(map(form.format, numbers))


ENCODINGS = ["utf-8-sig", "latin-1", "utf-16-le", "utf-16-be", "utf-16-le!", "utf-16-be!", "windows-1252", "shift_jis"]
REBUILT = {
    **PLAIN,
    **{f"muse {encoding}": muse(TABLE, encoding=encoding, line_end="\r\n") for encoding in ENCODINGS},
    **{f"aecg {encoding}": aecg(TABLE, encoding=encoding, line_end="\r\n") for encoding in ENCODINGS},
    **{f"muse lines of {width}": muse(TABLE, base64_lines(width, "\t ")) for width in (1, 7, 64, 68, 5000)},
    "muse one line": muse(TABLE, one_line),
    "muse references": muse(TABLE, base64_lines(76, end="&#xD;\n")),
    "muse CDATA": muse(TABLE, lambda data: f"<![CDATA[{one_line(data)}]]>"),
    "muse no median": muse(TABLE, median=False),
    "muse 32 bits": muse(TABLE, LeadSampleSize=4),
    "muse inner DTD": muse(TABLE, doctype="[<!ELEMENT RestingECG ANY> <!-- ] > -->]"),
    "muse controls": b"\n " + muse(TABLE).replace(b"4711", b"47\x01\x0011") + b"\0\0",
    "aecg one line": aecg(TABLE, spell=joined_by(" ")),
    "aecg a line each": aecg(TABLE, spell=joined_by("\n      ")),
    "aecg tabs": aecg(TABLE, spell=digit_lines(33, "\t\t"), line_end="\r"),
    "aecg padded": aecg(TABLE, spell=joined_by("", "{:6}")),
    "aecg no median": aecg(TABLE, median=False),
    "aecg relative": aecg(TABLE, head='value="0" unit="s"', increment='value="2" unit="ms"'),
    "aecg volts": aecg(TABLE, scale='value="2.5E-6" unit="V"'),
    "aecg prefix": aecg(TABLE).replace(b"<digits", b"<v3:digits").replace(b"</digits", b"</v3:digits"),
    "dicom implicit": dicom(TABLE, made.IMPLICIT),
    "dicom big-endian": dicom(TABLE, made.BIG_ENDIAN),
    "dicom bare": dicom(TABLE, preamble=False),
    "dicom no median": dicom(TABLE, median=False),
    "dicom median first": dicom(groups=[group(TABLE[:300], "MEDIAN BEAT"), group(TABLE)]),
    "dicom no labels": dicom(groups=[group(table, MultiplexGroupLabel="") for table in (TABLE[:300], TABLE)]),
    "dicom derived": dicom(groups=[group(TABLE, "Streifen"), group(TABLE[:300], "Mittelwert")]),
    "dicom filtered too": dicom(groups=[group(TABLE // 2, "FILTERED"), group(TABLE)]),
    "dicom date alone": dicom(
        TABLE, fields={"AcquisitionDateTime": "20210304", "ContentDate": "20210304", "ContentTime": "050607"}
    ),
    "muse other case": muse(TABLE).replace(b"WaveFormData", b"WaveformData"),
    "muse other dates": muse(TABLE).replace(b"03-04-2021", b"4-Mar-2021").replace(b"05:06:07", b"5:06:07 AM"),
    "aecg a series a lead": aecg(
        TABLE,
        sets="</series></component><component><series>".join(
            made.sequence_set(TABLE[:, n : n + 1], EIGHT[n:]) for n in range(8)
        ),
    ),
    "dicom 32 bits": dicom(TABLE, kind="<i4"),
    "dicom SCP's codes": dicom(TABLE, scheme="5.6.3-9-"),
    "dicom content time": dicom(
        TABLE, fields={"AcquisitionDateTime": "", "ContentDate": "20210304", "ContentTime": "050607"}
    ),
    "ishne text": ishne(TABLE, text=b"odd length."),
    "ishne all leads counted": ishne(TABLE, TABLE.size),
}
KEPT_AS_IT_IS = {
    "muse padded lines": muse(
        TABLE, lambda data: "\n".join(one_line(data[at : at + 50]) for at in range(0, len(data), 50))
    ),
    "muse comment": muse(TABLE, base64_lines(800, end="<!-- more -->")),
    "aecg signs": aecg(TABLE, spell=joined_by(" ", "{:+05}")),
    "dicom deflated": dicom(TABLE, made.DEFLATED),
}


@pytest.mark.parametrize("name", [*REBUILT, *KEPT_AS_IT_IS])
def test_every_spelling_comes_back_and_gives_the_same_record(name):
    kind = name.split()[0]
    archive, notes = through((REBUILT | KEPT_AS_IT_IS)[name])
    recording, info = archive.read(), archive.info()
    assert (info["kind"], info["start"], archive.fs, notes) == (kind, START, 500, "")
    assert [(signal.name, signal.units) for signal in archive.signals] == [(lead, "mV") for lead in EIGHT]
    assert np.allclose(recording.physical, TABLE * MILLIVOLTS[kind], rtol=1e-13, atol=0)
    assert name in KEPT_AS_IT_IS or info["bytes"]["other_files"] < 4500 + 3000 * ("padded" in name)


def test_median_beats_are_coded_as_signals():
    with_it, without = (through(muse(TABLE, median=has_median))[0].info()["size"] for has_median in (True, False))
    assert with_it - without < 0.6 * len(zlib.compress((TABLE[100:400] // 2).T.tobytes(), 9))


@pytest.mark.parametrize(
    "more",
    [
        {"channel": {"ChannelSensitivity": "-4.88", "ChannelSensitivityCorrectionFactor": "0.98"}},
        {"channel": {"ChannelBaseline": "-31.5"}},
        {"channel": {"ChannelBaseline": "-5120", "ChannelSensitivityCorrectionFactor": None}, "kind": "<u2"},
        {"kind": "<u1"},
        {"kind": "<i1"},
    ],
)
def test_dicom_values_are_pydicoms(more):
    data = dicom(TABLE[:999, :3] // 4 + 100 * ("u" in more.get("kind", "")), **more)
    expected = pydicom.dcmread(io.BytesIO(data)).waveform_array(0) / 1000
    assert np.allclose(through(data)[0].read().physical, expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("kind, padding, shift", [("<i2", -32768, 0), ("<i2", 77, 0), ("<u2", 65535, 2000)])
def test_dicom_padding_is_invalid(kind, padding, shift):
    table = TABLE.astype(np.int32) + shift
    table[5:9, 1] = padding
    values = through(dicom(table, kind=kind, padding=padding))[0].read().physical
    assert np.array_equal(np.isnan(values), table == padding)


def test_a_padding_value_of_zero_spares_true_zeros():
    table = TABLE.copy()
    table[400:, 2] = 0
    archive, notes = through(dicom(table, padding=0))
    invalid = np.isnan(archive.read().physical)
    assert (TABLE == 0).sum() > 50 and invalid[400:, 2].all() and invalid.sum() < 605 and "padding" in notes


def test_dicom_times_count():
    late = group(TABLE, MultiplexGroupTimeOffset="1500")
    late.ChannelDefinitionSequence[1].ChannelSampleSkew = "2"
    archive, _ = through(dicom(groups=[late], fields={"TimezoneOffsetFromUTC": "-0330"}))
    assert archive.info()["start"] == "2021-03-04 05:06:08.500000-03:30" and archive.frames == 1002
    samples = archive.read().samples
    assert np.array_equal(samples[:-2, 0], TABLE[:, 0]) and np.array_equal(samples[2:, 1], TABLE[:, 1])


def test_an_aecg_origin_is_added_in_its_own_unit():
    archive, _ = through(aecg(TABLE, origin='value="0.3" unit="mV"', scale='value="-5" unit="uV"'))
    assert np.allclose(archive.read().physical, 0.3 - 0.005 * TABLE, rtol=0, atol=1e-12)


def test_leads_that_were_recorded_in_turn_lie_at_their_times():
    sets = made.sequence_set(TABLE[:400, :2]) + made.sequence_set(
        TABLE[400:, 1:3], ["II", "AVR"], head='value="0.8" unit="s"'
    )
    archive, notes = through(aecg(TABLE, sets=sets + made.sequence_set(TABLE[:9], increment='value="1" unit="s"')))
    expected = TABLE[:, :3] * 0.0025
    expected[400:, 0] = expected[:400, 2] = np.nan
    assert [signal.name for signal in archive.signals] == ["I", "II", "aVR"] and "8 further lead" in notes
    assert np.allclose(archive.read().physical, expected, equal_nan=True)


def test_an_ishne_lead_fault_is_invalid():
    table = TABLE.copy()
    table[7:70, 3] = -32768
    assert np.array_equal(np.isnan(through(ishne(table))[0].read().physical), table == -32768)


@pytest.mark.parametrize(
    "data, frames, note",
    [
        (ishne(TABLE, 86_400_000), 1000, "shorter than its header says: 1,000 frames, not 86,400,000"),
        (ishne(TABLE, 10), 1000, "longer than its header says"),
        (ishne(TABLE)[:-3], 999, "13 byte(s) into a frame"),
        (ishne(TABLE, text=b"abc", offset=522), 1000, "byte 525 is taken"),
        (ishne(TABLE).replace(b"First", b"Other"), 1000, "checksum is wrong"),
        (muse(TABLE, LeadSampleCountTotal=5000), 1000, "5000 samples, but holds 1000"),
        (muse(TABLE, LeadDataCRC32=1), 1000, "checksum is wrong for I"),
        (muse(TABLE, FirstSampleBaseline=3), 1000, "FirstSampleBaseline is not 0"),
        (muse(TABLE, LeadOff="TRUE"), 1000, "I was off"),
        (muse(TABLE, LeadAmplitudeUnitsPerBit=""), 1000, "not calibrated"),
        (muse(TABLE).replace(b"03-04-2021", b"03.04.21"), 1000, "cannot be read, and is left out of its start"),
        (muse([TABLE[:, 0], TABLE[:0, 1]], median=False), 1000, "no samples of II"),
        (ishne(TABLE, nanovolts=-9), 1000, "not calibrated"),
        (dicom(groups=[group(TABLE), group(TABLE // 2)]), 1000, "8 further lead"),
        (muse([TABLE[:, 0], TABLE[:600, 1]]), 1000, ""),
        (muse(TABLE).replace(b">Rhythm<", b">Median<"), 1000, "no rhythm"),
        (PLAIN["dicom"][:-999], 1000, "its waveform 2 cannot be read"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_oddity_gets_a_note(data, frames, note):
    archive, notes = through(data)
    assert archive.frames == frames and note in notes and np.array_equal(archive.read().channels[0], TABLE[:frames, 0])


LAUGHS = "[" + '<!ENTITY a0 "ha">' + "".join(f'<!ENTITY a{n + 1} "{f"&a{n};" * 10}">' for n in range(12)) + "]"


@pytest.mark.parametrize(
    "data, cause",
    [
        (muse(TABLE, doctype=LAUGHS).replace(b"4711", b"&a12;"), "declares an XML entity"),
        (muse(TABLE, doctype='[<!ENTITY x SYSTEM "secret.txt">]'), "declares an XML entity"),
        (b"<RestingECG>" + b"<a>" * 5000, "100 levels"),
        (PLAIN["muse"][:9000], "cut short, inside <WaveFormData>"),
        (aecg(TABLE, "utf-16-le")[:9001], "cut short"),
        (PLAIN["aecg"].replace(b"</series>", b"</serie>"), "not well-formed"),
        (muse(TABLE, lambda data: "!" + one_line(data)), "lead I cannot be read: it is not base64"),
        (muse(TABLE, lambda data: one_line(data[:-1])), "no whole number of 2-byte samples"),
        (aecg(TABLE, spell=joined_by(" ", "{}.5")), "is no whole number"),
        (aecg(TABLE, increment='value="0" unit="s"'), "no increment"),
        (aecg(TABLE, scale='value="nan" unit="uV"'), "not a finite number"),
        (b"<RestingECG><Diagnosis/></RestingECG>", "holds no waveform"),
        (PLAIN["dicom"][:9000], "it promises 1,000 samples a channel"),
        (PLAIN["dicom"][:400], "cut short"),
        (dicom(TABLE, NumberOfWaveformSamples=2**31), "it promises 2,147,483,648"),
        (dicom(TABLE, kind="<i1", WaveformSampleInterpretation="MB"), "8 bits, MB"),
        (dicom(groups=[], fields={"SOPClassUID": made.CT_IMAGE}), "CT Image Storage"),
        (PLAIN["ishne"][:300], "cut short inside its header"),
        (PLAIN["ishne"][:530], "before its first sample"),
        (ishne(TABLE, fs=0), "8 leads at 0 Hz"),
        (bytes(16) + b"SCPECG" + bytes(99), "it is SCP-ECG, which is not read"),
        (b"<svg/>", "XML of an unknown kind, <svg>"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_its_cause(data, cause):
    Path("file.xml").write_bytes(data)
    with pytest.raises(ecgzip.InputError) as raised:
        ecgzip.encode("file.xml")
    assert cause in str(raised.value) and NAME not in str(raised.value) and names() == ["file.xml"]


def test_a_dtd_is_never_read():
    Path("restecg.dtd").write_text('<!ENTITY step "9"> this would be an error')
    assert through(muse(TABLE).replace(b"4711", b"&step;"))[0].patient()["PatientID"] == "&step;"


def test_a_size_beyond_the_limit_is_refused_unread():
    with Path("huge.xml").open("wb") as stream:
        stream.write(b"<RestingECG>")
        stream.truncate(2**33)
    assert "limit of 256 MiB" in run("encode", "huge.xml", code=1).err


@pytest.mark.parametrize("kind", PLAIN)
def test_a_stream_is_recognised_too(kind):
    packed = run("encode", "-", stdin=PLAIN[kind]).stdout
    assert run("decode", "-", stdin=packed).stdout == PLAIN[kind]
    assert ecgzip.open(ecgzip.compress(Pipe(PLAIN[kind]), format=kind)).check(io.BytesIO(PLAIN[kind]))
    with pytest.raises(ecgzip.InputError, match="it is no|no valid"):
        ecgzip.compress(Pipe(PLAIN["muse" if kind != "muse" else "aecg"]), format=kind)


@pytest.fixture
def folder():
    Path("in").mkdir()
    records = {"a.xml": "muse", "b.XML": "aecg", "holter.ecg": "ishne", "IM0001": "dicom", "1.2.840.7": "dicom"}
    others = {
        "ct.dcm": dicom(groups=[], fields={"SOPClassUID": made.CT_IMAGE}),
        "settings.xml": b"<settings/>",
        "report.xml": b"<RestingECG><Diagnosis/></RestingECG>",
        "philips.xml": b"<restingecgdata></restingecgdata>",
    }
    for name, data in ({name: PLAIN[kind] for name, kind in records.items()} | others).items():
        Path("in", name).write_bytes(data)
    specimens.wfdb16(Path("in"), "holter", TABLE[:, :1])
    return sorted([*records, "holter"]), sorted(others)


def test_in_a_folder_they_are_records_and_other_files_are_none(folder):
    report = run_json("encode", "in", "-o", "out")
    assert names("out") == sorted(f"{name}.ecgz" for name in folder[0])
    assert report["other_files"] == [f"in/{name}" for name in folder[1]]
    run("inspect", "out", "--against", "in", "-q")
    run("decode", "out", "-o", "back")
    assert tree("back") == {name: data for name, data in tree("in").items() if name not in folder[1]}
    Path("in/a.xml").write_bytes(PLAIN["muse"].replace(b"4711", b"4712"))
    assert "the bytes differ" in run("inspect", "out/a.xml.ecgz", "--against", "in/a.xml", code=4).err


def test_a_pack_has_them_as_records(folder):
    ecgzip.pack("in", "in.zip")
    ecgzip.decode("in.zip", "back")
    assert tree("back") == tree("in")
    with ecgzip.open_collection("in.zip") as records:
        assert records.names == folder[0]
        assert np.allclose(records.read_batch(["IM0001", "b", "holter.ecg"]), TABLE * 0.0025)
    Path("in/holter.ecg").rename("in/day.ecg")  # or it would decode to the name of the WFDB record
    left_out = ecgzip.pack("in", "shared.zip", metadata=False).left_out
    assert left_out == ["ct.dcm", "philips.xml", "report.xml", "settings.xml"]
    ecgzip.decode("shared.zip", "shared")
    assert not [name for name, data in tree("shared").items() if NAME.encode() in data]


@pytest.mark.parametrize("kind", PLAIN)
def test_a_conversion_has_the_rhythm_and_no_patient(kind):
    Path("x").write_bytes(PLAIN[kind])
    run("encode", "x")
    assert "only its rhythm" in run("decode", "x.ecgz", "--format", "wfdb", "-o", "out").err
    ecgzip.decode("x.ecgz", "out/x.edf")
    ecgzip.decode("x.ecgz", "out/x.csv", channels="V1", start=1)
    ecgzip.plot("x.ecgz", "out/x.svg", against="x", stop=1, channels="I")
    expected, record = TABLE * MILLIVOLTS[kind], wfdb.rdrecord("out/x")
    assert np.allclose(record.p_signal, expected) and (str(record.base_datetime), record.sig_name) == (
        START,
        list(EIGHT),
    )
    assert np.allclose(edfio.read_edf("out/x.edf").signals[1].data, expected[:, 1], atol=2e-4)
    assert np.allclose(np.loadtxt("out/x.csv", delimiter=",", skiprows=1)[:, 1], expected[500:, 2])
    assert not [name for name, data in tree("out").items() if NAME.encode() in data or b"4711" in data[:256]]
    assert NAME not in run("inspect", "x.ecgz").out + run("inspect", "x.ecgz", "--json").out
    assert NAME in run("inspect", "x.ecgz", "--patient").out


@pytest.mark.parametrize("options", [{"max_error": "20uV"}, {"metadata": False}, {"stop": 1}])
@pytest.mark.parametrize("kind", PLAIN)
def test_what_is_not_the_very_file_decodes_to_wfdb_and_never_to_its_own_kind(kind, options):
    Path("x.dcm").write_bytes(PLAIN[kind])
    assert "decodes to WFDB" in ecgzip.encode("x.dcm", **options).notes[0]
    with ecgzip.open("x.dcm.ecgz") as archive:
        assert archive.patient() == {} and not archive.info()["stored_files"] and archive.check("x.dcm")
    assert [path.name for path in ecgzip.decode("x.dcm.ecgz", "out").outputs] == ["x.dat", "x.hea"]
    record = wfdb.rdrecord("out/x")
    assert np.abs(record.p_signal - TABLE[: record.sig_len] * MILLIVOLTS[kind]).max() <= 0.02 + 1e-9
    assert ("lossy" in str(record.comments), record.base_date is None) == (
        "max_error" in options,
        "metadata" in options,
    )
    for wanted in ({"output": "y.dcm"}, {"output": "dir", "format": kind}):
        with pytest.raises(ecgzip.UsageError, match="only as the very file"):
            ecgzip.decode("x.dcm.ecgz", **wanted)


def test_no_other_record_is_written_as_one_and_a_damaged_one_is_salvaged_as_wfdb():
    with pytest.raises(ecgzip.UsageError, match="only as the very file"):
        ecgzip.decode(ecgzip.compress(TABLE, fs=500), "out", format="dicom")
    data = bytearray(ecgzip.compress(io.BytesIO(PLAIN["muse"])))
    data[300] ^= 1
    done = ecgzip.decode(bytes(data), "out", salvage=True)
    assert done.damage and not done.lost and np.allclose(wfdb.rdsamp("out/stream")[0], TABLE * 0.00488)
