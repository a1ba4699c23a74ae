"""A job, and its outcome: a result, or an error that costs no other job."""

from collections.abc import Callable, Generator
from typing import TypeVar

from ecgzip.errors import EcgzipError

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


def unexpected(error: Exception, subject: object = "") -> EcgzipError:
    """An exception that no code of ours has foreseen. A library mostly fails to load for lack of memory."""
    if isinstance(error, ImportError | OSError):
        return EcgzipError(str(error), "check the machine's memory and disks", subject=subject, is_internal=True)
    return EcgzipError(f"internal error: {error!r}", "please report it", subject=subject, is_internal=True)
