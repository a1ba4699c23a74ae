"""What `inspect` says of a file: its record, its promise, its errors, and where every byte goes."""

from collections import Counter
from typing import Any

from ecgzip.codec.decoder import Decoder, explained, timed_record
from ecgzip.codec.encoder import sample_bits
from ecgzip.codec.reports.physical import adc_step, in_units
from ecgzip.container import chunks
from ecgzip.container.blocks import CodedBlock, pack_block
from ecgzip.model.marks import lossy_steps
from ecgzip.model.measures import NO_ERRORS, Errors
from ecgzip.model.record import Piece, Role
from ecgzip.payloads import Payload, known_payload

_USES = ("samples", "parameters", "invalid_runs", "description", "annotations", "other_files", "summary", "index")
_NAMELESS = {Role.SIGNAL_BYTES: "trailing bytes", Role.SPELLING: "the table's text"}
_NAMELESS |= {Role.SKELETON: "the file's other bytes", Role.SPARE_NUMBERS: "median beats and other waveforms"}
_CHUNK_USES = {chunks.SPARE_DESCRIPTION: "description", chunks.SUMMARY: "summary", chunks.INDEX: "index"}


def rounded_errors(errors: Errors, digits: int = 6) -> dict[str, float | None]:
    return {
        name: float(f"{value:.{digits}g}") if isinstance(value, float) else value
        for name, value in errors._asdict().items()
    }


def _by_name(sizes: Counter[Payload]) -> dict[str, int]:
    """Scripts look for a lossless file's bytes under "predictive", so both payloads that predict count there."""
    named = Counter[str]()
    for payload, size in sizes.items():
        named[(Payload.PREDICTIVE if payload == Payload.LANES else payload).name.lower()] += size
    return dict(named)


def describe(decoder: Decoder) -> dict[str, Any]:
    reader = decoder.reader
    uses = Counter(dict.fromkeys(_USES, 0) | {"description": len(reader.description.body)})
    payloads: Counter[Payload] = Counter()
    files: dict[str, None] = {}
    blocks = size = 0
    with decoder.reading():
        for chunk, content in reader.contents():
            size = chunk.offset + chunk.size
            if isinstance(content, CodedBlock):
                blocks += 1
                for part in content.parts:
                    payloads[known_payload(part)] += len(part.data)
                bare, data = len(pack_block(CodedBlock(0, 0))), sum(len(part.data) for part in content.parts)
                uses["samples"] += data
                uses["parameters"] += (
                    len(pack_block(CodedBlock(0, 0, content.parts, limits=content.limits))) - bare - data
                )
                uses["invalid_runs"] += len(pack_block(CodedBlock(0, 0, gaps=content.gaps))) - bare
            elif isinstance(content, Piece):
                is_annotation = content.role.holds_annotations
                uses["annotations" if is_annotation else "other_files"] += chunk.size
                files[content.name or _NAMELESS.get(content.role, "EDF annotations")] = None
            elif chunk.kind in _CHUNK_USES:
                uses[_CHUNK_USES[chunk.kind]] += len(chunk.body)

    record, promise = reader.record, reader.promise
    meaning, timed = explained(decoder.stored(), promise).record, timed_record(decoder)
    samples = sum((segment.frames or 0) * segment.width for segment in record.segments)
    steps = [adc_step(*meaning.versions(number)) for number in range(len(record.channels))]
    counted = 8 * (size - uses["annotations"])
    unsummarised: list[Errors | None] = [None if promise.is_lossy else NO_ERRORS] * len(record.channels)
    return {
        "format_version": chunks.VERSION,
        "record": record.name,
        "kind": record.kind,
        "fs": record.rate,
        "frames": timed.frames,
        "seconds": (timed.frames or 0) / record.rate,
        "start": timed.heading.start_text or None,
        "samples": samples,
        "segments": len(timed.segments),
        "blocks": blocks,
        "comments": list(record.heading.comments),
        "stored_files": list(files),
        "algorithm": promise.method,
        "lossy": bool(lossy_steps(timed.heading)),
        "lossy_steps": lossy_steps(timed.heading),
        "changes_samples": any(
            promise.changes(signal, number) for number in range(len(steps)) for signal in meaning.versions(number)
        ),
        "byte_exact": record.exact,
        "metadata": promise.metadata,
        "promise": {
            "max_error": promise.max_error or None,
            "rms": promise.rms or None,
            "prd": promise.prd,
            "ratio": promise.ratio,
            "text": ", ".join(promise.terms()),
            "lossless_channels": list(promise.kept),
        },
        "input": {
            "channels": list(promise.channels) or None,
            "start": promise.start,
            "stop": promise.stop,
            "bandpass": list(promise.bandpass) or None,
        },
        "channels": [
            {
                "name": signal.name,
                "units": signal.units,
                "gain": signal.gain,
                "baseline": signal.baseline,
                "resolution": signal.bits,
                "fs": record.rate * signal.per_frame,
                "errors": errors and rounded_errors(errors, 4),
                "step": steps[number]._asdict(),
                "physical_errors": errors and in_units(errors, steps[number])._asdict(),
            }
            for number, (signal, errors) in enumerate(zip(record.channels, reader.summary or unsummarised, strict=True))
        ],
        "size": size,
        "bytes": {**uses, "framing": size - uses.total()},
        "payloads": _by_name(payloads),
        "payload_ids": sorted(map(int, payloads)),
        "ratio": sample_bits(record) / counted,
        "bits_per_sample": counted / max(samples, 1),
    }


def brief(info: dict[str, Any]) -> dict[str, Any]:
    """Return the facts about one record that are shown in a list of many records."""
    keys = ("kind", "fs", "frames", "seconds", "samples", "size", "ratio", "algorithm", "lossy", "byte_exact")
    return {
        **{key: info[key] for key in keys},
        "channels": len(info["channels"]),
        "promise": info["promise"]["text"],
        **({"patient": info["patient"]} if "patient" in info else {}),
    }
