"""A whole record from a Source to a container."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO, Any

from ecgzip.codec.block_encoder import VerifiedBlock, encode_block, spare_parts
from ecgzip.codec.options import Plan
from ecgzip.codec.reports.physical import PhysicalErrors, adc_step, in_units
from ecgzip.container.chunks import FRAMING_BYTES
from ecgzip.container.trailer import END_BYTES, ORIGIN_BYTES
from ecgzip.container.writer import Writer
from ecgzip.errors import UsageError
from ecgzip.formats.interpreting import described
from ecgzip.model.frames import regroup
from ecgzip.model.limits import MAX_BLOCK_SAMPLES
from ecgzip.model.measures import NO_ERRORS, Errors, Tally
from ecgzip.model.promise import Promise
from ecgzip.model.record import Block, Item, Piece, Record, Segment, Source
from ecgzip.system.threads import ordered_map

# By default a segment is one block up to 2^20 samples a channel, so that templates and tables are paid for once,
# and 2^22 in all, so that many channels do not multiply the memory. A longer one gets blocks of half that,
# since several are then at work together.
_CHANNEL_SAMPLES = 1 << 20
_BLOCK_SAMPLES = 1 << 22
_LEAST_BYTES = 48  # about what one channel of a very short block takes, with its share of the framing


@dataclass(frozen=True)
class Encoded:
    """The result of encoding one record.

    Attributes
    ----------
    output : Path or None
        The file that was written, or None if the output was a stream.
    samples : int
        The number of samples, summed over all channels.
    size : int
        The size of the whole file, in bytes.
    ratio : float
        The compression ratio: samples × ADC resolution / bits of the file. Stored annotations are not counted.
    bits_per_sample : float
        The bits of the file, without stored annotations, divided by `samples`.
    errors : list of Errors
        The measured errors of each channel, in ADC units and percent. All are zero for a lossless file.
    notes : list of str
        Remarks for the user, for example that a channel was kept lossless.
    skipped : bool
        True if `resume` found a finished output, so that nothing was written.
    understood : str
        For a table, one line that names its channels, its rate and what was left out. Otherwise it is empty.
    table : dict or None
        For a table, the same facts for programs, with the role of each line and column.
    physical_errors : list of PhysicalErrors
        The `max_error`, `rms` and `units` of each channel: in µV for a voltage, and otherwise in the signal's unit, or
        in ADC units if it is not calibrated.
    """

    output: Path | None
    samples: int
    size: int
    ratio: float
    bits_per_sample: float
    errors: list[Errors]
    notes: list[str] = field(default_factory=list)
    skipped: bool = False
    understood: str = ""
    table: dict[str, Any] | None = None
    physical_errors: list[PhysicalErrors] = field(default_factory=list)


def sample_bits(record: Record) -> int:
    """What the samples take at the ADC's resolution: the numerator of the ratio."""
    return sum((segment.frames or 0) * _frame_bits(segment) for segment in record.segments)


def _frame_bits(segment: Segment) -> int:
    return sum(signal.per_frame * signal.bits for signal in segment.signals)


def block_frames(segment: Segment, rate: float, seconds: float | None) -> int:
    if not segment.signals:
        return 1
    if seconds is not None:
        frames = max(1, round(seconds * rate))
        if min(frames, segment.frames or frames) * segment.width > MAX_BLOCK_SAMPLES:
            longest = MAX_BLOCK_SAMPLES // segment.width / rate
            raise UsageError(f"--block is too long: a block holds {MAX_BLOCK_SAMPLES} samples, here {longest:.0f}s")
        return frames
    fastest = max(signal.per_frame for signal in segment.signals)
    most = max(1, min(_CHANNEL_SAMPLES // fastest, _BLOCK_SAMPLES // segment.width))
    if segment.frames is None or segment.frames > most:
        most = max(1, most // 2)
    # Blocks of equal length: a short last one would compress badly.
    return math.ceil(segment.frames / math.ceil(segment.frames / most)) if segment.frames else most


class _Allowance:
    """Shares out the bytes that a ratio allows. What one block saves or overspends goes to the next."""

    def __init__(self, record: Record, plan: Plan, ratio: float, writer: Writer) -> None:
        self._record, self._ratio, self._writer = record, ratio, writer
        self._total_bits = self._bits_left = sample_bits(record)
        counts = [
            (math.ceil(segment.frames / block_frames(segment, record.rate, plan.block)), len(segment.signals))
            for segment in record.segments
            if segment.frames and segment.signals
        ]
        self._blocks_left = sum(blocks for blocks, _ in counts)
        self._channels_left = sum(blocks * channels for blocks, channels in counts)

    def for_block(self, block: Block) -> int:
        bits = block.frames * _frame_bits(self._record.segments[self._record.segment_at(block.start)])
        channels = len(block.channels)
        if self._record.frames is None:  # this block may be the last, or a very short one may follow
            self._total_bits += bits
            self._bits_left, self._blocks_left, self._channels_left = bits, 2, 2 * channels
        writer = self._writer
        spent = writer.size - writer.annotation_bytes + writer.trailer_bytes(self._blocks_left)
        spare = self._total_bits / 8 / self._ratio - spent - _LEAST_BYTES * self._channels_left
        share = spare * bits / self._bits_left + _LEAST_BYTES * channels - FRAMING_BYTES
        self._bits_left -= bits
        self._blocks_left -= 1
        self._channels_left -= channels
        return math.floor(share)


def write_container(
    source: Source,
    plan: Plan,
    promise: Promise,
    stream: IO[bytes],
    threads: int = 1,
    origin: bytes = bytes(ORIGIN_BYTES),
) -> Encoded:
    """Encode a prepared source. A file that fails its promise gets no end chunk."""
    record = source.record
    for segment in record.segments:
        block_frames(segment, record.rate, plan.block)  # refuses a wrong --block before anything is written
    spared = dict.fromkeys(s.name or "unnamed" for g in record.segments for s in g.signals if promise.spares(s))
    if spared:
        source.note(f"kept lossless, not being calibrated in volts: {', '.join(spared)}")
    if promise.kept:
        names = (record.channels[number].name or str(number) for number in promise.kept)
        source.note(f"kept lossless and unfiltered, as asked or as trigger or status channels: {', '.join(names)}")
    plan = replace(plan, promise=promise)
    writer = Writer(stream, record, promise, protects=not promise.is_lossy and plan.block is None)
    allowance = None if promise.ratio is None else _Allowance(record, plan, promise.ratio, writer)
    tallies = [Tally(record.rate * signal.per_frame, signal.zero) for signal in record.channels if promise.is_lossy]

    def encode(item: Item) -> VerifiedBlock | Piece:
        if not isinstance(item, Block):
            assert isinstance(item, Piece)
            return item
        return encode_block(item, record, plan, allowance.for_block(item) if allowance else None)

    items = regroup(record, source.items(0, None), lambda segment: block_frames(segment, record.rate, plan.block))
    samples = bits = 0
    threads = min(threads, plan.algorithm.most_threads or threads)
    for item in ordered_map(encode, items, 1 if source.live or allowance else threads):
        if isinstance(item, Piece):
            writer.piece(item, spare_parts(item, record, plan))
            continue
        writer.block(item.coded, item.digest)
        index = record.segment_at(item.coded.start)
        samples += item.coded.frames * record.segments[index].width
        bits += item.coded.frames * _frame_bits(record.segments[index])
        if tallies:
            for number, x, y in zip(record.channel_numbers(index), item.original, item.decoded, strict=True):
                tallies[number].add(x, y)

    errors = [tally.errors() for tally in tallies] or [NO_ERRORS] * len(record.channels)
    writer.summarise(errors)
    counted = 8 * (writer.size + END_BYTES - writer.annotation_bytes)
    if promise.ratio is not None and bits / counted < promise.ratio:
        reached = math.floor(100 * bits / counted) / 100
        raise UsageError(
            f"the algorithm {promise.method} reaches a ratio of only {reached:g} here, not {promise.ratio:g}",
            "ask for less",
            subject=source.label,
        )
    writer.end(origin)
    meaning = described(record) if promise.is_lossy else record
    physical = [
        in_units(channel_errors, adc_step(*meaning.versions(number))) for number, channel_errors in enumerate(errors)
    ]
    sizes = writer.size, bits / counted, counted / max(samples, 1)
    return Encoded(None, samples, *sizes, errors, source.notes, physical_errors=physical)
