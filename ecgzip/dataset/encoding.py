"""Encodes many records into a folder of .ecgz files."""

import os
from functools import partial
from pathlib import Path

from ecgzip.codec.encoder import Encoded
from ecgzip.codec.options import Options
from ecgzip.dataset.finding import Paths, find_records
from ecgzip.dataset.jobs import Batch, Job, Workers, run_batch
from ecgzip.formats.discovery import SUFFIX, record_path
from ecgzip.record.encode import EncodeRequest, encode_record
from ecgzip.system.outputs import Places, shared_output


def encode_records(
    inputs: Paths, output: str | os.PathLike[str] | None, options: Options, force: bool, resume: bool, workers: Workers
) -> Batch[Encoded]:
    """Mirrors the inputs under `output`, or writes each file beside its record."""
    batch = Batch[Encoded]()
    records = find_records(inputs, options.get("format"), batch, options.get("annotations") is not False)
    threads, places = workers.threads_for(len(records)), Places()
    jobs, owners = list[Job[Encoded]](), dict[Path, Path]()
    for record in records:
        folder = record.path.parent if output is None else Path(output) / record.relative.parent
        target = folder / (record_path(record.path, record.format).name + SUFFIX)
        if owners.setdefault(target, record.path) != record.path:
            batch.failed[record.path] = shared_output(target, owners[target])
            continue
        request = EncodeRequest(
            options={**options, "format": record.format.name},
            force=force,
            resume=resume,
            threads=threads,
            siblings=record.siblings,
        )
        work = partial(encode_record, workers.path(record.path), workers.path(target), request)
        jobs.append(Job(record.path, work, places.of(folder, [target.name])))
    written = {place for job in jobs for place in job.places}
    batch.strays = [
        path
        for path in batch.strays
        if path.suffix != SUFFIX or written.isdisjoint(places.of(path.parent, [path.name]))
    ]
    return run_batch(jobs, workers, batch, lambda done: [done.output] if done.output else [])
