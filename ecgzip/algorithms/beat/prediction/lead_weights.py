"""How the beat codec predicts a channel from the decoded channels before it."""

import numpy as np

from ecgzip.algorithms.beat.costs import odd_stride, rough_bits
from ecgzip.algorithms.beat.prediction.reweighting import regression_table, reweighted, squared_errors
from ecgzip.model.record import Reals
from ecgzip.payloads.beat.stream import LARGEST_WEIGHT
from ecgzip.payloads.beat.templates import WEIGHT_UNIT

_WEIGHT_BITS = 10  # about what one costs
_SAMPLES = 40_000  # coefficients that a fit looks at
_LEAST_GAIN = 0.99  # a smaller saving is within the error of the rough cost


def lead_weights(coefficients: list[Reals], steps: list[float]) -> list[int]:
    """How to predict the last of `coefficients` from the others, for the fewest bits rather than the least error.

    Bits follow the logarithm of the error, so this is iteratively reweighted least squares.
    """
    count = len(coefficients) - 1
    if not count:
        return []
    stride = odd_stride(len(coefficients[0]), _SAMPLES)
    table, noises = regression_table(coefficients, steps, stride)
    weights = np.nan_to_num(reweighted(table, noises, _WEIGHT_BITS / stride))
    whole = np.rint(weights / WEIGHT_UNIT).clip(-LARGEST_WEIGHT, LARGEST_WEIGHT)
    left = np.sqrt(squared_errors(table, noises, whole * WEIGHT_UNIT))
    pays = whole.any() and rough_bits(left, 1.0) < _LEAST_GAIN * rough_bits(table[-1], 1.0)
    return whole.astype(int).tolist() if pays else [0] * count
