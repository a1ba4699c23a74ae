"""One small table of known values, as many devices and programs would write it."""

import datetime
import io
import lzma

import numpy as np
from generate import ecg
from support import Pipe

import ecgzip

RATE, ROWS = 360, 720
COUNTS = ecg(ROWS / RATE, RATE, ("II", "V5")).astype(int)
MILLIVOLTS = COUNTS / 200
START = datetime.datetime(2020, 1, 13, 10)
EPOCH = 1_578_909_600  # the same, in seconds since 1970


def table(head, row, counts=COUNTS, rate=RATE, start=START):
    """`row` is a format string, or a function, of what a row may hold."""
    lines = [head] * bool(head)
    for n, (first, second) in enumerate(counts.tolist()):
        cells = {"n": n, "t": n / rate, "ms": n * 1000 / rate, "ns": EPOCH * 10**9 + round(n * 10**9 / rate)}
        cells |= {"when": start + datetime.timedelta(seconds=n / rate), "a": first / 200, "b": second / 200}
        cells |= {"uv": 5 * first, "adc": 1024 + first}
        lines.append(row.format(**cells) if isinstance(row, str) else row(**cells))
    return "\n".join(lines) + "\n"


def without(text, *lines):
    """Lines are counted from 1."""
    return "".join(line for number, line in enumerate(text.splitlines(True), 1) if number not in lines)


def encoded(data, **options):
    """The outcome and the file's bytes, for a table in the working folder."""
    with open("t.csv", "wb") as stream:  # noqa: PTH123
        stream.write(data.encode() if isinstance(data, str) else data)
    return ecgzip.encode("t.csv", out := io.BytesIO(), **options), out.getvalue()


def load(data, **options):
    result, packed = encoded(data, **options)
    return result, ecgzip.decompress(packed)


def piped(data, **options):
    result = ecgzip.encode(
        Pipe(data.encode() if isinstance(data, str) else data), out := io.BytesIO(), format="csv", **options
    )
    return result, out.getvalue()


def restored(packed):
    ecgzip.decode(packed, out := io.BytesIO())
    return out.getvalue()


def xz_size(data):
    """As by xz -9. A dictionary that holds all the data does as well as a larger one, and is far quicker to set up."""
    return len(lzma.compress(data, filters=[{"id": lzma.FILTER_LZMA2, "preset": 9, "dict_size": len(data) + 4096}]))


def roles(result):
    return " ".join(column["role"] for column in result.table["columns"])


def described(recording):
    return [f"{signal.name}/{'' if signal.counts else signal.units}" for signal in recording.signals]


def values(recording):
    """As the table had them: ADC values where it gave those."""
    columns = zip(recording.signals, recording.channels, recording.physical.T, strict=True)
    return np.column_stack(
        [np.where(np.isnan(real), np.nan, whole) if own.counts else real for own, whole, real in columns]
    )
