"""ecgzip inspect"""

import sys
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ecgzip.cli import common
from ecgzip.cli.help_text import CommandWithExamples
from ecgzip.errors import CheckError, EcgzipError, UsageError

if TYPE_CHECKING:
    from ecgzip.dataset.examining import Examined
    from ecgzip.dataset.jobs import Batch
    from ecgzip.dataset.verdict import Verdict
    from ecgzip.record.archive import Archive


@dataclass(frozen=True)
class Asked:
    as_list: bool
    as_csv: bool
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
@click.option("--list", "as_list", is_flag=True, help="Print a line for each record, and a total.")
@click.option("--csv", "as_csv", is_flag=True, help="With --list: print a catalogue of the records as CSV.")
@click.option("--verify", is_flag=True, help="Decode everything and check it against the stored hash.")
@click.option("--against", type=common.PATH, metavar="RECORD|DIR|PACK", help="Compare; exit 4 if a promise is broken.")
@click.option("--complete", is_flag=True, help="Also exit 4 if anything in DIR is missing, as a pack always does.")
@click.option("--patient", is_flag=True, help="Also print the patient fields of a hospital's file.")
@click.option("--vertices", is_flag=True, help="Print the vertices as CSV: channel,sample,value.")
@common.together(common.jobs_flag, common.quiet_flag, common.json_flag)
def command(inputs: tuple[str, ...], **flags: Any) -> int:
    """Show what .ecgz files or a pack hold and promise, and where their bytes go.

    With --against DIR, each record is compared with the one at the same place in DIR. The lossy records with the
    largest measured errors are named, and the last line says what deleting DIR would lose.
    """
    from ecgzip.dataset.examining import Checks
    from ecgzip.dataset.jobs import Workers
    from ecgzip.dataset.members import is_store
    from ecgzip.dataset.stores import open_store
    from ecgzip.dataset.verifying import reference_path, verify_store
    from ecgzip.system.names import is_url

    asked = Asked(**flags)
    against = reference_path(asked.against or None)
    is_whole = bool(against and (against.is_dir() or is_store(against)))
    if asked.complete and not is_whole:
        raise UsageError("--complete needs --against DIR")
    if asked.as_csv and (not asked.as_list or asked.as_json or asked.verify or against or asked.vertices):
        raise UsageError("--csv prints the catalogue alone", "give it with --list, and perhaps --patient")
    with open_store(inputs, streams={Path("-"): common.standard_input()} if "-" in inputs else {}) as store:
        count = len(store.manifest.records)
        if store.pack and (asked.vertices or (asked.patient and not asked.as_list)):
            raise UsageError("--vertices and --patient are for one record", "name it as PACK/NAME, or give --list")
        if asked.as_csv:
            from ecgzip.cli.pack_report import print_catalog

            return print_catalog(store, asked.patient, asked.jobs)
        if asked.vertices and (asked.as_json or asked.as_list or count > 1):
            raise UsageError("--vertices prints the CSV of one file", "leave out --json, --list and the other files")
        many = len(inputs) > 1 or Path(inputs[0]).is_dir() or (is_url(inputs[0]) and not store.folder)
        checks = Checks(
            decode=asked.verify or bool(against),
            against=against,
            patient=asked.patient,
            locate=not many and not store.pack,
            report=partial(_report, asked, bool(store.pack)) if asked.as_list or not store.pack else None,
        )
        with common.progress_bar(asked.quiet) as progress:
            verdict, batch = verify_store(store, checks, Workers(asked.jobs, None, progress))
        if not store.pack:
            return _print_files(verdict, batch, asked, many, is_whole)
        from ecgzip.cli.pack_report import print_pack

        return print_pack(store.pack, verdict, batch, checks.decode, asked.as_list, asked.quiet, asked.as_json)


def _report(asked: Asked, is_packed: bool, info: dict[str, Any], archive: "Archive") -> Any:
    """What is to be printed of one record. It is made by the worker."""
    from ecgzip.cli import describing
    from ecgzip.codec.reports.description import brief

    if asked.vertices:
        _print_vertices(archive)
    if asked.as_json and not is_packed:
        return info
    return brief(info) if asked.as_list else "\n".join(describing.file_lines(info)) if asked.prints else None


def _print_files(verdict: "Verdict", batch: "Batch[Examined]", asked: Asked, many: bool, is_whole: bool) -> int:
    from ecgzip.cli import describing

    reports = {path: examined.report for path, examined in batch.done.items()}
    if asked.prints and asked.as_list:
        describing.print_list({str(path): report for path, report in reports.items()})
    elif asked.prints and reports:
        click.echo("\n\n".join(reports.values()))
    common.warn(batch.failed.values(), "")
    if asked.prints and many and verdict.measured:
        common.say()
        describing.print_measured(verdict.measured)
    if verdict.against and is_whole and (many or asked.complete):
        batch.failed |= _print_verdict(verdict, verdict.against, asked)
    if asked.as_json:
        measured = describing.measured_json(verdict.measured)
        for examined in batch.done.values() if verdict.against else ():
            examined.report["measured"] = measured.get(examined.name)
        failures = [{"file": path, "error": str(e), "exit_code": e.exit_code} for path, e in batch.failed.items()]
        everything = [*reports.values(), *failures]
        common.print_json(everything if many or asked.complete else everything[0])
    return batch.exit_code


def _print_verdict(verdict: "Verdict", top: Path, asked: Asked) -> dict[Path, EcgzipError]:
    """Scripts may check a subset, so what is missing is a failure only with --complete."""
    missing = [top / path for path in verdict.missing]
    errors: dict[Path, EcgzipError] = {
        path: CheckError("no .ecgz file gives it back", subject=path) for path in missing
    }
    if asked.prints:
        common.say()
        for path in missing:
            common.say(f"  missing: {path}")
        common.say(str(verdict))
    elif (missing or verdict.inside) and (asked.complete or not asked.quiet):
        common.warn([*errors.values(), verdict], "")
    return errors if asked.complete else {}


def _print_vertices(archive: "Archive") -> None:
    heading = "channel,sample,value\n"
    for channel, times, values in archive.vertices():
        pairs = zip(times.tolist(), values.tolist(), strict=True)
        sys.stdout.write(heading + "".join(f"{channel},{time},{value}\n" for time, value in pairs))
        heading = ""
