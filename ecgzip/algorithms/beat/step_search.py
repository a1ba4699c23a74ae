"""Finds the coarsest quantisation of one channel's rest that keeps its bound, on the decoded integer samples."""

import math
from dataclasses import dataclass

import numpy as np

from ecgzip.algorithms.beat.templates import step_code
from ecgzip.algorithms.task import Lead
from ecgzip.model.measures import moments
from ecgzip.model.record import Reals, Samples
from ecgzip.payloads.beat.bands import BandCoder
from ecgzip.payloads.beat.corrections import Corrections, code_corrections, find_corrections
from ecgzip.payloads.beat.stream import BeatStream, step_size, with_rest
from ecgzip.payloads.beat.wavelet import analyse, band_edges
from ecgzip.payloads.binary_coder.beat_grid import Beats
from ecgzip.payloads.binary_coder.coder import BinaryCoder

_FINEST_STEP = 0.25  # below this, lossless is smaller
_STEP_PER_BOUND = 1.55  # where a coarser step begins to cost more in corrections than it saves
_JUDGED = 1 << 17  # samples of a long block from which its cost is judged
_STRIDE = 50  # step codes, a fifth of an octave
# The squared error, in steps, that one bit is worth. At high rates theory says ln(2) / 6.
_PRICE, _PRICE_UNDER_MAX_ERROR = 0.12, 0.1


@dataclass
class Trial:
    step: int  # its code
    sizes: Samples
    corrections: Corrections
    decoded: Samples
    squared_error: float
    bits: float


def first_step(coefficients: Reals, lead: Lead) -> float:
    """About the step that the search will end on, from a plain dead-zone quantiser on some of the coefficients."""
    largest, budget = lead.bound
    step = math.inf if largest is None else _STEP_PER_BOUND * (largest + 0.5)
    if budget is not None:
        stride = max(1, len(coefficients) // 20_000) | 1
        sizes = np.sort(np.abs(coefficients[::stride]))
        steps = np.maximum(sizes / 0.7, 1e-9)
        errors = np.cumsum(sizes**2) + np.arange(len(sizes))[::-1] * steps**2 / 10
        allowed = budget * len(sizes) / len(coefficients)
        at = int(np.searchsorted(errors, allowed))
        steps = np.append(steps, 2 * steps[-1])
        step = min(step, steps[at] if at else math.sqrt(10 * allowed / len(sizes)))
    return max(step, _FINEST_STEP)


def typical_stretch(beats: Beats, count: int) -> int:
    """Where a long block's costs are judged: the start of a stretch with a usual number of beats."""
    totals = np.bincount(beats.positions // (4 * _JUDGED), minlength=count // _JUDGED + 1)[: max(1, count // _JUDGED)]
    return int(np.argsort(totals, kind="stable")[len(totals) // 2]) * _JUDGED


def cost_in_bits(coefficients: Reals, step: float, levels: int, state: Samples, beats: Beats, first: int) -> float:
    """What coefficients take at this step, with their squared error counted as the bits that it is worth."""
    if (count := len(coefficients)) > 2 * _JUDGED:
        bands = zip(band_edges(count, levels), np.diff(band_edges(_JUDGED, levels)), strict=False)
        stretch = np.concatenate([coefficients[edge + size * first // _JUDGED :][:size] for edge, size in bands])
        later = beats.positions >= 4 * first
        beats = beats._replace(positions=beats.positions[later] - 4 * first, classes=beats.classes[later])
        return cost_in_bits(stretch, step, levels, state, beats, 0) * count / _JUDGED
    quantiser = BandCoder(state.copy(), None, beats)
    errors = coefficients / step - quantiser.quantise(coefficients, step, _PRICE, levels)
    return quantiser.bits + float(errors @ errors) / _PRICE


class StepSearch:
    def __init__(self, lead: Lead, prediction: Reals, stream: BeatStream) -> None:
        self._lead, self._prediction, self._stream = lead, prediction, stream
        self.coefficients = analyse(lead.samples - prediction, stream.levels)

    def trial(self, step: int) -> Trial:
        lead, stream = self._lead, self._stream
        quantiser = BandCoder(stream.rest_state.copy(), None, stream.beats)
        price = _PRICE if lead.bound.max_error is None else _PRICE_UNDER_MAX_ERROR
        sizes = quantiser.quantise(self.coefficients, step_size(step), price, stream.levels, stream.beside)
        decoded = with_rest(self._prediction, sizes, step, stream.levels)
        corrections, coder = Corrections(), BinaryCoder()
        if lead.bound.max_error is not None:
            corrections = find_corrections(lead.samples, decoded, lead.bound.max_error)
            if lead.valid is not None:
                needed = lead.valid[corrections.times]
                corrections = Corrections(corrections.unit, corrections.times[needed], corrections.amounts[needed])
            corrections.apply(decoded)
            code_corrections(coder, corrections, len(decoded))
        error = 0.0
        if lead.bound.squared_error is not None:
            error = moments(lead.original, decoded).squared_error
        return Trial(step, sizes, corrections, decoded, error, quantiser.bits + 8 * coder.written())

    def best(self, coarsest: float) -> Trial | None:
        """None if no step is fine enough."""
        largest, budget = self._lead.bound
        start = step_code(min(first_step(self.coefficients, self._lead), coarsest))
        if largest is None:
            return self._within(budget or 0.0, self.trial(start), step_code(coarsest))
        ceiling = step_code(min(_STEP_PER_BOUND * (largest + 0.5), coarsest))
        if start < ceiling - 128 and budget is not None:  # the squared error is the stricter target
            return self._within(budget, self.trial(start), ceiling)
        cheapest = self._cheapest(ceiling, step_code(coarsest))
        return cheapest if budget is None else self._within(budget, cheapest, cheapest.step)

    def _cheapest(self, start: int, last: int) -> Trial:
        """Under a maximum error a coarser step needs more corrections: walk downhill in their sum."""
        best = self.trial(start)
        for stride in (_STRIDE, -_STRIDE):
            while (
                0 <= best.step + stride <= last and (other := self.trial(best.step + stride)).bits < 0.999 * best.bits
            ):
                best = other
            if best.step != start:
                break
        return best

    def _within(self, budget: float, trial: Trial, ceiling: int) -> Trial | None:
        """The secant method on logarithms, kept between the coarsest step that passed and the finest that failed."""
        passed: Trial | None = None
        low, high = step_code(_FINEST_STEP) - 1, ceiling + 1
        slope, last = 1.3 / 256, None  # the error's doublings for each step code
        for attempt in range(40):
            if trial.squared_error <= budget:
                passed, low = trial, trial.step
                if trial.squared_error >= 0.996 * budget or attempt >= 7 or not trial.sizes.any():
                    break
            else:
                high = trial.step
            if high - low <= 1:
                break
            miss = math.log2((trial.squared_error + 0.01) / (0.9985 * budget + 0.01))
            if last:
                slope = min(max((miss - last[1]) / (trial.step - last[0]), 0.2 / 256), 8 / 256)
            last = trial.step, miss
            guess = trial.step - round(miss / slope * (1 + max(0, attempt - 4)))
            if not low < guess < high:
                guess = (low + high) // 2 if passed and high <= ceiling else min(max(guess, low + 1), high - 1)
            trial = self.trial(guess)
        return passed
