"""The one scheduler: it runs a job for each record or file, and a job that fails does not stop the others."""

from collections.abc import Callable, Iterable, Sequence, Set
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Generic, TypeVar

from ecgzip.errors import EcgzipError
from ecgzip.system.outputs import Taken
from ecgzip.system.workers import Progress, run_jobs
from ecgzip.system.workers.jobs import attempt

R = TypeVar("R")


@dataclass
class Batch(Generic[R]):
    """The outcome of encoding or decoding many inputs.

    Attributes
    ----------
    done : dict of Path to Encoded or Decoded
        The result for each input that succeeded, in a fixed order.
    failed : dict of Path to EcgzipError
        The error for each input that failed.
    strays : list of Path
        The files and folders that belong to no record, and so were passed over.
    """

    done: dict[Path, R] = field(default_factory=dict)
    failed: dict[Path, EcgzipError] = field(default_factory=dict)
    strays: list[Path] = field(default_factory=list)

    @property
    def exit_code(self) -> int:
        """The highest exit code among the errors, or 0 if nothing failed."""
        return max((error.exit_code for error in self.failed.values()), default=0)


@dataclass(frozen=True)
class Job(Generic[R]):
    key: Path  # how the batch names it
    work: Callable[..., R]  # if it has places, or is last, it takes the keyword `taken`
    places: Set[str] = frozenset()  # where it may write, as `Places` spells that
    is_last: bool = False  # it runs after all the others


@dataclass(frozen=True)
class Workers:
    """Where jobs run: on so many cores of this machine, or on a Dask cluster."""

    cores: int = 1
    scheduler: str | None = None
    progress: Progress | None = None

    def threads_for(self, count: int) -> int:
        """How many threads each of so many jobs may use."""
        return 1 if self.scheduler else max(1, self.cores // max(1, count))

    def path(self, path: Path) -> Path:
        """A path as a worker needs it. The workers of a cluster have another working folder."""
        return path.absolute() if self.scheduler else path


def run_batch(
    jobs: Sequence[Job[R]],
    workers: Workers,
    batch: Batch[R] | None = None,
    outputs: Callable[[R], Iterable[Path]] = lambda _: (),
) -> Batch[R]:
    """Runs the jobs, and adds their outcomes to the batch. `outputs` gives the files that a job has written.

    A job whose places meet an earlier job's runs afterwards, alone, and may not replace what has been written. It fails
    only if it has other bytes for such a file, since records may share a signal file and case may matter.
    """
    first, later, seen = list[Job[R]](), list[Job[R]](), set[str]()
    for job in jobs:
        (first if seen.isdisjoint(job.places) and not job.is_last else later).append(job)
        seen |= job.places
    progress = workers.progress
    counting = progress and (lambda done, _: progress(done, len(jobs)))
    results = run_jobs([(str(job.key), job.work) for job in first], workers.cores, workers.scheduler, counting)
    outcomes = {id(job): result for job, result in zip(first, results, strict=True)}
    taken = Taken()

    def remember(job: Job[R]) -> None:
        if not isinstance(outcome := outcomes[id(job)], EcgzipError):
            taken.add(list(outputs(outcome)), job.key)

    for job in first if later else ():
        remember(job)
    for job in sorted(later, key=lambda job: job.is_last):
        outcomes[id(job)] = attempt((str(job.key), partial(job.work, taken=taken)))
        remember(job)
        if progress:
            progress(len(outcomes), len(jobs))
    batch = Batch() if batch is None else batch
    for job in jobs:
        if isinstance(outcome := outcomes[id(job)], EcgzipError):
            batch.failed[job.key] = outcome
        else:
            batch.done[job.key] = outcome
    return batch


def worst_of(errors: Iterable[EcgzipError], what: str) -> EcgzipError:
    """One error that stands for several: the first of those with the highest exit code."""
    worst, *others = sorted(errors, key=lambda error: -error.exit_code)
    return worst.with_advice(f"{len(others):,} more {what} fail") if others else worst
