"""Finds the coarsest quantisation of one channel's residual that keeps its bound, on the decoded integer samples."""

import math

import numpy as np

from ecgzip.algorithms.beat.costs import odd_stride
from ecgzip.algorithms.beat.loops import modelled_errors
from ecgzip.algorithms.beat.residual import Residual, Trial
from ecgzip.model.promise import Bound
from ecgzip.model.record import Reals
from ecgzip.payloads.beat.stream import LAST_STEP, STEPS_PER_OCTAVE, step_code, step_size

FINEST_STEP = 0.25  # below this, lossless is smaller
_STEP_PER_RMS = 40  # at most: a coarser step can mend no wave, and corrections would have to spell them out

_MODEL_SAMPLES, _GUESS_SAMPLES = 150_000, 40_000  # coefficients for the search, and for a first guess
_LEAST_ERROR = 1e-9  # keeps the logarithm finite

# Under a maximum error a coarser step needs more corrections. Their sum is least where the RMS error is about a
# certain share of the bound, and a thorough search walks downhill from there.
_RMS_PER_BOUND = 0.38
_STEPS_PER_BOUND = 2.0, 3.0  # the least and the most
_STRIDE = 50  # step codes, a fifth of an octave
_DOWNHILL = 0.999  # a smaller gain is not worth the next trial
_CLEARLY_FINER = STEPS_PER_OCTAVE // 2  # so far below that walk's start, a squared error is the stricter target

# Under a squared error it follows the model, scaled to the last trial, and later halves what is left.
_ENOUGH, _ENOUGH_IF_THOROUGH = 0.964, 0.997  # shares of the budget; it aims at the middle of what is enough
_MODEL_ATTEMPTS = 4
_LEAST_STRETCH, _MOST_STRETCH = 0.4, 2.5  # two close trials can give any
_PATIENT_ATTEMPTS, _MOST_ATTEMPTS = 7, 40  # after the first so many, any step that passes will do


class ErrorCurve:
    """About the squared error that each step leaves of `count` coefficients like these."""

    def __init__(self, coefficients: Reals, count: int, samples: int) -> None:
        errors = count * modelled_errors(coefficients, odd_stride(len(coefficients), samples))
        self._log_steps, self._log_errors = np.arange(-2, len(errors) / 2 - 2, 0.5), np.log2(errors + _LEAST_ERROR)

    def error_at(self, step: float) -> float:
        return 2 ** float(np.interp(math.log2(step), self._log_steps, self._log_errors))

    def step_for(self, error: float) -> float:
        return 2 ** float(np.interp(math.log2(error + _LEAST_ERROR), self._log_errors, self._log_steps))


def first_step(coefficients: Reals, bound: Bound, count: int) -> float:
    """About the step that the search will end on, for a channel of `count` samples."""
    return _first_step(ErrorCurve(coefficients, count, _GUESS_SAMPLES), bound, count)


def _first_step(curve: ErrorCurve, bound: Bound, count: int) -> float:
    largest, budget = bound
    step = math.inf if budget is None else min(curve.step_for(budget), _coarsest(budget, count))
    if largest is not None:
        least, most = (times * (largest + 0.5) for times in _STEPS_PER_BOUND)
        cheapest = curve.step_for((_RMS_PER_BOUND * (largest + 0.5)) ** 2 * count)
        step = min(step, max(least, min(most, cheapest)))
    return max(step, FINEST_STEP)


def _coarsest(budget: float, count: int) -> float:
    return max(FINEST_STEP, _STEP_PER_RMS * math.sqrt(budget / count))


class StepSearch:
    def __init__(self, residual: Residual, thorough: bool) -> None:
        self._trial, self._bound, self._thorough = residual.trial, residual.lead.bound, thorough
        self._count = len(residual.coefficients)
        self._curve = ErrorCurve(residual.coefficients, self._count, _MODEL_SAMPLES)

    def best(self) -> Trial | None:
        """None if no step is fine enough."""
        largest, budget = self._bound
        start = step_code(_first_step(self._curve, self._bound, self._count))
        if largest is None:
            return self._within(budget or 0.0, self._trial(start), step_code(_coarsest(budget or 0.0, self._count)))
        ceiling = start if budget is None else step_code(_first_step(self._curve, Bound(largest), self._count))
        if start < ceiling - _CLEARLY_FINER and budget is not None:
            return self._within(budget, self._trial(start), ceiling)
        cheapest = self._cheapest(ceiling)
        return cheapest if budget is None else self._within(budget, cheapest, cheapest.step)

    def _cheapest(self, start: int) -> Trial:
        best = self._trial(start)
        if not self._thorough:
            return best
        least = best.index_bits + best.correction_bits()
        for stride in (_STRIDE, -_STRIDE):
            while 0 <= best.step + stride <= LAST_STEP:
                other = self._trial(best.step + stride)
                if (bits := other.index_bits + other.correction_bits()) >= _DOWNHILL * least:
                    break
                best, least = other, bits
            if best.step != start:
                break
        return best

    def _within(self, budget: float, trial: Trial, ceiling: int) -> Trial | None:
        """Each step lies between the coarsest that passed and the finest that failed."""
        passed: Trial | None = None
        low, high = step_code(FINEST_STEP) - 1, ceiling + 1
        tried: list[tuple[float, float]] = []
        enough = (_ENOUGH_IF_THOROUGH if self._thorough else _ENOUGH) * budget
        for attempt in range(_MOST_ATTEMPTS):
            if trial.squared_error <= budget:
                passed, low = trial, trial.step
                if trial.squared_error >= enough or attempt >= _PATIENT_ATTEMPTS or not trial.indices.any():
                    break
            else:
                high = trial.step
            if high - low <= 1:
                break
            share = (enough + budget) / 2 / max(trial.squared_error, _LEAST_ERROR)
            tried.append((self._curve.error_at(step_size(trial.step)), trial.squared_error))
            change = step_code(self._curve.step_for(tried[-1][0] * share ** _stretch(tried))) - trial.step
            is_enclosed, lateness = passed is not None and high <= ceiling, max(0, attempt + 1 - _MODEL_ATTEMPTS)
            guess = trial.step + ((change or (1 if share > 1 else -1)) << lateness)
            if is_enclosed and (lateness or not low < guess < high):
                guess = (low + high) // 2
            trial = self._trial(min(max(guess, low + 1), high - 1))
        return passed


def _stretch(tried: list[tuple[float, float]]) -> float:
    """Octaves of the model's error for one of the real error, between the last two trials."""
    if len(tried) < 2 or not all(tried[-2] + tried[-1]):
        return 1.0
    modelled, real = np.log2(np.divide(tried[-1], tried[-2]))
    return min(max(float(modelled / real), _LEAST_STRETCH), _MOST_STRETCH) if real else _MOST_STRETCH
