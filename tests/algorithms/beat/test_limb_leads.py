"""Limb leads that follow from I and II still do after lossy coding, and each keeps its bound."""

import numpy as np
import pytest
from generate import LEADS, ecg
from support import errors, round_trip

import ecgzip
from ecgzip.algorithms.beat.prediction.lead_weights import lead_weights
from ecgzip.model.record import INVALID

NAMES = ["I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2"]
TARGETS = [{"max_error": 3}, {"max_error": 10}, {"max_error": 50}, {"prd": 5}, {"rms": 8}, {"ratio": 30}]
TARGETS += [{"max_error": 30, "prd": 8}]


def derived_from(one, two):
    return np.stack([two - one, -(one + two) / 2, one - two / 2, two - one / 2], axis=1)


def resting(seed=0, misfit=0):
    rng = np.random.default_rng(seed)
    leads = ecg(10, leads=LEADS[:2])
    first, second = 4 * (leads - leads.mean(axis=0)).T
    mixes = first, 0.6 * first + second, second - first / 3, np.roll(first, 4)
    one, two, *chest = (np.rint(mix + rng.normal(0, 2, len(mix))) for mix in mixes)
    others = np.rint(derived_from(one, two) + rng.uniform(-misfit, misfit, (len(one), 4)))
    return np.column_stack([one, two, others, *chest]).astype(np.int32)


def worst_misfit(samples):
    return np.abs(samples[:, 2:6] - derived_from(samples[:, 0], samples[:, 1])).max()


def assert_bounds(samples, decoded, target):
    for original, lead in zip(samples.T, decoded.T, strict=True):
        found = dict(zip(("max_error", "rms", "prd"), errors(original, lead), strict=True))
        assert all(found[name] <= most for name, most in target.items() if name != "ratio")


@pytest.mark.parametrize("misfit", [0, 1.5])
@pytest.mark.parametrize("target", TARGETS)
def test_the_relations_and_the_bounds_hold(target, misfit):
    samples = resting(misfit=misfit)
    decoded = round_trip(samples, names=NAMES, **target)
    assert (decoded != samples).any() and worst_misfit(decoded) <= 2
    assert_bounds(samples, decoded, target)


@pytest.mark.parametrize("target", [{"max_error": 1}, {"max_error": 2}, {"rms": 0.7}, {"rms": 1}, {"prd": 2.5}])
def test_a_bound_as_small_as_the_misfit_does_not_break_the_relations(target):
    samples = resting(misfit=1.5)
    decoded = round_trip(samples, names=NAMES, **target)
    assert worst_misfit(decoded) <= 2
    assert_bounds(samples, decoded, target)


@pytest.mark.parametrize("effort", ["fast", "best"])
def test_at_every_effort_and_without_names(effort):
    samples = resting(1)[:1800]
    decoded = round_trip(samples, max_error=20, effort=effort)
    assert worst_misfit(decoded) <= 2
    assert_bounds(samples, decoded, {"max_error": 20})


def test_named_leads_may_come_in_any_order():
    samples, order = resting(2), [6, 4, 0, 3, 1, 5, 2, 7]
    decoded = round_trip(samples[:, order], names=[NAMES[n] for n in order], max_error=25)[:, np.argsort(order)]
    assert worst_misfit(decoded) <= 2
    assert_bounds(samples, decoded, {"max_error": 25})


def test_a_lead_that_does_not_follow_is_not_derived():
    samples = resting(3)
    samples[1000:1010, 4] += 300
    assert_bounds(samples, round_trip(samples, names=NAMES, max_error=10), {"max_error": 10})


@pytest.mark.parametrize("columns", [[0], [3], [0, 1, 2, 3, 4, 5]])
def test_invalid_samples_stay_where_they_are(columns):
    samples = resting(4)
    samples[500:700, columns] = INVALID
    assert_bounds(samples, round_trip(samples, names=NAMES, max_error=10), {"max_error": 10})


@pytest.mark.parametrize("target", [{"prd": 2}, {"prd": 0.1}, {"max_error": 1}, {"max_error": 10}, {"rms": 1}])
def test_coarse_samples_take_no_more_room_than_without_loss(target):
    samples = 25 * (resting(5) // 25)

    def size(**options):
        return sum(ecgzip.open(ecgzip.compress(samples, fs=360, **options)).info()["payloads"].values())

    assert size(**target) <= size()


def test_lead_weights_find_a_mix_and_leave_out_the_rest():
    others = np.random.default_rng(0).laplace(0, 100, (4, 3000))
    assert lead_weights([*others, 0.5 * others[0] - 2 * others[2]], [1.0] * 5) == [128, 0, -512, 0]
