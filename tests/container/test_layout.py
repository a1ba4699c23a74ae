import io

import numpy as np
from generate import LEADS, ecg
from support import TESTDATA

import ecgzip


class Counting(io.BytesIO):
    taken = 0

    def read(self, size=-1):
        self.taken += len(data := super().read(size))
        return data


def test_a_span_reads_only_its_blocks():
    samples = ecg(600)
    stream = Counting(ecgzip.compress(samples, fs=360, block="10s"))
    assert np.array_equal(ecgzip.open(stream).read(start="5min", stop=310).samples, samples[108_000:111_600])
    assert stream.taken < len(stream.getvalue()) / 40


def test_framing_of_a_short_record_is_under_100_bytes():
    for options in ({}, {"prd": 5}):
        assert ecgzip.open(ecgzip.compress(ecg(10, 500, LEADS), fs=500, **options)).info()["bytes"]["framing"] < 100


def test_inspect_accounts_for_every_byte():
    for path in (TESTDATA / "golden").glob("*.ecgz"):
        info = ecgzip.open(path.read_bytes()).info()
        assert sum(info["bytes"].values()) == path.stat().st_size and min(info["bytes"].values()) >= 0


def test_the_bytes_do_not_depend_on_the_jobs():
    def encoded(jobs, options):
        ecgzip.encode(TESTDATA / "208x", stream := io.BytesIO(), block=40, jobs=jobs, **options)
        return stream.getvalue()

    for options in ({}, {"prd": 5}, {"ratio": 12}):
        assert len({encoded(n, options) for n in (1, 3)}) == 1
