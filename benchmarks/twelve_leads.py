"""The time and size of lossy ten-second 12-lead records, against another installed release in the same run.

python benchmarks/twelve_leads.py CORPUS PYTHON

CORPUS holds the 12-lead folders of docs/benchmarks.md, and PYTHON is an interpreter that has ecgzip 1.1.0.
"""

import json
import subprocess
import sys
import time
import warnings
from pathlib import Path

from racing import ROUNDS, table

FOLDERS = ["ludb", "ptbxl", "cinc2020", "cinc2021"]
TARGETS = [{"max_error": "10uV"}, {"max_error": "25uV"}, {"max_error": "50uV"}, {"rms": "10uV"}, {"prd": 5}]


def measure(corpus: str, target: str) -> None:
    """Prints each record's CPU time and size. It runs under either interpreter."""
    import ecgzip

    warnings.simplefilter("ignore")
    headers = [header for folder in FOLDERS for header in sorted(Path(corpus, folder).rglob("*.hea"))]
    results = []
    for header in headers[:1] + headers:  # the first call also loads the kernels
        start = time.process_time()
        size = len(ecgzip.compress(header, annotations=False, **json.loads(target)))
        results.append((time.process_time() - start, size))
    print(json.dumps(results[1:]))


def compare(corpus: str, release: str) -> None:
    table("target", "CPU time a record", "CPU time / 1.1.0", "size / 1.1.0")
    for target in TARGETS:
        words = [__file__, "--measure", corpus, json.dumps(target)]
        rounds = [
            [json.loads(subprocess.check_output([python, *words])) for python in (sys.executable, release)]
            for _ in range(ROUNDS)
        ]
        ours, theirs = ([min(tries) for tries in zip(*results, strict=True)] for results in zip(*rounds, strict=True))
        (now, size), (then, old_size) = (map(sum, zip(*best, strict=True)) for best in (ours, theirs))
        name = " ".join(f"--{key.replace('_', '-')} {value}" for key, value in target.items())
        print(f"| `{name}` | {1000 * now / len(ours):.0f} ms | {now / then:.2f} | {size / old_size:.3f} |", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        measure(*sys.argv[2:])
    elif len(sys.argv) == 3:
        compare(*sys.argv[1:])
    else:
        sys.exit(__doc__)
