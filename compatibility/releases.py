"""The released commits, and how one is installed and run."""

import json
import subprocess
import sys
import venv
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parent.parent
RELEASES = {
    "1.0.0": "a1e0aafd10ddc6709b8f8032ea2a6d601a048833",
    "1.1.0": "d46b095ee947297d4c1fec5555d51b0bda5fb148",
}


class Unavailable(Exception):
    """The commit is not in this clone, as in a shallow one or a source archive."""


@dataclass(frozen=True)
class Installation:
    """An ecgzip, by the Python that has it."""

    python: Path

    def command(self, arguments: list[str], folder: Path) -> subprocess.CompletedProcess[str]:
        command = [str(self.python), "-P", "-m", "ecgzip", *arguments]
        return subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, text=True)

    def probe(self, function: str, *arguments: object) -> Any:
        """What a function of probe.py returns there."""
        command = [str(self.python), "-P", str(Path(__file__).with_name("probe.py")), function]
        return json.loads(subprocess.check_output(command, input=json.dumps(arguments, default=str), text=True))


def install(commit: str, folder: Path) -> Installation:
    """Into a venv of its own, with this one's NumPy, since encoders' choices follow the linear algebra."""
    try:
        name = _git("rev-parse", "--verify", f"{commit}^{{commit}}")
    except (OSError, subprocess.CalledProcessError) as error:
        raise Unavailable(f"{commit} is not a commit of this clone; fetch the whole history") from error
    home = folder / name
    python, marker = home / ("Scripts" if sys.platform == "win32" else "bin") / "python", home / "installed"
    if not marker.exists():
        venv.create(home, clear=True, with_pip=True)
        wanted = [f"git+{ROOT.resolve().as_uri()}@{name}", f"numpy=={version('numpy')}"]
        subprocess.run([str(python), "-m", "pip", "install", "-qq", *wanted], check=True)
        marker.touch()
    return Installation(python)


def _git(*arguments: str) -> str:
    return subprocess.check_output(["git", *arguments], cwd=ROOT, text=True, stderr=subprocess.DEVNULL).strip()
