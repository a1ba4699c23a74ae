"""The few directions in which the beats of a class differ most from their mean."""

import numpy as np

from ecgzip.algorithms.qrs.detector import Floats

_COMPONENT_BITS = 400  # about what one costs
_FREE_VARIANCE = 0.12  # in squared steps: the residual's quantiser drops this much at no cost
_WILDEST = 5.0  # how many times the median energy a beat may weigh in choosing directions
_ROUGH_ITERATIONS, _ROUGH_BEATS = 2, 800  # before the last, which takes all beats
_SPARE = 4  # subspace iteration finds the weakest wanted directions sooner with a few to spare
_PERSISTENCE = 0.9  # of a score that changes slowly


def principal_directions(rows: Floats, step: float, most: int) -> Floats:
    """Those that are strong enough to pay for a component, by subspace iteration. They are orthonormal."""
    energy = np.einsum("ij,ij->i", rows, rows)
    # A few noisy beats must not choose the directions.
    scales = (np.sqrt(np.minimum(1, _WILDEST * np.median(energy) / (energy + 1e-9))) / step).astype(np.float32)[:, None]
    picks = np.linspace(0, len(rows) - 1, min(most + _SPARE, *rows.shape)).astype(int)
    basis = (rows[picks] * scales[picks]).T
    for stride in (len(rows) // _ROUGH_BEATS + 1,) * _ROUGH_ITERATIONS + (1,):
        basis = np.linalg.qr(rows[::stride].T @ (rows[::stride] @ basis * np.square(scales[::stride])))[0]
    projected = (rows @ basis * scales).astype(np.float64)
    variances, rotation = np.linalg.eigh(projected.T @ projected / len(rows))
    # The weakest is about what any direction has, and the wavelet codes that as well as a component would.
    gains = np.maximum(variances, 1e-9) / (_FREE_VARIANCE + max(variances[0], 0))
    strong = rotation[:, len(rows) * 0.5 * np.log2(gains) > _COMPONENT_BITS][:, ::-1][:, :most]
    # Scores are coded against the last beat's, so slow and quick changes are cheaper apart than mixed.
    changes = (projected[1:] - _PERSISTENCE * projected[:-1]) @ strong
    turned = strong @ np.linalg.eigh(changes.T @ changes)[1][:, ::-1]
    return np.ascontiguousarray((basis @ turned).T, np.float32)
