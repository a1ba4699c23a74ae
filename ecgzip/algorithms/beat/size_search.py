"""Finds the finest steps at which a block fits its share of a --ratio.

Each channel's step is its standard deviation times one common factor, so that their PRDs come out alike. That factor's
binary logarithm is what is searched.
"""

import math
from dataclasses import replace

import numpy as np

from ecgzip.algorithms.beat.costs import odd_stride
from ecgzip.algorithms.beat.prediction import BlockModel
from ecgzip.algorithms.beat.step_search import FINEST_STEP, StepSearch
from ecgzip.model.record import Samples
from ecgzip.payloads import Part
from ecgzip.payloads.beat.stream import Channel, step_code

_LEAST_SIGMA = 0.1  # ADC units, so that a flat channel has a step too

# The first guess bisects on an estimate: a coefficient of x steps takes log2(_GUESS_GAIN × x) bits, or none if it is
# quantised to zero. The gain stands for its sign and its position among the zeros.
_GUESS_GAIN, _GUESS_DEAD_ZONE = 24, 0.6
_GUESS_SAMPLES = 10_000  # coefficients of each channel
_GUESS_REACH, _GUESS_HALVINGS = 12.0, 12

# The search itself codes the whole block in each attempt, so it settles for nearly all of the budget.
_AIM, _ENOUGH = 0.997, 0.992  # shares of the budget
_PATIENT_ATTEMPTS = 6  # after these, any size that fits will do
_HOPELESS_ATTEMPT = 12  # if this one is still too large, the search ends with what fits, or goes on without beats
_MOST_ATTEMPTS = 30  # enough for both searches
_FINEST_LOG_FACTOR, _COARSEST_LOG_FACTOR = -14, 12  # beyond these the size no longer changes
_NO_LIMIT = 40.0
_OCTAVES_PER_MISS = 1.2  # doubling the step takes a little less than half off the size
_BOLDER_EVERY = 4  # attempts, for blocks where it takes far less
_REFIT_MISS = 0.4  # octaves off the size at which the templates no longer suit the step
_REFIT_SLACK = 0.2  # octaves by which new templates may move the limits found so far


def within_size(model: BlockModel, budget: int) -> Part:
    """The largest part that was found to fit; if none does, the last that was tried."""
    return _SizeSearch(model, budget).run()


class _SizeSearch:
    def __init__(self, model: BlockModel, budget: int) -> None:
        self._model, self._budget = model, budget
        self._sigmas = [max(float(lead.samples.std()), _LEAST_SIGMA) for lead in model.leads]
        self._channels: list[Channel] = []  # weights and templates, kept from one attempt to the next

    def run(self) -> Part:
        model, budget = self._model, self._budget
        model.choose_beats(self._steps(self._guess()))
        log_factor = self._guess()
        fitting: Part | None = None
        too_fine, coarse_enough = -_NO_LIMIT, _NO_LIMIT
        for attempt in range(_MOST_ATTEMPTS):
            part = self._coded(self._steps(log_factor))
            if part.size <= budget:
                coarse_enough = log_factor
                if not fitting or part.size > fitting.size:
                    fitting = part
                if part.size >= _ENOUGH * budget or attempt >= _PATIENT_ATTEMPTS or log_factor < _FINEST_LOG_FACTOR:
                    break
            elif log_factor <= _COARSEST_LOG_FACTOR and attempt != _HOPELESS_ATTEMPT:
                too_fine = log_factor
            elif fitting or not model.has_beats:
                break
            else:  # not even the beats' positions fit
                model.drop_beats()
                self._channels.clear()
                too_fine, coarse_enough = -_NO_LIMIT, _NO_LIMIT
            miss = math.log2(part.size / max(_AIM * budget, 1))
            if abs(miss) > _REFIT_MISS:
                self._channels.clear()
                too_fine, coarse_enough = too_fine - _REFIT_SLACK, coarse_enough + _REFIT_SLACK
            log_factor += miss * (_OCTAVES_PER_MISS + attempt // _BOLDER_EVERY)
            if not too_fine < log_factor < coarse_enough:
                log_factor = (too_fine + coarse_enough) / 2
        return fitting or part

    def _steps(self, log_factor: float) -> list[float]:
        return [2**log_factor * sigma for sigma in self._sigmas]

    def _guess(self) -> float:
        tables = map(self._model.coefficients, range(len(self._sigmas)))
        pairs = zip(tables, self._sigmas, strict=True)
        some = np.concatenate([own[:: odd_stride(len(own), _GUESS_SAMPLES)] / sigma for own, sigma in pairs])
        low, high = -_GUESS_REACH, _GUESS_REACH
        for _ in range(_GUESS_HALVINGS):
            middle = (low + high) / 2
            sizes = np.abs(some) / 2**middle
            sampled_bits = np.log2(sizes[sizes > _GUESS_DEAD_ZONE] * _GUESS_GAIN).sum()
            bits = sampled_bits * self._model.count * len(self._sigmas) / len(some)
            low, high = (middle, high) if bits > 8 * self._budget else (low, middle)
        return high

    def _coded(self, steps: list[float]) -> Part:
        model, stream = self._model, self._model.new_stream()
        decoded: list[Samples] = []
        for number, lead in enumerate(model.leads):
            if number == len(self._channels):
                self._channels.append(model.fit_channel(number, steps, decoded, stream))
            channel = self._channels[number]
            search = StepSearch(lead, model.predict(channel, decoded, stream), stream)
            trial = search.trial(step_code(max(steps[number], FINEST_STEP)))
            stream.code_channel(replace(channel, step=trial.step, indices=trial.indices))
            decoded.append(trial.decoded)
        return stream.finish()
