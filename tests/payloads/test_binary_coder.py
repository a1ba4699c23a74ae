import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecgzip import DamagedError
from ecgzip.payloads.binary_coder.coder import BinaryCoder

TOP = 2**48


def written(values):
    coder = BinaryCoder()
    coder.numbers("x", values, len(values), -TOP, TOP)
    return coder.finish()


@given(st.lists(st.integers(-TOP, TOP) | st.integers(-2, 2)))
def test_numbers_come_back(values):
    coder = BinaryCoder(written(values))
    assert coder.numbers("x", [], len(values), -TOP, TOP).tolist() == values
    coder.finish()


def test_it_comes_near_the_entropy():
    values = np.random.default_rng(0).random(100_000) < 0.1
    assert 8 * len(written(values)) < 1.03 * 100_000 * 0.469


def test_spare_bytes_are_damage():
    coder = BinaryCoder(written([1, 2]) + b"\0")
    coder.numbers("x", [], 2, -TOP, TOP)
    with pytest.raises(DamagedError):
        coder.finish()
