"""Twelve leads as a cart prints them: three rows of four in turn above a rhythm strip, ten seconds to a page of A4."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ecgzip.errors import UsageError
from ecgzip.model.record import Signal
from ecgzip.model.units import clock_text
from ecgzip.pictures import sheet
from ecgzip.pictures.canvas import literal
from ecgzip.pictures.scene import Scene, Trace
from ecgzip.pictures.sheet import PULSE_ROOM, ROW, Scale, Sheet

LEADS = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")  # column after column

_OF_I_AND_II = {"III": (-1, 1), "aVR": (-0.5, -0.5), "aVL": (1, -0.5), "aVF": (-0.5, 1)}
_COLUMNS, _ROWS, _MOST_PAGES = 4, 3, 360
_RHYTHM = LEADS.index("II")

# In mm.
_A4 = 297, 210
_WIDTH, _HEIGHT, _LEFT, _BOTTOM = 260, 170, 18, 13
_BASELINES = 130, 95, 60, 20  # above the paper's lower edge; the last is the rhythm strip's


def lead_numbers(signals: Sequence[Signal], label: str) -> list[int | None]:
    """The channel of each of the twelve leads; None for a limb lead that follows from I and II."""
    names = [signal.name.lower().removeprefix("ecg").strip(" _").removeprefix("lead").strip(" _") for signal in signals]
    numbers = [names.index(lead.lower()) if lead.lower() in names else None for lead in LEADS]
    if missing := [
        lead for lead, number in zip(LEADS, numbers, strict=True) if number is None and lead not in _OF_I_AND_II
    ]:
        if len(signals) == len(LEADS) and not any(number is not None for number in numbers):
            return list(range(len(LEADS)))  # as they come, under their own names
        raise UsageError(
            f"--layout paper needs twelve leads, and it lacks {', '.join(missing)}", "use strips", subject=label
        )
    return numbers


def paper_figures(scene: Scene, numbers: Sequence[int | None]) -> Iterator[Figure]:
    """The scene has the channels that `numbers` names, in that order."""
    if others := [trace.name for trace in scene.traces if not trace.is_voltage]:
        raise UsageError(
            f"--layout paper needs leads that are calibrated in volts, and {others[0]} is not", subject=scene.label
        )
    page_seconds = ROW / Scale.of(scene.zoom).speed
    if (pages := max(1, math.ceil((scene.stop - scene.start) / page_seconds - 1e-3))) > _MOST_PAGES:
        raise UsageError(
            f"that is {pages} pages", "choose a shorter span, or use --full-disclosure", subject=scene.label
        )
    given = iter(scene.traces)
    traces = [
        _derived(lead, *scene.traces[:2]) if number is None else next(given)
        for lead, number in zip(LEADS, numbers, strict=True)
    ]
    if None in numbers:
        scene = replace(scene, remarks=[*scene.remarks, "* computed from I and II"])
    return (_page(scene, traces, scene.start + page * page_seconds, page_seconds) for page in range(pages))


def _derived(name: str, one: Trace, two: Trace) -> Trace:
    if len(one.values) != len(two.values):
        raise UsageError(f"I and II differ in rate, so {name} cannot be computed from them", "use strips")
    a, b = _OF_I_AND_II[name]
    original = None if one.original is None or two.original is None else a * one.original + b * two.original
    return Trace(f"{name}*", one.units, one.times, a * one.values + b * two.values, original)


def _page(scene: Scene, traces: list[Trace], start: float, page_seconds: float) -> Figure:
    stop, each = min(scene.stop, start + page_seconds), page_seconds / _COLUMNS
    rhythm = replace(
        traces[_RHYTHM],
        labels=[
            label
            for trace in traces[: _RHYTHM + 1]
            for label in trace.labels
            if label.is_general or trace is traces[_RHYTHM]
        ],
    )
    places = [
        (replace(lead_trace, labels=[]), start + n // _ROWS * each, each, _BASELINES[n % _ROWS])
        for n, lead_trace in enumerate(traces)
    ]
    places.append((rhythm, start, page_seconds, _BASELINES[-1]))
    scale = Scale.of(scene.zoom)
    while not all(
        _fits(trace, first, min(stop, first + seconds), height, scale) for trace, first, seconds, height in places
    ):
        if scene.zoom.gain:
            raise UsageError(
                f"at {scale.gain:g} mm/mV a lead would leave the page",
                "give a smaller --mm-per-mv, or use strips",
                subject=scene.label,
            )
        scale = scale._replace(gain=scale.gain / 2, is_reduced=True)
    page = Sheet(*_A4)
    lines, top = sheet.caption(scene, scale, _WIDTH), _A4[1] - _BOTTOM - _HEIGHT
    page.write(_LEFT, max(2, top - sheet.caption_height(lines)), lines)
    axes = page.axes(_LEFT, top, _WIDTH, _HEIGHT)
    sheet.draw_boxes(axes, _WIDTH, _HEIGHT)
    for height in _BASELINES:
        sheet.draw_pulse(axes, start, height / scale.gain, scale)
    for trace, first, seconds, height in places:
        _draw_lead(axes, trace, first, min(stop, first + seconds), height / scale.gain, scale)
    axes.set(xlim=(start - PULSE_ROOM / scale.speed, start + page_seconds), ylim=(0, _HEIGHT / scale.gain), yticks=[])
    ticks = np.linspace(start, start + page_seconds, 11)
    axes.set_xticks(ticks, [clock_text(tick).removeprefix("0:") for tick in ticks])
    axes.tick_params(labelbottom=True, bottom=True)
    page.legend(_A4[0] - _LEFT - _WIDTH)
    return page.figure


def _about_its_median(trace: Trace, start: float, stop: float) -> tuple[float, float, float]:
    """Return the median of a trace, and how far the trace goes below and above it."""
    values = trace.values[trace.during(start, stop)]
    if not len(values := values[np.isfinite(values)]):
        return 0.0, 0.0, 0.0
    return (median := float(np.median(values))), median - values.min(), values.max() - median


def _fits(trace: Trace, start: float, stop: float, height: float, scale: Scale) -> bool:
    """Whether a trace stays on the paper. As on an ECG machine's printout, it may reach into the next row."""
    _, below, above = _about_its_median(trace, start, stop)
    return below * scale.gain <= height and above * scale.gain <= _HEIGHT - height


def _draw_lead(axes: Axes, trace: Trace, start: float, stop: float, level: float, scale: Scale) -> None:
    millimetre = 1 / scale.gain
    axes.text(start + 1.5 / scale.speed, level - 9 * millimetre, literal(trace.name, 12), fontsize=9, weight="bold")
    axes.vlines(start, level - 4 * millimetre, level + 4 * millimetre, colors="black", linewidth=0.5)
    if start < stop:
        sheet.draw_trace(axes, trace, start, stop, level - _about_its_median(trace, start, stop)[0])
        sheet.draw_invalid(axes, trace, start, stop, level - 10 * millimetre, level + 10 * millimetre)
        sheet.draw_labels(axes, trace, start, stop, level + 22 * millimetre, scale)
