"""The `ecgzip` command."""

import gc
import os


def main() -> None:
    # Work is shared out by record and by block. BLAS threads on top of that would only spin.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(name, "1")
    # Once glibc has seen a block this large freed, it keeps such blocks for reuse. Otherwise every record's
    # arrays come fresh from the system, and the page faults cost a fifth of a fast decode.
    bytes(30 << 20)
    # The imports make a great many objects and no garbage, so collecting during them or at exit is wasted.
    gc.set_threshold(100_000)
    from ecgzip.cli import run

    try:
        run()
    finally:
        gc.freeze()


if __name__ == "__main__":
    main()
