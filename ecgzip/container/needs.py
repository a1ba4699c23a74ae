"""What a description says that an earlier release would misread. spec/description.md lists these needs."""

import contextlib

from ecgzip.errors import InputError
from ecgzip.formats.table import FORMATS
from ecgzip.model.promise import Promise
from ecgzip.model.record import Record

KNOWN = ("gaps", "zone", "lenient-header", "split", "unfiltered", "text", "embedded", "sierra", "cardiosoft")


def needs_of(record: Record, promise: Promise) -> list[str]:
    needs = {
        "gaps": (record.segmented and record.kind != "wfdb") or any(segment.shift for segment in record.segments),
        "zone": any(heading.zone for heading in (record.heading, *(segment.heading for segment in record.segments))),
        "lenient-header": record.kind == "edf" and not _is_strict(record.heading.original),
        "split": promise.split != 1,
        "unfiltered": promise.kept and promise.bandpass,
        "text": record.kind == "csv" and record.exact,
        "embedded": FORMATS[record.kind].is_embedded,
        "sierra": record.kind == "sierra",
        "cardiosoft": record.kind == "cardiosoft",
    }
    return [name for name in KNOWN if needs[name]]


def _is_strict(header: bytes) -> bool:
    from ecgzip.formats.edf.header import parse_edf_header

    with contextlib.suppress(InputError):
        return not header or parse_edf_header(header, "").is_strict
    return True
