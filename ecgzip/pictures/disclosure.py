"""A long record on pages, a minute a line, thinned by the enhanced turning point so that every peak shows."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

from ecgzip.algorithms.papers.turning_point import enhanced_times
from ecgzip.model import views
from ecgzip.model.frames import held, regroup
from ecgzip.model.record import Source
from ecgzip.model.units import clock_text
from ecgzip.pictures.canvas import UNDATED, literal, new_figure, picture_format, save
from ecgzip.system.staging import Staging

_LINES, _LINE_SECONDS = 30, 60
_POINTS_PER_SECOND = 36  # twice the rate down to which the paper found every wave kept


def draw_disclosure(source: Source, first: int, title: str, output: Path, force: bool) -> list[Path]:
    """One PDF; or a picture a page, numbered from the second on."""
    kind, pages = picture_format(output), _pages(views.joined(source), first, title)
    with Staging(output.parent, source.paths, force) as staging:
        if kind == "pdf":
            with PdfPages(staging.open(output.name), metadata=UNDATED[kind]) as document:
                for page in pages:
                    document.savefig(page)
        else:
            for number, page in enumerate(pages, 1):
                with staging.open(output.name if number == 1 else f"{output.stem}-{number:03}.{kind}") as stream:
                    save(page, stream, kind)
    return staging.paths


def _pages(source: Source, first: int, title: str) -> Iterator[Figure]:
    record, (signal,) = source.record, source.record.channels
    line_frames = max(1, round(_LINE_SECONDS * record.rate))
    line_samples, rate = line_frames * signal.per_frame, record.rate * signal.per_frame
    factor, spacing = max(1, round(rate / _POINTS_PER_SECOND)), 0.0
    for page in regroup(record, source.blocks(), lambda segment: _LINES * line_frames):
        samples, valid = held(page.channels[0])  # type: ignore[union-attr]
        starts = range(0, len(samples), line_samples)
        # One scale for all pages, from the usual swing in two seconds of the first page that has any.
        pieces = np.array_split(samples.astype(np.float64), max(1, int(len(samples) / max(2 * rate, 2))))
        spacing = spacing or 1.15 * float(np.median([np.ptp(piece) for piece in pieces]))
        figure = new_figure(11.7, 0.9 + 7.4 * (len(starts) + 1) / (_LINES + 1))
        axes = figure.subplots()
        axes.margins(y=0.01)
        for line, start in enumerate(starts):
            own = samples[start : start + line_samples]
            kept = enhanced_times(own, factor)
            values = np.where(valid[start + kept], (own[kept] - np.median(own)) / (spacing or 1.0), np.nan)
            values *= -1 if signal.gain < 0 else 1
            axes.plot(np.arange(len(kept)) * factor / rate, values - line, color="#12467b", linewidth=0.35)
        seconds = [(first + page.start + line * line_frames) / record.rate for line in range(len(starts))]  # type: ignore[union-attr]
        axes.set_yticks(-np.arange(len(starts)), [clock_text(round(time)) for time in seconds], fontsize=7)
        low, high = axes.get_ylim()
        axes.set(xlim=(0, _LINE_SECONDS), ylim=(max(low, -2 - len(starts)), min(high, 3)), xlabel="seconds")
        scale = f"{spacing / abs(signal.gain):.2g} {signal.units}" if signal.gain else f"{spacing:.0f} ADC units"
        axes.set_title(literal(f"{title}   {signal.name}, lines {scale} apart"), fontsize=10)
        yield figure
