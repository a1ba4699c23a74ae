"""A job, and its outcome: a result, or an error that costs no other job."""

from collections.abc import Callable, Generator
from typing import TypeVar

from ecgzip.errors import EcgzipError, unexpected

R = TypeVar("R")
Job = tuple[str, Callable[[], R]]  # with the name of its input
Finished = Generator[tuple[int, R | EcgzipError], None, None]  # each job's number and outcome, as they come


def attempt(job: Job[R]) -> R | EcgzipError:
    name, work = job
    try:
        return work()
    except EcgzipError as error:
        return error.replace()  # without its traceback, which holds the job's arrays
    except MemoryError:
        return EcgzipError("out of memory", "use fewer jobs or a shorter --block", subject=name, is_internal=True)
    except BrokenPipeError:
        raise
    except Exception as error:  # a fault of ours in one record must not cost the rest of the batch
        return unexpected(error, name)
