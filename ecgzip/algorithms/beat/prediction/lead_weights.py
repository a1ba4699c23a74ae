"""How the beat codec predicts a channel from the decoded channels before it."""

import numpy as np

from ecgzip.algorithms.beat.costs import odd_stride, rough_bits
from ecgzip.model.record import Reals
from ecgzip.payloads.beat.stream import LARGEST_WEIGHT
from ecgzip.payloads.beat.templates import WEIGHT_UNIT

_QUANTISER_NOISE = 0.08  # in squared steps: a twelfth
_WEIGHT_BITS = 10  # about what one costs
_SAMPLES = 40_000  # coefficients that a fit looks at
_FREE_ERROR = 0.3  # in squared steps: less is quantised to zero, so being closer saves no bits
_RIDGE = 1e-3  # keeps the equations solvable where two leads are the same
_ROUNDS, _ROUNDS_UNPRUNED = 6, 3  # a weight's worth is known only once the reweighting has settled
_LEAST_GAIN = 0.99  # a smaller saving is within the error of the rough cost


def lead_weights(coefficients: list[Reals], steps: list[float]) -> list[int]:
    """How to predict the last of `coefficients` from the others, for the fewest bits rather than the least error.

    Bits follow the logarithm of the error, so this is iteratively reweighted least squares.
    """
    count = len(coefficients) - 1
    if not count:
        return []
    stride = odd_stride(len(coefficients[0]), _SAMPLES)
    table = np.array([row[::stride] for row in coefficients]) / steps[-1]
    in_own_steps = table[:-1] * (steps[-1] / np.array(steps[:-1]))[:, None]
    table = table[:, np.abs(table[-1]) + np.abs(in_own_steps).max(axis=0) > 0.5]  # the others are zero in every channel
    others, target = table[:-1], table[-1]
    # The decoded channels carry their own quantisation error, which large weights would amplify.
    relative_steps = (np.array(steps[:-1]) / steps[-1])[:, None]
    noise = np.minimum(others**2, _QUANTISER_NOISE * relative_steps**2)
    used, weights = np.ones(count, bool), np.zeros(count)
    for turn in range(_ROUNDS):
        importance = 1 / (_FREE_ERROR + (target - weights @ others) ** 2 + weights**2 @ noise)
        normal = (others * importance) @ others.T + np.diag(noise @ importance + _RIDGE)
        normal += np.diag(1e-9 * np.diag(normal))
        right = (others * importance) @ target
        while used.any():
            inverse = np.linalg.inv(normal[np.ix_(used, used)])
            weights[:] = 0
            weights[used] = inverse @ right[used]
            saved_bits = weights[used] ** 2 / np.diag(inverse) * stride
            if turn < _ROUNDS_UNPRUNED or saved_bits.min() > _WEIGHT_BITS:
                break
            used[np.flatnonzero(used)[saved_bits.argmin()]] = False
        weights[~used] = 0
    whole = np.clip(np.rint(weights / WEIGHT_UNIT), -LARGEST_WEIGHT, LARGEST_WEIGHT)
    left = np.sqrt((target - whole * WEIGHT_UNIT @ others) ** 2 + (whole * WEIGHT_UNIT) ** 2 @ noise)
    pays = rough_bits(left, 1.0) < _LEAST_GAIN * rough_bits(target, 1.0)
    return whole.astype(int).tolist() if pays else [0] * count
