"""What inspect prints for people: all about one file, and a list of many."""

import math
import shlex
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

from ecgzip.cli import common
from ecgzip.cli.help_text import WIDTH
from ecgzip.codec.reports.physical import ADC_UNITS, Largest, amount_text
from ecgzip.dataset.measured import Measured, overall
from ecgzip.model.units import Amount, clock_text, number_text
from ecgzip.system.names import printable

_NAMES_WIDTH = 14
_SENTENCES = ("promise", "stored")
_WORST = 5  # records that are named
_AROUND = 2  # s on either side of an error, in the picture that is suggested


def error_text(value: float, units: str, steps: float, label: str = "") -> str:
    """`50 µV (10)`: first as people measure it, and then in ADC units."""
    return amount_text(value, units) + f" ({amount_text(steps, '')}{label})" * (units != ADC_UNITS)


def file_lines(info: dict[str, Any]) -> Iterator[str]:
    yield printable(f"{info['file']}: ecgzip format {info['format_version']}")
    rows: list[tuple[str, str]] = []
    for name, text in _facts(info):
        lines = (
            textwrap.wrap(text, WIDTH - _NAMES_WIDTH, break_long_words=False, break_on_hyphens=False)
            if name in _SENTENCES
            else [text]
        )
        rows += zip([name, *[""] * len(lines)], lines, strict=False)
    yield from [*common.table_lines(rows, 2, "  "), "", *_channel_lines(info), ""]
    uses = [
        (use.replace("_", " "), f"{size:,}", f"{size / info['size']:.1%}")
        for use, size in info["bytes"].items()
        if size
    ]
    yield from common.table_lines([("use", "bytes", "share"), *uses], 1, "  ")


def _facts(info: dict[str, Any]) -> Iterator[tuple[str, str]]:
    given = info["input"]
    yield (
        "record",
        f"{info['record']} ({info['kind']}), {len(info['channels'])} channel(s) at {number_text(info['fs'])} Hz",
    )
    yield "start", info["start"] or "not stated"
    yield "duration", clock_text(info["seconds"])
    yield "layout", f"{info['frames']:,} frames, {info['segments']} segment(s), {info['blocks']} block(s)"
    yield "algorithm", ", ".join(filter(None, [info["algorithm"], info["promise"]["text"]]))
    yield "promise", _promise(info)
    if not info["metadata"]:
        yield "metadata", "left out"
    if given["bandpass"]:
        yield (
            "band-pass",
            f"{'-'.join(map(number_text, given['bandpass']))} Hz; the promise refers to the filtered signal",
        )
    if given["channels"] or given["start"] or given["stop"]:
        chosen = ",".join(map(str, given["channels"] or ["all"]))
        yield "excerpt", f"channels {chosen}, from {clock_text(given['start'] / info['fs'])}"
    yield "size", f"{info['size']:,} bytes, ratio {info['ratio']:.2f}, {info['bits_per_sample']:.3f} bits a sample"
    if info["stored_files"]:
        yield "stored", ", ".join(info["stored_files"])
    if kept := info["promise"]["lossless_channels"]:
        yield "lossless", ", ".join(info["channels"][number]["name"] or str(number) for number in kept)
    if _has_history(info):
        yield from (("history", step) for step in info["lossy_steps"])
    yield from (("comment", comment) for comment in info["comments"] if comment not in info["lossy_steps"])
    yield from (("patient", f"{name}: {value}") for name, value in info.get("patient", {}).items())
    if info["verified"]:
        yield "checked", f"keeps its promise against {info['against']}" if info["against"] else "decodes intact"
    if largest := info.get("largest_error"):
        yield from _largest_error(info, largest)


def _has_history(info: dict[str, Any]) -> bool:
    """Of lossy steps before its own."""
    return len(info["lossy_steps"]) > info["changes_samples"]


def _promise(info: dict[str, Any]) -> str:
    promise, history = info["promise"], " What was encoded was lossy already." * _has_history(info)
    if info["algorithm"] == "lossless" or not info["changes_samples"]:
        what = "the very same files, byte for byte" if info["byte_exact"] else "every sample, but writes the files anew"
        return f"Decoding gives back {what}.{history}"
    terms = []
    if promise["max_error"]:
        terms.append(f"no sample is off by more than {_amount(promise['max_error'], info)}")
    if promise["rms"]:
        terms.append(f"each channel's RMS error is at most {_amount(promise['rms'], info)}")
    if promise["prd"] is not None:
        terms.append(f"each channel's RMS error is at most {promise['prd']:g}% of its standard deviation")
    if promise["ratio"] is not None:
        terms.append(f"the file is at least {promise['ratio']:g} times smaller than its samples")
    text = f"It is lossy: {', and '.join(terms)}." if terms else "It is lossy."
    return text + " A single sample may be off by any amount." * (not promise["max_error"]) + history


def _amount(text: str, info: dict[str, Any]) -> str:
    amount = Amount.parse(text)
    if amount.units:
        return f"{amount.value:g} {amount.units.replace('u', 'µ')}"
    steps = {(channel["step"]["size"], channel["step"]["units"]) for channel in info["channels"]}
    if len({units for _, units in steps}) != 1:
        return f"{amount.value:g} ADC units"
    return error_text(amount.value * max(steps)[0], max(steps)[1], amount.value, " ADC units")


def _largest_error(info: dict[str, Any], largest: dict[str, Any]) -> Iterator[tuple[str, str]]:
    yield "largest", f"error of {Largest(**largest)}; to see it:"
    start = max(0, math.floor(largest["seconds"]) - _AROUND)
    words = ["ecgzip", "plot", info["file"], "--against", info["against"], "--channels", largest["channel"]]
    yield "", shlex.join(map(str, [*words, "--from", start, "--to", start + 2 * _AROUND + 1, "-o", "error.png"]))


def _channel_lines(info: dict[str, Any]) -> Iterator[str]:
    is_lossy = info["algorithm"] != "lossless"
    measures = ["max error (ADC)", "RMS error (ADC)", "PRDN %", "worst 10 s %"] * is_lossy
    rows: list[list[object]] = [["channel", "units", "gain", "bits", "Hz", *measures]]
    for number, channel in enumerate(info["channels"]):
        row = [
            f"{number} {channel['name']}",
            channel["units"],
            f"{channel['gain']:g}",
            channel["resolution"],
            f"{channel['fs']:g}",
        ]
        if is_lossy and (errors := channel["errors"]):
            physical = channel["physical_errors"]
            row += [error_text(physical[key], physical["units"], errors[key]) for key in ("max_error", "rms")]
            row += [errors["prdn"], errors["worst_10s_prdn"]]
        rows.append([*row, *[None] * (len(rows[0]) - len(row))])
    return common.table_lines(rows, 2, "  ")


def print_measured(records: Mapping[str, Measured]) -> None:
    """Print the errors of the worst records, which come first, and the highest errors of all."""
    if not (total := overall(records)):
        return
    named = [(name, errors._asdict()) for name, errors in list(records.items())[:_WORST]]
    rows = [
        [name, *(amount_text(errors[key], errors["units"]) for key in ("max_error", "rms")), errors["prdn"]]
        for name, errors in [*named, (f"highest of {total['records']:,}", total)]
    ]
    common.say(f"Measured against the originals, {len(records):,} record(s) differ. The worst are:")
    common.print_table([["record", "max error", "RMS error", "PRDN %"], *rows], 1, "  ")


def measured_json(records: Mapping[str, Measured]) -> dict[str, dict[str, Any]]:
    """Return each record's errors for a JSON report. The worst has rank 1."""
    return {
        name: {"rank": rank, **{key: getattr(errors, key) for key in ("max_error", "rms", "units", "prdn")}}
        for rank, (name, errors) in enumerate(records.items(), 1)
    }


def print_list(records: Mapping[str, dict[str, Any]]) -> None:
    """Of what `brief` gives.

    The sample ratio counts each sample at its ADC's resolution. The file ratio counts the original files, which only
    a pack knows.
    """
    has_files, has_patients = (
        any(key in record for record in records.values()) for key in ("original_size", "patient")
    )
    more = ["file ratio"] * has_files + ["patient"] * has_patients
    rows: list[list[object]] = [
        ["record", "kind", "keeps", "channels", "Hz", "duration", "bytes", "sample ratio", *more]
    ]
    for name, record in records.items():
        shape = record["channels"], number_text(round(record["fs"], 3)), clock_text(record["seconds"])
        rows.append([name, record["kind"], _kept(record), *shape, f"{record['size']:,}", record["ratio"]])
        rows[-1] += [record.get("original_size", 0) / record["size"]] * has_files
        rows[-1] += [", ".join(f"{key}: {value}" for key, value in record.get("patient", {}).items())] * has_patients
    seconds, size = (sum(record[key] for record in records.values()) for key in ("seconds", "size"))
    total = [f"total: {len(records):,} record(s)", "", "", "", "", clock_text(seconds), f"{size:,}", ""]
    common.print_table([*rows, total + [""] * len(more)], 3)


def _kept(record: dict[str, Any]) -> str:
    if record["byte_exact"] and not record["lossy"]:
        return "bytes"
    return record["promise"] or ("lossy" if record["lossy"] else "samples")
