"""Where the lossless codec beats the lossy one: under a tight bound, on noise, or where it fits the size anyway."""

import math
from dataclasses import replace

import numpy as np

from ecgzip.algorithms.beat.limbs.relations import Limbs
from ecgzip.algorithms.lossless.copies import looks_repetitive
from ecgzip.algorithms.lossless.encoder import encode, encode_channels
from ecgzip.algorithms.task import Lead, Task
from ecgzip.model.measures import moments
from ecgzip.model.promise import Bound
from ecgzip.model.record import HIGHEST, Samples
from ecgzip.payloads import Part

_BEST_OVER_FAST = 0.7  # the least share of its fast size that the lossless codec may reach with more effort
_SUMMARY_BYTES = 24  # for each lead, at most
_FEWEST_WITH_DERIVED = 3  # leads, for one to follow from two others
_SMALL_BYTES = 0.7  # a frame; a lossy block that takes more is seldom smaller than four of its leads without loss

# Most long blocks are ruled out from an excerpt, at a fraction of the time.
_LONG_SAMPLES = 100_000
_EXCERPT_PIECES, _PIECE_SAMPLES = 24, 1024  # a few beats each, from all over the block
_PARAMETER_BYTES = 300  # of the excerpt's size, which do not grow with the length
_EXCERPT_DOUBT = 0.9  # the whole may be this much easier than the excerpt

_WIDEST_ERROR = 2**32
_HARMLESS = 5 / 3  # RMS errors are a third of a wave that stands out, so such samples need no guard
_GRIDS_TRIED = 4  # or about so many, from the widest down


def size_of(parts: list[Part]) -> int:
    return sum(part.size for part in parts)


def or_lossless(task: Task, part: Part | None, limbs: Limbs | None) -> list[Part]:
    """The lossless codec's parts where those are smaller than `part` or fit the budget: of coarser samples, or exact.

    Exact samples also save the file's summary of errors, so that a lossy file is no larger than the lossless one.
    """
    parts, limit = [part] if part else [], math.inf if part is None else max(part.size, task.budget or 0)
    is_looped = any(looks_repetitive(lead.samples) for lead in task.leads)
    if part and not is_looped and _is_hopeless(task, limit):
        return parts
    coarse = None if task.budget is not None else _coarse_channels(task, limbs)
    if coarse and limbs and not is_looped and _is_ruled_out_by_some(coarse, task, limbs, limit):
        return parts
    if coarse:
        found = encode_channels(coarse, task.leads[0].rate, "fast")
        if _BEST_OVER_FAST * found.size <= limit:
            found = min(found, encode_channels(coarse, task.leads[0].rate, task.effort), key=lambda one: one.size)
            parts, limit = ([found], found.size) if found.size <= limit else (parts, limit)
        elif not is_looped and (limbs or len(task.leads) < _FEWEST_WITH_DERIVED):
            return parts  # exact samples could win only by leads that follow from others, or by repeating
    limit += _SUMMARY_BYTES * len(task.leads) * (task.budget is None)
    exact = encode(replace(task, effort="fast"))
    if _BEST_OVER_FAST * size_of(exact) > limit:
        return parts
    exact = exact if task.effort == "fast" else min(exact, encode(task), key=size_of)
    return exact if size_of(exact) <= limit else parts


def _coarse_channels(task: Task, limbs: Limbs | None) -> list[Samples] | None:
    """None if all are exact. Limb leads stay so, since each on a grid of its own would not follow from the others."""
    kept = limbs.numbers if limbs else []
    channels = [lead.samples if number in kept else _coarsened(lead) for number, lead in enumerate(task.leads)]
    return channels if any(one is not lead.samples for one, lead in zip(channels, task.leads, strict=True)) else None


def _is_ruled_out_by_some(channels: list[Samples], task: Task, limbs: Limbs, limit: float) -> bool:
    """Whether two limb leads and two others alone cannot come near `limit` bytes, which is quicker to find."""
    if limit > _SMALL_BYTES * len(channels[0]):
        return False
    others = [number for number in range(len(channels)) if number not in limbs.numbers][:2]
    some = [channels[number] for number in (limbs.first, limbs.second, *others)]
    return _BEST_OVER_FAST * encode_channels(some, task.leads[0].rate, "fast").size > limit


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
