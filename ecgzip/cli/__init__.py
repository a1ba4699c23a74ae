"""The commands. Each parses and prints; the API decides."""

import contextlib
import io
import os
import re
import signal
import sys
from importlib import import_module
from typing import NoReturn

import click

from ecgzip.cli.help_text import WIDTH, CommandWithExamples
from ecgzip.errors import EcgzipError, unexpected
from ecgzip.record.feeds import stop_signals
from ecgzip.system.names import printable
from ecgzip.version import __version__

_COMMANDS = ["encode", "pack", "decode", "inspect", "mount", "bench", "plot"]
_CLOSED_PIPE = 141  # what a shell reports for a process that SIGPIPE ended


class _Commands(CommandWithExamples, click.Group):
    """Imports only the command that is run."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return _COMMANDS

    def get_command(self, ctx: click.Context, name: str) -> click.Command | None:
        return import_module(f"ecgzip.cli.{name}").command if name in _COMMANDS else None

    def invoke(self, ctx: click.Context) -> object:
        try:
            result = super().invoke(ctx)
            sys.stdout.flush()
        except BrokenPipeError:  # click would turn it into exit code 1
            _leave(_CLOSED_PIPE)
        return result


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": WIDTH},
    examples=[
        ("encode 100", "one record, losslessly, to 100.ecgz"),
        ("decode 100.ecgz -o out", "the very same files back"),
        ("pack mitdb -o mitdb.zip", "a whole database in one file"),
    ],
    epilog="""\b
Exit codes: 0 done, 1 an input or output failed, 2 wrong usage,
            3 a damaged or unsupported file, 4 a check failed.""",
)
@click.version_option(__version__, prog_name="ecgzip")
def cli() -> None:
    """gzip for ECG records: byte-exact by default, lossy within a promised error on request."""


def _leave(code: int, message: str = "") -> NoReturn:
    if message:
        click.echo(f"ecgzip: {printable(message)}", err=True)
    try:
        sys.stdout.flush()
    except OSError:  # or Python would try again at exit, and complain
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    sys.exit(code)


def _stop(number: int, _: object) -> None:
    """Unwind, so that staged files are removed; a second signal must not cut that short."""
    signal.signal(number, signal.SIG_IGN)
    sys.exit(128 + number)


def _usage_message(error: click.UsageError) -> str:
    from ecgzip.cli.suggestions import hint

    context, text = error.ctx, " ".join(error.format_message().split()).rstrip(".")
    is_inner = context is not None and context.parent is not None
    if isinstance(error, click.NoSuchOption) or not is_inner:
        options = [name for flag in context.command.params for name in flag.opts] if context and is_inner else []
        if found := hint(sys.argv[1:], _COMMANDS, options):
            return f"{re.split(r'[. ]*[(]?(?:Did you mean|Possible options)', text)[0]}; {found}"
    see = " See" if text.endswith(("?", "?)")) else "; see"
    return f"{text}{see} {context.command_path if context else 'ecgzip'} --help"


def _buffer_standard_output() -> None:
    """Under PYTHONUNBUFFERED, Python drops whatever a write to a full disk does not take, and reports nothing."""
    if isinstance(raw := getattr(sys.stdout, "buffer", None), io.RawIOBase):
        sys.stdout = io.TextIOWrapper(io.BufferedWriter(raw), sys.stdout.encoding, line_buffering=True)


def run() -> NoReturn:
    for number in stop_signals():
        signal.signal(number, _stop)
    _buffer_standard_output()
    with contextlib.suppress(AttributeError):
        sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        code = cli.main(prog_name="ecgzip", standalone_mode=False)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        _leave(2)
    except click.UsageError as error:
        _leave(2, _usage_message(error))
    except EcgzipError as error:
        _leave(error.exit_code, str(error))
    except MemoryError:
        _leave(1, "out of memory; use fewer jobs, a shorter --block or a shorter span")
    except OSError as error:
        _leave(1, f"{error.filename or 'standard output'}: {error.strerror or error}")
    except Exception as error:
        _leave(1, str(unexpected(error)))
    _leave(code or 0)
