"""Public examples of the hospital formats. The first values and starts are those that ecgdatakit or sierraecg reads."""

import io
import lzma
import os
from pathlib import Path

import numpy as np
import pydicom
import pytest

import ecgzip

EXAMPLES = {
    "dicom-12-lead.dcm": (12, 500, 5000, 0.23424, "2024-01-01 00:00:00"),
    "muse.xml": (8, 500, 5000, 0.23424, "2024-01-01 10:35:17"),
    "aecg-hl7.xml": (12, 500, 5000, -0.005, "2002-11-22 09:10:00"),
    "aecg-1000hz.xml": (12, 1000, 10000, 0.1625, "2004-01-15 11:20:04"),
    "ishne.ecg": (12, 1000, 95573, 0.015, "2000-01-01 07:00:00"),
    "unsupported-sierra.xml": (12, 500, 5500, -0.01, "2020-05-18 15:48:11"),
    "sierra-1.03.xml": (12, 500, 5500, 0.24, "2011-12-01 07:27:34"),
}


@pytest.fixture
def examples():
    if not os.environ.get("ECGZIP_HOSPITAL"):
        pytest.skip("ECGZIP_HOSPITAL is not set")
    return Path(os.environ["ECGZIP_HOSPITAL"])


@pytest.mark.parametrize("name", EXAMPLES)
def test_it_comes_back_from_far_less_than_xz_makes_of_it(name, examples):
    original, data = (examples / name).read_bytes(), ecgzip.compress(examples / name)
    ecgzip.decode(data, back := io.BytesIO())
    assert back.getvalue() == original and len(lzma.compress(original, preset=9)) >= (
        1.3 if "sierra" in name else 1.6
    ) * len(data)
    archive = ecgzip.open(data)
    first = pytest.approx(archive.read("I").physical[0, 0], rel=1e-14)
    assert (len(archive.signals), archive.fs, archive.frames, first, archive.info()["start"]) == EXAMPLES[name]


def test_the_dicom_file_is_pydicoms_and_has_the_leads_of_the_muse_file_that_it_was_made_from(examples):
    dicom, muse = (ecgzip.open(ecgzip.compress(examples / name)) for name in ("dicom-12-lead.dcm", "muse.xml"))
    expected = pydicom.dcmread(examples / "dicom-12-lead.dcm").waveform_array(0) / 1000
    assert np.allclose(dicom.read().physical, expected, rtol=1e-14, atol=0)
    assert np.array_equal(dicom.read([signal.name for signal in muse.signals]).physical, muse.read().physical)


@pytest.mark.parametrize("name", ["unsupported-sierra.xml", "sierra-1.03.xml"])
def test_sierra_leads_are_those_of_sierraecg(name, examples):
    leads = pytest.importorskip("sierraecg").read_file(str(examples / name)).leads
    recording = ecgzip.decompress(ecgzip.compress(examples / name))
    assert [signal.name for signal in recording.signals] == [lead.label for lead in leads]
    assert np.array_equal(recording.samples.T, [lead.samples for lead in leads])
