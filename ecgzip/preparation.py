"""From an input to the samples that a promise is about: chosen channels, a span, a band-pass."""

from dataclasses import replace

from ecgzip.options import Channels, Plan
from ecgzip.promise import Promise
from ecgzip.records import views
from ecgzip.records.model import Source


def promise_for(source: Source, plan: Plan, channels: Channels | None) -> Promise:
    """The plan's promise, with the choice of channels and times in this input's own numbers."""
    numbers = [] if channels is None else views.channel_numbers(source, channels)
    if numbers == list(range(len(source.record.channels))):
        numbers = []
    start, stop = views.frame_span(source, plan.start, plan.stop)
    among = len(source.record.channels) if numbers and source.record.kind == "raw" else 0
    return replace(plan.promise, channels=tuple(numbers), input_channels=among, start=start, stop=stop)


def prepared(source: Source, promise: Promise) -> Source:
    """What the encoder codes, and so what a later check must compare with."""
    if promise.channels:
        source = views.only_channels(source, promise.channels)
    source = views.only_frames(source, promise.start, promise.stop)
    if promise.is_lossy or promise.bandpass:
        source = views.inexact(source, keep_preambles=True)
    if promise.bandpass:
        from ecgzip.records.bandpass import filtered

        source = filtered(source, *promise.bandpass)
    return source
