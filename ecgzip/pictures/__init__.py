"""Pictures of records, of files and of benchmarks."""

import os
from pathlib import Path

from ecgzip.archive import Archive, selected
from ecgzip.comparison import original_of
from ecgzip.errors import UsageError
from ecgzip.inputs import open_input
from ecgzip.options import Channels, Options, Time, make_plan, seconds
from ecgzip.pictures.canvas import picture_format
from ecgzip.records import views
from ecgzip.records.discovery import SUFFIX
from ecgzip.records.model import Source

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

    def draw(source: Source, original: Source | None, archive: Archive | None) -> list[Path]:
        numbers = views.channel_numbers(source, channels) if channels else list(range(len(source.record.channels)))
        first, end = views.frame_span(source, seconds(start), seconds(stop))
        if not numbers or source.record.frames == 0:
            raise UsageError(f"{source.label}: it has no samples to draw")
        title = f"record {source.record.name}" + (
            "" if not archive else f"   {archive._reader.promise.remark() or 'lossless'}"
        )
        if full_disclosure:
            return draw_disclosure(selected(source, numbers[:1], start, stop), first, title, Path(output), force)
        if len(numbers) > _MOST_CHANNELS:
            raise UsageError(f"{source.label}: a picture holds {_MOST_CHANNELS} channels; choose with --channels")
        shown = [selected(one, numbers, start, stop) for one in (source, original) if one]
        marks = marks_of(archive, numbers, first, end) if archive else []
        return draw_strip(shown, marks, first, title, Path(output), force)

    if Path(subject).suffix.lower() != SUFFIX:
        return draw(open_input(subject, reading), open_input(against, reading) if against else None, None)
    with Archive(subject) as archive:
        source = archive._source()
        return draw(source, original_of(source, archive._reader.promise, against) if against else None, archive)
