"""A failure of the machine is never taken for a malformed file, and errors have their parts as fields."""

import errno
import io
import sys
from pathlib import Path
from unittest import mock
from xml.parsers import expat

import hospital_by_hand as made
import pytest
import soundfile

import ecgzip
from ecgzip.errors import EcgzipError, InputError
from ecgzip.formats.csv import catalogues
from ecgzip.formats.dicom.reader import open_dicom
from ecgzip.formats.embedded import markup
from ecgzip.formats.reading import Hints
from ecgzip.formats.wfdb import discovery
from ecgzip.formats.wfdb.flac import FlacReader
from ecgzip.model.record import Signal

DISK_ERROR = OSError(errno.EIO, "Input/output error")


def test_pydicom_that_cannot_be_imported_is_not_a_malformed_file():
    stream = io.BytesIO(made.dicom(made.rhythm()))
    with mock.patch.dict(sys.modules, {"pydicom": None}), pytest.raises(ImportError):
        open_dicom(stream, "a.dcm", Hints())


def test_expat_without_memory_is_not_malformed_xml():
    error = expat.ExpatError()
    error.code = expat.errors.codes[expat.errors.XML_ERROR_NO_MEMORY]
    with mock.patch.object(expat, "ParserCreate") as create, pytest.raises(MemoryError):
        create.return_value.Parse.side_effect = error
        markup.parse(b"<a/>", "a.xml", "a", "A")


def test_a_disk_error_does_not_make_a_table_a_catalogue(tmp_path):
    (path := tmp_path / "t.csv").write_text("id,age\n1,50\n2,60\n")
    assert catalogues.is_catalogue(path)
    with mock.patch.object(catalogues, "open_csv", side_effect=DISK_ERROR):
        assert not catalogues.is_catalogue(path)
        with pytest.raises(EcgzipError) as raised:
            catalogues.contents(path)
    assert raised.value.is_internal


def test_a_disk_error_does_not_hide_the_segments_of_a_header(tmp_path):
    assert discovery.segment_names(tmp_path / "missing.hea") == []
    with mock.patch.object(discovery, "read_header", side_effect=DISK_ERROR), pytest.raises(EcgzipError) as raised:
        discovery.segment_names(tmp_path / "r.hea")
    assert raised.value.is_internal


@pytest.mark.parametrize("code, is_internal", [(1, False), (2, True), (3, False)])
def test_a_system_error_in_libsndfile_is_not_a_damaged_flac_file(code, is_internal):
    failing = mock.patch.object(soundfile, "SoundFile", side_effect=soundfile.LibsndfileError(code))
    with failing, pytest.raises(InputError) as raised:
        FlacReader(io.BytesIO(), [Signal(name="I")], "r.dat")
    assert raised.value.is_internal == is_internal


@pytest.mark.parametrize(
    "name, text, options",
    [
        ("t.csv", "a,b\n" + "1,2\n" * 30 + "1,#DIV/0!\n1,2\n", {"fs": 100}),
        ("t.csv", "time,a\n" + "".join(f"{n % 200 / 100},{n % 7}\n" for n in range(400)), {}),
        ("t.csv", "", {"fs": 100}),
        ("t.raw", "abc", {"fs": 100, "n_channels": 1}),
        ("t.xml", "<RestingECG><Waveform>", {}),
        ("t.hea", "t 1 fast\n", {}),
    ],
    ids=["cell", "uneven", "empty", "raw", "xml", "wfdb"],
)
def test_errors_have_the_file_and_the_remedy_as_fields(name, text, options, tmp_path):
    (path := tmp_path / name).write_text(text)
    with pytest.raises(InputError) as raised:
        ecgzip.encode(path, io.BytesIO(), **options)
    error = raised.value.replace()
    assert Path(error.subject) == path and error.remedy and "; " not in error.cause and not error.is_internal
