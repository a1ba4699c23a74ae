"""Runs independent jobs: in this process, in worker processes, or on a Dask cluster."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from typing import TypeVar

from ecgzip.errors import EcgzipError, InputError, UsageError
from ecgzip.system.threads import usable_cores

R = TypeVar("R")
Job = tuple[str, Callable[[], R]]  # with the name of its input
Progress = Callable[[int, int], None]  # called with the jobs done and the jobs in all
Finished = Generator[tuple[int, R | EcgzipError], None, None]

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 60


def run_jobs(
    jobs: Sequence[Job[R]], workers: int = 1, scheduler: str | None = None, progress: Progress | None = None
) -> list[R | EcgzipError]:
    """Each job's result or error, in the jobs' order."""
    finished: Finished[R]
    if scheduler:
        finished = _on_cluster(jobs, scheduler)
    elif min(workers, len(jobs)) > 1:
        # Many short jobs wait a good part of their time for the disk, so a whole machine gets one worker more.
        spare = workers == usable_cores() and len(jobs) > 100 * workers
        finished = _in_processes(jobs, min(workers + spare, len(jobs)))
    else:
        finished = ((number, attempt(job)) for number, job in enumerate(jobs))
    outcomes: dict[int, R | EcgzipError] = {}
    with closing(finished):
        for number, outcome in finished:
            outcomes[number] = outcome
            if progress:
                progress(len(outcomes), len(jobs))
    return [outcomes[number] for number in range(len(jobs))]


def attempt(job: Job[R]) -> R | EcgzipError:
    name, work = job
    try:
        return work()
    except EcgzipError as error:
        return type(error)(str(error))  # without its traceback, which holds the job's arrays
    except MemoryError:
        return EcgzipError(f"{name}: out of memory; use fewer jobs or a shorter --block")
    except BrokenPipeError:
        raise
    except Exception as error:  # a fault of ours in one record must not cost the rest of the batch
        return EcgzipError(f"{name}: internal error, please report it: {error!r}")


def _in_processes(jobs: Sequence[Job[R]], workers: int) -> Finished[R]:
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor, as_completed
    from concurrent.futures.process import BrokenProcessPool

    # Forking saves each worker its imports, but is safe only on Linux and with no other thread running.
    method = "fork" if sys.platform == "linux" and threading.active_count() == 1 else "spawn"
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context(method), initializer=_prepare_worker)
    try:
        futures = {pool.submit(_attempt_in_worker, job): number for number, job in enumerate(jobs)}
        for future in as_completed(futures):
            number = futures[future]
            try:
                yield number, future.result()
            except BrokenProcessPool:
                yield number, EcgzipError(f"{jobs[number][0]}: a worker was killed; run again with --resume")
    except BaseException:
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        raise
    finally:
        pool.shutdown()


def _prepare_worker() -> None:
    """A worker stops when its parent says so or is gone, and not on Ctrl-C itself."""
    import multiprocessing

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os.kill(os.getpid(), signal.SIGTERM)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=follow_parent, daemon=True).start()


def _attempt_in_worker(job: Job[R]) -> R | EcgzipError:
    def unwind(*_: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        raise SystemExit

    try:
        signal.signal(signal.SIGTERM, unwind)  # so that the job removes its staged files
        outcome = attempt(job)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
    except SystemExit:
        os._exit(1)
    return outcome


def _on_cluster(jobs: Sequence[Job[R]], address: str) -> Finished[R]:
    """A job whose worker is lost runs again elsewhere. That is safe, as outputs appear whole or not at all."""
    try:
        import distributed
    except ImportError as error:
        raise UsageError("--scheduler needs Dask; install ecgzip with its extra: pip install '.[dask]'") from error
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"{address}: no Dask scheduler answers there; start one, or check the address") from error
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError as error:
            raise InputError(f"{address}: the scheduler has no workers; start some with `dask worker`") from error
        run = os.urandom(8).hex()
        futures = {client.submit(_Attempt(job), key=f"ecgzip-{run}-{n}"): n for n, job in enumerate(jobs)}
        for future, outcome in distributed.as_completed(
            list(futures), with_results=True, raise_errors=False, loop=client.loop
        ):
            number = futures[future]
            if future.status not in ("finished", "lost") or isinstance(outcome, BaseException | tuple):
                cause = outcome[1] if isinstance(outcome, tuple) else outcome
                if not isinstance(cause, EcgzipError):
                    outcome = EcgzipError(
                        f"{jobs[number][0]}: the cluster failed it ({cause!r}); run again with --resume"
                    )
            yield number, outcome
            future.release()


class _Attempt:
    """A job that Dask sees as one opaque call: it would take a tuple for a task of its own."""

    def __init__(self, job: Job[object]) -> None:
        self._job = job

    def __call__(self) -> object:
        return attempt(self._job)
