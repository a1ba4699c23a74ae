"""ecgzip encode"""

import contextlib
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ecgzip.cli import common
from ecgzip.cli.help_text import CommandWithExamples
from ecgzip.errors import EcgzipError
from ecgzip.formats.sniffing import unread_counts
from ecgzip.formats.table import format_by_suffix
from ecgzip.record.feeds import Feed, ended_by_signals
from ecgzip.system.streams import is_interrupted, is_special, reported

if TYPE_CHECKING:
    from ecgzip.codec.encoder import Encoded
    from ecgzip.dataset.jobs import Batch
    from ecgzip.system.outputs import Output


@click.command(
    "encode",
    cls=CommandWithExamples,
    short_help="Compress records, each to an .ecgz file.",
    examples=[
        ("encode 100", "lossless, to 100.ecgz"),
        ("encode twelve.dcm --max-error 10uV", "lossy, at a ratio of about 8 to 25"),
        ("encode mitdb -o packed", "every record under a folder"),
    ],
)
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True, type=common.PATH)
@click.option("-o", "--output", type=common.PATH, metavar="FILE|DIR|-", help="Where to.  [default: beside the input]")
@common.target_flags
@click.option("--exact", is_flag=True, help="Keep a table's text too, so that it comes back byte for byte.")
@common.input_flags
@common.metadata_flag
@click.option("--resume", is_flag=True, help="Skip outputs whose source and options have not changed.")
@common.together(common.force_flag, common.jobs_flag, common.scheduler_flag, common.quiet_flag, common.json_flag)
def command(
    inputs: tuple[str, ...], output: str | None, scheduler: str | None, quiet: bool, as_json: bool, **options: Any
) -> int:
    """Compress records, or all records under folders. With no target it is lossless.

    An INPUT is a WFDB record (100, 100.hea or 100.dat), an EDF, BDF, CSV, DICOM, hospital XML, ISHNE or raw file,
    a folder, or -.
    """
    from ecgzip.api import encode_all
    from ecgzip.dataset.jobs import Batch

    many, stopped = common.is_batch(inputs, output, scheduler), 0
    if many:
        with common.progress_bar(quiet) as progress:
            batch = encode_all(inputs, output, scheduler=scheduler, progress=progress, **options)
    else:
        target = common.standard_output(True, as_json) if common.is_piped(inputs, output) else output
        with common.progress_bar(quiet, counts_records=False) as progress:
            done, stopped = _encode_one(inputs[0], target, options | {"progress": progress})
        batch = Batch({Path(inputs[0]): done})

    try:
        _report(batch, many, quiet, as_json, stopped)
    except OSError:
        if not stopped:  # after a hangup there may be no terminal to tell
            raise
    return stopped or batch.exit_code


def _encode_one(name: str, target: "Output | None", options: dict[str, Any]) -> tuple["Encoded", int]:
    """Also the exit code for the signal that ended a feed, if one did."""
    from ecgzip import api

    if name != "-" and not is_special(Path(name)):
        return api.encode(name, target, **options), 0
    if row := format_by_suffix(name):
        options["format"] = options["format"] or row.name
    with reported(name):
        opened = contextlib.nullcontext(common.standard_input()) if name == "-" else Path(name).open("rb")  # noqa: SIM115
    with opened as stream, ended_by_signals(stream) as feed:
        try:
            done = api.encode(feed, target, **options)
        except (EcgzipError, BrokenPipeError) as error:
            if not is_interrupted(feed):
                raise
            common.warn([error], "")
            sys.exit(_exit_code(feed))
    return done, _exit_code(feed)


def _exit_code(feed: object) -> int:
    return 128 + feed.signal if isinstance(feed, Feed) and feed.signal else 0


def _report(batch: "Batch[Encoded]", many: bool, quiet: bool, as_json: bool, stopped: int) -> None:
    results = batch.done.values()
    if not quiet or stopped:
        common.warn((f"{_label(path)}: {done.understood}" for path, done in batch.done.items() if done.understood), "")
        common.warn(note for result in results for note in result.notes)
        if counts := unread_counts(batch.strays):
            common.warn([f"ECG files that cannot be read as records are not encoded, and stay plain files: {counts}"])
    common.warn(batch.failed.values(), "")
    size, samples = sum(result.size for result in results), sum(result.samples for result in results)
    if as_json:
        records = [_as_json(path, result) for path, result in batch.done.items()]
        common.print_json({**common.batch_json(batch, records), "samples": samples, "size": size})
    elif many and not quiet:
        common.print_batch(batch, "encoded", f"; {samples:,} samples in {size:,} bytes{_errors_in_words(results)}")
        if batch.strays:
            common.say("To keep those too, use ecgzip pack DIR -o NAME.zip, which leaves nothing out.")
    elif not quiet and (result := next(iter(results))).output:
        common.say(f"{result.output}: {_in_words(result)}")


def _label(path: Path) -> str:
    return "standard input" if str(path) == "-" else str(path)


def _as_json(path: Path, result: "Encoded") -> dict[str, Any]:
    from ecgzip.codec.reports.description import rounded_errors

    return {
        "input": path,
        **vars(result),
        "errors": list(map(rounded_errors, result.errors)),
        "physical_errors": [errors._asdict() for errors in result.physical_errors],
    }


def _in_words(result: "Encoded") -> str:
    text = f"{result.size:,} bytes, ratio {result.ratio:.2f}, {result.bits_per_sample:.3f} bits a sample"
    return text + _errors_in_words([result]) + " (up to date)" * result.skipped


def _errors_in_words(results: "Iterable[Encoded]") -> str:
    """The worst of any channel, for each unit."""
    pairs = [
        pair for done in results for pair in zip(done.physical_errors, done.errors, strict=True) if pair[1].max_error
    ]
    if not pairs:
        return ""
    from ecgzip.cli.describing import error_text
    from ecgzip.codec.reports.physical import worst

    sizes = []
    for largest, _, units in worst([physical for physical, _ in pairs]):
        steps = next(
            errors.max_error for physical, errors in pairs if (physical.max_error, physical.units) == (largest, units)
        )
        sizes.append(error_text(largest, units, steps, " ADC unit" + "s" * (steps > 1)))
    return f", max error {' and '.join(sizes)}, PRDN {max(errors.prdn or 0 for _, errors in pairs):.2f}%"
