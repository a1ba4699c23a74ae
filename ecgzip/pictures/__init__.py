"""Pictures of records, of files and of benchmarks."""

import os
from pathlib import Path

from ecgzip.codec.decoder import Decoder
from ecgzip.codec.options import Channels, Options, Time, make_plan, seconds
from ecgzip.codec.preparation import selected
from ecgzip.errors import UsageError
from ecgzip.formats.discovery import SUFFIX
from ecgzip.inputs import open_input, original_of
from ecgzip.model import views
from ecgzip.model.record import Source
from ecgzip.pictures.canvas import picture_format

_STRIP_SECONDS = 10
_MOST_CHANNELS = 32


def plot(
    subject: str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    against: str | os.PathLike[str] | None = None,
    channels: Channels | None = None,
    start: Time | None = None,
    stop: Time | None = None,
    full_disclosure: bool = False,
    force: bool = False,
    format: str | None = None,
    fs: float | None = None,
    n_channels: int | None = None,
    gain: float | None = None,
) -> list[Path]:
    """Draw a record or an .ecgz file as .png, .svg or .pdf. Returns the files written."""
    from ecgzip.pictures.disclosure import draw_disclosure
    from ecgzip.pictures.marks import marks_of
    from ecgzip.pictures.strip import draw_strip

    picture_format(output)
    reading: Options = {"format": format, "fs": fs, "n_channels": n_channels, "gain": gain, "annotations": False}
    make_plan(reading)
    if against and full_disclosure:
        raise UsageError("--full-disclosure draws one signal; leave out --against")
    if stop is None and not full_disclosure:
        stop = (seconds(start) or 0) + _STRIP_SECONDS

    def draw(source: Source, original: Source | None, decoder: Decoder | None) -> list[Path]:
        numbers = views.channel_numbers(source, channels) if channels else list(range(len(source.record.channels)))
        first, end = views.frame_span(source, seconds(start), seconds(stop))
        if not numbers or source.record.frames == 0:
            raise UsageError(f"{source.label}: it has no samples to draw")
        title = f"record {source.record.name}" + ("" if not decoder else f"   {decoder.promise.remark() or 'lossless'}")
        if full_disclosure:
            return draw_disclosure(selected(source, numbers[:1], start, stop), first, title, Path(output), force)
        if len(numbers) > _MOST_CHANNELS:
            raise UsageError(f"{source.label}: a picture holds {_MOST_CHANNELS} channels; choose with --channels")
        shown = [selected(one, numbers, start, stop) for one in (source, original) if one]
        marks = marks_of(decoder, numbers, first, end) if decoder else []
        return draw_strip(shown, marks, first, title, Path(output), force)

    if Path(subject).suffix.lower() != SUFFIX:
        return draw(open_input(subject, reading), open_input(against, reading) if against else None, None)
    with Decoder(subject) as decoder:
        source = decoder.source()
        return draw(source, original_of(source, decoder.promise, against) if against else None, decoder)
