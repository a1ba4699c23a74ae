"""Floors under the sizes and detection rates that the docs report."""

import io
import shutil

import numpy as np
import pytest
from support import read, run_json

import ecgzip
from ecgzip.algorithms.beats.detector import r_peaks
from ecgzip.bench.beats import matches, reference_beats


def summary(*arguments):
    return {total["method"]: total for total in run_json("bench", *arguments)["summary"]}


def paper(corpus, name, *more):
    return {row[0]: row[1:] for row in run_json("bench", corpus / "mitdb", "--paper", name, *more)["rows"]}


def test_the_detector(corpus):
    counts = np.zeros(3)
    for header in sorted((corpus / "mitdb").glob("*.hea")):
        found, truth = r_peaks(read(header).channels[0], 360), reference_beats(header, 0, 650_000).times
        counts += matches(truth, found, 360), len(truth), len(found)
    assert min(counts[0] / counts[1:]) >= 0.993


def test_the_papers(corpus):
    assert paper(corpus, "lee", "--to", "5min")["ratio at PRD 2%"][1] >= 12.7
    splines, kept = paper(corpus, "karczewicz"), {key: row[-1] for key, row in paper(corpus, "hargittai").items()}
    _, ratio, _, _, prd, _ = splines["spline:coefficients=20"]
    assert ratio >= 24.5 and prd <= min(5.2, 0.7 * splines["dlt:coefficients=20"][4])
    assert kept["etp 20"] >= max(99, kept["tp 16"], kept["decimation 16"])


def test_entropy_packing_saves_30_percent(corpus):
    fixed, packed = summary(corpus / "mitdb", "-a", "sapa2", "-a", "sapa2:pack=entropy", "--max-error", "10").values()
    assert packed["size"] <= 0.7 * fixed["size"]


def test_beat_ratios(corpus):
    totals = summary(corpus / "mitdb", "--channels", "0", "--prd", "5,2", "--max-error", "10,5")
    floors = {"--prd 5": 33, "--prd 2": 9.3, "--max-error 10": 33, "--max-error 5": 16}
    assert all(totals[f"beat {target}"]["mean_ratio"] >= floor for target, floor in floors.items())
    ratios = []
    for header in (corpus / "mitdb").glob("*.hea"):
        rms = 0.006 * np.sqrt(np.mean(read(header).channels[0] ** 2.0))
        ratios.append(ecgzip.encode(header, io.BytesIO(), channels=[0], rms=float(rms)).ratio)
    assert np.mean(ratios) >= 78


@pytest.mark.parametrize("effort, share", [("fast", 0.92), ("default", 0.84), ("best", 0.81)])
def test_lossless_sizes_on_mitdb(effort, share, corpus, tmp_path):
    size = run_json("encode", corpus / "mitdb", "-o", tmp_path, "--no-annotations", "--effort", effort)["size"]
    assert size <= share * 31_460_032  # flac 1.4.2 -8, with no padding or seek table


@pytest.mark.parametrize("name", "ludb ptbxl ptbdb qtdb svdb cudb cinc2017 cinc2020 cinc2021 cpsc2021".split())  # noqa: SIM905
def test_lossless_is_smaller_than_flac_and_pcodec(name, corpus):
    pytest.importorskip("pcodec")
    if not shutil.which("flac"):
        pytest.skip("flac is not installed")
    totals = summary(corpus / name, "--peers")
    share = 0.72 if name in ("ludb", "ptbxl", "ptbdb") else 1
    assert totals["lossless"]["size"] < share * min(totals[peer]["size"] for peer in ("flac -8", "pcodec"))
