"""The errors that ecgzip raises on purpose. Each knows its exit code, and its message is one line."""

import copy
from typing import Self


class EcgzipError(Exception):
    """The base class of every error that ecgzip raises on purpose.

    Its message is `SUBJECT: CAUSE; REMEDY`. A program should read the fields and not parse the message.

    Attributes
    ----------
    subject : str
        The file, record or option that the error is about. It is empty if there is none.
    cause : str
        What went wrong.
    remedy : str
        What to do about it. It is empty if there is no advice.
    is_internal : bool
        Whether the machine or ecgzip itself failed, for example for lack of memory. Such an error says nothing about
        the data, and the same call may succeed later.
    exit_code : int
        The exit code of the command for this error.
    """

    exit_code = 1

    def __init__(self, cause: str = "", remedy: str = "", *, subject: object = "", is_internal: bool = False) -> None:
        self.subject, self.cause, self.remedy, self.is_internal = str(subject), str(cause), remedy, is_internal
        super().__init__(self.without_remedy + (f"; {remedy}" if remedy else ""))

    @property
    def without_remedy(self) -> str:
        """The subject and the cause, for a message that gives other advice."""
        return f"{self.subject}: {self.cause}" if self.subject else self.cause

    def replace(self, *, subject: object = None, cause: str | None = None, remedy: str | None = None) -> Self:
        """Return a copy of the error, without its traceback, in which the given fields are replaced."""
        error = copy.copy(self)
        EcgzipError.__init__(
            error,
            self.cause if cause is None else cause,
            self.remedy if remedy is None else remedy,
            subject=self.subject if subject is None else subject,
            is_internal=self.is_internal,
        )
        return error

    def renaming(self, old: object, new: object) -> Self:
        """Return a copy of the error that says `new` wherever it said `old`, such as a temporary path."""
        subject, cause, remedy = (text.replace(str(old), str(new)) for text in (self.subject, self.cause, self.remedy))
        return self.replace(subject=subject, cause=cause, remedy=remedy)

    def with_advice(self, advice: str) -> Self:
        """Return a copy of the error with more advice after its remedy."""
        return self.replace(remedy=f"{self.remedy}; {advice}" if self.remedy else advice)


class InputError(EcgzipError):
    """An input could not be read."""


class OutputError(EcgzipError):
    """An output could not be written."""


class UsageError(EcgzipError, ValueError):
    """The options are wrong, or ask for something that cannot be promised."""

    exit_code = 2


class DamagedError(EcgzipError):
    """An .ecgz file is damaged, or is not an .ecgz file."""

    exit_code = 3


class UnsupportedError(EcgzipError):
    """An .ecgz file is intact, but needs a newer ecgzip."""

    exit_code = 3


class CheckError(EcgzipError):
    """A check against a record or a baseline failed."""

    exit_code = 4


class EcgzipWarning(UserWarning):
    """A note from a function that has no result object to put it in."""


class WrongType(UsageError, TypeError):
    """An argument is of a type that its function does not take, or has a name that it does not know."""


class NotListed(UsageError, KeyError, IndexError):
    """A collection has no such name or number."""

    __str__ = UsageError.__str__  # KeyError's would quote the message


def unexpected(error: Exception, subject: object = "") -> EcgzipError:
    """An exception that no code of ours has foreseen. A library mostly fails to load for lack of memory."""
    if isinstance(error, ImportError | OSError):
        return EcgzipError(str(error), "check the machine's memory and disks", subject=subject, is_internal=True)
    return EcgzipError(f"internal error: {error!r}", "please report it", subject=subject, is_internal=True)
