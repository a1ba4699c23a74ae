"""One block from samples to payloads, decoded again and held against the promise."""

import itertools
from typing import NamedTuple

import numpy as np

from ecgzip.algorithms.artefacts import steady_bound
from ecgzip.algorithms.table import ALGORITHMS
from ecgzip.algorithms.task import Lead, Task
from ecgzip.codec.options import Plan
from ecgzip.container import blocks
from ecgzip.container.blocks import CodedBlock
from ecgzip.container.samples import apply_limits_and_gaps, block_digest, decode_parts
from ecgzip.container.stored_flac import is_kept_as_file
from ecgzip.errors import DamagedError, InputError, OutputError
from ecgzip.formats.table import FORMATS
from ecgzip.model.frames import held
from ecgzip.model.interleaving import are_same
from ecgzip.model.limits import MAX_PART_CHANNELS
from ecgzip.model.measures import moments
from ecgzip.model.promise import Bound
from ecgzip.model.record import INVALID, Block, Piece, Record, Samples, Signal
from ecgzip.payloads import Part

# Room kept for what a block holds beside its payloads' bytes, under a ratio target.
_PART_BYTES = 7

# A squared error is summed in floating point. Aiming this far below it keeps the promise in any order of summing.
_MARGIN = 1 - 1e-8


class VerifiedBlock(NamedTuple):
    coded: CodedBlock
    digest: bytes
    original: list[Samples]
    decoded: list[Samples]


def encode_block(block: Block, record: Record, plan: Plan, budget: int | None = None) -> VerifiedBlock:
    """`budget` is how many bytes the block's body may take."""
    signals = record.segments[index := record.segment_at(block.start)].signals
    channels = [
        n for n, s in zip(record.channel_numbers(index), signals, strict=True) if not is_kept_as_file(record, s)
    ]
    pairs = [pair for pair in zip(signals, block.channels, strict=True) if not is_kept_as_file(record, pair[0])]
    coded = CodedBlock(block.start, block.frames)
    leads = []
    for number, (signal, samples) in enumerate(pairs):
        rate = record.rate * signal.per_frame
        bound = steady_bound(plan.promise, signal, samples, channels[number], rate)
        if signal.rounded and plan.promise.is_lossy:
            _check_room_for_rounding(record, plan, signal, samples, channels[number])
        if bound.squared_error:
            bound = bound._replace(squared_error=bound.squared_error * _MARGIN)
        filled, valid = samples, None
        if runs := blocks.gap_runs(samples):
            coded.gaps[number] = runs
            filled, valid = held(samples)
        leads.append(Lead(filled, rate, signal, bound, valid, block.start * signal.per_frame))

    if budget is not None:
        budget -= len(blocks.pack_block(coded)) + len(leads) * (_PART_BYTES + blocks.LIMIT_BYTES)
    spared = [plan.promise.is_exact_for(lead.signal, channel) for lead, channel in zip(leads, channels, strict=True)]
    coded.parts = _parts(leads, spared, plan, budget)

    original = [samples for _, samples in pairs]
    if record.exact and FORMATS[record.kind].is_text:
        from ecgzip.codec.as_numerals import smallest

        coded = smallest(coded, original, lambda some: _parts([leads[n] for n in some], [True] * len(some), plan, None))
    decoded = (
        _checked(coded, record, plan, leads, original) if plan.decodes_again or plan.promise.is_lossy else original
    )
    digest = block_digest(coded, decoded)
    coded.check = digest[: blocks.CHECK_BYTES]
    return VerifiedBlock(coded, digest, original, decoded)


def _checked(
    coded: CodedBlock, record: Record, plan: Plan, leads: list[Lead], original: list[Samples]
) -> list[Samples]:
    """Decodes the block's bytes, sets its limits, and returns the samples if they keep the promise."""
    failure = f"{plan.algorithm.name} failed its own check in the block at frame {coded.start}"
    remedy = "nothing is put in place; please report this, and use another algorithm meanwhile"
    try:
        decoded = decode_parts(blocks.unpack_block(blocks.pack_block(coded), record), record)
    except DamagedError as error:
        raise OutputError(f"{failure} ({error})", remedy, subject=record.name, is_internal=True) from error
    if plan.promise.is_lossy:
        for number, (lead, samples) in enumerate(zip(leads, decoded, strict=True)):
            if limits := lead.limits_for(samples):
                coded.limits[number] = limits
    for number, samples in enumerate(decoded):
        apply_limits_and_gaps(coded, number, samples)
    if not all(map(keeps_bound, original, decoded, (lead.bound for lead in leads))):
        raise OutputError(failure, remedy, subject=record.name, is_internal=True)
    return decoded


def spare_parts(piece: Piece, record: Record, plan: Plan) -> list[Part]:
    """A piece's spare numbers as signals; none for any other piece."""
    if not piece.leads:
        return []
    leads = [
        Lead(samples.astype(np.int32), record.rate)
        for samples in np.frombuffer(piece.data, "<i4").reshape(piece.leads, -1)
    ]
    return (
        [] if any(lead.samples.min() == INVALID for lead in leads) else _parts(leads, [True] * len(leads), plan, None)
    )


def _check_room_for_rounding(record: Record, plan: Plan, signal: Signal, samples: Samples, channel: int) -> None:
    """Check that the target leaves room for the error of rounding the input.

    What a PRD allows depends on the samples, and it is nothing if they are all equal.
    """
    if plan.promise.bound(signal, samples, channel).squared_error == 0 and moments(samples, samples).spread:
        raise InputError(
            f"the values of {signal.name or 'a column'} have no common step, and rounding them to {1 / signal.gain:g} "
            "may already be more than --prd allows",
            "ask for less, or give --gain",
            subject=record.name,
        )


def _parts(leads: list[Lead], spared: list[bool], plan: Plan, budget: int | None) -> list[Part]:
    """Encode the channels. Those that stay lossless come first, because the others share the rest of the budget."""
    groups = []
    for (is_spared, _), run in itertools.groupby(zip(spared, leads, strict=True), lambda pair: (pair[0], pair[1].rate)):
        while group := [lead for _, lead in itertools.islice(run, MAX_PART_CHANNELS)]:  # noqa: B031
            groups.append((is_spared, group))
    lossless = ALGORITHMS["lossless"]
    parts = [lossless.run(Task(group, plan.settings, plan.effort)) if is_spared else [] for is_spared, group in groups]
    if budget is not None:
        budget = max(0, budget - sum(part.size for group_parts in parts for part in group_parts))
    width = sum(lead.signal.per_frame for lead, is_spared in zip(leads, spared, strict=True) if not is_spared)
    for group_parts, (is_spared, group) in zip(parts, groups, strict=True):
        if not is_spared:
            share = None if budget is None else budget * len(group) * group[0].signal.per_frame // width
            group_parts += plan.algorithm.run(Task(group, plan.settings, plan.effort, share))
    return [part for group_parts in parts for part in group_parts]


def keeps_bound(original: Samples, decoded: Samples, bound: Bound) -> bool:
    """Whether the same samples are invalid, and the others are within the bound."""
    if bound.is_exact:
        return are_same(original, decoded)
    return np.array_equal(original == INVALID, decoded == INVALID) and bound.allows(moments(original, decoded))
