"""Each channel as a strip of ECG paper, wrapped into rows; with an original, the error below it."""

import math
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, MultipleLocator

from ecgzip.errors import UsageError
from ecgzip.model.units import clock_text
from ecgzip.pictures import sheet
from ecgzip.pictures.canvas import literal
from ecgzip.pictures.scene import Scene, Trace
from ecgzip.pictures.sheet import BOX, PULSE_ROOM, ROW, Scale, Sheet

# In mm.
_LEFT, _RIGHT, _TOP, _BOTTOM = 20, 7, 5, 9
_NARROWEST = 150
_TALLEST, _TALLEST_ZOOMED, _TALLEST_BAND = 1200, 2400, 100
_OTHER_BAND, _ERROR_BAND = 25, 12  # for a signal that is no voltage, and for an error
_GAP, _TIMES = 2, 8  # below a band, and below a row


class _Band(NamedTuple):
    """The values that a channel's strip spans, its height in mm, and where its pulse stands."""

    low: float
    high: float
    height: float
    level: float = 0.0


def strip_figure(scene: Scene) -> Figure:
    scale, bands = _fitted(scene)
    row_seconds = min(
        ROW / scale.speed, math.ceil((scene.stop - scene.start) * scale.speed / BOX - 1e-6) * BOX / scale.speed
    )
    paper = PULSE_ROOM + row_seconds * scale.speed
    width = max(_NARROWEST, _LEFT + paper + _RIGHT)
    lines = sheet.caption(scene, scale, width - _LEFT - _RIGHT)
    top, rows = _TOP + sheet.caption_height(lines), _rows(scene, scale)
    page = Sheet(width, top + rows * _row_height(scene, bands) + _BOTTOM)
    page.write(_LEFT, _TOP, lines)
    for row in range(rows):
        start = scene.start + row * row_seconds
        limits, stop = (start - PULSE_ROOM / scale.speed, start + row_seconds), min(scene.stop, start + row_seconds)
        for trace, band in zip(scene.traces, bands, strict=True):
            axes = page.axes(_LEFT, top, paper, band.height)
            sheet.draw_boxes(axes, paper, band.height)
            _draw_band(axes, trace, band, start, stop, scale)
            axes.set_xlim(*limits)
            top += band.height + _GAP
            if trace.original is not None:
                _draw_error(axes := page.axes(_LEFT, top, paper, _ERROR_BAND), trace, start, stop)
                axes.set_xlim(*limits)
                top += _ERROR_BAND + _GAP
        ticks = np.arange(start, limits[1] + 1e-6, Scale().speed / scale.speed)
        axes.set_xticks(ticks, [clock_text(tick).removeprefix("0:") for tick in ticks])
        axes.tick_params(labelbottom=True, bottom=True)
        top += _TIMES - _GAP
    page.legend(_RIGHT)
    return page.figure


def _fitted(scene: Scene) -> tuple[Scale, list[_Band]]:
    """Halve the scale until the picture fits. A speed or a gain that the user asked for is kept, or refused."""
    scale = Scale.of(scene.zoom)
    while not scene.zoom.gain and any(_band(trace, scale).height > _TALLEST_BAND for trace in scene.traces):
        scale = scale._replace(gain=scale.gain / 2, is_reduced=True)
    bands = [_band(trace, scale) for trace in scene.traces]
    row_height = _row_height(scene, bands)
    while not scene.zoom.speed and _rows(scene, scale) > max(1, _TALLEST // row_height):
        scale = scale._replace(speed=scale.speed / 2, is_reduced=True)
    if any(scene.zoom) and (height := _rows(scene, scale) * row_height) > _TALLEST_ZOOMED:
        raise UsageError(
            f"at {scale.speed:g} mm/s and {scale.gain:g} mm/mV the picture would be {height / 1000:.1f} m tall",
            "choose fewer --channels, a shorter span or a smaller scale",
            subject=scene.label,
        )
    return scale, bands


def _rows(scene: Scene, scale: Scale) -> int:
    return max(1, math.ceil((scene.stop - scene.start) * scale.speed / ROW - 1e-3))


def _row_height(scene: Scene, bands: list[_Band]) -> float:
    errors = sum(trace.original is not None for trace in scene.traces) * (_ERROR_BAND + _GAP)
    return sum(band.height + _GAP for band in bands) + errors + _TIMES - _GAP


def _band(trace: Trace, scale: Scale) -> _Band:
    values = np.concatenate([trace.values, [] if trace.original is None else trace.original])
    values = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    low, high = float(values.min()), float(values.max())
    if not trace.is_voltage:
        margin = (high - low) * 0.08 or max(0.5, abs(high) * 1e-6)
        return _Band(low - margin, high + margin * (4 if trace.labels else 1), _OTHER_BAND)
    box, clear = BOX / scale.gain, 1 / scale.gain
    level = round(float(np.median(values)) / box) * box
    below, above = (
        math.floor((min(low, level) - clear) / box),
        math.ceil((max(high, level + scale.pulse) + clear) / box),
    )
    above += bool(trace.labels)
    return _Band(below * box, above * box, (above - below) * BOX, level)


def _draw_band(axes: Axes, trace: Trace, band: _Band, start: float, stop: float, scale: Scale) -> None:
    sheet.draw_trace(axes, trace, start, stop)
    sheet.draw_invalid(axes, trace, start, stop, band.low, band.high)
    sheet.draw_labels(axes, trace, start, stop, band.high, scale)
    if trace.is_voltage:
        sheet.draw_pulse(axes, start, band.level, scale)
    axes.set_ylim(band.low, band.high)
    ticks = (MultipleLocator(2 * BOX / scale.gain) if trace.is_voltage else MaxNLocator(3)).tick_values(
        band.low, band.high
    )
    axes.set_yticks([tick for tick in ticks if band.low < tick < band.high])
    axes.ticklabel_format(axis="y", useOffset=False)
    units = trace.units + ", own scale" * (not trace.is_voltage)
    axes.set_ylabel(f"{literal(trace.name, 18)}\n{literal(units.removeprefix(', '), 20)}", fontsize=7.5)


def _draw_error(axes: Axes, trace: Trace, start: float, stop: float) -> None:
    assert trace.original is not None
    errors, cut = (trace.values - trace.original) * (1000 if trace.is_voltage else 1), trace.during(start, stop)
    largest = float(np.abs(np.nan_to_num(errors)).max(initial=0)) or 1.0
    axes.plot(trace.times[cut], errors[cut], color=sheet.ERROR, linewidth=0.45)
    axes.set_ylim(-1.15 * largest, 1.15 * largest)
    axes.set_yticks([-largest, 0, largest], [f"{tick:.4g}" for tick in (-largest, 0, largest)])
    axes.set_ylabel("error\nµV" if trace.is_voltage else "error", fontsize=7.5)
    axes.grid(axis="y", color="#dddddd", linewidth=0.5)
