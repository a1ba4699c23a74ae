"""The choices of the beat encoder that no rule gets right for every record, and the search among them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from ecgzip.algorithms.task import Lead, Task
from ecgzip.container.blocks import LIMIT_BYTES
from ecgzip.model.record import Samples
from ecgzip.payloads import Part


@dataclass(frozen=True, kw_only=True)
class Recipe:
    components: int = 12  # principal ones of a class, at most
    rounds: int = 1  # of fitting the templates again to what the quantised residual leaves; 0 keeps mean beats
    class_gain: float = 0.12  # that a further class must bring: far above the lossless codec's, as templates are stored
    grain: int = 0  # doublings of the beats' spacing, beyond what their steepness suggests
    drift_seconds: float = 0.35  # slower changes are left to the wavelet's coarse bands
    coarseness: float = 1.0  # of the templates' step, against the first guess
    # Whether choices that nearly always come out one way are tried, steps are found closely, and polish.py runs.
    thorough: bool = False


FAST = Recipe(components=0, rounds=0)
DEFAULT = Recipe()

# What the search tries in place of the default's choices, a row after another, until a value of the row wins.
_ALTERNATIVES: list[tuple[str, tuple[float, ...]]] = [
    ("grain", (1,)),
    ("class_gain", (3.0, 0.06)),  # nearly always one class; and more classes
    ("coarseness", (1.15, 0.87)),
    ("drift_seconds", (0.22, 0.55)),
    ("class_gain", (0.3,)),
]
_ROWS_BEFORE_POLISH = 3  # are tried under a maximum error alone, where polishing takes the rest of the time
_FINAL_ROUNDS, _FINAL_COMPONENTS = 4, 16


class Outcome(NamedTuple):
    part: Part
    bytes_in_block: int  # at most, with the limits that its channels need
    loss: tuple[float, float]  # under a size: the guard's laxity, and then the channels' errors

    @staticmethod
    def of(part: Part, leads: list[Lead], decoded: list[Samples], loss: tuple[float, float] = (0, 0)) -> "Outcome":
        limited = sum(lead.limits_for(samples) is not None for lead, samples in zip(leads, decoded, strict=True))
        return Outcome(part, part.size + LIMIT_BYTES * limited, loss)


def best_outcome(task: Task, default: Outcome, attempt: Callable[[Task, Recipe], Outcome | None]) -> Outcome:
    """Changes one choice at a time, coding the whole block for each. It is never larger than the default's."""
    if task.budget is not None:
        task = replace(task, budget=min(task.budget, default.part.size))

    def better(outcome: Outcome | None, best: Outcome) -> Outcome:
        if outcome is None:
            return best
        if task.budget is None:
            return outcome if outcome.bytes_in_block < best.part.size else best
        return outcome if outcome.bytes_in_block <= default.part.size and outcome.loss < best.loss else best

    recipe, best = DEFAULT, default
    is_polished = task.budget is None and all(lead.bound.squared_error is None for lead in task.leads)
    for name, values in _ALTERNATIVES[: _ROWS_BEFORE_POLISH if is_polished else None]:
        for value in values:
            other = replace(recipe, **{name: value})  # type: ignore[arg-type]
            if (outcome := better(attempt(task, other), best)) is not best:
                recipe, best = other, outcome
                break
    final = replace(recipe, rounds=_FINAL_ROUNDS, components=_FINAL_COMPONENTS, thorough=True)
    return better(attempt(task, final), best)
