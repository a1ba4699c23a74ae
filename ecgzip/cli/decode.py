"""ecgzip decode"""

import sys
from pathlib import Path
from typing import Any

import click

from ecgzip.cli import common
from ecgzip.cli.help_text import CommandWithExamples
from ecgzip.errors import DamagedError
from ecgzip.formats.table import FORMATS

_WRITTEN = ", ".join(row.name for row in FORMATS.values() if row.write)


@click.command(
    "decode",
    cls=CommandWithExamples,
    short_help="Restore records, or a folder from its pack.",
    examples=[
        ("decode 100.ecgz -o out", "the original files"),
        ("decode 100.ecgz --from 5min --to 6min -o a.csv", "a minute as a table"),
        ("decode mitdb.zip -o out --only '10*'", "some records of a pack"),
    ],
)
@click.argument("inputs", metavar="FILE...", nargs=-1, required=True, type=common.PATH)
@click.option("-o", "--output", type=common.PATH, metavar="DIR|FILE|-", help="Where to.  [default: beside the input]")
@click.option("--format", type=common.FORMAT, metavar="KIND", help=f"Write {_WRITTEN}.  [default: as it came in]")
@common.selection_flags
@click.option("--only", multiple=True, metavar="GLOB", help="Only these records, files or folders. Repeatable.")
@click.option("--salvage", is_flag=True, help="Recover what is undamaged, and mark the rest invalid.")
@click.option("--resume", is_flag=True, expose_value=False, hidden=True)
@common.together(common.force_flag, common.jobs_flag, common.scheduler_flag, common.quiet_flag, common.json_flag)
def command(
    inputs: tuple[str, ...], output: str | None, scheduler: str | None, quiet: bool, as_json: bool, **options: Any
) -> int:
    """Restore records from .ecgz files, from all under folders, or from -; or a folder from its pack."""
    from ecgzip import api
    from ecgzip.dataset.jobs import Batch
    from ecgzip.dataset.members import is_store
    from ecgzip.model.units import span_text

    options["only"] = options["only"] or None
    many = (len(inputs) == 1 and is_store(inputs[0])) or common.is_batch(inputs, output, scheduler)
    if many:
        with common.progress_bar(quiet) as progress:
            batch = api.decode_all(inputs, output, scheduler=scheduler, progress=progress, **options)
    else:
        # Which kind comes out may depend on the file, so the API keeps binary ones from a terminal.
        target = common.standard_output(False, as_json) if common.is_piped(inputs, output) else output
        source = common.standard_input() if inputs[0] == "-" else inputs[0]
        is_shown = common.is_piped(inputs, output) and sys.stdout.isatty()  # so that a bar would lie among its rows
        with common.progress_bar(quiet or is_shown, counts_records=False) as progress:
            batch = Batch({Path(inputs[0]): api.decode(source, target, progress=progress, **options)})

    for path, result in batch.done.items():
        if not quiet:
            common.warn(result.notes)
        if result.damage:
            lost = [f"{path}: lost {span_text(span)}" for span in result.lost] or [f"{path}: no samples are lost"]
            common.warn([f"{path}: salvaged, though {result.damage}", *lost], "")
    common.warn(batch.failed.values(), "")
    if as_json:
        common.print_json(common.batch_json(batch, [{"input": path, **vars(r)} for path, r in batch.done.items()]))
    elif many and not quiet:
        common.print_batch(batch, "decoded")
    elif not quiet and sys.stdout.isatty():
        for written in next(iter(batch.done.values())).outputs:
            common.say(str(written))
    return max(batch.exit_code, DamagedError.exit_code * any(result.damage for result in batch.done.values()))
