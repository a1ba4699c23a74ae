"""Holds a benchmark's report against an earlier one. Times and other compressors never count."""

import json
from pathlib import Path

from ecgzip.bench.run import Report
from ecgzip.errors import InputError
from ecgzip.model.measures import Errors
from ecgzip.system.streams import reported
from ecgzip.system.text import decode_text

MEASURES = ("size", *Errors._fields)
_UNITS = {"size": " bytes", "max_error": " ADC units", "rms": " ADC units"}  # the others are percentages


def read_baseline(path: Path) -> Report:
    with reported(str(path)):
        text = decode_text(path.read_bytes())  # PowerShell's `>` writes UTF-16
    try:
        report = json.loads(text)
        sound = all(isinstance(part, dict) for part in [report["options"], *report["methods"].values()])
        for result in report["results"]:
            sound &= all(isinstance(result[key], str) for key in ("record", "method", "fingerprint"))
            sound &= all(isinstance(result[key], int | float | None) for key in MEASURES)
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        sound = False
    if not sound or not report["results"]:
        raise InputError(
            "it holds no results of ecgzip bench", f"write it with bench --json > {path.name}", subject=path
        )
    return report


def other_release(path: str, baseline: Report, report: Report) -> list[str]:
    """A line for a failing baseline that another release wrote; none for this release's."""
    if (release := baseline.get("ecgzip")) == report["ecgzip"]:
        return []
    return [
        f"{path} was written by {f'ecgzip {release}' if release else 'an unknown release'}, and this is "
        f"{report['ecgzip']}: encoders change between releases, so if this is acceptable, write it anew with --json"
    ]


def regressions(baseline: Report, report: Report, tolerance: float) -> list[dict[str, object]]:
    """What is worse by more than `tolerance` percent, has changed or is gone."""
    old, new = list(baseline["methods"]), list(report["methods"])
    # Methods pair by name. If as many are gone as are new, those pair in order: someone changed an option.
    gone, added = [name for name in old if name not in new], [name for name in new if name not in old]
    successor = dict(zip(gone, added, strict=True)) if len(gone) == len(added) else {}
    now = {(result["record"], result["method"]): result for result in report["results"]}
    found = []
    for before in baseline["results"]:
        record, method = before["record"], successor.get(before["method"], before["method"])
        if before.get("peer"):
            continue
        if not (after := now.get((record, method))):
            faults = {"record": "it has vanished" if method in new else "this method was not run"}
        elif after["fingerprint"] != before["fingerprint"]:
            faults = {"samples": "its samples have changed, or their rate or calibration"}
        elif before.get("signals", after["signals"]) != after["signals"]:  # a baseline of 1.1.0 has none
            faults = {"signals": f"its signals were {before['signals']}, and are now {after['signals']}"}
        else:
            faults = {
                key: f"{key} rose from {before[key]:.7g} to {after[key]:.7g}{_UNITS.get(key, '%')}, "
                f"beyond the tolerance of {tolerance:g}%"
                for key in MEASURES
                if None not in (before[key], after[key]) and after[key] > before[key] * (1 + tolerance / 100)
            }
        found += [{"record": record, "method": method, "measure": key, "text": text} for key, text in faults.items()]
    return found
