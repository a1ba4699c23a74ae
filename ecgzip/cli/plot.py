"""ecgzip plot"""

import warnings
from typing import Any

import click

from ecgzip.cli import common
from ecgzip.cli.help_text import CommandWithExamples
from ecgzip.errors import EcgzipWarning


@click.command(
    "plot",
    cls=CommandWithExamples,
    short_help="Draw a record on ECG paper.",
    examples=[
        ("plot 100 --from 5min -o strip.png", "ten seconds at true scale"),
        ("plot twelve.dcm --layout paper -o ecg.pdf", "twelve leads on A4"),
        ("plot small.ecgz --against 100 --mm-per-mv 40 -o a.png", "zoom in on what was lost"),
    ],
)
@click.argument("subject", metavar="RECORD|FILE", type=common.PATH)
@click.option("-o", "--output", type=common.PATH, required=True, metavar="FILE", help="A .png, .svg or .pdf.")
@click.option(
    "--against",
    type=common.PATH,
    metavar="RECORD",
    help="The original: draw it too, and say where the error is largest.",
)
@common.selection_flags
@click.option(
    "--layout", type=click.Choice(["strips", "paper"]), help="Each channel as a strip, or twelve leads on A4."
)
@click.option("--mm-per-s", type=float, metavar="N", help="Zoom in time.  [default: 25]")
@click.option("--mm-per-mv", type=float, metavar="N", help="Zoom in voltage.  [default: 10]")
@click.option("--full-disclosure", is_flag=True, help="Pages of half an hour, a minute a line, of one channel.")
@common.together(common.reading_flags, common.force_flag, common.quiet_flag)
def command(subject: str, output: str, quiet: bool, **options: Any) -> int:
    """Draw a record or an .ecgz file on ECG paper, with its beat labels. By default one row: 10 s at 25 mm/s."""
    from ecgzip.pictures import plot

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", EcgzipWarning)
        paths = plot(subject, output, **options)
    if not quiet:
        common.warn(warning.message for warning in caught)
        for path in paths:
            common.say(str(path))
    return 0
