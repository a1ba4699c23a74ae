"""A benchmark over many records, and its summary."""

import contextlib
import os
import statistics
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

from ecgzip.bench.roundtrip import Result, measure
from ecgzip.codec.options import Options, make_plan
from ecgzip.codec.reports.physical import PhysicalErrors, worst
from ecgzip.dataset.finding import Paths, find_records
from ecgzip.dataset.jobs import Batch, Job, Workers, run_batch
from ecgzip.dataset.members import split_pack_path
from ecgzip.dataset.pack import is_pack
from ecgzip.dataset.stores import Content, open_store
from ecgzip.model.measures import Errors
from ecgzip.record.decode import Restored, as_input
from ecgzip.system.workers import Progress
from ecgzip.version import __version__

R = TypeVar("R")
Report = dict[str, Any]


def for_each_record(
    inputs: Paths, work: Callable[[Path, Options], R], options: Options, jobs: int, progress: Progress | None
) -> tuple[dict[str, R], list[dict[str, Any]]]:
    """Each record's outcome by its name below the inputs' common folder, and the failures."""
    make_plan(options)
    batch = Batch[R]()
    packed = [given for given in inputs if is_pack(given) or split_pack_path(given)]
    others = [given for given in inputs if given not in packed]
    records = find_records(others, options.get("format"), batch) if others or not packed else []
    failed, tasks = {str(path): error for path, error in batch.failed.items()}, list[Job[R]]()
    for record in records:
        reading: Options = {**options, "format": record.format.name, "annotations": False}
        tasks.append(Job(record.path, partial(work, record.path, reading)))
    names = {record.path: record.name for record in records}
    with contextlib.ExitStack() as stack:
        for given in packed:
            store = stack.enter_context(open_store([given]))
            for name, member in store.records.items():
                key = Path(store.label, name)
                names[key] = name if len(inputs) == 1 else os.path.relpath(key)
                tasks.append(
                    Job(key, partial(_restored, work, store.content(member), {**options, "annotations": False}))
                )
        batch = run_batch(tasks, Workers(jobs, None, progress))
    done = {name: batch.done[key] for key, name in names.items() if key in batch.done}
    failed |= {name: batch.failed[key] for key, name in names.items() if key in batch.failed}
    return done, [{"record": name, "error": str(e), "exit_code": e.exit_code} for name, e in failed.items()]


def _restored(work: Callable[[Path, Options], R], content: Content, options: Options) -> R:
    """A record of a pack is measured as the files that it decodes to."""
    with as_input(content.as_record()) as restored:
        return work(Path(cast(Restored, restored)), options)


def benchmark(
    inputs: Paths,
    methods: dict[str, Options],
    options: Options,
    peers: bool = False,
    fidelity: bool = False,
    jobs: int = 1,
    progress: Progress | None = None,
) -> Report:
    """What `bench --json` prints. `options` are those that choose and read the input."""
    work = partial(measure, methods=methods, peers=peers, fidelity=fidelity)
    done, failures = for_each_record(inputs, work, options, jobs, progress)
    results = [{"record": name, **result} for name, measured in done.items() for result in measured]
    names = dict.fromkeys(result["method"] for result in results)
    return {
        "ecgzip": __version__,
        "methods": methods,
        "options": {name: value for name, value in options.items() if value is not None},
        "results": results,
        "summary": [_summary([result for result in results if result["method"] == name]) for name in names],
        "failures": failures,
    }


def _summary(results: list[Result]) -> Result:
    """One method over all records: sums, the largest maximum error, and the means of the other measures."""
    sums = {key: sum(r[key] for r in results) for key in ("samples", "size", "encode_seconds", "decode_seconds")}
    summary = {
        "method": results[0]["method"],
        "peer": results[0]["peer"],
        "records": len(results),
        **sums,
        "ratio": sum(result["adc_bits"] for result in results) / (8 * max(sums["size"], 1)),
        "mean_ratio": statistics.fmean(result["ratio"] for result in results),
        "bits_per_sample": 8 * sums["size"] / max(sums["samples"], 1),
    }
    for key in Errors._fields:
        values = [result[key] for result in results if result[key] is not None]
        summary[key] = (max(values) if key == "max_error" else statistics.fmean(values)) if values else None
    physical = [PhysicalErrors(**result["physical_errors"]) for result in results if result["physical_errors"]]
    summary["physical_errors"] = None
    for largest in worst(physical)[:1]:
        mean = statistics.fmean(errors.rms for errors in physical if errors.units == largest.units)
        summary["physical_errors"] = largest._replace(rms=mean)._asdict()
    if "fidelity" in results[0]:
        from ecgzip.bench.fidelity import pooled

        summary["fidelity"] = pooled([result["fidelity"] for result in results])
    return summary
