"""Pictures of records, of files and of benchmarks."""

import os
import warnings
from dataclasses import replace
from pathlib import Path

from ecgzip.codec.decoder import Decoder, explained
from ecgzip.codec.options import Channels, Options, Time, make_plan, seconds
from ecgzip.dataset.members import resolved
from ecgzip.errors import EcgzipWarning, UsageError
from ecgzip.formats.discovery import SUFFIX
from ecgzip.formats.interpreting import described
from ecgzip.model.record import Source
from ecgzip.pictures.canvas import picture_format
from ecgzip.record.arguments import checked
from ecgzip.record.decode import as_input
from ecgzip.record.inputs import Input, open_input, original_of

LAYOUTS = ("strips", "paper")
_SPEEDS, _GAINS = (1, 1000), (0.1, 1000)  # the least and the most mm/s and mm/mV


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
    mm_per_s: float | None = None,
    mm_per_mv: float | None = None,
) -> list[Path]:
    """Draw a record or an .ecgz file on ECG paper, as PNG, SVG or PDF.

    The usual scale is 25 mm/s and 10 mm/mV. It is reduced if the picture would not fit, and the heading says so. The
    picture of a lossy or salvaged record has a warning in red. Pictures are not meant for diagnosis.

    Parameters
    ----------
    subject : str or path
        The record or the .ecgz file to draw.
    output : str or path
        The file to write. Its suffix selects the format: .png, .svg or .pdf. A PDF holds all pages. Further PNG or SVG
        pages are named NAME-002.png and so on.
    against : str or path, optional
        The original record. It is drawn too, and the heading says where the error is largest.
    channels : str or list of str or int, optional
        Channel names, or numbers counted from 0, as a list or as text such as "0,V5". All channels by default. A
        picture holds at most 32.
    start : float or str, optional
        Where to start, in seconds or as text such as "5min" or "1:30:00". The start of the record by default.
    stop : float or str, optional
        Where to stop, in the same form. By default after one row of 250 mm, which is 10 s at the usual speed, or at the
        end of the record with `full_disclosure`.
    full_disclosure : bool, default False
        Draw the first selected channel with one minute per line and half an hour per page. It cannot be combined with
        `against`, `layout`, `mm_per_s` or `mm_per_mv`.
    force : bool, default False
        Overwrite existing files.
    format : str, optional
        The input format, if the name and the content do not show it: "wfdb", "edf", "csv", "raw", "dicom", "muse",
        "aecg", "sierra", "cardiosoft" or "ishne".
    fs : float, optional
        The sampling rate in Hz, for input that does not state it.
    n_channels : int, optional
        The number of channels of raw input.
    gain : float, optional
        ADC units per mV, for input that holds ADC values and does not state its gain. It does not zoom. For an .ecgz
        file it is ignored, with an `EcgzipWarning`.
    units : str, optional
        The units of a table's values: "mV", or one for each channel, as in "mV,mmHg".
    time_column : str or int, optional
        The column of a table that holds the times: its name, its number counted from 1, or "none".
    time_unit : {"s", "ms", "us", "ns"}, optional
        The unit of the times in that column.
    skip_rows : int, optional
        How many lines to skip at the start of a table.
    decimal : {".", ","}, optional
        The decimal mark of a table, if it cannot be detected.
    layout : {"strips", "paper"}, optional
        "strips", the default, draws each channel as a strip. "paper" draws the twelve standard leads on A4, and cannot
        be combined with `channels`.
    mm_per_s : float, optional
        The paper speed, from 1 to 1000 mm/s. A speed that you give is never reduced.
    mm_per_mv : float, optional
        The height of a millivolt, from 0.1 to 1000 mm. A height that you give is never reduced.

    Returns
    -------
    list of Path
        The files that were written, in page order.

    Raises
    ------
    UsageError
        If an option is wrong, if the selection has no samples, or if it is too large for one picture.
    InputError
        If a record cannot be read.
    DamagedError, UnsupportedError
        If the .ecgz file is damaged, or needs a newer ecgzip.
    CheckError
        If the .ecgz file holds channels or times that `against` does not have.
    OutputError
        If a picture cannot be written, or exists with other content and `force` is not set.
    """
    from ecgzip.pictures.drawing import View, draw
    from ecgzip.pictures.scene import Zoom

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
    zoom = Zoom(_within("--mm-per-s", mm_per_s, *_SPEEDS), _within("--mm-per-mv", mm_per_mv, *_GAINS))
    if full_disclosure and any(zoom):
        raise UsageError("--full-disclosure chooses its own scale", "leave out --mm-per-s and --mm-per-mv")
    layout = "disclosure" if full_disclosure else layout or "strips"
    view = View(layout, channels, seconds(start) or 0, seconds(stop), zoom)

    def opened(path: Input) -> Source:
        source = open_input(path, reading)
        return replace(source, record=described(source.record))

    file = resolved(subject)
    with as_input(resolved(against), is_reference=True) as reference:
        if file is subject and Path(subject).suffix.lower() != SUFFIX:
            return draw(opened(subject), opened(reference) if reference else None, None, view, Path(output), force)
        with Decoder(file) as decoder:
            if gain is not None:
                note = "--gain is ignored, because the file states its gain; to zoom, give --mm-per-mv or --mm-per-s"
                warnings.warn(f"{decoder.label}: {note}", EcgzipWarning, stacklevel=3)
            original = original_of(decoder.stored(), decoder.promise, reference) if reference else None
            return draw(explained(decoder.stored(), decoder.promise), original, decoder, view, Path(output), force)


def _within(flag: str, value: float | None, least: float, most: float) -> float | None:
    if value is not None and not least <= value <= most:
        raise UsageError(f"{flag} {value:g} is out of range", f"give a number from {least:g} to {most:g}")
    return None if value is None else float(value)
