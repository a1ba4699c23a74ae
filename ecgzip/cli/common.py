"""Flags and printing that several commands share."""

import contextlib
import csv
import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, TypeVar

import click

from ecgzip.algorithms.table import ALGORITHMS, EFFORTS
from ecgzip.cli.help_text import algorithm_list
from ecgzip.errors import UsageError
from ecgzip.formats.table import FORMATS
from ecgzip.model.units import TIME_UNITS
from ecgzip.system.names import printable
from ecgzip.system.threads import usable_cores

if TYPE_CHECKING:
    from ecgzip.dataset.jobs import Batch
    from ecgzip.system.workers import Progress

F = TypeVar("F", bound=Callable[..., Any])
FORMAT = click.Choice(list(FORMATS), case_sensitive=False)
INPUT_FORMAT = click.Choice([row.name for row in FORMATS.values() if row.is_input], case_sensitive=False)
PATH = click.Path(readable=False)
_MOST_STRAYS = 20


def together(*decorators: Callable[[Any], Any]) -> Callable[[F], F]:
    def apply(function: F) -> F:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def _complete_algorithm(_: click.Context, __: click.Parameter, start: str) -> list[str]:
    return [name for name in ALGORITHMS if name.startswith(start)]


def _list_algorithms(context: click.Context, _: click.Parameter, value: Any) -> Any:
    if value in ("list", ("list",)) and not context.resilient_parsing:
        click.echo(algorithm_list())
        context.exit()
    return value


def algorithm_flag(name: str, **more: Any) -> Callable[[Any], Any]:
    shape = "NAME"
    return click.option(
        "-a",
        "--algorithm",
        name,
        metavar=shape,
        shell_complete=_complete_algorithm,
        callback=_list_algorithms,
        is_eager=True,
        **more,
    )


force_flag = click.option("-f", "--force", is_flag=True, help="Overwrite existing files.")
quiet_flag = click.option("-q", "--quiet", is_flag=True, help="Print errors only.")
json_flag = click.option("--json", "as_json", is_flag=True, help="Print the report as JSON.")
jobs_flag = click.option(
    "-j", "--jobs", type=click.IntRange(1), default=usable_cores, metavar="N", help="Cores to use.  [default: all]"
)
scheduler_flag = click.option("--scheduler", metavar="ADDRESS", help="Run the records on a Dask cluster.")
target_flags = together(
    algorithm_flag("algorithm", help="Seldom needed: -a list names them all."),
    click.option("--max-error", metavar="E", help="No sample is off by more: 10uV, 0.01mV, or bare ADC units."),
    click.option("--rms", metavar="E", help="The largest RMS error of each channel."),
    click.option("--prd", type=float, metavar="P", help="The largest PRDN of each channel, in percent."),
    click.option("--ratio", type=float, metavar="R", help="The least compression ratio."),
)
effort_flag = click.option("--effort", type=click.Choice(EFFORTS), help="Time against size, for lossless and beat.")
block_flag = click.option(
    "--block", metavar="T", help="The length of a block: the unit of streaming, and of lossy seeking."
)
keep_lossless_flag = click.option(
    "--keep-lossless", metavar="CHANNELS", help="Never lossy or filtered, as trigger channels are not."
)
metadata_flag = click.option(
    "--no-metadata",
    "metadata",
    flag_value=False,
    default=True,
    help="Leave out comments, patient fields, dates and annotation texts.",
)
selection_flags = together(
    click.option("--channels", metavar="LIST", help="Only these channels, by number or name: 0,V5."),
    click.option("--from", "start", metavar="T", help="Start here: 90s, 5min, 2h or 1:30:00."),
    click.option("--to", "stop", metavar="T", help="Stop here."),
)
reading_flags = together(
    click.option(
        "--format",
        type=INPUT_FORMAT,
        metavar="KIND",
        help=f"If name and content do not say: {', '.join(INPUT_FORMAT.choices)}.",
    ),
    click.option("--fs", type=float, metavar="HZ", help="The sampling rate of raw or CSV input."),
    click.option("--n-channels", type=int, metavar="N", help="The channel count of raw input."),
    click.option("--gain", type=float, metavar="G", help="ADC units a mV, for raw input or a table of ADC values."),
    click.option("--units", metavar="U", help="Of a table's values: mV, or one for each channel: mV,mmHg."),
    click.option("--time-column", metavar="COLUMN", help="With a table's times: its name, its number from 1, or none."),
    click.option("--time-unit", type=click.Choice(list(TIME_UNITS)), help="Of those times."),
    click.option("--skip-rows", type=click.IntRange(0), metavar="N", help="Pass over a table's first lines."),
    click.option("--decimal", type=click.Choice([".", ","]), help="A table's decimal mark, where it is unclear."),
)
input_flags = together(
    effort_flag,
    selection_flags,
    block_flag,
    click.option("--no-annotations", "annotations", flag_value=False, default=True, help="Leave annotation files out."),
    click.option("--bandpass", metavar="LO-HI", help="Filter first, in Hz. Targets then refer to the result."),
    keep_lossless_flag,
    reading_flags,
)


def standard_input() -> IO[bytes]:
    if sys.stdin is None or sys.stdin.isatty():
        raise UsageError("standard input is a terminal", "pipe the data in, or name a file")
    return sys.stdin.buffer


def standard_output(binary: bool, as_json: bool) -> IO[bytes]:
    if as_json:
        raise UsageError("--json and the data cannot both go to standard output", "give -o FILE")
    if binary and sys.stdout.isatty():
        raise UsageError("binary data is not written to a terminal", "redirect it, or give -o FILE")
    return sys.stdout.buffer


def is_piped(inputs: Sequence[str], output: str | None) -> bool:
    return output == "-" or (output is None and inputs[0] == "-")


def is_batch(inputs: Sequence[str], output: str | None, scheduler: str | None) -> bool:
    from ecgzip.system.outputs import is_folder

    batch = len(inputs) > 1 or bool(scheduler) or (inputs[0] != "-" and Path(inputs[0]).is_dir())
    if batch and ("-" in inputs or output == "-"):
        raise UsageError("standard input and output carry one record", "give one input, or -o DIR")
    if batch and output and not is_folder(output) and (Path(output).exists() or output.endswith(".ecgz")):
        raise UsageError("several records need a folder", "give -o DIR", subject=output)
    return batch


def say(text: str = "") -> None:
    click.echo(printable(text))


def warn(lines: Iterable[object], kind: str = "note: ") -> None:
    for line in lines:
        click.echo(f"ecgzip: {kind}{printable(str(line))}", err=True)


def print_json(tree: object) -> None:
    click.echo(json.dumps(tree, indent=2, allow_nan=False, default=str).replace("\x7f", "\\u007f"))


def print_table(rows: Sequence[Sequence[object]], text_columns: int = 1, indent: str = "") -> None:
    for line in table_lines(rows, text_columns, indent):
        click.echo(line)


def table_lines(rows: Sequence[Sequence[object]], text_columns: int = 1, indent: str = "") -> Iterator[str]:
    """The first row is the heading. Columns after the first `text_columns` are set to the right."""
    cells = [[printable(figure(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        padded = (
            cell.ljust(w) if n < text_columns else cell.rjust(w)
            for n, (cell, w) in enumerate(zip(row, widths, strict=True))
        )
        yield (indent + "  ".join(padded)).rstrip()


def figure(value: object) -> str:
    if isinstance(value, float):
        return (
            f"{value:.0f}" if abs(value) >= 1000 else f"{value:.2f}" if abs(value) >= 1 or not value else f"{value:.3f}"
        )
    return "-" if value is None else str(value)


@contextlib.contextmanager
def progress_bar(quiet: bool, counts_records: bool = True) -> Iterator["Progress | None"]:
    """On a terminal, from the first report that leaves something to wait for."""
    if quiet or not sys.stderr.isatty():
        yield None
        return
    with contextlib.ExitStack() as stack:
        bars: list[Any] = []

        def update(done: int, total: int) -> None:
            if not bars and done < total:
                from tqdm import tqdm

                tqdm.monitor_interval = 0  # no thread, so that workers can be forked
                shape = None if counts_records else "{l_bar}{bar}| [{elapsed}<{remaining}]"
                bar = tqdm(total=total, initial=done, unit=" records", leave=False, miniters=1, bar_format=shape)
                bars.append(stack.enter_context(bar))
            for bar in bars:
                bar.total = total
                bar.update(done - bar.n)

        yield update


def batch_json(batch: "Batch[Any]", records: list[dict[str, Any]]) -> dict[str, Any]:
    skipped = sum(result.skipped for result in batch.done.values())
    return {
        "records": records,
        "failures": [{"input": path, "error": str(e), "exit_code": e.exit_code} for path, e in batch.failed.items()],
        "other_files": batch.strays,
        "done": len(batch.done) - skipped,
        "skipped": skipped,
        "failed": len(batch.failed),
    }


def print_batch(batch: "Batch[Any]", verb: str, details: str = "") -> None:
    skipped = sum(result.skipped for result in batch.done.values())
    say(f"{len(batch.done) - skipped} {verb}, {skipped} up to date, {len(batch.failed)} failed{details}")
    for path in batch.failed:
        say(f"  failed: {path}")
    for path in batch.strays[:_MOST_STRAYS]:
        say(f"  in no record: {path}")
    if len(batch.strays) > _MOST_STRAYS:
        say(f"  and {len(batch.strays) - _MOST_STRAYS} more in no record; --json lists all")


def print_csv(rows: Iterable[Sequence[object]], digits: int = 6) -> None:
    writer = csv.writer(sys.stdout, lineterminator="\n")
    for row in rows:
        writer.writerow(_csv_cell(cell, digits) for cell in row)


def _csv_cell(cell: object, digits: int) -> object:
    """Format a cell in ASCII where possible, and so that a spreadsheet never runs it as a formula."""
    if isinstance(cell, str):
        return "'" * cell.lstrip().startswith(("=", "+", "-", "@")) + printable(cell).replace("µV", "uV")
    return f"{cell:.{digits}g}" if isinstance(cell, float) else cell
