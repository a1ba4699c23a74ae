import itertools

import numpy as np

from ecgzip.algorithms.beat.sequences import best_persistence, cheapest_path, quantise_sequence


def test_a_slow_sequence_has_a_high_persistence_and_noise_none():
    assert best_persistence(20 * np.sin(np.arange(900) / 40)) == 8
    assert best_persistence(np.random.default_rng(0).normal(0, 5, 900)) <= 1


def test_a_flicker_at_a_rounding_edge_is_not_followed():
    exact = np.random.default_rng(2).normal(4.45, 0.1, 400)
    numbers = quantise_sequence(exact, np.full(400, 8.0), 8).numbers
    assert np.count_nonzero(np.diff(numbers)) < 0.2 * np.count_nonzero(np.diff(np.rint(exact)))


def test_where_errors_are_dear_each_number_is_the_nearest():
    exact = np.random.default_rng(1).normal(0, 300, 500)
    assert np.array_equal(quantise_sequence(exact, np.full(500, 1e9), 4).numbers, np.rint(exact))


def test_the_path_takes_a_detour_only_if_that_pays():
    numbers = np.zeros(40, np.int64)
    for saving, wanted in itertools.product([1.0, 60.0], [0, 2]):
        costs = np.tile([100.0, 0.0, 100.0], (40, 1))
        costs[17, wanted] = -saving
        assert cheapest_path(numbers, costs, 8).numbers[17] == (wanted - 1 if saving > 50 else 0)
