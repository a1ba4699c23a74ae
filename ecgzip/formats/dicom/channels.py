"""What a channel's definition says, as part 3 of the standard has it in C.10.9."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from ecgzip.formats.embedded import leads
from ecgzip.model.record import INVALID, Samples, Signal

# By the number that ends a code of either scheme in use: MDC's 2:N, and SCP-ECG's 5.6.3-9-N.
_LEADS = dict(enumerate("I II V1 V2 V3 V4 V5 V6 V7 V2R V3R V4R V5R V6R V7R X Y Z".split(), 1))  # noqa: SIM905
_LEADS |= dict(enumerate("III aVR aVL aVF -aVR V8 V9 V8R V9R".split(), 61))  # noqa: SIM905
_CODE = re.compile(r"(?:2:|5\.6\.3-9-)(\d{1,3})")
_DIFFERENTIAL = "109006"
_LEAST_PADDING = 1.0  # s, where the padding value is also that of no voltage


def signal_of(channel: Any, number: int) -> Signal:
    """Its value is sample × sensitivity × correction factor + baseline."""
    source, units = ((channel.get(f"Channel{name}Sequence") or [{}])[0] for name in ("Source", "SensitivityUnits"))
    name = _lead_of(source) or channel.get("ChannelLabel") or source.get("CodeMeaning")
    name = _difference(list(channel.get("ChannelSourceModifiersSequence") or ())) or name
    sensitivity, factor, baseline = (
        leads.number(channel.get(f"Channel{name}"))
        for name in ("Sensitivity", "SensitivityCorrectionFactor", "Baseline")
    )
    step = sensitivity and sensitivity * (1 if factor is None else factor)
    unit = re.sub(r"[][]", "", str(units.get("CodeValue") or ""))  # UCUM writes mm[Hg]
    signal = leads.scaled(leads.usual_name(str(name or f"ch{number}")), step, unit, baseline or 0.0)
    return replace(signal, resolution=min(32, int(channel.get("WaveformBitsStored") or 16)))


def _lead_of(item: Any) -> str:
    code = _CODE.fullmatch(value := str(item.get("CodeValue") or ""))
    return _LEADS.get(int(code[1]) if code else 0) or value * value.startswith("MDC_ECG_LEAD_")


def _difference(modifiers: list[Any]) -> str:
    """The first modifier marks a differential signal, and the next two are its positive and negative poles."""
    if len(modifiers) < 3 or modifiers[0].get("CodeValue") != _DIFFERENTIAL:
        return ""
    return "-".join(leads.usual_name(str(_lead_of(pole) or pole.get("CodeMeaning") or "?")) for pole in modifiers[1:3])


def status_note(channel: Any, signal: Signal) -> str:
    status = channel.get("ChannelStatus") or ()
    words = [str(word).lower()[:20] for word in ([status] if isinstance(status, str) else status) if word != "OK"]
    return f"{signal.name} is marked as {' and '.join(words)}; its samples are taken as they are" * bool(words)


def channel_onset(channel: Any, rate: float) -> float:
    """Return the delay of a channel after its group's start, in seconds.

    That is its skew and its offset. A fraction of a sample of skew, as from a multiplexer, is dropped.
    """
    seconds, samples = (leads.number(channel.get(f"Channel{name}Skew")) for name in ("Time", "Sample"))
    skew = int(round(samples if samples is not None else (seconds or 0) * rate, 6))
    return skew / rate + (leads.number(channel.get("ChannelOffset")) or 0)


def with_padding_invalid(samples: Samples, padding: int, signal: Signal, rate: float) -> list[str]:
    """Changes the samples, and gives notes. Some makers pad with the value of 0 V, which every ECG passes through."""
    is_padding = samples == padding
    if padding != round(signal.baseline) or not is_padding.any():
        samples[is_padding] = INVALID
        return []
    edges = np.flatnonzero(np.diff(is_padding, prepend=False, append=False)).reshape(-1, 2)
    for first, end in edges[np.diff(edges).ravel() >= _LEAST_PADDING * rate].tolist():
        samples[first:end] = INVALID
    return ["its padding value is that of zero, so only runs of a second or more are taken as invalid"]
