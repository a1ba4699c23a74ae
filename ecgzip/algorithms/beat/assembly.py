"""Codes a block's channels in turn, with the derived limb leads in their places among those that are fitted."""

from dataclasses import replace

import numpy as np

from ecgzip.algorithms.beat.guard.places import Guard
from ecgzip.algorithms.beat.limbs.relations import Derived
from ecgzip.algorithms.beat.prediction.model import BlockModel
from ecgzip.algorithms.beat.recipe import Outcome
from ecgzip.algorithms.beat.residual import Residual, Trial, corrections_within
from ecgzip.algorithms.beat.step_search import StepSearch
from ecgzip.model.measures import moments
from ecgzip.model.record import HIGHEST, Samples
from ecgzip.payloads.beat.stream import Channel
from ecgzip.payloads.beat.templates import WEIGHT_UNIT


class Assembly:
    """A number is a place among the model's leads, which lack the derived ones."""

    def __init__(self, model: BlockModel) -> None:
        self._model, self.stream = model, model.new_stream()
        self.decoded: list[Samples] = []  # of the model's leads
        self._all: list[Samples] = []
        self._derived = {lead.number: lead for lead in model.limbs.derived} if model.limbs else {}

    def residual(self, number: int, channel: Channel, guard: Guard | None, laxity: float = 1) -> Residual:
        model = self._model
        is_second = model.sharing is not None and number == model.pair[1]
        coupling = model.sharing.coupling(self.decoded[model.pair[0]]) if model.sharing and is_second else None
        prediction = model.predict(channel, self.decoded, self.stream)
        return Residual(model.leads[number], prediction, self.stream, guard, laxity, coupling)

    def add(self, channel: Channel, trial: Trial) -> bool:
        """Also adds the derived leads that come next. Returns False if one cannot keep its bound and its relation."""
        self.decoded.append(trial.decoded)
        self._code(channel, dict(zip(self._model.numbers, channel.weights, strict=False)), trial)
        while derived := self._derived.get(len(self._all)):
            if not self._derive(derived, trial.step):
                return False
        return True

    def _code(self, channel: Channel, weights: dict[int, int], trial: Trial) -> None:
        spread = [weights.get(number, 0) for number in range(len(self._all))]
        coded = replace(channel, weights=spread, step=trial.step, indices=trial.indices, corrections=trial.corrections)
        self.stream.code_channel(coded)
        self._all.append(trial.decoded)

    def _derive(self, derived: Derived, step: int) -> bool:
        """Only a bound that is near its misfit makes it need corrections, or even a residual."""
        limbs = self._model.limbs
        assert limbs
        lead, sources = self._model.all_leads[derived.number], (limbs.first, limbs.second)
        prediction = derived.samples(*(self._all[number] for number in sources))
        decoded = np.floor(prediction + 0.5).clip(-HIGHEST, HIGHEST).astype(np.int32)
        corrections = corrections_within(lead, decoded)
        corrections.apply(decoded)
        trial: Trial | None = Trial(step, np.zeros(len(decoded), np.int32), corrections, decoded, 0)
        if lead.bound.squared_error is not None and not lead.bound.allows(moments(lead.original, decoded)):
            trial = StepSearch(Residual(lead, prediction, self.stream, None), False).best()
        if trial is None:
            return False
        misfit = trial.decoded - prediction
        is_mended = len(corrections.times) or trial.decoded is not decoded
        if is_mended and np.ptp(misfit if lead.valid is None else misfit[lead.valid]) > 2 * derived.tolerance:
            return False
        weights = (round(weight / WEIGHT_UNIT) for weight in derived.weights)
        self._code(Channel(derived.offset), dict(zip(sources, weights, strict=True)), trial)
        return True

    def finish(self, loss: tuple[float, float] = (0, 0)) -> Outcome:
        return Outcome.of(self.stream.finish(), self._model.all_leads, self._all, loss)
