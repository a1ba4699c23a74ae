"""Kinds of file that were once misread, or refused for a wrong reason."""

import binascii
import gzip
import io
import tarfile
import zipfile
from pathlib import Path

import hospital_by_hand as made
import numpy as np
import pydicom
import pytest
import specimens
import wfdb
from generate import ecg
from support import INVALID, run, tree

import ecgzip

TABLE = made.rhythm(1)[:, :2]


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def encoded(data, name="file", **options):
    """The archive and the notes."""
    Path(name).write_bytes(data)
    notes = ecgzip.encode(name, "out.ecgz", force=True, **options).notes
    return ecgzip.open(Path("out.ecgz").read_bytes()), " ".join(notes)


def aecg(*sequences, stamp="20210304050607"):
    parts = "".join(f"<component><sequence>{sequence}</sequence></component>" for sequence in sequences)
    series = f'<effectiveTime><low value="{stamp}"/></effectiveTime>'
    series += f"<component><sequenceSet>{parts}</sequenceSet></component>"
    return f"<AnnotatedECG><component><series>{series}</series></component></AnnotatedECG>".encode()


def times(head='value="20210304050607"', step=0.002, more=""):
    return f'<code code="TIME_ABSOLUTE"/><value {more}><head {head}/><increment value="{step}" unit="s"/></value>'


def lead(name, column):
    digits = " ".join(map(str, TABLE[:, column]))
    return f'<code code="MDC_ECG_LEAD_{name}"/><value><scale value="1" unit="uV"/><digits>{digits}</digits></value>'


def test_an_aecg_increment_is_divided_by_its_denominator():
    assert encoded(aecg(times(step=1, more='denominator="360"'), lead("I", 0)))[0].fs == 360


@pytest.mark.parametrize("second, first_frame", [("07", 0), ("08", 500)])
def test_each_aecg_lead_may_have_its_own_times(second, first_frame):
    archive, notes = encoded(aecg(times(), lead("I", 0), times(f'value="202103040506{second}"'), lead("V1", 1)))
    expected = np.full((500 + first_frame, 2), INVALID)
    expected[:500, 0], expected[first_frame:, 1] = TABLE.T
    assert np.array_equal(archive.read().samples, expected) and not notes


def test_an_aecg_date_that_cannot_be_read_gets_a_note():
    archive, notes = encoded(aecg(times('value="0" unit="s"'), lead("I", 0), stamp="00-10101000000.000"))
    assert archive.info()["start"] is None and "cannot be read" in notes


@pytest.mark.parametrize("stamp, start", [("", None), ("20210304050607", "2021-03-04 05:06:07")])
def test_an_aecg_head_that_cannot_be_read_gets_a_note(stamp, start):
    archive, notes = encoded(aecg(times('value="00000000"'), lead("I", 0), stamp=stamp))
    assert archive.info()["start"] == start and "cannot be read" in notes


def test_an_aecg_denominator_does_not_divide_the_head():
    """The schema defines it as the integer by which the index of the sequence is divided."""
    first, second = (
        times(f'value="{head}" unit="s"', 1, 'denominator="500"').replace("ABSOLUTE", "RELATIVE") for head in (0, 1)
    )
    archive, _ = encoded(aecg(first, lead("I", 0), second, lead("V1", 1)))
    assert archive.fs == 500 and archive.read().samples[:, 1].tolist() == [INVALID] * 500 + TABLE[:, 1].tolist()


def changed_dicom(change):
    dataset = pydicom.dcmread(io.BytesIO(made.dicom(TABLE, median=False)))
    change(dataset, dataset.WaveformSequence[0].ChannelDefinitionSequence)
    dataset.save_as(stream := io.BytesIO())
    return encoded(stream.getvalue())


def test_a_dicom_study_time_is_the_start_if_there_is_no_other():
    def change(dataset, _):
        for keyword in ("AcquisitionDateTime", "ContentDate", "ContentTime"):
            dataset.pop(pydicom.tag.Tag(keyword), None)
        dataset.StudyDate, dataset.StudyTime = "20210304", "050607"

    archive, notes = changed_dicom(change)
    assert archive.info()["start"] == made.START and "study's time" in notes


def test_a_dicom_channel_may_be_differential_disconnected_or_offset():
    def change(_, channels):
        channels[0].ChannelSourceModifiersSequence = [pydicom.Dataset() for _ in range(3)]
        for item, code in zip(channels[0].ChannelSourceModifiersSequence, ("109006", "2:3", "2:4"), strict=True):
            item.CodeValue = code
        channels[0].ChannelStatus, channels[1].ChannelStatus, channels[1].ChannelOffset = "OK", "DISCONNECTED", "0.5"

    archive, notes = changed_dicom(change)
    assert [signal.name for signal in archive.signals] == ["V1-V2", "II"]
    assert "II is marked as disconnected" in notes and "V1-V2" not in notes
    assert archive.read().samples[:, 1].tolist() == [INVALID] * 250 + TABLE[:, 1].tolist()


def test_a_header_that_we_write_has_nothing_that_the_c_library_refuses():
    """Version 10.7 refuses midnight without a date, and a segment's name of over 50 characters."""
    signal = {"label": "II", "samples": np.arange(200), "least": -5, "most": 5}
    general = {"recording": "Startdate X X X X", "time": "00.00.00", "date": "01.01.85"}
    specimens.edf_by_hand(
        Path(name := "n" * 60 + ".edf"), [signal], 2, [0, 200_000], **general
    )  # a short gap is filled
    ecgzip.decode(ecgzip.compress(name), "out/", format="wfdb")
    lines = Path("out", name).with_suffix(".hea").read_text().splitlines()
    first, *segments = (line for line in lines if not line.startswith("#"))
    assert first.split()[1:] == ["1", "100", "20000100"] and first.split()[0].endswith(f"/{len(segments)}")
    assert "~ 19999900" in segments and max(len(line.split()[0]) for line in segments) <= 50
    last = wfdb.rdrecord(f"out/{name[:-4]}", sampfrom=20_000_000, physical=False)
    assert last.d_signal[:, 0].tolist() == list(range(100, 200))


def archived(kind):
    if kind == "zip":
        with zipfile.ZipFile(stream := io.BytesIO(), "w") as file:
            file.writestr("a.txt", "text")
    else:
        with tarfile.open(fileobj=(stream := io.BytesIO()), mode="w") as file:
            file.addfile(tarfile.TarInfo("a.txt"))
    return stream.getvalue()


def early_scp():
    rest = (70).to_bytes(4, "little") + b"Nobody".ljust(64, b"\0")
    return binascii.crc_hqx(rest, 0xFFFF).to_bytes(2, "little") + rest


OTHERS = {
    "a.h5": (b"\x89HDF\r\n\x1a\n" + bytes(99), "HDF5", "create_pack"),
    "user-block.h5": (bytes(512) + b"\x89HDF\r\n\x1a\n" + bytes(99), "HDF5", "create_pack"),
    "list.json": (b'[{"resourceType": "Observation"}]', "FHIR", "create_pack"),
    "wide.json": ('{"resourceType": "Observation"}'.encode("utf-16"), "FHIR", "create_pack"),
    "plain.json": (b'{"ecg": [1, 2, 3]}', "JSON", "create_pack"),
    "empty.zip": (b"PK\5\6" + bytes(18), "empty ZIP", "right file"),
    "a.mat": (b"MATLAB 5.0 MAT-file" + bytes(199), "MATLAB", "create_pack"),
    "old.mat": (b"\x1e\0\0\0" + bytes(99), "MATLAB", "create_pack"),
    "a.json": (b'{"id": "Nobody", "resourceType": "Observation"}', "FHIR", "create_pack"),
    "fhir.xml": (b'<Observation xmlns="http://hl7.org/fhir">Nobody</Observation>', "FHIR", "create_pack"),
    "a.acq": (b"\0\0\0\0\0\x84" + bytes(99), "Biopac", "create_pack"),
    "night.edf.gz": (gzip.compress(b"0" * 999), "gzip", "unpack it first"),
    "zipped.csv": (gzip.compress(b"1,2\n" * 99), "gzip", "unpack it first"),
    "a.tar": (archived("tar"), "tar", "unpack it first"),
    "a.zip": (archived("zip"), "ZIP", " first"),
    "s.xml": (b"<com.xiriuz.sema.xml.schillerEDI.SchillerEDI>Nobody</a>", "Schiller", "export"),
    "early.scp": (early_scp(), "SCP-ECG", "export"),
}


@pytest.mark.parametrize("name", OTHERS)
def test_a_known_kind_is_refused_with_the_way_that_works(name):
    data, kind, way = OTHERS[name]
    Path(name).write_bytes(data)
    messages = [run("encode", name, code=1).err]
    if name not in ("old.mat", "a.acq", "plain.json", "empty.zip"):  # known by name alone, or inspected as a pack
        messages.append(run("inspect", name, code=3).err)
    assert all(kind in message and way in message and "damaged" not in message for message in messages)


def test_unread_ecg_files_are_counted_and_name_nobody_without_metadata():
    Path("in").mkdir()
    specimens.wfdb16(Path("in"), "r", ecg(1))
    files = {name: OTHERS[name][0] for name in ("s.xml", "early.scp", "a.json", "a.tar")} | {"b.scp": early_scp()}
    for name, data in (files | {"export.xml": b"<DataExport>Nobody</DataExport>"}).items():
        Path("in", name).write_bytes(data)
    for words in (["pack", "in", "-o", "in.zip"], ["encode", "in", "-o", "out"]):
        assert "plain files: 2 SCP-ECG, 1 FHIR, 1 Schiller XML" in run(*words).err
    run("pack", "in", "-o", "shared.zip", "--no-metadata")
    run("decode", "shared.zip", "-o", "back")
    assert sorted(tree("back")) == ["a.tar", "r.dat", "r.hea"]


def test_flac_signal_files_get_a_note_whose_option_is_lossless():
    header = specimens.flac(Path())
    assert "--max-error 0" in run("encode", header, "-o", "exact.ecgz").err
    assert "FLAC" not in run("encode", header, "-o", "coded.ecgz", "--max-error", "0").err
    run("decode", "coded.ecgz", "-o", "back/")
    assert np.array_equal(*(wfdb.rdsamp(f"{folder}/{header.stem}")[0] for folder in (".", "back")))
