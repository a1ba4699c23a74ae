"""Runs independent jobs: in this process, in worker processes, or on a Dask cluster."""

from collections.abc import Callable, Sequence
from contextlib import closing

from ecgzip.errors import EcgzipError
from ecgzip.system.threads import usable_cores
from ecgzip.system.workers.jobs import Finished, Job, R, attempt

Progress = Callable[[int, int], None]  # called with the jobs done and the jobs in all


def run_jobs(
    jobs: Sequence[Job[R]], workers: int = 1, scheduler: str | None = None, progress: Progress | None = None
) -> list[R | EcgzipError]:
    """Each job's result or error, in the jobs' order."""
    finished: Finished[R]
    if scheduler:
        from ecgzip.system.workers.cluster import on_cluster

        finished = on_cluster(jobs, scheduler)
    elif min(workers, len(jobs)) > 1:
        from ecgzip.system.workers.processes import in_processes

        # Many short jobs wait a good part of their time for the disk, so a whole machine gets one worker more.
        spare = workers == usable_cores() and len(jobs) > 100 * workers
        finished = in_processes(jobs, min(workers + spare, len(jobs)))
    else:
        finished = ((number, attempt(job)) for number, job in enumerate(jobs))
    outcomes: dict[int, R | EcgzipError] = {}
    with closing(finished):
        for number, outcome in finished:
            outcomes[number] = outcome
            if progress:
                progress(len(outcomes), len(jobs))
    return [outcomes[number] for number in range(len(jobs))]
