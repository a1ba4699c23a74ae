"""What wavelet coefficients cost at a step. Their error counts as the bits that it is worth, so that costs compare."""

import numpy as np

from ecgzip.algorithms.beat.loops import log_sum, rounded
from ecgzip.algorithms.beat.sequences import quantise_sequence
from ecgzip.model.record import Reals, Samples
from ecgzip.payloads.beat.bands import BandCoder
from ecgzip.payloads.beat.wavelet import analyse, band_edges, synthesise
from ecgzip.payloads.binary_coder.beat_grid import Beats

# The Lagrange multiplier: the squared error, in steps, that one bit is worth. At high rates theory says ln(2) / 6.
PRICE = 0.12

_JUDGED = 1 << 17  # samples of a long block from which its cost is judged: a few hundred beats

# The rough cost of a coefficient of x steps is _ROUGH_BITS × log2(1 + (_ROUGH_GAIN × x)²). As the real one, it grows
# with the square while x is quantised to zero, and with the logarithm beyond.
_ROUGH_BITS, _ROUGH_GAIN = 0.8, 2.5
_ROUGH_SAMPLES = 1 << 16  # about so many coefficients are looked at
_ROUGH_ROUNDING = 0.22  # a plain quantiser that rounds up from 0.78 zeroes about what one by price does


def quantise(
    coder: BandCoder, coefficients: Reals, step: float, price: float, levels: int, previous: Samples | None = None
) -> Samples:
    """The indices of least squared error, in steps, plus `price` times their bits. The coder counts those."""
    approximation = _approximation(coefficients, step, price, levels)
    return coder.quantise(coefficients, step, price, levels, previous, approximation)


def _approximation(coefficients: Reals, step: float, price: float, levels: int) -> Samples:
    exact = coefficients[: band_edges(len(coefficients), levels)[1]] / step
    return quantise_sequence(exact, np.full(len(exact), 1 / price), 8).numbers.astype(np.int32)


def quantisation_error(signal: Reals, step: float, levels: int) -> Reals:
    """About what will be lost of a residual, by a quantiser that needs no contexts. It takes the signal's place."""
    coefficients = analyse(signal, levels)
    indices = rounded(coefficients, step, _ROUGH_ROUNDING)
    approximation = _approximation(coefficients, step, PRICE, levels)
    indices[: len(approximation)] = approximation
    return np.subtract(signal, synthesise(indices, step, levels), out=signal)


def odd_stride(count: int, wanted: int) -> int:
    """A step that takes about `wanted` of `count` coefficients. An odd one does not keep to one phase of a band."""
    return count // wanted | 1


def rough_bits(coefficients: Reals, step: float) -> float:
    stride = odd_stride(len(coefficients), _ROUGH_SAMPLES)
    return _ROUGH_BITS * stride * log_sum(coefficients, stride, _ROUGH_GAIN / step)


def typical_stretch(beats: Beats, count: int) -> int:
    """Where a long block's costs are judged: the start of a stretch with a usual number of beats."""
    totals = np.bincount(beats.positions // (4 * _JUDGED), minlength=count // _JUDGED + 1)[: max(1, count // _JUDGED)]
    return int(np.argsort(totals, kind="stable")[len(totals) // 2]) * _JUDGED


def cost_in_bits(coefficients: Reals, step: float, levels: int, state: Samples, beats: Beats, first: int) -> float:
    """By the payload's own model, starting from `state`. Of a long block, the stretch at `first` stands for all."""
    if (count := len(coefficients)) > 2 * _JUDGED:
        bands = zip(band_edges(count, levels), np.diff(band_edges(_JUDGED, levels)), strict=False)
        stretch = np.concatenate([coefficients[edge + size * first // _JUDGED :][:size] for edge, size in bands])
        later = beats.positions >= 4 * first
        beats = beats._replace(positions=beats.positions[later] - 4 * first, classes=beats.classes[later])
        return cost_in_bits(stretch, step, levels, state, beats, 0) * count / _JUDGED
    quantiser = BandCoder(state.copy(), None, beats)
    errors = coefficients / step - quantise(quantiser, coefficients, step, PRICE, levels)
    return quantiser.bits + float(errors @ errors) / PRICE
