"""ecgzip inspect"""

import contextlib
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ecgzip.cli import common
from ecgzip.cli.help_text import CommandWithExamples
from ecgzip.errors import CheckError, EcgzipError, OutputError, UsageError
from ecgzip.system.names import is_url

if TYPE_CHECKING:
    from ecgzip.api import Archive
    from ecgzip.dataset.coverage import Coverage


@dataclass(frozen=True)
class Asked:
    as_list: bool
    verify: bool
    against: str | None
    complete: bool
    patient: bool
    vertices: bool
    jobs: int
    quiet: bool
    as_json: bool

    @property
    def prints(self) -> bool:
        return not (self.as_json or self.vertices or self.quiet)


@click.command(
    "inspect",
    cls=CommandWithExamples,
    short_help="Show what a file holds, or check it.",
    examples=[
        ("inspect 100.ecgz", "what it holds and promises"),
        ("inspect 100.ecgz --against 100", "whether it keeps that promise"),
        ("inspect mitdb.zip --against mitdb", "whether the folder can be deleted"),
    ],
)
@click.argument("inputs", metavar="FILE...", nargs=-1, required=True, type=common.PATH)
@click.option("--list", "as_list", is_flag=True, help="A line for each record, and a total.")
@click.option("--verify", is_flag=True, help="Decode everything and check it against the stored hash.")
@click.option("--against", type=common.PATH, metavar="RECORD|DIR", help="Compare; exit 4 if a promise is broken.")
@click.option("--complete", is_flag=True, help="Also exit 4 if anything in DIR is missing, as a pack always does.")
@click.option("--patient", is_flag=True, help="Also print whom a DICOM, MUSE, aECG or ISHNE file names.")
@click.option("--vertices", is_flag=True, help="Print the vertices as CSV: channel,sample,value.")
@common.together(common.jobs_flag, common.quiet_flag, common.json_flag)
def command(inputs: tuple[str, ...], **flags: Any) -> int:
    """Show what .ecgz files or a pack hold and promise, and where their bytes go.

    With --against DIR, each record is held against the one at the same place in DIR, and the last line says whether
    everything in DIR can be restored.
    """
    from ecgzip.dataset.pack import is_pack

    asked = Asked(**flags)
    if asked.complete and not (asked.against and Path(asked.against).is_dir()):
        raise UsageError("--complete needs --against DIR")
    if len(inputs) == 1 and is_pack(inputs[0]):
        from ecgzip.cli.inspect_pack import inspect_pack

        return inspect_pack(inputs[0], asked)
    return _inspect_files(inputs, asked)


def _inspect_files(inputs: tuple[str, ...], asked: Asked) -> int:
    from ecgzip.cli import describing
    from ecgzip.codec.reports.description import brief
    from ecgzip.dataset.batch import Batch, find_archives
    from ecgzip.dataset.coverage import Coverage

    batch, reports, listed = Batch[None](), list[dict[str, Any]](), dict[str, dict[str, Any]]()
    files: list[Path | str] = list(filter(is_url, inputs))
    files += find_archives([own for own in inputs if not is_url(own)], batch)
    if asked.vertices and (asked.as_json or asked.as_list or len(files) > 1):
        raise UsageError("--vertices prints the CSV of one file", "leave out --json, --list and the other files")
    many = len(inputs) > 1 or Path(inputs[0]).is_dir()
    coverage = Coverage(inputs, Path(asked.against)) if asked.against and Path(asked.against).is_dir() else None
    for file in files:
        try:
            info = _examine(file, asked, coverage, locates=not many)
        except EcgzipError as error:
            batch.failed[Path(file)] = error
            continue
        if asked.prints and not asked.as_list:
            if listed:
                common.say()
            describing.print_file(info)
        listed[str(file)] = brief(info)
        reports += [info] * asked.as_json
    if asked.prints and asked.as_list:
        describing.print_list(listed)
    common.warn(batch.failed.values(), "")
    if coverage and (many or asked.complete):
        batch.failed |= _report_missing(coverage, len(batch.failed), asked)
    if asked.as_json:
        reports += [{"file": path, "error": str(e), "exit_code": e.exit_code} for path, e in batch.failed.items()]
        common.print_json(reports if many or asked.complete else reports[0])
    return batch.exit_code


def _examine(file: Path | str, asked: Asked, coverage: "Coverage | None", locates: bool) -> dict[str, Any]:
    """`locates` the largest error, which takes a second pass."""
    from ecgzip import api
    from ecgzip.codec.reports.description import rounded_errors
    from ecgzip.codec.reports.physical import Step, in_units
    from ecgzip.system.streams import is_special, rereadable

    given = common.standard_input() if str(file) == "-" else Path(file)
    with rereadable(given) as own, api.open(file if is_url(file) else own) as archive:
        info = {"file": file, **archive.info(), "verified": asked.verify or bool(asked.against), "against": None}
        if asked.patient:
            info["patient"] = archive.patient()
        if asked.against:
            info["against"] = coverage.original_of(Path(file), archive.name) if coverage else Path(asked.against)
            found = archive.check(info["against"])
            for channel, errors in zip(info["channels"], found, strict=True):
                physical = in_units(errors, Step(**channel["step"]))
                channel["errors"], channel["physical_errors"] = rounded_errors(errors), physical._asdict()
            if locates and any(errors.max_error for errors in found) and not is_special(info["against"]):
                with contextlib.suppress(OutputError):  # it has no time axis
                    info["largest_error"] = (largest := archive.largest_error(info["against"])) and largest._asdict()
            if coverage:
                coverage.add(info["against"], info)
        elif asked.verify:
            archive.verify()
        if asked.vertices:
            _print_vertices(archive)
    return info


def _report_missing(coverage: "Coverage", failures: int, asked: Asked) -> dict[Path, EcgzipError]:
    """Scripts may check a subset, so what is missing is a failure only with --complete."""
    from ecgzip.cli import describing

    missing = [coverage.against / path for path in coverage.missing()]
    errors: dict[Path, EcgzipError] = {
        path: CheckError("no .ecgz file gives it back", subject=path) for path in missing
    }
    faults = {"missing": len(missing), "failed": failures}
    last = describing.verdict(coverage.against, faults, coverage.inexact, "; ".join(sorted(coverage.promises)))
    if asked.prints:
        common.say()
        for path in missing:
            common.say(f"  missing: {path}")
        common.say(last)
    elif missing and (asked.complete or not asked.quiet):
        common.warn([*errors.values(), last], "")
    return errors if asked.complete else {}


def _print_vertices(archive: "Archive") -> None:
    heading = "channel,sample,value\n"
    for channel, times, values in archive.vertices():
        pairs = zip(times.tolist(), values.tolist(), strict=True)
        sys.stdout.write(heading + "".join(f"{channel},{time},{value}\n" for time, value in pairs))
        heading = ""
