"""A record's first channel, on which beats are judged and the papers' protocols run."""

from pathlib import Path

from ecgzip.algorithms.task import Lead
from ecgzip.bench.beats import Reference, reference_beats
from ecgzip.errors import InputError
from ecgzip.model.frames import held
from ecgzip.record.recording import Recording


def first_lead(recording: Recording, first_frame: int = 0) -> Lead:
    if not recording.frames:
        raise InputError("it has no samples to measure", "leave it out", subject=recording.name)
    signal = recording.signals[0]
    rate = recording.fs * signal.per_frame
    return Lead(held(recording.channels[0])[0], rate, signal, first=first_frame * signal.per_frame)


def beats_of(path: Path, lead: Lead) -> Reference:
    per_frame = lead.signal.per_frame
    return reference_beats(path, lead.first // per_frame, len(lead.samples) // per_frame, per_frame)
