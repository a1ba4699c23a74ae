"""Values whose step is not a round number, and values that have none."""

from pathlib import Path

import numpy as np
import pytest
from support import run_json
from table_texts import COUNTS, MILLIVOLTS, encoded, load, restored, table

import ecgzip

SMOOTH = np.convolve(np.tile(5.0 * COUNTS[:, 0], 4), np.hanning(9) / np.hanning(9).sum(), "same")


def column(values, spelling="{!r}", head=""):
    return head + "".join(spelling.format(value) + "\n" for value in values.tolist())


def printed(text):
    return np.array([float(line) for line in text.splitlines()])


@pytest.mark.parametrize("spelling", ["{:g}", "{:.9g}", "{:.15g}", "{:.12f}", "{:.6e}", "{!r}"])
@pytest.mark.parametrize("offset", [0, 0.123456789])
def test_counts_times_a_long_scale_are_found_again(spelling, offset):
    text = column(COUNTS[:, 0] * (10 / 2**15) * 97.0001 + offset, spelling)
    found = load(text, fs=360)[1].physical[:, 0]
    last_digits = {"{:g}": 1e-5, "{:.9g}": 1e-8, "{:.12f}": 1e-12, "{:.6e}": 1e-6}.get(spelling, 1e-13)
    assert np.abs(found - printed(text)).max() <= 0.51 * last_digits


@pytest.mark.parametrize("spelling", ["{:.5g}", "{!r}"])
@pytest.mark.parametrize("algorithm", ["beat", "sapa2", "spline"])
def test_a_maximum_error_holds_against_the_printed_values(spelling, algorithm):
    text = column(np.r_[SMOOTH, 1.2345e-7], spelling)
    result, packed = encoded(text, fs=360, units="uV", max_error="5uV", algorithm=algorithm)
    found = ecgzip.decompress(packed)
    assert 4 < np.abs(found.physical[:, 0] - printed(text)).max() <= 5 and result.size < len(SMOOTH) * 1.5
    assert found.comments == (f"ecgzip: lossy, {algorithm}, max error 5uV",) and ecgzip.open(packed).check("t.csv")


def test_the_rounding_counts_within_a_bound_that_is_hardly_wider():
    found = load(column(SMOOTH), fs=360, units="uV", max_error="0.002uV")[1]
    assert found.signals[0].gain == 1000 and np.abs(found.physical[:, 0] - SMOOTH).max() <= 0.002
    found = load(column(SMOOTH), fs=360, units="uV", rms="0.001uV")[1]
    assert np.sqrt(np.mean((found.physical[:, 0] - SMOOTH) ** 2)) <= 0.001


@pytest.mark.parametrize("prd", [0.001, 2])
def test_a_prd_holds_against_the_printed_values(prd):
    """Under the finer target, the lossless payload may be the smaller one. Then the rounding is the only error."""
    least = 0.3 * prd if prd > 1 else 0
    error = load(column(SMOOTH), fs=360, prd=prd)[1].physical[:, 0] - SMOOTH
    assert least < 100 * np.linalg.norm(error) / np.linalg.norm(SMOOTH - SMOOTH.mean()) <= prd


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"max_error": 5},
        {"max_error": "5uV"},
        {"max_error": "0.0001uV", "units": "uV"},
        {"prd": 5, "keep_lossless": [0]},
        {"prd": 1e-7},
    ],
)
def test_values_are_not_rounded_unless_a_target_covers_that(options):
    with pytest.raises(ecgzip.InputError, match="no common step"):
        load(column(SMOOTH), fs=360, **options)


def test_a_column_without_a_step_can_be_left_out():
    found = load(table("a,b", lambda n, a, **_: f"{a},{float(SMOOTH[n])!r}"), fs=360, channels="a")[1]
    assert np.array_equal(found.physical, MILLIVOLTS[:, :1])


def test_a_unit_makes_a_voltage_target_apply():
    found = load(table("", "{a:.3f}"), fs=360, units="mV", max_error="25uV")[1]
    assert 0.02 < np.abs(found.physical - MILLIVOLTS[:, :1]).max() <= 0.025 + 1e-12


@pytest.mark.parametrize("target", [["--max-error", "25uV"], ["--max-error", "0.5"]])
def test_a_file_in_which_nothing_was_coded_lossily_is_not_called_lossy(target):
    Path("t.csv").write_text(table("", "{a:.3f}"))
    run_json("encode", "t.csv", "--fs", 360, *target)
    info = run_json("inspect", "t.csv.ecgz")
    assert not info["lossy"] and b"lossy" not in restored(Path("t.csv.ecgz").read_bytes())


@pytest.mark.parametrize("options", [{}, {"gain": 10}])
def test_an_exact_file_is_not_lossy_but_its_rounded_samples_say_that_they_are(options):
    text = column(SMOOTH, head="a (uV)\n")
    packed = encoded(text, fs=360, exact=True, **options)[1]
    assert restored(packed) == text.encode() and not ecgzip.open(packed).lossy and ecgzip.open(packed).check("t.csv")
    found = ecgzip.decompress(packed)
    bound = float(found.comments[0].removeprefix("ecgzip: lossy, rounded, max error ").removesuffix("uV"))
    assert bound / 2 < np.abs(found.physical[:, 0] - SMOOTH).max() <= bound * (1 + 1e-9)
