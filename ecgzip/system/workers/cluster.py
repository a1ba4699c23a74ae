"""Jobs on a Dask cluster. One whose worker is lost runs again elsewhere: outputs appear whole or not at all."""

import os
import pickle
import queue
import time
from collections.abc import Callable, Sequence
from typing import Any

from ecgzip.errors import EcgzipError, InputError, UsageError
from ecgzip.system.workers.jobs import Finished, Job, R
from ecgzip.version import __version__

_CONNECT_SECONDS = 10
_FIRST_WORKER_SECONDS = 60
_NO_WORKER_SECONDS = 30  # after the last one is lost: time for a nanny to start another


def on_cluster(jobs: Sequence[Job[R]], address: str) -> Finished[R]:
    try:
        import distributed
    except ImportError as error:
        raise UsageError("--scheduler needs Dask", "install ecgzip with its extra: pip install '.[dask]'") from error
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            "no Dask scheduler answers there", "start one, or check the address", subject=address
        ) from error
    with client:
        try:
            client.wait_for_workers(1, timeout=_FIRST_WORKER_SECONDS)
        except TimeoutError as error:
            raise InputError(
                "the scheduler has no workers", "start some with `dask worker`", subject=address
            ) from error
        run, task, ended = os.urandom(8).hex(), _task(), queue.SimpleQueue[Any]()
        left = {client.submit(task, pickle.dumps(job), key=f"ecgzip-{run}-{n}"): n for n, job in enumerate(jobs)}
        for future in left:
            future.add_done_callback(ended.put)
        had_workers = time.monotonic()
        while left and time.monotonic() - had_workers < _NO_WORKER_SECONDS:
            try:
                future = ended.get(timeout=1)
            except queue.Empty:
                had_workers = time.monotonic() if _has_workers(client) else had_workers
                continue
            if (outcome := _outcome(future, jobs[left[future]][0], address)) is None:
                future.add_done_callback(ended.put)
                continue
            had_workers = time.monotonic()
            yield left.pop(future), outcome
            future.release()
        for number in left.values():
            cause = f"{address} has had no workers for {_NO_WORKER_SECONDS} s"
            yield (
                number,
                EcgzipError(
                    cause, "start some, and run again with --resume", subject=jobs[number][0], is_internal=True
                ),
            )


def _task() -> Callable[[bytes], bytes | str]:
    """Dask sends an inner function as code, so it runs where there is another ecgzip, or none, and says which."""
    wanted = __version__

    def task(job: bytes) -> bytes | str:
        import importlib
        import pickle

        try:
            version = importlib.import_module("ecgzip").__version__
        except ImportError:
            return "no ecgzip"
        if version != wanted:
            return f"ecgzip {version}"
        from ecgzip.system.workers.jobs import attempt

        return pickle.dumps(attempt(pickle.loads(job)))

    return task


def _has_workers(client: Any) -> bool:
    try:
        return bool(client.nthreads())
    except Exception:  # the scheduler is gone too, which its comms report in many ways
        return False


def _outcome(future: Any, name: str, address: str) -> Any:
    """None if the result was lost with its worker, and is being made again."""
    try:
        answer = future.result(timeout=1)
    except TimeoutError:
        return None
    except BaseException as error:
        if isinstance(error, KeyboardInterrupt | SystemExit):
            raise
        return EcgzipError(
            f"the cluster failed it ({error!r})", "run again with --resume", subject=name, is_internal=True
        )
    if isinstance(answer, str):
        return EcgzipError(
            f"a worker of {address} has {answer}",
            f"install ecgzip {__version__} on every worker",
            subject=name,
            is_internal=True,
        )
    return pickle.loads(answer)
