"""Lossy coding under a promise. spec/glossary.md has the terms.

Each channel is predicted from earlier channels and from beat templates (prediction.py). What is left, the residual,
is quantised in a wavelet basis, at the coarsest step that keeps an error bound (step_search.py) or at the finest
that fits a size (size_search.py). Where the lossless codec does better, it is used instead (fallback.py).
"""

import math
from dataclasses import replace

from ecgzip.algorithms.beat.fallback import or_lossless
from ecgzip.algorithms.beat.prediction import BlockModel
from ecgzip.algorithms.beat.size_search import within_size
from ecgzip.algorithms.beat.step_search import StepSearch, first_step
from ecgzip.algorithms.task import Lead, Task
from ecgzip.model.record import Samples
from ecgzip.payloads import Part

_ROOM_FROM_COMPONENTS = 1.1  # the first guess knows only the mean beats; components will allow a step this much coarser

# A clean record's allowance could all be spent on one beat, so the residual must stay fine enough to mend any beat.
_STEP_PER_QRS = 0.2  # the coarsest step, in heights of the usual beat
_STEP_PER_RMS = 8  # but up to this step the error is spread over the signal, and not gathered in a few places
_STEP_PER_MAX_ERROR = 1.5  # and up to this one, corrections mend the beat
_ANY_STEP = 2.0**40


def encode(task: Task) -> list[Part]:
    part = _within_bounds(BlockModel(task)) if task.budget is None else within_size(BlockModel(task), task.budget)
    return [or_lossless(task, part)]


def _within_bounds(model: BlockModel) -> Part | None:
    """Channel by channel, since each is predicted from the decoded ones before it. None if no step is fine enough."""
    model.choose_beats([first_step(model.coefficients(number), lead) for number, lead in enumerate(model.leads)])
    stream = model.new_stream()
    decoded: list[Samples] = []
    steps: list[float] = []
    for number, lead in enumerate(model.leads):
        guess = first_step(model.coefficients(number)[: model.count], lead)
        if lead.bound.max_error is None:
            guess *= _ROOM_FROM_COMPONENTS
        coarsest = _coarsest_step(lead, model.beat_height(number))
        steps.append(min(guess, coarsest))
        channel = model.fit_channel(number, steps, decoded, stream)
        trial = StepSearch(lead, model.predict(channel, decoded, stream), stream).best(coarsest)
        if trial is None:
            return None
        stream.code_channel(replace(channel, step=trial.step, indices=trial.indices, corrections=trial.corrections))
        decoded.append(trial.decoded)
    return stream.finish()


def _coarsest_step(lead: Lead, beat_height: float | None) -> float:
    if beat_height is None:
        return _ANY_STEP
    allowed_rms = math.sqrt((lead.bound.squared_error or 0) / len(lead.samples))
    return max(
        _STEP_PER_QRS * beat_height, _STEP_PER_RMS * allowed_rms, _STEP_PER_MAX_ERROR * (lead.bound.max_error or 1)
    )
