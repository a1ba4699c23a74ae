import dataclasses
import sys
import types
from pathlib import Path

import numpy as np
import pytest
import wfdb

import ecgzip
from ecgzip.formats.table import FORMATS, Format, Holds, Lazy
from ecgzip.model.record import Block, Record, Segment, Signal, Source


@pytest.mark.parametrize("row", FORMATS.values(), ids=FORMATS)
def test_every_function_that_a_row_names_is_there(row):
    values = [
        getattr(owner, field.name) for owner in (row, row.file_set) if owner for field in dataclasses.fields(owner)
    ]
    functions = [value.load() for value in values if isinstance(value, Lazy)]
    assert len(functions) >= 2 and all(map(callable, functions))


def read_bytes_format(path, label, hints):
    samples = np.frombuffer(path.read_bytes(), np.int8).astype(np.int32)
    segment = Segment(frames=len(samples), signals=(Signal(name="II"),))
    record = Record(kind="bytes", name=path.stem, suffix=path.suffix, rate=100.0, segments=(segment,), exact=True)
    return Source(record, lambda start, stop: iter([Block(0, len(samples), [samples])]), label, (path,))


def write_bytes_format(source, stream, *_):
    stream.writelines(block.channels[0].astype(np.int8).tobytes() for block in source.blocks())


def test_a_new_format_is_one_module_and_one_row(work, monkeypatch):
    module = types.SimpleNamespace(read=read_bytes_format, write=write_bytes_format)
    functions = {"read": Lazy("bytes:read"), "restore": Lazy("bytes:write"), "write": Lazy("bytes:write")}
    row = Format(name="bytes", title="Bytes", suffixes=(".i8",), holds=Holds(), **functions)
    monkeypatch.setitem(sys.modules, "ecgzip.formats.bytes", module)
    monkeypatch.setitem(FORMATS, "bytes", row)
    Path("in").mkdir()
    Path("in/a.i8").write_bytes(bytes(range(120)))

    assert list(ecgzip.encode_all(["in"], "packed").done) == [Path("in/a.i8")]
    assert ecgzip.decode("packed/a.i8.ecgz", "back").outputs[0].read_bytes() == bytes(range(120))
    ecgzip.decode("packed/a.i8.ecgz", "cut.i8", start=1)
    assert Path("cut.i8").read_bytes() == bytes(range(100, 120))
    ecgzip.decode("packed/a.i8.ecgz", "other", format="wfdb")
    assert wfdb.rdrecord("other/a", physical=False).d_signal[:, 0].tolist() == list(range(120))
