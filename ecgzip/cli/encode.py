"""ecgzip encode"""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ecgzip.cli import common

if TYPE_CHECKING:
    from ecgzip.api import Encoded


@click.command("encode", epilog=common.algorithm_help())
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True, type=common.PATH)
@click.option("-o", "--output", type=common.PATH, metavar="FILE|DIR|-", help="Where to.  [default: beside the input]")
@common.algorithm_flag("algorithm", help="See below.")
@click.option("--max-error", metavar="E", help="No sample is off by more: ADC units, or 50uV, 0.05mV.")
@click.option("--rms", metavar="E", help="The largest RMS error of each channel.")
@click.option("--prd", type=float, metavar="P", help="The largest PRDN of each channel, in percent.")
@click.option("--ratio", type=float, metavar="R", help="The least compression ratio.")
@common.input_flags
@click.option("--resume", is_flag=True, help="Skip outputs whose source and options have not changed.")
@common.together(common.force_flag, common.jobs_flag, common.scheduler_flag, common.quiet_flag, common.json_flag)
def command(
    inputs: tuple[str, ...], output: str | None, scheduler: str | None, quiet: bool, as_json: bool, **options: Any
) -> int:
    """Compress records, or all records under folders. With no target it is lossless.

    An INPUT is a WFDB record (100, 100.hea or 100.dat), an EDF, BDF, CSV or raw file, a folder, or -.
    """
    from ecgzip import api
    from ecgzip.batch import Batch, encode_all

    many = common.is_batch(inputs, output, scheduler)
    if many:
        with common.progress_bar(quiet) as progress:
            batch = encode_all(inputs, output, scheduler=scheduler, progress=progress, **options)
    else:
        target = common.standard_output(True, as_json) if common.is_piped(inputs, output) else output
        source = common.standard_input() if inputs[0] == "-" else inputs[0]
        batch = Batch({Path(inputs[0]): api.encode(source, target, **options)})

    results = batch.done.values()
    if not quiet:
        common.warn(note for result in results for note in result.notes)
    common.warn(batch.failed.values(), "")
    size, samples = sum(result.size for result in results), sum(result.samples for result in results)
    if as_json:
        records = [_as_json(path, result) for path, result in batch.done.items()]
        common.print_json({**common.batch_json(batch, records), "samples": samples, "size": size})
    elif many and not quiet:
        common.print_batch(batch, "encoded", f"; {samples:,} samples in {size:,} bytes")
    elif not quiet and (result := next(iter(results))).output:
        common.say(f"{result.output}: {_in_words(result)}")
    return batch.exit_code


def _as_json(path: Path, result: "Encoded") -> dict[str, Any]:
    from ecgzip.codec.report import rounded_errors

    return {"input": path, **vars(result), "errors": list(map(rounded_errors, result.errors))}


def _in_words(result: "Encoded") -> str:
    text = f"{result.size:,} bytes, ratio {result.ratio:.2f}, {result.bits_per_sample:.3f} bits a sample"
    if largest := max((errors.max_error for errors in result.errors), default=0):
        text += f", max error {largest}, PRDN {max(errors.prdn or 0 for errors in result.errors):.2f}%"
    return text + " (up to date)" * result.skipped
