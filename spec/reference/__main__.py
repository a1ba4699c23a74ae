"""`python -m reference FILE` prints the coded samples as CSV, numbered by the record's channels."""

import argparse
import sys
from pathlib import Path

from . import Damaged, Newer, decode
from .description import channel_numbers


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m reference", description="Print an .ecgz file's samples as CSV.")
    parser.add_argument("file", type=Path)
    path = parser.parse_args().file
    try:
        decoded = decode(path.read_bytes())
    except OSError as error:
        sys.exit(f"{path}: {error.strerror}")
    except Damaged as error:
        sys.exit(f"{path}: damaged: {error}")
    except Newer as error:
        sys.exit(f"{path}: needs a newer decoder: {error}")

    record = decoded.record
    numbers = channel_numbers(record)
    print("channel,sample,value")
    for block in decoded.blocks:
        segment = record.segments[block.segment]
        coded = [k for k, signal in enumerate(segment.signals) if not record.kept_as_flac(signal)]
        for k, samples in zip(coded, block.channels, strict=True):
            for sample, value in enumerate(samples, block.start * segment.signals[k].per_frame):
                print(f"{numbers[block.segment][k]},{sample},{value}")


if __name__ == "__main__":
    main()
