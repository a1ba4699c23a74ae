import numpy as np
import pytest

from ecgzip.payloads.beat.wavelet import analyse, synthesise


@pytest.mark.parametrize("count", [1, 2, 3, 8, 9, 255, 1024, 1025, 1027, 2050, 4099])
@pytest.mark.parametrize("levels", [0, 1, 5, 14])
def test_synthesis_undoes_analysis(count, levels):
    signal = np.random.default_rng(count).normal(0, 100, count)
    sizes = np.rint(analyse(signal, levels) * 1e5).astype(np.int32)
    assert synthesise(sizes, 1e-5, levels) == pytest.approx(signal, abs=1e-4)


def test_a_cubic_has_no_details():
    assert np.abs(analyse(np.linspace(-3, 5, 200) ** 3, 1)[104:-4]).max() < 1e-9
