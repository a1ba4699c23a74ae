"""What a list of records says of each, without decoding a sample."""

from typing import Any

from ecgzip.codec.decoder import Decoder, explained, timed_record
from ecgzip.dataset.stores import Content
from ecgzip.record.archive import Archive


def catalog_row(name: str, content: Content, patient: bool) -> dict[str, Any]:
    with Decoder(file := content.as_record()) as decoder:
        record, timed = explained(decoder.stored(), decoder.promise).record, timed_record(decoder)
        row = {
            "name": name,
            "kind": record.kind,
            "start": timed.heading.start_text or None,
            "duration": (timed.frames or 0) / record.rate,
            "rate": record.rate,
            "leads": [signal.name for signal in record.channels],
            "comments": list(record.heading.comments),
            "bytes": decoder.ranges.size if decoder.ranges else None,
            "exact": record.exact,
            "promise": ", ".join(decoder.promise.terms()) or decoder.promise.method,
        }
    if patient:
        with Archive(file) as archive:
            row |= {key if key not in row else f"patient {key}": value for key, value in archive.patient().items()}
    return row
