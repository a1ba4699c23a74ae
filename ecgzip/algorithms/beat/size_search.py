"""Finds the finest steps at which a block fits its share of a --ratio.

Each channel's step is its standard deviation times one common factor, so that their PRDs come out alike. That factor's
binary logarithm is what is searched.
"""

import math

import numpy as np

from ecgzip.algorithms.artefacts import ordinary_sigma
from ecgzip.algorithms.beat.assembly import Assembly
from ecgzip.algorithms.beat.costs import odd_stride
from ecgzip.algorithms.beat.guard.places import Guard
from ecgzip.algorithms.beat.prediction.model import BlockModel
from ecgzip.algorithms.beat.recipe import Outcome
from ecgzip.algorithms.beat.step_search import FINEST_STEP
from ecgzip.payloads.beat.stream import Channel, step_code

_LEAST_SIGMA = 0.1  # ADC units, so that a flat channel has a step too

# The first guess bisects on an estimate: a coefficient of x steps takes log2(_GUESS_GAIN × x) bits, or none if it is
# quantised to zero. The gain stands for its sign and its position among the zeros.
_GUESS_GAIN, _GUESS_DEAD_ZONE = 13, 0.6
_GUESS_SAMPLES = 10_000  # coefficients of each channel
_GUESS_REACH, _GUESS_HALVINGS = 12.0, 12

# The search itself codes the whole block in each attempt, so it settles for nearly all of the budget.
_AIM, _ENOUGH = 0.995, 0.989  # shares of the budget
_PATIENT_ATTEMPTS = 6  # after these, any size that fits will do
_MOST_ATTEMPTS = 13
_LAXITIES = (1, 2, 4, math.inf)  # where the guard does not fit it keeps only ever taller waves, and at last none
_STALLED = 1.02  # of the budget: nearer to it, a size that does not fall is only chance
_FINEST_LOG_FACTOR, _COARSEST_LOG_FACTOR = -14, 12  # beyond these the size no longer changes
_NO_LIMIT = 40.0
# Octaves of the step for one of the size. With the same templates it takes more, and two attempts tell how many.
_OCTAVES_PER_MISS, _WITH_SAME_TEMPLATES, _MOST_OCTAVES = 1.3, 2.0, 8.0
_FIRST_REFIT_MISS, _REFIT_MISS = 0.1, 0.3  # octaves off the size at which the templates no longer suit the step
_ROOM = 1.1  # times the residual's step is that which the templates are fitted for
_BOLDER_EVERY = 4  # attempts, for blocks whose size hardly follows the step
_REFIT_SLACK = 0.2  # octaves by which new templates may move the limits found so far


def within_size(model: BlockModel, budget: int) -> Outcome:
    """The best part that was found to fit; if none does, the last that was tried."""
    search = _SizeSearch(model, budget)
    search.choose_beats()
    for laxity in _LAXITIES:
        if (outcome := search.run(laxity)).part.size <= budget:
            return outcome
    if model.has_beats:  # not even the beats' positions fit
        model.drop_beats()
        return _SizeSearch(model, budget).run(math.inf)
    return outcome


class _SizeSearch:
    def __init__(self, model: BlockModel, budget: int) -> None:
        self._model, self._budget = model, budget
        self._sigmas = [max(ordinary_sigma(lead.original, lead.rate), _LEAST_SIGMA) for lead in model.leads]
        for number, energy in zip(model.pair, model.sharing.energies if model.sharing else (), strict=False):
            self._sigmas[number] = max(math.sqrt(energy / model.count), _LEAST_SIGMA)
        self._channels: list[Channel] = []  # weights and templates, kept from one attempt to the next
        self._guards: dict[int, Guard] = {}

    def run(self, laxity: float) -> Outcome:
        budget, log_factor = self._budget, self._guess()
        fitting: Outcome | None = None
        too_fine, coarse_enough, last_size = -_NO_LIMIT, _NO_LIMIT, math.inf
        last: tuple[float, float] | None = None  # the factor and the miss of the last attempt with these templates
        self._channels.clear()
        for attempt in range(_MOST_ATTEMPTS):
            outcome = self._coded(self._steps(log_factor), laxity)
            size = outcome.part.size
            is_stalled = not fitting and laxity < math.inf and size > max(last_size, _STALLED * budget)
            if size <= budget:
                coarse_enough = log_factor
                if not fitting or outcome.loss < fitting.loss:
                    fitting = outcome
                if size >= _ENOUGH * budget or attempt >= _PATIENT_ATTEMPTS or log_factor < _FINEST_LOG_FACTOR:
                    break
            elif is_stalled or log_factor > _COARSEST_LOG_FACTOR:
                break  # the guard takes what a coarser step saves, or that saves nothing
            else:
                too_fine, last_size = log_factor, size
            miss, octaves = math.log2(size / max(_AIM * budget, 1)), _WITH_SAME_TEMPLATES
            if last:
                octaves = _MOST_OCTAVES if miss == last[1] else (last[0] - log_factor) / (miss - last[1])
                octaves = min(max(octaves, 1), _MOST_OCTAVES) if octaves > 0 else _MOST_OCTAVES
            last = log_factor, miss
            if abs(miss) > (_REFIT_MISS if attempt else _FIRST_REFIT_MISS):
                self._channels.clear()
                too_fine, coarse_enough = too_fine - _REFIT_SLACK, coarse_enough + _REFIT_SLACK
                last, octaves = None, _OCTAVES_PER_MISS * (1 + attempt // _BOLDER_EVERY)
            log_factor += miss * octaves
            if not too_fine < log_factor < coarse_enough:
                log_factor = (too_fine + coarse_enough) / 2
        return fitting or outcome

    def choose_beats(self) -> None:
        self._model.choose_beats(self._steps(self._guess()))

    def _steps(self, log_factor: float) -> list[float]:
        return [2**log_factor * sigma for sigma in self._sigmas]

    def _guess(self) -> float:
        tables = map(self._model.coefficients, range(len(self._sigmas)))
        pairs = zip(tables, self._sigmas, strict=True)
        some = np.concatenate([values[:: odd_stride(len(values), _GUESS_SAMPLES)] / sigma for values, sigma in pairs])
        low, high = -_GUESS_REACH, _GUESS_REACH
        for _ in range(_GUESS_HALVINGS):
            middle = (low + high) / 2
            sizes = np.abs(some) / 2**middle
            sampled_bits = np.log2(sizes[sizes > _GUESS_DEAD_ZONE] * _GUESS_GAIN).sum()
            bits = sampled_bits * self._model.count * len(self._sigmas) / len(some)
            low, high = (middle, high) if bits > 8 * self._budget else (low, middle)
        return high

    def _coded(self, steps: list[float], laxity: float) -> Outcome:
        model, assembly, loss = self._model, Assembly(self._model), 0.0
        for number in range(len(model.leads)):
            if number == len(self._channels):
                coarser = [_ROOM * model.recipe.coarseness * step for step in steps]
                self._channels.append(model.fit_channel(number, coarser, assembly.decoded, assembly.stream))
            if number not in self._guards:
                self._guards[number] = model.guard(number)
            channel, guard = self._channels[number], self._guards[number] if laxity < math.inf else None
            residual = assembly.residual(number, channel, guard, laxity)
            assembly.add(channel, trial := residual.trial(step_code(max(steps[number], FINEST_STEP))))
            loss += trial.squared_error / self._sigmas[number] ** 2
        return assembly.finish((laxity, loss))
