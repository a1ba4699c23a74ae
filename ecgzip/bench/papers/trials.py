"""What the protocols share: one lead through one algorithm, by a real encode and decode."""

import io
from pathlib import Path
from typing import Any, NamedTuple, Unpack

import numpy as np

from ecgzip import api
from ecgzip.algorithms.task import Lead
from ecgzip.bench.first_lead import first_lead
from ecgzip.bench.roundtrip import open_prepared
from ecgzip.codec.options import Options
from ecgzip.model.measures import Errors
from ecgzip.model.record import Samples
from ecgzip.record.recording import Recording, read_whole

Figures = dict[str, Any]
Rows = list[list[object]]  # the first is the heading


class Trial(NamedTuple):
    decoded: Samples
    errors: Errors
    payload_ratio: float
    vertices: int


def load(path: Path, options: Options, **protocol: Unpack[Options]) -> Lead:
    """The protocol's own options hold unless the user gave others."""
    given: Any = {name: value for name, value in options.items() if value is not None}
    merged: Any = {"channels": [0], **protocol, **given}
    source, first = open_prepared(path, merged)
    return first_lead(read_whole(source), first)


def trial(lead: Lead, algorithm: str, max_error: int | None = None) -> Trial:
    signal, stream = lead.signal, io.BytesIO()
    recording = Recording([lead.samples], lead.rate / signal.per_frame, [signal])
    (errors,) = api.encode(recording, stream, algorithm=algorithm, max_error=max_error).errors
    with api.open(stream.getvalue()) as archive:
        payloads = archive.info()["payloads"]
        vertices = sum(len(times) for _, times, _ in archive.vertices()) if "fixed_vertices" in payloads else 0
        ratio = len(lead.samples) * signal.bits / (8 * sum(payloads.values()))
        return Trial(archive.read().channels[0], errors, ratio, vertices)


def fifty_microvolts(lead: Lead) -> int:
    return max(1, round(0.05 * lead.adc_per_millivolt))


def column(records: dict[str, Figures], *keys: str) -> list[float]:
    """One figure of every record that has it."""
    values: list[Any] = list(records.values())
    for key in keys:
        values = [value[key] for value in values]
    return [value for value in values if value is not None]


def mean(records: dict[str, Figures], *keys: str) -> float | None:
    return float(np.mean(values)) if (values := column(records, *keys)) else None


def median(records: dict[str, Figures], *keys: str) -> float | None:
    return float(np.median(values)) if (values := column(records, *keys)) else None
