"""ECG paper: a figure that is measured in millimetres, its boxes, and what is drawn on them."""

import textwrap
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ecgzip.pictures.canvas import INK, SHADE, WARNING, invalid_runs, literal
from ecgzip.pictures.scene import Scene, Trace, Zoom

BOX = 5  # mm, of a large box; a small one is a fifth of that
ROW = 250  # mm of signal in a row, which is 10 s at the usual speed
PULSE_ROOM = 2 * BOX  # before the first sample
ORIGINAL, MARK, ERROR = "#8f8f8f", "#d9730d", "#a3262a"

_PAPER, _FINE_PAPER = "#e58f8f", "#f5cfcf"
_INCH = 25.4
_DOTS = 8  # a mm, so that every line of the grid falls alike on the pixels
_LINE, _LETTER = 4.2, 1.6  # mm, of the text above the paper
_TALLEST_PULSE = 20  # mm
_MOST_MARKS = 3000  # more would hide the line
_LEAST_LABEL_SPACING = 1.5  # mm, on average


class Scale(NamedTuple):
    speed: float = 25  # mm/s
    gain: float = 10  # mm/mV
    is_reduced: bool = False

    @classmethod
    def of(cls, zoom: Zoom) -> "Scale":
        return cls(zoom.speed or cls().speed, zoom.gain or cls().gain)

    @property
    def pulse(self) -> float:
        """The height of the calibration pulse in mV."""
        return next((height for height in (1, 0.1) if height * self.gain <= _TALLEST_PULSE), 0.01)

    def __str__(self) -> str:
        boxes = f"a large box is {BOX / self.speed:g} s and {BOX / self.gain:g} mV"
        return f"{self.speed:g} mm/s, {self.gain:g} mm/mV{' (reduced to fit)' * self.is_reduced}: {boxes}"


class Sheet:
    """A page on which positions are measured in mm from the top left corner."""

    def __init__(self, width: float, height: float) -> None:
        self.width, self.height = width, height
        self.figure = Figure((width / _INCH, height / _INCH), dpi=_DOTS * _INCH)

    def axes(self, left: float, top: float, width: float, height: float) -> Axes:
        box = left / self.width, 1 - (top + height) / self.height, width / self.width, height / self.height
        axes = self.figure.add_axes(box)
        axes.tick_params(labelsize=6.5, length=2, pad=1.5, colors="#555555", labelbottom=False, bottom=False)
        axes.spines[:].set_visible(False)
        return axes

    def write(self, left: float, top: float, lines: list["Line"]) -> None:
        for number, (text, style) in enumerate(lines):
            place = left / self.width, 1 - (top + (number + 0.8) * _LINE) / self.height
            weight, colour = "bold" if style else "normal", WARNING if style == "warning" else "black"
            self.figure.text(*place, text, fontsize=10 if style == "title" else 8, weight=weight, color=colour)

    def legend(self, right: float) -> None:
        """Draw a legend at the bottom, if the picture shows more than the signal's line."""
        found = {
            label: handle
            for axes in self.figure.axes
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        if "invalid" in found:
            found["invalid"] = Patch(color=SHADE, alpha=0.6)
        if "original" not in found:
            found.pop("decoded", None)
        if found:
            place = 1 - right / self.width, 3 / self.height
            self.figure.legend(
                found.values(),
                found,
                loc="lower right",
                bbox_to_anchor=place,
                ncols=4,
                frameon=False,
                fontsize=7,
                borderaxespad=0,
            )


class Line(NamedTuple):
    text: str
    style: str = ""


def caption(scene: Scene, scale: Scale, width: float) -> list[Line]:
    stated = f"{scale}; the pulse is {scale.pulse:g} mV"
    if not any(trace.is_voltage for trace in scene.traces):
        stated = f"{scale.speed:g} mm/s; no channel is in volts, so each has a scale of its own"
    parts = [(scene.title, "title"), (scene.warning, "warning"), *((text, "") for text in (stated, *scene.remarks))]
    letters = {"title": int(width / _LETTER / 1.45), "warning": int(width / _LETTER / 1.15), "": int(width / _LETTER)}
    return [Line(literal(line, 400), style) for text, style in parts for line in _wrapped(text, letters[style])]


def _wrapped(text: str, letters: int) -> list[str]:
    """Wrap text without separating a number from its unit µV."""
    return [line.replace("\0", " ") for line in textwrap.wrap(text.replace(" µV", "\0µV"), letters)]


def caption_height(lines: list[Line]) -> float:
    return float(np.ceil(_LINE * len(lines))) + 2


def draw_boxes(axes: Axes, width: float, height: float) -> None:
    """Draw the ECG grid over axes of the given size. The height is a whole number of large boxes."""
    for spacing, colour, weight in ((1, _FINE_PAPER, 0.3), (BOX, _PAPER, 0.5)):
        style = {"colors": colour, "linewidth": weight, "zorder": 0, "transform": axes.transAxes, "clip_on": False}
        axes.vlines(np.arange(0, width + 1e-6, spacing) / width, 0, 1, **style)  # type: ignore[arg-type]
        axes.hlines(np.arange(0, height + 1e-6, spacing) / height, 0, 1, **style)  # type: ignore[arg-type]


def draw_pulse(axes: Axes, start: float, level: float, scale: Scale) -> None:
    """Draw the calibration pulse, which is one large box wide, in the space before `start`."""
    times = start + (np.array([1, 2, 2, 2 + BOX, 2 + BOX, 3.5 + BOX]) - PULSE_ROOM) / scale.speed
    axes.plot(times, level + scale.pulse * np.array([0, 0, 1, 1, 0, 0]), color="black", linewidth=0.7, gid="pulse")


def draw_trace(axes: Axes, trace: Trace, start: float, stop: float, lift: float = 0.0) -> None:
    """`lift` is added to its values."""
    cut = trace.during(start, stop)
    times, values = trace.times[cut], trace.values[cut] + lift
    if trace.original is not None:
        axes.plot(times, trace.original[cut] + lift, color=ORIGINAL, linewidth=1.5, label="original")
    axes.plot(times, values, color=INK, linewidth=0.65, label="decoded")
    if trace.marks and len(times):
        mark_times = trace.marks.times[(trace.marks.times >= times[0] - 1e-9) & (trace.marks.times <= times[-1] + 1e-9)]
        if 0 < len(at := np.searchsorted(times, mark_times - 1e-9)) <= _MOST_MARKS:
            axes.plot(times[at], values[at], ".", color=MARK, markersize=2.5, label=trace.marks.name)


def draw_invalid(axes: Axes, trace: Trace, start: float, stop: float, low: float, high: float) -> None:
    cut = trace.during(start, stop)
    edges = np.append(trace.times[cut], stop)
    if spans := [(edges[a], edges[b] - edges[a]) for a, b in invalid_runs(np.isnan(trace.values[cut]))]:
        axes.broken_barh(spans, (low, high - low), color=SHADE, alpha=0.6, linewidth=0.3, zorder=1, label="invalid")


def draw_labels(axes: Axes, trace: Trace, start: float, stop: float, top: float, scale: Scale) -> None:
    """Draw the labels below the height `top`. Nothing is drawn if they are too crowded to read."""
    labels = [label for label in trace.labels if start <= label.seconds < stop]
    if len(labels) * _LEAST_LABEL_SPACING > (stop - start) * scale.speed:
        return
    for seconds, symbol, text, _ in labels:
        style = {"textcoords": "offset points", "va": "top", "color": "#222222", "annotation_clip": False}
        if symbol:
            drop = 11 if symbol in ("(", ")") else 2  # a wave's onset and end lie too near its own label
            axes.annotate(literal(symbol), (seconds, top), (0, -drop), ha="center", fontsize=7.5, **style)  # type: ignore[arg-type]
        if text:
            axes.annotate(literal(f"|{text}"), (seconds, top), (-1, -11), ha="left", fontsize=6, clip_on=True, **style)  # type: ignore[arg-type]
