"""ecgzip pack"""

import contextlib
from typing import Any

import click

from ecgzip.cli import common
from ecgzip.cli.help_text import CommandWithExamples


@click.command(
    "pack",
    cls=CommandWithExamples,
    short_help="Put a whole folder into one ZIP file.",
    examples=[
        ("pack mitdb -o mitdb.zip", "lossless: everything, byte for byte"),
        ("pack ludb -o small.zip --max-error 10uV", "lossy, at a ratio of about 8 to 25"),
        ("pack new -o lab.zip --add", "add a folder to a pack"),
    ],
)
@click.argument("folder", metavar="SOURCE...", nargs=-1, required=True, type=common.PATH)
@click.option("-o", "--output", type=common.PATH, required=True, metavar="NAME.zip", help="Where to.")
@click.option("--add", is_flag=True, help="Keep all that NAME.zip holds, and add the sources to it.")
@click.option("--only", multiple=True, metavar="GLOB", help="Only these records, files or folders. Repeatable.")
@click.option("--exclude", multiple=True, metavar="GLOB", help="Leave these out. Repeatable.")
@common.together(common.target_flags, common.effort_flag, common.block_flag, common.keep_lossless_flag)
@common.metadata_flag
@click.option("--resume", is_flag=True, help="Do not encode again what an earlier run has finished.")
@common.together(common.force_flag, common.jobs_flag, common.scheduler_flag, common.quiet_flag, common.json_flag)
def command(folder: tuple[str, ...], output: str, quiet: bool, as_json: bool, **options: Any) -> int:
    """Put all that a folder holds into one ZIP file. With no target, decode gives it back byte for byte.

    A SOURCE is a folder or a pack, and several are laid over one top folder. A target makes only the records lossy.
    """
    from ecgzip.api import pack

    options["only"] = options["only"] or None
    try:
        with common.progress_bar(quiet) as progress:
            done = pack(folder, output, progress=progress, **options)
    except SystemExit:  # by a signal
        with contextlib.suppress(OSError):
            common.warn([f"{output}: interrupted; run it again with --resume to go on"], "")
        raise
    common.warn(done.warnings if quiet else done.notes)
    if as_json:
        common.print_json(vars(done))
    elif not quiet:
        state = (
            " (up to date)" if done.skipped else f" ({done.resumed:,} records were done already)" * bool(done.resumed)
        )
        common.say(
            f"{done.output}: {done.records:,} record(s) and {len(done.other_files):,} other file(s); "
            f"{done.original_size:,} bytes in {done.size:,}{state}"
        )
    return 0
