"""How the beat codec predicts a channel from the decoded channels before it."""

import numpy as np

from ecgzip.algorithms.beat.templates import rough_bits
from ecgzip.model.record import Reals
from ecgzip.payloads.beat.stream import LARGEST_WEIGHT, WEIGHT_UNIT

_QUANTISER_NOISE = 0.08  # in squared steps: a twelfth
_WEIGHT_BITS = 10  # about what one costs


def lead_weights(features: list[Reals], steps: list[float]) -> list[int]:
    """How to predict the last of `features` from the others, for the fewest bits rather than the least error."""
    count = len(features) - 1
    if not count:
        return []
    stride = max(1, len(features[0]) // 40_000) | 1
    table = np.array([row[::stride] for row in features]) / steps[-1]
    table = table[
        :, np.abs(table[-1]) + np.abs(table[:-1] * (steps[-1] / np.array(steps[:-1]))[:, None]).max(axis=0) > 0.5
    ]
    others, target = table[:-1], table[-1]
    # The decoded channels carry their own quantisation error, which large weights would amplify.
    sizes = (np.array(steps[:-1]) / steps[-1])[:, None]
    noise = np.minimum(others**2, _QUANTISER_NOISE * sizes**2)
    used, weights = np.ones(count, bool), np.zeros(count)
    for turn in range(6):
        care = 1 / (0.3 + (target - weights @ others) ** 2 + weights**2 @ noise)
        normal = (others * care) @ others.T + np.diag(noise @ care + 1e-3)
        normal += np.diag(1e-9 * np.diag(normal))
        right = (others * care) @ target
        while used.any():
            inverse = np.linalg.inv(normal[np.ix_(used, used)])
            weights[:] = 0
            weights[used] = inverse @ right[used]
            worth = weights[used] ** 2 / np.diag(inverse) * stride
            if turn < 3 or worth.min() > _WEIGHT_BITS:
                break
            used[np.flatnonzero(used)[worth.argmin()]] = False
        weights[~used] = 0
    weights = np.clip(np.rint(weights / WEIGHT_UNIT), -LARGEST_WEIGHT, LARGEST_WEIGHT)
    rest = np.sqrt((target - weights * WEIGHT_UNIT @ others) ** 2 + (weights * WEIGHT_UNIT) ** 2 @ noise)
    return weights.astype(int).tolist() if rough_bits(rest, 1.0) < 0.99 * rough_bits(target, 1.0) else [0] * count
