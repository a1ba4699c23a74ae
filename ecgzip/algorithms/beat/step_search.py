"""Finds the coarsest quantisation of one channel's residual that keeps its bound, on the decoded integer samples."""

import math
from dataclasses import dataclass

import numpy as np

from ecgzip.algorithms.beat.costs import PRICE, odd_stride
from ecgzip.algorithms.task import Lead
from ecgzip.model.measures import moments
from ecgzip.model.record import Reals, Samples
from ecgzip.payloads.beat.bands import BandCoder
from ecgzip.payloads.beat.corrections import Corrections, code_corrections, find_corrections
from ecgzip.payloads.beat.stream import STEPS_PER_OCTAVE, BeatStream, step_code, step_size, with_residual
from ecgzip.payloads.beat.wavelet import analyse
from ecgzip.payloads.binary_coder.coder import BinaryCoder

FINEST_STEP = 0.25  # below this, lossless is smaller
_STEP_PER_BOUND = 1.55  # where a coarser step begins to cost more in corrections than it saves
_PRICE_UNDER_MAX_ERROR = 0.1  # a bit is worth less there, since error costs corrections too

# The first guess is from a plain dead-zone quantiser.
_GUESS_SAMPLES = 20_000  # coefficients
_DEAD_ZONE = 0.7  # steps below which a coefficient becomes zero
_ERRORS_PER_SQUARED_STEP = 10  # of the others: 12 if they were rounded, but quantising by price adds a little

# Under a maximum error the search walks downhill.
_STRIDE = 50  # step codes, a fifth of an octave
_DOWNHILL = 0.999  # a smaller gain is not worth the next trial
_CLEARLY_FINER = STEPS_PER_OCTAVE // 2  # so far below that walk's start, a squared error is the stricter target

# Under a squared error it takes secants of the error's logarithm. A slope is its doublings for each step code.
_AIM, _ENOUGH = 0.9985, 0.996  # shares of the budget
_FIRST_SLOPE = 1.3 / STEPS_PER_OCTAVE  # below the 2 of fine quantisation, as most coefficients are zero already
_LEAST_SLOPE, _MOST_SLOPE = 0.2 / STEPS_PER_OCTAVE, 8 / STEPS_PER_OCTAVE  # two close trials can give any slope
_LEAST_ERROR = 0.01  # keeps the logarithm finite
_BOLDER_AFTER = 4  # attempts, so that a flat error is left behind
_PATIENT_ATTEMPTS, _MOST_ATTEMPTS = 7, 40  # after the first so many, any step that passes will do


@dataclass
class Trial:
    step: int  # its code
    indices: Samples  # the quantised coefficients
    corrections: Corrections
    decoded: Samples
    squared_error: float
    bits: float


def first_step(coefficients: Reals, lead: Lead) -> float:
    """About the step that the search will end on."""
    largest, budget = lead.bound
    step = math.inf if largest is None else _STEP_PER_BOUND * (largest + 0.5)
    if budget is not None:
        sizes = np.sort(np.abs(coefficients[:: odd_stride(len(coefficients), _GUESS_SAMPLES)]))
        # At steps[k], the first k sizes are lost whole, and the others have a quantiser's error.
        steps = np.maximum(sizes / _DEAD_ZONE, 1e-9)
        errors = np.cumsum(sizes**2) + np.arange(len(sizes))[::-1] * steps**2 / _ERRORS_PER_SQUARED_STEP
        allowed = budget * len(sizes) / len(coefficients)
        at = int(np.searchsorted(errors, allowed))
        steps = np.append(steps, 2 * steps[-1])
        step = min(step, steps[at] if at else math.sqrt(_ERRORS_PER_SQUARED_STEP * allowed / len(sizes)))
    return max(step, FINEST_STEP)


class StepSearch:
    def __init__(self, lead: Lead, prediction: Reals, stream: BeatStream) -> None:
        self._lead, self._prediction, self._stream = lead, prediction, stream
        self.coefficients = analyse(lead.samples - prediction, stream.levels)

    def trial(self, step: int) -> Trial:
        """Quantises at a step code, and decodes as the payload will."""
        lead, stream = self._lead, self._stream
        quantiser = BandCoder(stream.residual_state.copy(), None, stream.beats)
        price = PRICE if lead.bound.max_error is None else _PRICE_UNDER_MAX_ERROR
        indices = quantiser.quantise(self.coefficients, step_size(step), price, stream.levels, stream.previous)
        decoded = with_residual(self._prediction, indices, step, stream.levels)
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
        return Trial(step, indices, corrections, decoded, error, quantiser.bits + 8 * coder.written())

    def best(self, coarsest: float) -> Trial | None:
        """None if no step is fine enough."""
        largest, budget = self._lead.bound
        start = step_code(min(first_step(self.coefficients, self._lead), coarsest))
        if largest is None:
            return self._within(budget or 0.0, self.trial(start), step_code(coarsest))
        ceiling = step_code(min(_STEP_PER_BOUND * (largest + 0.5), coarsest))
        if start < ceiling - _CLEARLY_FINER and budget is not None:
            return self._within(budget, self.trial(start), ceiling)
        cheapest = self._cheapest(ceiling, step_code(coarsest))
        return cheapest if budget is None else self._within(budget, cheapest, cheapest.step)

    def _cheapest(self, start: int, last: int) -> Trial:
        """Under a maximum error a coarser step needs more corrections: walk downhill in their sum."""
        best = self.trial(start)
        for stride in (_STRIDE, -_STRIDE):
            while 0 <= best.step + stride <= last:
                other = self.trial(best.step + stride)
                if other.bits >= _DOWNHILL * best.bits:
                    break
                best = other
            if best.step != start:
                break
        return best

    def _within(self, budget: float, trial: Trial, ceiling: int) -> Trial | None:
        """The secant method on logarithms, kept between the coarsest step that passed and the finest that failed."""
        passed: Trial | None = None
        low, high = step_code(FINEST_STEP) - 1, ceiling + 1
        slope, last = _FIRST_SLOPE, None
        for attempt in range(_MOST_ATTEMPTS):
            if trial.squared_error <= budget:
                passed, low = trial, trial.step
                if trial.squared_error >= _ENOUGH * budget or attempt >= _PATIENT_ATTEMPTS or not trial.indices.any():
                    break
            else:
                high = trial.step
            if high - low <= 1:
                break
            miss = math.log2((trial.squared_error + _LEAST_ERROR) / (_AIM * budget + _LEAST_ERROR))
            if last:
                slope = min(max((miss - last[1]) / (trial.step - last[0]), _LEAST_SLOPE), _MOST_SLOPE)
            last = trial.step, miss
            guess = trial.step - round(miss / slope * (1 + max(0, attempt - _BOLDER_AFTER)))
            if not low < guess < high:
                guess = (low + high) // 2 if passed and high <= ceiling else min(max(guess, low + 1), high - 1)
            trial = self.trial(guess)
        return passed
