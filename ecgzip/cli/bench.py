"""ecgzip bench"""

from pathlib import Path
from typing import Any

import click

from ecgzip.cli import common
from ecgzip.cli.help_text import CommandWithExamples
from ecgzip.errors import CheckError, UsageError

_PAPERS = ("lee", "karczewicz", "gritzali", "ishijima", "hargittai")


def _numbers(context: click.Context, flag: click.Parameter, text: str | None) -> list[float]:
    try:
        return list(map(float, _words(context, flag, text)))
    except ValueError:
        raise click.BadParameter(f"'{text}' is not a number or a list like 2,5,10") from None


def _words(_: click.Context, __: click.Parameter, text: str | None) -> list[str]:
    return [] if text is None else [word.strip() for word in text.split(",")]


@click.command(
    "bench",
    cls=CommandWithExamples,
    short_help="Measure size, error and speed.",
    examples=[
        ("bench mitdb --peers", "lossless, against FLAC and others"),
        ("bench ptbxl --max-error 10uV,25uV --fidelity", "what two targets do to the waves"),
        ("bench records --baseline baseline.json", "in CI: exit 4 if anything is worse"),
    ],
)
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True, type=common.PATH)
@common.algorithm_flag("algorithms", multiple=True, help="Repeat it to compare; -a list names them all.")
@click.option("--max-error", metavar="E,...", callback=_words, help="As for encode. A list tries each value.")
@click.option("--rms", metavar="E,...", callback=_words, help="The largest RMS error.")
@click.option("--prd", metavar="P,...", callback=_numbers, help="The largest PRDN, in percent.")
@click.option("--ratio", metavar="R,...", callback=_numbers, help="The least compression ratio.")
@common.input_flags
@click.option(
    "--paper", type=click.Choice(_PAPERS), metavar="NAME", help=f"Repeat a paper's experiment: {', '.join(_PAPERS)}."
)
@click.option("--peers", is_flag=True, help="Also run FLAC, WavPack, pcodec, zstd, bzip2 and SZ3, where installed.")
@click.option("--fidelity", is_flag=True, help="Measure the change in Q, R, S, T, ST level and beat detection.")
@click.option("--baseline", type=common.PATH, metavar="FILE", help="Exit 4 if worse than this output of --json.")
@click.option("--tolerance", type=click.FloatRange(0, 1e6), default=1.0, metavar="P", help="For that.  [default: 1%]")
@click.option("--plot", type=common.PATH, metavar="FILE", help="Draw ratio against error: .png, .svg or .pdf.")
@click.option("--csv", "as_csv", is_flag=True, help="Print every measure as CSV, a row for each record and method.")
@common.together(common.force_flag, common.jobs_flag, common.quiet_flag, common.json_flag)
def command(
    inputs: tuple[str, ...],
    algorithms: tuple[str, ...],
    paper: str | None,
    peers: bool,
    fidelity: bool,
    baseline: str | None,
    tolerance: float,
    plot: str | None,
    force: bool,
    jobs: int,
    quiet: bool,
    as_json: bool,
    as_csv: bool,
    **options: Any,
) -> int:
    """Measure size, error and speed by real round trips. Nothing is kept, and annotation files are left out.

    Each algorithm gets those of the targets that it can promise. One that needs another target is left out, with a
    note. Errors are those of the worst channel.
    """
    from ecgzip.bench.baseline import other_release, read_baseline, regressions
    from ecgzip.bench.methods import expand, left_out
    from ecgzip.bench.run import benchmark
    from ecgzip.cli import bench_tables
    from ecgzip.codec.preparation import bare_fraction_note
    from ecgzip.pictures.canvas import picture_format

    targets, effort = {key: options.pop(key) for key in ("max_error", "rms", "prd", "ratio")}, options.pop("effort")
    chosen = bool(algorithms or any(targets.values()) or effort)
    if as_csv and as_json:
        raise UsageError("--csv and --json are two forms of one report", "give one")
    if not quiet:
        flags = {"--max-error": targets["max_error"], "--rms": targets["rms"]}
        common.warn(filter(None, (bare_fraction_note(flag, text) for flag, texts in flags.items() for text in texts)))
    if paper:
        if chosen or peers or fidelity or baseline or plot:
            raise UsageError("--paper sets its own algorithms and measures", "leave out the other choices")
        return _reproduce(paper, inputs, options, jobs, quiet, as_json, as_csv)
    if plot:
        picture_format(plot)
    earlier = read_baseline(Path(baseline)) if baseline else None
    methods = expand(algorithms, targets, effort, sweep=bool(plot))
    if not quiet:
        common.warn(left_out(algorithms, targets))
    if earlier:  # what is not given again is as it was
        methods = methods if chosen else earlier["methods"]
        options = {key: earlier["options"].get(key) if value is None else value for key, value in options.items()}
    if peers and not quiet:
        from ecgzip.bench.peers import installed

        common.warn(f"{name} is not installed, so it is left out" for name, there in installed().items() if not there)
    with common.progress_bar(quiet) as progress:
        report = benchmark(inputs, methods, options, peers, fidelity, jobs, progress)  # type: ignore[arg-type]
    if earlier:
        report["regressions"] = regressions(earlier, report, tolerance)
        report["baseline_ecgzip"] = earlier.get("ecgzip")

    if as_json:
        common.print_json(report)
    elif as_csv:
        common.print_csv(bench_tables.every_measure(report))
    elif report["results"] and not quiet:
        bench_tables.print_report(report)
        if earlier and not report["regressions"]:
            common.say()
            common.say(f"Nothing is worse than in {baseline}, within {tolerance:g}%.")
    if not quiet:
        common.warn(bench_tables.not_applied_notes(report))
    code = _failures(report)
    common.warn(("{record}: {method}: {text}".format(**found) for found in report.get("regressions", ())), "")
    if baseline and earlier and report["regressions"]:
        common.warn(other_release(baseline, earlier, report), "")
    if plot and report["summary"]:
        from ecgzip.pictures.tradeoff import draw_tradeoff

        draw_tradeoff(report["summary"], plot, force)
    return CheckError.exit_code if report.get("regressions") else code


def _reproduce(
    paper: str, inputs: tuple[str, ...], options: Any, jobs: int, quiet: bool, as_json: bool, as_csv: bool
) -> int:
    from ecgzip.bench.papers import reproduce
    from ecgzip.cli import bench_tables

    with common.progress_bar(quiet) as progress:
        report = reproduce(paper, inputs, options, jobs, progress)
    if not report["rows"] and not report["failures"]:
        raise UsageError(f"--paper {paper} leaves out all of these records", "give others")
    if as_json:
        common.print_json(report)
    elif as_csv:
        common.print_csv([report["columns"], *report["rows"]])
    elif report["rows"] and not quiet:
        bench_tables.print_paper(report)
    return _failures(report)


def _failures(report: dict[str, Any]) -> int:
    common.warn((failure["error"] for failure in report["failures"]), "")
    return max((failure["exit_code"] for failure in report["failures"]), default=0)
