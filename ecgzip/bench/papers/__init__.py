"""The five papers' experiments, on each record's first channel. A module has `measure`, `table` and `NOTES`."""

from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from ecgzip.bench.run import for_each_record
from ecgzip.codec.options import Options
from ecgzip.dataset.finding import Paths
from ecgzip.system.workers import Progress


def reproduce(paper: str, inputs: Paths, options: Options, jobs: int, progress: Progress | None) -> dict[str, Any]:
    """What `bench --paper NAME --json` prints."""
    module = import_module(f"{__name__}.{paper}")
    done, failures = for_each_record(inputs, partial(_measure, paper), options, jobs, progress)
    records = {name: figures for name, figures in done.items() if figures}
    columns, *rows = module.table(records) if records else [[]]
    return {
        "paper": paper,
        "title": module.__doc__,
        "notes": module.NOTES,
        "columns": columns,
        "rows": rows,
        "records": records,
        "failures": failures,
    }


def _measure(paper: str, path: Path, options: Options) -> Any:
    return import_module(f"{__name__}.{paper}").measure(path, options)
