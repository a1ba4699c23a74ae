"""Lossy coding under a promise. spec/glossary.md has the terms.

Each channel is predicted from earlier channels and from beat templates (prediction/). What is left, the residual,
is quantised in a wavelet basis, at the coarsest step that keeps an error bound (step_search.py) or at the finest
that fits a size (size_search.py). A guard keeps the waves that stand out (guard/). Where the lossless codec does
better, it is used instead (fallback.py).
"""

from dataclasses import replace

from ecgzip.algorithms.beat.bursts import without_bursts
from ecgzip.algorithms.beat.fallback import or_lossless
from ecgzip.algorithms.beat.prediction.model import BlockModel
from ecgzip.algorithms.beat.recipe import DEFAULT, FAST, Outcome, Recipe, best_outcome
from ecgzip.algorithms.beat.residual import Residual
from ecgzip.algorithms.beat.size_search import within_size
from ecgzip.algorithms.beat.step_search import StepSearch, first_step
from ecgzip.algorithms.task import Task
from ecgzip.container.blocks import LIMIT_BYTES
from ecgzip.model.record import Samples
from ecgzip.payloads import Part, Payload

# The first guess knows only the mean beats. Under a squared error, many beats' components will allow a coarser step.
_ROOM, _LEAST_ROOM = 1.35, 1.05
_BEATS_FOR_ROOM = 100


def encode(task: Task) -> list[Part]:
    lossy = task
    if task.budget is not None:
        lossy = replace(task, leads=[without_bursts(lead, task.budget / len(task.leads)) for lead in task.leads])
    outcome = _attempt(lossy, FAST if task.effort == "fast" else DEFAULT)
    part = outcome.part if outcome else None
    if task.effort != "best":
        return [or_lossless(task, part)]
    return [_improved(task, lossy, outcome, or_lossless(replace(task, effort="default"), part))]


def _improved(task: Task, lossy: Task, outcome: Outcome | None, default: Part) -> Part:
    """A better part than the default effort's, which never makes the block larger."""
    part = default
    is_exact = task.budget is not None and default.payload != Payload.BEAT
    if outcome and not is_exact and (best := best_outcome(lossy, outcome, _attempt)).bytes_in_block <= default.size:
        part = best.part
    if task.budget is not None:
        task = replace(task, budget=min(task.budget, default.size))
    other = or_lossless(task, part)
    limit_bytes = LIMIT_BYTES * len(task.leads) if part.payload == Payload.BEAT else 0  # that other samples may need
    return other if other.size + limit_bytes <= default.size else part


def _attempt(task: Task, recipe: Recipe) -> Outcome | None:
    model = BlockModel(task, recipe)
    return _within_bounds(model) if task.budget is None else within_size(model, task.budget)


def _within_bounds(model: BlockModel) -> Outcome | None:
    """Channel by channel, since each is predicted from the decoded ones before it. None if no step is fine enough."""
    recipe, count = model.recipe, model.count
    model.choose_beats([first_step(model.glance(n), lead.bound, count) for n, lead in enumerate(model.leads)])
    stream = model.new_stream()
    decoded: list[Samples] = []
    steps: list[float] = []
    for number, lead in enumerate(model.leads):
        is_guarded = lead.bound.squared_error is not None
        has_room = is_guarded and recipe.components and len(stream.beats.positions) >= _BEATS_FOR_ROOM
        room = recipe.coarseness * (_ROOM if has_room else _LEAST_ROOM)
        steps.append(room * first_step(model.coefficients(number)[:count], lead.bound, count))
        channel = model.fit_channel(number, steps, decoded, stream)
        prediction = model.predict(channel, decoded, stream)
        residual = Residual(lead, prediction, stream, model.guard(number) if is_guarded else None)
        if (trial := StepSearch(residual, recipe.thorough).best()) is None:
            return None
        if recipe.thorough and not is_guarded:
            from ecgzip.algorithms.beat.polish import polish

            polish(lead, channel, trial, model.rows, prediction, stream.levels)
            residual = Residual(lead, model.predict(channel, decoded, stream), stream, None)
            trial = residual.finished(trial.indices, trial.step)
        stream.code_channel(replace(channel, step=trial.step, indices=trial.indices, corrections=trial.corrections))
        decoded.append(trial.decoded)
    return Outcome.of(stream.finish(), model.leads, decoded)
