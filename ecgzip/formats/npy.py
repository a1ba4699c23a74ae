"""A NumPy array of physical values, with a column for each channel and NaN where invalid. It is only written."""

from pathlib import Path
from typing import IO

import numpy as np

from ecgzip.errors import UsageError
from ecgzip.formats.interpreting import rereadable
from ecgzip.formats.reading import Hints
from ecgzip.model.interleaving import physical_table
from ecgzip.model.record import Source


def refuse_npy(file: Path | IO[bytes], label: str, hints: Hints) -> Source:
    raise UsageError("an array is encoded from Python: ecgzip.encode(numpy.load(path), output, fs=...)", subject=label)


def write_npy(source: Source, stream: IO[bytes]) -> None:
    source = rereadable(source) if source.record.frames is None else source  # its shape comes first
    record = source.record
    signals = record.channels
    columns = ", ".join(
        f"{signal.name or 'unnamed'} ({signal.units if signal.gain else 'ADC units / 200'})"
        for signal in record.channels
    )
    source.note(f"the array has {record.fastest:.9g} rows a second, and the columns {columns}")
    shape = (record.frames or 0) * signals[0].per_frame, len(signals)
    np.lib.format.write_array_header_1_0(stream, {"descr": "<f8", "fortran_order": False, "shape": shape})
    for block in source.blocks():
        stream.write(physical_table(block.channels, signals).astype("<f8", copy=False).data)
