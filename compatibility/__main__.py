"""Holds the working tree against a released commit, which it installs from git.

    python -m compatibility [COMMIT...] [--same-bytes] [--keep FOLDER]

Run it in a clone, with the working tree and its test extra installed. It exits 1 if a promise is broken, and 2 if a
commit cannot be had.
"""

import argparse
import sys
import tempfile
from pathlib import Path

from compatibility import checks
from compatibility.releases import RELEASES, Installation, Unavailable, install


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m compatibility", description=__doc__.partition("\n")[0])
    parser.add_argument(
        "commits", metavar="COMMIT", nargs="*", default=list(RELEASES.values()), help="default: all releases"
    )
    parser.add_argument("--same-bytes", action="store_true", help="both must also encode to the very same bytes")
    parser.add_argument("--keep", metavar="FOLDER", type=Path, help="install there, and use that again next time")
    arguments = parser.parse_args()
    broken = 0
    for commit in arguments.commits:
        with tempfile.TemporaryDirectory() as scratch:
            try:
                release = install(commit, (arguments.keep or Path(scratch)).absolute())
            except Unavailable as error:
                print(error, file=sys.stderr)
                return 2
            comparison = checks.Comparison(release, Installation(Path(sys.executable)), Path(scratch) / "work")
            for title, count, faults in comparison.run(arguments.same_bytes):
                print(f"{commit[:7]}: {title}: {count} compared, {len(faults)} broken", flush=True)
                print("".join(f"  {fault}\n" for fault in faults), end="")
                broken += len(faults)
    return 1 if broken else 0


if __name__ == "__main__":
    sys.exit(main())
