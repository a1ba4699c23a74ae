"""Fits the beat payload's templates: each class's mean, and the principal ways in which its beats differ from it."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgzip.algorithms.beat.scores import quantise_amounts, take_away
from ecgzip.algorithms.beats.detector import Floats
from ecgzip.model.record import Reals, Samples
from ecgzip.payloads.beat.bands import BandCoder
from ecgzip.payloads.beat.stream import COARSE, LAST_STEP, STEPS_PER_OCTAVE, Shapes, step_size, template_levels
from ecgzip.payloads.beat.templates import add_beats, cut_beats
from ecgzip.payloads.beat.wavelet import analyse, synthesise
from ecgzip.payloads.binary_coder.beat_grid import Beats

_DRIFT_SECONDS = 0.7  # about one beat, so that the drift cannot follow the waves
_FEWEST_MEMBERS = 12  # of a class that gets atoms beyond its mean
_ATOM_STEP, _ATOM_PRICE = 1.1, 0.15  # a little coarser than the rest's, which can still mend what they miss
_AMOUNT_STEP = 1.2  # in steps of the rest
_AMOUNT_ROUNDING = 0.42
_ATOM_BITS = 400  # about what one costs
_FREE_VARIANCE = 0.15  # in squared steps: the rest's quantiser drops this much at no cost
_WILDEST = 5.0  # how many times the median energy a beat may weigh in choosing directions
_NO_AMOUNTS = np.zeros((0, 0), np.int64)


def step_code(step: float) -> int:
    """The code of the largest step that is no larger."""
    fraction, exponent = math.frexp(max(step, 2.0**-16))
    return min(LAST_STEP, (exponent + 15) * STEPS_PER_OCTAVE + int((2 * fraction - 1) * STEPS_PER_OCTAVE))


def rough_bits(coefficients: NDArray[np.floating], step: float) -> float:
    """About what coefficients cost at this step, their error counted in bits as well."""
    stride = (len(coefficients) >> 16) | 1
    squares = np.square(coefficients[::stride] * (2.5 / step))
    return 0.8 * stride * float(np.log2(squares + 1).sum())


class Means(NamedTuple):
    templates: Reals  # a row a class
    rest: Reals  # the signal without them


class TemplateFitter:
    """For the channels of one block."""

    def __init__(self, beats: Beats, count: int, rate: float) -> None:
        self.beats = beats
        self._drift_span = max(1, round(_DRIFT_SECONDS * rate))
        self._members = [np.flatnonzero(beats.classes == kind) for kind in range(beats.class_count)]
        self._indicator = (beats.classes == np.arange(beats.class_count)[:, None]).astype(np.float32)
        self._weights = cut_beats(np.ones(count), beats)
        self._coverage = self._indicator @ self._weights

    def _without_drift(self, signal: Reals) -> Reals:
        """The baseline's wander belongs to the wavelet's coarse bands, not to the templates."""
        span = min(self._drift_span, len(signal))
        whole = len(signal) // span * span
        levels = signal[:whole].reshape(-1, span).mean(axis=1)
        padded = np.concatenate([levels[:1], levels, levels[-1:], levels[-1:]])
        # A quadratic B-spline through the spans' means.
        u = (np.arange(span) + 0.5) / span
        basis = np.array([(1 - u) ** 2 / 2, 0.5 + u - u * u, u * u / 2])
        drift = (np.stack([padded[:-2], padded[1:-1], padded[2:]], axis=1) @ basis).ravel()[: len(signal)]
        return np.subtract(signal, drift, out=drift)

    def means(self, signal: Reals) -> Means:
        """By backfitting, since beats overlap and the drift depends on the templates."""
        templates, rest = np.zeros(self._coverage.shape), signal.copy()
        for turn in range(3):
            change = self._indicator @ cut_beats(self._without_drift(rest), self.beats) / (self._coverage + 0.3)
            change = change.astype(np.float64)
            if not turn:  # between beats the templates must be level with nothing
                ahead = np.median(change[0, self.beats.before // 8 : self.beats.before])
                change -= ahead * (self._coverage > 0)
            templates += change
            for kind, row in enumerate(change):
                add_beats(rest, self.beats, kind, row[None], _NO_AMOUNTS, -1.0)
        return Means(templates, rest)

    def weighted_coefficients(self, means: Means) -> Reals:
        """The templates' wavelet coefficients, scaled so that they cost what the rest's do at the same step."""
        levels = template_levels(self.beats)
        pairs = zip(means.templates, self._members, strict=True)
        return np.concatenate([analyse(row, levels) * math.sqrt(len(members)) for row, members in pairs])

    def shapes(self, means: Means, step: float, state: Samples, most_atoms: int) -> tuple[list[Shapes], float]:
        """Quantised templates for a rest that will be coded at `step`, and about how many bits they take."""
        quantiser, levels = BandCoder(state.copy(), None), template_levels(self.beats)
        deviations = cut_beats(self._without_drift(means.rest), self.beats) if most_atoms else None
        found, amount_bits = [], 0.0
        for mean, members in zip(means.templates, self._members, strict=True):
            shapes = Shapes()
            found.append(shapes)

            def add_atom(atom: Reals, uses: float, shapes: Shapes = shapes) -> Reals:
                # Its error recurs in every beat, so its step is finer by the root of how much it is used.
                shapes.steps.append(step_code(_ATOM_STEP * step / math.sqrt(uses)) // COARSE)
                size = step_size(COARSE * shapes.steps[-1])
                beside = shapes.sizes[-1] if shapes.sizes else None
                shapes.sizes.append(quantiser.quantise(analyse(atom, levels), size, _ATOM_PRICE, levels, beside))
                return synthesise(shapes.sizes[-1], size, levels)

            if len(members) < 2:
                continue
            add_atom(mean, len(members))
            if deviations is None or len(members) < _FEWEST_MEMBERS:
                continue
            rows, weights = deviations[members], self._weights[members]
            columns, carries = [], []
            for direction in _principal_directions(rows, step, min(most_atoms, len(members) // 4)):
                unit = _AMOUNT_STEP * step
                uses = float(np.square(rows @ direction).sum()) / unit**2
                atom = add_atom(direction.astype(np.float64) * unit, max(uses, 1.0)).astype(np.float32)
                energy = weights @ (atom * atom)  # of the part of the atom that each beat has room for
                amounts, carry, bits = _quantised_amounts(rows @ atom / (energy + 0.05 * unit**2))
                take_away(rows, weights, atom, amounts)
                columns.append(amounts)
                carries.append(carry)
                amount_bits += bits
            if columns:
                shapes.carry, shapes.amounts = np.array(carries, np.int64), np.stack(columns, axis=1)
        return found, quantiser.bits + amount_bits


def _principal_directions(rows: Floats, step: float, most: int) -> list[Floats]:
    """Those directions of the rows that are strong enough to pay for an atom, by subspace iteration."""
    energy = np.einsum("ij,ij->i", rows, rows)
    # A few noisy beats must not choose the directions.
    shares = np.minimum(1, _WILDEST * np.median(energy) / (energy + 1e-9))
    tamed = rows * (np.sqrt(shares) / step).astype(np.float32)[:, None]
    basis = tamed[np.linspace(0, len(rows) - 1, min(most + 4, *rows.shape)).astype(int)].T
    for _ in range(3):
        basis = np.linalg.qr(tamed.T @ (tamed @ basis).astype(np.float32))[0]
    projected = (tamed @ basis).astype(np.float64)
    variances, rotation = np.linalg.eigh(projected.T @ projected / len(rows))
    directions = (basis @ rotation.astype(np.float32)).T[::-1][:most]
    worth = len(rows) * 0.5 * np.log2(np.maximum(variances[::-1][:most], 1e-9) / _FREE_VARIANCE) > _ATOM_BITS
    return [np.ascontiguousarray(direction) for direction in directions[worth]]


def _quantised_amounts(exact: Reals) -> tuple[NDArray[np.int64], int, float]:
    """Whole amounts, the eighths of each that the next is expected to have, and about their bits."""
    exact64 = np.clip(exact.astype(np.float64), -1e8, 1e8)
    misses = np.sqrt(np.abs(exact64[1:] - np.arange(9)[:, None] / 8 * exact64[:-1]) + 0.3).sum(axis=1)
    carry = int(misses.argmin())
    amounts, bits = quantise_amounts(exact64, carry, _AMOUNT_ROUNDING)
    return amounts, carry, bits
