"""One record through each method and back."""

import hashlib
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ecgzip import api
from ecgzip.codec.options import Options, make_plan
from ecgzip.codec.preparation import prepare
from ecgzip.codec.reports.description import rounded_errors
from ecgzip.codec.reports.physical import Step, adc_step, in_units, worst
from ecgzip.formats.interpreting import described
from ecgzip.model.measures import NO_ERRORS, Errors
from ecgzip.model.record import Source
from ecgzip.record.inputs import open_input
from ecgzip.record.recording import read_whole

Result = dict[str, Any]


def open_prepared(path: Path, options: Options) -> tuple[Source, int]:
    """The samples that an encode with these options would code, and the first frame's number in the input."""
    source, promise = prepare(open_input(path, options), make_plan(options), options)
    return source, promise.start


def measure(path: Path, options: Options, methods: dict[str, Options], peers: bool, fidelity: bool) -> list[Result]:
    source, first = open_prepared(path, options)
    shared = {"fingerprint": _fingerprint(source), "signals": [f"{s.name} ({s.units})" for s in source.record.channels]}
    judge = None
    if fidelity:
        from ecgzip.bench.fidelity import Judge

        judge = Judge(path, read_whole(source), first)
    results = []
    for name, method in methods.items():
        with tempfile.TemporaryFile() as stream:
            began = time.perf_counter()
            encoded = api.encode(path, stream, **{**options, **method})  # type: ignore[arg-type]
            between = time.perf_counter()
            stream.seek(0)
            with api.open(stream) as archive:
                archive.verify()
                seconds = between - began, time.perf_counter() - between
                errors = archive.check(path)
                bits = round(encoded.ratio * encoded.bits_per_sample * encoded.samples)
                size = round(encoded.bits_per_sample * max(encoded.samples, 1) / 8)
                results.append(result(name, encoded.samples, bits, size, errors, seconds))
                if judge:
                    kept = archive.info()["promise"]["lossless_channels"]
                    results[-1]["fidelity"] = judge.of(archive.read(), {**method, "block": options.get("block")}, kept)
    if peers:
        from ecgzip.bench.peers import run_peers

        bounds = dict.fromkeys(
            str(given["max_error"]) for given in methods.values() if given.get("max_error") is not None
        )
        results += [{**result(*run), "peer": True} for run in run_peers(source, list(bounds))]
    meaning = described(source.record)
    steps = [adc_step(*meaning.versions(number)) for number in range(len(meaning.channels))]
    return [{**one, **_physical(one, steps), **shared} for one in results]


def _physical(found: Result, steps: list[Step]) -> Result:
    """Of the worst channel; among the voltages, if one of those has an error."""
    channels = [in_units(Errors(**errors), step) for errors, step in zip(found["channels"], steps, strict=False)]
    return {"physical_errors": next((errors._asdict() for errors in worst(channels)), None)}


def result(
    method: str, samples: int, bits: int, size: int, errors: Sequence[Errors], seconds: tuple[float, float]
) -> Result:
    """Each measure of error is that of the worst channel."""
    columns = zip(*(errors or [NO_ERRORS]), strict=True)
    highest: list[Any] = [max((value for value in column if value is not None), default=None) for column in columns]
    return {
        "method": method,
        "peer": False,
        "samples": samples,
        "adc_bits": bits,
        "size": size,
        "ratio": bits / (8 * max(size, 1)),
        "bits_per_sample": 8 * size / max(samples, 1),
        **rounded_errors(Errors(*highest)),
        "channels": list(map(rounded_errors, errors)),
        "encode_seconds": round(seconds[0], 6),
        "decode_seconds": round(seconds[1], 6),
    }


def _fingerprint(source: Source) -> str:
    """Of the rate, the scales and the samples, however they are stored or cut into blocks."""
    record = source.record
    digests = [hashlib.sha256(f"{record.rate!r} {s.gain!r} {s.baseline!r}".encode()) for s in record.channels]
    for block in source.blocks():
        for number, samples in zip(record.channel_numbers(record.segment_at(block.start)), block.channels, strict=True):
            digests[number].update(samples.astype("<i4").data)
    return hashlib.sha256(b"".join(digest.digest() for digest in digests)).hexdigest()[:16]
