"""Chosen channels and times: of an input, for the samples that a promise is about, and of a file, for its decode."""

import re
from dataclasses import replace
from typing import cast

from ecgzip.codec.options import Channels, Options, Plan, Time, hints_of, seconds
from ecgzip.container.stored_flac import has_flac
from ecgzip.errors import InputError, UsageError
from ecgzip.formats import interpreting
from ecgzip.formats.stored_annotations import with_annotations, with_pieces
from ecgzip.formats.table import FORMATS
from ecgzip.model import selection
from ecgzip.model.promise import Promise
from ecgzip.model.record import AnySource, Interpreted, Signal, Source
from ecgzip.model.timeline import finest_split, split_frames
from ecgzip.model.units import Amount, microvolts_per

# Such a signal holds codes or text, in which being off by one is a different event.
_CODES = re.compile(
    r"status|trigger|marker|annotation|(?<![a-z])(tri?gs?|stim(ulus)?|sti(?= ?\d)|marks?|mkr|events?|evt)(?![a-z])",
    re.IGNORECASE,
)


def selected(
    source: AnySource, channels: Channels | None, start: Time | None, stop: Time | None, finest: bool = False
) -> AnySource:
    """The channels and times as users name them. With `finest`, frames become as short as those channels allow."""
    chosen: Source = source
    if channels is not None:
        chosen = interpreting.only_channels(chosen, selection.channel_numbers(chosen, channels))
    if finest and (split := finest_split(chosen.record)) > 1:
        chosen = split_frames(with_annotations(interpreting.inexact(chosen)), split)
    if seconds(start) or stop is not None:
        timed = chosen if isinstance(chosen, Interpreted) else interpreting.interpreted(chosen)
        first, end = selection.frame_span(timed, seconds(start), seconds(stop))
        if first or end is not None:
            chosen = selection.only_frames(timed, first, end)
        elif chosen.live:  # the span is all of it
            chosen = timed
    return cast(AnySource, chosen)  # each view keeps the class, or gives the narrower one


def prepare(source: Source, plan: Plan, options: Options) -> tuple[Source, Promise]:
    """Return the source that the encoder codes, and its promise.

    The promise states the selection in the channel and frame numbers of this input.
    """
    record, channels = source.record, options.get("channels")
    numbers = list(range(len(record.channels))) if channels is None else selection.channel_numbers(source, channels)
    asked = options.get("keep_lossless")
    named = [*source.code_channels, *([] if asked is None else selection.channel_numbers(source, asked))]
    promise = plan.promise
    if promise.remark():
        kept = (place for place, n in enumerate(numbers) if n in named or _holds_codes(record.channels[n]))
        promise = replace(promise, kept=tuple(kept))
    if FORMATS[record.kind].is_text:
        promise = replace(promise, table=hints_of(options).table)
    for place, number in enumerate(numbers):
        if record.channels[number].rounded and not record.exact:
            _check_rounding(source, record.channels[number], place, promise)
    if text := _too_fine(promise, [signal for n in numbers for signal in record.versions(n)]):
        source.note(text)
    if numbers != list(range(len(record.channels))):
        among = 0 if FORMATS[record.kind].states_channels else len(record.channels)
        promise = replace(promise, channels=tuple(numbers), input_channels=among)
    chosen = _of_channels(source, promise)
    # A filter must start anew after a gap, so it needs the time axis as a span does.
    needs_axis = bool(promise.bandpass) and interpreting.hides_gaps(record)
    if not plan.start and plan.stop is None and not needs_axis:
        return _finished(source, chosen, promise), promise

    timed = _timed(source, chosen)
    first, end = selection.frame_span(timed, plan.start, plan.stop)
    if promise.channels and (split := finest_split(timed.record)) > 1:
        finer = split_frames(timed, split)
        if (span := selection.frame_span(finer, plan.start, plan.stop)) != (first * split, end and end * split):
            timed, (first, end), promise = finer, span, replace(promise, split=split)
    if not first and end is None:  # the span is all of it
        if not source.live and not (needs_axis and timed.record.segmented):
            return _finished(source, chosen, promise), promise
        end = timed.record.frames
    promise = replace(promise, start=first, stop=end)
    return _finished(source, selection.only_frames(timed, first, end), promise), promise


def prepared(source: Source, promise: Promise) -> Source:
    """Prepare a source as the encoder did, for a later check.

    Raises LookupError if the source lacks the channels or times that the promise names.
    """
    if max(promise.channels, default=-1) >= len(source.record.channels):
        raise LookupError
    chosen = _of_channels(source, promise)
    if promise.start or promise.stop is not None:
        timed = _timed(source, chosen)
        if finest_split(timed.record) % promise.split:
            raise LookupError
        timed = split_frames(timed, promise.split)
        if timed.record.frames is not None and timed.record.frames <= promise.start:
            raise LookupError
        chosen = selection.only_frames(timed, promise.start, promise.stop)
    return _finished(source, chosen, promise)


def bare_fraction_note(flag: str, text: str) -> str:
    """Return a note if an error size without a unit was probably meant in millivolts."""
    amount = Amount.parse(text or 0)
    if amount.units or not 0 < amount.value < 1:
        return ""
    outcome = "lossless" if flag == "--max-error" else "nearly lossless"
    return f"{flag} {text} is less than one ADC unit, so this is {outcome}; for millivolts write {text}mV"


def _too_fine(promise: Promise, signals: list[Signal]) -> str:
    if note := bare_fraction_note("--max-error", promise.max_error) or bare_fraction_note("--rms", promise.rms):
        return note
    sizes = [Amount.parse(promise.max_error or 0).in_adc_units(signal.gain, signal.units) for signal in signals]
    if (largest := max(filter(None, sizes), default=1)) >= 1:
        return ""
    step = (Amount.parse(promise.max_error).in_adc_units(1, "uV") or 0) / largest
    return f"--max-error {promise.max_error} is less than one ADC unit, which is {step:.3g}uV, so this is lossless"


def _check_rounding(source: Source, signal: Signal, channel: int, promise: Promise) -> None:
    """Values with no common step can be coded only under a target, which then covers their rounding."""
    if promise.covers_rounding(signal, channel):
        return
    cause = f"{source.label}: the values of {signal.name or 'a column'} have no common step that fits 32 bits"
    microvolts = microvolts_per(signal.units)
    limit = f"(here at least {microvolts / signal.gain:g}uV)" if microvolts else "with --units"
    limit += ", unless it is kept lossless" * (channel in promise.kept)
    if not FORMATS[source.record.kind].is_text:
        if promise.terms():
            cause = f"{source.label}: the target does not cover rounding {signal.name} to steps of {1 / signal.gain:g}"
        target = f"a target such as prd=1 or max_error='5uV' {limit.replace('--', '')}"
        raise UsageError(cause, f"pass gain= (steps per unit) to round them, or {target}")
    others = ", leave it out with --channels" * (len(source.record.channels) > 1)
    raise InputError(
        cause,
        f"give --gain (steps per unit) to round them{others}, or give --exact, or a target such as --max-error 5uV "
        f"{limit}",
    )


def _holds_codes(signal: Signal) -> bool:
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", signal.name)
    return bool(_CODES.search(words)) or signal.units.lower() == "boolean"


def _described(source: Source) -> Source:
    return replace(source, record=interpreting.described(source.record))


def _of_channels(source: Source, promise: Promise) -> Source:
    return interpreting.only_channels(_described(source), promise.channels) if promise.channels else source


def _timed(source: Source, chosen: Source) -> Source:
    return interpreting.interpreted(_described(source) if chosen is source else chosen)


def _finished(source: Source, chosen: Source, promise: Promise) -> Source:
    if not promise.metadata:
        chosen = interpreting.without_metadata(_timed(source, chosen))
    if chosen is not source:
        chosen = with_pieces(chosen)
    if promise.remark():
        chosen = interpreting.inexact(chosen, keep_preambles=True)
    if FORMATS[source.record.kind].is_embedded and not chosen.record.exact:
        source.note("only its rhythm is kept, without its patient and all else that it holds; it decodes to WFDB")
    if has_flac(chosen.record):
        source.note(
            "its FLAC signal files are stored as they are, which gains nothing; --max-error 0 codes their samples "
            "without loss and usually smaller, but decoding then writes new files, with other bytes"
        )
    if promise.bandpass:
        from ecgzip.codec.bandpass import filtered

        low, high = promise.bandpass
        chosen = filtered(chosen, low, high, promise.kept)
    return chosen
