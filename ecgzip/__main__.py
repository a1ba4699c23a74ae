"""The `ecgzip` command."""

import os


def main() -> None:
    # Work is shared out by record and by block. BLAS threads on top of that would only spin.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(name, "1")
    # Once glibc has seen a block this large freed, it keeps such blocks for reuse. Otherwise every record's
    # arrays come fresh from the system, and the page faults cost a fifth of a fast decode.
    bytes(30 << 20)
    from ecgzip.cli import run

    run()


if __name__ == "__main__":
    main()
