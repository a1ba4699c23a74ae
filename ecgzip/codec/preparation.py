"""From an input to the samples that a promise is about: chosen channels, a span, a band-pass."""

from dataclasses import replace

from ecgzip.codec.options import Channels, Plan, Time, seconds
from ecgzip.formats import excerpts
from ecgzip.formats.table import FORMATS
from ecgzip.model import views
from ecgzip.model.promise import Promise
from ecgzip.model.record import Source


def selected(source: Source, channels: Channels | None, start: Time | None, stop: Time | None) -> Source:
    """The channels and times as users name them."""
    if channels is not None:
        source = excerpts.only_channels(source, views.channel_numbers(source, channels))
    return excerpts.only_frames(source, *views.frame_span(source, seconds(start), seconds(stop)))


def promise_for(source: Source, plan: Plan, channels: Channels | None) -> Promise:
    """The plan's promise, with the choice of channels and times in this input's own numbers."""
    numbers = [] if channels is None else views.channel_numbers(source, channels)
    if numbers == list(range(len(source.record.channels))):
        numbers = []
    start, stop = views.frame_span(source, plan.start, plan.stop)
    among = len(source.record.channels) if numbers and not FORMATS[source.record.kind].states_channels else 0
    return replace(plan.promise, channels=tuple(numbers), input_channels=among, start=start, stop=stop)


def prepared(source: Source, promise: Promise) -> Source:
    """What the encoder codes, and so what a later check must compare with."""
    if promise.channels:
        source = excerpts.only_channels(source, promise.channels)
    source = excerpts.only_frames(source, promise.start, promise.stop)
    if promise.is_lossy or promise.bandpass:
        source = excerpts.inexact(source, keep_preambles=True)
    if promise.bandpass:
        from ecgzip.model.bandpass import filtered

        source = filtered(source, *promise.bandpass)
    return source
