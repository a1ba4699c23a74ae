"""Threads: a record's blocks on several cores, since the kernels release the GIL; and state that a fork can inherit."""

import contextlib
import functools
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Generic, TypeVar

T = TypeVar("T")
R = TypeVar("R")

_MOST_THREADS = 3  # each holds a block and its working arrays; this keeps a two-lead record under 300 MB


class cached_property(Generic[R]):
    """Python 3.11's takes a lock, which a fork may inherit held. Here two threads may both work; one result is kept."""

    def __init__(self, work: Callable[[Any], R]) -> None:
        self._work, self.__doc__ = work, work.__doc__

    def __get__(self, instance: object, _: object = None) -> R:
        if instance is None:
            return self  # type: ignore[return-value]
        return vars(instance).setdefault(self._work.__name__, self._work(instance))


class ProcessLocks:
    """A lock for each process: in a fork, nothing would release the one that a thread of its parent held."""

    def __init__(self) -> None:
        self._locks: dict[int, threading.Lock] = {}

    def current(self) -> threading.Lock:
        return self._locks.setdefault(os.getpid(), threading.Lock())


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Blas:
    """How many of our calls are limiting BLAS now, and how to undo that."""

    locks = ProcessLocks()
    users = 0
    limit: Any = None
    is_settled = False


def start_blas_with_one_thread() -> None:
    """For a process of our own, before NumPy is imported. What its user has set in the environment stands."""
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(name, "1")
    _Blas.is_settled = True


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """For a caller's process. Work is shared out by record and by block, and BLAS threads on top of that only spin."""
    if _Blas.is_settled:
        yield
        return
    with _Blas.locks.current():
        if not _Blas.users:
            _Blas.limit = _thread_pools().limit(limits=1, user_api="blas")
        _Blas.users += 1
    try:
        yield
    finally:
        with _Blas.locks.current():
            _Blas.users -= 1
            if not _Blas.users:
                _Blas.limit.restore_original_limits()


@functools.cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def ordered_map(work: Callable[[T], R], items: Iterable[T], threads: int) -> Iterator[R]:
    """Like map. With one thread it reads no item ahead, which a live stream needs."""
    threads = min(threads, _MOST_THREADS)
    if threads <= 1:
        yield from map(work, items)
        return
    from concurrent.futures import Future, ThreadPoolExecutor

    with ThreadPoolExecutor(threads) as pool:
        pending: deque[Future[R]] = deque()
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) >= threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
