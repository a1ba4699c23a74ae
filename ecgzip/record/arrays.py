"""An array of integers or of floats as signals and their samples."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ecgzip.errors import UsageError
from ecgzip.model.limits import MAX_SIGNALS
from ecgzip.model.record import HIGHEST, INVALID, Samples, Signal

_LOT = 1 << 18  # values that the search for a step sees at once
_ALL_PLACES, _SINGLE_DIGITS, _DOUBLE_DIGITS = 300, 7, 17  # a float is as if printed with all that it holds
_MANY_CHANNELS = 64


class Column(NamedTuple):
    signal: Signal
    samples: Samples
    note: str = ""  # on how the samples differ from the values
    is_rounded: bool = False  # to the gain that was given


def table_of(given: ArrayLike, channels_first: bool) -> np.ma.MaskedArray[Any, Any]:
    """With a row for each channel."""
    try:
        table = np.ma.asarray(given) if isinstance(given, np.ma.MaskedArray) else np.ma.asarray(np.asarray(given))
    except ValueError as error:
        raise UsageError("samples must be an array", "these rows differ in length") from error
    if table.dtype.kind not in "iuf" or table.ndim not in (1, 2) or table.dtype.itemsize > 8:
        raise UsageError(f"samples must be a 1-D or 2-D array of integers or floats, not {table.ndim}-D {table.dtype}")
    table = table[None] if table.ndim == 1 else table if channels_first else table.T
    if len(table) > MAX_SIGNALS:
        raise UsageError(f"{turned_hint(table, channels_first)}, since the limit is {MAX_SIGNALS} channels")
    return table


def turned_hint(table: NDArray[Any], channels_first: bool) -> str:
    """Empty unless it seems to lie the other way round."""
    channels, frames = table.shape
    if channels <= min(max(frames, _MANY_CHANNELS), MAX_SIGNALS):
        return ""
    return f"it has {channels} channels of {frames} samples; check channels_first={channels_first}"


def columns_of(
    table: np.ma.MaskedArray[Any, Any],
    gains: Sequence[float],
    names: Sequence[str],
    units: Sequence[str],
    like: Sequence[Signal] = (),
) -> list[Column]:
    """Integers are ADC units, and floats physical values. `like` are the signals that it became before."""
    count = len(table)
    units = list(units) * count if len(units) == 1 else units
    gains = list(gains) * count if len(gains) == 1 else gains
    for what, given in (("names", names), ("units", units), ("gains", gains)):
        if given and len(given) != count:
            raise UsageError(f"there are {len(given)} {what} for {count} channel(s)", "check them, and channels_first")
    columns = []
    for number, values in enumerate(table):
        gain = float(gains[number]) if gains else None
        signal = Signal(name=names[number].strip() if names else f"ch{number}")
        signal = replace(signal, units=units[number].strip()) if units else signal
        if table.dtype.kind != "f":
            columns.append(_of_integers(values, replace(signal, gain=gain or float(bool(units)), counts=not units)))
        else:
            columns.append(_of_floats(values, signal, gain, like[number] if len(like) == count else None))
    return columns


def _of_integers(values: Any, signal: Signal) -> Column:
    samples, limits = np.asarray(values), np.iinfo(values.dtype)
    if samples.size and (samples.min() < INVALID or samples.max() > HIGHEST):
        raise UsageError("samples must fit 32 bits")
    samples = samples.astype(np.int32)
    samples[np.ma.getmaskarray(values)] = INVALID
    low, high = max(limits.min, -HIGHEST), min(limits.max, HIGHEST)
    return Column(replace(signal, resolution=min(limits.bits, 32), low=low, high=high), samples)


def _of_floats(given: Any, signal: Signal, gain: float | None, like: Signal | None) -> Column:
    from ecgzip.model.steps.finder import Step, StepFinder
    from ecgzip.model.steps.loops import on_steps

    values = np.ascontiguousarray(given.astype(np.float64).filled(np.nan))
    if np.isinf(values).any():
        raise UsageError(f"{signal.name} has an infinite value", "make it NaN, which is an invalid sample")
    finder = StepFinder(1 << 12)
    for first in range(0, len(values), _LOT):
        finder.add(
            values[first : first + _LOT], _ALL_PLACES, _SINGLE_DIGITS if given.dtype.itemsize == 4 else _DOUBLE_DIGITS
        )
    if like:
        step = Step(like.scale, "fine" if like.rounded else "chosen", like.baseline)
    else:
        step = Step(gain, "chosen") if gain else finder.step(complete=True)
    noise = max(step.relative, float(np.finfo(given.dtype).eps) * (given.dtype.itemsize >= 4))
    samples, too_large, off = on_steps(values, step.gain, step.baseline, noise, step.absolute)
    if too_large < len(values):
        raise UsageError(f"{values[too_large]:g} at a gain of {step.gain:g} does not fit 32 bits", subject=signal.name)
    valid = samples[samples != INVALID]
    low, high = (int(valid.min()), int(valid.max())) if len(valid) else (0, 0)
    top = next(top for top in (2**15 - 1, 2**23 - 1, HIGHEST) if max(-low, high) <= top)
    resolution, is_off = max(8, (high - low).bit_length()), off < len(values)
    signal = replace(signal, gain=step.gain, baseline=step.baseline, resolution=resolution, low=-top, high=top)
    if step.kind == "fine" or (is_off and step.kind != "chosen"):
        return Column(replace(signal, rounded=True), samples)
    if is_off:
        return Column(signal, samples, f"gain= rounds its values to steps of {1 / step.gain:g}", is_rounded=True)
    if np.array_equal(signal.physical(samples).astype(given.dtype), values, equal_nan=True):
        return Column(signal, samples)
    return Column(signal, samples, "its values are whole steps but for their last bits; the steps are stored")
