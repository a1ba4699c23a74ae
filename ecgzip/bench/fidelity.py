"""What a lossy file does to the things that a reader looks at.

Amplitudes are measured in every channel that is a voltage, and the rest in the first channel. The beats are those of
the record's .atr file, or else those that ecgzip's detector finds in the original.
"""

import contextlib
import io
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ecgzip import api
from ecgzip.algorithms.qrs.detector import LOWEST_RATE, detect_beats
from ecgzip.algorithms.task import Lead
from ecgzip.bench import added_waves, amplitudes, xqrs
from ecgzip.bench.beats import Reference, around, has_reference_beats, matches, peak_errors, peaks_near
from ecgzip.bench.first_lead import beats_of, first_lead
from ecgzip.codec.options import Options, make_plan
from ecgzip.codec.reports.physical import MICROVOLTS, adc_step
from ecgzip.errors import UsageError
from ecgzip.model.frames import held
from ecgzip.model.promise import Promise
from ecgzip.model.record import Reals, Samples, Signal
from ecgzip.model.units import Amount
from ecgzip.record.recording import Recording

Fidelity = dict[str, Any]

_BEAT = (-0.25, 0.4)  # s from the R peak
_COUNTS = ("beats", "found_before", "matched_before", "found_after", "matched_after", "normal_beats", "ectopic_beats")
# Each mean, in µV, with the count that it is taken over.
_MEANS = {"r_error": "beats", "st_error": "beats", "normal_rms": "normal_beats", "ectopic_rms": "ectopic_beats"}
_MAXIMA = ("max_r_error", "max_st_error")


class Judge:
    def __init__(self, path: Path, original: Recording, first_frame: int) -> None:
        self._lead = lead = first_lead(original, first_frame)
        self._original, self._is_annotated = original, has_reference_beats(path)
        self._beats = beats_of(path, lead) if self._is_annotated else _detected(original)
        self._peaks, self._heights = peaks_near(lead.samples, self._beats.times, lead.rate)
        self._before = self._detect(lead)
        self._added = added_waves.AddedWaves(lead, self._beats.times)

    def of(self, decoded: Recording, method: Options, kept: Sequence[int]) -> Fidelity:
        """`kept` has the channels that the file keeps lossless whatever the target is."""
        promise = replace(make_plan(method).promise, kept=tuple(kept))
        channels = [self._channel(decoded, number, promise) for number in range(len(decoded.signals))]
        first = self._first_channel(decoded, method) if not channels[0]["not_applied"] else _unmeasured()
        changes = amplitudes.pooled([channel["amplitudes"] for channel in channels if channel["amplitudes"]])
        whole = {"amplitudes": changes, "detected_records": int(not self._is_annotated)}
        return pooled([first | whole]) | {"channels": channels}

    def _channel(self, decoded: Recording, number: int, promise: Promise) -> dict[str, Any]:
        original, signal = self._original, self._original.signals[number]
        reason, step, changes = _not_applied(promise, signal, number), adc_step(signal), None
        if not reason and step.units == MICROVOLTS and (rate := original.fs * signal.per_frame) >= LOWEST_RATE:
            beats = self._beats.times * signal.per_frame // self._lead.signal.per_frame
            before, after = (held(recording.channels[number])[0] for recording in (original, decoded))
            changes = amplitudes.changes(before, after, beats, rate, math.copysign(step.size, signal.gain))
        return {"name": signal.name or f"channel {number}", "not_applied": reason, "amplitudes": changes}

    def _first_channel(self, decoded: Recording, method: Options) -> Fidelity:
        lead, beats, after = self._lead, self._beats, first_lead(decoded)
        error = after.samples - lead.samples.astype(np.int64)

        def near(span: tuple[float, float]) -> Reals:
            return around(error, self._peaks, lead.rate, *span)

        rms = np.sqrt(np.square(near(_BEAT)).mean(axis=1))
        values = {
            "r_error": peak_errors(lead.samples, after.samples, self._peaks, self._heights, lead.rate),
            "st_error": np.abs(near(amplitudes.ST).mean(axis=1) - near(amplitudes.PR).mean(axis=1)),
            "normal_rms": rms[beats.normal],
            "ectopic_rms": rms[beats.ectopic],
        }
        found = self._detect(after) if error.any() else self._before
        counts = len(beats.times), *self._before, *found, int(beats.normal.sum()), int(beats.ectopic.sum())
        microvolts = 1000 / lead.adc_per_millivolt
        means = {
            key: float(measured.mean()) * microvolts if len(measured) else None for key, measured in values.items()
        }
        worst = {
            key: float(values[key.removeprefix("max_")].max()) * microvolts if len(beats.times) else None
            for key in _MAXIMA
        }
        waves = dict.fromkeys(added_waves.COUNTS, 0)
        with contextlib.suppress(UsageError):  # a ratio that the record reaches may be beyond this lead alone
            waves = self._added.counts(
                partial(_round_trip, method=method) if error.any() else lambda unchanged: unchanged.samples
            )
        return dict(zip(_COUNTS, counts, strict=True)) | waves | means | worst

    def _detect(self, lead: Lead) -> tuple[int, int]:
        """How many beats wfdb's XQRS finds, and how many of those are reference beats."""
        if lead.rate < LOWEST_RATE or len(lead.samples) < lead.rate:  # XQRS cannot filter it
            return 0, 0
        found = xqrs.detect((lead.samples - lead.signal.baseline) / lead.adc_per_millivolt, lead.rate)
        return len(found), matches(self._beats.times, found, lead.rate)


def _detected(recording: Recording) -> Reference:
    """Find the beats in the fastest voltage channels together, as samples of the first channel. They have no labels."""
    signals = recording.signals
    ranks = [(adc_step(signal).units == MICROVOLTS, signal.per_frame) for signal in signals]
    chosen = [held(samples)[0] for samples, rank in zip(recording.channels, ranks, strict=True) if rank == max(ranks)]
    per_frame = max(ranks)[1]
    times = detect_beats(chosen, recording.fs * per_frame) * signals[0].per_frame // per_frame
    return Reference(times, np.zeros(len(times), bool), np.zeros(len(times), bool))


def _not_applied(promise: Promise, signal: Signal, number: int) -> str | None:
    """Say why the target left a channel lossless. An error of zero there would say nothing about the target."""
    if not promise.is_lossy or promise.changes(signal, number):
        return None
    if number in promise.kept:
        return "it holds codes, or --keep-lossless names it"
    if promise.spares(signal):
        return "it is not calibrated in volts"
    return "the target is less than one ADC unit" if Amount.parse(promise.max_error).value else None


def _unmeasured() -> Fidelity:
    return dict.fromkeys(_COUNTS + added_waves.COUNTS, 0) | dict.fromkeys([*_MEANS, *_MAXIMA])


def _round_trip(lead: Lead, method: Options) -> Samples:
    """As a record of its own."""
    low, high = lead.limits
    recording = Recording([lead.samples], lead.rate, [replace(lead.signal, per_frame=1, low=low, high=high)])
    api.encode(recording, stream := io.BytesIO(), **method)
    return api.decompress(stream.getvalue()).channels[0]


def pooled(records: Sequence[Fidelity]) -> Fidelity:
    """Over all the beats of several records."""
    total: Fidelity = {key: sum(record[key] for record in records) for key in _COUNTS + added_waves.COUNTS}
    for fault, among in (("invented", "absent_waves"), ("erased", "lone_waves")):
        total[fault] = 100 * total[f"{fault}_waves"] / total[among] if total[among] else None
    for when in ("before", "after"):
        for measure, among in (("sensitivity", "beats"), ("predictivity", f"found_{when}")):
            total[f"{measure}_{when}"] = 100 * total[f"matched_{when}"] / total[among] if total[among] else None
    for key, count in _MEANS.items():
        total[key] = sum((r[key] or 0) * r[count] for r in records) / total[count] if total[count] else None
    for key in _MAXIMA:
        total[key] = max((record[key] for record in records if record[key] is not None), default=None)
    total["detected_records"] = sum(record["detected_records"] for record in records)
    return total | {"amplitudes": amplitudes.pooled([record["amplitudes"] for record in records])}
