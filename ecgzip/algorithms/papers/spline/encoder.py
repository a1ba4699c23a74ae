"""Multiple-knot spline approximation (Karczewicz, Hämäläinen and Gabbouj), one R-R interval at a time.

Where the paper is silent: the first polyline is SAPA-2's; the step follows from the signal's spread or
from the target; and under a target, knots are reused for as long as they meet it.
"""

import bisect
import itertools
import math
from collections.abc import Iterator

import numpy as np

from ecgzip.algorithms.papers.lookahead.intervals import longest_interval
from ecgzip.algorithms.papers.sapa import centerline_polyline
from ecgzip.algorithms.papers.spline.knot_removal import SplineFit
from ecgzip.algorithms.qrs.detector import interval_edges
from ecgzip.algorithms.task import Lead, Task
from ecgzip.model.measures import Moments, moments
from ecgzip.model.promise import Bound
from ecgzip.model.record import Reals, Samples
from ecgzip.payloads import Part
from ecgzip.payloads.spline.chain import STEP_UNIT, Chain

_STEP_PER_DEVIATION = 0.14  # without a target: the step for 20 coefficients, in standard deviations of the signal
_REUSE_THRESHOLD = 2.5  # how many times the mean squared error may grow before new knots are sought
_SEARCH_EVERY = 8  # under a target: after so many reuses, see whether fewer knots would now be cheaper
_VERTICES_PER_COEFFICIENT = 1.5  # of the first polyline


def encode(task: Task) -> list[Part]:
    count, step = task.settings["coefficients"], task.settings["step"]
    return [_with_count(lead, count, step) if count else _within_bound(lead, step) for lead in task.leads]


def intervals(lead: Lead) -> Iterator[tuple[Samples, Reals]]:
    """Each interval's samples, ends included, and the same less the line through its ends."""
    for start, end in itertools.pairwise(interval_edges(lead.samples, lead.rate, longest_interval(lead.rate)).tolist()):
        samples = lead.samples[start : end + 1]
        first, last = float(samples[0]), float(samples[-1])
        yield samples, samples - (first + (last - first) / (end - start) * np.arange(len(samples)))


def step_units(step: float) -> int:
    return max(1, math.floor(step / STEP_UNIT))


def default_step(lead: Lead, count: int) -> float:
    """More coefficients fit more closely, and so deserve a finer step."""
    return max(1.0, _STEP_PER_DEVIATION * math.sqrt(20 / count) * float(np.std(lead.samples)))


def _triple_knots(samples: Samples, tolerance: float) -> Samples:
    """The knots with which a cubic spline holds a polyline within `tolerance` of the samples."""
    return np.repeat(centerline_polyline(samples, int(tolerance), len(samples)).times[1:-1], 3)


def _with_count(lead: Lead, count: int, step: float | None) -> Part:
    chain = Chain(int(lead.samples[0]), step_units(step or default_step(lead, count)))
    found_error, found_count = 0.0, 0
    for samples, values in intervals(lead):
        length = len(samples) - 1
        knots = chain.reused_knots(length) if found_count >= min(count, length - 1) else None
        fit = None if knots is None else SplineFit(values, knots)
        reuse = fit is not None and fit.squared_error / length <= _REUSE_THRESHOLD * found_error
        if fit is None or not reuse:
            tolerance, wanted = float(np.ptp(values)) / 16, 3 * _VERTICES_PER_COEFFICIENT * count
            while len(first := _triple_knots(samples, tolerance)) < wanted and tolerance >= 1:
                tolerance *= 0.7
            fit = SplineFit(values, first)
            fit.remove_knots(max(0, min(count, length - 1) - 2))
            found_error, found_count = fit.squared_error / length + 1e-6, len(fit.knots()) + 2
        chain.try_spline(length, int(samples[-1]), None if reuse else fit.knots(), fit.coefficients())
        chain.commit()
    return chain.finish()


def _within_bound(lead: Lead, step: float | None) -> Part:
    """With a step below 1, a knot on every sample is exact; so halving the step always ends in success."""
    largest, budget = lead.bound
    rms = math.sqrt((budget or 0.0) / len(lead.samples))
    tolerance = 2.5 * rms if largest is None else largest
    step = step or max(0.75, 1.8 * rms if largest is None else 0.7 * largest)
    while (part := _try_step(lead, step, tolerance)) is None:
        step /= 2
    return part


def _try_step(lead: Lead, step: float, tolerance: float) -> Part | None:
    chain = Chain(int(lead.samples[0]), step_units(step))
    largest, budget = lead.bound
    spent, done, reuses = 0.0, 0, 0
    for samples, values in intervals(lead):
        done += len(samples) - 1
        # What earlier intervals saved or overspent is carried on.
        allowed = None if budget is None else max(0.0, budget * (done / (len(lead.samples) - 1)) - spent)
        search = _Search(chain, samples, values, Bound(largest, allowed))
        reused = chain.reused_knots(len(samples) - 1)
        reuse = reused is not None and search.meets(reused, reuse=True)
        if not reuse or reuses % _SEARCH_EVERY == _SEARCH_EVERY - 1:
            reuse_bits = chain.tried_bits() if reuse else math.inf
            search.fewest_knots(tolerance)
            if reused is not None and (reuse := reuse_bits <= chain.tried_bits()):
                search.meets(reused, reuse=True)
        reuses = reuses + 1 if reuse else 0
        spent += search.found.squared_error
        if not lead.bound.allows(search.found._replace(squared_error=spent)) and step >= STEP_UNIT:
            return None
        chain.commit()
    return chain.finish()


class _Search:
    """Tries knots on one interval. The chain is left with the last that were tried."""

    def __init__(self, chain: Chain, samples: Samples, values: Reals, bound: Bound) -> None:
        self.found = Moments()
        self._chain, self._samples, self._values, self._bound = chain, samples, values, bound

    def meets(self, knots: Samples, reuse: bool = False, anchor: float = 1e-3) -> bool:
        """Whether the bound holds after quantisation."""
        samples, coefficients = self._samples, SplineFit(self._values, knots, anchor).coefficients()
        decoded = self._chain.try_spline(len(samples) - 1, int(samples[-1]), None if reuse else knots, coefficients)
        self.found = moments(samples[:-1], decoded)
        return self._bound.allows(self.found)

    def fewest_knots(self, tolerance: float) -> None:
        length = len(self._samples) - 1
        while (few := len(start := _triple_knots(self._samples, tolerance)) <= 2 * length) and not self.meets(start):
            if tolerance < 1:
                few = False
                break
            tolerance /= 2
        if not few:  # as many coefficients as samples: the spline interpolates
            start = np.arange(2, length - 1, dtype=np.int32)
            if not self.meets(start):
                self.meets(start, anchor=0.0)
                return
        largest, allowed = self._bound
        hopeless = (largest or 0) ** 2 * length / 2 if allowed is None else allowed
        order = SplineFit(self._values, start).remove_knots(0, hopeless)
        others = np.bincount(start, minlength=length) - np.bincount(order, minlength=length)
        kept = np.concatenate([np.repeat(np.arange(length, dtype=np.int32), others), order[::-1]])

        def knots(removed: int) -> Samples:
            return np.sort(kept[: len(kept) - removed])

        # The paper stops at the first removal that breaks the bound. Bisection finds such a place with few trials.
        first_failure = bisect.bisect_left(range(len(order) + 1), True, 1, key=lambda n: not self.meets(knots(n)))
        self.meets(knots(first_failure - 1))
