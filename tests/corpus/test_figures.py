"""Floors under the sizes and detection rates that the docs report."""

import io
import shutil

import numpy as np
import pytest
from support import read, run_json
from waves import bump, triangle, worst_shares

import ecgzip
from ecgzip.algorithms.qrs.detector import r_peaks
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
    floors = {"--prd 5": 44, "--prd 2": 10.5, "--max-error 10": 39.3, "--max-error 5": 19}
    assert all(totals[f"beat {target}"]["mean_ratio"] >= floor for target, floor in floors.items())


def ratio_at_raw_prd(header, effort):
    rms = 0.006 * np.sqrt(np.mean(read(header).channels[0] ** 2.0))
    return ecgzip.encode(header, io.BytesIO(), channels=[0], rms=float(rms), effort=effort).ratio


@pytest.mark.parametrize("effort, floor", [("default", 99), ("best", 112)])
def test_beat_at_a_raw_prd_of_0_6(effort, floor, corpus):
    assert np.mean([ratio_at_raw_prd(header, effort) for header in (corpus / "mitdb").glob("*.hea")]) >= floor


def test_beat_at_its_best_under_a_maximum_error(corpus):
    (total,) = summary(corpus / "mitdb", "--channels", "0", "--max-error", "10", "--effort", "best").values()
    assert total["mean_ratio"] >= 45


# Clean, odd-numbered records, slow enough for a lone wave between two beats.
# Heights are in RMS errors, and shapes in samples.
@pytest.mark.parametrize("record", ["mitdb/103", "mitdb/115", "mitdb/117", "mitdb/121", "mitdb/123"])
@pytest.mark.parametrize(
    "shape, height, ahead",
    [(bump(1), 14, 0.09), (np.ones(2), -9, 0.25), (triangle(13), 8, 0.25), (bump(36), 6.5, 0.26), (bump(55), -8, 0.2)],
)
def test_added_waves_in_real_records(record, shape, height, ahead, corpus):
    header = (corpus / record).with_suffix(".hea")
    clean, peaks = read(header).channels[0][:216_000], reference_beats(header, 0, 216_000).times
    invented, kept, _ = worst_shares(clean, peaks, 5 * height * shape, ahead, rms=5)
    assert invented <= 1 / 3 and kept >= 1 / 2


@pytest.mark.parametrize("effort, share", [("fast", 0.91), ("default", 0.80), ("best", 0.78)])
def test_lossless_sizes_on_mitdb(effort, share, corpus, tmp_path):
    size = run_json("encode", corpus / "mitdb", "-o", tmp_path, "--no-annotations", "--effort", effort)["size"]
    assert size <= share * 31_460_032  # flac 1.4.2 -8, with no padding or seek table


# The bytes that release 1.0.0 wrote by default, without annotations.
FIRST_SIZES = {"qtdb": 860_994, "svdb": 224_720, "cudb": 242_351, "cinc2017": 46_190, "cpsc2021": 581_781}
FIRST_SIZES |= {"ptbdb": 253_884, "ptbxl": 86_079, "ludb": 303_084, "cinc2020": 71_331, "cinc2021": 258_720}


@pytest.mark.parametrize("name", FIRST_SIZES)
def test_no_database_has_grown_beyond_a_baselines_tolerance(name, corpus, tmp_path):
    assert run_json("encode", corpus / name, "-o", tmp_path, "--no-annotations")["size"] <= 1.01 * FIRST_SIZES[name]


@pytest.mark.parametrize("name", "ludb ptbxl ptbdb qtdb svdb cudb cinc2017 cinc2020 cinc2021 cpsc2021".split())  # noqa: SIM905
def test_lossless_is_smaller_than_flac_and_pcodec(name, corpus):
    pytest.importorskip("pcodec")
    if not shutil.which("flac"):
        pytest.skip("flac is not installed")
    totals = summary(corpus / name, "--peers")
    share = 0.72 if name in ("ludb", "ptbxl", "ptbdb") else 1
    assert totals["lossless"]["size"] < share * min(totals[peer]["size"] for peer in ("flac -8", "pcodec"))
