"""Runs the command in a fork, where it can be made to fail at any of its calls."""

import os
import sys
from pathlib import Path

from ecgzip import cli

PACKAGE = str(Path(cli.__file__).parent.parent)


def in_a_fork(words, prepare):
    """The command's exit code. `prepare` may return a function that is called once the command has ended."""
    if child := os.fork():
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    code, finish = 1, None
    try:
        sys.stdout = sys.stderr = open(os.devnull, "w")  # noqa: SIM115, PTH123
        sys.argv = ["ecgzip", *words, "-j", "1"]
        finish = prepare()
        cli.run()
    except SystemExit as leaving:
        code = leaving.code
    finally:
        sys.setprofile(None)
        finish and finish()
        os._exit(code)


def at_call(number, act):
    """Acts when the product makes its `number`th call. Returns the count of calls so far."""
    calls = [0]

    def profile(frame, event, _):
        if event in ("call", "c_call") and frame.f_code.co_filename.startswith(PACKAGE):
            calls[0] += 1
            if calls[0] == number:
                sys.setprofile(None)
                act()

    sys.setprofile(profile)
    return calls
