"""A span of each channel on an ECG grid; with an original, both signals and the error below."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import AutoLocator, MultipleLocator

from ecgzip.errors import UsageError
from ecgzip.model.record import Reals, Signal, Source
from ecgzip.model.units import microvolts_per
from ecgzip.pictures.canvas import literal, new_figure, picture_format, save
from ecgzip.pictures.marks import Marks
from ecgzip.recording import gather
from ecgzip.system.staging import Staging

_MOST_SAMPLES = 1 << 24
_MOST_MARKS = 3000  # more would hide the line
_MOST_SQUARES = 80  # large ones in a row: beyond that ECG paper is only a colour
_INK, _ORIGINAL, _MARK, _ERROR, _PAPER = "#12467b", "#8f8f8f", "#d9730d", "#a3262a", "#e9a3a3"


def draw_strip(
    sources: Sequence[Source], marks: Sequence[Marks], first: int, title: str, output: Path, force: bool
) -> list[Path]:
    """`sources` are the subject and perhaps its original, both cut to the span that begins at frame `first`."""
    record = sources[0].record
    if sum((segment.frames or 0) * segment.width for segment in record.segments) > _MOST_SAMPLES:
        raise UsageError(f"{sources[0].label}: the span is too long for one strip; use --full-disclosure")
    shown, *originals = map(gather, sources)
    if any([len(x) for x in other.channels] != [len(x) for x in shown.channels] for other in originals):
        raise UsageError(f"{sources[1].label}: its channels or length are not those of {sources[0].label}")
    heights = [2.0, 0.7][: len(sources)] * len(shown.signals)
    figure = new_figure(12, 0.9 + sum(heights) * (1 if len(shown.signals) < 5 else 0.7))
    figure.suptitle(literal(title), fontsize=11)
    panels = iter(figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0])
    for number, signal in enumerate(shown.signals):
        values, units = _physical(signal, signal.physical(shown.channels[number]))
        times = (first + np.arange(len(values)) / signal.per_frame) / shown.fs
        axes = next(panels)
        truths = [_physical(o.signals[number], o.signals[number].physical(o.channels[number]))[0] for o in originals]
        for truth in truths:
            axes.plot(times, truth, color=_ORIGINAL, linewidth=1.8, label="original")
        axes.plot(times, values, color=_INK, linewidth=0.8, label="decoded")
        at = np.rint((marks[number].times * shown.fs - first) * signal.per_frame if marks else []).astype(np.int64)
        if 0 < len(at := at[(at >= 0) & (at < len(values))]) <= _MOST_MARKS:
            axes.plot(times[at], values[at], ".", color=_MARK, markersize=4, label=marks[number].name)
        axes.set_ylabel(literal(f"{signal.name or number} ({units})" if units else signal.name))
        axes.set_xlim(times[0], times[-1] + 1 / shown.fs)
        _paper(axes, units == "mV")
        if not number and len(axes.lines) > 1:
            figure.legend(loc="outside lower right", ncols=3, frameon=False)
        for truth in truths:
            axes = next(panels)
            axes.plot(times, (values - truth) * (1000 if units == "mV" else 1), color=_ERROR, linewidth=0.6)
            axes.set_ylabel("error (µV)" if units == "mV" else "error", fontsize=9)
            axes.grid(axis="y", color="#dddddd")
    axes.set_xlabel("seconds")
    axes.xaxis.set_major_locator(AutoLocator())
    axes.ticklabel_format(axis="x", useOffset=False, style="plain")
    with Staging(output.parent, [path for source in sources for path in source.paths], force) as staging:
        save(figure, staging.open(output.name), picture_format(output))
    return [output]


def _physical(signal: Signal, values: Reals) -> tuple[Reals, str]:
    """In mV if it is a voltage; in ADC units if it is not calibrated."""
    if not signal.gain:
        return values * 200, "ADC units"
    microvolts = microvolts_per(signal.units)
    return (values * (microvolts / 1000), "mV") if microvolts else (values, signal.units)


def _paper(axes: Axes, millivolts: bool) -> None:
    """Large squares of 0.2 s by 0.5 mV, and small ones a fifth of that."""
    (left, right), (low, high) = axes.get_xlim(), axes.get_ylim()
    if millivolts and high - low < 1:
        low, high = axes.set_ylim((low + high - 1) / 2, (low + high + 1) / 2)
    if not millivolts or max((right - left) / 0.2, (high - low) / 0.5) > _MOST_SQUARES:
        axes.grid(color=_PAPER, linewidth=0.5)
        return
    for share, width in ((0.2, 0.2), (1, 0.7)):
        style = {"colors": _PAPER, "linewidth": width, "zorder": 0}
        axes.vlines(MultipleLocator(0.2 * share).tick_values(left, right), low, high, **style)  # type: ignore[arg-type]
        axes.hlines(MultipleLocator(0.5 * share).tick_values(low, high), left, right, **style)  # type: ignore[arg-type]
    axes.set_ylim(low, high)
