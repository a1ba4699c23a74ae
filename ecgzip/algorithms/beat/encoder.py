"""Lossy coding under a promise. spec/glossary.md has the terms.

Each channel is predicted from earlier channels and from beat templates (prediction/). What is left, the residual,
is quantised in a wavelet basis, at the coarsest step that keeps an error bound (step_search.py) or at the finest
that fits a size (size_search.py). A guard keeps the waves that stand out (guard/). Limb leads that follow from two
others are derived from them (limbs/). Where the lossless codec does better, it is used instead (fallback.py).
"""

from dataclasses import replace
from functools import partial

from ecgzip.algorithms.beat.assembly import Assembly
from ecgzip.algorithms.beat.bursts import without_bursts
from ecgzip.algorithms.beat.fallback import or_lossless, size_of
from ecgzip.algorithms.beat.limbs.relations import Limbs, find_limbs
from ecgzip.algorithms.beat.prediction.model import BlockModel
from ecgzip.algorithms.beat.recipe import DEFAULT, FAST, Outcome, Recipe, best_outcome
from ecgzip.algorithms.beat.size_search import within_size
from ecgzip.algorithms.beat.step_search import StepSearch, first_step
from ecgzip.algorithms.task import Task
from ecgzip.container.blocks import LIMIT_BYTES
from ecgzip.payloads import Part, Payload

# The first guess knows only the mean beats. Under a squared error, many beats' components will allow a coarser step.
_ROOM, _LEAST_ROOM = 1.35, 1.05
_BEATS_FOR_ROOM = 100


def encode(task: Task) -> list[Part]:
    lossy, limbs = task, find_limbs(task.leads)
    if task.budget is not None:
        lossy = replace(task, leads=[without_bursts(lead, task.budget / len(task.leads)) for lead in task.leads])
    outcome = _attempt(lossy, FAST if task.effort == "fast" else DEFAULT, limbs)
    part = outcome.part if outcome else None
    if task.effort != "best":
        return or_lossless(task, part, limbs)
    return _improved(task, lossy, limbs, outcome, or_lossless(replace(task, effort="default"), part, limbs))


def _improved(task: Task, lossy: Task, limbs: Limbs | None, outcome: Outcome | None, default: list[Part]) -> list[Part]:
    """Better parts than the default effort's, which never make the block larger."""
    parts, size = default, size_of(default)
    is_exact = task.budget is not None and default[0].payload != Payload.BEAT
    attempt = partial(_attempt, limbs=limbs)
    if outcome and not is_exact and (best := best_outcome(lossy, outcome, attempt)).bytes_in_block <= size:
        parts = [best.part]
    if task.budget is not None:
        task = replace(task, budget=min(task.budget, size))
    is_beat = parts[0].payload == Payload.BEAT
    other = or_lossless(task, parts[0] if is_beat else None, limbs)
    limit_bytes = LIMIT_BYTES * len(task.leads) * is_beat  # that other samples may need
    return other if size_of(other) + limit_bytes <= size else parts


def _attempt(task: Task, recipe: Recipe, limbs: Limbs | None) -> Outcome | None:
    model = BlockModel(task, recipe, limbs)
    return _within_bounds(model) if task.budget is None else within_size(model, task.budget)


def _within_bounds(model: BlockModel) -> Outcome | None:
    """Channel by channel, since each is predicted from the decoded ones before it. None if no step is fine enough."""
    recipe, count = model.recipe, model.count
    model.choose_beats([first_step(model.glance(n), lead.bound, count) for n, lead in enumerate(model.leads)])
    assembly = Assembly(model)
    stream, steps = assembly.stream, list[float]()
    for number, lead in enumerate(model.leads):
        is_guarded = lead.bound.squared_error is not None
        has_room = is_guarded and recipe.components and len(stream.beats.positions) >= _BEATS_FOR_ROOM
        room = recipe.coarseness * (_ROOM if has_room else _LEAST_ROOM)
        steps.append(room * first_step(model.coefficients(number)[:count], lead.bound, count))
        channel = model.fit_channel(number, steps, assembly.decoded, stream)
        residual = assembly.residual(number, channel, model.guard(number) if is_guarded else None)
        if (trial := StepSearch(residual, recipe.thorough).best()) is None:
            return None
        if recipe.thorough and not is_guarded:
            from ecgzip.algorithms.beat.polishing.polish import polish

            aimed = residual.prediction + residual.coupling.aim if residual.coupling else residual.prediction
            polish(lead, channel, trial, model.rows, aimed, stream.levels)
            trial = assembly.residual(number, channel, None).finished(trial.indices, trial.step)
        if not assembly.add(channel, trial):
            return None
    return assembly.finish()
