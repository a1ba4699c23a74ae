"""What a lossy file does to the things that a reader looks at, on the first channel, against the reference beats."""

import contextlib
import io
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ecgzip import api
from ecgzip.algorithms.task import Lead
from ecgzip.bench import added_waves, xqrs
from ecgzip.bench.beats import around, matches, peak_errors, peaks_near
from ecgzip.bench.first_lead import beats_of, first_lead
from ecgzip.codec.options import Options
from ecgzip.errors import UsageError
from ecgzip.model.record import Reals, Samples
from ecgzip.record.recording import Recording

Fidelity = dict[str, Any]

_ST, _PR = (0.10, 0.12), (-0.08, -0.06)  # s from the R peak: the ST level is the first's mean less the second's
_BEAT = (-0.25, 0.4)
_COUNTS = ("beats", "found_before", "matched_before", "found_after", "matched_after", "normal_beats", "ectopic_beats")
# Each mean, in µV, with the count that it is taken over.
_MEANS = {"r_error": "beats", "st_error": "beats", "normal_rms": "normal_beats", "ectopic_rms": "ectopic_beats"}


class Judge:
    def __init__(self, path: Path, original: Recording, first_frame: int) -> None:
        self._lead = lead = first_lead(original, first_frame)
        self._beats = beats_of(path, lead)
        self._peaks, self._heights = peaks_near(lead.samples, self._beats.times, lead.rate)
        self._before = self._detect(lead)
        self._added = added_waves.AddedWaves(lead, self._beats.times)

    def of(self, decoded: Recording, method: Options) -> Fidelity:
        lead, beats, after = self._lead, self._beats, first_lead(decoded)
        error = after.samples - lead.samples.astype(np.int64)

        def near(span: tuple[float, float]) -> Reals:
            return around(error, self._peaks, lead.rate, *span)

        rms = np.sqrt(np.square(near(_BEAT)).mean(axis=1))
        values = {
            "r_error": peak_errors(lead.samples, after.samples, self._peaks, self._heights, lead.rate),
            "st_error": np.abs(near(_ST).mean(axis=1) - near(_PR).mean(axis=1)),
            "normal_rms": rms[beats.normal],
            "ectopic_rms": rms[beats.ectopic],
        }
        found = self._detect(after) if error.any() else self._before
        counts = len(beats.times), *self._before, *found, int(beats.normal.sum()), int(beats.ectopic.sum())
        microvolts = 1000 / lead.adc_per_millivolt
        means = {
            key: float(measured.mean()) * microvolts if len(measured) else None for key, measured in values.items()
        }
        worst = {f"max_{key}": float(values[key].max(initial=0)) * microvolts for key in ("r_error", "st_error")}
        waves = dict.fromkeys(added_waves.COUNTS, 0)
        with contextlib.suppress(UsageError):  # a ratio that the record reaches may be beyond this lead alone
            waves = self._added.counts(
                partial(_round_trip, method=method) if error.any() else lambda unchanged: unchanged.samples
            )
        return pooled([dict(zip(_COUNTS, counts, strict=True)) | waves | means | worst])

    def _detect(self, lead: Lead) -> tuple[int, int]:
        """How many beats wfdb's XQRS finds, and how many of those are reference beats."""
        found = xqrs.detect((lead.samples - lead.signal.baseline) / lead.adc_per_millivolt, lead.rate)
        return len(found), matches(self._beats.times, found, lead.rate)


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
    return total | {key: max(record[key] for record in records) for key in ("max_r_error", "max_st_error")}
