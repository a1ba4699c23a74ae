"""Philips Sierra and GE CardioSoft files. Expected values are those that the files were written from."""

import io
from pathlib import Path

import hospital_by_hand as made
import numpy as np
import pytest
import wfdb
from hospital_by_hand import NAME, START, base64_lines, cardiosoft, sierra, twelve, xli
from support import run, tree

import ecgzip

pytestmark = pytest.mark.filterwarnings("ignore::ecgzip.EcgzipWarning")

TABLE = made.rhythm(4)
TWELVE = twelve(TABLE)
CODED = {
    **{f"sierra {version}": sierra(TABLE, version) for version in ("1.03", "1.04", "1.04.01")},
    **{f"sierra {encoding}": sierra(TABLE, "1.04", encoding, "\r\n") for encoding in ("utf-16-le", "utf-16-be!")},
    "sierra no end code": sierra(TABLE, end=()),
    "sierra padded": sierra(TABLE, end=(1023, 0, 0), last=77, spell=base64_lines(64, "\t")),
    "cardiosoft": cardiosoft(TABLE),
    "cardiosoft utf-16": cardiosoft(TABLE, "utf-16-le", "\n"),
    "cardiosoft spaced": cardiosoft(TABLE, between=", "),
    "cardiosoft lines": cardiosoft(TABLE, between=",\n\t"),
    "cardiosoft ragged disclosure": cardiosoft(TABLE[:250], run=99),
}
KEPT = {
    "sierra other codes": sierra(TABLE, limit=400),
    "sierra trailing bytes": sierra(TABLE, block=xli(TWELVE) + b"\1\2\3"),
}


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", CODED | KEPT)
def test_it_comes_back_and_has_the_true_leads(name):
    original, expected = (
        (CODED | KEPT)[name],
        TWELVE if "sierra" in name else TABLE[: 250 if "ragged" in name else None],
    )
    data = ecgzip.compress(io.BytesIO(original))
    ecgzip.decode(data, back := io.BytesIO())
    archive = ecgzip.open(data)
    assert back.getvalue() == original and np.array_equal(archive.read().physical, expected / 200)
    assert (archive.info()["kind"], archive.fs, archive.info()["start"]) == (name.split()[0], 500, START)
    assert [signal.name for signal in archive.signals][1::4] == (
        ["II", "aVF", "V4"] if "sierra" in name else ["II", "V4"]
    )
    assert {NAME, "4711", "1951-05-02"} <= set(archive.patient().values())
    assert (archive.info()["bytes"]["other_files"] < 3500) == (name in CODED)


def test_the_example_of_the_specification():
    from ecgzip.formats.embedded.skeleton import Chunk
    from ecgzip.formats.embedded.xli import xli_packed, xli_unpacked

    chunk, rest = bytes.fromhex("0A000000 0100 FFFF 0010000005014400 03FF"), Chunk(b"\1\0", 0, b"\3\xff")
    assert xli_packed([np.array([5, 5, 6, 7])], [rest], False) == chunk
    assert xli_unpacked(chunk, False)[0][0].tolist() == [5, 5, 6, 7]


def test_full_scale_samples_wrap_around_in_sixteen_bits():
    table = np.random.default_rng(0).integers(-16000, 16000, (600, 8))
    table[:, 2:] *= 2
    data = ecgzip.compress(io.BytesIO(original := sierra(table)))
    ecgzip.decode(data, back := io.BytesIO())
    assert np.array_equal(ecgzip.decompress(data).samples, twelve(table)) and back.getvalue() == original


SIERRA, CARDIOSOFT = CODED["sierra 1.04"], CODED["cardiosoft"]


@pytest.mark.parametrize(
    "data, cause",
    [
        (sierra(TABLE, "1.02"), "version '1.02'"),
        (SIERRA.replace(b'"XLI"', b'"Huffman"'), "only XLI"),
        (SIERRA.replace(b"III aVR aVL", b"aVL aVR III"), "usual order"),
        (CODED["sierra 1.03"].replace(b"STD-12", b"NEHB"), "does not name its leads"),
        (sierra(TABLE, block=xli(TWELVE)[:-9]), "cut short in lead 12"),
        (sierra(TABLE, block=xli(TWELVE[:, :7])), "names 12 leads, but holds 7"),
        (sierra(TABLE, block=b"\4\0\0\0\1\0\0\0\x00\x20\x00\x00"), "not in the table"),
        (SIERRA[:5000], "cut short"),
        (cardiosoft(TABLE, strip=False), "no strip"),
        (cardiosoft(TABLE, between=",,"), "in I, '' is no whole number"),
        (CARDIOSOFT.replace(b'"Hz">500', b'"Hz">'), "no sampling rate"),
    ],
)
def test_a_refusal_names_its_cause(data, cause):
    with pytest.raises(ecgzip.InputError, match=cause):
        ecgzip.compress(io.BytesIO(data))


def test_in_a_pack_they_are_records_and_can_be_shared_without_their_patients():
    Path("in").mkdir()
    Path("in/a.xml").write_bytes(SIERRA), Path("in/b").write_bytes(CARDIOSOFT)
    ecgzip.pack("in", "in.zip"), ecgzip.pack("in", "shared.zip", metadata=False)
    ecgzip.decode("in.zip", "back"), ecgzip.decode("shared.zip", "shared")
    assert tree("back") == tree("in") and ecgzip.open_collection("in.zip").names == ["a.xml", "b"]
    assert np.array_equal(wfdb.rdsamp("shared/a")[0], TWELVE / 200)
    assert not any(NAME.encode() in data for data in tree("shared").values())
    run("encode", "in/b", "--format", "cardiosoft", "-o", "b.ecgz")
    assert "not in Sierra format" in run("encode", "in/b", "--format", "sierra", "-o", "c.ecgz", code=1).err
