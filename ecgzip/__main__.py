"""The `ecgzip` command."""

import gc

from ecgzip.system.threads import start_blas_with_one_thread


def main() -> None:
    start_blas_with_one_thread()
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
