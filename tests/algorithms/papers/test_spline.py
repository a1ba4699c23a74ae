import numpy as np
import pytest
from generate import ecg
from scipy.interpolate import BSpline
from support import TESTDATA, errors, read, round_trip

from ecgzip.algorithms.papers.spline.knot_removal import SplineFit

LENGTH = 240


def interval():
    samples = read(TESTDATA / "208x").channels[0][125 : 126 + LENGTH].astype(float)
    return samples - np.linspace(samples[0], samples[-1], LENGTH + 1)


def design(knots):
    return BSpline.design_matrix(np.arange(LENGTH + 1.0), np.r_[[0.0] * 4, knots, [LENGTH] * 4], 3).toarray()


def fresh_fit(values, knots):
    """By SciPy's B-splines, with the two end coefficients held at zero."""
    coefficients = np.linalg.lstsq(inner := design(knots)[:, 1:-1], values, rcond=None)[0]
    return coefficients, float(((inner @ coefficients - values) ** 2).sum())


def paper_weight(coefficients, knots, number):
    """Equations 25 and 26: without that knot, match all coefficients but one, and see how far the curve moves."""
    basis, whole = design(knots), np.r_[0, coefficients, 0]
    insertion = np.linalg.lstsq(basis, design(np.delete(knots, number)), rcond=None)[0]
    weights = []
    for free in (number + 3, number + 1):
        if np.linalg.cond(others := np.delete(insertion, free, axis=0)) < 1e9:
            miss = whole[free] - insertion[free] @ np.linalg.solve(others, np.delete(whole, free))
            weights.append(abs(miss) * basis[:, free].max())
    return min(weights, default=np.inf)


def test_each_removal_takes_the_lightest_knot_and_agrees_with_a_fresh_fit():
    values, knots = interval(), np.repeat(np.arange(20, LENGTH, 20, dtype=np.int32), 3)
    fit = SplineFit(values, knots, 0.0)
    while len(knots):
        lightest = np.argmin([paper_weight(fit.coefficients(), knots, number) for number in range(len(knots))])
        fit.remove_knots(len(knots) - 1)
        assert fit.knots().tolist() == (knots := np.delete(knots, lightest)).tolist()
        coefficients, error = fresh_fit(values, knots)
        assert fit.coefficients() == pytest.approx(coefficients, abs=1e-5)
        assert fit.squared_error == pytest.approx(error, rel=1e-7)


def test_splines_beat_legendre_polynomials_of_the_same_count():
    samples = ecg(30)[:, 0]
    spline, dlt = (errors(samples, round_trip(samples, algorithm=f"{n}:coefficients=20"))[2] for n in ("spline", "dlt"))
    assert spline < 0.6 * dlt


def test_dlt_holds_a_polynomial():
    samples = np.rint(1e-3 * (np.arange(200) - 70.0) ** 3).astype(np.int32)
    assert errors(samples, round_trip(samples, algorithm="dlt:coefficients=4,step=0.125"))[0] <= 1
