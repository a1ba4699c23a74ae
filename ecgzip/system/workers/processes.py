"""Jobs in worker processes.

The standard library's pools fail every job once one worker is killed, and where they cannot fork they run the
caller's script again. Here each worker has a pipe of its own and one job at a time, and starts from this module.
"""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Sequence
from typing import IO, Any, NoReturn

from ecgzip.errors import EcgzipError
from ecgzip.system.threads import start_blas_with_one_thread
from ecgzip.system.workers.jobs import Finished, Job, R, attempt

_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve_parent; serve_parent()"


def in_processes(jobs: Sequence[Job[R]], count: int) -> Finished[R]:
    waiting, outcomes = deque(enumerate(jobs)), queue.SimpleQueue[tuple[int, Any]]()
    workers: list[_Worker] = []
    lock = threading.Lock()  # no worker starts once the others are being stopped

    def supply(place: int) -> None:
        while True:
            try:
                with lock:
                    if not waiting:
                        return
                    number, job = waiting.popleft()
                    if workers[place].has_ended:
                        workers[place] = _Worker()
                outcomes.put((number, workers[place].run(job)))
            except Exception as error:
                outcomes.put(
                    (
                        number,
                        EcgzipError(
                            f"it cannot be given to a worker: {error}", "use one job", subject=job[0], is_internal=True
                        ),
                    )
                )

    # Forking saves each worker its imports, but is safe only on Linux and with no other thread running.
    can_fork = sys.platform == "linux" and threading.active_count() == 1
    threads = []
    try:
        for _ in range(count):
            workers.append(_Worker(forked_beside=workers if can_fork else None))
        for place in range(count):
            threads.append(threading.Thread(target=supply, args=[place], daemon=True))
            threads[-1].start()
        for _ in jobs:
            yield outcomes.get()
    finally:
        with lock:
            waiting.clear()
        for worker in workers:
            worker.terminate()
        for thread in threads:
            thread.join()
        for worker in workers:
            worker.close()


class _Worker:
    def __init__(self, forked_beside: Sequence["_Worker"] | None = None) -> None:
        self.has_ended = False
        self._process: subprocess.Popen[bytes] | None = None
        if forked_beside is None:
            command = [sys.executable, "-P", "-c", _START, *map(str, sys.path)]
            self._process = process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
            assert process.stdin and process.stdout
            self._id, self.pipes = process.pid, (process.stdin, process.stdout)
            return
        (their_jobs, our_jobs), (our_outcomes, their_outcomes) = os.pipe(), os.pipe()
        self._id = os.fork()
        if not self._id:
            try:
                inherited = [pipe.fileno() for other in forked_beside for pipe in other.pipes]
                for descriptor in (our_jobs, our_outcomes, *inherited):  # or no worker would see its parent go
                    os.close(descriptor)
                _serve(os.fdopen(their_jobs, "rb"), os.fdopen(their_outcomes, "wb"))
            finally:
                os._exit(1)
        os.close(their_jobs)
        os.close(their_outcomes)
        self.pipes = os.fdopen(our_jobs, "wb"), os.fdopen(our_outcomes, "rb")

    def run(self, job: Job[R]) -> R | EcgzipError:
        message = pickle.dumps(job)
        try:
            self.pipes[0].write(message)
            self.pipes[0].flush()
            return pickle.load(self.pipes[1])
        except (EOFError, OSError, pickle.UnpicklingError):
            self.close()
            return EcgzipError(
                "its worker was killed, perhaps for lack of memory",
                "run again with --resume",
                subject=job[0],
                is_internal=True,
            )

    def terminate(self) -> None:
        if not self.has_ended:
            with contextlib.suppress(OSError):
                os.kill(self._id, signal.SIGTERM)

    def close(self) -> None:
        if self.has_ended:
            return
        self.has_ended = True
        for pipe in self.pipes:
            with contextlib.suppress(OSError):
                pipe.close()
        if self._process:
            self._process.wait()
            return
        with contextlib.suppress(ChildProcessError):  # a caller may have the system reap its children
            os.waitpid(self._id, 0)


def serve_parent() -> NoReturn:
    start_blas_with_one_thread()
    jobs, outcomes = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # On Windows, loading a library such as SciPy's waits for ever while another thread is reading standard input.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # whatever else is printed must not get among the outcomes
    _serve(jobs, outcomes)


def _serve(jobs: IO[bytes], outcomes: IO[bytes]) -> NoReturn:
    """A worker stops when its parent says so or is gone, and not on Ctrl-C itself."""
    received = queue.SimpleQueue[Job[object]]()

    def listen() -> None:
        try:
            while True:
                received.put(pickle.load(jobs))
        finally:
            os.kill(os.getpid(), signal.SIGTERM)
            threading.Event().wait()

    def unwind(*_: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        raise SystemExit

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=listen, daemon=True).start()
    try:
        while True:
            job = received.get()
            signal.signal(signal.SIGTERM, unwind)  # so that the job removes its staged files
            outcome = attempt(job)
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            pickle.dump(outcome, outcomes)
            outcomes.flush()
    finally:
        os._exit(1)
