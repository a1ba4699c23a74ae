"""Tells whether an output is there already, made from the same files with the same options."""

import hashlib
import os
from pathlib import Path

from ecgzip.codec.decoder import Decoder
from ecgzip.codec.encoder import Encoded
from ecgzip.codec.options import Options, Plan, hints_of
from ecgzip.codec.reports.physical import PhysicalErrors
from ecgzip.container.trailer import ORIGIN_BYTES
from ecgzip.errors import EcgzipError
from ecgzip.formats.table import FORMATS
from ecgzip.model.measures import NO_ERRORS
from ecgzip.model.promise import Promise, TableOptions
from ecgzip.model.record import Source

NO_ORIGIN = bytes(ORIGIN_BYTES)


def origin_of(source: Source, plan: Plan, promise: Promise, options: Options) -> bytes:
    """A fingerprint of the input files and of the options that shape the output."""
    numbers = [float(value or 0) for value in (plan.block, options.get("fs"), hints_of(options).gain)]
    shape = (promise, plan.effort, numbers, options.get("annotations") is not False, len(source.record.channels))
    digest = hashlib.sha256(ascii((shape, source.record.kind)).encode())
    if promise.kept or promise.split != 1:
        digest.update(ascii((promise.kept, promise.split)).encode())
    is_exact_text = source.record.exact and FORMATS[source.record.kind].is_text
    if is_exact_text or promise.table != TableOptions():
        digest.update(ascii((is_exact_text, promise.table)).encode())
    if not promise.metadata:
        digest.update(b"no metadata")
    for path in source.paths:
        with path.open("rb") as stream:
            digest.update(os.fsencode(path.name) + b"\0%d\0" % os.fstat(stream.fileno()).st_size)
            while data := stream.read(1 << 18):
                digest.update(data)
    return digest.digest()[:ORIGIN_BYTES]


def finished(path: Path, origin: bytes) -> Encoded | None:
    """The outcome of an earlier encode, if it is intact and has this origin."""
    from ecgzip.codec.reports.description import describe

    try:
        with Decoder(path) as decoder:
            reader = decoder.reader
            if not reader.end or reader.end.origin != origin:
                return None
            info = describe(decoder)
    except EcgzipError:
        return None
    errors = reader.summary or [NO_ERRORS] * len(reader.record.channels)
    physical = [
        PhysicalErrors(**channel["physical_errors"]) for channel in info["channels"] if channel["physical_errors"]
    ]
    sizes = info["samples"], info["size"], info["ratio"], info["bits_per_sample"]
    return Encoded(path, *sizes, errors, skipped=True, physical_errors=physical)
