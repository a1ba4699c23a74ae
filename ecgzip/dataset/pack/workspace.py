"""The folder NAME.zip.part, where finished records wait. Its lock keeps a second run to the same pack out."""

import contextlib
import errno
import os
import re
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

from ecgzip.errors import EcgzipError, OutputError, UsageError
from ecgzip.system.streams import writing

_LOCK = "lock"
_PART = re.compile(r"[0-9a-f]{32}\.part")
_TEMPORARY = re.compile(r"\.ecgzip-[0-9a-f]{16}\.part")  # a file or a folder that only a killed run leaves

_held: set[int] = set()  # the descriptors of this process's locks


def workspace_of(target: Path) -> Path:
    return target.with_name(f"{target.name}.part")


def temporary_path(workspace: Path) -> Path:
    return workspace / f".ecgzip-{os.urandom(8).hex()}.part"


@contextlib.contextmanager
def locked_workspace(target: Path, mode: int) -> Iterator[Path]:
    """The folder stays if the work is cut short and a later run could use its parts."""
    folder = workspace_of(target)
    made = [parent for parent in folder.parents if not parent.exists()]
    with writing(str(folder)):
        descriptor = _lock(folder, mode, target)
    keeps_parts = True
    try:
        yield folder
        keeps_parts = False
    except UsageError:
        keeps_parts = False
        raise
    except EcgzipError as error:
        if not any(map(_PART.fullmatch, _names_in(folder))):
            raise
        raise error.with_advice(f"{folder} keeps the finished records for --resume") from error
    finally:
        try:
            _clear(folder, keeps_parts)
        finally:
            _unlock(descriptor, folder / _LOCK)
        for path in (folder, *made):
            with contextlib.suppress(OSError):
                path.rmdir()


def _names_in(folder: Path) -> list[str]:
    with contextlib.suppress(OSError):
        return os.listdir(folder)  # noqa: PTH208
    return []


def _clear(folder: Path, keeps_parts: bool) -> None:
    """Removes only what a pack puts there."""
    for name in _names_in(folder):
        if _TEMPORARY.fullmatch(name) or (_PART.fullmatch(name) and not keeps_parts):
            with contextlib.suppress(OSError):
                shutil.rmtree(folder / name) if (folder / name).is_dir() else (folder / name).unlink()


def _lock(folder: Path, mode: int, target: Path) -> int:
    """The system releases the lock when its process ends, so a killed run leaves none behind."""
    while True:
        folder.mkdir(mode, parents=True, exist_ok=True)
        try:
            descriptor = os.open(folder / _LOCK, os.O_RDWR | os.O_CREAT, 0o666 & mode)
        except FileNotFoundError:  # a run that has just ended took the folder with it
            continue
        if not _take(descriptor):
            os.close(descriptor)
            raise OutputError("another run is writing this pack", "wait for it to end, or stop it", subject=target)
        with contextlib.suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), (folder / _LOCK).stat()):
                _held.add(descriptor)
                return descriptor
        os.close(descriptor)


def _take(descriptor: int) -> bool:
    """On a file system without locks the run goes on. A part is then still checked by its hash."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.EAGAIN, errno.EACCES, errno.EDEADLK)
    return True


def _unlock(descriptor: int, path: Path) -> None:
    """The file goes while it is still locked, except on Windows, which removes no open file."""
    if descriptor not in _held:  # in a fork
        return
    _held.remove(descriptor)
    if sys.platform == "win32":
        os.close(descriptor)
    with contextlib.suppress(OSError):
        path.unlink()
    if sys.platform != "win32":
        os.close(descriptor)


def _drop_inherited_locks() -> None:
    """Or a worker that outlives a killed run would keep its lock."""
    while _held:
        os.close(_held.pop())


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_drop_inherited_locks)
