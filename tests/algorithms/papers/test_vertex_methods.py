"""Each method is its paper's own: plain versions of them, written here from the definitions, must agree."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from generate import beat_times, ecg
from hypothesis import given
from hypothesis import strategies as st
from support import round_trip, signals

import ecgzip
from ecgzip.algorithms.papers.lookahead.cost_matrix import CostMatrix
from ecgzip.algorithms.papers.turning_point import enhanced_times


def vertex_times(samples, **options):
    ((_, times, _),) = ecgzip.open(ecgzip.compress(np.asarray(samples), fs=360, **options)).vertices()
    return times.tolist()


def plain_sapa(x, epsilon, version):
    times = [0]
    while (start := times[-1]) < len(x) - 1:
        upper, lower = np.inf, -np.inf
        for c in range(start + 1, min(len(x), start + 33)):
            upper = min(upper, Fraction(x[c] + epsilon - x[start], c - start))
            lower = max(lower, Fraction(x[c] - epsilon - x[start], c - start))
            inside = lower <= Fraction(x[c] - x[start], c - start) <= upper
            if lower > upper or (version == 2 and not inside):
                break
            if inside or version == 1:
                end = c
        times.append(end)
    return times


@given(signals(200), st.integers(0, 20), st.sampled_from([1, 2, 3]))
def test_sapa_picks_the_papers_vertices(samples, epsilon, version):
    found = vertex_times(samples, algorithm=f"sapa{version}:epsilon={epsilon}")
    assert found == plain_sapa(samples.tolist(), epsilon, version)


def test_sapa1_runs_at_half_the_maximum_error():
    assert vertex_times(ecg(), algorithm="sapa1", max_error=10) == vertex_times(ecg(), algorithm="sapa1:epsilon=5")


def prominent_peaks(x, noise):
    """Each extremum from which the signal falls back by more than `noise` on both sides; of equal ones, the first."""
    for sign, time in itertools.product((1, -1), range(1, len(x) - 1)):
        drops = [sign * (x[time] - value) for value in x]
        left = next((drop for drop in drops[time - 1 :: -1] if not 0 < drop <= noise), 0)
        right = next((drop for drop in drops[time + 1 :] if not 0 <= drop <= noise), 0)
        if left > noise and right > noise:
            yield time


@given(signals(300), st.integers(0, 12), st.integers(0, 12), st.sampled_from([2, 5]))
def test_peak_keeps_every_peak_exactly(samples, noise, more, bits):
    options = {"algorithm": f"peak:noise={noise},time-bits={bits}", "max_error": noise + more}
    peaks = list(prominent_peaks(samples.tolist(), noise))
    assert set(peaks) <= set(vertex_times(samples, **options))
    assert np.array_equal(round_trip(samples, **options)[peaks], samples[peaks])


def polyline_error(x, times, scale):
    slopes = np.repeat(np.diff(x[times]) / np.diff(times), np.diff(times)) * scale
    return float(((x - np.interp(range(len(x)), times, x[times]))[:-1] ** 2 / (1 + slopes**2)).sum())


@given(st.lists(st.integers(-300, 300), min_size=3, max_size=11), st.integers(2, 10), st.sampled_from([0.0, 1.8]))
def test_the_cost_matrix_equals_brute_force(values, span, scale):
    x, last = np.array(values, np.int32), len(values) - 1
    matrix = CostMatrix(last, span, scale)
    matrix.fill(x, last)
    for segments in range(1, last + 1):
        choices = [[0, *inner, last] for inner in itertools.combinations(range(1, last), segments - 1)]
        best = min(
            (polyline_error(x, times, scale) for times in choices if max(np.diff(times)) <= span), default=np.inf
        )
        assert matrix.error(segments) == pytest.approx(best, abs=1e-6)
        if best < np.inf:
            assert polyline_error(x, matrix.vertices(segments), scale) == pytest.approx(best, abs=1e-6)


def test_lookahead_has_a_vertex_on_each_r_peak():
    times = np.array(vertex_times(ecg(20), algorithm="lookahead", prd=20))
    assert all(np.abs(times - 360 * beat).min() <= 2 for beat in beat_times(20))


def test_tp_keeps_the_turning_point_of_each_pair():
    assert vertex_times([0, 5, 3, 4, 6, 1, 9], algorithm="tp") == [0, 1, 3, 5, 6]


def test_etp_carries_an_unused_extremum_into_the_next_window():
    assert enhanced_times(np.array([0, 0, 9, -7, 0, 0, 0, 0, 0], np.int32), 4).tolist()[:3] == [0, 2, 3]


@pytest.mark.parametrize("factor", [3, 7, 20])
def test_etp_keeps_one_point_a_window_and_the_r_peaks(factor):
    samples = ecg(20, noise=0)[:, 0].copy()
    times = enhanced_times(samples, factor)
    assert abs(len(times) - len(samples) / factor) < 3
    for beat in np.rint(360 * beat_times(20)).astype(int):
        assert samples[times[np.abs(times - beat) < 9]].max() == samples[beat - 9 : beat + 9].max()


def test_aztec_makes_plateaus():
    samples = np.repeat([0, 100], 20) + np.tile([0, 2], 20)
    assert set(round_trip(samples, algorithm="aztec:epsilon=4")[1:].tolist()) == {1, 101}


def test_tomek_needs_fewer_vertices_than_peak_and_rmpp_bounds_no_vertical_error():
    samples = ecg(20, noise=0.02)
    tomek, peak = (len(vertex_times(samples, algorithm=name, max_error=10)) for name in ("tomek", "peak"))
    assert tomek < peak
    assert np.abs(round_trip(samples, algorithm="rmpp:epsilon=4") - samples).max() > 8
