"""From a record and what was asked of it to the pages of a picture."""

from pathlib import Path
from typing import NamedTuple

from ecgzip.codec.decoder import Decoder, explained
from ecgzip.codec.options import Channels
from ecgzip.codec.preparation import selected
from ecgzip.codec.reports.physical import difference
from ecgzip.errors import UsageError
from ecgzip.formats.interpreting import interpreted, rereadable
from ecgzip.model import selection
from ecgzip.model.marks import PREFIX, lossy_steps, marks_of
from ecgzip.model.record import Interpreted, Record, Source
from ecgzip.pictures import marks, paper
from ecgzip.pictures.canvas import save_pages
from ecgzip.pictures.disclosure import disclosure_figures
from ecgzip.pictures.scene import Scene, Zoom, add_labels, traces_of
from ecgzip.pictures.sheet import ROW, Scale
from ecgzip.pictures.strip import strip_figure

_MOST_CHANNELS = 32


class View(NamedTuple):
    layout: str  # strips, paper or disclosure
    channels: Channels | None
    start: float
    stop: float | None
    zoom: Zoom


def draw(
    source: Source, original: Source | None, decoder: Decoder | None, view: View, output: Path, force: bool
) -> list[Path]:
    """`decoder` is the subject's, if that is an .ecgz file."""
    sources = [rereadable(given) for given in (source, original) if given]
    leads = paper.lead_numbers(source.record.channels, source.label) if view.layout == "paper" else []
    numbers = [number for number in leads if number is not None] or _channels(source, view)
    row_seconds = ROW / Scale.of(view.zoom).speed  # what is drawn unless the span's end is given
    stop = view.start + row_seconds if view.stop is None and view.layout != "disclosure" else view.stop
    timed = [selected(interpreted(given, events=False), numbers, None, None, finest=True) for given in sources]
    first, _ = selection.frame_span(timed[0], view.start, stop)
    shown = [selected(given, None, view.start, stop) for given in timed]
    title, warning = _title(timed[0].record, decoder), _warning(source.record)
    inputs = [path for given in sources for path in given.paths]
    if stop is None or view.layout == "disclosure":
        return save_pages(disclosure_figures(shown[0], first, title, warning), output, inputs, force)

    traces = traces_of(shown, marks.marks_of(decoder, numbers, view.start, stop) if decoder else [], first)
    span = first / timed[0].record.rate, (first + (shown[0].record.frames or 0)) / timed[0].record.rate
    annotators = add_labels(traces, interpreted(sources[0]), *span)
    remarks = [f"labels: {', '.join(annotators)}"] * bool(annotators) + (
        [_errors(timed, shown, *span)] if original else []
    )
    scene = Scene(traces, *span, title, warning, remarks, source.label, view.zoom)
    return save_pages(paper.paper_figures(scene, leads) if leads else [strip_figure(scene)], output, inputs, force)


def _channels(source: Source, view: View) -> list[int]:
    every = list(range(len(source.record.channels)))
    numbers = selection.channel_numbers(source, view.channels) if view.channels else every
    if not numbers or source.record.frames == 0:
        raise UsageError("it has no samples to draw", subject=source.label)
    if view.layout == "disclosure":
        return numbers[:1]
    if len(numbers) > _MOST_CHANNELS:
        raise UsageError(f"a picture holds {_MOST_CHANNELS} channels", "choose with --channels", subject=source.label)
    return numbers


def _title(record: Record, decoder: Decoder | None) -> str:
    start = record.heading.start_text and f"starts {record.heading.start_text}"
    is_lossless = decoder and not marks_of(explained(decoder.stored(), decoder.promise).record.heading)
    return ", ".join(filter(None, [f"record {record.name}", start, "lossless" * bool(is_lossless)]))


def _warning(record: Record) -> str:
    """Its marks, with the first word of a lossy one in capitals."""
    text = "; ".join(mark.removeprefix(PREFIX) for mark in marks_of(record.heading)).replace("uV", " µV")
    return text.replace("lossy,", "lossy:", 1).replace("lossy", "LOSSY", 1) if lossy_steps(record.heading) else text


def _errors(timed: list[Interpreted], shown: list[Interpreted], start: float, stop: float) -> str:
    """Describe the largest error of the channels that are drawn."""
    largest, mismatch = difference(*timed)
    if mismatch:
        found = f"; largest error in the rest: {largest}" if largest else ""
        return f"NOT ALL SAMPLES CAN BE COMPARED with the original, because {mismatch}{found}"
    if not largest:
        return "no sample differs from the original"
    if start <= largest.seconds < stop:
        return f"largest error, here and in the whole record: {largest}"
    here = difference(*shown).largest
    here = here and here._replace(seconds=here.seconds + start)
    return f"largest error here: {here or 'none'}; in the whole record: {largest}"
