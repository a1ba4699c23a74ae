"""What inspect prints of a whole pack, and a store's catalogue."""

import contextlib
from functools import partial
from typing import Any, cast

from ecgzip.cli import common, describing
from ecgzip.codec.options import Options, make_plan
from ecgzip.dataset.examining import Examined
from ecgzip.dataset.jobs import Batch, Job, Workers, run_batch
from ecgzip.dataset.measured import overall
from ecgzip.dataset.pack.manifest import VERSION
from ecgzip.dataset.pack.reader import Pack
from ecgzip.dataset.reading.catalog import COLUMNS, catalog_row
from ecgzip.dataset.stores import Store
from ecgzip.dataset.verdict import Verdict
from ecgzip.errors import CheckError, UsageError

_LISTED_ALONE = 2000  # for more records than this, workers are worth starting
_MOST_EXTRA = 20  # paths that only the pack has are printed; after an addition, those are all the older ones


def print_pack(
    pack: Pack, verdict: Verdict, batch: Batch[Examined], is_decoded: bool, as_list: bool, quiet: bool, as_json: bool
) -> int:
    """Returns the exit code."""
    manifest, against, errors = pack.manifest, verdict.against, verdict.errors
    causes = {"not in the pack": verdict.missing, "only in the pack": verdict.extra, "changed": verdict.changed}
    changes = sorted((path, cause) for cause, paths in causes.items() for path in paths)
    records = {examined.name: examined.report for examined in batch.done.values() if examined.report}
    for record in manifest.records if records else ():
        if record.name in records and record.files:
            records[record.name]["original_size"] = sum(manifest.entries[path].size for path in record.files)
    report = {
        "file": pack.label,
        "kind": "pack",
        "pack_version": VERSION,
        **manifest.counts,
        "size": pack.ranges.size,
        "options": manifest.options,
        "byte_exact": all(record.exact for record in manifest.records if record.files),
        "verified": is_decoded and not errors,
        "against": against,
        "restorable": verdict.ok if against else None,
        "verdict": str(verdict) if is_decoded else None,
        "differences": [{"path": path, "cause": cause} for path, cause in changes],
        "inexact": [{"record": name, **loss._asdict()} for name, loss in verdict.inexact.items()],
        "measured": overall(verdict.measured),
        "worst_records": [
            {"record": name, **errors} for name, errors in describing.measured_json(verdict.measured).items()
        ],
        "failures": [{"error": str(error), "exit_code": error.exit_code} for error in errors],
        "list": [{"record": name, **facts} for name, facts in records.items()] if as_list else None,
    }
    common.warn(errors, "")
    unlisted = set(sorted(verdict.extra)[_MOST_EXTRA:])
    lines = [f"{cause}: {path}" for path, cause in changes if path not in unlisted]
    lines += [f"only in the pack: {len(unlisted):,} more path(s), which --json lists"] * bool(unlisted)
    if as_json:
        common.print_json(report)
    elif quiet:
        common.warn(
            [*(f"{pack.label} against {against}: {line}" for line in lines), *[verdict] * bool(verdict.inside)], ""
        )
    else:
        describing.print_list(records) if as_list else _print_summary(report, verdict)
        if against and manifest.options.get("mixed"):
            lines += [f"not exact: {name} ({loss.promise or 'lossless'})" for name, loss in verdict.inexact.items()]
        for line in lines:
            common.say(f"  {line}")
        describing.print_measured(verdict.measured)
        common.warn(verdict.notes)
        if against:
            common.say(str(verdict))
    return max([CheckError.exit_code * bool(changes), *(error.exit_code for error in errors)])


def print_catalog(store: Store, patient: bool, jobs: int) -> int:
    """Returns the exit code. A record that cannot be read is named, and costs only its own row."""
    records = store.manifest.records
    work = [
        Job(store.key(record.member), partial(catalog_row, record, store.content(record), patient))
        for record in records
    ]
    cores = jobs if len(records) > _LISTED_ALONE and not store.has_pipes else 1
    batch = run_batch(work, Workers(cores), Batch[dict[str, Any]](failed=dict(store.failed)))
    keys = list(dict.fromkeys([*COLUMNS, *(key for row in batch.done.values() for key in row)]))
    rows = ([_cell(row.get(key)) for key in keys] for row in batch.done.values())
    common.print_csv([keys, *rows], digits=15)
    common.warn(errors := [*store.damage, *batch.failed.values()], "")
    return max((error.exit_code for error in errors), default=0)


def _cell(value: object) -> object:
    return " | ".join(value) if isinstance(value, list) else value


def _terms(options: dict[str, Any]) -> str:
    """A later release may have options that this one does not know."""
    if options.get("mixed"):
        return "of several kinds, which --list tells apart"
    with contextlib.suppress(UsageError, TypeError, AttributeError):
        promise = make_plan(cast(Options, options)).promise
        terms = promise.terms() or [promise.method] * promise.is_lossy
        return ", ".join([*terms, *["no metadata"] * (not promise.metadata)]) or "their samples, without original files"
    return ", ".join(f"{name} {value}" for name, value in options.items())


def _print_summary(report: dict[str, Any], verdict: Verdict) -> None:
    counts = ", ".join(f"{report[kind + 's']:,} {kind}(s)" for kind in ("file", "folder", "link"))
    ratio = report["original_size"] / report["size"]
    soundness = "decodes intact" if report["verified"] else "its checksums hold"
    facts = [
        ("holds", f"{counts}; among them {report['records']:,} record(s)"),
        (
            "promise",
            "the same files, byte for byte" if report["byte_exact"] else f"records: {_terms(report['options'])}",
        ),
        ("size", f"{report['size']:,} bytes for {report['original_size']:,}, {ratio:.2f} to 1"),
        ("checked", "damaged" if verdict.damaged else "not wholly" if verdict.errors else soundness),
    ]
    common.say(f"{report['file']}: ecgzip pack {report['pack_version']}")
    common.print_table(facts, 2, "  ")
