"""Where the lossless codec beats the lossy one: under a tight bound, on noise, or where it fits the size anyway."""

import math

import numpy as np

from ecgzip.algorithms.lossless.encoder import encode_channels
from ecgzip.algorithms.task import Lead, Task
from ecgzip.model.measures import moments
from ecgzip.model.promise import Bound
from ecgzip.model.record import HIGHEST, Samples
from ecgzip.payloads import Part

_BEST_OVER_FAST = 0.7  # the least share of its fast size that the lossless codec may reach with more effort
_FEWEST_WITH_DERIVED = 3  # leads, for one to follow from two others

# Most long blocks are ruled out from an excerpt, at a fraction of the time.
_LONG_SAMPLES = 100_000
_EXCERPT_PIECES, _PIECE_SAMPLES = 24, 1024  # a few beats each, from all over the block
_PARAMETER_BYTES = 300  # of the excerpt's size, which do not grow with the length
_EXCERPT_DOUBT = 0.9  # the whole may be this much easier than the excerpt

_WIDEST_ERROR = 2**32
_HARMLESS = 5 / 3  # RMS errors are a third of a wave that stands out, so such samples need no guard
_GRIDS_TRIED = 4  # or about so many, from the widest down


def or_lossless(task: Task, part: Part | None) -> Part:
    """The lossless codec's part where that is smaller than `part` or fits the budget: of coarser samples, or exact."""
    limit = math.inf if part is None else max(part.size, task.budget or 0)
    if part and _is_hopeless(task, limit):
        return part
    rate = task.leads[0].rate
    for channels in _candidates(task):
        found = encode_channels(channels, rate, "fast")
        if _BEST_OVER_FAST * found.size > limit:
            if len(channels) < _FEWEST_WITH_DERIVED:  # exact samples can win only by leads that follow from others
                break
            continue
        if task.effort != "fast":
            found = min(found, encode_channels(channels, rate, task.effort), key=lambda part: part.size)
        if found.size <= limit:
            part, limit = found, found.size
    assert part is not None
    return part


def _candidates(task: Task) -> list[list[Samples]]:
    exact = [lead.samples for lead in task.leads]
    if task.budget is not None:
        return [exact]
    coarse = [_coarsened(lead) for lead in task.leads]
    any_coarser = any(one is not other for one, other in zip(exact, coarse, strict=True))
    return [coarse, exact] if any_coarser else [exact]


def _is_hopeless(task: Task, limit: float) -> bool:
    """Whether an excerpt of a long block shows that the lossless codec cannot come near `limit` bytes."""
    count = len(task.leads[0].samples)
    if count < _LONG_SAMPLES or len(task.leads) >= _FEWEST_WITH_DERIVED:
        return False
    starts = np.linspace(0, count - _PIECE_SAMPLES, _EXCERPT_PIECES).astype(np.int64)
    times = (starts[:, None] + np.arange(_PIECE_SAMPLES)).ravel()
    channels = []
    for lead in task.leads:
        largest, budget = lead.bound
        share = Bound(largest, budget and budget * len(times) / count)
        excerpt = Lead(lead.samples[times], lead.rate, bound=share)
        channels.append(excerpt.samples if task.budget is not None else _coarsened(excerpt))
    size = encode_channels(channels, task.leads[0].rate, "fast").size - _PARAMETER_BYTES
    return _EXCERPT_DOUBT * _BEST_OVER_FAST * size * count / len(times) > limit


def _coarsened(lead: Lead) -> Samples:
    """The samples on the widest of a few grids that keeps the bound; the very same array if none does."""
    largest, budget = lead.bound
    # An error spread evenly over ±r has a mean square of r² / 3.
    widest = math.inf if budget is None else math.sqrt(3 * budget / len(lead.samples))
    widest = int(min(widest, _WIDEST_ERROR if largest is None else largest))
    for reach in range(widest, 0, -max(1, widest // _GRIDS_TRIED)):
        grid = (lead.samples + np.int64(reach)) // (2 * reach + 1) * (2 * reach + 1)
        samples = np.clip(grid, -HIGHEST, HIGHEST).astype(np.int32)
        if budget is None:
            return samples
        found = moments(lead.original, samples)
        if lead.bound.allows(found) and found.max_error**2 * found.valid <= _HARMLESS**2 * found.squared_error:
            return samples
    return lead.samples
