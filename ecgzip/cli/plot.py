"""ecgzip plot"""

from typing import Any

import click

from ecgzip.cli import common


@click.command("plot")
@click.argument("subject", metavar="RECORD|FILE", type=common.PATH)
@click.option("-o", "--output", type=common.PATH, required=True, metavar="FILE", help="A .png, .svg or .pdf.")
@click.option("--against", type=common.PATH, metavar="RECORD", help="The original: draw it too, and the error below.")
@common.selection_flags
@click.option("--full-disclosure", is_flag=True, help="Pages of half an hour, a minute a line, of one channel.")
@common.together(common.reading_flags, common.force_flag, common.quiet_flag)
def command(subject: str, output: str, quiet: bool, **options: Any) -> int:
    """Draw a record or an .ecgz file on an ECG grid, with its vertices or knots. By default its first 10 s."""
    from ecgzip.pictures import plot

    for path in plot(subject, output, **options):
        if not quiet:
            common.say(str(path))
    return 0
