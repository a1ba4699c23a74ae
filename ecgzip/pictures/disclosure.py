"""A long record on pages, a minute a line, thinned by the enhanced turning point so that every peak shows."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from ecgzip.algorithms.papers.turning_point import enhanced_times
from ecgzip.model import views
from ecgzip.model.frames import held, regroup
from ecgzip.model.record import Source
from ecgzip.model.units import clock_text
from ecgzip.pictures.canvas import INK, SHADE, WARNING, invalid_runs, literal, new_figure

_LINES, _LINE_SECONDS = 30, 60
_POINTS_PER_SECOND = 36  # twice the rate down to which the paper found every wave kept


def disclosure_figures(source: Source, first: int, title: str, warning: str) -> Iterator[Figure]:
    source = views.joined(source)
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
            line_values = samples[start : start + line_samples]
            kept = enhanced_times(line_values, factor)
            values = np.where(
                valid[start + kept], (line_values[kept] - np.median(line_values)) / (spacing or 1.0), np.nan
            )
            values *= -1 if signal.gain < 0 else 1
            axes.plot(np.arange(len(kept)) * factor / rate, values - line, color=INK, linewidth=0.35)
            spans = [(a / rate, (b - a) / rate) for a, b in invalid_runs(~valid[start : start + line_samples])]
            axes.broken_barh(spans, (-line - 0.45, 0.9), color=SHADE, alpha=0.6, linewidth=0.3)
        seconds = [(first + page.start + line * line_frames) / record.rate for line in range(len(starts))]  # type: ignore[union-attr]
        axes.set_yticks(-np.arange(len(starts)), [clock_text(round(time)) for time in seconds], fontsize=7)
        low, high = axes.get_ylim()
        axes.set(xlim=(0, _LINE_SECONDS), ylim=(max(low, -2 - len(starts)), min(high, 3)), xlabel="seconds")
        scale = f"{spacing / abs(signal.gain):.2g} {signal.units}" if signal.gain else f"{spacing:.0f} ADC units"
        axes.set_title(
            literal(f"{title}   {signal.name}, lines {scale} apart" + ", grey where invalid" * (not valid.all()), 200),
            fontsize=10,
        )
        if warning:
            figure.suptitle(literal(warning), fontsize=9, weight="bold", color=WARNING)
        yield figure
