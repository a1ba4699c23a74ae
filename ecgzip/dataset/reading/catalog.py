"""What a list of records says of each, without decoding a sample."""

from typing import Any

from ecgzip.codec.decoder import Decoder, explained, timed_record
from ecgzip.dataset.pack.manifest import PackedRecord
from ecgzip.dataset.stores import Content
from ecgzip.model.marks import PREFIX, lossy_steps
from ecgzip.model.promise import Promise
from ecgzip.record.archive import Archive

COLUMNS = "name", "kind", "start", "duration", "rate", "leads", "comments", "bytes", "exact", "promise"


def catalog_row(listed: PackedRecord, content: Content, patient: bool) -> dict[str, Any]:
    with Decoder(file := content.as_record()) as decoder:
        record, timed = explained(decoder.stored(), decoder.promise).record, timed_record(decoder)
        row = {
            "name": listed.name,
            "kind": record.kind,
            "start": timed.heading.start_text or None,
            "duration": (timed.frames or 0) / record.rate,
            "rate": record.rate,
            "leads": [signal.name for signal in record.channels],
            "comments": list(record.heading.comments),
            "bytes": decoder.ranges.size if decoder.ranges else None,
            "exact": listed.exact if listed.files else record.exact,  # only a manifest knows the first originals
            "promise": _promise_text(decoder.promise, lossy_steps(record.heading)),
        }
    if patient:
        with Archive(file) as archive:
            row |= {key if key not in row else f"patient {key}": value for key, value in archive.patient().items()}
    return row


def _promise_text(promise: Promise, steps: list[str]) -> str:
    """If the samples had lost something before they were encoded, it names every lossy step."""
    if steps in ([], [promise.remark()]):
        return ", ".join(promise.terms()) or promise.method
    return "; ".join(step.removeprefix(PREFIX) for step in steps)
