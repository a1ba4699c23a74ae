"""ecgzip mount"""

import signal
from pathlib import Path

import click

from ecgzip.cli import common
from ecgzip.cli.help_text import CommandWithExamples
from ecgzip.errors import UsageError
from ecgzip.record.feeds import stop_signals


@click.command(
    "mount",
    cls=CommandWithExamples,
    short_help="Show a pack as its original folder, read-only.",
    examples=[
        ("mount mitdb.zip mitdb", "until Ctrl-C; the folder must be empty"),
        ("mount mitdb.zip mitdb -q &", "in the background, until it is killed"),
        ("mount https://example.org/mitdb.zip mitdb", "fetch only what is read"),
    ],
)
@click.argument("pack", type=common.PATH)
@click.argument("folder", metavar="DIR", type=common.PATH)
@common.quiet_flag
def command(pack: str, folder: str, quiet: bool) -> int:
    """Show a lossless pack as its original files in DIR, so that any program can read them. It needs FUSE.

    It runs in the foreground. Ctrl-C or SIGTERM unmounts it.
    """
    from ecgzip.dataset.reading.mount import mount
    from ecgzip.dataset.stores import open_whole_store

    def report(message: object) -> None:
        common.warn([message] * (not quiet or isinstance(message, Exception)), "")

    with open_whole_store(pack) as store:
        if not store.pack:
            raise UsageError("only a pack can be mounted", "decode a folder of .ecgz files instead", subject=pack)
        for number in stop_signals():  # FUSE unmounts on a signal only if nothing else handles it
            signal.signal(number, signal.SIG_DFL)
        mount(store.pack, Path(folder), report)
    return 0
