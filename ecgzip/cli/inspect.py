"""ecgzip inspect"""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ecgzip.cli import common
from ecgzip.errors import EcgzipError, UsageError
from ecgzip.model.units import clock_text, number_text

if TYPE_CHECKING:
    from ecgzip.api import Archive


@click.command("inspect")
@click.argument("inputs", metavar="FILE...", nargs=-1, required=True, type=common.PATH)
@click.option("--verify", is_flag=True, help="Decode everything and check it against the stored hash.")
@click.option(
    "--against", type=common.PATH, metavar="RECORD", help="Measure the errors; exit 4 if a promise is broken."
)
@click.option("--vertices", is_flag=True, help="Print the vertices as CSV: channel,sample,value.")
@common.together(common.quiet_flag, common.json_flag)
def command(
    inputs: tuple[str, ...], verify: bool, against: str | None, vertices: bool, quiet: bool, as_json: bool
) -> int:
    """Show what .ecgz files hold and promise, and where their bytes go.

    With --against DIR, each file under a folder is held against the record at the same place in DIR.
    """
    from ecgzip.batch import Batch, find_archives

    batch = Batch[dict[str, Any]]()
    files = find_archives(inputs, batch)
    if vertices and (as_json or len(files) > 1):
        raise UsageError("--vertices prints the CSV of one file; leave out --json and the other files")
    for path in files:
        try:
            info = _examine(path, inputs, verify, against, vertices)
        except EcgzipError as error:
            batch.failed[path] = error
            continue
        if not (as_json or vertices or quiet):
            if batch.done:
                common.say()
            _print(info)
        batch.done[path] = info
    common.warn(batch.failed.values(), "")
    if as_json:
        failures = [{"file": path, "error": str(e), "exit_code": e.exit_code} for path, e in batch.failed.items()]
        reports = [*batch.done.values(), *failures]
        common.print_json(reports if len(inputs) > 1 or Path(inputs[0]).is_dir() else reports[0])
    return batch.exit_code


def _examine(path: Path, inputs: tuple[str, ...], verify: bool, against: str | None, vertices: bool) -> dict[str, Any]:
    from ecgzip import api
    from ecgzip.batch import counterpart
    from ecgzip.codec.report import rounded_errors
    from ecgzip.system.streams import rereadable

    with rereadable(common.standard_input() if str(path) == "-" else path) as file, api.open(file) as archive:
        info = {"file": path, **archive.info(), "verified": verify or bool(against), "against": None}
        if against:
            info["against"] = counterpart(path, inputs, Path(against), archive.name)
            for channel, errors in zip(info["channels"], archive.check(info["against"]), strict=True):
                channel["errors"] = rounded_errors(errors)
        elif verify:
            archive.verify()
        if vertices:
            _print_vertices(archive)
    return info


def _print_vertices(archive: "Archive") -> None:
    heading = "channel,sample,value\n"
    for channel, times, values in archive.vertices():
        pairs = zip(times.tolist(), values.tolist(), strict=True)
        sys.stdout.write(heading + "".join(f"{channel},{time},{value}\n" for time, value in pairs))
        heading = ""


def _print(info: dict[str, Any]) -> None:
    promise = info["promise"]["text"] or ("no error bound" if info["algorithm"] != "lossless" else "the same samples")
    facts = [
        ("record", f"{info['record']} ({info['kind']}), {clock_text(info['seconds'])} at {number_text(info['fs'])} Hz"),
        ("layout", f"{info['frames']:,} frames, {info['segments']} segment(s), {info['blocks']} block(s)"),
        ("algorithm", info["algorithm"]),
        ("promise", "the same files, byte for byte" if info["byte_exact"] else promise),
    ]
    if band := info["input"]["bandpass"]:
        facts.append(("band-pass", f"{'-'.join(map(number_text, band))} Hz; the promise refers to the filtered signal"))
    if info["input"]["channels"] or info["input"]["start"] or info["input"]["stop"]:
        chosen = ",".join(map(str, info["input"]["channels"] or ["all"]))
        facts.append(("excerpt", f"channels {chosen}, from {clock_text(info['input']['start'] / info['fs'])}"))
    facts.append(
        ("size", f"{info['size']:,} bytes, ratio {info['ratio']:.2f}, {info['bits_per_sample']:.3f} bits a sample")
    )
    facts += [("stored", ", ".join(info["stored_files"]))] * bool(info["stored_files"])
    if kept := info["promise"]["lossless_channels"]:
        facts.append(("lossless", ", ".join(info["channels"][number]["name"] or str(number) for number in kept)))
    if len(info["lossy_steps"]) > (info["algorithm"] != "lossless" or bool(band)):
        facts += [("history", step) for step in info["lossy_steps"]]
    facts += [("comment", comment) for comment in info["comments"] if comment not in info["lossy_steps"]]
    if info["verified"]:
        facts.append(
            ("checked", f"keeps its promise against {info['against']}" if info["against"] else "decodes intact")
        )
    common.say(f"{info['file']}: ecgzip format {info['format_version']}")
    common.print_table(facts, 2, "  ")

    common.say()
    measures = common.MEASURES if info["algorithm"] != "lossless" else {}
    rows: list[list[object]] = [["channel", "units", "gain", "bits", "Hz", *measures.values()]]
    for number, channel in enumerate(info["channels"]):
        scale = [channel["units"], f"{channel['gain']:g}", channel["resolution"], f"{channel['fs']:g}"]
        rows.append([f"{number} {channel['name']}", *scale, *((channel["errors"] or {}).get(key) for key in measures)])
    common.print_table(rows, 2, "  ")

    common.say()
    uses = [
        (use.replace("_", " "), f"{size:,}", f"{size / info['size']:.1%}")
        for use, size in info["bytes"].items()
        if size
    ]
    common.print_table([("use", "bytes", "share"), *uses], 1, "  ")
