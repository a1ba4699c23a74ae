"""What bench prints: tables that fit the width of a terminal, or every measure as CSV."""

import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

from ecgzip.cli import common
from ecgzip.cli.help_text import WIDTH
from ecgzip.codec.reports.physical import ADC_UNITS, amount_text
from ecgzip.system.names import printable

Report = dict[str, Any]
Row = Sequence[object]

# Each column has two lines of heading.
_SIZES = {"size": ("size", "bytes"), "ratio": ("", "ratio"), "bits_per_sample": ("bits a", "sample")}
_ERRORS = [("max", "error"), ("RMS", "error"), ("PRDN", "%")]
_SPEEDS = {"encode_seconds": ("encode", "MS/s"), "decode_seconds": ("decode", "MS/s")}
_DETECTION = {
    "sensitivity_before": ("sensitivity", "before %"),
    "sensitivity_after": ("", "after %"),
    "predictivity_before": ("predictivity", "before %"),
    "predictivity_after": ("", "after %"),
    "invented": ("waves", "invented %"),
    "erased": ("", "erased %"),
}
_SHAPES = {
    "r_error": ("R error", "mean µV"),
    "max_r_error": ("", "max µV"),
    "st_error": ("ST error", "mean µV"),
    "max_st_error": ("", "max µV"),
    "normal_rms": ("RMS error", "normal µV"),
    "ectopic_rms": ("", "ectopic µV"),
}
_WAVES = ("q", "r", "s", "t", "st")


def print_report(report: Report) -> None:
    """For one record a row for each method; for more, a row for each record below the name of each method."""
    results, summary = report["results"], report["summary"]
    is_lossy, is_one = any(result["max_error"] for result in results), len(results) == len(summary)
    rows: list[Row] = []
    for total in summary:
        method_results = [result for result in results if result["method"] == total["method"]]
        if is_one:
            rows.append([total["method"], *_cells(method_results[0], is_lossy)])
            continue
        rows += [
            [total["method"]],
            *([f"  {result['record']}", *_cells(result, is_lossy)] for result in method_results),
        ]
        rows += [[f"  all {total['records']}", *_cells(total, is_lossy)], ["  mean ratio", "", total["mean_ratio"]]]
    name = ("", results[0]["record"] if is_one else "method, record")
    _print_narrow([*zip(name, *_SIZES.values(), *_ERRORS * is_lossy, *_SPEEDS.values(), strict=True), *rows])
    common.say("MS/s: million samples a second. --csv has every measure.")
    for columns in (_DETECTION, _SHAPES):
        if judged := [
            [entry["method"], *map(entry["fidelity"].get, columns)] for entry in summary if "fidelity" in entry
        ]:
            common.say()
            _print_narrow([*zip(("", "method"), *columns.values(), strict=True), *judged])
    if judged_methods := [entry for entry in summary if "fidelity" in entry]:
        _print_amplitudes(judged_methods)


def _print_amplitudes(summary: list[Report]) -> None:
    rows: list[Row] = [["", *(wave.upper() for wave in _WAVES)], ["method", *["mean, max µV"] * len(_WAVES)]]
    for entry in summary:
        changes = (entry["fidelity"]["amplitudes"][wave] for wave in _WAVES)
        rows.append([entry["method"], *(f"{c['mean']:.1f}, {c['max']:.0f}" if c["count"] else None for c in changes)])
    common.say()
    _print_narrow(rows)
    _say_wrapped(
        "The last table has the change in each amplitude and in the ST level, over all channels that are voltages. "
        "The two before it are for the first channel. There, detection is that of wfdb's XQRS, and invented and erased "
        "count only test waves of 160 and 350 µV that are added for the purpose, not the record's own small waves."
    )
    if count := summary[0]["fidelity"]["detected_records"]:
        _say_wrapped(f"{count:,} record(s) have no .atr file, so their beats are those that ecgzip's detector finds.")


def not_applied_notes(report: Report) -> list[str]:
    """Return a note for each channel that a target left lossless, with the records in which it did."""
    records: dict[tuple[str, str, str], list[str]] = {}
    for result in report["results"]:
        for channel in _not_applied(result):
            records.setdefault((result["method"], channel["name"], channel["not_applied"]), []).append(result["record"])
    return [
        f"{names[0]}{f' and {len(names) - 1:,} more' * (len(names) > 1)}: {method} was not applied to {name}, "
        f"because {reason}; that channel is lossless, and is left out of the fidelity figures"
        for (method, name, reason), names in records.items()
    ]


def _not_applied(result: Report) -> list[Report]:
    return [channel for channel in result.get("fidelity", {}).get("channels", ()) if channel["not_applied"]]


def _cells(result: Report, is_lossy: bool) -> list[object]:
    cells = [f"{result['size']:,}", result["ratio"], result["bits_per_sample"]]
    if is_lossy and (errors := result["physical_errors"]):
        units = "ADC" if errors["units"] == ADC_UNITS else errors["units"][:8]
        cells += [amount_text(errors["max_error"], units), amount_text(errors["rms"], units), result["prdn"]]
    elif is_lossy:
        cells += [None] * len(_ERRORS)
    return [*cells, *(_speed(result, key) for key in _SPEEDS)]


def _speed(result: Report, key: str) -> float:
    return result["samples"] / 1e6 / max(result[key], 1e-9)


def _print_narrow(rows: Sequence[Row]) -> None:
    """Print a table. A name that is too long to share a line with its figures goes on the line above."""
    cells = [[printable(common.figure(cell)) for cell in row] for row in rows]
    widths = [max(len(row[column]) for row in cells if len(row) > column) + 2 for column in range(1, len(cells[0]))]
    room = min(max(len(row[0]) for row in cells if len(row) > 1), max(0, WIDTH - sum(widths)))
    for name, *figures in cells:
        if len(name) > room:
            _say_wrapped(name)
            name = ""
        if name or figures:
            common.say((name.ljust(room) + "".join(map(str.rjust, figures, widths))).rstrip())


def _say_wrapped(text: str) -> None:
    for line in textwrap.wrap(text, WIDTH, break_on_hyphens=False):
        common.say(line)


def print_paper(report: Report) -> None:
    _say_wrapped(f"{report['title']}; {len(report['records'])} record(s)")
    headings = [
        textwrap.wrap(title, max(8, (len(title) + 1) * 2 // 3), break_long_words=False) for title in report["columns"]
    ]
    lines = max(map(len, headings))
    _print_narrow(
        [*zip(*([""] * (lines - len(heading)) + heading for heading in headings), strict=True), *report["rows"]]
    )
    common.say()
    for note in report["notes"]:
        _say_wrapped(note)


def every_measure(report: Report) -> Iterator[Row]:
    plain = {"record": "record", "method": "method", "samples": "samples", "size": "size_bytes", "ratio": "ratio"}
    plain["bits_per_sample"] = "bits_per_sample"
    physical = {"max_error": "max_error", "rms": "rms_error", "units": "error_units"}
    more = {"max_error": "max_error_adc_units", "rms": "rms_error_adc_units"}
    more |= {key: f"{key}_percent" for key in ("prdn", "prd_zero", "prd_raw", "worst_10s_prdn")}
    more |= {key: key for key in _SPEEDS}
    is_judged = any("fidelity" in result for result in report["results"])
    judged = {key: f"{key}_percent" for key in _DETECTION} | {key: f"{key}_uv" for key in _SHAPES} if is_judged else {}
    changes = [(wave, key) for wave in _WAVES for key in ("mean", "max")] * is_judged
    last = [*(f"{wave}_change_{key}_uv" for wave, key in changes), *["target_not_applied_to"] * is_judged]
    yield [*plain.values(), *physical.values(), *more.values(), *judged.values(), *last]
    for result in report["results"]:
        parts = (result, plain), (result["physical_errors"], physical), (result, more), (result.get("fidelity"), judged)
        row = [(values or {}).get(key) for values, keys in parts for key in keys]
        row += [result["fidelity"]["amplitudes"][wave][key] if "fidelity" in result else None for wave, key in changes]
        yield row + [" | ".join(channel["name"] for channel in _not_applied(result))] * is_judged
