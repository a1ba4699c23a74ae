"""One block from samples to payloads, decoded again and held against the promise."""

import itertools
from typing import NamedTuple

import numpy as np

from ecgzip.algorithms.table import ALGORITHMS
from ecgzip.algorithms.task import Lead, Task
from ecgzip.codec.options import Plan
from ecgzip.container import blocks
from ecgzip.container.blocks import CodedBlock
from ecgzip.container.stored_flac import is_kept_as_file
from ecgzip.errors import DamagedError, OutputError
from ecgzip.model.frames import held
from ecgzip.model.limits import MAX_PART_CHANNELS
from ecgzip.model.measures import moments
from ecgzip.model.promise import Bound
from ecgzip.model.record import INVALID, Block, Record, Samples

# Room kept for what a block holds beside its payloads' bytes, under a ratio target.
_PART_BYTES = 7
_LIMIT_BYTES = 11

# A squared error is summed in floating point. Aiming this far below it keeps the promise in any order of summing.
_MARGIN = 1 - 1e-8


class VerifiedBlock(NamedTuple):
    coded: CodedBlock
    digest: bytes
    original: list[Samples]
    decoded: list[Samples]


def encode_block(block: Block, record: Record, plan: Plan, budget: int | None = None) -> VerifiedBlock:
    """`budget` is how many bytes the block's body may take."""
    signals = record.segments[record.segment_at(block.start)].signals
    pairs = [pair for pair in zip(signals, block.channels, strict=True) if not is_kept_as_file(record, pair[0])]
    coded = CodedBlock(block.start, block.frames)
    leads = []
    for number, (signal, samples) in enumerate(pairs):
        bound = plan.promise.bound(signal, samples)
        if bound.squared_error:
            bound = bound._replace(squared_error=bound.squared_error * _MARGIN)
        filled, valid = samples, None
        if runs := blocks.gap_runs(samples):
            coded.gaps[number] = runs
            filled, valid = held(samples)
        leads.append(Lead(filled, record.rate * signal.per_frame, signal, bound, valid, block.start * signal.per_frame))

    if budget is not None:
        budget -= len(blocks.pack_block(coded)) + len(leads) * (_PART_BYTES + _LIMIT_BYTES)
    width = sum(lead.signal.per_frame for lead in leads)
    for (spared, _), run in itertools.groupby(leads, lambda lead: (plan.promise.spares(lead.signal), lead.rate)):
        algorithm = ALGORITHMS["lossless"] if spared else plan.algorithm
        while group := list(itertools.islice(run, MAX_PART_CHANNELS)):  # noqa: B031
            share = None if budget is None else max(0, budget) * len(group) * group[0].signal.per_frame // width
            coded.parts += algorithm.run(Task(group, plan.settings, plan.effort, share))

    original = [samples for _, samples in pairs]
    failure = f"{record.name}: {plan.algorithm.name} failed its own check in the block at frame {block.start}"
    remedy = "nothing is put in place; please report this, and use another algorithm meanwhile"
    try:
        decoded = blocks.decode_parts(blocks.unpack_block(blocks.pack_block(coded), record), record)
    except DamagedError as error:
        raise OutputError(f"{failure} ({error}); {remedy}") from error
    if plan.promise.is_lossy:
        for number, (lead, samples) in enumerate(zip(leads, decoded, strict=True)):
            low, high = min(lead.signal.low, int(lead.samples.min())), max(lead.signal.high, int(lead.samples.max()))
            if samples.min() < low or samples.max() > high:
                coded.limits[number] = low, high
    blocks.apply_limits_and_gaps(coded, decoded)
    if not all(map(keeps_bound, original, decoded, (lead.bound for lead in leads))):
        raise OutputError(f"{failure}; {remedy}")
    digest = blocks.block_digest(coded, decoded)
    coded.check = digest[: blocks.CHECK_BYTES]
    return VerifiedBlock(coded, digest, original, decoded)


def keeps_bound(original: Samples, decoded: Samples, bound: Bound) -> bool:
    """Whether the same samples are invalid, and the others are within the bound."""
    if bound.is_exact:
        return np.array_equal(original, decoded)
    return np.array_equal(original == INVALID, decoded == INVALID) and bound.allows(moments(original, decoded))
