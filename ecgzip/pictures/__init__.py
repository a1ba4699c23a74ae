"""Pictures of records, of files and of benchmarks."""

import os
from dataclasses import replace
from pathlib import Path

from ecgzip.codec.decoder import Decoder, explained
from ecgzip.codec.options import Channels, Options, Time, make_plan, seconds
from ecgzip.errors import UsageError
from ecgzip.formats.discovery import SUFFIX
from ecgzip.formats.interpreting import described
from ecgzip.model.record import Source
from ecgzip.pictures.canvas import picture_format
from ecgzip.record.arguments import checked
from ecgzip.record.inputs import open_input, original_of

LAYOUTS = ("strips", "paper")


@checked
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
    units: str | None = None,
    time_column: str | int | None = None,
    time_unit: str | None = None,
    skip_rows: int | None = None,
    decimal: str | None = None,
    layout: str | None = None,
) -> list[Path]:
    """Draw a record or an .ecgz file as .png, .svg or .pdf. Returns the files written."""
    from ecgzip.pictures.drawing import View, draw

    picture_format(output)
    reading: Options = {"format": format, "fs": fs, "n_channels": n_channels, "gain": gain}
    reading |= {"units": units, "time_column": time_column, "time_unit": time_unit}
    reading |= {"skip_rows": skip_rows, "decimal": decimal}
    make_plan(reading)
    if layout not in (None, *LAYOUTS):
        raise UsageError(f"'{layout}' is not a layout", f"choose from {', '.join(LAYOUTS)}")
    if full_disclosure and (against or layout):
        raise UsageError("--full-disclosure draws one signal in its own way", "leave out --against and --layout")
    if layout == "paper" and channels is not None:
        raise UsageError("--layout paper draws all twelve leads", "leave out --channels")
    view = View("disclosure" if full_disclosure else layout or "strips", channels, seconds(start) or 0, seconds(stop))

    def opened(path: str | os.PathLike[str]) -> Source:
        source = open_input(path, reading)
        return replace(source, record=described(source.record))

    if Path(subject).suffix.lower() != SUFFIX:
        return draw(opened(subject), opened(against) if against else None, None, view, Path(output), force)
    with Decoder(subject) as decoder:
        original = original_of(decoder.stored(), decoder.promise, against) if against else None
        return draw(explained(decoder.stored(), decoder.promise), original, decoder, view, Path(output), force)
