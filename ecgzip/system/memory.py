"""Spares the allocator and the garbage collector work that would be wasted."""

import contextlib
import gc
from collections.abc import Iterator


def reuse_freed_memory(size: int) -> None:
    """Once glibc has seen a block of this size freed, it keeps such blocks for reuse. Elsewhere this does nothing.

    Otherwise every record's arrays come fresh from the system, and the page faults cost up to a fifth of a decode.
    """
    bytes(size)


@contextlib.contextmanager
def garbage_collection_paused() -> Iterator[None]:
    """For code that makes a great many objects and no cycles, which would set off searches of the caller's heap."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
