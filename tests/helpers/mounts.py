"""A mounted pack, where this machine can mount one."""

import contextlib
import subprocess
from pathlib import Path

import pytest
from support import COMMAND


@contextlib.contextmanager
def mounted(pack, folder):
    """Yields the command's process."""
    Path(folder).mkdir()
    with subprocess.Popen([*COMMAND, "mount", pack, folder], stderr=subprocess.PIPE) as mount:
        try:
            if b"is mounted" not in (line := mount.stderr.readline()):
                assert b"FUSE" in line, line
                pytest.skip("this machine cannot mount")
            yield mount
        finally:
            mount.terminate()
