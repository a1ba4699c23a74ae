"""ecgzip inspect NAME.zip"""

import contextlib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, cast

from ecgzip.cli import common, describing
from ecgzip.cli.inspect import Asked
from ecgzip.codec.options import Options, make_plan
from ecgzip.dataset.pack.checking import differences, examine
from ecgzip.dataset.pack.manifest import VERSION
from ecgzip.dataset.pack.reader import Pack
from ecgzip.dataset.tree import outward_links
from ecgzip.errors import CheckError, UsageError
from ecgzip.system.ranges import open_ranges


def inspect_pack(place: str, asked: Asked) -> int:
    if asked.vertices or asked.patient:
        raise UsageError("--vertices and --patient are for .ecgz files", "unzip those from the pack first")
    against = Path(asked.against) if asked.against else None
    with contextlib.closing(open_ranges(place)) as ranges:
        pack = Pack(ranges)
        manifest, decodes = pack.manifest, asked.verify or bool(against)
        changes = differences(pack, against) if against and not manifest.is_guessed else []
        with common.progress_bar(asked.quiet) as progress:
            records, errors = examine(pack, decodes, asked.as_list, against, asked.jobs, progress)
    faults = Counter(change.cause for change in changes) + Counter({"damaged": len(errors)})
    del faults["only in the pack"]
    inexact = sum(not record.exact for record in manifest.records if record.files)
    report = {
        "file": pack.label,
        "kind": "pack",
        "pack_version": VERSION,
        **manifest.counts,
        "size": ranges.size,
        "options": manifest.options,
        "byte_exact": not inexact,
        "verified": decodes and not errors,
        "against": against,
        "restorable": not faults if against else None,
        "differences": [change._asdict() for change in changes],
        "failures": [{"error": str(error), "exit_code": error.exit_code} for error in errors],
        "list": [{"record": name, **own} for name, own in records.items()] if asked.as_list else None,
    }
    common.warn(errors, "")
    lines = [f"{change.cause}: {change.path}" for change in changes]
    if asked.as_json:
        common.print_json(report)
    elif asked.quiet:
        common.warn((f"{pack.label} against {against}: {line}" for line in lines), "")
    else:
        if asked.as_list:
            describing.print_list(records)
        else:
            _print_summary(report)
        for line in lines:
            common.say(f"  {line}")
        if against:
            last = describing.verdict(against, faults, inexact, _terms(manifest.options))
            common.say(" ".join([last, *(() if faults else _cautions(pack, against, len(changes)))]))
    return max([CheckError.exit_code * bool(changes), *(error.exit_code for error in errors)])


def _cautions(pack: Pack, folder: Path, extras: int) -> Iterator[str]:
    """For one who is about to delete the folder."""
    if extras:
        yield f"But it lacks {extras:,} that the pack holds."
    if links := outward_links(folder, pack.manifest.entries):
        common.warn([f"{folder}: {len(links):,} link(s), first {links[0]}, lead out of it, to what is not in the pack"])
    if any(path.resolve().is_relative_to(folder.resolve()) for path in pack.ranges.paths):
        yield "The pack itself lies in it."


def _terms(options: dict[str, Any]) -> str:
    """A later release may have options that this one does not know."""
    with contextlib.suppress(UsageError, TypeError, AttributeError):
        promise = make_plan(cast(Options, options)).promise
        return ", ".join(
            [*(promise.terms() or [promise.method] * promise.is_lossy), *["no metadata"] * (not promise.metadata)]
        )
    return ", ".join(f"{name} {value}" for name, value in options.items())


def _print_summary(report: dict[str, Any]) -> None:
    counts = ", ".join(f"{report[kind + 's']:,} {kind}(s)" for kind in ("file", "folder", "link"))
    ratio = report["original_size"] / report["size"]
    facts = [
        ("holds", f"{counts}; among them {report['records']:,} record(s)"),
        (
            "promise",
            "the same files, byte for byte" if report["byte_exact"] else f"records: {_terms(report['options'])}",
        ),
        ("size", f"{report['size']:,} bytes for {report['original_size']:,}, {ratio:.2f} to 1"),
        (
            "checked",
            "damaged" if report["failures"] else "decodes intact" if report["verified"] else "its checksums hold",
        ),
    ]
    common.say(f"{report['file']}: ecgzip pack {report['pack_version']}")
    common.print_table(facts, 2, "  ")
