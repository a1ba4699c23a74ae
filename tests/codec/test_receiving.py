import os
from pathlib import Path

import pytest
import specimens
from generate import ecg
from support import names

import ecgzip
from ecgzip.algorithms.lossless import encoder


def overwrite(path, keep_time):
    before = path.stat()
    with path.open("r+b") as stream:
        stream.seek(-4, 2)
        stream.write(b"9876")
    if keep_time:
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


CHANGES = {
    "a sample": lambda path: overwrite(path, False),
    "a sample, with the time put back": lambda path: overwrite(path, True),
    "more at the end": lambda path: path.write_bytes(path.read_bytes() + b"00"),
    "another file in its place": lambda path: Path("208x.hea").replace(path),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize(
    "record, file", [("holter", "holter.dat"), ("holter", "holter.hea"), ("holter", "holter.atr"), ("x.edf", "x.edf")]
)
def test_a_source_that_changes_while_it_is_encoded_is_an_error(record, file, change, work, monkeypatch):
    specimens.edf_by_hand(Path("x.edf"), [{"samples": ecg(10)[:, 0]}], 10)
    os.utime(file, (1e9, 1e9))
    real = encoder.find_mixes

    def midway(levels):
        CHANGES[change](Path(file))
        return real(levels)

    monkeypatch.setattr(encoder, "find_mixes", midway)
    with pytest.raises(ecgzip.InputError, match="changed while it was read"):
        ecgzip.encode(record, "out.ecgz")
    assert not [name for name in names() if "ecgz" in name]
